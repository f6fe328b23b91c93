"""Seeded mutations of models in each printed notation, to see what the readers raise."""

import random
import re
import warnings
from typing import NamedTuple

import derive

_HEAD = """[parameters]
a = 0.3
b = 2
c = "1 - a"
[laws]
G = { density = "g", hazard = "μ", default = "erlang(2, b)" }
"""
# For each notation: the text before the mathematics, the mathematics, and a measure.
PRINTED = {
    "LaTeX": (
        "[differential]\nlost = 'F'\nequations",
        r"""\begin{align}
\frac{dP_0(t)}{dt} &= -aP_{0}(t) \nonumber \\ &\quad + \int_0^\infty \mu(x) P_1(x,t)\,dx, \tag{1} \\
\left( \frac{\partial}{\partial t} + {\partial \over \partial x} + c + \mu(x) \right) {P}_{1}(x,t) &= 0.
\end{align}
$P_1(0,t) = a \cdot P_0(t), \quad P_0(0) = 1$""",
        r"\int_0^\infty P_0(t) dt + \frac{1}{2} G^{**}(a)",
    ),
    "numbered": (
        "[differential]\nequations",
        """dP0(t)/dt + a P0(t) = b P2(t)   (1)
P1'(t) = a P0(t) - c P1(t)   (2)
P2'(t) = c P1(t) - b P2(t), (3)
P0(0) = P1(0) = ... = P2(0) = 1/3""",
        "P0(t) + P1",
    ),
    "balance": (
        "[differential]\nequations",
        "a P0 = b P1; -a P0 + b P1 = 0\nP0 + P1 = 1.",
        "P0",
    ),
    "remaining time": (
        "[differential]\nequations",
        "P0'(t) = -a P0(t) + P1(0,t)\n(∂/∂t - ∂/∂u) P1(u,t) = a g(u) P0(t)\nP0(0) = 1",
        "probability(P0) g*′(0)",
    ),
    "kernel": (
        "[renewal]\nkernel",
        """dQ01(t) = a e^(-a t) dt
Q10(t) = ∫₀ᵗ e^(-a u) dG(u)
q11^(2)(t) = [a e^(-a t) © 1] g(t)
'''
equations = '''
A0(t) = e^(-a t) + ∫₀ᵗ q01(u) A1(t - u) du
A1(t) = e^(-a t) Ḡ(t) + q10(t) © A0(t) + q11.2(t) © A1(t)""",
        "A0",
    ),
    "diagram": (
        "[diagram]\nstart = 'S0'\ntransitions",
        r"S_{0} \to S_{1} : \frac{ac}{2}, S_1 \rightarrow S_0 : G \tag{2}",
        "probability(S0) + int(Gbar(x), x, 0, 1)",
    ),
    "ranged diagram": (
        "[diagram]\nstart = 'S[0,0]'\ntransitions",
        """r_i = (b - i) a, i = 0, 1, …, b
S[i,j] -> S[i+1,j] : r_i, 0 <= i < b, 0 <= j <= i
S[i,j] -> S[i,j+1] : c, 1 <= i <= b, 0 <= j < i
S_{i,j} → S_{0,0} : G, 1 ≤ i ≤ b, 0 ≤ j ≤ i""",
        "probability(S[i,0], 0 <= i < b)",
    ),
    "ranged equations": (
        "[differential]\nequations",
        r"""P_0'(t) = -a P_0(t) + c \sum_{k=1}^{b} P_k(t)
Pₙ'(t) = -(a + c) Pₙ(t) + a Pₙ₋₁(t), 1 ≤ n < b
P_b'(t) = -c P_b(t) + a P[b-1](t), P_0(0) = 1""",
        "sum(n! P_n(t), n, 0, b)",
    ),
    "ranged balance": (
        "[differential]\nequations",
        "a P_n = min(n + 1, b) c P_{n+1}, n ≥ 0\nP_0 + P_1 + ... = 1",
        "P_0",
    ),
    "ranged kernel": (
        "[renewal]\nkernel",
        """q_{n,n+1}(t) = a e^(-a t), 0 ≤ n < b
'''
equations = '''
R_n(t) = e^(-a t) + sum(q_{n,j}(t) © R_j(t), j, n + 1, n + 1), 0 ≤ n < b
R_b(t) = Ḡ(t)""",
        "R_0",
    ),
}
_INSERTED = r"""( ) [ ] { } ^ _ * ** / + - = @ ' ~ , . ; : & $ % \ \\ -> 0 1 (2) ... t s x u d dt dx dG(u)
inf int ∫ ₀ ᵗ ∞ ′ ∂ λ \int \frac \over \partial \bar \dot \prime \tag \left \right \text \sqrt \quad
\begin{align} \end{align} \[ \] q11.2 and < ≤ ! Σ \sum … for _n"""


class Outcome(NamedTuple):
    read: int
    refused: int
    escaped: list


def model_text(name, change=lambda text: text, change_measure=lambda text: text):
    before, equations, measure = PRINTED[name]
    return (
        f"{_HEAD}{before} = '''\n{change(equations)}\n'''\n"
        f"[measures]\nm = '''{change_measure(measure)} '''\n"
    )


def fuzz(name, count, seed=0):
    rng = random.Random(f"{name} {seed}")

    def mutated(text):
        pieces = re.findall(r"\\?[A-Za-z]+|\s+|.", text)
        pool = [*pieces, *_INSERTED.split(), "\n"]
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(pieces) + 1)
            pieces[at : at + rng.choice((0, 1, 1, 2))] = rng.choices(pool, k=rng.randint(0, 2))
        return "".join(pieces)

    read, refused, escaped = 0, 0, []
    for i in range(count):
        text = model_text(name, mutated) if i % 4 else model_text(name, change_measure=mutated)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                derive.loads(text)
            read += 1
        except derive.DeriveError as error:
            refused += bool(str(error))
        except Exception as error:
            escaped.append((text, error))
    return Outcome(read, refused, escaped)
