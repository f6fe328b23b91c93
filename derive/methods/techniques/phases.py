"""Which clocks must have their phases written out, and the solver of the diagram that this gives.

Only laws that have been given are ever written out, so a result never assumes more than the laws
of its derivation. Where the defaults of other laws would serve, the refusal names them.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING

from derive.errors import NotApplicableError, UnsuitableError
from derive.laws.declared import all_resolved
from derive.methods.preparation.refusals import periods_of
from derive.methods.techniques.lumping import Lumping
from derive.methods.techniques.solver import Solver
from derive.model.expression import ONE, ZERO, Probability, Sym, Term
from derive.model.records import Distribution, ModelRecord
from derive.model.state_labels import state_labels
from derive.model.systems import Diagram
from derive.model.traversal import entries_in

if TYPE_CHECKING:
    from derive.methods.preparation.phase_models import PhaseModel

# Phases are written out into this many states at most, and into fewer where a general clock remains.
MOST_STATES, _MOST_UNDER_CLOCKS = 1000, 200
# Every choice among this many clocks is tried. Of more, they are spared one by one.
_MOST_COMBINED = 7
_NUMBERS = "derive eval gives numbers."


class NeedsPhasesError(NotApplicableError):
    """There is no formula for the laws as they were given. There is one with `defaults`, if any."""

    defaults: Mapping[str, Distribution] = {}
    obstacle = ""  # What ends the cause, where there are phases and they do not help.


class OverlappingClocksError(NeedsPhasesError, UnsuitableError):
    """The clocks are those of a whole diagram, and not of a part of a system."""


class Phases:
    """The smallest choice of clocks for each set of absorbing states. See `PhaseModel`."""

    def __init__(
        self,
        model: ModelRecord,
        laws: Mapping[str, Distribution],
        method: str | None = None,
    ):
        self._model, self._method = model, method
        self._laws = all_resolved(model.with_members(laws))
        system = model.system
        moves = system.transitions if isinstance(system, Diagram) and not system.remainder else ()
        self._clocks = list(dict.fromkeys(move.clock for move in moves if move.clock))
        self._chosen: dict[frozenset[str], PhaseModel | None] = {}
        self._solvers: dict[PhaseModel, Lumping] = {}

    @property
    def size(self) -> int:
        """The most states that any term has needed so far."""
        return max((len(own.states) for own in self._solvers), default=0)

    def overlap(
        self, absorbing: frozenset[str], written: Collection[str] = ()
    ) -> UnsuitableError | None:
        """Why the techniques do not apply, even with the `written` clocks made of constant rates."""
        if not self._clocks:
            return None
        diagram = self._model.system.as_diagram().with_rates(dict.fromkeys(written, ONE))
        if _refusal_of_periods(diagram, absorbing) is None:
            return None
        try:
            Solver(replace(self._model, system=diagram), self._method or "supplementary").network(
                Probability((), absorbing), ZERO
            )
        except UnsuitableError as error:
            return error
        return None

    def needed(self, absorbing: frozenset[str] = frozenset()) -> PhaseModel | None:
        """None if the diagram can be solved as it stands."""
        if absorbing not in self._chosen:
            overlap = self.overlap(absorbing)
            self._chosen[absorbing] = self._choose(absorbing, overlap) if overlap else None
        return self._chosen[absorbing]

    def with_defaults(self) -> PhaseModel | None:
        """What the whole diagram needs, with as few default laws as will do beside the given ones."""
        try:
            return self.needed()
        except OverlappingClocksError as error:
            if not error.defaults:
                raise
            model = self._model.with_stated(error.defaults)
            return Phases(model, {**self._laws, **error.defaults}, self._method).needed()

    def all_written(self, absorbing: frozenset[str]) -> PhaseModel | None:
        """For numbers, which need no closed form: every given phase, if any is needed."""
        from derive.methods.preparation.phase_models import markov_forms

        if self.overlap(absorbing) is None:
            return None
        laws = {clock: self._laws[clock] for clock in self._clocks if clock in self._laws}
        clocks = list(markov_forms(laws))
        if self.overlap(absorbing, clocks) is None:
            for own in (clocks, *self._choices(clocks, absorbing)):
                if self._fits(written := self._written(own, laws, absorbing)):
                    return written
        return self.needed(absorbing)

    def solver_of(self, term: Term, whole: Solver, lump_above: int) -> tuple[Solver, Term] | None:
        """A solver that names its steps as `whole` does, and the term as that solver knows it."""
        written = self.needed(term.absorbing) if self._clocks else None
        if written is None:
            return None
        if written not in self._solvers:
            namer = copy.copy(whole.namer)
            namer.labels = state_labels(written.model.system.states)
            solver = Solver(written.model, self._method or "supplementary", namer)
            self._solvers[written] = Lumping(written.model, solver, lump_above)
        return self._solvers[written](written.term(term))

    def _written(
        self, clocks: Collection[str], laws: Mapping[str, Distribution], absorbing: frozenset[str]
    ) -> PhaseModel:
        from derive.methods.preparation.phase_models import PhaseModel

        own = {name: laws[name] for name in self._model.laws if name in clocks}
        return PhaseModel(self._model, own, absorbing, numbered=self._method == "regenerative")

    def _fits(self, written: PhaseModel) -> bool:
        is_markov = len(written.laws) == len(self._clocks)
        return written.most_states <= (MOST_STATES if is_markov else _MOST_UNDER_CLOCKS)

    def _choices(self, clocks: Sequence[str], absorbing: frozenset[str]) -> Iterator[Sequence[str]]:
        """Sets of the clocks that leave no overlap once they are written out."""
        if len(clocks) <= _MOST_COMBINED:
            for count in range(1, len(clocks) + 1):
                combinations = itertools.combinations(clocks, count)
                yield from (own for own in combinations if not self.overlap(absorbing, own))
            return
        kept = list(clocks)
        for clock in sorted(clocks, key=self._laws.__contains__):
            if not self.overlap(absorbing, fewer := [own for own in kept if own != clock]):
                kept = fewer
        yield from (kept, clocks)

    def _choose(self, absorbing: frozenset[str], overlap: UnsuitableError) -> PhaseModel:
        """Of closed forms, that with the fewest laws that were not given, then clocks, then states."""
        from derive.methods.preparation.phase_models import markov_forms

        known = all_resolved({**self._model.default_laws, **self._laws})
        laws = {clock: known[clock] for clock in self._clocks if clock in known}
        clocks = list(markov_forms(laws))
        if remaining := self.overlap(absorbing, clocks):
            raise _refusal(remaining, self._advice(laws))
        choices = [self._written(own, laws, absorbing) for own in self._choices(clocks, absorbing)]
        choices.sort(key=lambda c: (len(self._assumed(c.laws)), len(c.laws), c.most_states))
        closed = (own for own in filter(self._fits, choices) if not _has_open_functions(own))
        # Exponential laws split no state, so functions with no closed form keep their names.
        unsplit = (c for c in choices if all(len(form.start) == 1 for form in c.forms.values()))
        if written := next(itertools.chain(closed, unsplit), None):
            defaults = self._assumed(written.laws)
            if not defaults:
                return written
            error = _refusal(overlap, f"There are formulas for the default laws, and {_NUMBERS}")
            error.defaults = defaults
            raise error
        if len(clocks) < len(self._clocks) and any(map(self._fits, choices)):
            obstacle = (
                "their phases change in too many ways, or in a cycle, while another clock runs"
            )
            hint = f"There are formulas if every law is phase-type, and {_NUMBERS}"
        else:
            fewest = min(own.most_states for own in choices if not self._fits(own))
            obstacle, hint = f"their phases make {fewest} states, too many to write out", _NUMBERS
        error = OverlappingClocksError(f"{overlap.cause}; {obstacle}", overlap.location, hint)
        error.obstacle = f"; {obstacle}"
        raise error

    def _assumed(self, names: Iterable[str]) -> dict[str, Distribution]:
        """The defaults, as they are declared, on which some laws rest beside the given ones."""
        found: dict[str, Distribution] = {}
        for name in names:
            law = self._laws.get(name)
            if law is None:
                law, member_of = self._model.default_laws[name], self._model.laws[name].member_of
                declared = member_of[0] if member_of and law.is_member else name
                found[declared] = self._model.declared_defaults[declared]
            found |= self._assumed(law.named_laws)
        return found

    def _advice(self, laws: Mapping[str, Distribution]) -> str:
        from derive.methods.preparation.phase_models import with_count

        for name, law in laws.items():
            for own in self._model.independent_parameters.values():
                if with_count(law, {own.name: Fraction(2)}):
                    return (
                        f"The phases of {name} can be written out once their number is known, "
                        f"as with --fix {own.name}={own.value or 2}. {_NUMBERS}"
                    )
        return (
            f"{_NUMBERS} Phase-type laws, such as erlang(2, 0.5), give formulas, "
            "and one of the clocks may stay general."
        )


def with_mean_rates(model: ModelRecord) -> ModelRecord:
    """The Markov chain in which each clock ends at a rate of its own in each state.

    The long-run averages of any process balance, with each flow over its state's probability as such
    a rate. So what is an identity of this chain's averages holds whatever the laws.
    """
    diagram = model.system.as_diagram()
    moves = tuple(
        replace(move, weight=move.weight * Sym(f"({move.clock} in {move.source})"), clock=None)
        if move.clock
        else move
        for move in diagram.transitions
    )
    return replace(model, system=replace(diagram, transitions=moves, ages={}, chains={}))


def _refusal(overlap: UnsuitableError, hint: str) -> OverlappingClocksError:
    return OverlappingClocksError(overlap.cause, overlap.location, hint)


def _refusal_of_periods(diagram: Diagram, absorbing: frozenset[str]) -> UnsuitableError | None:
    """A quick test that spares most diagrams a second solver."""
    try:
        periods_of(diagram, absorbing)
    except UnsuitableError as error:
        return error
    return None


def _has_open_functions(written: PhaseModel) -> bool:
    """Whether some period has a function with no closed form, which would be named by its phases."""
    if not any(move.clock for move in written.model.system.transitions):
        return False
    solver = Solver(written.model, "supplementary")
    try:
        network = solver.network(Probability(()), ZERO)
    except UnsuitableError:
        return True
    return bool(entries_in(*(flow for row in network.flows.values() for flow in row.values())))
