"""An oracle that shares nothing with derive: a diagram with phase-type laws as a plain Markov chain."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import linalg


class Arc(NamedTuple):
    source: int
    target: int
    weight: float
    clock: str | None = None
    restart: tuple = ()


def phases(law):
    """The initial probabilities, the rates onward to the next phase, and the rates of ending."""
    family, *args = law
    if family == "hyperexponential":
        return [args[0], 1 - args[0]], [0, 0], args[1:]
    k, rate = args if family == "erlang" else (1, *args)
    return [1] + [0] * (k - 1), [rate] * (k - 1) + [0], [0] * (k - 1) + [rate]


class Chain:
    """A node is a state with the phase of each clock that runs in it."""

    def __init__(self, count, arcs, laws, start, absorbing=()):
        arcs = [(i, arc) for i, arc in enumerate(arcs) if arc.source not in absorbing]
        shapes = {name: phases(law) for name, law in laws.items()}
        clocks = [
            sorted({a.clock for _, a in arcs if a.source == s and a.clock}) for s in range(count)
        ]
        self.nodes = [
            (s, combination)
            for s in range(count)
            for combination in itertools.product(*(range(len(shapes[c][0])) for c in clocks[s]))
        ]
        index = {node: i for i, node in enumerate(self.nodes)}

        def entering(state, kept):
            vector = np.zeros(len(index))
            for (s, combination), i in index.items():
                if s == state:
                    chances = [
                        kept[c] == phase if c in kept else shapes[c][0][phase]
                        for c, phase in zip(clocks[s], combination, strict=True)
                    ]
                    vector[i] = np.prod(chances)
            return vector

        self.generator = np.zeros((len(index), len(index)))
        self.firing = {}
        for (s, combination), i in index.items():
            now = dict(zip(clocks[s], combination, strict=True))
            for clock, phase in now.items():
                self.generator[i] += shapes[clock][1][phase] * entering(s, now | {clock: phase + 1})
            for number, arc in arcs:
                if arc.source == s:
                    rate = arc.weight * (shapes[arc.clock][2][now[arc.clock]] if arc.clock else 1)
                    kept = {c: p for c, p in now.items() if c != arc.clock and c not in arc.restart}
                    self.generator[i] += rate * entering(arc.target, kept)
                    self.firing.setdefault(number, np.zeros(len(index)))[i] = rate
        self.generator -= np.diag(self.generator.sum(axis=1))
        self.start = sum(p * entering(s, {}) for s, p in start.items())

    def within(self, states):
        return np.array([float(s in states) for s, _ in self.nodes])

    def at(self, t):
        return self.start @ linalg.expm(self.generator * t)

    def total(self, t):
        n = len(self.nodes)
        doubled = np.block([[self.generator, np.eye(n)], [np.zeros((n, 2 * n))]])
        return self.start @ linalg.expm(doubled * t)[:n, n:]

    def limit(self):
        step = linalg.expm(self.generator)
        for _ in range(45):
            step = np.maximum(step, 0) @ np.maximum(step, 0)
            step /= step.sum(axis=1, keepdims=True)
        return self.start @ step

    def mean_time_in(self, states):
        inside = self.within(states) > 0
        if self.limit() @ inside > 1e-9:
            return np.inf
        reached = inside & (self.total(1.0) > 1e-14)
        return self.start[reached] @ np.linalg.solve(
            -self.generator[np.ix_(reached, reached)], np.ones(reached.sum())
        )
