"""What an audit finds."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from derive.language.claims.printed_tables import Printed
from derive.language.claims.records import Claim
from derive.language.claims.scope import Statement
from derive.model.expression import Expr
from derive.model.records import Distribution

VERDICTS = ("holds", "close", "fails", "undecided")
# How far off a cell may be for each verdict, in units of its last printed digit.
HOLDS, CLOSE = 1, 5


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
    """In the text of a statement, each of the spans gives way to its replacement."""

    statement: Statement
    spans: tuple[tuple[int, int, str], ...]
    description: str
    cost: float

    def applied(self, start: int = 0, end: int | None = None) -> str:
        """The corrected text, or the part of it that was between two offsets."""
        text, parts = self.statement.body.text, []
        for low, high, replacement in sorted(self.spans):
            parts += [text[start:low], replacement]
            start = high
        return " ".join(("".join(parts) + text[start:end]).split())


@dataclass(frozen=True)
class Explanation:
    """`details` are its fields in JSON. An edit or a right formula comes whole too, for typesetting."""

    kind: str
    text: str
    details: Mapping[str, Any] = field(default_factory=dict)
    edit: Edit | None = None
    formula: Expr | None = None


@dataclass(frozen=True)
class Cell:
    column: str
    inputs: Mapping[str, Fraction]
    printed: Printed
    derived: float

    @property
    def mark(self) -> str:
        """What a report writes beside the cell."""
        return {"holds": "", "close": "close", "fails": "wrong"}[self.verdict]

    @property
    def is_wrong(self) -> bool:
        return self.verdict == "fails"

    @property
    def verdict(self) -> str:
        """A cell with one significant digit or none must round correctly, and is never close:
        one unit of its last digit is as large as the value itself.
        """
        value, unit = self.printed.value, self.printed.unit
        if value is not None and abs(value) < 10 * unit:
            # Below 1e-3 comes 9e-4, so with an exponent the digits there are ten times finer.
            is_finer = "e" in self.printed.text.lower() and abs(self.derived) < abs(value) == unit
            return "holds" if self.units <= (0.05 if is_finer else 0.5) else "fails"
        if self.units <= HOLDS:
            return "holds"
        return "close" if self.units <= CLOSE else "fails"

    @property
    def units(self) -> float:
        """How far off the printed value is, in units of its last digit."""
        if self.printed.value is None or math.isinf(self.derived):
            return 0.0 if self.printed.value is None and self.derived == math.inf else math.inf
        gap = abs(self.printed.value - Fraction(self.derived))
        # The derived value is itself good to about 11 digits.
        return float(
            min(
                max(gap - abs(Fraction(self.derived)) / 10**11, Fraction(0)) / self.printed.unit,
                Fraction(10**300),
            )
        )


@dataclass
class Finding:
    claim: Claim
    verdict: str
    reason: str = ""
    counterexample: Counterexample | None = None
    cells: list[Cell] = field(default_factory=list)
    explanations: list[Explanation] = field(default_factory=list)
