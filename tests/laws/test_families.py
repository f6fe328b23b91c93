"""Every family has every part, and its parts agree with each other and with SciPy."""

import inspect
import math
from fractions import Fraction
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from scipy import stats

from derive import laws
from derive.emit.python.bundling import bundle, solver_text
from derive.language.models.distributions import read_distribution
from derive.language.text.snippets import Snippet
from derive.laws.registry import family_class, family_names
from derive.model.expression import Num
from derive.model.traversal import Evaluator
from derive.numeric.point import FUNCTIONS
from derive.runtime.core.errors import DomainError
from derive.runtime.distributions.integrals import point_integral
from derive.runtime.distributions.laws import Law

# A law, and the same from SciPy as the weighted parts of a mixture.
REFERENCES = {
    "exponential(0.5)": [(1, stats.expon(scale=2))],
    "erlang(3, 2)": [(1, stats.erlang(3, scale=0.5))],
    "gamma(2.5, 2)": [(1, stats.gamma(2.5, scale=0.5))],
    "deterministic(2)": [(1, stats.randint(2, 3))],
    "uniform(1, 4)": [(1, stats.uniform(1, 3))],
    "weibull(1.5, 2)": [(1, stats.weibull_min(1.5, scale=2))],
    "lognormal(0.5, 0.4)": [(1, stats.lognorm(0.4, scale=math.exp(0.5)))],
    "hyperexponential(0.25, 1, 2)": [(0.25, stats.expon()), (0.75, stats.expon(scale=0.5))],
    # A sum of n exponential times with the rates r, 2 r, ..., n r is the largest of n with the rate r.
    "hypoexponential(1, 3, 2)": [(1, stats.exponweib(3, 1))],
    "hypoexponential(2, 2, 2.000000000001)": [(1, stats.erlang(3, scale=0.5))],
    "lindley(3)": [(0.75, stats.expon(scale=1 / 3)), (0.25, stats.erlang(2, scale=1 / 3))],
    "coxian([2, 1], [0.25])": [(0.75, stats.expon(scale=0.5)), (0.25, stats.exponweib(2, 1))],
    # The eigenvalues are -1 and -2, and the time cannot end in the first phase.
    "phase_type([1, 0, 0], [[-1.25, 1.25, 0], [0.15, -1.75, 0], [0, 0, 0]])": [
        (1, stats.exponweib(2, 1))
    ],
    "rayleigh(3)": [(1, stats.rayleigh(scale=3))],
    "inverse_gaussian(2, 5)": [(1, stats.invgauss(0.4, scale=5))],
    "pareto(4.5, 1)": [(1, stats.pareto(4.5))],
    "normal(1, 2)": [(1, stats.truncnorm(-0.5, np.inf, 1, 2))],
    "scaled(gamma(2.5, 1), 3)": [(1, stats.gamma(2.5, scale=3))],
    "scaled(erlang(3, 2), 0.5)": [(1, stats.gamma(3, scale=0.25))],
    "scaled(uniform(1, 2), 3)": [(1, stats.uniform(3, 3))],
    "shifted(gamma(2, 1), 1)": [(1, stats.gamma(2, loc=1))],
    "mixture(0.25, det(2), 0.75, exp(1))": [(0.25, stats.randint(2, 3)), (0.75, stats.expon())],
    "shifted(mixture(0.5, det(1), 0.5, empirical(1, 2)), 1)": [
        (0.75, stats.randint(2, 3)),
        (0.25, stats.randint(3, 4)),
    ],
    "hazard(0.5 / sqrt(x))": [(1, stats.weibull_min(0.5))],
    "hazard(5 / (1 + x))": [(1, stats.lomax(5))],
    "discrete(0.25, 3, 0.75, 1)": [(0.25, stats.randint(3, 4)), (0.75, stats.randint(1, 2))],
    "geometric(0.4)": [(1, stats.geom(0.4))],
    "poisson(2.5)": [(1, stats.poisson(2.5))],
    "negative_binomial(2, 0.6)": [(1, stats.nbinom(2, 0.6, loc=2))],
    "discrete_weibull(0.6, 1)": [(1, stats.geom(0.4))],
    "empirical(1, 2, 3)": [(1, stats.randint(1, 4))],
}
TIMES = np.array([0.3, 1.5, 2.0, 3.5, 9.0])

pytestmark = pytest.mark.filterwarnings("ignore:.*truncated at 0")


class Floats(Evaluator):
    def number(self, value):
        return np.float64(value)

    def atom(self, node):
        return FUNCTIONS[type(node)](*map(self, node.args))


def read(text):
    return read_distribution(Snippet.of(text, "test"), [])


def mixed(text, function):
    return sum(weight * function(part) for weight, part in REFERENCES[text])


