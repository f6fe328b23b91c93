"""The time until a Markov chain ends, given by its start and its subgenerator."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from derive.laws.family import Number, Slot
from derive.laws.markov_family import MarkovFamily, reachable_form
from derive.model.expression import ZERO, Add, Expr, Mul, add, mul
from derive.runtime.core.arrays import (
    SUM_SLACK,
    Values,
    require,
    require_one,
    require_probability,
    require_rate,
)
from derive.runtime.core.errors import DomainError
from derive.runtime.core.phases import MarkovForm
from derive.runtime.distributions.laws import Law
from derive.runtime.distributions.phase_type_laws import PhaseTypeLaw

# A product of sums with more terms than this is not multiplied out.
_MOST_ROW_TERMS = 64


class PhaseType(PhaseTypeLaw):
    """Its arguments are the start and the rows of the matrix, one after another.

    The diagonal holds the rates of ending, which would lose digits as the sums of the rows.
    """

    family = "phase_type"

    @classmethod
    def of(
        cls, start: Sequence[Values], onward: Sequence[Sequence[Values]], ending: Sequence[Values]
    ) -> PhaseType:
        """From the rates between phases, and those of ending."""
        rows = ([*row[:i], ending[i], *row[i + 1 :]] for i, row in enumerate(onward))
        return cls(*start, *itertools.chain(*rows))

    def _rows(self) -> list[Sequence[Values]]:
        """The start, and then the rows."""
        n = math.isqrt(len(self.args))
        return [self.args[at : at + n] for at in range(0, len(self.args), n)]

    def check(self) -> None:
        start, *rows = self._rows()
        for i, p in enumerate(start, 1):
            require_probability(f"the probability of starting in phase {i}", p)
        require_one("the sum of the probabilities of the start", sum(start))
        for i, row in enumerate(rows):
            others = {j: rate for j, rate in enumerate(row) if j != i}
            for j, rate in others.items():
                require_rate(f"the rate from phase {i + 1} to phase {j + 1}", rate)
            require(
                (row[i] >= -SUM_SLACK * sum(others.values())) & (row[i] < np.inf),
                f"the sum of row {i + 1} of the matrix",
                -row[i],
                "at most 0: the diagonal has minus the rate of leaving each phase",
            )
        entered, ends = self._fates()
        for i, (is_entered, is_left) in enumerate(zip(entered, ends, strict=True), 1):
            if np.any(is_entered & ~is_left):
                raise DomainError(
                    f"the time never ends from phase {i}, which leads to no row whose sum is below 0"
                )

    def _fates(self) -> tuple[list[Values], list[Values]]:
        """By phase, whether the chain can enter it, and whether it can end from there."""
        start, *rows = self._rows()
        entered = [np.greater(p, 0) for p in start]
        ends = [np.greater(row[i], 0) for i, row in enumerate(rows)]
        links = [
            (i, j, np.greater(rate, 0))
            for i, row in enumerate(rows)
            for j, rate in enumerate(row)
            if j != i and np.any(rate)
        ]
        for _ in rows:
            for i, j, is_open in links:
                entered[j] = entered[j] | (entered[i] & is_open)
                ends[i] = ends[i] | (ends[j] & is_open)
        return entered, ends

    @functools.cached_property
    def _form(self) -> MarkovForm:
        (start, *rows), (entered, ends) = self._rows(), self._fates()
        kept = [i for i, is_entered in enumerate(entered) if np.any(is_entered)]
        return MarkovForm(
            [np.maximum(start[i], 0.0) for i in kept],
            [
                {k: rows[i][j] for k, j in enumerate(kept) if j != i and np.any(rows[i][j])}
                for i in kept
            ],
            # At some points of an array a phase may be a trap that is never entered.
            [np.where(ends[i], np.maximum(rows[i][i], 0.0), 1.0)[()] for i in kept],
        )

    def markov_form(self) -> MarkovForm:
        return self._form


def _row_terms(value: Expr) -> list[Expr]:
    """The terms of a value with its products of sums multiplied out, so that like ones cancel."""
    if isinstance(value, Add):
        return [part for term in value.terms for part in _row_terms(term)]
    if isinstance(value, Mul):
        factors = [_row_terms(base) if n == 1 else [base**n] for base, n in value.powers]
        if math.prod(map(len, factors)) <= _MOST_ROW_TERMS:
            return [mul(value.coefficient, *chosen) for chosen in itertools.product(*factors)]
    return [value]


class PhaseTypeFamily(MarkovFamily):
    """The probabilities of the first phase, and the subgenerator T (Neuts 1981). It may have cycles."""

    parameters = ("start", "matrix")
    slots = (Slot.LIST, Slot.MATRIX)
    example = "phase_type([1, 0], [[-a, a], [0, -b]])"
    law = PhaseType

    def misshapen(self) -> str | None:
        start, matrix = (row.children for row in self.args)
        for i, row in enumerate(matrix, 1):
            if len(row.children) != len(matrix):
                return (
                    f"the matrix is not square: row {i} has the length {len(row.children)}, "
                    f"and the number of rows is {len(matrix)}"
                )
        if len(start) != len(matrix):
            return (
                f"the start has the length {len(start)}, but the matrix has the order {len(matrix)}"
            )
        return None if start else "phase_type has no phases"

    def _parts(self) -> tuple[Sequence[Expr], list[list[Expr]], list[Expr]]:
        """The start, the matrix with 0 on its diagonal, and the rates of ending."""
        start, matrix = (row.children for row in self.args)
        onward = [
            [ZERO if j == i else rate for j, rate in enumerate(row.children)]
            for i, row in enumerate(matrix)
        ]
        ending = [add(*(-term for x in row.children for term in _row_terms(x))) for row in matrix]
        return start, onward, ending

    def markov_form(self) -> MarkovForm:
        start, onward, ending = self._parts()
        return reachable_form(start, [dict(enumerate(row)) for row in onward], ending)

    def ranges(self) -> Iterator[tuple[str, Expr]]:
        start, onward, ending = self._parts()
        yield from (("p", p) for p in start)
        yield "total", add(*start)
        yield from (("rate", rate) for rate in itertools.chain(*onward, ending))

    def numeric(self, number: Number) -> Law:
        start, onward, ending = self._parts()
        rows = [[number(rate) for rate in row] for row in onward]
        return PhaseType.of([*map(number, start)], rows, [*map(number, ending)])

    def source(self, printed: Callable[[Expr], str]) -> str:
        def listed(values: Sequence[Expr]) -> str:
            return f"[{', '.join(map(printed, values))}]"

        start, onward, ending = self._parts()
        rows = ", ".join(map(listed, onward))
        return f"_PhaseType.of({listed(start)}, onward=[{rows}], ending={listed(ending)})"
