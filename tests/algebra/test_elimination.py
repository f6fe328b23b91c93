"""Both eliminations on seeded Markov chains, against SymPy's linear algebra."""

import random
from fractions import Fraction

import pytest
import sympy

from derive.algebra.elimination import TIDY_NODES, Naming, Network, solve
from derive.algebra.fraction_free import BOTTOM, TOP, quotient
from derive.algebra.identity import is_zero
from derive.algebra.rational import Field
from derive.model.expression import ONE, ZERO, Named, Role, S, Sym, add
from derive.model.traversal import substitute

x = Sym("x")
NAMING = Naming(
    lambda value: Named("c", "1", value, Role.STEP),
    lambda node, value: Named("w", node, value, Role.WEIGHT),
)


def random_generator(seed, n=5):
    """An irreducible chain: a ring, and random rates elsewhere."""
    rng = random.Random(seed)
    rates = sympy.Matrix(n, n, lambda i, j: rng.randint(0, 3) + (j == (i + 1) % n))
    return rates - sympy.diag(*(sum(rates.row(i)) for i in range(n)))


def flows_of(generator):
    """Every rate is a multiple of the symbol x."""
    states = range(generator.rows)
    return {
        str(i): {str(j): int(generator[i, j]) * x for j in states if generator[i, j] > 0}
        for i in states
    }


def network_of(flows, s=ZERO):
    diagonal = {i: add(s, *row.values()) for i, row in flows.items()}
    return Network(
        {"0": ONE}, flows, dict.fromkeys(flows, ZERO), diagonal, dict.fromkeys(flows, ONE)
    )


@pytest.mark.parametrize("seed", range(5))
def test_weights_are_proportional_to_the_stationary_distribution(seed):
    generator = random_generator(seed)
    (expected,) = generator.T.nullspace()
    solution = solve(network_of(flows_of(generator)), ["0", "1"], NAMING)
    for node, weight in solution.weights.items():
        assert is_zero(weight - Fraction(expected[int(node)] / expected[int(solution.reference)]))


@pytest.mark.parametrize("seed", range(5))
def test_transforms_are_a_row_of_the_resolvent(seed):
    generator = random_generator(seed)
    expected = (2 * sympy.eye(5) - 3 * generator).inv().row(0)
    solution = solve(network_of(flows_of(generator), S), ["0"], NAMING, subtract=True)
    for node, weight in solution.weights.items():
        value = substitute(weight, {S: 2 * ONE, x: 3 * ONE})
        assert is_zero(value - Fraction(expected[int(node)]))


def test_a_long_birth_and_death_chain_has_geometric_weights():
    n = TIDY_NODES + 5
    flows = {
        str(i): {str(j): rate for j, rate in ((i + 1, x), (i - 1, ONE)) if 0 <= j < n}
        for i in range(n)
    }
    weights = solve(network_of(flows), ["0"], NAMING).weights
    assert all(is_zero(weights[str(i)] - x**i) for i in range(n))


@pytest.mark.parametrize("seed", range(5))
def test_fraction_free_elimination_gives_the_availability(seed):
    generator, field = random_generator(seed), Field([x])
    (expected,) = generator.T.nullspace()
    rows = {
        i: {j: field(rate) for j, rate in row.items()}
        | {TOP: field.number(int(i in "01")), BOTTOM: field.number(1)}
        for i, row in flows_of(generator).items()
    }
    found = field.constant(quotient(field, rows, "0", bottom_leaks=False))
    assert found == Fraction(sum(expected[:2]) / sum(expected))