@pytest.mark.parametrize("name", family_names())
def test_a_family_lacks_nothing(name):
    family = family_class(name)
    assert not inspect.isabstract(family)
    assert family.parameters
    assert family.law.family == name
    for method in ("check", "mean", "cdf", "sf", "quantiles"):
        assert getattr(family.law, method) is not getattr(Law, method)
    assert family.law.pdf is not Law.pdf or family.law.masses is not Law.masses
    assert any(read(text).family == name for text in REFERENCES), "add it to REFERENCES"


@pytest.mark.parametrize("name", family_names())
def test_a_module_carries_the_numerical_class_alone(name):
    law = family_class(name).law.__name__
    carried, namespace = bundle([law], []), {}
    exec(f"from __future__ import annotations\n{carried.imports}\n{carried.source}", namespace)
    assert namespace[f"_{law}"].family == name
    assert f"\nclass _{law}(" in solver_text()
    assert "Family" not in carried.source + solver_text()
    assert ("class _Pareto" in carried.source) == (name == "pareto")


@pytest.mark.parametrize("text", REFERENCES)
def test_the_parts_agree_with_scipy(text):
    family, number = laws.family_of(read(text)), Floats()
    numeric = family.numeric(number).simplest()
    precise = family.many_digits(lambda value: mp.mpf(float(number(value))))
    functions = [(numeric.cdf, precise.cdf, "cdf"), (numeric.sf, precise.survival, "sf")]
    if precise.density:
        functions.append((numeric.pdf, precise.density, "pdf"))
    for in_floats, in_digits, method in functions:
        expected = mixed(text, lambda part, m=method: getattr(part, m, np.zeros_like)(TIMES))
        assert in_floats(TIMES) == pytest.approx(expected, rel=1e-10)
        assert [float(in_digits(mp.mpf(t))) for t in TIMES] == pytest.approx(expected, rel=1e-9)

    mean, square = (mixed(text, lambda part, n=n: part.moment(n)) for n in (1, 2))
    assert numeric.mean() == pytest.approx(mean, rel=1e-10)
    for n, expected in ((1, mean), (2, square)):
        if (formula := family.moment(n)) is not None:
            assert number(formula) == pytest.approx(expected, rel=1e-9)

    transform = mixed(text, lambda part: part.expect(lambda t: np.exp(-t / 2)))
    assert point_integral([0.5], [numeric]) == pytest.approx(transform, rel=1e-7)
    assert point_integral([0.5], (), [numeric]) == pytest.approx(2 - 2 * transform, rel=1e-7)
    if (formula := family.transform(Num(Fraction(1, 2)))) is not None:
        assert number(formula) == pytest.approx(transform, rel=1e-7)

    sample = family.sample(np.random.default_rng(1), 4000, number)
    observed = np.mean(sample[:, None] <= TIMES, axis=0)
    assert observed == pytest.approx(mixed(text, lambda part: part.cdf(TIMES)), abs=0.03)


@pytest.mark.parametrize(
    ("text", "simpler"),
    [
        ("uniform(1, 1)", "deterministic(1)"),
        ("lognormal(0, 0)", "deterministic(1)"),
        ("normal(2, 0)", "deterministic(2)"),
        ("empirical(2, 2)", "deterministic(2)"),
        ("weibull(1, 4)", "exponential(0.25)"),
        ("erlang(3, 0)", "exponential(0)"),
        ("hyperexponential(0, 1, 2)", "exponential(2)"),
        ("hazard(2)", "exponential(2)"),
        ("shifted(exp(2), 0)", "exponential(2)"),
        ("mixture(1, uniform(1, 1), 0, exp(2))", "deterministic(1)"),
    ],
)
def test_formulas_and_numbers_see_the_same_degenerate_cases(text, simpler):
    assert laws.simplest(read(text)) == read(simpler)
    numeric = laws.family_of(read(text)).numeric(Floats()).simplest()
    assert numeric.family == read(simpler).family
    assert list(numeric.args) == list(map(Floats(), read(simpler).arguments))


def test_an_infinite_moment_has_no_formula():
    assert laws.moment(read("pareto(2, 1)"), 1) == Num(2)
    assert laws.moment(read("pareto(2, 1)"), 2) is None
    assert laws.moment(read("shifted(pareto(1, 1), 1)"), 1) is None


@pytest.mark.parametrize("name", family_names())
def test_a_family_has_a_row_in_the_manual(name):
    manual = Path(__file__).parents[2] / "docs" / "models.md"
    assert f"| `{name}(" in manual.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hazard(exp(-x))", "probability 0.368 the time never ends"),
        ("hazard(1 - x)", "negative"),
        ("hazard((x - 3)^2 - 0.01)", "negative"),
        ("hazard(1 / x)", "towards the age 0"),
        ("mixture(0.5, exp(1), 0.6, det(1))", "must be 1"),
        ("shifted(exp(0), 1)", "must be positive"),
    ],
)
def test_what_is_no_law_is_refused(text, cause):
    with pytest.raises(DomainError, match=cause):
        laws.family_of(read(text)).numeric(Floats())
