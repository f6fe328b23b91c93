"""The engines, and the choice among them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence, Set
from typing import TYPE_CHECKING

from derive.engines.base import Engine, Evaluation, Service
from derive.errors import NotApplicableError, Refusal
from derive.language.models.questions import default_questions, read_question
from derive.language.models.ranged_terms import member_of
from derive.methods.preparation.as_printed import is_as_printed
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import Call, Expr, Named, Term
from derive.model.records import Measure, ModelRecord
from derive.model.systems import Components
from derive.model.traversal import laws_in
from derive.numeric.setting import Setting

if TYPE_CHECKING:
    from derive.engines.components import SystemEvaluation


def engine_for(model: ModelRecord) -> Engine:
    if isinstance(model.system, Components):
        return ComponentEngine(model)
    if model.program:
        return ProgramEngine(model)
    if model.follows_calendar:
        return CalendarEngine(model)
    if model.ranged and model.ranged.is_infinite:
        return InfiniteEngine(model)
    return RangedEngine(model) if model.ranged else FiniteEngine(model)


def evaluation_for(model: ModelRecord, measures: Iterable[Measure]) -> Evaluation:
    return engine_for(model).evaluation(measures)


class FiniteEngine(Engine):
    """A diagram, or differential or renewal equations, which may be solved as printed."""

    kind = "finite"

    def refusal(self, service: Service) -> Refusal | None:
        purpose = {Service.SIMULATION: "simulate", Service.EXPORT: "export"}.get(service)
        if purpose and is_as_printed(self.model):
            return Refusal(
                f"equations that do not conserve probability describe no process to {purpose}",
                "Leave out --as-printed to see how they can be mended.",
            )
        if service == Service.SIMULATION and self.model.system.unknowns:
            return Refusal(
                "renewal equations do not say what the states are, so they cannot be simulated",
                "Give the system as a [diagram]; standby_inspection_diagram is an example.",
            )
        return None

    def evaluation(self, measures: Iterable[Measure]) -> Evaluation:
        from derive.engines.finite import FiniteEvaluation

        return FiniteEvaluation(self.model, measures)


class RangedEngine(FiniteEngine):
    """Statements with finite ranges, which are unrolled for the sizes of each setting."""

    kind = "ranged"

    def evaluation(self, measures: Iterable[Measure]) -> Evaluation:
        from derive.engines.finite import FiniteEvaluation
        from derive.engines.sized import SizedEvaluation

        return SizedEvaluation(self.model, measures, FiniteEvaluation)

    def evaluation_of_part(
        self, part: Expr, text: str | None, varied: Set[str]
    ) -> Evaluation | None:
        from derive.engines.finite import FiniteEvaluation
        from derive.numeric.point import FUNCTIONS

        if isinstance(part, Named) and part.letter in self.model.measures:
            return self.evaluation([self.model.measures[part.letter]])
        counts = {name: len(law.indices) for name, law in self.model.indexed_laws.items()}
        # A member such as F[N] was read at the model's own size.
        is_of_one_size = not (terms_in(part) or varied.isdisjoint(self.model.sizes)) and any(
            member_of(name, counts).indices for name in laws_in(part)
        )
        if isinstance(part, Term) or is_of_one_size:
            raise NotApplicableError(
                "a table of a model with ranges must be stated in the model's measures; "
                "name this one in [measures]"
            )
        if not terms_in(part):
            return FiniteEvaluation(self.model, [Measure("the measure", part, "")])
        if isinstance(part, Call) and type(part) not in FUNCTIONS:
            raise NotApplicableError(f"name {part!r} in the model's [measures]")
        return None


class InfiniteEngine(RangedEngine):
    """Statements with a range that has no end, such as a queue."""

    kind = "infinite"
    has_infinite_levels = True

    def refusal(self, service: Service) -> Refusal | None:
        if service == Service.TRANSFORMS:
            return Refusal(
                "with infinitely many levels, transforms and formulas in t are not derived",
                "Get numbers over time with derive eval --at.",
            )
        if service == Service.EXPORT:
            return super().refusal(service) or Refusal(
                "the model has infinite levels, and PRISM needs finitely many states",
                "End its ranges at a parameter, as in 0 <= n < N.",
            )
        return super().refusal(service)

    def evaluation(self, measures: Iterable[Measure]) -> Evaluation:
        from derive.engines.sized_levels import SizedLevels

        return SizedLevels(self.model, measures)


class CalendarEngine(RangedEngine):
    """A diagram or differential equations, with or without ranges, some of whose rates are in t."""

    kind = "calendar"

    def refusal(self, service: Service) -> Refusal | None:
        from derive.methods.preparation.calendar_rates import NO_DIGITS, NO_FORMULAS

        no_export = Refusal("PRISM's rates are constant, and some of these depend on t")
        return {
            Service.DIGITS: NO_DIGITS,
            Service.FORMULAS: NO_FORMULAS,
            Service.TRANSFORMS: NO_FORMULAS,
            Service.EXPORT: no_export,
        }.get(service)

    def evaluation(self, measures: Iterable[Measure]) -> Evaluation:
        from derive.engines.calendar import CalendarEvaluation
        from derive.engines.sized import SizedEvaluation

        if self.model.ranged:
            return SizedEvaluation(self.model, measures, CalendarEvaluation)
        return CalendarEvaluation(self.model, measures)

    def evaluation_of_part(
        self, part: Expr, text: str | None, varied: Set[str]
    ) -> Evaluation | None:
        kind = RangedEngine if self.model.ranged else Engine
        return kind.evaluation_of_part(self, part, text, varied)


class ProgramEngine(Engine):
    """A PRISM program. A small one has a diagram too, and so all that a finite model has."""

    kind = "PRISM"

    def refusal(self, service: Service) -> Refusal | None:
        return self.model.unexplored

    def measure(self, text: str) -> Measure:
        from derive.engines.program import needs_arrays
        from derive.language.prism.lowering import without_states

        is_of_arrays = needs_arrays(self.model, [text])
        return read_question(without_states(self.model) if is_of_arrays else self.model, text)

    def evaluation(self, measures: Iterable[Measure]) -> Evaluation:
        from derive.engines.program import ProgramEvaluation, SmallProgramEvaluation, needs_arrays

        listed = list(measures)
        if needs_arrays(self.model, [measure.name for measure in listed]):
            return ProgramEvaluation(self.model, listed)
        return SmallProgramEvaluation(self.model, listed)

    def evaluation_of(self, texts: Sequence[str], setting: Setting, is_timed: bool) -> Evaluation:
        from derive.engines.program import ProgramEvaluation, SmallProgramEvaluation
        from derive.language.prism.lowering import without_states

        model = self.model
        if texts:
            return super().evaluation_of(texts, setting, is_timed)
        if model.unexplored or model.numbers_only:
            return ProgramEvaluation(model, without_states(model).measures.values(), may_omit=True)
        measures = map(self.measure, default_questions(model))
        evaluation = SmallProgramEvaluation(model, measures, may_omit=True)
        return evaluation if is_timed else evaluation.bounded(setting)

    def evaluation_of_part(self, part: Expr, text: str | None, varied: Set[str]) -> Evaluation:
        """Where the states change, the measure must be one that can be read again."""
        from derive.engines.finite import FiniteEvaluation

        model, measure = self.model, Measure("the measure", part, "")
        if isinstance(part, Named) and part.letter in model.measures and model.shaping:
            return self.evaluation([model.measures[part.letter]])
        if model.unexplored:
            return self.evaluation([measure])
        if varied.isdisjoint(model.shaping) or not terms_in(part):
            return FiniteEvaluation(model, [measure])
        if text is None:
            raise NotApplicableError("where the states change, name this expression as a measure")
        return self.evaluation([self.measure(text)])


class ComponentEngine(Engine):
    """A block diagram or a fault tree."""

    kind = "components"

    def refusal(self, service: Service) -> Refusal | None:
        return None

    def as_diagram(self, keeps_laws: bool = True) -> ModelRecord:
        from derive.methods.preparation.joint_models import whole_diagram

        return whole_diagram(self.model, keeps_laws)

    def evaluation(self, measures: Iterable[Measure]) -> SystemEvaluation:
        from derive.engines.components import SystemEvaluation

        return SystemEvaluation(self.model, measures)

    def evaluation_of(self, texts: Sequence[str], setting: Setting, is_timed: bool) -> Evaluation:
        if texts:
            return super().evaluation_of(texts, setting, is_timed)
        evaluation = self.evaluation(self.model.measures.values()).within_reach(setting, is_timed)
        return evaluation if is_timed else evaluation.bounded(setting)
