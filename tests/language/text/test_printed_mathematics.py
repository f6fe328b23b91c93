"""Equations as papers print them mean what their plain spelling means."""

import math
import warnings

import pytest

import derive
from derive.errors import SeveralErrors
from derive.language.text.mathematics import plain_mathematics
from derive.language.text.snippets import Snippet

A, B = 0.25, 2
UP = B / (A + B)
FIRST, SECOND = "P0'(t) = -a P0(t) + b P1(t)", "P1'(t) = a P0(t) - b P1(t)"


def model(text, section="[differential]\nequations", measure="probability(P0)"):
    return derive.loads(
        f"[parameters]\na = {A}\nb = {B}\n{section} = '''\n{text}\n'''\n[measures]\nA = '{measure}'"
    )


def value(read):
    return float(read.evaluate()["A"])


def refusal(*arguments):
    with pytest.raises(derive.DeriveError) as caught:
        model(*arguments)
    return caught.value


SPELLINGS = [
    "dP0/dt = -a P0 + b P1\nP1' = a P0 - b P1\nP0(0) = 1",
    r"\frac{dP_0}{dt} = -aP_0 + bP_1 \\ \dot{P}_1 = aP_0 - bP_1 \\ P_0(0) = 1",
    f"{FIRST}, t > 0   (1)\n{SECOND}, t >= 0\nP0(0) = 1 and all other probabilities are zero.",
    "a P0 = b P1\nΣ Pi = 1",
    "a P0 = b P1, ∑ Pᵢ = 1",
    r"aP_0 = bP_1 \\ \sum_{i=0}^{1} P_i = 1.",
    f"{FIRST},\n{SECOND}.\nP0(0) = 1, P1(0) = 0.",
    f"{FIRST}; {SECOND}; P0(0) = 1 and P1(0) = 0",
    f"{FIRST} (1)\n{SECOND} (2)\nP0(0) = 1 (3)",
    f"{FIRST} ... (2.1)\n{SECOND}, (2.2a)\nInitial conditions:\nP0(0) = 1   P1(0) = 0",
    f"(1)  {FIRST}\n(2)  {SECOND}\n(3)  P0(0) = 1",
    f"{FIRST}\n(7)\n{SECOND}   (8)\nP0(0) = 1",
    f"{FIRST}\n-P1'(t) = b P1(t) - a P0(t)\nP0(0) = 1",
    r"""\begin{eqnarray}
    \frac{d}{dt}P_0(t) &=& -aP_0(t) \nonumber \\[2pt] % the loss
      & & {} + bP_1(t), \label{eq:first} \\
    \dot{P}_1(t) &=& aP_0(t)
      - bP_1(t). \tag{4}
    \end{eqnarray}
    $P_0(0)=1,\quad P_1(0)=0$""",
    r"""\begin{equation}\left\{\begin{array}{l}
    \left( \frac{\mathrm{d}}{\mathrm{d}t} + a \right) {P}_{0}\left(t\right) = b{P}_{1}(t) \\
    {{d{P_1}(t)} \over {dt}} = a \cdot P_1^{\prime}(t) \cdot 0 + a P_0(t) - \\ - b P_1(t)
    \end{array}\right.\end{equation}
    \[ P_0(0) = 1 \text{ and } P_1(0) = 0. \]""",
    r"""\begin{align*}
    \frac{\partial P_0(t)}{\partial t} &= -\left[ aP_0(t) \right. \\ &\quad \left. - bP_1(t) \right] \\
    P'_1(t) &= aP0(t) - bP1(t) \qquad (2) \\
    P_0(0) &= 1 & P_1(0) &= 0
    \end{align*}""",
]


@pytest.mark.parametrize("text", SPELLINGS)
def test_spellings_of_one_repairable_unit(text):
    assert value(model(text)) == pytest.approx(UP)


def test_a_chain_with_dots():
    text = "\n".join(f"P{i}'(t) = a P{(i - 1) % 4}(t) - a P{i}(t)" for i in range(4))
    read = model(text + "\nP0(0) = P1(0) = ... = P3(0) = 1/4")
    assert float(read.evaluate(at=1)["A"]) == pytest.approx(1 / 4)


def test_latex_in_a_diagram_and_in_measures():
    text = r"S_{0} \to S_{1} : \frac{ab}{2}, \quad S_{1} \rightarrow S_{0} : b."
    read = model(text, "[diagram]\nstart = 'S0'\ntransitions", r"\frac{probability(S_{0})}{2}")
    assert value(read) == pytest.approx(UP / 2)


def test_a_closing_number_stays_a_factor_where_that_is_valid():
    text = "P0'(t) = b P1(t) - a P0(t) (2)\nP1'(t) = -b P1(t) + a P0(t) (2)\nP0(0) = 1"
    assert value(model(text)) == pytest.approx(B / (2 * A + B))
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        read = model("P0 -> P1 : a  (2)\nP1 -> P0 : b  (3)", "[diagram]\nstart = 'P0'\ntransitions")
    assert value(read) == pytest.approx(3 * B / (2 * A + 3 * B))
    assert "(2) is read as a factor" in str(said[0].message)


