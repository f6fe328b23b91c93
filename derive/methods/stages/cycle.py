"""The stages of one cycle, in runs that behave alike, and the sum of a reward over them."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple

from derive.algebra.identity import is_zero, shortest
from derive.algebra.index_bounds import IndexBounds, at_index, depends_on, multiplied_out, offset
from derive.algebra.size_identity import is_zero_at_every_size
from derive.algebra.summation import closed
from derive.errors import NotApplicableError
from derive.methods.stages.matching import UndecidedError, all_nonnegative, member_at
from derive.methods.stages.stage import Exit, Stage, Statements
from derive.model.expression import ONE, ZERO, Expr, add
from derive.model.operators import Bound, Product, Sum
from derive.model.ranged import Member
from derive.model.traversal import nodes

# The number of a stage. No text can spell it, so no index of a user's captures it.
STAGE = Bound("<stage>")
# What one pass through a stage earns, in parts. Those of one key are summed together.
Reward = Callable[[Stage], Iterable[tuple[Hashable, Expr]]]


class Layout(NamedTuple):
    """The state `entry`, in STAGE, begins each stage from `first` to `last`.

    A new run of stages begins at each of `cuts`, which are in order wherever `bounds` hold.
    """

    entry: Member
    first: Expr
    last: Expr
    cuts: tuple[Expr, ...]
    bounds: IndexBounds

    @property
    def spans(self) -> list[tuple[Expr, Expr]]:
        ends = [*(multiplied_out(cut - 1) for cut in self.cuts), self.last]
        return list(zip([self.first, *self.cuts], ends, strict=True))

    @property
    def has_first_apart(self) -> bool:
        """Whether the first stage is a run of its own."""
        return any(offset(low, self.first) == offset(high, low) == 0 for low, high in self.spans)

    def entry_at(self, number: Expr) -> Member:
        return member_at(self.entry, {STAGE: number})

    def number_of(self, state: Member) -> Expr | None:
        """The index of a state that has the form of an entry."""
        if state.name != self.entry.name or len(state.indices) != len(self.entry.indices):
            return None
        number = state.indices[self.entry.indices.index(STAGE)]
        return number if self.entry_at(number) == state else None


class Run(NamedTuple):
    """The stages from `low` to `high`, each of which a cycle reaches with the probability `reach`."""

    low: Expr
    high: Expr
    stage: Stage
    reach: Expr


class SplitError(Exception):
    """The stages from `low` to `high` do not all behave alike, since `value` changes its sign."""

    def __init__(self, value: Expr, low: Expr, high: Expr):
        super().__init__(value)
        self.value, self.low, self.high = value, low, high


class Cycle:
    """From the entry of the first stage until it is entered again, or a state of `is_goal` is.

    The stage n is reached with the probability w_n, the product over k < n of the probability
    that the stage k leads on. A reward of r_n in the stage n earns the sum of w_n r_n.

    A loop back to the entry of the stage n ends no cycle. In a first stage that is written with its
    number, it cannot be told from a renewal, and ends one. With `keeps_loops`, that stage is
    written in STAGE even as a run of its own, so the cycle is the same as before it was cut off.
    """

    def __init__(
        self,
        statements: Statements,
        layout: Layout,
        letters: Sequence[str],
        is_goal: Callable[[Member, IndexBounds], bool] = lambda *_: False,
        keeps_loops: bool = False,
    ):
        self.statements, self.layout, self._is_goal = statements, layout, is_goal
        self._letters = [Bound(letter) for letter in letters]
        self.runs: list[Run] = []
        reach: Expr = ONE
        passing: Expr = ZERO  # The probability of skipping the stage that `reach` is of.
        for low, high in layout.spans:
            is_single = offset(high, low) == 0
            is_numbered = is_single and not (keeps_loops and offset(low, layout.first) == 0)
            number = low if is_numbered else STAGE
            bounds = layout.bounds if is_numbered else layout.bounds.between(STAGE, low, high)
            try:
                stage = self.stage(layout.entry_at(number), number, bounds)
            except UndecidedError as error:
                raise SplitError(error.value, low, high) from None
            onward, skip = stage.chance(Exit.ONWARD), stage.chance(Exit.SKIP)
            if is_single:
                onward, skip = at_index(onward, STAGE, low), at_index(skip, STAGE, low)
                self.runs.append(Run(low, high, stage, reach))
                is_sure = skip == ZERO and onward == ONE and passing != ZERO
                later = reach * onward + passing
                reach, passing = shortest(later) if is_sure else later, reach * skip
            elif skip != ZERO:
                reach, passing = self._skipping(Run(low, high, stage, reach), passing)
            elif onward == ZERO or passing != ZERO:
                raise SplitError(low - STAGE, low, high)
            else:
                within = self._product(onward, low, STAGE - 1, bounds)
                self.runs.append(Run(low, high, stage, reach * within))
                reach *= self._product(onward, low, high, layout.bounds)
            if reach == passing == ZERO:
                break

    def _skipping(self, run: Run, passing: Expr) -> tuple[Expr, Expr]:
        """Add a run in which each stage skips the next with the probability q, and else leads to it.

        The probability c of reaching or passing a stage is constant, so w_(n+1) = c - q w_n, and
        w_n = c / (1 + q) + (w_low - c / (1 + q)) (-q)^(n - low). Gives both for the stage after.
        """
        low, high, stage, reach = run
        q, whole = stage.chance(Exit.SKIP), reach + passing
        if depends_on(q, STAGE) or not is_zero(q + stage.chance(Exit.ONWARD) - 1):
            raise NotApplicableError(
                "stages are skipped with a probability that changes, or where a cycle may also end"
            )
        gap = shortest(reach * q - passing)

        def at(number: Expr) -> Expr:
            if passing == ZERO:
                return whole * (1 - (-q) ** multiplied_out(number - low + 1)) / (1 + q)
            return (whole + gap * (-q) ** multiplied_out(number - low)) / (1 + q)

        self.runs.append(run._replace(reach=at(STAGE)))
        return at(high + 1), whole - at(high + 1)

    def stage(self, entry: Member, number: Expr | None, bounds: IndexBounds) -> Stage:
        """What follows a state. With no `number`, it comes before the first stage."""
        layout = self.layout

        def exit_at(state: Member) -> Exit | None:
            if self._is_goal(state, bounds):
                return Exit.ARRIVAL
            if (own := layout.number_of(state)) is None:
                return None
            if offset(own, layout.first) == 0:
                return Exit.RENEWAL
            if state == entry or bounds.is_nonnegative(own - layout.last - 1):
                return None
            if number is None or offset(own, number) not in (1, 2):
                cause = f"{entry!r} leads to {state!r}, which is not the next stage"
                raise NotApplicableError(cause)
            if not all_nonnegative([layout.last - own], bounds):
                return None
            return Exit.ONWARD if offset(own, number) == 1 else Exit.SKIP

        return Stage(self.statements, entry, bounds, exit_at)

    @property
    def has_skips(self) -> bool:
        return any(Exit.SKIP in run.stage.exits for run in self.runs)

    def _index(self, body: Expr, letters: Sequence[Bound]) -> Bound:
        taken = set(nodes(body))
        return next((letter for letter in letters if letter not in taken), Bound("stage"))

    def _product(self, body: Expr, low: Expr, high: Expr, bounds: IndexBounds) -> Expr:
        k = self._index(body, self._letters[1:])
        whole = Product(at_index(body, STAGE, k), k, low, multiplied_out(high))
        value = closed(whole, bounds, lambda _: False)
        return whole if any(isinstance(node, Product) for node in nodes(value)) else value

    def total(self, reward: Reward) -> Expr:
        """The mean reward of a cycle. Geometric sums stay sums, and so hold at the ratio 1 too."""
        parts: dict[Hashable, list[tuple[Expr, Expr, Expr]]] = {}
        for low, high, stage, reach in self.runs:
            try:
                earned = list(reward(stage))
            except UndecidedError as error:
                raise SplitError(error.value, low, high) from None
            for key, value in earned:
                own = at_index(value, STAGE, low) if offset(high, low) == 0 else value
                if own != ZERO:
                    self._join(parts.setdefault(key, []), (low, high, reach * own))
        sums = []
        for low, high, body in (part for found in parts.values() for part in found):
            n = self._index(body, self._letters)
            whole = Sum(at_index(body, STAGE, n), n, low, high)
            sums.append(closed(whole, self.layout.bounds, lambda _: False))
        return add(*sums)

    def _join(self, parts: list[tuple[Expr, Expr, Expr]], part: tuple[Expr, Expr, Expr]) -> None:
        """Add the terms from low to high to a list, as one with those before if they have one form."""
        low, high, body = part
        if parts and offset(low, parts[-1][1]) == 1:
            first, last, before = parts[-1]
            trials = [(before, before - body)]
            if low == high:
                trials = [(before, at_index(before, STAGE, low) - body)]
            if first == last:
                trials.append((body, at_index(body, STAGE, first) - before))
            for kept, gap in trials:
                if is_zero(gap) or is_zero_at_every_size(gap, self.layout.bounds):
                    parts.pop()
                    return self._join(parts, (first, high, kept))
        return parts.append(part)
