"""The masses and generating functions of laws on the whole numbers, against sums of SciPy's masses."""

import numpy as np
import pytest
from scipy import stats

import derive

K = np.arange(400.0)
MASSES = {
    "geometric(0.4)": stats.geom.pmf(K, 0.4),
    "geometric(1)": K == 1,
    "poisson(2.5)": stats.poisson.pmf(K, 2.5),
    "negative_binomial(3, 0.6)": stats.nbinom.pmf(K - 3, 3, 0.6),
    "discrete_weibull(0.7, 2.5)": -np.diff(0.7 ** (K**2.5), prepend=1),
    "deterministic(3)": K == 3,
    "empirical(1, 3, 3, 6)": np.bincount([1, 3, 3, 6], minlength=len(K)) / 4,
    "mixture(0.5, shifted(geometric(0.5), 2), 0.5, det(0))": (stats.geom.pmf(K - 2, 0.5) + (K == 0))
    / 2,
}


def read(law, measure):
    return derive.loads(
        f'[parameters]\nz = 0.7\n[laws]\nX = "{law}"\n'
        f'[diagram]\nstart = "A"\ntransitions = "A -> B : 1"\n[measures]\nm = "{measure}"'
    )


@pytest.mark.parametrize("law", MASSES)
def test_numbers_and_formulas_agree_with_the_masses(law):
    masses = 1.0 * MASSES[law]
    for measure, expected in {
        "mass(X, 3) + mass(X, z)": masses[3],
        "pgf(X, z)": masses @ 0.7**K,
        "pgf(X, -z) + pgf(X, 0)": masses @ (-0.7) ** K + masses[0],
        "pgf''(X, z)": masses @ (K * (K - 1) * 0.7 ** (K - 2)),
        "pgf'''(X, 1)": masses @ (K * (K - 1) * (K - 2)),
    }.items():
        model = read(law, measure)
        assert model.evaluate()["m"] == pytest.approx(expected, rel=1e-11, abs=1e-14)
        assert float(model.evaluate(digits=18)["m"]) == pytest.approx(expected, rel=1e-11)
        model.formula("m", laws={"X": law})  # Its guard compares it with the numbers.
    above = read(law, "pgf(X, 1.2)").evaluate()["m"]
    assert above == pytest.approx(masses @ 1.2**K, rel=1e-11)


def test_the_law_stays_general():
    assert str(read("poisson(2)", "pgf(X, 1) + pgf'(X, 1)").formula("m")) == "m = 1 + mean(X)"
    assert str(read("poisson(2)", "z mass(X, 2)").formula("m")) == "m = z mass(X, 2)"


def test_a_module_takes_arrays_and_other_laws():
    module = {}
    exec(read("geometric(z)", "pgf'(X, z) + mass(X, 2)").python(), module)
    z = np.array([0.3, 0.7])
    assert module["m"](z=z) == pytest.approx(z / (1 - (1 - z) * z) ** 2 + z * (1 - z))
    assert module["m"](z=0.5, X=stats.binom(2, 0.5)) == pytest.approx(0.75 + 0.25)


@pytest.mark.parametrize(
    ("law", "measure", "message"),
    [
        ("exponential(1)", "pgf(X, z)", "whole numbers"),
        ("empirical(1, 2.5)", "mass(X, 1)", "whole numbers"),
        ("geometric(0.5)", "pgf(X, 3)", "diverges"),
        ("geometric(1.5)", "pgf(X, z)", "at most 1"),
        ("poisson(1)", "mass(X)", "a law and a number"),
        ("poisson(1)", "pgf(z, 1)", "not a law"),
    ],
)
@pytest.mark.parametrize("digits", [None, 20])
def test_what_has_no_value_is_refused(law, measure, message, digits):
    with pytest.raises(derive.DeriveError, match=message):
        read(law, measure).evaluate("m", digits=digits)


def test_a_parameter_may_be_called_mass():
    model = derive.loads(
        '[parameters]\nmass = 2\n[laws]\nX = "det(1)"\n[diagram]\nstart = "A"\n'
        'transitions = "A -> B : 1"\n[measures]\nm = "mass (1 + 2) + mass(X, 1)"'
    )
    assert model.evaluate()["m"] == 7
