"""Seeded random diagrams, as model files in two forms and as the oracle's chains."""

import random

import numpy as np

from tests.support.chains import Arc, Chain

T = 1.7


class RandomDiagram:
    """Clocks may run on, race, restart and overlap; states may be transient, absorbing or unreachable."""

    def __init__(self, seed, clocks=2, most_states=5):
        rng = random.Random(seed)
        self.count = count = rng.randint(2, most_states)
        kinds = [
            ("erlang", 2, 1.5),
            ("erlang", 3, 2.0),
            ("hyperexponential", 0.3, 0.5, 2.0),
            ("exponential", 0.8),
        ]
        self.laws = {
            name: rng.choice(kinds) for name in "GH"[: rng.randint(min(1, clocks), clocks)]
        }
        self.values = {"a": 0.3, "b": 0.7, "c": 1.1, "p": 0.4}
        rates = {"a": 0.3, "b": 0.7, "c": 1.1, "2 a": 0.6, "a + b": 1.0, "p c": 0.44}
        self.arcs, self.labels = [], []
        for state in range(count):
            for k in range(rng.choice((0, 1, 1, 1, 2, 2)) + (state == 0)):
                label = rng.choice(list(rates))
                target = (state + 1) % count if k == 0 else rng.randrange(count)
                self._add(Arc(state, target, rates[label]), label)
            for clock in self.laws:
                if rng.random() < 0.55:
                    branches = [("p", 0.4), ("1 - p", 0.6)] if rng.random() < 0.3 else [("1", 1.0)]
                    for label, weight in branches:
                        self._add(Arc(state, rng.randrange(count), weight, clock), label)
        self.states = sorted({s for arc in self.arcs for s in arc[:2]})
        self.running = {
            s: {a.clock for a in self.arcs if a.source == s and a.clock} for s in self.states
        }
        for i, arc in enumerate(self.arcs):
            if rng.random() < 0.25:
                self.arcs[i] = arc._replace(restart=tuple(sorted(self.running[arc.target])))
        self.start = {0: 0.4, 1: 0.6} if rng.random() < 0.2 else {0: 1.0}
        self.down = rng.sample(self.states[1:], rng.randint(1, max(1, len(self.states) // 2)))
        self.up = [s for s in self.states if s not in self.down]
        self.counted = rng.choice([arc[:2] for arc in self.arcs if arc.source != arc.target])

    def _add(self, arc, label):
        self.arcs.append(arc)
        self.labels.append(label)

    def _file(self, body):
        up, down = (", ".join(f"P{s}" for s in states) for states in (self.up, self.down))
        laws = [
            f'{name} = {{ hazard = "h{name}", default = "{family}({", ".join(map(str, args))})" }}'
            for name, (family, *args) in self.laws.items()
        ]
        measures = f"""
availability = "probability({up})"
switches = "frequency(P{self.counted[0]} -> P{self.counted[1]})"
reliability = "reliability({down})"
mtsf = "mean_time_to({down})"
gain = "total(3 availability - switches)"
"""
        parameters = [f"{name} = {value}" for name, value in self.values.items()]
        return "\n".join(
            ["[parameters]", *parameters, "[laws]", *laws, body, "[measures]", measures]
        )

    def diagram(self):
        lines = [
            f"P{arc.source} -> P{arc.target} : "
            + (f"{arc.clock} with {label}" if arc.clock else label)
            + (f" restart {', '.join(arc.restart)}" if arc.restart else "")
            for arc, label in zip(self.arcs, self.labels, strict=True)
        ]
        start = '"P0"' if len(self.start) == 1 else '{ P0 = "p", P1 = "1 - p" }'
        return self._file(
            f'[diagram]\nstart = {start}\ntransitions = """\n' + "\n".join(lines) + '\n"""'
        )

    def differential(self):
        """The same process by supplementary variables, or None if two ages would be needed."""
        carried, fresh = {s: [] for s in self.states}, {s: [] for s in self.states}
        for arc, label in zip(self.arcs, self.labels, strict=True):
            kept = (self.running[arc.source] - {arc.clock, *arc.restart}) & self.running[arc.target]
            density = f"({label}) {f'h{arc.clock}(x)' if arc.clock else ''} P{arc.source}(x,t)"
            if kept and kept != self.running[arc.target]:
                return None
            if kept:
                carried[arc.target].append(density)
            else:
                fresh[arc.target].append(
                    f"int({density}, x)" if arc.clock else f"({label}) P{arc.source}(t)"
                )
        lines = ["P0(0) = 1"] if len(self.start) == 1 else ["P0(0) = p", "P1(0) = 1 - p"]
        for s in self.states:
            out = [
                label
                for arc, label in zip(self.arcs, self.labels, strict=True)
                if arc.source == s and not arc.clock
            ]
            if self.running[s]:
                operator = " + ".join(
                    ["d/dt + d/dx", *out, *(f"h{c}(x)" for c in sorted(self.running[s]))]
                )
                lines.append(f"({operator}) P{s}(x,t) = {' + '.join(carried[s]) or 0}")
                lines.append(f"P{s}(0,t) = {' + '.join(fresh[s]) or 0}")
            else:
                lines.append(
                    f"P{s}'(t) = -({' + '.join(out) or 0}) P{s}(t) + {' + '.join(fresh[s]) or 0}"
                )
        return self._file('[differential]\nequations = """\n' + "\n".join(lines) + '\n"""')

    def renewal(self):
        """The process in which every transition restarts all clocks, which these arcs then describe."""
        self.arcs = [arc._replace(restart=tuple(self.laws)) for arc in self.arcs]
        self.start = {0: 1.0}
        kernel, rows = [], []
        for i in self.states:
            own = [
                (arc, label)
                for arc, label in zip(self.arcs, self.labels, strict=True)
                if arc.source == i
            ]
            decay = f"exp(-({' + '.join(label for arc, label in own if not arc.clock) or 0}) t)"
            alive = " ".join([decay, *(f"{clock}bar(t)" for clock in sorted(self.running[i]))])
            targets = sorted({arc.target for arc, _ in own})
            for j in targets:
                ways = [
                    f"({label}) {f'h{a.clock}(t)' if a.clock else ''}"
                    for a, label in own
                    if a.target == j
                ]
                kernel.append(f"q{i}{j}(t) = ({' + '.join(ways)}) {alive}")
            rows.append(
                f"A{i}(t) = {alive if i in self.up else 0}"
                + "".join(f" + q{i}{j}(t) @ A{j}(t)" for j in targets)
            )
            rows.append(
                f"N{i}(t) = 0"
                + "".join(
                    f" + Q{i}{j}(t) @ [{int((i, j) == self.counted)} + N{j}(t)]" for j in targets
                )
            )
            if i in self.up:
                rows.append(
                    f"F{i}(t) = 0"
                    + "".join(f" + Q{i}{j}(t)" + f" @ F{j}(t)" * (j in self.up) for j in targets)
                )
        body = (
            '[renewal]\nkernel = """\n'
            + "\n".join(kernel)
            + '\n"""\nequations = """\n'
            + "\n".join(rows)
            + '\n"""'
        )
        measures = [
            'availability = "A0"',
            'switches = "rate(N0)"',
            'reliability = "1 - F0"',
            'mtsf = "mean(F0)"',
            'gain = "3 total(A0) - N0"',
        ]
        return self._file(body).partition("[measures]")[0] + "\n".join(["[measures]", *measures])

    def expected(self):
        """The measures in the long run, and at the time T."""
        chain = Chain(self.count, self.arcs, self.laws, self.start)
        cut = Chain(self.count, self.arcs, self.laws, self.start, self.down)
        up = chain.within(self.up)
        switches = np.sum(
            [chain.firing[i] for i, arc in enumerate(self.arcs) if arc[:2] == self.counted], axis=0
        )
        limit = {
            "availability": chain.limit() @ up,
            "switches": chain.limit() @ switches,
            "reliability": cut.limit() @ cut.within(self.up),
            "mtsf": cut.mean_time_in(self.up),
        }
        timed = {
            "availability": chain.at(T) @ up,
            "switches": chain.at(T) @ switches,
            "reliability": cut.at(T) @ cut.within(self.up),
            "gain": chain.total(T) @ (3 * up - switches),
        }
        return limit, timed
