"""A long run whose probabilities are sums of geometric sequences from some level on."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from math import comb
from typing import NamedTuple

from derive.methods.levels.equations import Kind, Unknown, Z
from derive.methods.levels.process import LevelProcess, Phase, State
from derive.methods.levels.shorthands import Shorthand
from derive.model.expression import ZERO, Expr, add


@dataclass(frozen=True)
class TailProcess(LevelProcess):
    """Every phase is summed from the level `start`."""

    start: int = 0

    @classmethod
    def of(cls, process: LevelProcess, start: int) -> TailProcess:
        return cls(**{f.name: getattr(process, f.name) for f in fields(LevelProcess)}, start=start)

    @cached_property
    def first(self) -> Mapping[Phase, int]:
        return dict.fromkeys(self.phases, self.start)


class Mode(NamedTuple):
    """The `ratio` of a geometric sequence, at which the `equation` of a phase in `variable` is 0."""

    phase: Phase
    ratio: Expr
    equation: Expr
    variable: Expr


@dataclass(frozen=True)
class GeometricSolution:
    """From the level N = process.start on, an unknown of a phase is the sum of c r^(n - N).

    `tails` has the c of each r, and `low` the unknowns of the other states. All are normalised, and
    may hold the symbols of the `shorthands`. `servers` is the c of GI/M/c, if that is the process.
    """

    process: TailProcess
    modes: Sequence[Mode]
    tails: Mapping[Unknown, Mapping[Expr, Expr]]
    low: Mapping[Unknown, Expr]
    shorthands: Sequence[Shorthand]
    servers: int | None = None
    # No boundary unknown is left, and no transform has an argument in z.
    constants: Mapping[Expr, Expr] = field(default_factory=dict)
    ages: Mapping[Expr, Expr] = field(default_factory=dict)

    @cached_property
    def functions(self) -> dict[Expr, Expr]:
        """The sum of c r^(n - N) z^n is c z^N / (1 - r z)."""
        return {
            unknown: add(*(c * Z**self.process.start / (1 - r * Z) for r, c in tail.items()))
            for unknown, tail in self.tails.items()
        }

    def coefficient(self, function: Unknown, k: int) -> Expr:
        """The sum of binomial(n, k) c r^(n - N) is that of c binomial(N, k - m) r^m / (1 - r)^(m + 1)."""
        return add(
            *(
                c * comb(self.process.start, k - m) * r**m / (1 - r) ** (m + 1)
                for r, c in self.tails.get(function, {}).items()
                for m in range(k + 1)
            )
        )

    def at_level(self, kind: Kind, state: State) -> Expr:
        if not self.process.is_summed(state):
            return self.low.get(Unknown(kind, state), ZERO)
        above = (state.level or 0) - self.process.start
        tail = self.tails.get(Unknown(kind, state.phase), {})
        return add(*(c * r**above for r, c in tail.items()))
