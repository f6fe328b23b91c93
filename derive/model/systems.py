"""The three kinds of system: a diagram, renewal equations, and components."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal, NamedTuple, Protocol, TypeAlias

from derive.errors import Location, NotApplicableError, UnsuitableError
from derive.model.expression import ONE, ZERO, Expr, Factor, Sym, T
from derive.model.graphs import closed_classes, reachable
from derive.model.state_labels import LabelledState
from derive.model.traversal import nodes
from derive.runtime.core.periods import Move

if TYPE_CHECKING:
    from derive.runtime.components.layout import Layout


@dataclass(frozen=True)
class Transition:
    """A move at the rate `weight`, or with probability `weight` when `clock` ends.

    The clocks of `restart` lose their ages. Those of `pause` keep theirs until they next run.
    """

    source: str
    target: str
    weight: Expr
    clock: str | None = None
    restart: frozenset[str] = frozenset()
    location: Location | None = field(default=None, compare=False)
    pause: frozenset[str] = frozenset()

    def as_move(self, weight: object) -> Move:
        """The transition for the runtime, with this number or expression for its weight."""
        return Move(self.source, self.target, weight, self.clock, self.restart, self.pause)


class System(Protocol):
    """What can be asked of any system. Every way of writing a model gives one of three kinds.

    A `Diagram` names states and transitions; a `Renewal` names unknowns and a kernel; `Components`
    are up or down. What a kind does not name is empty.
    Code that differs by kind has one `match` over `AnySystem`.
    """

    @property
    def size(self) -> int:
        """The number of states, or of renewal equations."""

    @property
    def states(self) -> tuple[str, ...]: ...

    @property
    def labels(self) -> Mapping[str, str]:
        """The headers of a table that could not be names as they stand, by state: A+ for A_plus."""

    @property
    def transitions(self) -> tuple[Transition, ...]: ...

    @property
    def unknowns(self) -> tuple[str, ...]:
        """The functions that renewal equations are solved for, such as A0."""

    @property
    def kernel(self) -> Mapping[str, Kernel]: ...

    @property
    def functions(self) -> Mapping[str, TimeFunction]:
        """The known functions of renewal equations other than the kernel, such as M0."""

    @property
    def constraints(self) -> Mapping[Expr, Expr]:
        """One symbolic p of each state in terms of the others, such as p01 = 1 - p02."""

    @property
    def undefined(self) -> frozenset[str]:
        """The q and known functions left symbolic. With any, there are no values over time."""

    def as_diagram(self) -> Diagram:
        """This system, for work that needs states and transitions. Renewal equations refuse."""

    def as_renewal(self) -> Renewal:
        """This system, for work on the unknowns of given equations. A diagram refuses."""


@dataclass(frozen=True)
class Notation:
    """How differential equations were written, and what they leave unsaid."""

    is_steady: bool = False  # balance equations, with no time in them
    is_remaining: bool = False  # the supplementary variable is the time that remains
    has_start: bool = True  # if not, the diagram's start is a stand-in, good for the long run
    has_rates: bool = True  # if not, the transitions give the right probabilities and no more


class ChainedInflow(NamedTuple):
    """A state's inflow as written: its own transitions, and the weights of boundary values by state."""

    transitions: tuple[Transition, ...]
    boundary_values: Mapping[str, Expr]


class SeriesTotal(NamedTuple):
    """The sum of a series in the weights, which must be 1, or finite and positive as a rate is."""

    kind: Literal["rate", "one"]
    what: str
    value: Expr
    location: Location | None = None


