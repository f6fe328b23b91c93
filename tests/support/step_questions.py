"""Seeded questions about chains in discrete time, each as a diagram and as a matrix."""

import random
from fractions import Fraction

from tests.support.questions import Question

ORDINARY = {"a": "0.1", "b": "0.3", "c": "2", "m": "0.4", "p": "0.6", "d": "0.2", "r": "0.05"}
VALUES = {
    "ordinary": [{}, {"a": "0.45", "b": "0.5", "m": "0.05"}],
    "boundary": [{"p": "1"}, {"b": "0"}, {"a": "0.5", "b": "0.5", "m": "0.5", "d": "0.5"}],
    "far apart": [{"a": "1e-12"}, {"a": "1e-6", "b": "1e-9"}, {"r": "1e-10"}],
}
# The probabilities of the two ways out of a state. Each pair adds up to at most 1.
ROWS = [("a", "b"), ("m p", "d"), ("a p", "a (1 - p)"), ("p", "1 - p"), ("m", "a"), ("b", "d")]
MEASURES = {
    "steps up": "up",
    "steps down": "1 - up",
    "moves": "moves",
    "survival": "survival",
    "steps to failure": "mean_time_to({last})",
    "variance of steps": "variance_time_to({last})",
    "square": "up^2 + up survival",
    "sum": "total(5 up + c moves)",
    "mean": "total(moves) / t",
    "sum of sums": "total(total(up) + t)",
    "sum of squares": "total(up^2)",
    "present value": "total(exp(-r t) moves)",
    "interest": "total((1 + r)^(-t) (c + up))",
    "weighted": "sum(t exp(-r t) up(t), t, 0, inf)",
}
STEPS = [1, 2, 3, 17, 250]


def step_question(seed):
    rng = random.Random(f"steps {seed}")
    size, kind, regime = rng.randint(3, 4), rng.choice(list(MEASURES)), rng.choice(list(VALUES))
    values = ORDINARY | rng.choice(VALUES[regime])
    rows = []
    for i in range(size):
        onward = (i + 1) % size
        other = rng.choice([j for j in range(size) if j not in (i, onward)])
        rows.append(dict(zip((onward, other), rng.choice(ROWS), strict=True)))
    arrows = [f"S{i} -> S{j} : {p}" for i, row in enumerate(rows) for j, p in row.items()]
    cells = [[row.get(j, "") for j in range(size)] for row in rows]
    last = f"S{size - 1}"

    def file(*section):
        lines = ['time = "discrete"', "[parameters]", *(f"{n} = {v}" for n, v in values.items())]
        lines += [*section, "[measures]", 'up = "probability(S0, S1)"']
        lines += ['moves = "frequency(S0 -> S1)"', f'survival = "reliability({last})"']
        return "\n".join([*lines, f'x = "{MEASURES[kind].format(last=last)}"', ""])

    diagram = file("[diagram]", 'start = "S0"', 'transitions = """', *arrows, '"""')
    matrix = file("[matrix]", f"states = {[f'S{i}' for i in range(size)]}", f"rates = {cells}")
    is_constant = "{" in MEASURES[kind] or kind == "weighted"
    time = None if is_constant or rng.random() < 0.35 else Fraction(rng.choice(STEPS))
    exact = {name: Fraction(value) for name, value in values.items()}
    return Question(seed, kind, regime, exact, {}, time, diagram, matrix, "discrete")
