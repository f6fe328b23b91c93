"""Each equation that does not conserve probability, with the smallest change that mends it.

A change of one term is preferred, if it mends two states at once. What is left is mended state by
state, so all the changes together always conserve probability.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace

from derive.algebra.identity import normal, reduced, shortest
from derive.errors import DeriveError, NotApplicableError
from derive.language.models.boundary_chains import Way, is_chained, is_negative_flow
from derive.language.models.linear_equations import IrregularTerm, LinearEquations
from derive.model.expression import (
    ONE,
    ZERO,
    Add,
    Expr,
    Mul,
    Sym,
    add,
    looks_negative,
    negated,
    terms_of,
)
from derive.model.records import LawDeclaration
from derive.model.systems import Transition

_OFFER_LOST = 'Or write lost = "Failed" in [differential], for a state that takes all that is lost.'


def faults(equations: LinearEquations, laws: Mapping[str, LawDeclaration]) -> list[DeriveError]:
    """The faults in the order of the file."""
    mender = _Mender(equations, laws)
    found = [mender.irregular(item) for item in equations.irregular]
    found += [*mender.misdirected(), *mender.unbalanced()]
    return sorted(found, key=lambda error: (error.location and error.location.line) or 0)


def _shortens(gap: Expr, change: Expr) -> bool:
    return len(terms_of(normal(gap + change))) < len(terms_of(gap))


def _is_factor(rate: Expr, product: Expr) -> bool:
    """Whether a product is a rate times other rates."""
    rest = product / rate
    if isinstance(rest, Mul):
        return rest.coefficient > 0 and all(n > 0 for _, n in rest.powers)
    return isinstance(rest, Sym)


def _times(weight: Expr, factor: str) -> str:
    if weight == ONE:
        return factor
    return f"({weight!r}) {factor}" if isinstance(weight, Add) else f"{weight!r} {factor}"


class _Mender:
    """`gaps` has what each state loses less what others take from it, after the changes so far."""

    def __init__(self, equations: LinearEquations, laws: Mapping[str, LawDeclaration]):
        self.equations, self.laws = equations, laws
        is_discrete = equations.is_discrete
        self.noun = "probability" if is_discrete else "rate"
        self.at = "with the probability" if is_discrete else "at the rate"
        self.position = {state: i for i, state in enumerate(equations.states)}
        self.taken: dict[Way, list[Transition]] = {}
        self.gaps: dict[Way, Expr] = {
            (state, clock): normal(rate)
            for state, rates in equations.outflow.items()
            for clock, rate in rates.items()
        }
        for move in equations.transitions:
            self._take(move)

    def _take(self, move: Transition) -> None:
        way = move.source, move.clock
        self.taken.setdefault(way, []).append(move)
        self.gaps[way] = normal(self.gaps.get(way, ZERO) - move.weight)

    def _rate(self, weight: Expr, way: Way) -> str:
        state, clock = way
        if clock is None:
            return repr(weight)
        hazard = self.laws[clock].hazard or f"hazard of {clock}"
        return _times(weight, f"{hazard}({self.equations.ages.get(state, 'x')})")

    def _term(self, weight: Expr, way: Way, target: str, keeps_age: bool = False) -> str:
        state, clock = way
        if not clock and not keeps_age:
            return _times(weight, f"{state}(t)")
        age = self.equations.ages.get(target if keeps_age else state, "x")
        density = f"{state}({age},t)"
        term = f"{self._rate(weight, way)} {density}" if clock else _times(weight, density)
        return term if keeps_age else f"int({term}, {age})"

    def _short_of(self, target: str) -> list[Way]:
        """The ways out that lose probability, first those of the states just before the target."""

        def distance(way: Way) -> int:
            return (self.position[target] - self.position[way[0]]) % len(self.position)

        ways = [way for way, gap in self.gaps.items() if gap != ZERO and way[0] != target]
        return sorted(ways, key=distance)

    def irregular(self, item: IrregularTerm) -> DeriveError:
        state, target, weight, line = item.term.state, item.row.state, item.weight, item.row.line
        if is_negative_flow(item, self.equations):
            self._take(Transition(state, target, negated(weight), item.term.clock))
            cause = f"the flow from {state} into {target} is negative: {weight!r}"
            return line.error(cause, f"Change its sign: write {negated(weight)!r}.")
        if not is_chained(item, self.equations):
            if item.term.state != target:
                self._take(Transition(state, target, weight, item.term.clock))
            return item.error
        ways = [(state, None), *(way for way in self._short_of(target) if not way[1])]
        way = next((w for w in ways if _shortens(self.gaps.get(w, ZERO), -weight)), ways[0])
        self._take(Transition(way[0], target, weight, location=line.location()))
        return line.error(
            f"probability is not conserved: {target} is fed by the boundary value {state}(0,t), "
            f"which is the rate of entry into {state} and not its probability",
            f"Write {self._term(weight, way, target)} in place of "
            f"{_times(weight, f'{state}(0,t)')}.",
        )

    def misdirected(self) -> Iterator[DeriveError]:
        """Terms that take from one state what another loses: a wrong index, hazard or product."""
        carried = {id(move) for move, _ in self.equations.carried}
        for move in self.equations.transitions:
            old, keeps_age = (move.source, move.clock), id(move) in carried
            if not _shortens(self.gaps[old], move.weight):
                continue
            if (better := self._better_source(move, keeps_age)) is None:
                continue
            way, weight = better
            self.taken[old].remove(move)
            self.gaps[old] = normal(self.gaps[old] + move.weight)
            self._take(replace(move, source=way[0], clock=way[1], weight=weight))
            written = self._term(move.weight, old, move.target, keeps_age)
            yield DeriveError(
                f"probability is not conserved: {move.target} gains {written}, which {move.source} "
                f"does not lose, and no state gains what {way[0]} loses {self.at} "
                f"{self._rate(weight, way)}",
                move.location,
                f"Write {self._term(weight, way, move.target, keeps_age)} in place of {written}.",
            )

    def _better_source(self, move: Transition, keeps_age: bool) -> tuple[Way, Expr] | None:
        ways = [
            (state, clock)
            for state, clock in self._short_of(move.target)
            if (state, clock) != (move.source, move.clock)
            and bool(clock) == bool(move.clock)
            and (state in self.equations.ages or not keeps_age)
        ]
        for way in ways:
            if _shortens(self.gaps[way], -move.weight):
                return way, move.weight
        for way in ways:
            for rate in terms_of(self.gaps[way]):
                if _is_factor(rate, move.weight):
                    return way, rate
        return None

    def unbalanced(self) -> Iterator[DeriveError]:
        for way, gap in self.gaps.items():
            state, clock = way
            line = self.equations.equations[state]
            leaving = self.equations.outflow[state].get(clock, ZERO)
            if clock and normal(leaving) not in (ZERO, ONE):
                cause = (
                    f"{state} is left at {leaving!r} times {self._rate(ONE, way)}, "
                    "which is the hazard of another law"
                )
                yield line.error(
                    cause, "Declare that law, and use its hazard whole.", kind=NotApplicableError
                )
            elif gap != ZERO:
                yield line.error(self._cause(way, leaving), " ".join(self._changes(way, leaving)))

    def _cause(self, way: Way, leaving: Expr) -> str:
        state, gap = way[0], self.gaps[way]
        if looks_negative(gap):
            rate = self._rate(shortest(negated(gap)), way)
            return (
                f"probability is created: other equations take the {self.noun} {rate} from {state}, "
                "but its own does not lose it"
            )
        if _is_loss(gap):
            rate = self._rate(shortest(gap), way)
            return f"probability is lost: {state} is left {self.at} {rate} into no state"
        return (
            f"probability is not conserved: {state} is left {self.at} {self._rate(leaving, way)}, "
            f"but other equations take {self._rate(self._total(way), way)} from it"
        )

    def _total(self, way: Way) -> Expr:
        return shortest(add(*(move.weight for move in self.taken.get(way, ()))))

    def _changes(self, way: Way, leaving: Expr) -> list[str]:
        """Sentences that each give a change which is enough, the smallest first."""
        (state, clock), gap, total = way, self.gaps[way], self._total(way)
        changes = []
        for move in self.taken.get(way, ()) if leaving != ZERO else ():
            weight = normal(move.weight + gap)
            where = f"the equation of {move.target}"
            if move.location and move.location.line:
                where += f" on line {move.location.line}"
            if weight == ZERO:
                changes.append(f"remove the term in {state} from {where}")
            elif _is_loss(weight) and len(terms_of(weight)) <= len(terms_of(normal(move.weight))):
                old, new = (self._rate(each, way) for each in (move.weight, weight))
                changes.append(f"change the {self.noun} {old} to {new} in {where}")
        if self.equations.is_discrete:
            old, new = (repr(shortest(1 + negated(each))) for each in (leaving, total))
            changes.append(f"change the probability of staying in {state} from {old} to {new}")
        elif looks_negative(gap) and not looks_negative(leaving) and (not clock or leaving == ZERO):
            missing = ONE if clock else shortest(negated(gap))
            rest = " and make the shares of it add up to 1" if clock and total != ONE else ""
            changes.insert(0, f"add {self._rate(missing, way)} to its outflow{rest}")
        elif not clock and total != ZERO:
            changes.append(f"change its outflow from {leaving!r} to {total!r}")
        if _is_loss(gap):
            addition = (
                f"add {self._rate(shortest(gap), way)} times {state} to the state that it leads to, "
                "even one that only absorbs"
            )
            changes.insert(len(changes) - (not clock and total != ZERO), addition)
        first, *others = changes or [f"make the shares of {self._rate(ONE, way)} add up to 1"]
        sentences = [f"{first[0].upper()}{first[1:]}.", *(f"Or {other}." for other in others)]
        return [*sentences, _OFFER_LOST] if _is_loss(gap) else sentences


def _is_loss(gap: Expr) -> bool:
    """Whether a gap has no minus sign, or only that of a complement, as in a (1 - p)."""
    if not any(map(looks_negative, terms_of(gap))):
        return True
    short = reduced(gap)
    factors = [base for base, _ in short.powers] if isinstance(short, Mul) else [short]
    sums = [factor for factor in factors if any(map(looks_negative, terms_of(factor)))]
    return not looks_negative(short) and all(ONE in terms_of(factor) for factor in sums)
