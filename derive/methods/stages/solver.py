"""Long-run measures and mean passage times of a cycle of stages, for every size."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial, reduce
from typing import TypeVar

from derive.algebra.index_bounds import IndexBounds, at_index, depends_on, multiplied_out, offset
from derive.algebra.specializing import specialize
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.birth_death.chains import essential, unused
from derive.methods.birth_death.every_size import SizedResult
from derive.methods.birth_death.repair_recursion import Recursion
from derive.methods.forms.ranged_forms import with_stand_ins
from derive.methods.stages.cycle import STAGE, Cycle, Layout, SplitError
from derive.methods.stages.matching import UndecidedError, all_nonnegative
from derive.methods.stages.rewards import earnings, is_listed, times_in_states
from derive.methods.stages.stage import Exit, Statements
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Add,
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
    whole_number,
)
from derive.model.ranged import Member, member
from derive.model.ranged_terms import RangedReliability, StandIn
from derive.model.records import Distribution, ModelRecord
from derive.model.traversal import nodes, size, substitute, symbols, without_dependents

_Found = TypeVar("_Found")
# The most cuts and assumptions that one result may need.
_MOST_REFINEMENTS = 16
_LARGE = 10**6


class StageSolver:
    """By the renewal-reward theorem, a long-run rate is the mean reward of a cycle over its mean length.

    Raises NotApplicableError, with the reason, unless the model passes through stages in turn, each
    of which begins at a regeneration point. `laws` may have those with an index.
    """

    # Sums stay sums, so no ratio is a case of its own, and no weight has a recursion.
    ratio: Named | None = None
    recursion: Recursion | None = None

    def __init__(
        self,
        model: ModelRecord,
        laws: Mapping[str, Distribution],
        fix: Callable[[Expr], Expr] = lambda value: value,
    ):
        ranged = model.ranged
        if ranged is None or ranged.is_infinite or not ranged.transitions or model.is_discrete:
            raise NotApplicableError("it has no finite ranges of transitions in continuous time")
        if T in nodes(*(move.weight for move in model.system.transitions)):
            raise NotApplicableError("its rates depend on the time")
        if model.system.as_diagram().remainder:
            raise NotApplicableError("its equations do not conserve probability")
        self.model, self.laws, self.fix = model, laws, fix
        self.statements = Statements(model, laws, lambda x: fix(self._in_sizes(x)))
        self.bounds = IndexBounds(frozenset(Sym(n) for n in ranged.sizes if fix(Sym(n)) == Sym(n)))
        self.letters = unused(model, ("n", "k", "j", "i", "m"))
        self.index = Bound(self.letters[0])
        starts = [piece for piece in ranged.start if piece.value != ZERO]
        if len(starts) != 1 or starts[0].ranges:
            raise NotApplicableError("it does not start in one state")
        self.start = self.statements.fixed(starts[0].member)
        self._length: Named | None = None
        self._cycles: dict[tuple[Layout, bool], Cycle] = {}
        self.has_skips = False
        self.layout = self._find_layout()

    def _in_sizes(self, value: Expr) -> Expr:
        """A parameter that follows the sizes alone, in those."""
        names = symbols(value)
        is_size = bool(names) and set(names) <= self.model.sizes.keys()
        return without_dependents(value) if is_size else value

    def is_alias(self, named: Named) -> bool:
        return False

    def _entries(self) -> Iterator[Member]:
        """The states that could begin each stage, the start's first."""
        moves = sorted(
            self.statements.ranged.transitions, key=lambda m: m.source.name != self.start.name
        )
        for move in moves:
            indices = self.statements.fixed(move.source).indices
            if move.ranges and sum(whole_number(index) is None for index in indices) == 1:
                own = (STAGE if whole_number(index) is None else index for index in indices)
                yield member(move.source.name, *own)

    def _find_layout(self) -> Layout:
        refusals = [NotApplicableError("its states do not fall into stages")]
        for entry in dict.fromkeys(self._entries()):
            try:
                return self._refined(self._whole_layout(entry), self._explored)[1]
            except NotApplicableError as error:
                refusals.append(error)
        raise refusals[:2][-1]

    def _whole_layout(self, entry: Member) -> Layout:
        layout = Layout(entry, ZERO, ZERO, (), self.bounds)
        lows, highs = [], []
        for move in self.statements.ranged.transitions:
            if (number := layout.number_of(self.statements.fixed(move.source))) is not None:
                low = high = number
                for index, first, last in self.statements.ranges(move.ranges):
                    low, high = at_index(low, index, first), at_index(high, index, last)
                lows.append(multiplied_out(low))
                highs.append(multiplied_out(high))
        first = reduce(lambda a, b: a if self._is_usual(b - a) else b, lows)
        last = reduce(lambda a, b: a if self._is_usual(a - b) else b, highs)
        orders = [*(low - first for low in lows), *(last - high for high in highs)]
        return Layout(entry, first, last, (), self._assuming([last - first, *orders]))

    def _assuming(self, values: Iterable[Expr]) -> IndexBounds:
        """Proofs slow down with each bound that is known, so only those that are needed are kept."""
        own = [x for x in map(multiplied_out, values) if not self.bounds.is_nonnegative(x)]
        return self.bounds.given(*essential(own, self.bounds))

    def _is_usual(self, value: Expr) -> bool:
        """Whether a value is at least 0 at large sizes, in the order of the model's own."""
        sizes = {Sym(name): Num(_LARGE * (own + 1)) for name, own in self.model.sizes.items()}
        number = whole_number(substitute(without_dependents(value), dict(sizes.items())))
        if number is None:
            raise NotApplicableError(
                "the stages that a transition joins are not a fixed step apart"
            )
        return number >= 0

    def _explored(self, layout: Layout) -> None:
        """Pass through a cycle, which ends too in a state that is never left."""

        def is_dead_end(state: Member, bounds: IndexBounds) -> bool:
            number = layout.number_of(state)
            if number is not None and not bounds.is_nonnegative(number - layout.last - 1):
                return False
            return not self.statements.steps_from(state, bounds)

        self.has_skips = Cycle(self.statements, layout, self.letters, is_dead_end).has_skips

    def _refined(self, layout: Layout, solve: Callable[[Layout], _Found]) -> tuple[_Found, Layout]:
        """Cut runs of stages, and assume the order of sizes, until all that is asked is decided."""
        for _ in range(_MOST_REFINEMENTS):
            try:
                try:
                    return solve(layout), layout
                except SplitError as error:
                    layout = _split(layout, error)
            except UndecidedError as error:
                value = error.value if self._is_usual(error.value) else -error.value - 1
                layout = layout._replace(bounds=self._assuming([*layout.bounds.known, value]))
            except (TooLargeError, ZeroDivisionError):
                break
            except NotApplicableError as error:
                error.cause = error.cause.replace(STAGE.name, self.index.name)
                raise
        raise NotApplicableError("its stages are of too many kinds")

    def cycle(self, layout: Layout) -> Cycle:
        """However the runs are cut, it is the cycle that `length` is of."""
        keeps_loops = self._length is not None and not self.layout.has_first_apart
        key = layout, keeps_loops and layout.has_first_apart
        if key not in self._cycles:
            cycle = Cycle(self.statements, layout, self.letters, keeps_loops=key[1])
            if self.start != layout.entry_at(layout.first):
                cycle.stage(self.start, None, layout.bounds).chance(Exit.RENEWAL)
            self._cycles[key] = cycle
        return self._cycles[key]

    def length(self, layout: Layout) -> Named:
        """The mean length of a cycle."""
        if self._length is None:
            value = self.cycle(layout).total(times_in_states)
            self._length = Named(unused(self.model, ("L", "D", "Z"))[0], "", value, Role.PART)
            self.layout = layout
        return self._length

    def described(self) -> Iterator[tuple[Expr, Expr, Expr, list[tuple[Expr, Expr]]]]:
        """The ends of each run of stages, its chance of leading on, and the time in each state."""
        cycle = self._refined(self.layout, self.cycle)[0]
        for low, high, stage, _ in cycle.runs:
            shown = partial(at_index, index=STAGE, new=self.index)
            times = [(shown(state), shown(stage.time_in([state]))) for state in stage.states]
            yield low, high, shown(stage.chance(Exit.ONWARD)), times

    def result(self, measure: Expr) -> SizedResult:
        """The long-run value of an expression in ranged terms."""
        (expression,), functions = with_stand_ins([self.fix(specialize(measure, self.laws))])
        value, layout = self._refined(self.layout, partial(self._value, expression, functions))
        return SizedResult(value, None, layout.bounds.known)

    def _value(self, measure: Expr, functions: list[Expr], layout: Layout) -> Expr:
        match measure:
            case Named():
                return measure.redefine(self._value(measure.definition, functions, layout))
            case Average(argument):
                return self._value(argument, functions, layout)
            case Accumulated(StandIn(transitions=(number,)), discount) if discount == ZERO:
                if isinstance(term := functions[number], RangedReliability):
                    return self._passage_time(term, layout)
            case StandIn(transitions=(number,)):
                length = self.length(layout)
                return self.cycle(layout).total(partial(earnings, functions[number])) / length
            case OfMembers():
                return measure
            case Member():
                return self.statements.with_rates(measure, layout.bounds)
            case Iterated() if any(map(self._is_rate, nodes(measure))):
                raise NotApplicableError("it sums a rate that is defined piece by piece")
        is_plain = isinstance(measure, Elementary | Discrete | LawFunction)
        is_timed = measure in (S, T, INFINITY) or isinstance(measure, Term)
        if is_timed or (isinstance(measure, Call) and not is_plain):
            raise NotApplicableError("only long-run values and mean times are found for every size")
        value = measure.rebuild([self._value(x, functions, layout) for x in measure.children])
        return self._over_length(value)

    def _is_rate(self, node: Expr) -> bool:
        return isinstance(node, Member) and node.name not in self.model.indexed_laws

    def _over_length(self, value: Expr) -> Expr:
        """A sum of rewards over the length of a cycle, as one fraction."""
        for length in [self._length] if self._length and isinstance(value, Add) else ():
            tops = [term * length for term in value.children]
            rewards = [top for top in tops if length not in nodes(top, into=lambda _: False)]
            if len(rewards) > 1:
                return add(
                    *(top / length for top in tops if top not in rewards), add(*rewards) / length
                )
        return value

    def _passage_time(self, term: RangedReliability, layout: Layout) -> Expr:
        """By Wald's identity: the mean length of a cycle over the probability that it is the last."""
        is_goal = partial(is_listed, term)
        if is_goal(self.start, layout.bounds):
            return ZERO
        cycle = Cycle(self.statements, layout, self.letters, is_goal)
        time: Expr = ZERO
        share: Expr = ONE
        if self.start != layout.entry_at(layout.first):
            stage = cycle.stage(self.start, None, layout.bounds)
            time, share = stage.time_in(stage.states), stage.chance(Exit.RENEWAL)
        arrives = cycle.total(lambda stage: [("", stage.chance(Exit.ARRIVAL))])
        renews = cycle.total(lambda stage: [("", stage.chance(Exit.RENEWAL))])
        if arrives == ZERO:
            raise NotApplicableError("it never reaches these states")
        return time + share * cycle.total(times_in_states) / min(1 - renews, arrives, key=size)


def _split(layout: Layout, error: SplitError) -> Layout:
    """The layout with a cut where a value changes its sign. Raises UndecidedError to place it."""
    value, low, high = multiplied_out(error.value), error.low, error.high
    if not depends_on(value, STAGE):
        raise UndecidedError(value)
    rest = at_index(value, STAGE, ZERO)
    if offset(value, rest + STAGE) == 0:
        cut = multiplied_out(-rest)
    elif offset(value, rest - STAGE) == 0:
        cut = multiplied_out(rest + 1)
    else:
        raise NotApplicableError("the stages that a transition joins are not a fixed step apart")
    if not all_nonnegative([cut - low, high + 1 - cut], layout.bounds) or cut in layout.cuts:
        raise NotApplicableError("the order of its ranges is not clear")
    at = layout.spans.index((low, high))
    return layout._replace(cuts=(*layout.cuts[:at], cut, *layout.cuts[at:]))
