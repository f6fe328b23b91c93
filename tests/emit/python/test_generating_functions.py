"""Generating functions in modules, against the formula of Pollaczek and Khinchine."""

import types

import numpy as np
import pytest
from scipy import integrate, stats

import derive

QUEUE = '''
[parameters]
lambda = 0.8
z = 0.5
[laws]
G = "erlang(2, 2)"
[diagram]
start = "P[0]"
transitions = """
P[n] -> P[n+1] : lambda, n >= 0
P[n] -> P[n-1] : G, n >= 1
"""
[measures]
Pz = "sum(z^n P[n], n, 0, inf)"
waiting = "P[0] + sum(z^(n - 1) P[n], n, 1, inf)"
slope = "sum(n z^(n - 1) P[n], n, 1, inf)"
doubled = "sum((2 z)^n P[n], n, 0, inf)"
'''


def module_of(text, lean=False):
    module = types.ModuleType("queue")
    exec(derive.loads(text).python(lean=lean), module.__dict__)
    return module


@pytest.fixture(scope="module")
def queue():
    return module_of(QUEUE)


def erlang_queue(z, rate=0.8):
    """With the factor 1 - z cancelled by hand."""
    a = rate / 2
    return (1 - rate) / (1 - a * z * (2 + a * (1 - z)))


@pytest.mark.parametrize("rate", [0.01, 0.8, 0.99])
def test_the_whole_interval(queue, rate):
    z = np.array([-1, -0.3, 0, 1e-12, 0.5, 1 - 1e-3, 1 - 1e-5, 1 - 1e-8, 1 - 1e-13, 1])
    assert queue.Pz(z=z, lambda_=rate) == pytest.approx(erlang_queue(z, rate), rel=1e-9)


def test_other_weights_at_the_ends(queue):
    assert queue.waiting(z=[0, 1]) == pytest.approx([0.2 * 1.4**2, 1])
    assert queue.slope(z=[0, 1]) == pytest.approx([0.2 * (1.4**2 - 1), 3.2])
    assert queue.doubled(z=[0, 0.25, 0.5]) == pytest.approx(erlang_queue(np.array([0, 0.5, 1])))


def test_the_unit_circle(queue):
    z = np.exp(2j * np.pi * np.arange(9) / 8)
    assert queue.Pz(z=z) == pytest.approx(erlang_queue(z), rel=1e-12)
    assert queue.Pz(z=0.3j, lambda_=[0.1, 0.2]) == pytest.approx(
        erlang_queue(0.3j, np.array([0.1, 0.2]))
    )


@pytest.mark.parametrize("z", [0.4, 0.3 + 0.8j, 1j])
def test_a_law_with_no_closed_transform(queue, z):
    law = stats.lognorm(0.5, scale=0.7)
    transform, _ = integrate.quad(
        lambda t: np.exp(-0.8 * (1 - z) * t) * law.pdf(t), 0, np.inf, complex_func=True
    )
    expected = (1 - 0.8 * law.mean()) * (1 - z) * transform / (transform - z)
    assert queue.Pz(z=z, G=law) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("Pz", {"lambda_": 1.0}, "stability"),
        ("Pz", {"lambda_": 1.2, "z": 0.5j}, "stability"),
        ("Pz", {"z": [0.5, 3]}, "may diverge"),
        ("Pz", {"z": 2j}, "may diverge"),
        ("doubled", {"z": 0.9}, "may diverge"),
    ],
)
def test_refusals(queue, name, values, words):
    with pytest.raises(queue.DomainError, match=words):
        getattr(queue, name)(**values)


def test_a_lean_module():
    lean, z = module_of(QUEUE, lean=True), np.array([-1, 0, 0.5, 1])
    assert lean.Pz(z=z) == pytest.approx(erlang_queue(z), rel=1e-12)
    assert lean.Pz(z=z, G=stats.expon()) == pytest.approx(0.2 / (1 - 0.8 * z), rel=1e-9)
    for values, words in [({"lambda_": 1}, "unstable"), ({"z": 2}, "diverge"), ({"z": 1j}, "real")]:
        with pytest.raises(lean.DomainError, match=words):
            lean.Pz(**values)


BATCHES = (
    QUEUE.replace("P[n+1] : lambda, n >= 0", "P[n+k] : lambda mass(X, k), n >= 0, k >= 1")
    .replace("[laws]", '[laws]\nX = "geometric(0.5)"')
    .replace("lambda = 0.8", "lambda = 0.3")
    .partition("waiting")[0]
)


def batch_queue(z, batch):
    """For batches of mean 2, whose generating function at z is `batch`."""
    transform = (2 / (2.3 - 0.3 * batch)) ** 2
    return 0.4 * (1 - z) * transform / (transform - z)


@pytest.mark.parametrize("z", [0, -0.6, 0.5, 0.2 - 0.7j])
def test_batches(z):
    queue = module_of(BATCHES)
    assert queue.Pz(z=z) == pytest.approx(batch_queue(z, z / (2 - z)), rel=1e-12)
    assert queue.Pz(z=[z, 1], X=2) == pytest.approx([batch_queue(z, z**2), 1], rel=1e-12)


def test_lean_batches_have_their_default_laws():
    lean = module_of(BATCHES, lean=True)
    assert lean.Pz(z=[0.5, 1]) == pytest.approx([batch_queue(0.5, 1 / 3), 1], rel=1e-12)
    with pytest.raises(lean.DomainError, match="default laws"):
        lean.Pz(X=2)


@pytest.mark.parametrize("lean", [False, True])
def test_a_root(lean):
    """With exponential times between arrivals, GI/M/1 is M/M/1."""
    text = QUEUE.replace(": lambda,", ": G,").replace("n-1] : G", "n-1] : 2 lambda")
    queue, z = module_of(text.partition("waiting")[0], lean), np.array([0, 0.5, 1])
    assert queue.Pz(z=z, G=stats.expon()) == pytest.approx(0.6 / (1.6 - z), rel=1e-9)
