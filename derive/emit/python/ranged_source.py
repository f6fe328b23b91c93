"""The module of a ranged model, whose functions take the sizes as arguments."""

from __future__ import annotations

from collections.abc import Sequence

from derive.emit.python.finite_source import FiniteSource, finite_measures, finite_source
from derive.emit.python.loops import Loops
from derive.emit.python.printer import PyPrinter, call, law_of, quoted, stand_in_name
from derive.emit.python.source import Function, Request
from derive.errors import NotApplicableError
from derive.language.models.questions import symbolic_question
from derive.methods.derivation import Derivation
from derive.methods.forms.compiled_forms import LongRunForms
from derive.methods.forms.ranged_forms import stand_in_forms, stand_in_model, with_stand_ins
from derive.methods.preparation.planning import Planner
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import Expr
from derive.model.law_members import LawMember
from derive.model.records import Measure
from derive.model.systems import Renewal
from derive.model.traversal import laws_in, symbols


class _RangedSource(FiniteSource):
    """Builds the system with loops at each call, and solves it numerically."""

    def __init__(
        self,
        request: Request,
        derivation: Derivation,
        measures: Sequence[Measure],
        symbolic: Sequence[Expr],
    ):
        """`symbolic` has the measures with their sizes left open."""
        # Planning at the model's own sizes refuses what no size could answer.
        super().__init__(request, derivation, measures)
        assert self.model.ranged is not None
        self.ranged = ranged = self.model.ranged
        system = self.model.system
        if isinstance(system, Renewal) or system.as_diagram().remainder:
            raise NotApplicableError(
                "loops are written only for transitions that conserve probability"
            )
        declared = self.model.declared_laws
        if apart := [n for n in declared if law_of(n, self.model).indices]:
            raise NotApplicableError(f"{apart[0]} has a law of its own")
        self.declare(declared)
        expressions, self.meanings = with_stand_ins(symbolic)
        self.stand_in = stand_in_model(self.model, self.meanings)
        self.planned = {
            measure.name: Planner(self.stand_in).plan(expression)
            for measure, expression in zip(self.measures, expressions, strict=True)
        }
        pieces = [*ranged.start, *(piece for rate in ranged.rates.values() for piece in rate)]
        self.values = [*(m.weight for m in ranged.transitions), *(p.value for p in pieces)]
        used = {*(move.clock for move in ranged.transitions), *laws_in(*self.values)}
        used |= {name.member.name for name in used if isinstance(name, LawMember)}
        self.laws = [law for law in declared if law in used]

    def size_notes(self) -> list[str]:
        sizes = ", ".join(self.names[name] for name in self.ranged.sizes)
        return [
            f"These arguments are whole numbers: {sizes}. The system is built at the values given, "
            "and solved numerically. A large one uses SciPy, and needs it for general laws."
        ]

    def forms(self, measure: Measure, planned: Expr) -> LongRunForms | None:
        return stand_in_forms(self.stand_in, planned, bool(self.laws))

    def _meanings_in(self, planned: Expr) -> dict[str, Expr]:
        return {stand_in_name(t): self.meanings[t.transitions[0]] for t in terms_in(planned)}

    def preamble(self, planned: Expr, printer: PyPrinter) -> list[str]:
        plain = self.printer()
        plain.used = printer.used
        loops, meanings = Loops(self.ranged, plain), self._meanings_in(planned)
        rates = loops.rates([planned, *meanings.values()])
        return rates + [loops.function_of_time(*pair) for pair in meanings.items()]

    def symbols_needed(self, planned: Expr) -> list[str]:
        return symbols(planned, *self.values, *self._meanings_in(planned).values())

    def _system_class(self) -> str:
        return "_RangedProcess"

    def model_functions(self) -> list[Function]:
        return [self.check(), self._transitions(), self.system()]

    def check(self) -> Function:
        printer = self.printer()
        lines = [
            call("_require_size", f"{quoted(name)}, {printer.symbol(name)}")
            for name in self.ranged.sizes
        ]
        about = "Refuse sizes that are not whole. The rates are checked as the system is built."
        return self.helper("_check_values", printer, about, lines, returns="None")

    def _transitions(self, printer: PyPrinter | None = None) -> Function:
        printer = printer or self.printer()
        body, about = Loops(self.ranged, printer).transitions(), "The transitions at these sizes."
        return self.helper("_transitions_at", printer, about, body, returns="Any")

    def system(self) -> Function:
        printer = self.printer()
        self._transitions(printer)  # This gathers the arguments that it takes.
        passed = ", ".join(self.names[name] for name in self.names if name in printer.used)
        laws = ", ".join(f"{quoted(law)}:\0{printer.symbol(law)}" for law in self.laws)
        body = [
            *Loops(self.ranged, printer).overlap_check(),
            *Loops(self.ranged, printer).start(),
            call("moves_ = _transitions_at", passed),
            call(
                f"return _Ranged{'Step' * self.model.is_discrete}Process",
                f"moves_, start_, {{{laws}}}",
            ),
        ]
        about = "The system at one point of the parameters."
        return self.helper("_system_at", printer, about, body, returns="_RangedProcess")


def ranged_source(request: Request) -> FiniteSource:
    """Where loops cannot be written, the module is for the model's own sizes, and says why."""
    if not request.model.sizes:
        return finite_source(request)
    derivation, measures = request.derivation(), finite_measures(request)
    symbolic = [symbolic_question(request.model, measure) for measure in measures]
    try:
        return _RangedSource(request, derivation, measures, symbolic)
    except NotApplicableError as error:
        source = FiniteSource(request, derivation, measures)
        source.notes.append(f"The sizes cannot be changed, because {error.cause}.")
        return source
