"""Seeded random programs in discrete time, against a matrix that is built and solved here."""

import itertools
import os
import random

import numpy as np
import pytest

import derive

STATES = list(itertools.product(range(3), repeat=2))
SPLITS = [[1], [1], [0.5, 0.5], [0.25, 0.75], [0.125, 0, 0.875]]
BOUNDS = {
    "": (0, 4000),
    "<=0": (0, 0),
    "<=3": (0, 3),
    "<3": (0, 2),
    ">=2": (2, 4000),
    ">0": (1, 4000),
    "=2": (2, 2),
    "[1,3]": (1, 3),
}


class Chain:
    """Two modules, each with one variable, and commands (action, guard, [(chance, value)])."""

    def __init__(self, seed):
        self.draw = draw = random.Random(seed)
        self.modules = [
            [
                (action, self.some(), [(p, draw.randrange(3)) for p in draw.choice(SPLITS)])
                for action in draw.sample(["", "", "go", "go"], 3)
            ]
            for _ in "xy"
        ]
        self.a, self.b, self.paid = self.some(0.7), self.some(0.3), self.some()
        self.matrix, self.fees = np.zeros((9, 9)), np.zeros(9)
        for i, state in enumerate(STATES):
            options = list(self.options(i, state))
            self.matrix[i, i] = not options
            for action, xs, ys in options:
                self.fees[i] += (3 if action else 5 * self.paid[i]) / len(options)
                for (p, x), (q, y) in itertools.product(xs, ys):
                    self.matrix[i, 3 * x + y] += p * q / len(options)
        self.reached = np.linalg.matrix_power(self.matrix + np.eye(9), 9)[0] > 0

    def some(self, share=0.4):
        return np.array([self.draw.random() < share for _ in STATES])

    def options(self, i, state):
        def enabled(module, action):
            return [
                ways for name, guard, ways in self.modules[module] if name == action and guard[i]
            ]

        yield from (("", xs, [(1, state[1])]) for xs in enabled(0, ""))
        yield from (("", [(1, state[0])], ys) for ys in enabled(1, ""))
        yield from (("go", xs, ys) for xs in enabled(0, "go") for ys in enabled(1, "go"))

    def text(self):
        def among(mask):
            tests = (f"x={x} & y={y}" for x, y in itertools.compress(STATES, mask))
            return " | ".join(tests) or "false"

        lines = ["dtmc"]
        for name, commands in zip("xy", self.modules, strict=True):
            lines += [f"module of_{name}", f"{name} : [0..2];"]
            for action, guard, ways in commands:
                updates = " + ".join(f"{p} : ({name}'={value})" for p, value in ways)
                lines.append(f"[{action}] {among(guard)} -> {updates};")
            lines.append("endmodule")
        lines += [f'label "a" = {among(self.a)};', f'label "b" = {among(self.b)};']
        lines.append(f"rewards {among(self.a)} : 2; [go] true : 3; [] {among(self.paid)} : 5;")
        return "\n".join([*lines, "endrewards"])

    def until(self, holding, goal, first, last):
        values = np.zeros(9)
        for step in range(last, -1, -1):
            values = np.where(goal & (step >= first), 1, holding * (self.matrix @ values))
        return values

    def properties(self):
        """The value of each from every state."""
        a, b, every, matrix = self.a, self.b, np.ones(9, bool), self.matrix
        found = {'P=? [ X "b" ]': matrix @ b}
        for text, span in BOUNDS.items():
            found[f'P=? [ F{text} "b" ]'] = self.until(every, b, *span)
            found[f'P=? [ "a" U{text} "b" ]'] = self.until(a, b, *span)
            found[f'P=? [ G{text} "a" ]'] = 1 - self.until(every, ~a, *span)
            found[f'P=? [ "a" W{text} "b" ]'] = 1 - self.until(a & ~b, ~a & ~b, *span)
            found[f'P=? [ "b" R{text} "a" ]'] = 1 - self.until(~b, ~a, *span)
        power, earned = np.linalg.matrix_power, 2 * a + self.fees
        limit = power((matrix + np.eye(9)) / 2, 2**14)
        found['S=? [ "a" ]'], found["R=? [ S ]"] = limit @ a, limit @ earned
        found["R=? [ I=3 ]"] = power(matrix, 3) @ (2 * a)
        found["R=? [ C<=3 ]"] = sum(power(matrix, k) @ earned for k in range(3))
        total, before = np.zeros(9), np.zeros(9)
        for _ in range(4000):
            total, before = earned + matrix @ total, ~b * (earned + matrix @ before)
        found["R=? [ C ]"] = np.where(limit @ earned > 1e-9, np.inf, total)
        found['R=? [ F "b" ]'] = np.where(found['P=? [ F "b" ]'] < 1 - 1e-9, np.inf, before)
        return found


@pytest.mark.parametrize("seed", range(int(os.environ.get("DERIVE_RANDOM_PROGRAMS", "3"))))
def test_a_random_program_has_the_values_of_its_matrix(seed, tmp_path):
    chain, expected = Chain(seed), {}
    for text, values in chain.properties().items():
        expected[text], reached = values[0], values[chain.reached]
        expected[f"filter(max, {text})"] = reached.max()
        expected[f"filter(avg, {text})"] = reached.mean()
        if text.startswith("P"):
            expected[f"filter(count, {text.replace('=?', '>0')})"] = sum(reached > 1e-9)
            expected[f"filter(count, {text.replace('=?', '>=1')})"] = sum(reached > 1 - 1e-9)
    (tmp_path / "m.pm").write_text(chain.text())
    (tmp_path / "m.props").write_text("\n".join(expected))
    model = derive.load(tmp_path / "m.pm", props=tmp_path / "m.props")
    texts = {f"property{number}": text for number, text in enumerate(expected, 1)}
    for names in (model.measures, texts):  # By the diagram, and then by arrays.
        values = model.evaluate(*(name for name in names if name in texts))
        found = {texts[name]: value for name, value in values.items()}
        assert found == pytest.approx({text: expected[text] for text in found}, abs=1e-9)
