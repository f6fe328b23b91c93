"""Generating functions, sums and convolutions in discrete time, against sums taken term by term."""

import numpy as np
import pytest

import derive
from tests.language.models.test_step_renewal import ALTERNATING, LIFE, STANDBY, T, read, value

REPAIR = "q10(t) = r (1 - r)^t"
UNSHIFTED = (
    "q01(t) = p q^(t-1)\nq10(t) = r (1 - r)^(t-1)\nZ0(t) = q^t",
    ALTERNATING.replace("-1", ""),
)
AT_THREE = 0.8 + 0.2 * 0.5**3


@pytest.fixture(scope="module")
def unit():
    return derive.loads(
        'time = "discrete"\n[parameters]\np = 0.1\n[diagram]\nstart = "U"\n'
        'transitions = "U -> D : p"\n[measures]\nR = "reliability(D)"\nmttf = "mean_time_to(D)"'
    )


def verdict(model, subject, formula):
    return model.check(subject, formula, budget=0).verdict


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("q01~(1)", 1),
        ("Z0~(1)", 10),
        ("q01~(r)", 0.1 / (1 - 0.9 * 0.4)),
        ("q01~(1) + q01~'(1) - m01 + 1", 1),
        ("int(Z0(t), t)", 10),
        ("Z1~(1)", (0.54**T).sum()),
        ("int(x Xbar(x), x, 0, inf)", T @ 0.6**T),
        ("int(x Xbar(x), x, 0, 3)", 0.6 + 2 * 0.36),
    ],
)
def test_the_kernel_and_the_laws_in_a_measure(measure, expected):
    assert value(read(*STANDBY, measure=measure)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("measure", "message"),
    [
        ("X~(0.5)", r"pgf\(X, z\) for"),
        ("Xbar~(0.5)", r"\(1 - pgf\(X, z\)\) / \(1 - z\)"),
        ("X'(2)", "no densities"),
        ("q10~(r)", "left symbolic"),
        ("A0", r"q10~\(1\) \+ q10~'\(1\)"),
        ("int(int(x y, x, 0, 3), y, 0, 3)", "inner sum"),
        ("sum(n, n, 1, t - 1)", "end before it begins"),
    ],
)
def test_what_has_no_discrete_value_is_refused(measure, message):
    with pytest.raises(derive.DeriveError, match=message):
        value(read(LIFE, measure=measure))


def test_a_kernel_has_no_laplace_transform_of_a_law():
    with pytest.raises(derive.DeriveError, match="no meaning in discrete time"):
        read(f"{LIFE}{REPAIR}\nW(t) = X~(r) q^t")


def test_a_function_of_a_continuous_kernel_is_not_called_undeclared():
    with pytest.raises(derive.DeriveError, match="only the transform of Z0"):
        kernel = "q00(t) = p exp(-p t)\nZ0(t) = exp(-p t)"
        read(kernel, "A0(t) = Z0(t) + q00(t) @ A0(t)", measure="int(Z0(t), t)", top="")


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ("int(0.9^x, x, 0, inf)", 10),
        ("int(x, x, 0, t)", 3),
        ("sum(n, n, 0, t)", 6),
        ("sum(1 / n, n, 1, t)", 11 / 6),
        ("sum(R(n), n, 1, t)", 0.9 + 0.81 + 0.729),
        ("sum(R(n), n, t, inf)", 7.29),
        ("sum(R(t), t, 7, 2)", 0),
    ],
)
def test_a_sum_in_any_letter(unit, measure, expected):
    assert value(unit, measure, at=3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("subject", "formula", "expected"),
    [
        ("total(R)", "int((1 - p)^x, x, 0, t)", "holds"),
        ("total(R)", "sum((1 - p)^n, n, 0, t - 1)", "holds"),
        ("total(R)", "sum((1 - p)^(n - 1), n, 1, t)", "holds"),
        ("total(R)", "sum((1 - p)^n, n, 0, t)", "fails"),
        ("R", "sum(p (1 - p)^n, n, t, inf)", "holds"),
        ("mttf", "sum((1 - p)^n, n, 0, inf)", "holds"),
        ("mttf", "sum((1 - p)^n, n, 1, inf)", "fails"),
        ("mttf", "sum(n p (1 - p)^(n - 1), n, 1, inf)", "holds"),
        ("mttf", "sum(R(n), n, 0, inf)", "holds"),
    ],
)
def test_sums_in_claims(unit, subject, formula, expected):
    assert verdict(unit, subject, formula) == expected


