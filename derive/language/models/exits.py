"""The transitions out of each state of a renewal model, whose probabilities must add up to 1.

A kernel may describe one state twice: by its direct steps (q28, for the time to failure) and by
its passages through non-regenerative states (q2_10_via8, for availability). Each equation belongs
to one such complete set, and the members that it leaves out are its exits.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from derive.algebra import time_functions
from derive.algebra.identity import is_zero, shortest
from derive.errors import NotApplicableError
from derive.language.models.known_functions import is_symbolic
from derive.language.text.snippets import Snippet
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    FactorKind,
    add,
    looks_negative,
    passage_probability,
)
from derive.model.systems import IMPULSE, SOJOURN, Equation, Forcing, Kernel, TimeFunction


@dataclass(frozen=True)
class WrittenEquation:
    """An equation as read, with plain functions in its forcing.

    `exits` are q's that belong to it although it does not name them.
    """

    unknown: str
    written: Expr
    line: Snippet
    edges: list[tuple[Expr, str, str]]
    forcing: list[Forcing]
    exits: list[str] = field(default_factory=list)


class Exits:
    """Finds, for each equation, the q's by which its state is left without a further unknown.

    `constraints` gathers what symbolic kernels must obey, such as p02 = 1 - p01. With
    `as_printed`, what the ways out lack of 1 is a further exit that takes no time. Without, it is an
    error, whose hint ends in the `advice`.
    """

    def __init__(
        self,
        kernel: Mapping[str, Kernel],
        plain: Mapping[str, TimeFunction],
        places: Mapping[str, Snippet],
        as_printed: bool,
        advice: str,
    ):
        self.as_printed, self.advice = as_printed, advice
        self.kernel, self.plain, self.places = kernel, plain, places
        self.by_source: dict[str, list[Kernel]] = {}
        for member in kernel.values():
            self.by_source.setdefault(member.source, []).append(member)
        self.constraints: dict[Expr, Expr] = {}
        self._complete: dict[tuple[str, ...], bool] = {}
        self._sojourns: dict[tuple[str, ...], TimeFunction | None] = {(): ()}

    def complete(self, row: WrittenEquation) -> Equation:
        """The equation with its exits, its sojourn time, and the forcing of its complement 1 - X."""
        named = [q for _, q, _ in row.edges] + [
            f.name for f in row.forcing if f.name in self.kernel
        ]
        named += row.exits
        sources = list(dict.fromkeys(self.kernel[q].source for q in named))
        if len(sources) > 1:
            cause = (
                f"the equation of {row.unknown} has q's out of both "
                f"state {sources[0]} and state {sources[1]}"
            )
            raise row.line.error(cause, "The first index of a q is the state that it leaves.")
        outgoing = self._complete_set(sources[0], set(named), row.line) if sources else ()
        exits: list[tuple[Expr, str]] = [] if outgoing else [(ONE, "")]
        for q in outgoing:
            weights = [c for c, name, _ in row.edges if name == q]
            left = shortest(1 - add(*weights))
            if looks_negative(left) or any(map(looks_negative, weights)):
                cause = f"{q} enters the equation of {row.unknown} with a weight outside 0 to 1"
                raise row.line.error(cause, "Each passage counts once.")
            if left != ZERO:
                exits.append((left, q))
        forcing = self._without_cancelling_steps(row.forcing)
        if forcing is None:
            cause = "the Q's and constants here cancel in the long run, to no closed form"
            raise row.line.error(
                cause, "Write the survival function that they make.", kind=NotApplicableError
            )
        sojourn = self._sojourn(outgoing)
        if outgoing and not self._adds_up(outgoing):
            exits.append((shortest(1 - self._total(outgoing)), ""))
        complement = self._complement(forcing, exits, sojourn)
        index = row.unknown[len(row.unknown.rstrip("0123456789")) :]
        state = sources[0] if sources else index or row.unknown
        return Equation(
            row.unknown,
            state,
            tuple(row.edges),
            tuple(exits),
            None if sojourn is None else time_functions.stable(sojourn),
            _stable(forcing),
            None if complement is None else _stable(complement),
            row.written,
        )

    def check_unused_states(self) -> None:
        checked = {self.kernel[outgoing[0]].source for outgoing in self._sojourns if outgoing}
        for source, members in self.by_source.items():
            if source not in checked:
                self._complete_set(source, set(), self.places[members[0].name])

    def _complete_set(self, source: str, used: set[str], line: Snippet) -> tuple[str, ...]:
        """The q's out of a state that include those `used` and whose probabilities add up to 1."""
        members = self.by_source[source]
        passed = {member.via[0] for member in members if member.via}
        own = [member for member in members if member.name in used]
        direct = [member for member in members if not member.via]
        full = [member for member in members if member.via or member.target not in passed]
        has_direct = passed <= {member.target for member in direct}
        sets = [direct, full, members, own] if has_direct else [full, members, own]
        candidates = [each for each in sets if each and all(member in each for member in own)]
        for outgoing in candidates:
            names = tuple(member.name for member in outgoing)
            if self._adds_up(names):
                return names
        names = tuple(member.name for member in candidates[0])
        if self.as_printed:
            return names
        raise self.places[names[-1]].error(
            f"the ways out of state {source} ({', '.join(names)}) add "
            f"up to {shortest(self._total(names))!r}, not 1",
            "Probability is lost or created: a q is missing or "
            f"misprinted. They are used at {line.location()}. {self.advice}",
        )

    def _probability(self, q: str) -> Expr:
        try:
            value = time_functions.transform(self.plain[q], ZERO)
            if any(
                factor.kind == FactorKind.CDF for piece in self.plain[q] for factor in piece.factors
            ):
                is_zero(value)  # Only its reduction shows whether an integral of cdfs diverges.
        except ZeroDivisionError:
            raise self.places[q].error(f"{q} does not die away, so it is no density") from None
        return value

    def _total(self, outgoing: tuple[str, ...]) -> Expr:
        return add(*map(self._probability, outgoing))

    def _adds_up(self, outgoing: tuple[str, ...]) -> bool:
        """Whether the q's have total probability 1. If some are symbolic, that is a constraint."""
        if outgoing not in self._complete:
            free = [passage_probability(q) for q in outgoing if self.kernel[q].written is None]
            rest = 1 - self._total(outgoing)
            self._complete[outgoing] = bool(free) or is_zero(rest)
            taken = {
                node
                for pair in self.constraints.items()
                for side in pair
                for node in (side, *side.children)
            }
            if fresh := [p for p in free if p not in taken and -p not in taken]:
                self.constraints[fresh[-1]] = rest + fresh[-1]
        return self._complete[outgoing]

    def _sojourn(self, outgoing: tuple[str, ...]) -> TimeFunction | None:
        """The survival function of the time in a state, or None if it has no closed form."""
        if outgoing not in self._sojourns:
            density = time_functions.gather(piece for q in outgoing for piece in self.plain[q])
            self._sojourns[outgoing] = time_functions.tail(density)
        return self._sojourns[outgoing]

    def _without_cancelling_steps(self, forcing: list[Forcing]) -> list[Forcing] | None:
        """The forcing, with integrals that cancel as t grows as one tail: 1 - Q(t) is Qbar(t).

        None if that tail has no closed form.
        """
        once = [f for f in forcing if f.order == 1]
        if not once:
            return forcing
        pieces = time_functions.gather(
            p for f in once for p in time_functions.scaled(f.function, f.coefficient)
        )
        rest = [f for f in forcing if f.order != 1]
        if not pieces:
            return rest
        if not any(looks_negative(p.coefficient) for p in pieces) or not is_zero(
            time_functions.transform(pieces, ZERO)
        ):
            return forcing
        tail = time_functions.tail(tuple(piece for piece in pieces if piece.rates))
        return (
            None if tail is None else [*rest, Forcing(ONE, 0, "", time_functions.scaled(tail, -1))]
        )

    def _complement(
        self, forcing: list[Forcing], exits: list[tuple[Expr, str]], sojourn: TimeFunction | None
    ) -> list[Forcing] | None:
        """1 - X has the forcing: sojourn + the exits' Q's - the forcing of X."""
        weights = {q: c for c, q in exits}
        terms = []
        for item in forcing:
            if item.order == 1 and item.name in self.kernel:
                weights[item.name] = shortest(weights.get(item.name, ZERO) - item.coefficient)
            else:
                terms.append(item._replace(coefficient=-item.coefficient))
        terms += [
            Forcing(c, 1, q, self.plain[q] if q else IMPULSE)
            for q, c in weights.items()
            if c != ZERO
        ]
        settled = self._without_cancelling_steps(terms)
        if settled is None:
            return None
        regular = [f for f in settled if f.order == 0]
        if not regular or sojourn is None or any(is_symbolic(f.function) for f in regular):
            return [Forcing(ONE, 0, SOJOURN, ()), *settled]
        pieces = [p for f in regular for p in time_functions.scaled(f.function, f.coefficient)]
        difference = time_functions.without_cdfs([*sojourn, *pieces])
        integrated = [f for f in settled if f.order]
        return [Forcing(ONE, 0, "", difference), *integrated] if difference else integrated


def _stable(forcing: list[Forcing]) -> tuple[Forcing, ...]:
    return tuple(f._replace(function=time_functions.stable(f.function)) for f in forcing)
