"""Steady-state measures and mean passage times of a birth-and-death chain, for every size."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from derive.algebra.identity import is_zero
from derive.algebra.index_bounds import (
    IndexBounds,
    at_index,
    depends_on,
    multiplied_out,
    offset,
    tidied,
)
from derive.algebra.size_formulas import as_one_fraction
from derive.algebra.specializing import specialize
from derive.algebra.summation import closed, factored, split_constant, with_binomials
from derive.errors import NotApplicableError
from derive.methods.birth_death.chains import Chain, RatePiece, chain_of, essential, unused
from derive.methods.birth_death.repair_recursion import Recursion, recursion_of
from derive.methods.limits.periodicity import require_settling_levels
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Call,
    Expr,
    Named,
    Num,
    Role,
    S,
    Sym,
    T,
    Term,
    add,
    mul,
)
from derive.model.law_members import OfMembers
from derive.model.operators import (
    Accumulated,
    Average,
    Bound,
    Discrete,
    Elementary,
    Iterated,
    LawFunction,
    Product,
    Sum,
)
from derive.model.ranged import Member, member
from derive.model.ranged_terms import (
    Arrow,
    Each,
    RangedFrequency,
    RangedProbability,
    RangedReliability,
    RangedTerm,
    ranges_of,
)
from derive.model.records import Distribution, ModelRecord
from derive.model.sums import written_out
from derive.model.traversal import nodes, rewrite_all, size, substitute

# A weight with more symbols than this goes by its name inside a sum.
_LONGEST_UNNAMED = 9
# With more levels than this, sums are not written out, and so even sizes that are set keep their names.
_MOST_WRITTEN_OUT = 8
_RATIO = Sym("the ratio of the rates")


@dataclass(frozen=True)
class SizedResult:
    """`value` holds where each of `provisos` is at least 0.

    If it divides by 1 - ratio, `at_one` takes its place where the ratio is 1.
    """

    value: Expr
    at_one: Expr | None
    provisos: tuple[Expr, ...]

    @property
    def has_own_case(self) -> bool:
        """Whether the ratio enters other than through measures, which state their own cases."""
        own = [node for node in _own_nodes(self.value) if isinstance(node, Named)]
        return self.at_one is not None and any(named.role != Role.MEASURE for named in own)


class EverySize:
    """A model as a chain of any size. Raises NotApplicableError, with the reason, if it is none."""

    def __init__(
        self,
        model: ModelRecord,
        laws: Mapping[str, Distribution],
        fix: Callable[[Expr], Expr] = lambda value: value,
    ):
        self.model, self.laws, self.fix = model, laws, fix
        self.chain: Chain = chain_of(model, laws, fix)
        self.bounds = self.chain.bounds
        self.letter = unused(model, ("w", "u", "v"))[0]
        self.recursion: Recursion | None = None
        if self.chain.clock:
            self.recursion = recursion_of(self.chain, model, self.letter)
        self.ratio = self._common_ratio()
        self._names: dict[tuple[str, Expr], Named] = {}
        self._shown: dict[Expr, Expr] = {}

    def _common_ratio(self) -> Named | None:
        """The factor of birth rate over death rate that is the same at every level."""
        births, deaths, n = self.chain.births, self.chain.deaths, self.chain.indices[0]
        if len(births) != 1 or len(deaths) != 1 or self.chain.clock:
            return None
        constant, _ = split_constant(factored(births[0].rate / deaths[0].rate), n)
        if isinstance(constant, Num) or is_zero(constant - 1):
            return None
        return Named(unused(self.model, ("rho", "theta", "sigma"))[0], "", constant, Role.STEP)

    @cached_property
    def probability(self) -> SizedResult:
        """The steady-state probability of the level n: w_n over the sum of all weights."""
        chain, n = self.chain, self.chain.indices[0]
        bounds = chain.bounds.between(n, chain.low, chain.top)
        return self.result(RangedProbability(member(chain.state, n)), bounds)

    @cached_property
    def general_weight(self) -> Named:
        """w_n by its name, which explains w_j and w_k."""
        index = self.chain.indices[0].name
        chain = self.chain
        bounds = chain.bounds.between(chain.indices[0], chain.low, chain.top)
        value = _Solution(self, _RATIO).product(chain.indices[0], bounds)
        named = self._finished(self.named(self.letter, index, value, Role.WEIGHT))
        assert isinstance(named, Named)
        return named

    def result(self, measure: Expr, bounds: IndexBounds | None = None) -> SizedResult:
        """The long-run value of an expression in ranged terms."""
        require_settling_levels(self.model, measure)
        measure, bounds = self.fix(specialize(measure, self.laws)), bounds or self.chain.bounds
        generic = _Solution(self, _RATIO)
        try:
            value = generic.value(measure, bounds)
            at_one = _Solution(self, ONE).value(measure, bounds) if generic.divides else None
        except ZeroDivisionError:
            raise NotApplicableError("its formula for every size divides by zero") from None
        sizes = IndexBounds(self.chain.bounds.sizes)
        assumed = [x for x in generic.assumed if not any(isinstance(y, Bound) for y in nodes(x))]
        provisos = essential([*self.chain.provisos, *assumed], sizes)
        return SizedResult(self._finished(value), at_one and self._finished(at_one), provisos)

    def named(self, letter: str, index: str, definition: Expr, role: Role) -> Named:
        """One name for one definition, so that a listing gives it once."""
        key = letter + index, definition
        return self._names.setdefault(key, Named(letter, index, definition, role))

    def is_alias(self, named: Named) -> bool:
        """Whether a name is w_j or w_k, which the definition of w_n explains."""
        return named.letter == self.letter and named.index != self.chain.indices[0].name

    def _finished(self, value: Expr) -> Expr:
        def rule(node: Expr) -> Expr | None:
            return self.ratio if node == _RATIO else None

        return rewrite_all([value], rule, self._shown)[0]


def set_sizes(model: ModelRecord) -> Callable[[Expr], Expr]:
    """What puts in the sizes that a user has set, and leaves the others symbolic."""
    fixed: dict[Expr, Expr] = {Sym(name): Num(model.sizes[name]) for name in model.set_sizes}
    if len(fixed) == len(model.sizes) and model.system.size > _MOST_WRITTEN_OUT:
        fixed = {}
    return lambda value: substitute(value, fixed)


class _Solution:
    """The values at one ratio of the rates: the symbolic one, or 1."""

    def __init__(self, owner: EverySize, ratio: Expr):
        self.owner, self.chain, self.ratio = owner, owner.chain, ratio
        self.divides = False  # Whether a geometric sum has divided by 1 - ratio.
        self.assumed: list[Expr] = []

    def value(self, measure: Expr, bounds: IndexBounds) -> Expr:
        """The long-run value. Its terms are relative weights until they are summed and normalised."""
        match measure:
            case Named():
                return measure.redefine(self.value(measure.definition, bounds))
            case Average(argument):
                return self.value(argument, bounds)
            case Accumulated(RangedReliability() as term, discount) if discount == ZERO:
                return as_one_fraction(self._passage_time(term, bounds))
            case Sum() | RangedProbability() | RangedFrequency() if _has_terms(measure):
                total = self._total()
                return as_one_fraction(self._closed(*self._weighted(measure, bounds)) / total)
            case OfMembers():
                return measure
            case Member() | RangedTerm() | Term():
                raise NotApplicableError(f"{measure!r} has no formula for every size")
        is_plain = isinstance(measure, Elementary | Discrete | LawFunction)
        if measure in (S, T) or measure == INFINITY or (isinstance(measure, Call) and not is_plain):
            raise NotApplicableError("only long-run values and mean times are found for every size")
        if isinstance(measure, Product) and _has_terms(measure):
            raise NotApplicableError("a product of probabilities has no formula for every size")
        value = measure.rebuild([self.value(child, bounds) for child in measure.children])
        return as_one_fraction(value) if _has_terms(measure) else value

    def _weighted(self, value: Expr, bounds: IndexBounds) -> tuple[Expr, IndexBounds]:
        """A linear function of the probabilities with weights in their place, and what it assumes."""
        n = self.chain.indices[0]
        if isinstance(value, RangedProbability):
            spans = [self._span(item) for item in value.items]
            for i, (low, high) in enumerate(spans):
                for other_low, other_high in spans[:i]:
                    gaps = (low - other_high - 1, other_low - high - 1)
                    if not any(map(bounds.is_nonnegative, gaps)):
                        raise NotApplicableError("the states listed may coincide at some size")
                bounds = self._within(low, high, bounds)
            parts = [
                self.weight(low, bounds)
                if low == high
                else Sum(self.weight(n, bounds.between(n, low, high)), n, low, high)
                for low, high in spans
            ]
            if any(low != high and depends_on(low + 2 * high, n) for low, high in spans):
                raise NotApplicableError("it has a sum within a sum")
            return add(*parts), bounds
        if isinstance(value, RangedFrequency):
            return self._flow(value, bounds)
        assert isinstance(value, Sum)
        if value.high == INFINITY or any(isinstance(x, Iterated) for x in _own_nodes(value.body)):
            raise NotApplicableError("it has a sum within a sum, or one without an end")
        body = substitute(value.body, {value.index: n})
        terms = [x for x in _own_nodes(body) if isinstance(x, RangedTerm)]
        if len(terms) != 1 or not isinstance(terms[0], RangedProbability | RangedFrequency):
            raise NotApplicableError("each term of a sum needs exactly one probability")
        factor = substitute(body, {terms[0]: ONE})
        if factor * terms[0] != body:
            raise NotApplicableError("a sum is not linear in the probabilities")
        bounds = self._assume(bounds, value.high - value.low + 1)
        for level in (x.indices[0] for x in nodes(terms[0]) if isinstance(x, Member) and x.indices):
            if offset(level, n) is not None:
                first, last = (at_index(level, n, end) for end in (value.low, value.high))
                bounds = self._within(first, last, bounds)
        inside = bounds.between(n, value.low, value.high)
        weight, _ = self._weighted(terms[0], inside)
        return Sum(self.value(factor, inside) * weight, n, value.low, value.high), bounds

    def _flow(self, term: RangedFrequency, bounds: IndexBounds) -> tuple[Expr, IndexBounds]:
        """Across a cut between two levels the flow is the same both ways: a_n w_n.

        That of a death is given as its own rate times its own weight, where that is shorter.
        """
        (item, *others), n = term.items, self.chain.indices[0]
        if not others and isinstance(item, Each) and not isinstance(item.body, Each):
            return self._weighted(Sum(RangedFrequency(item.body), *item.args[1:]), bounds)
        if not others and isinstance(item, Arrow):
            first, second = (self._span(end)[0] for end in item.args)
            level = first if offset(second, first) == 1 else second
            if len(births := self.chain.births) == 1:
                bounds = self._assume(bounds, level - births[0].low, births[0].high - level)
            for low, high, rate in births:
                is_inside = all(map(bounds.is_nonnegative, (level - low, high - level)))
                if is_inside and offset(second, first) in (1, -1):
                    flows = [at_index(rate, n, level) * self.weight(level, bounds)]
                    if level == second and not self.chain.clock:
                        flows = [*self._deaths_from(first, bounds), *flows]
                    return min(flows, key=size), bounds
        raise NotApplicableError("this frequency has no formula for every size")

    def _deaths_from(self, level: Expr, bounds: IndexBounds) -> list[Expr]:
        return [
            at_index(rate, self.chain.indices[0], level) * self.weight(level, bounds)
            for low, high, rate in self.chain.deaths
            if all(map(bounds.is_nonnegative, (level - low, high - level)))
        ]

    def _span(self, item: Expr) -> tuple[Expr, Expr]:
        """The lowest and highest of some consecutive levels."""
        state, ranges = ranges_of(item)
        if not isinstance(state, Member) or len(state.indices) != 1 or len(ranges) > 1:
            raise NotApplicableError("it does not list consecutive levels")
        (level,) = state.indices
        if not ranges:
            return level, level
        index, low, high = ranges[0]
        if depends_on(multiplied_out(level - index), index):
            raise NotApplicableError("it does not list consecutive levels")
        last = self.chain.top + int(not self.chain.is_closed_above)
        if high != INFINITY:
            last = at_index(level, index, high)
        return at_index(level, index, low), last

    def _assume(self, bounds: IndexBounds, *values: Expr) -> IndexBounds:
        for value in map(multiplied_out, values):
            if not bounds.is_nonnegative(value):
                if bounds.is_nonnegative(-value - 1):
                    raise NotApplicableError("it names levels that the chain does not reach")
                self.assumed.append(value)
                bounds = bounds.given(value)
        return bounds

    def _within(self, low: Expr, high: Expr, bounds: IndexBounds) -> IndexBounds:
        return self._assume(bounds, high - low + 1, low - self.chain.low, self.chain.top - high)

    def _closed(self, value: Expr, bounds: IndexBounds) -> Expr:
        def may_divide(ratio: Expr) -> bool:
            is_own = ratio in (_RATIO, 1 / _RATIO)
            self.divides |= is_own
            return is_own or isinstance(ratio, Num)

        return closed(value, bounds, may_divide)

    def _total(self) -> Expr:
        """The sum of all weights."""
        chain, n = self.chain, self.chain.indices[0]
        if not (chain.is_closed_below and chain.is_closed_above):
            raise NotApplicableError("in the long run the chain is absorbed")
        weight = self.weight(n, chain.bounds.between(n, chain.low, chain.top))
        total = self._closed(Sum(weight, n, chain.low, chain.top), chain.bounds)
        if not any(isinstance(node, Sum) for node in nodes(total)):
            return total
        letter = unused(self.owner.model, ("D", "Z", "C"))[0]
        return self.owner.named(letter, "", total, Role.PART)

    def weight(self, level: Expr, bounds: IndexBounds) -> Expr:
        if offset(level, self.chain.low) == 0:
            return ONE
        if self.owner.recursion:
            return member(self.owner.letter, level)
        value = self.product(level, bounds)
        is_long = size(value) > _LONGEST_UNNAMED or any(
            isinstance(node, Product) for node in nodes(value)
        )
        if is_long and isinstance(level, Bound) and self.ratio == _RATIO:
            if level == self.chain.indices[0]:  # One definition serves all ranges of the level.
                bounds = self.chain.bounds.between(level, self.chain.low, self.chain.top)
                value = self.product(level, bounds)
            return self.owner.named(self.owner.letter, level.name, value, Role.WEIGHT)
        return value

    def product(self, level: Expr, bounds: IndexBounds) -> Expr:
        """The births out of the levels below this one, over the deaths into them.

        w_n is the product of birth_(k - 1) / death_k for k from low + 1 to n (Kleinrock 1975).
        """
        chain, n = self.chain, self.chain.indices[0]
        k = chain.indices[3 if any(depends_on(level, x) for x in chain.indices[1:3]) else 1]
        constant: Expr = ONE

        def products(pieces: Sequence[RatePiece], first: Expr, last: Expr) -> Expr:
            parts = []
            for piece in pieces:
                rate = at_index(piece.rate, n, k)
                if self.owner.ratio:
                    rate = split_constant(factored(rate), k)[1]
                low = first if piece is pieces[0] else piece.low
                high = last if piece is pieces[-1] else bounds.least(last, piece.high)
                if not bounds.is_nonnegative(low - high - 1):
                    parts.append(Product(rate, k, tidied(low), tidied(high)))
            return closed(written_out(mul(*parts)), bounds)

        if self.owner.ratio:
            constant = self.ratio ** multiplied_out(level - chain.low)
        above = products(chain.births, chain.low, level - 1)
        below = products(chain.deaths, chain.low + 1, level)
        return with_binomials(constant * above / below)

    def _passage_time(self, term: RangedReliability, bounds: IndexBounds) -> Expr:
        """The sum of the mean times from each level to the next, up or down.

        Upwards, that from k is (w_low + ... + w_k) / (birth_k w_k), and downwards (w_k + ... +
        w_top) / (death_k w_k) (Kulkarni 1995).
        """
        chain, (n, k, j, _) = self.chain, self.chain.indices
        spans = [self._span(item) for item in term.items]
        if chain.clock:
            raise NotApplicableError("a mean time for every size needs exponential laws")
        if chain.start is None or len(spans) != 1:
            raise NotApplicableError("the passage is not from one level to one range of levels")
        (low, high), start = spans[0], chain.start
        behind: tuple[Expr, Expr]  # The levels that a step from k may visit on its way.
        if chain.is_closed_below and (
            offset(start, chain.low) == 0 or bounds.is_nonnegative(low - start)
        ):
            pieces, back, first, last = chain.births, chain.deaths, start, low - 1
            behind = chain.low, k
        elif chain.is_closed_above and (
            offset(start, chain.top) == 0 or bounds.is_nonnegative(start - high)
        ):
            pieces, back, first, last = chain.deaths, chain.births, high + 1, start
            behind = k, chain.top
        else:
            raise NotApplicableError("the direction of the passage is not the same at every size")
        if not pieces:
            raise NotApplicableError("the chain never reaches these levels")
        bounds = self._assume(
            bounds, last - first + 1, high - low, first - pieces[0].low, pieces[-1].high - last
        )
        times = []
        for piece in pieces:
            begin, end = bounds.greatest(first, piece.low), bounds.least(last, piece.high)
            inside = bounds.between(k, begin, end)
            step = 1 / at_index(piece.rate, n, k)
            if back:
                inner = self.weight(j, inside.between(j, *behind))
                step *= Sum(inner, j, *behind) / self.weight(k, inside)
            times.append(Sum(step, k, tidied(begin), tidied(end)))
        return self._closed(add(*times), bounds)


def _own_nodes(value: Expr) -> list[Expr]:
    """The nodes outside the definitions of other measures."""
    return list(nodes(value, into=lambda _: False))


def _has_terms(value: Expr) -> bool:
    return any(isinstance(node, RangedTerm) for node in _own_nodes(value))