@pytest.mark.parametrize(
    ("subject", "formula", "expected"),
    [
        ("q01(t)", "p q^(t-1)", "holds"),
        ("q01(t)", "p q^t", "fails"),
        ("q01*(z)", "p z / (1 - q z)", "holds"),
        ("q01*(z)", "p / (1 - q z)", "fails"),
        ("m01", "q01~'(1)", "holds"),
        ("generating(A0)", "Z0~(z) / (1 - q01~(z) q10~(z))", "holds"),
    ],
)
def test_a_claim_has_the_convention_of_its_file(subject, formula, expected):
    assert verdict(read(*UNSHIFTED), subject, formula) == expected


def test_a_measure_has_the_convention_of_its_file():
    model = read(*UNSHIFTED)
    assert value(model, "q01~(r)") == pytest.approx(0.04 / 0.64)
    assert value(model, "sum(q01(u), u, 0, t)", at=2) == pytest.approx(0.19)
    assert value(model, "sum(u q01(u), u, 0, inf)") == pytest.approx(10)


def test_a_symbolic_q_is_shown_as_it_is_read():
    model = read("q01(t) = p q^(t-1)\nZ0(t) = q^t", UNSHIFTED[1])
    shown = str(model.transform("m")).partition("=")[2].splitlines()[0]
    assert verdict(model, "generating(A0)", shown) == "holds"


def test_a_convolution_of_written_functions_is_the_plain_one():
    a, b = 0.1 * 0.9**T, 0.6**T
    for written, expected in {
        "(p q^t) © (1 - r)^t": np.convolve(a, b),
        "(p q^t) © (1 - r)^t © (t + 1)": np.convolve(np.convolve(a, b), T + 1),
    }.items():
        model = read(f"{LIFE}{REPAIR}\nW0(t) = {written}", ALTERNATING + "\nB0(t) = W0(t)")
        assert [value(model, "B0", at=t) for t in range(4)] == pytest.approx(expected[:4])
    assert value(read(f"{LIFE}q10(t) = (r (1-r)^t) © (r (1-r)^t)")) == pytest.approx(10 / 14)
    with pytest.raises(derive.DeriveError, match="at which step"):
        read(f"{LIFE}q10(t) = (r (1-r)^(t-1)) © (r (1-r)^(t-1))")


@pytest.mark.parametrize(
    ("kernel", "convolution"),
    [
        (LIFE + REPAIR, "sum({}(u-1) {}(t-u), u, 1, t)"),
        (LIFE + REPAIR, "sum({}(u) {}(t-1-u), u, 0, t-1)"),
        (UNSHIFTED[0], "sum({}(u) {}(t-u), u, 1, t)"),
        (f"q01(t) = p q^t\n{REPAIR}\nZ0(t) = sum(p q^u, u, t, inf)", "{}(t-1) © {}(t-1)"),
        (f"Q01(t) = sum(p q^u, u, 0, t)\n{REPAIR}\nZ0(t) = q^t", "{}(t-1) © {}(t-1)"),
        (LIFE + "Q10(t) = sum(r (1-r)^(u-1), u, 1, t+1)", "{}(t-1) © {}(t-1)"),
    ],
)
def test_sums_in_renewal_equations(kernel, convolution):
    first, second = convolution.format("q01", "A1"), convolution.format("q10", "A0")
    model = read(kernel, f"A0(t) = Z0(t) + {first}\nA1(t) = {second}")
    assert value(model, at=3) == pytest.approx(AT_THREE)


def test_a_sum_with_a_power_of_its_index():
    kernel = f"{LIFE}{REPAIR}\nW0(t) = sum(u^2 r^u, u, t, inf)"
    model = read(kernel, ALTERNATING + "\nB0(t) = W0(t)")
    assert value(model, "B0", at=3) == pytest.approx((T**2 * 0.4**T)[3:].sum())


def test_a_derivation_simplifies_a_q_from_its_cdf():
    text = read(LIFE + "Q10(t) = 1 - (1 - r)^(t+1)", law="discrete_weibull(0.8, 2)").latex()
    assert r"r \left(1 - r\right)^{t}" in text
    assert "quotients of polynomials" not in text