@dataclass(frozen=True)
class Diagram:
    """States and transitions: what both a diagram and differential equations describe.

    `ages` keeps the age variable that differential equations gave to a state. Equations that are
    solved as printed have the extra state `remainder`, which holds 1 less their total probability.
    The weights of their transitions may be negative, or over 1.
    """

    states: tuple[str, ...]
    start: Mapping[str, Expr]
    transitions: tuple[Transition, ...]
    ages: Mapping[str, str] = field(default_factory=dict)
    notation: Notation = Notation()
    remainder: str | None = None
    chains: Mapping[str, ChainedInflow] = field(default_factory=dict)
    totals: tuple[SeriesTotal, ...] = ()

    @cached_property
    def labels(self) -> Mapping[str, str]:
        return {state: state.label for state in self.states if isinstance(state, LabelledState)}

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def unknowns(self) -> tuple[str, ...]:
        return ()

    @property
    def kernel(self) -> Mapping[str, Kernel]:
        return {}

    @property
    def functions(self) -> Mapping[str, TimeFunction]:
        return {}

    @property
    def constraints(self) -> Mapping[Expr, Expr]:
        return {}

    @property
    def undefined(self) -> frozenset[str]:
        return frozenset()

    def as_diagram(self) -> Diagram:
        return self

    def as_renewal(self) -> Renewal:
        raise NotApplicableError("a diagram has no renewal equations of its own")

    @cached_property
    def clocks(self) -> Mapping[str, tuple[str, ...]]:
        """The clocks that run in each state."""
        found: dict[str, dict[str, None]] = {state: {} for state in self.states}
        for move in self.transitions:
            if move.clock:
                found[move.source][move.clock] = None
        return {state: tuple(clocks) for state, clocks in found.items()}

    @cached_property
    def paused(self) -> Mapping[str, frozenset[str]]:
        """The clocks that are paused in each state, on some way of coming there."""
        found: dict[str, frozenset[str]] = dict.fromkeys(self.states, frozenset())
        for clock in {clock for move in self.transitions for clock in move.pause}:
            links: dict[str, list[str]] = {state: [] for state in self.states}
            entered = []
            for move in self.transitions:
                if clock not in (*move.restart, *self.clocks[move.target]):
                    links[move.source].append(move.target)
                    if clock in move.pause and clock in self.clocks[move.source]:
                        entered.append(move.target)
            for state in reachable(links, entered):
                found[state] |= {clock}
        return found

    @property
    def has_pauses(self) -> bool:
        """Whether a clock is ever paused. One that has become a rate is not."""
        return any(self.paused.values())

    @cached_property
    def timed_rates(self) -> frozenset[Expr]:
        """The weights that are functions of t."""
        weights = {move.weight for move in self.transitions}
        return (
            frozenset(w for w in weights if T in nodes(w)) if T in nodes(*weights) else frozenset()
        )

    def restarted(self, move: Transition) -> frozenset[str]:
        """The clocks that would keep their age across a transition, but for its restart."""
        running_on = set(self.clocks[move.source]) & set(self.clocks[move.target])
        return move.restart & (running_on - {move.clock} | self.paused[move.source])

    def links(self, absorbing: frozenset[str] = frozenset()) -> dict[str, list[str]]:
        """The states that each state leads to."""
        found: dict[str, list[str]] = {state: [] for state in self.states}
        for move in self.transitions:
            if move.source not in absorbing and move.weight != ZERO:
                found[move.source].append(move.target)
        return found

    def recurrent_states(self, absorbing: frozenset[str] = frozenset()) -> set[str]:
        """The members of the closed classes that can be reached from the start."""
        if absorbing not in self._recurrent:
            links = self.links(absorbing)
            reached = {state: links[state] for state in reachable(links, list(self.start))}
            classes = closed_classes(reached, [])
            self._recurrent[absorbing] = {state for members in classes for state in members}
        return self._recurrent[absorbing]

    @cached_property
    def _recurrent(self) -> dict[frozenset[str], set[str]]:
        return {}

    def with_rates(self, rates: Mapping[str, Expr]) -> Diagram:
        """The same process where the given clocks are exponential. Transitions keep their order."""
        moves = tuple(
            replace(move, weight=move.weight * rates[move.clock], clock=None)
            if move.clock is not None and move.clock in rates
            else move
            for move in self.transitions
        )
        return replace(self, transitions=moves, ages={}, chains={})


class Piece(NamedTuple):
    """coefficient * chain(rates)(t) * factors(t), as in `Integral`. No rates: a unit impulse."""

    coefficient: Expr
    rates: tuple[Expr, ...]
    factors: tuple[Factor, ...] = ()


TimeFunction: TypeAlias = tuple[Piece, ...]
IMPULSE: TimeFunction = (Piece(ONE, ()),)


@dataclass(frozen=True)
class Kernel:
    """One q: the density of the passage from `source` to `target` through the states `via`."""

    name: str
    source: str
    target: str
    via: tuple[str, ...]
    function: TimeFunction
    written: Expr | None = None  # the definition as typed; None where the q stays symbolic


SOJOURN = "(sojourn)"


class Forcing(NamedTuple):
    """`coefficient` times a known function, integrated `order` times.

    `name` may be empty. The name SOJOURN stands for the sojourn of the equation's own state.
    """

    coefficient: Expr
    order: int
    name: str
    function: TimeFunction


@dataclass(frozen=True)
class Equation:
    """unknown = forcing + the sum over `edges` (coefficient, q, other) of coefficient q * other.

    `exits` (coefficient, q) are the ways out of `state` that lead to no unknown; the q "" is an
    impulse. With the edges they add up to 1. `sojourn` is the survival function of the time to
    any of them, where it has a closed form. `complement` is the forcing that one minus the
    unknown has in the same equations, or None where it could not be found.
    """

    unknown: str
    state: str
    edges: tuple[tuple[Expr, str, str], ...]
    exits: tuple[tuple[Expr, str], ...]
    sojourn: TimeFunction | None
    forcing: tuple[Forcing, ...]
    complement: tuple[Forcing, ...] | None
    written: Expr


