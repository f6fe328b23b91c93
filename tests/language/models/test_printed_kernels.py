"""Kernels and integral equations in their sources' spellings, against hand formulas."""

import math

import pytest

from derive.cli.main import main

HEAD = """
[parameters]
a = 0.1
b = 0.7
k = 1.5
[laws]
G = { density = "g", default = "erlang(2, 1)" }
F = { density = "f", default = "exponential(0.5)" }
"""
RELIABILITY = """
R0(t) = e^(-a t) + ∫₀ᵗ a e^(-a (t - u)) R1(u) du
R1(t) = e^(-a t) Ḡ(t) + ∫₀ᵗ e^(-a u) R0(t - u) dG(u)
"""
PHI = "φ0(t) = Q01(t) Ⓢ φ1(t)\nφ1(t) = Q10(t) Ⓢ φ0(t) + Q12(t)"
STANDBY_MTSF = "(2 - g*(a)) / (a (1 - G**(a)))"
WEIBULL_MTSF = "Γ(1 + 1/k) (a^(-1/k) + (a + b)^(-1/k)) (a + b) / a"
DIAGRAM = """
[diagram]
start = "S0"
transitions = '''
S0 -> S1 : %s
S1 -> S0 : G
S1 -> S2 : %s
S2 -> S1 : G
'''
[measures]
x = "mean_time_to(S2)"
up = "probability(S0, S1)"
"""


def renewal(equations, measure, kernel=""):
    return (
        f"{HEAD}[renewal]\nkernel = '''\n{kernel}\n'''\nequations = '''\n{equations}\n'''\n"
        f'[measures]\nx = "{measure}"\n'
    )


@pytest.fixture
def run(tmp_path, capsys):
    def run(command, text, *options):
        path = tmp_path / "model.toml"
        path.write_text(text, encoding="utf-8")
        code = main([command, str(path), *options])
        captured = capsys.readouterr()
        return code, captured.out + captured.err

    return run


def assert_holds(run, text, formula, *options, of="x"):
    code, output = run("check", text, "-m", of, "--formula", formula, *options)
    assert code == 0, output
    assert "holds" in output


@pytest.mark.parametrize(
    "kernel",
    [
        "dQ01(t) = a e^(-a t) dt\ndQ10(t) = e^(-a t) dG(t)\ndQ12(t) = a e^(-a t) Ḡ(t) dt",
        "Q01(t) = ∫₀ᵗ a e^(-a u) du\nQ10(t) = ∫₀ᵗ e^(-a u) dG(u)\nQ12(t) = a ∫₀ᵗ e^(-a x) (1 - G(x)) dx",
        "Q01(t) = a e^(-a t) © 1\ndQ10(t)/dt = e^(-a t) g(t)\nQ12'(t) = a e^(-a t) Ḡ(t)",
    ],
)
def test_kernel_spellings(run, kernel):
    assert_holds(run, renewal(PHI, "mean(φ0)", kernel), STANDBY_MTSF)


@pytest.mark.parametrize(
    ("equations", "measure", "formula"),
    [
        (RELIABILITY, "total(R0)", STANDBY_MTSF),
        (RELIABILITY, "total(R0)", "(μ0 + μ1) / (1 - p10)"),
        ("A(t) = Fbar(t) + f(t) @ g(t) @ A(t)", "A", "mean(F) / (mean(F) + mean(G))"),
        ("U(t) = f(t) @ Gbar(t) + (f(t) @ g(t)) @ U(t)", "U", "mean(G) / (mean(F) + mean(G))"),
        ("Z(t) = Gbar(t) + 0.75 g(t) @ Z(t)", "total(Z)", "4 mean(G)"),
    ],
)
def test_integral_equations(run, equations, measure, formula):
    assert_holds(run, renewal(equations, measure), formula)


@pytest.mark.parametrize(
    "right",
    [
        "G(t) + g(t) @ M(t)",
        "G(t) + g(t) * M(t)",
        "G(t) + M(t) Ⓢ G(t)",
        "G(t) + ∫₀ᵗ M(t - u) dG(u)",
        "G(t) + ∫₀ᵗ G(t - u) dM(u)",
        "∫₀ᵗ (1 + M(t - x)) g(x) dx",
    ],
)
def test_renewal_function_of_an_erlang_law(run, right):
    code, output = run("eval", renewal(f"M(t) = {right}", "M"), "--at", "3")
    assert code == 0, output
    assert float(output.split()[-1]) == pytest.approx(3 / 2 - 1 / 4 + math.exp(-6) / 4)


@pytest.mark.parametrize(
    ("right", "cause"),
    [
        ("G(t) + ∫₀ᵗ M(t - u) G(u) du", "a cdf where a density belongs"),
        ("G(t) + ∫₀ᵗ M(t + u) g(u) du", "not a convolution"),
        ("G(t) + 2 g(t) @ M(t)", "add up to 2"),
        ("G(t) + M(t) @ M(t)", "nonlinear"),
    ],
)
def test_refusals(run, right, cause):
    code, output = run("eval", renewal(f"M(t) = {right}", "M"), "--at", "3")
    assert code != 0
    assert cause in output


def test_weibull_kernel_spelt_out(run):
    kernel = """
    q01(t) = a k t^(k-1) exp(-a t^k)
    q10(t) = b k t^(k-1) exp(-(a + b) t^k)
    q12(t) = a k t^(k-1) exp(-a t^k) exp(-b t^k)
    """
    assert_holds(run, renewal(PHI, "mean(φ0)", kernel), WEIBULL_MTSF)


@pytest.mark.parametrize(
    ("life", "repair", "formula"),
    [
        ("weibull(k, a^(-1/k))", "hazard(b k x^(k-1))", WEIBULL_MTSF),
        (
            "weibull(k, a)",
            "weibull(k, b)",
            "Γ(1/k) (a + a b / (a^k + b^k)^(1/k)) (1 + (a/b)^k) / k",
        ),
        ("rayleigh(a)", "rayleigh(b)", "sqrt(π/2) (a + a b / sqrt(a^2 + b^2)) (a^2 + b^2) / b^2"),
    ],
)
def test_weibull_races_in_a_diagram(run, life, repair, formula):
    text = HEAD + (DIAGRAM % ("F", "F")).replace("S0 : G", "S0 : G restart F")
    assert_holds(run, text, formula, "--law", f"F={life}", "--law", f"G={repair}")


def test_constants_of_a_diagram(run):
    text = HEAD + DIAGRAM % ("a", "a")
    assert_holds(run, text, "(μ0 + m10 + m12) / p12")
    assert_holds(run, text, "(p10 μ0 + μ1) / ((1 - p11.2) μ0 + ν1)", of="up")
