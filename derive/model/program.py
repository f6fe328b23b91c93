"""A Markov chain written as guarded commands, as in the PRISM language.

Formulas and labels have been written out where they are used, renamed modules have been copied, and
every expression has been checked for its type. So a name is either a constant or a variable.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from fractions import Fraction
from typing import TypeAlias


class Type(Enum):
    BOOL = "bool"
    INT = "int"
    DOUBLE = "double"


class Operator(Enum):
    """NOT, NEGATE and the roundings take one operand, IF three, MIN and MAX several, others two."""

    NOT = "!"
    AND = "&"
    OR = "|"
    IMPLIES = "=>"
    IFF = "<=>"
    EQUAL = "="
    UNEQUAL = "!="
    LESS = "<"
    AT_MOST = "<="
    GREATER = ">"
    AT_LEAST = ">="
    NEGATE = "negation"
    ADD = "+"
    SUBTRACT = "-"
    MULTIPLY = "*"
    DIVIDE = "/"
    IF = "?"
    MIN = "min"
    MAX = "max"
    FLOOR = "floor"
    CEIL = "ceil"
    ROUND = "round"
    POWER = "pow"
    MOD = "mod"
    LOG = "log"


@dataclass(frozen=True)
class Literal:
    value: bool | int | Fraction


@dataclass(frozen=True)
class ConstantName:
    name: str


@dataclass(frozen=True)
class VariableName:
    name: str


@dataclass(frozen=True)
class Operation:
    operator: Operator
    operands: tuple[Node, ...]


Node: TypeAlias = Literal | ConstantName | VariableName | Operation


@dataclass(frozen=True)
class Constant:
    """`definition` uses only earlier constants. It is None where the file leaves the value open."""

    name: str
    type: Type
    definition: Node | None
    line: int


@dataclass(frozen=True)
class Variable:
    """A Boolean variable has the bounds 0 and 1."""

    name: str
    type: Type
    low: Node
    high: Node
    initial: Node
    line: int


@dataclass(frozen=True)
class Update:
    """At this rate, the variables take these values, all worked out in the state that is left.

    In discrete time the rate is a probability.
    """

    rate: Node
    assignments: tuple[tuple[str, Node], ...]


@dataclass(frozen=True)
class Command:
    """A command with an action moves together with one command of each other module that has the action.

    The rate of the joint move is the product of their rates.
    """

    action: str | None
    guard: Node
    updates: tuple[Update, ...]
    line: int


@dataclass(frozen=True)
class Module:
    name: str
    commands: tuple[Command, ...]


@dataclass(frozen=True)
class Label:
    name: str
    condition: Node


@dataclass(frozen=True)
class StateReward:
    """Earned per unit of time in the states where the guard holds."""

    guard: Node
    value: Node


@dataclass(frozen=True)
class TransitionReward:
    """Earned at each move with this action out of a state where the guard holds, loops included."""

    action: str | None
    guard: Node
    value: Node


@dataclass(frozen=True)
class Rewards:
    name: str
    states: tuple[StateReward, ...]
    transitions: tuple[TransitionReward, ...]


@dataclass(frozen=True)
class LongRunProbability:
    """S=? [ condition ]"""

    condition: Node


@dataclass(frozen=True)
class Until:
    """P=? [ holding U[earliest, latest] goal ]. None is no bound. F has `holding` true."""

    holding: Node
    goal: Node
    earliest: Node | None
    latest: Node | None


@dataclass(frozen=True)
class Always:
    """P=? [ G[earliest, latest] holding ]. None is no bound.

    With a `release`, in discrete time, `holding` need not hold after a step at which that does.
    """

    holding: Node
    earliest: Node | None
    latest: Node | None
    release: Node = Literal(False)


@dataclass(frozen=True)
class LongRunReward:
    """R=? [ S ], of state and transition rewards."""

    rewards: Rewards


@dataclass(frozen=True)
class InstantReward:
    """R=? [ I=time ], of state rewards alone."""

    rewards: Rewards
    time: Node


@dataclass(frozen=True)
class CumulativeReward:
    """R=? [ C<=time ], of state and transition rewards."""

    rewards: Rewards
    time: Node


@dataclass(frozen=True)
class TotalReward:
    """R=? [ C ], of state and transition rewards over all time."""

    rewards: Rewards


@dataclass(frozen=True)
class ReachReward:
    """R=? [ F goal ]. It is infinite unless the goal is reached with probability 1."""

    rewards: Rewards
    goal: Node


ProbabilityQuery: TypeAlias = LongRunProbability | Until | Always
RewardQuery: TypeAlias = (
    LongRunReward | InstantReward | CumulativeReward | TotalReward | ReachReward
)
NumericQuery: TypeAlias = ProbabilityQuery | RewardQuery


@dataclass(frozen=True)
class Threshold:
    """Such as P>=bound [ ... ]: 1 where it holds, and 0 where it does not."""

    query: NumericQuery
    relation: Operator
    bound: Node


class FilterOperator(Enum):
    STATE = "state"
    MIN = "min"
    MAX = "max"
    AVERAGE = "avg"
    SUM = "sum"
    FOR_ALL = "forall"
    EXISTS = "exists"
    COUNT = "count"


@dataclass(frozen=True)
class Filter:
    """One number from the values of a query in the reachable states where `states` holds."""

    operator: FilterOperator
    query: NumericQuery | Threshold
    states: Node


Query: TypeAlias = NumericQuery | Threshold | Filter


@dataclass(frozen=True)
class Property:
    name: str
    query: Query
    text: str


@dataclass(frozen=True)
class Program:
    """`constants` includes those of the properties. `warnings` come from reading the files.

    If it `is_discrete`, each step takes one of the enabled joint commands, all with the same chance,
    and stays if there is none. With `initial`, it starts in any state where that holds.
    """

    source: str
    constants: tuple[Constant, ...]
    variables: tuple[Variable, ...]
    modules: tuple[Module, ...]
    labels: tuple[Label, ...]
    rewards: tuple[Rewards, ...]
    properties: tuple[Property, ...] = ()
    warnings: tuple[str, ...] = ()
    is_discrete: bool = False
    initial: Node | None = None


def walk(node: Node) -> Iterator[Node]:
    """The node and all that lie below it."""
    waiting = [node]
    while waiting:
        current = waiting.pop()
        yield current
        if isinstance(current, Operation):
            waiting.extend(current.operands)