@dataclass(frozen=True)
class Renewal:
    """Renewal equations with their kernel and other known functions.

    `written` holds the known functions as typed. `constraints` gives one symbolic p of each state
    in terms of the others. In discrete time, a q(t) of the file is a passage of t + `lead` steps.
    One of the `kernel` is always of t + 1.
    """

    kernel: Mapping[str, Kernel]
    functions: Mapping[str, TimeFunction]
    written: Mapping[str, Expr]
    equations: Mapping[str, Equation]
    constraints: Mapping[Expr, Expr] = field(default_factory=dict)
    lead: int | None = None

    @property
    def size(self) -> int:
        return len(self.equations)

    @property
    def states(self) -> tuple[str, ...]:
        return ()

    @property
    def labels(self) -> Mapping[str, str]:
        return {}

    @property
    def transitions(self) -> tuple[Transition, ...]:
        return ()

    @property
    def unknowns(self) -> tuple[str, ...]:
        return tuple(self.equations)

    @cached_property
    def undefined(self) -> frozenset[str]:
        symbolic = {name for name, q in self.kernel.items() if q.written is None}
        return frozenset(symbolic | (self.functions.keys() - self.written.keys()))

    def as_diagram(self) -> Diagram:
        hint = "Give the system as a [diagram]."
        raise UnsuitableError("renewal equations do not say what the states are", hint=hint)

    def as_renewal(self) -> Renewal:
        return self

    def closure(self, unknown: str) -> list[Equation]:
        """The equations that an unknown depends on, in the order of the file."""
        reached, stack = {unknown}, [unknown]
        while stack:
            for _, _, other in self.equations[stack.pop()].edges:
                if other not in reached:
                    reached.add(other)
                    stack.append(other)
        return [equation for name, equation in self.equations.items() if name in reached]

    def function_of(self, q: str) -> TimeFunction:
        return self.kernel[q].function if q else IMPULSE


UP, DOWN = "up", "down"


@dataclass(frozen=True)
class Components:
    """Components and the structure that combines them, as a block diagram or as a fault tree.

    Measures see the two states `up` and `down`. Those do not form a Markov process, so the two
    transitions have no rates. `equations` has the renewal equations and the unknown that give the
    availability of each component that is solved apart.
    """

    layout: Layout
    is_block_diagram: bool
    equations: Mapping[str, tuple[Renewal, str]] = field(default_factory=dict)
    abouts: Mapping[str, str] = field(default_factory=dict)
    locations: Mapping[str, Location] = field(default_factory=dict, compare=False)

    @property
    def names(self) -> list[str]:
        return [component.name for component in self.layout.components]

    @property
    def size(self) -> int:
        return len(self.layout.components)

    @property
    def states(self) -> tuple[str, ...]:
        return UP, DOWN

    @cached_property
    def labels(self) -> Mapping[str, str]:
        """How a fault tree spells its events and gates, where that cannot be a name: main-valve."""
        names = [*self.names, *(gate.name for gate in self.layout.gates)]
        return {name: name.label for name in names if isinstance(name, LabelledState)}

    @property
    def transitions(self) -> tuple[Transition, ...]:
        return Transition(UP, DOWN, Sym("(failure)")), Transition(DOWN, UP, Sym("(restoration)"))

    @property
    def unknowns(self) -> tuple[str, ...]:
        return ()

    @property
    def kernel(self) -> Mapping[str, Kernel]:
        return {}

    @property
    def functions(self) -> Mapping[str, TimeFunction]:
        return {}

    @property
    def constraints(self) -> Mapping[Expr, Expr]:
        return {}

    @property
    def undefined(self) -> frozenset[str]:
        return frozenset()

    def as_diagram(self) -> Diagram:
        raise UnsuitableError(
            "this needs a diagram of states, and the model is one of components",
            hint="derive convert writes a small system as a diagram.",
        )

    def as_renewal(self) -> Renewal:
        raise NotApplicableError("components have no renewal equations of their own")

    def without_idle_tests(self) -> Components:
        """Without the tests that restore nothing, since they start a repair of rate 0."""
        struck = {i for cause in self.layout.causes for i in cause.members}
        parts = tuple(
            part._replace(repair=None, tests=None)
            if part.tests and part.repair == ZERO and not part.crew and i not in struck
            else part
            for i, part in enumerate(self.layout.components)
        )
        return replace(self, layout=self.layout._replace(components=parts))

    def with_rates(self, rates: Mapping[str, Expr]) -> Components:
        """The same system where the given laws are exponential."""
        return replace(self, layout=self.layout.with_rates(rates))


AnySystem: TypeAlias = Diagram | Renewal | Components
