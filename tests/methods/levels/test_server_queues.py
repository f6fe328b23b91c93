"""Queues of M/G/1 type, against Markov chains of their own and against the textbooks."""

import math

import pytest

import derive
from derive.errors import NotApplicableError
from tests.methods.levels.server_queues import GEOMETRIC, QUEUES, SINGLE, chain_values, model_text

pytestmark = [
    pytest.mark.filterwarnings("error::derive.errors.TruncationWarning"),
    pytest.mark.filterwarnings("ignore::derive.errors.ModelWarning"),
]

BATCHES = """
[parameters]
lambda = 0.2
c = 0.4
z = 0.6
[laws]
B = "erlang(2, 4)"
[diagram]
start = "P[0]"
transitions = '''
P[n] -> P[n+k] : lambda WEIGHT, n >= 0, k >= 1
P[n] -> P[n-1] : B, n >= 1
'''
[measures]
Pz = "sum(z^n P[n], n, 0, inf)"
"""


def queue(name, batches=False):
    return derive.loads(model_text(QUEUES[name], batches))


@pytest.mark.parametrize("batches", [False, True])
@pytest.mark.parametrize("name", QUEUES)
def test_the_closed_forms_agree_with_a_markov_chain(name, batches):
    expected = chain_values(QUEUES[name], GEOMETRIC if batches else SINGLE)
    found = queue(name, batches).evaluate()
    assert {key: found[key] for key in expected} == pytest.approx(expected, rel=1e-9)


def test_the_plain_queue_has_the_transform_equation_of_pollaczek_and_khinchine():
    lines = str(queue("plain").formula("Pz")).splitlines()
    assert lines[0] == "Pz = (1 - rho) (1 - z) B~(lambda - lambda z) / (B~(lambda - lambda z) - z)"
    assert "for |z| <= 1" in lines[-1]


def test_long_arguments_have_names():
    assert str(queue("resumed", batches=True).formula("Pz")).splitlines()[:4] == [
        "Pz = (1 - rho) (1 - z) B~(phi(z)) / (B~(phi(z)) - z)",
        "  where",
        "    a(z) = lambda - lambda pgf(X, z)",
        "    phi(z) = a(z) + alpha - alpha G~(a(z))",
    ]


@pytest.mark.parametrize(
    ("weight", "generating"),
    [
        ("(1 - c) c^(k - 1)", 0.6 * 0.6 / (1 - 0.4 * 0.6)),
        ("k (1 - c)^2 c^(k - 1)", 0.36 * 0.6 / (1 - 0.4 * 0.6) ** 2),
        ("exp(-c) c^(k - 1) / factorial(k - 1)", 0.6 * math.exp(-0.4 * 0.4)),
    ],
)
def test_a_given_mass_function_is_summed(weight, generating):
    mean = {"(": 1 / 0.6, "k": 1.4 / 0.6, "e": 1.4}[weight[0]]
    service = (4 / (4 + 0.2 * (1 - generating))) ** 2
    expected = (1 - 0.1 * mean) * 0.4 * service / (service - 0.6)
    found = derive.loads(BATCHES.replace("WEIGHT", weight)).evaluate()["Pz"]
    assert found == pytest.approx(expected, rel=1e-12)


MM1 = """
[parameters]
lambda = 1
mu = 2
z = 0.5
[diagram]
start = "P[0]"
transitions = '''
P[n] -> P[n+1] : lambda, n >= 0
P[n] -> P[n-1] : mu, n >= 1
'''
[measures]
Pz = "SUM"
"""


def summed(text, z):
    return derive.loads(MM1.replace("SUM", text).replace("z = 0.5", f"z = {z}")).evaluate()["Pz"]


@pytest.mark.parametrize("z", [0, 1, 0.3, -1, 1.5, 0.999999999999])
@pytest.mark.parametrize(
    ("text", "low", "weight"),
    [
        ("z^n", 0, lambda z, n: z**n),
        ("z^(n - 1)", 1, lambda z, n: z ** (n - 1)),
        ("n z^n", 3, lambda z, n: n * z**n),
        ("(1 + (z / 2)^(2 n))", 2, lambda z, n: 1 + (z / 2) ** (2 * n)),
        ("exp(-z^2 n)", 0, lambda z, n: math.exp(-z * z * n)),
    ],
)
def test_weights_with_powers(text, low, weight, z):
    expected = math.fsum(weight(z, n) * 0.5 ** (n + 1) for n in range(low, 400))
    assert summed(f"sum({text} P[n], n, {low}, inf)", z) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("z", [2, -2, 2.5, 1000])
def test_a_divergent_series_is_refused(z):
    with pytest.raises(NotApplicableError, match=r"diverges: its radius of convergence is 2\.0,"):
        summed("sum(z^n P[n], n, 0, inf)", z)


def test_a_phase_that_is_only_sometimes_paused_is_refused():
    text = model_text(QUEUES["resumed"], False).replace("I -> S[1]", "I -> R[1] : alpha\nI -> S[1]")
    with pytest.raises(NotApplicableError, match="R is reached both with B paused and without"):
        derive.loads(text).formula("L")


def test_a_law_that_lacks_some_sizes_has_the_closed_form_too():
    text = BATCHES.replace("WEIGHT", "mass(X, k)").replace(
        "[laws]", '[laws]\nX = "empirical(1, 4)"'
    )
    service = (4 / (4 + 0.2 * (1 - (0.6 + 0.6**4) / 2))) ** 2
    expected = 0.75 * 0.4 * service / (service - 0.6)
    assert derive.loads(text).evaluate()["Pz"] == pytest.approx(expected, rel=1e-12)


def test_a_batch_may_be_the_branches_of_a_clock():
    """A job that ends leaves X new ones, so each arrival brings 1 / (1 - mean(X)) services."""
    text = BATCHES.replace("P[n+k] : lambda WEIGHT, n >= 0, k >= 1", "P[n+1] : lambda, n >= 0")
    text = text.replace("P[n-1] : B, n >= 1", "P[n-1+k] : B with mass(X, k), n >= 1, k >= 0")
    model = derive.loads(text.replace("[laws]", '[laws]\nX = "poisson(0.3)"'))
    assert model.evaluate("P[0]")["P[0]"] == pytest.approx(1 - 0.2 * 0.5 / 0.7, rel=1e-12)


def test_the_derivation_defines_its_names_before_it_normalises():
    text = " ".join(derive.load("batch_queue").latex("length").split())
    steps = (
        "sizes of a batch",
        "is paused",
        "Solving these",
        "add up to",
        "generating functions are",
    )
    places = [text.index(step) for step in steps]
    assert places == sorted(places)
    assert r"\phi(z)" in text[places[1] : places[2]]


def test_a_single_level_with_pauses_is_a_coefficient_of_the_generating_function():
    """With z = 1e-6, the sum from the level 2 of z^(n - 2) S[n] is S[2] to five digits."""
    model = queue("delayed repair")
    level, series = "S[2]", "sum(0.000001^(n - 2) S[n], n, 2, inf)"
    found = model.evaluate(level, series)
    assert found[level] == pytest.approx(found[series], rel=1e-5)
