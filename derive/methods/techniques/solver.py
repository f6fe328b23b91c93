"""Transforms and Abel limits of terms, by either technique.

As s falls to 0, u(s) grows as 1/s on the closed classes alone. On each, s u tends to its
stationary weights over the mean length of a cycle, times the probability of ending there. So a
limit needs only the network at s = 0, and no derivative of a transform can be left in it.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias, assert_never

from derive.algebra.elimination import Naming, Network, Solution, solve
from derive.algebra.identity import shortest
from derive.errors import DeriveError, NotApplicableError, UnsuitableError
from derive.methods.techniques.naming import Namer
from derive.methods.techniques.regenerative import GivenEquations, Regenerative
from derive.methods.techniques.renewal_equations import WrittenEquations
from derive.methods.techniques.supplementary import Supplementary
from derive.methods.techniques.technique import START_NODE, Technique
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Add,
    Expr,
    Mul,
    Named,
    Role,
    S,
    Term,
    add,
    looks_negative,
)
from derive.model.graphs import closed_classes, reachable
from derive.model.records import ModelRecord
from derive.model.systems import AnySystem, Components, Diagram, Renewal
from derive.model.traversal import inline, size, steps
from derive.runtime.core.graphs import reversed_links

METHODS = ("supplementary", "regenerative")
# The letters for the weights of states before absorption, in order of preference.
_PASSAGE_LETTERS = "v y n"
# A numerator or denominator of more symbols than this is given a name.
_LONGEST_UNNAMED = 9
# A condition with fewer steps than this is written out and reduced.
_MOST_STEPS_INLINE = 30

BlockKind: TypeAlias = Literal["closed", "transient", "transform"]


@dataclass(frozen=True)
class Block:
    """One solved set of balance equations.

    `kind` is "closed" for a closed class, "transient" for states that are left for good, and
    "transform" for all the states at s. The weights over `divisor` solve the equations.
    """

    kind: BlockKind
    network: Network
    solution: Solution
    divisor: Expr
    letter: str


@dataclass
class Limit:
    """A limit, the blocks that it comes from, and what must be positive for it to hold.

    `pivots` has what else was divided by, where there are no blocks to say so.
    """

    value: Expr
    blocks: list[Block] = field(default_factory=list)
    conditions: list[Expr] = field(default_factory=list)
    pivots: list[Expr] = field(default_factory=list)


def choose_method(model: ModelRecord, method: str | None) -> str:
    if method is not None and method not in METHODS:
        raise DeriveError(f"'{method}' is not a method", hint=f"Choose {' or '.join(METHODS)}.")
    if isinstance(model.system, Components):
        return method or "supplementary"
    if model.system.states:
        racing = any(len(clocks) > 1 for clocks in model.system.as_diagram().clocks.values())
        return method or ("regenerative" if racing and model.form == "diagram" else "supplementary")
    if method == "supplementary":
        hint = "Give the system as a [diagram] to choose the technique."
        raise UnsuitableError("renewal equations do not say which states have an age", hint=hint)
    return "regenerative"


def _technique(system: AnySystem, method: str, namer: Namer) -> Technique:
    match system:
        case Renewal():
            return Regenerative(GivenEquations(system), namer)
        case Diagram() | Components():
            system = system.as_diagram()
            if system.has_pauses:
                from derive.methods.techniques.interrupted import Interrupted

                return Interrupted(system, namer, method == "regenerative")
            if method == "regenerative":
                return Regenerative(WrittenEquations(system, namer), namer)
            return Supplementary(system, namer)
        case _:
            assert_never(system)


class Solver:
    """Closed forms for the terms of one model. Terms with the same network share its solution."""

    def __init__(self, model: ModelRecord, method: str | None = None, namer: Namer | None = None):
        self.method = choose_method(model, method)
        self.namer = namer or Namer(model)
        self.technique = _technique(model.system, self.method, self.namer)
        self._networks: dict[Hashable, Network] = {}
        self._blocks: dict[Hashable, Block] = {}
        self._parts: dict[Expr, Expr] = {}

    def network(self, term: Term, at: Expr) -> Network:
        key = self.technique.key(term), at
        if key not in self._networks:
            self._networks[key] = self.technique.network(term, at)
        return self._networks[key]

    def transform(self, term: Term) -> Limit:
        """The Laplace transform of a term: the sum of u_i(s) reward_i(s), over s^order."""
        network = self.network(term, S)
        # States that are never left are solved only where they are asked for.
        rewards = self.technique.rewards(term, S)
        members = [
            n
            for n, row in network.flows.items()
            if row or not term.absorbing or n in rewards or n in network.start
        ]
        block = self._block("transform", term, network, members, S, "u y r")
        return Limit(_weighted(block, rewards) / S**term.order, [block])

    def average(self, term: Term) -> Limit:
        """The steady state: the Abel limit of s times the transform of a term that is not integrated.

        Each closed class gives sum(w_i reward_i) / sum(w_i sojourn_i), times the probability of ending
        in it, where w is a stationary vector of the network at s = 0 (Çinlar 1975).
        """
        network, rewards = self.network(term, ZERO), self.technique.rewards(term, ZERO)
        leaking = [node for node, out in network.exits.items() if out != ZERO]
        classes = closed_classes(network.flows, leaking)
        closed = {node for members in classes for node in members}
        passing = [node for node in network.flows if node not in closed]
        limit = Limit(ZERO)
        if passing:
            before = self._block(
                "transient",
                term,
                network,
                passing,
                ZERO,
                _PASSAGE_LETTERS if term.absorbing or leaking else "n j",
            )
            limit.conditions += [*before.solution.pivots, before.solution.outflow]
        for members in classes:
            if rewards.keys().isdisjoint(members):
                continue
            chance: Expr = ONE
            if len(classes) > 1 or leaking:
                chance = add(*(network.start.get(node, ZERO) for node in members))
                if passing:
                    into = {
                        i: add(*(network.flows[i].get(j, ZERO) for j in members)) for i in passing
                    }
                    chance += self._fraction(_weighted(before, into), before)
                    limit.blocks += [] if before in limit.blocks else [before]
            block = self._block("closed", term, network, members, ZERO, "w v")
            limit.value += chance * self._fraction(_weighted(block, rewards), block)
            limit.blocks.append(block)
        return limit

    def accumulated(self, term: Term, discount: Expr) -> Limit:
        """The transform of a term at `discount`, or its limit there if that is 0.

        It is sum(v_i reward_i) / discount^order, where v solves the network there. For a
        reliability at 0, this is the mean time to failure (MTTF, or MTSF).
        """
        network, rewards = self.network(term, discount), self.technique.rewards(term, discount)
        useful = set(reachable(reversed_links(network.flows), rewards))
        members = [node for node in network.flows if node in useful]
        if not members:
            return Limit(ZERO)
        if discount == ZERO:
            inner = network.within(members)
            leaking = [node for node, out in inner.exits.items() if out != ZERO]
            if term.order > 0 or closed_classes(inner.flows, leaking):
                if any(looks_negative(part) for r in rewards.values() for part in (r, *r.children)):
                    raise NotApplicableError(
                        "the sign of an integral that diverges is not resolved"
                    )
                return Limit(INFINITY, conditions=self._divergence(term))
            if term.order < 0:
                return Limit(ZERO)
        block = self._block("transient", term, network, members, discount, _PASSAGE_LETTERS)
        return Limit(
            self._fraction(_weighted(block, rewards), block) / discount**term.order, [block]
        )

    def _divergence(self, term: Term) -> list[Expr]:
        """What must be positive for the integral of a term over all time to be infinite."""
        plain = term.with_order(0)
        lasting = self.average(plain).value
        if lasting == ZERO and term.order > 0:
            lasting = self.accumulated(plain, ZERO).value
        return [shortest(inline(lasting)) if len(steps(lasting)) < _MOST_STEPS_INLINE else lasting]

    def _block(
        self,
        kind: BlockKind,
        term: Term,
        whole: Network,
        members: Sequence[str],
        at: Expr,
        letters: str,
    ) -> Block:
        """Solve the network within `members`, naming the weights by the first free of `letters`."""
        key = kind, self.technique.key(term), tuple(members), at
        if key in self._blocks:
            return self._blocks[key]
        network = whole.within(members)
        if kind == "transient" and at != ZERO:
            network = replace(
                network,
                exits={i: out + at * network.sojourn[i] for i, out in network.exits.items()},
            )
        references = list(members if kind == "closed" else network.start)
        if kind != "closed" and list(network.start.values()) != [ONE]:
            network, references = with_source(network), [START_NODE]
        argument = "s" if kind == "transform" else ""

        def own_name(node: str) -> tuple[str, str] | None:
            """The technique's letter and argument for a transform, such as P and "0,s"."""
            return self.technique.unknown(term, node) if argument else None

        first = own_name(members[0])
        letter = first[0] if first else self.namer.letter(*letters.split())

        def weight(node: str, value: Expr) -> Expr:
            if node == START_NODE or not (argument or isinstance(value, Add | Mul)):
                return value
            own = own_name(node)
            shown = own[1] if own else argument
            return Named(letter, self.technique.label(node), value, Role.WEIGHT, shown)

        def step(value: Expr) -> Expr:
            return self.namer.numbered(
                "step" + argument, "b d" if argument else "c d", value, Role.STEP, argument
            )

        solution = solve(network, references, Naming(step, weight), subtract=bool(argument))
        if kind == "closed":
            divisor = add(*(network.sojourn[node] * w for node, w in solution.weights.items()))
        elif references == [START_NODE] or argument:
            divisor = ONE
        else:
            escapes = add(*(network.exits[node] * w for node, w in solution.weights.items()))
            never_returns = all(solution.reference not in row for row in network.flows.values())
            divisor = network.diagonal[solution.reference] if never_returns else escapes
        self._blocks[key] = Block(kind, network, solution, divisor, letter)
        return self._blocks[key]

    def _fraction(self, numerator: Expr, block: Block) -> Expr:
        """N / D, each with a name if it is long."""
        if numerator == block.divisor:
            return ONE
        return self._part("numerator", "N", numerator) / self._part(
            "denominator", "D", block.divisor
        )

    def _part(self, purpose: str, letter: str, value: Expr) -> Expr:
        if size(value) <= _LONGEST_UNNAMED:
            return value
        if value not in self._parts:
            self._parts[value] = self.namer.numbered(purpose, f"{letter} X Y Z", value, Role.PART)
        return self._parts[value]


def _weighted(block: Block, values: Mapping[str, Expr]) -> Expr:
    return add(
        *(
            values[node] * weight
            for node, weight in block.solution.weights.items()
            if node in values
        )
    )


def with_source(network: Network) -> Network:
    """The network entered from one more node, which stands for the distribution at the start."""
    return Network(
        {START_NODE: ONE},
        {START_NODE: network.start, **network.flows},
        {START_NODE: ZERO, **network.exits},
        {START_NODE: ONE, **network.diagonal},
        {START_NODE: ZERO, **network.sojourn},
    )
