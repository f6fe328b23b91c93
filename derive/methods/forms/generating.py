"""The generating functions of a discrete model's measures: in steps, or as one fraction."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from derive.algebra.elimination import Naming, Network, solve
from derive.algebra.identity import SMALL_BUDGET, field_for
from derive.algebra.rational import Budget
from derive.algebra.sequences import (
    by_powers,
    generating_ratio,
    in_powers_of,
    staying,
    transform_ratio,
)
from derive.algebra.specializing import specialize
from derive.errors import NotApplicableError, TooLargeError
from derive.methods.derivation import Derivation
from derive.methods.forms.expansion import QUICK, Expansion, expand
from derive.methods.limits.long_run import long_run
from derive.methods.preparation.planning import is_timed
from derive.methods.techniques.solver import Solver, with_source
from derive.methods.techniques.technique import START_NODE
from derive.model.expression import (
    ONE,
    ZERO,
    Expr,
    Named,
    Probability,
    Role,
    S,
    Sym,
    Term,
    add,
    terms_of,
)
from derive.model.generating import (
    Z_IN_S,
    as_transform,
    generating_variable,
    is_symbolic_transform,
    shown_in_z,
    unshifted_passages,
)
from derive.model.generating_functions import PgfDifference, pgf
from derive.model.operators import Laplace
from derive.model.printing import written_length
from derive.model.traversal import laws_in, nodes, substitute

# One fraction is looked for unasked only in a system of at most so many states or equations.
_MOST_REDUCED = 30
# A fraction replaces the steps unless it is this many times as long to read.
_WORTH_OF_ONE_FRACTION = 1.25


@dataclass(frozen=True)
class GeneratingExpansion(Expansion):
    """One fraction, which is written in powers of `variable`."""

    variable: Sym = S

    def expression(self, tidy: bool = True) -> Expr:
        assert self.ratio is not None
        return by_powers(self.ratio, self.variable) if tidy else super().expression(tidy)


@dataclass(frozen=True)
class SolvedInZ:
    """Equations in z, and the solution at each node, whose name has this `letter`."""

    network: Network
    weights: Mapping[str, Expr]
    letter: str


class GeneratingFunctions:
    """Terms with the same equations share their solution.

    A chain has P_j(z) = P_j(0) + z times the sum over i of P_i(z) p_ij. Renewal equations have
    A_i(z) = M_i(z) + z times the sum over j of q_ij(z) A_j(z), and are solved in transpose.
    """

    def __init__(self, derivation: Derivation, is_restated: bool = False):
        """A symbolic q is the file's own, unless the kernel `is_restated` in passages of t + 1 steps."""
        self.derivation, self.z = derivation, generating_variable(derivation.model)
        self._unshifted = frozenset() if is_restated else unshifted_passages(derivation.model)
        self._solved: dict[Hashable, SolvedInZ] = {}
        self._converted: dict[Expr, Expr] = {}

    def function_of(self, transform: Expr) -> Expr:
        """The generating function of a known function with this transform."""
        return self.tidy(self.in_z(transform) / self.z)

    def of_default_laws(self) -> list[tuple[Expr, Expr]]:
        """pgf(X, z) and its closed form, for each law whose default has one."""
        laws = self.derivation.model.default_laws
        pairs = [(pgf(name, self.z), specialize(pgf(name, self.z), laws)) for name in laws]
        return [(left, self.tidy(right)) for left, right in pairs if left != right]

    def step_probabilities(self) -> dict[str, dict[str, Expr]]:
        """The rows of a chain's matrix, for the states that can be reached."""
        flows = self.derivation.solver.network(Probability(()), S).flows
        return {state: {state: staying(add(*row.values())), **row} for state, row in flows.items()}

    def constant(self, value: Expr) -> Expr:
        """A value at z = 1, reduced if it has divided differences of a law's generating function."""
        return self.tidy(value) if any(type(n) is PgfDifference for n in nodes(value)) else value

    def tidy(self, value: Expr) -> Expr:
        """In powers of z, with its names kept."""
        names = {n: Sym(f"({n.serial})") for n in nodes(value, into=_never) if isinstance(n, Named)}
        with suppress(TooLargeError):
            plain = in_powers_of(_replaced(value, names), self.z, SMALL_BUDGET)
            return substitute(plain, {symbol: name for name, symbol in names.items()})
        return value

    def in_z(self, value: Expr) -> Expr:
        """An expression in s at s = (1 - z) / z, where the name q(s) becomes z q(z)."""
        if value not in self._converted:
            z = self.z
            if isinstance(value, Named) and value.argument == "s":
                own = self.function_of(value.definition)
                if is_symbolic_transform(own):
                    found = z * own
                else:
                    found = z * type(value)(value.letter, value.index, own, value.role, z.name)
            elif any(isinstance(node, Named) for node in nodes(value, into=_never)):
                found = value.rebuild([self.in_z(child) for child in value.children])
            else:
                found = shown_in_z(value, z, self._unshifted)
            self._converted[value] = found
        return self._converted[value]

    def network(self, solver: Solver, term: Term) -> Network:
        """The equations of a term. A state's unknown is the generating function of its probability."""
        given, z = solver.network(term, S), self.z
        flows, diagonal = {}, {}
        for i, row in given.flows.items():
            if S in nodes(given.diagonal[i]):
                flows[i] = {j: z * flow for j, flow in row.items()}
                diagonal[i] = 1 - staying(add(*row.values())) * z
            else:
                flows[i] = {j: self.tidy(self.in_z(flow)) for j, flow in row.items()}
                diagonal[i] = given.diagonal[i]
        nothing = dict.fromkeys(flows, ZERO)
        return Network(given.start, flows, nothing, diagonal, nothing)

    def rewards(self, solver: Solver, term: Term) -> dict[str, Expr]:
        """What the unknown of each node is multiplied by, in the sum that gives the term."""
        diagonal = solver.network(term, S).diagonal
        return {
            i: reward if S in nodes(diagonal[i]) else self.function_of(reward)
            for i, reward in solver.technique.rewards(term, S).items()
        }

    def solved(self, solver: Solver, term: Term) -> SolvedInZ:
        whole, rewards = solver.network(term, S), solver.technique.rewards(term, S)
        # States that are never left are solved only where they are asked for.
        members = [
            n
            for n, row in whole.flows.items()
            if row or not term.absorbing or n in rewards or n in whole.start
        ]
        key = solver, solver.technique.key(term), tuple(members)
        if key not in self._solved:
            own = solver.technique.unknown(term, members[0])
            letter = own[0] if own else solver.namer.letter("u", "v", "r")
            network = self.network(solver, term).within(members)
            self._solved[key] = SolvedInZ(network, self._weights(solver, network, letter), letter)
        return self._solved[key]

    def _weights(self, solver: Solver, network: Network, letter: str) -> Mapping[str, Expr]:
        argument, references = self.z.name, list(network.start)
        if list(network.start.values()) != [ONE]:
            network, references = with_source(network), [START_NODE]

        def weight(node: str, value: Expr) -> Expr:
            if node == START_NODE:
                return value
            return Named(letter, solver.technique.label(node), value, Role.WEIGHT, argument)

        def step(value: Expr) -> Expr:
            return solver.namer.numbered("step in z", "b d", value, Role.STEP, argument)

        return solve(network, references, Naming(step, weight), subtract=True).weights

    def of_term(self, term: Term) -> Expr:
        """Each total over the steps before t gives a factor z / (1 - z)."""
        solver, term = self.derivation.lumping(term)
        weights, rewards = self.solved(solver, term).weights, self.rewards(solver, term)
        whole = add(*(rewards[i] * weight for i, weight in weights.items() if i in rewards))
        return whole * (self.z / (1 - self.z)) ** term.order

    def in_steps(self, expression: Expr) -> Expr:
        """The generating function of a measure's expression, in those of the unknowns."""
        derivation, z = self.derivation, self.z
        plan = long_run(derivation.model, derivation.planner.plan(_question(expression))).value
        questions = [node for node in nodes(plan) if isinstance(node, Laplace)]
        asked: dict[Expr, Expr] = {q: Sym(f"(answer {i})") for i, q in enumerate(questions)}
        outer = shown_in_z(derivation.resolve(substitute(plan, asked))[0], z, self._unshifted)
        answers: dict[Expr, Expr] = {}
        for question in questions:
            assert isinstance(question.argument, Term)
            answers[asked[question]] = z * self.of_term(question.argument)
        value = add(*(part / z for part in terms_of(substitute(outer, answers))))
        return self.confirmed(expression, derivation.specialized([value])[0])

    def expanded(self, expression: Expr, budget: Budget) -> GeneratingExpansion:
        derivation, z, question = self.derivation, self.z, _question(expression)
        if derivation.model.system.undefined:
            field, (whole,) = field_for(self.in_steps(expression), budget=budget)
            return GeneratingExpansion(field, whole, 0, (), z)
        found = expand(derivation, question, budget)
        if found.ratio is None:
            raise NotApplicableError("it computes with an infinite mean time")
        ratio = generating_ratio(found.ratio, z)
        in_s = [substitute(variable, {z: Z_IN_S}) for variable in ratio.field.variables]
        checked = transform_ratio(ratio, z, in_s)
        derivation.guard.limit(question, checked, derivation.laws, found.conditions)
        return GeneratingExpansion(ratio.field, ratio, 0, found.conditions, z)

    def fraction(self, expression: Expr) -> Expr | None:
        """One fraction, if that takes little work."""
        if self.derivation.model.system.size <= _MOST_REDUCED:
            with suppress(TooLargeError):
                return self.confirmed(expression, self.expanded(expression, QUICK).expression())
        return None

    def readable(self, expression: Expr) -> Expr:
        """The easier to read of the two forms."""
        steps, fraction = self.in_steps(expression), self.fraction(expression)
        if fraction is None or laws_in(fraction):
            return steps
        is_brief = written_length(fraction) <= _WORTH_OF_ONE_FRACTION * written_length(steps)
        return fraction if is_brief else steps

    def confirmed(self, expression: Expr, function: Expr) -> Expr:
        """A generating function, once it has passed the guard."""
        derivation = self.derivation
        if not derivation.model.system.undefined:  # A symbolic kernel has no numbers.
            transform = as_transform(function, self.z)
            derivation.guard.limit(Laplace(expression), transform, derivation.laws)
        return function


def _question(expression: Expr) -> Expr:
    if not is_timed(expression):
        raise NotApplicableError("it is not a function of t, so it has no generating function")
    return Laplace(expression)


def _never(_: Named) -> bool:
    return False


def _replaced(value: Expr, names: Mapping[Named, Sym]) -> Expr:
    """Without a look into the definitions."""
    if isinstance(value, Named):
        return names[value]
    return value.rebuild([_replaced(c, names) for c in value.children]) if value.children else value
