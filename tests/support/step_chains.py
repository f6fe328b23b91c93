"""Small chains in discrete time, as model files and as matrices to take powers of."""

from fractions import Fraction

import numpy as np

import derive

# By name: parameters, arrows, and the state whose probability is the measure `m`. A is the start.
CHAINS = {
    "unit": ({"p": "0.1", "r": "0.4"}, {"AB": "p", "BA": "r"}, "B"),
    "standby": (
        {"p": "0.1", "r": "0.4"},
        {"AB": "p", "BA": "r * (1 - p)", "BC": "p * (1 - r)", "CB": "r"},
        "C",
    ),
    "repeated": ({"p": "0.3"}, {"AB": "p", "BC": "p", "CD": "p"}, "D"),
    "delayed": ({"p": "0.3"}, {"AB": "1", "BC": "1", "CD": "p"}, "D"),
    "alternating": ({"p": "0.3"}, {"AB": "p", "AC": "1 - p", "BA": "1", "CA": "1"}, "B"),
    "turning": ({"p": "0.7"}, {"AB": "p", "BC": "p", "CA": "p"}, "C"),
    "ring": (
        {"a": "0.3", "b": "0.2", "c": "0.5", "d": "0.6"},
        {"AB": "a", "BC": "b", "CD": "c", "DA": "d"},
        "D",
    ),
    "cycle": ({}, {"AB": "1", "BC": "1", "CA": "1"}, "A"),
    "with_z": ({"z": "0.3"}, {"AB": "z"}, "B"),
}

RENEWAL = """
time = "discrete"
[parameters]
p = 0.1
r = 0.4
[renewal]
kernel = '''
q01(t) = p (1 - p)^t
q10(t) = r (1 - r)^t
Z0(t) = (1 - p)^t
'''
equations = '''
A0(t) = Z0(t) + q01(t-1) @ A1(t-1)
A1(t) = q10(t-1) @ A0(t-1)
'''
[measures]
availability = "A0"
"""

RANGED = """
time = "discrete"
[parameters]
N = 3
p = 0.1
r = 0.4
[diagram]
start = "P[0]"
transitions = '''
P[n] -> P[n+1] : p, 0 <= n <= N-1
P[n] -> P[n-1] : r, 1 <= n <= N
'''
[measures]
full = "probability(P[N])"
"""


def chain_text(name):
    parameters, arrows, state = CHAINS[name]
    lines = ['time = "discrete"', "[parameters]", *(f"{k} = {v}" for k, v in parameters.items())]
    lines += ["[diagram]", 'start = "A"', "transitions = '''"]
    lines += [f"{i} -> {j} : {weight}" for (i, j), weight in arrows.items()]
    return "\n".join([*lines, "'''", "[measures]", f'm = "probability({state})"', ""])


def load_text(folder, text):
    (path := folder / "model.toml").write_text(text)
    return derive.load(path)


def values_of(name):
    return {key: Fraction(value) for key, value in CHAINS[name][0].items()}


def by_matrix_powers(name, count):
    """The measure at the first steps."""
    _, arrows, state = CHAINS[name]
    matrix = np.eye(4)
    for (i, j), weight in arrows.items():
        chance = float(eval(weight, {}, values_of(name)))
        matrix["ABCD".index(i), "ABCD".index(j)] += chance
        matrix["ABCD".index(i), "ABCD".index(i)] -= chance
    return [np.linalg.matrix_power(matrix, t)[0, "ABCD".index(state)] for t in range(count)]
