"""Parts of a system that the solver of diagrams and renewal equations solves."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

from derive.errors import NotApplicableError, TooLargeError
from derive.methods.components.worksheet import Worksheet
from derive.methods.preparation.joint_models import JointModel, shared_rates
from derive.methods.techniques.lumping import Lumping
from derive.methods.techniques.phases import NeedsPhasesError, OverlappingClocksError, Phases
from derive.methods.techniques.solver import Limit, Solver
from derive.model.expression import ZERO, Expr, Integral, Named, Term, integral
from derive.model.records import ModelRecord
from derive.model.systems import Components
from derive.model.traversal import entries_in, rewrite_all, size, steps
from derive.runtime.components.first_failure import bearing_on
from derive.runtime.components.layout import Component

# The formulas of a larger joint chain run to megabytes.
MOST_STATES = 130
_MOST_STEPS, _LUMPED_ABOVE = 600, 4
NUMBERS_HINT = "derive eval gives the numbers."


class PartSolver:
    """Its answers are in the system's own laws and names. `laws` has the law of each renamed clock."""

    def __init__(
        self, model: ModelRecord, method: str | None, sheet: Worksheet, laws: Mapping[str, str]
    ):
        self._sheet, self._laws = sheet, laws
        self._whole, self._phases = Solver(model, method), Phases(model, model.stated_laws, method)
        self._lumping = Lumping(model, self._whole, _LUMPED_ABOVE)
        self._renamed: dict[Expr, Expr] = {}

    def answer(self, term: Expr, ask: Callable[[Solver, Term], Limit]) -> Limit:
        if not isinstance(term, Term):
            return Limit(term)
        written = self._phases.solver_of(term, self._whole, _LUMPED_ABOVE)
        limit = ask(*written or self._lumping(term))
        pivots = [pivot for block in limit.blocks for pivot in block.solution.pivots]
        pivots += [block.solution.outflow for block in limit.blocks if block.kind == "transient"]
        parts = [limit.value, *limit.conditions, *pivots]
        if entries_in(*parts):
            raise NotApplicableError(
                "while a general clock runs, the other components go round in a cycle that has no "
                "closed form",
                hint="Make that law exponential, or get the numbers from derive eval.",
            )
        if self._sheet.subtracts and len(steps(limit.value)) > _MOST_STEPS:
            raise TooLargeError(
                f"the solution of its joint chain has more than {_MOST_STEPS} steps, the limit for a formula",
                hint=NUMBERS_HINT,
            )
        value, *rest = rewrite_all(parts, self._rename, self._renamed)
        count = len(limit.conditions)
        return Limit(value, [], rest[:count], rest[count:])

    def _rename(self, node: Expr) -> Expr | None:
        if isinstance(node, Integral):
            factors = (f._replace(name=self._laws.get(f.name, f.name)) for f in node.factors)
            return integral(node.rates, factors)
        if not isinstance(node, Named):
            return None
        if size(node.definition) == 1:
            return node.definition
        return self._sheet.numbered(node.definition, "s" if "s" in node.argument else "")


class Chain:
    """The joint chain of some `members`, or of the whole system. See `JointModel`."""

    def __init__(
        self,
        model: ModelRecord,
        method: str | None,
        sheet: Worksheet,
        members: Sequence[int] | None = None,
        stops: bool = False,
    ):
        assert isinstance(model.system, Components)
        layout, self._method, self._sheet = model.system.layout, method, sheet
        parts = [layout.components[i] for i in members or bearing_on(layout, layout.used())]
        if any(part.tests for part in parts):
            raise NotApplicableError(
                "under proof tests, only long-run averages have formulas", hint=NUMBERS_HINT
            )
        is_whole = not (stops or layout.is_idle_when_down)
        if is_whole and math.prod(part.units + 1 for part in parts) > MOST_STATES:
            raise _too_many_states()
        try:
            self.joint = JointModel(model, members, stops, MOST_STATES)
        except TooLargeError:
            raise _needs_rates(model, parts) or _too_many_states() from None

    @cached_property
    def _solver(self) -> PartSolver:
        return PartSolver(self.joint.model, self._method, self._sheet, self.joint.rules.clocks)

    def answer(self, term: Expr, ask: Callable[[Solver, Term], Limit]) -> Limit:
        """For a term in the states of the chain."""
        if term == ZERO:
            return Limit(ZERO)
        try:
            return self._solver.answer(term, ask)
        except OverlappingClocksError as error:
            rules = self.joint.rules
            _, joint, obstacle = error.cause.partition("; their phases")
            paused = ", or are paused" * any(move.pause for move in self.joint.space.moves)
            refusal = NeedsPhasesError(
                f"in the joint chain of {rules.listed()}, general clocks overlap with "
                f"different ages{paused}{joint}{obstacle}",
                hint=error.hint,
            )
            refusal.defaults = {rules.clocks.get(c, c): law for c, law in error.defaults.items()}
            raise refusal from None


def _too_many_states() -> TooLargeError:
    return TooLargeError(
        f"it needs a joint chain of more than {MOST_STATES} states, the limit for a formula",
        hint=NUMBERS_HINT,
    )


def _needs_rates(model: ModelRecord, parts: Sequence[Component]) -> NeedsPhasesError | None:
    """Like units whose laws are general need a clock each, but under exponential defaults only a count."""
    shared = shared_rates(parts, model.default_laws).keys() - model.stated_laws.keys()
    defaults = {name: law for name, law in model.default_laws.items() if name in shared}
    if not defaults:
        return None
    error = NeedsPhasesError(
        _too_many_states().cause, hint="There are formulas for the default laws."
    )
    error.defaults = defaults
    return error
