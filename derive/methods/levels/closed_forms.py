"""The long-run value of a measure of an infinite model, and the condition of stability."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property

from derive.algebra.identity import reduced
from derive.algebra.specializing import specialize
from derive.errors import TooLargeError
from derive.language.models.questions import symbolic_question
from derive.methods.levels.process import refusal
from derive.methods.levels.readable import LOAD, by_moments, oriented, shortest_sum
from derive.methods.levels.reading import LevelReader
from derive.methods.levels.solution import BUDGET, Solution, load_of
from derive.methods.levels.terms import LevelTerms, is_constant, require_limit
from derive.methods.limits.periodicity import require_settling_levels
from derive.model.expression import Expr, Named, Role
from derive.model.law_moments import with_named_moments, without_named_moments
from derive.model.ranged_terms import RangedTerm
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.sums import written_out
from derive.model.traversal import inline, nodes, size, substitute


@dataclass(frozen=True)
class LevelForm:
    """A long-run `value`, which holds if `load` is below 1 and the `fixed` sizes are as given."""

    value: Expr
    load: Expr
    fixed: Mapping[str, Expr]

    def as_fraction(self) -> LevelForm:
        """The value as one fraction."""
        with _refusing():
            fraction = oriented(reduced(with_named_moments(self.value), BUDGET))
        return replace(self, value=without_named_moments(fraction))


def is_infinite(model: ModelRecord) -> bool:
    return model.ranged is not None and model.ranged.is_infinite


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except TooLargeError as error:
        raise refusal(error.cause) from None
    except ZeroDivisionError:
        raise refusal("the solution divides by zero") from None


class LevelDerivation:
    """An infinite model with some laws and `values` put in. What it cannot derive, it refuses."""

    def __init__(
        self,
        model: ModelRecord,
        laws: Mapping[str, Distribution] | None = None,
        values: Mapping[str, Expr] | None = None,
    ):
        self.model = model
        laws = {**model.stated_laws, **(laws or {})}
        self.reader = LevelReader(model, laws, values or {})
        self.laws = {
            name: Distribution(law.family, tuple(map(self.reader.plain, law.arguments)))
            for name, law in laws.items()
        }
        with _refusing():
            self.process = self.reader.process()
            self._general_load = load_of(self.process)
            load = reduced(specialize(self._general_load, self.laws), BUDGET)
        taken = {*model.parameters, *model.laws, *model.measures}
        index = next(i for i in ("", *map(str, range(len(taken) + 1))) if f"rho{i}" not in taken)
        self.load = Named("rho", index, load, Role.KERNEL)
        self._shown_load = self.load if size(load) > 1 else load

    @cached_property
    def solution(self) -> Solution:
        with _refusing():
            return Solution(self.process, self._general_load)

    @cached_property
    def zeros(self) -> dict[Expr, Expr]:
        """The name of each zero in the unit disc."""
        return {
            zero.symbol: Named("z", str(i), zero.value, Role.STEP)
            for i, zero in enumerate(self.solution.zeros, 1)
        }

    def form(self, expression: Expr) -> LevelForm:
        """The long-run value of an expression whose states are members and whose sums are kept."""
        require_settling_levels(self.model, expression)
        with _refusing():
            value = self._readable(written_out(self.reader.plain(expression)))
        return LevelForm(value, self._shown_load, self.reader.fixed)

    def measure(self, measure: Measure) -> LevelForm:
        if not measure.text:
            raise refusal("the measure is known only for a model that is cut off")
        return self.form(symbolic_question(self.model, measure))

    def _readable(self, expression: Expr) -> Expr:
        """A measure that is stated in others alone keeps their names."""
        if isinstance(expression, Named):
            return Named(expression.letter, "", self._readable(expression.definition), Role.MEASURE)
        if is_constant(expression):
            return specialize(self.reader.at_level(expression), self.laws)
        if any(isinstance(node, RangedTerm) for node in nodes(expression, into=lambda _: False)):
            return self.normalised(LevelTerms(self.reader, self.solution).limit(inline(expression)))
        require_limit(expression)
        return expression.rebuild([self._readable(child) for child in expression.children])

    def normalised(self, value: Expr) -> Expr:
        """A value in the free boundary unknowns, as a result for a reader."""
        with _refusing():
            parts = by_moments(substitute(value, self.solution.constants))
            parts = [specialize(part, self.laws) for part in parts]
            result = shortest_sum(parts, self.load.definition)
        return substitute(result, {LOAD: self._shown_load, **self.zeros})
