"""What an audit finds."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from fractions import Fraction
from typing import Any

from derive.language.claims.printed_tables import Printed
from derive.language.claims.records import Claim
from derive.language.claims.scope import Statement
from derive.model.expression import Expr
from derive.model.records import Distribution

# How far off a cell may be for each verdict, in units of its last printed digit.
_HOLDS_UNITS, _CLOSE_UNITS = 1, 5
_DERIVED_DIGITS = 11  # The accuracy of a derived value; a difference beyond it does not count.
_MOST_UNITS = Fraction(10**300)  # Keeps a distance within the range of floats.


class Verdict(StrEnum):
    """The outcome of checking a claim or a cell, from best to worst."""

    HOLDS = "holds"
    SUPPORTED = "supported"  # An identity at each size that was tried, with no proof for all.
    CLOSE = "close"
    FAILS = "fails"
    UNDECIDED = "undecided"


VERDICTS = tuple(Verdict)


class ExplanationKind(StrEnum):
    """Why a claim fails. The value is the `kind` in JSON."""

    # Formulas
    EDIT = "edit"  # One small edit corrects it.
    EDITS = "edits"  # Two or three small edits together correct it.
    EXPONENTIAL = "exponential"  # It holds for exponential laws only.
    DEFAULT = "default"  # It holds for the model's default laws only.
    FORMULA = "formula"  # No cause was found, so the right formula is given.
    APPROXIMATION = "approximation"  # It is the leading term as some parameters go to 0.
    # Tables
    PARAMETER = "parameter"  # A parameter had another value than the stated one.
    SWAP = "swap"  # Two parameters were swapped.
    COLUMN = "column"  # An input column is headed by the wrong parameter.
    MEASURE = "measure"  # The values are those of another measure.
    STATES = "states"  # The values are those of another set of states.
    TABLES = "tables"  # The values are a combination of other printed tables.
    FORMULA_USED = "formula_used"  # The values follow from a printed formula.
    ROUNDED = "rounded"  # They follow from roots or constants that were cut or rounded.
    IRREGULAR = "irregular"  # No smooth function gives the column.
    CELL = "cell"  # One cell was computed with a parameter at 0.
    STRAY = "stray"  # One cell is wrong in a column that otherwise matches.
    SIGN = "sign"  # Every cell has the wrong sign.
    IMPOSSIBLE = "impossible"  # A cell is outside the range of the measure.
    # Either
    BUDGET = "budget"  # The search ran out of time.


class Deadline:
    """The time allowed for explaining one claim. Without one, only the size of the search limits it."""

    def __init__(self, seconds: float | None):
        self._end = math.inf if seconds is None else time.monotonic() + seconds

    @property
    def passed(self) -> bool:
        return time.monotonic() >= self._end


@dataclass(frozen=True)
class Counterexample:
    """`values` has the parameters, and s or t. `printed` is None where the formula divides by zero.

    `difference` is printed minus derived, as a decimal, where it is too small to show in them.
    """

    values: Mapping[str, Fraction]
    laws: Mapping[str, Distribution]
    printed: complex | None
    derived: float
    difference: str = ""


@dataclass(frozen=True)
class Edit:
    """A correction of a statement: each span (start, end, text) replaces a part of it.

    `cost` ranks corrections, the likeliest first; see derive.audit.formula_errors.edits for its scale.
    """

    statement: Statement
    spans: tuple[tuple[int, int, str], ...]
    description: str
    cost: float

    def applied(self, start: int = 0, end: int | None = None) -> str:
        """The corrected text, or the part of it that was between two offsets."""
        text, parts = self.statement.body.text, []
        for low, high, replacement in sorted(self.spans, key=lambda span: span[:2]):
            parts += [text[start:low], replacement]
            start = high
        return " ".join(("".join(parts) + text[start:end]).split())


@dataclass(frozen=True)
class Explanation:
    """A cause of a failure. `details` go into JSON; `edit` and `formula` are for typesetting."""

    kind: ExplanationKind
    text: str
    details: Mapping[str, Any] = field(default_factory=dict)
    edit: Edit | None = None
    formula: Expr | None = None
    cause: str = ""  # Completes "computed with ..."; equal for all the tables that share it.
    edits: tuple[Edit, ...] = ()

    @property
    def corrections(self) -> tuple[Edit, ...]:
        """What a report shows as printed and corrected: one edit for each statement."""
        return (self.edit,) if self.edit else self.edits


@dataclass(frozen=True)
class Cell:
    """A printed value of a table beside the derived one."""

    column: str
    inputs: Mapping[str, Fraction]
    printed: Printed
    derived: float
    error: float = 0.0  # Relative, where `derived` has fewer digits than usual.

    @property
    def mark(self) -> str:
        """What a report writes beside the cell."""
        return {Verdict.HOLDS: "", Verdict.CLOSE: "close", Verdict.FAILS: "wrong"}[self.verdict]

    @property
    def is_wrong(self) -> bool:
        return self.verdict == Verdict.FAILS

    @property
    def verdict(self) -> Verdict:
        """A cell with one significant digit or none must round correctly, and is never close:
        one unit of its last digit is as large as the value itself.
        """
        value, unit = self.printed.value, self.printed.unit
        if value is not None and abs(value) < 10 * unit:
            # Below 1e-3 comes 9e-4, so with an exponent the digits there are ten times finer.
            is_finer = "e" in self.printed.text.lower() and abs(self.derived) < abs(value) == unit
            half_unit = 0.05 if is_finer else 0.5
            return Verdict.HOLDS if self.units <= half_unit else Verdict.FAILS
        if self.units <= _HOLDS_UNITS:
            return Verdict.HOLDS
        return Verdict.CLOSE if self.units <= _CLOSE_UNITS else Verdict.FAILS

    @property
    def units(self) -> float:
        """How far off the printed value is, in units of its last digit."""
        if self.printed.value is None or math.isinf(self.derived):
            return 0.0 if self.printed.value is None and self.derived == math.inf else math.inf
        gap = abs(self.printed.value - Fraction(self.derived))
        noise = abs(Fraction(self.derived)) * (
            Fraction(1, 10**_DERIVED_DIGITS) + Fraction(self.error)
        )
        return float(min(max(gap - noise, Fraction(0)) / self.printed.unit, _MOST_UNITS))


@dataclass
class Finding:
    """The result of checking one claim."""

    claim: Claim
    verdict: Verdict
    reason: str = ""
    counterexample: Counterexample | None = None
    cells: list[Cell] = field(default_factory=list)
    explanations: list[Explanation] = field(default_factory=list)
    details: Mapping[str, Any] = field(default_factory=dict)  # Further fields for JSON.


def joined(*clauses: str) -> str:
    """A reason, from those of its clauses that are not empty."""
    return ", ".join(filter(None, clauses))