@pytest.mark.parametrize("number", ["   (12)", ", (12)", r" \tag{12}"])
def test_a_message_has_the_line_the_column_and_the_number(number):
    error = refusal(f"{FIRST}\nP_{{1}}'(t) = a P_0(t) - \\nu P_1(t){number}\nP0(0) = 1")
    place = error.location
    assert (place.line, place.equation, place.text[place.column :][:3]) == (7, "12", r"\nu")
    assert "equation (12): 'nu' is not declared" in str(error)


def test_mistakes_are_reported_together():
    error = refusal("P_0'(t) = \\alef P_0(t)\nP_1'(t) = \\bet P_1(t)")
    assert isinstance(error, SeveralErrors)
    assert [each.location.line for each in error.errors] == [6, 7]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("P'(t) = Q P(t)", "matrix"),
        ("dP(t)/dt = P(t) Q", "matrix"),
        (r"P'(t) = \begin{pmatrix} -a & b \\ a & -b \end{pmatrix} P(t)", "matrix"),
        ("P'(t) = [[-a, b], [a, -b]] P(t)", "matrix"),
        ("P0(t + dt) = (1 - a dt) P0(t) + b dt P1(t)", "small step"),
        ("P0(t + Δt) = (1 - a Δt) P0(t)", "small step"),
        (r"P_0(t+\Delta t) = (1 - a\Delta t) P_0(t)", "small step"),
        ("P0(n + 1) = (1 - a) P0(n) + b P1(n)", "discrete time"),
        ("P0'(t) = -a(t) P0(t)\nP1'(t) = a(t) P0(t)\nP0(0) = 1", "function of t"),
        ("P0'(t) = -λ(t) P0(t)\nP1'(t) = λ(t) P0(t)\nP0(0) = 1", "function of t"),
        ("(s + a) P0(s) = 1 + b P1(s)", "Laplace transforms"),
    ],
)
def test_a_notation_that_is_not_read_is_named(text, said):
    error = refusal(text)
    assert said in error.cause
    assert error.hint


@pytest.mark.parametrize(
    ("printed", "plain"),
    [
        ("∫₀ᵗ g(u) R1(t - u) du", "int(g(u)R1(t-u),u,0,t)"),
        (r"\int_0^t R_1(t-u)\,\mathrm{d}G(u)", "int((R1(t-u))G'(u),u,0,t)"),
        (r"\int\limits_{0}^{\infty} \mu(x)P_1(x,t)dx", "int(mu(x)P1(x,t),x)"),
        ("∫₀ᵗ dQ01(u) R1(t - u) + a", "int((R1(t-u))Q01'(u),u,0,t)+a"),
        (r"a \cdot (2) + a^12 \, (3)", "a*(2)+a^12(3)"),
        ("∫₀ᵗ d R1(u) du", "int(dR1(u),u,0,t)"),
        ("q11.2(t) + q₁₁⁽²⁾(t) + p₁₂²", "q11_via2(t)+q11_via2(t)+p12^(2)"),
        (r"q_{11.2}(t) \circledS Q_{11}^{(2,3)}(t)", "q11_via2(t)@Q11_via2_3(t)"),
        (r"\overline{G(t)} {\bar{G}}_{1}(t) G^{**}(a)", "Gbar(t)G1bar(t)G~(a)"),
    ],
)
def test_respelling(printed, plain):
    text = plain_mathematics(Snippet.of(printed, ""), {"a", "G"}.__contains__).text
    assert "".join(text.split()) == plain


def test_claims_take_displays_and_closing_punctuation(tmp_path):
    (tmp_path / "m.toml").write_text(
        f"[parameters]\na = 1\nb = 2\n[differential]\nequations = '''\n{FIRST}\n{SECOND}\n"
        "P0(0) = 1'''\n[measures]\nA = 'probability(P0)'"
    )
    (tmp_path / "c.toml").write_text(
        r"""model = "m.toml"
[[formula]]
label = "A"
of = "A"
where = '''
\begin{align} N_1 &= ab \cdot k, \label{n} \\
D_1 &= a^2 \nonumber \\ &\quad + ab. \tag{3} \end{align}
$E = ab$, k = 1
'''
printed = 'N1 E / (D1 a b), (4)'
"""
    )
    assert derive.check(tmp_path / "c.toml").passed


def test_a_lone_number_is_no_factor_where_probability_may_be_lost():
    read = model("P0'(t) = -a P0(t)   (2)\nP0(0) = 1", "[differential]\nlost = 'F'\nequations")
    assert float(read.evaluate(at=4)["A"]) == pytest.approx(math.exp(-4 * A))


def test_undeclared_names_in_two_equations_are_reported_together():
    error = refusal("P0'(t) = -k P0(t)\nP1'(t) = m P0(t)\nP0(0) = 1")
    assert [each.cause for each in error.errors] == ["'k' is not declared", "'m' is not declared"]
