"""Service in batches of up to b with a general time: M/G^b/1, and the general bulk rule (a, b).

With K(z) = G~(lambda - lambda z), the densities at age 0 have the generating function
z^f N(z) / (z^b - K(z)), where f is the lowest level. N is a polynomial of degree b in the rates at
which the low levels end. By Rouché's theorem the denominator has b zeros in the closed unit disc,
1 and z_1, ..., z_(b-1). So N is a constant times (z - 1) W(z), where W(z) is the product of
(z - z_j) / (1 - z_j).
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from fractions import Fraction
from math import comb

from derive.algebra.identity import field_for, is_zero, reduced
from derive.algebra.linear_systems import solve_linear
from derive.methods.levels.equations import Kind, Unknown, Z, flow
from derive.methods.levels.process import LevelProcess, State, refusal
from derive.methods.levels.shorthands import Shorthand, free_variable
from derive.methods.levels.solution import BUDGET
from derive.model.expression import ONE, ZERO, Expr, Factor, FactorKind, Num, Sym, add, integral
from derive.model.traversal import size, substitute
from derive.model.zeros import ProductOverZeros, SumOverZeros

_SCALE = Sym("scale of the numerator")
# The highest moment of the level for which a sum over the zeros is kept ready.
_HIGHEST_MOMENT = 7


def is_batch_service(process: LevelProcess) -> bool:
    """Whether one phase has a clock that takes b > 1 away, and otherwise only single arrivals."""
    if len(process.phases) > 1 or process.deepest_fall < 2:
        return False
    high = process.high(process.phases[0])
    steps = {(bool(shift.clock), shift.step) for shift in process.shifts}
    if steps != {(True, -process.deepest_fall), (False, 1)}:
        return False
    for state in process.states_up_to(high.level or 0):
        moves = process.moves(state)
        if not process.is_summed(state):
            if process.clock(state):
                return False
        elif not all(move.clock or process.keeps_age(move) for move in moves):
            return False
    return process.is_summed(high)


class BatchServiceSolution:
    """Values are normalised, and hold the symbols of the `shorthands`.

    `numerator` is N(z) in the low unknowns, and `product` is W(z). The w_k are the coefficients of
    z^k in W, and the u_k are the sums of 1 / (1 - z_j)^k.
    """

    def __init__(self, process: LevelProcess, taken: Collection[str]):
        self.process, self.phase, self.size = process, process.phases[0], process.deepest_fall
        high, self.first = process.high(self.phase), process.first[self.phase]
        self.law, self.rate = process.clock(high) or "", process.rate_out(high)
        self.constants: dict[Expr, Expr] = {}
        self.ages = {u: self._transform(u.kind, Z) for u in map(self._whole, _TIMED)}
        self.zero = zero = free_variable("z_j w_j y_j", taken)
        self.equation = zero**self.size - self._transform(Kind.ENDING, zero)
        self.product = self._over(ProductOverZeros, (Z - zero) / (1 - zero))
        self.shorthands: list[Shorthand] = []
        self._sums = [
            self._named("u v y", k, self._over(SumOverZeros, (1 - zero) ** -k))
            for k in range(1, _HIGHEST_MOMENT + 1)
        ]
        self._at_zero = self._coefficients_of_product()
        self.apart = [s for s in process.states_up_to(process.top) if not process.is_summed(s)]
        self.numerator = self._numerator()
        self.low, self.scale = self._solved()
        entry = self.scale * Z**self.first * (Z - 1) * self.product / self.denominator
        ending = self._transform(Kind.ENDING, Z)
        self.functions: dict[Expr, Expr] = {
            self._whole(Kind.ENTRY): entry,
            self._whole(Kind.ENDING): entry * ending,
            self._whole(Kind.PROBABILITY): entry * (ending - 1) / (self.rate * (Z - 1)),
        }

    @property
    def denominator(self) -> Expr:
        return Z**self.size - self._transform(Kind.ENDING, Z)

    def _whole(self, kind: Kind) -> Unknown:
        return Unknown(kind, self.phase)

    def _transform(self, kind: Kind, z: Expr, order: int = 0) -> Expr:
        """The coefficient of (y - z)^order in the transform at lambda - lambda y."""
        factor = FactorKind.DENSITY if kind == Kind.ENDING else FactorKind.SURVIVAL
        rates = [self.rate - self.rate * z] * (order + 1)
        return self.rate**order * integral(rates, [Factor(self.law, factor)])

    def _over(self, operator: type[SumOverZeros | ProductOverZeros], term: Expr) -> Expr:
        return operator(self.equation, self.zero, term, Num(self.size - 1))

    def _named(self, letters: str, index: int, value: Expr) -> Expr:
        self.shorthands.append(Shorthand(letters, str(index), value))
        return self.shorthands[-1].symbol

    def _coefficients_of_product(self) -> list[Expr]:
        """By Newton's identities, k w_k is minus the sum of w_(k - i) times that of z_j^-i."""
        found = [self._named("w c d", 0, self._over(ProductOverZeros, self.zero / (self.zero - 1)))]
        sums: list[Expr] = []
        for k in range(1, self.size - 1):
            sums.append(self._named("v h g", k, self._over(SumOverZeros, self.zero**-k)))
            terms = (t * w for t, w in zip(sums, reversed(found), strict=True))
            found.append(self._named("w c d", k, -add(*terms) / k))
        last = self._over(ProductOverZeros, 1 / (1 - self.zero))
        return [*found, self._named("w c d", self.size - 1, last)]

    def _numerator(self) -> Expr:
        """What the low levels put in at age 0, less what they would if they were high."""
        process, terms = self.process, []
        for state in process.states_up_to(process.last_irregular):
            for move in process.moves(state):
                if process.is_summed(move.target) and not process.keeps_age(move):
                    above = (move.target.level or 0) - self.first
                    terms.append(Z ** (above + self.size) * flow(move, state))
            if process.is_summed(state):
                above = (state.level or 0) - self.first
                terms.append(-(Z**above) * Unknown(Kind.ENDING, state))
        return add(*terms)

    def balances(self) -> list[tuple[Expr, Expr]]:
        """The outflow and the inflow of each state without a clock."""
        process = self.process
        moves = [m for s in process.states_up_to(process.last_irregular) for m in process.moves(s)]
        return [
            (
                process.rate_out(state) * Unknown(Kind.PROBABILITY, state),
                add(*(flow(move, move.source) for move in moves if move.target == state)),
            )
            for state in self.apart
        ]

    def _solved(self) -> tuple[dict[Expr, Expr], Expr]:
        """The low unknowns that N holds, and its constant."""
        w = self._at_zero
        wanted = _SCALE * (Z - 1) * add(*(c * Z**k for k, c in enumerate(w)))
        field, (ratio,) = field_for(self.numerator - wanted, budget=BUDGET)
        matched = [field.expanded(part) for part in field.coefficients(ratio.top, Z)]
        balances = [out - into for out, into in self.balances()]
        unknowns: list[Expr] = [Unknown(Kind.PROBABILITY, state) for state in self.apart]
        unknowns += [x for x in field.variables if isinstance(x, Unknown) and x not in unknowns]
        try:
            low = solve_linear([*matched, *balances], unknowns, BUDGET)
        except ArithmeticError:
            low = {}
        if len(matched) != self.size + 1 or len(low) < len(unknowns):
            raise refusal("the zeros in the unit disc do not determine the low levels one by one")
        idle = reduced(add(*(low[x] for x in unknowns[: len(self.apart)])) / _SCALE, BUDGET)
        idle = min(idle, reduced(substitute(idle, {w[-1]: 1 - add(*w[:-1])}), BUDGET), key=size)
        scale = reduced(1 / (idle + self._near_one(Kind.PROBABILITY, 0)), BUDGET)
        return {x: substitute(value, {_SCALE: scale}) for x, value in low.items()}, scale

    def _near_one(self, kind: Kind, k: int) -> Expr:
        """The coefficient of (z - 1)^k in a generating function, over the constant."""
        orders = range(k + 1)
        product: list[Expr] = [ONE]
        for n in orders[1:]:
            terms = ((-1) ** i * self._sums[i] * product[n - 1 - i] for i in range(n))
            product.append(add(*terms) / n if n < self.size else ZERO)
        shift = [Num(_binomial(self.first, n)) for n in orders]
        below = [comb(self.size, n + 1) - self._moment(n + 1) for n in orders]
        own = [self._transform(kind, ONE, n) for n in orders]
        return _quotient(_times(_times(product, shift), own), below)[k]

    def _moment(self, order: int) -> Expr:
        return self._transform(Kind.ENDING, ONE, order)

    def coefficient(self, function: Unknown, k: int) -> Expr:
        """The sum of binomial(n, k) p_n."""
        return self.scale * self._near_one(function.kind, k)

    def at_level(self, kind: Kind, state: State) -> Expr:
        """A summed state's value is a coefficient of the series at z = 0."""
        unknown = Unknown(kind, state)
        if unknown in self.low or not self.process.is_summed(state):
            return self.low.get(unknown, ZERO)
        orders = range((state.level or 0) - self.first + 1)
        w = [ZERO, *self._at_zero, *[ZERO] * len(orders)]
        above = [w[n] - w[n + 1] for n in orders]
        below = [int(n == self.size) - self._transform(Kind.ENDING, ZERO, n) for n in orders]
        own = [self._transform(kind, ZERO, n) for n in orders]
        return self.scale * _quotient(_times(above, own), below)[-1]


_TIMED = Kind.PROBABILITY, Kind.ENDING


def batch_service_solution(process: LevelProcess, taken: Collection[str]) -> BatchServiceSolution:
    if not is_zero(add(*(shift.weight for shift in process.shifts if shift.clock)) - 1):
        raise refusal("the probabilities of a clock's outcomes add up to 1 only at some values")
    return BatchServiceSolution(process, taken)


def _binomial(n: int, k: int) -> Fraction:
    """For a negative n too."""
    return Fraction(comb(n, k) if n >= 0 else (-1) ** k * comb(k - n - 1, k))


def _times(first: Sequence[Expr], second: Sequence[Expr]) -> list[Expr]:
    """The product of two power series."""
    return [add(*(first[i] * second[n - i] for i in range(n + 1))) for n in range(len(first))]


def _quotient(above: Sequence[Expr], below: Sequence[Expr]) -> list[Expr]:
    """c_n = (a_n - the sum of c_i b_(n - i) for i < n) / b_0."""
    found: list[Expr] = []
    for n, top in enumerate(above):
        known = add(*(found[i] * below[n - i] for i in range(n)))
        found.append(reduced((top - known) / below[0], BUDGET, tidy=False))
    return found
