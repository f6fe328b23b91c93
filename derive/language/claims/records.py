"""What a paper prints, once it has been read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import StrEnum
from fractions import Fraction
from pathlib import Path

from derive.language.claims.printed_tables import Printed
from derive.language.claims.scope import ClaimScope, Statement
from derive.model.expression import Expr
from derive.model.records import Distribution, ModelRecord


@dataclass(frozen=True)
class Claim:
    """`of` is what the claim is about. `extraction` says why a fault may not be the authors'."""

    label: str
    model: ModelRecord
    others: Mapping[str, ModelRecord]
    of: Expr
    of_text: str
    laws: Mapping[str, Distribution]
    values: Mapping[str, Expr]
    note: str
    extraction: str


@dataclass(frozen=True)
class FormulaClaim(Claim):
    """Laws that are not in `laws` are general. One that `stands_alone` was given without a file.

    It is an approximation if some parameters are `small`. In a chain, `printed` is the last
    expression, and `earlier` has those before it.
    """

    printed: Statement
    definitions: tuple[Statement, ...]
    stands_alone: bool = False
    small: tuple[str, ...] = ()
    earlier: tuple[Statement, ...] = ()

    def scope(self) -> ClaimScope:
        scope = ClaimScope(self.model, self.definitions)
        scope.others = dict(self.others)
        scope.about(self.of)
        return scope


@dataclass(frozen=True)
class Column:
    """A column of printed values, each with its row's inputs. It may have a measure and values of its own."""

    name: str
    of: Expr
    values: Mapping[str, Fraction]
    cells: Sequence[tuple[Mapping[str, Fraction], Printed]]


@dataclass(frozen=True)
class TableClaim(Claim):
    """`laws` replace the defaults. `values` may be in terms of the names of the input columns."""

    columns: tuple[Column, ...]
    by_printed_equations: TableClaim | None = None  # The same table, of the unmended model.


class Relation(StrEnum):
    GREATER = ">"
    AT_LEAST = ">="
    LESS = "<"
    AT_MOST = "<="
    RISES = "rises with"
    FALLS = "falls with"

    @property
    def is_trend(self) -> bool:
        return self in (Relation.RISES, Relation.FALLS)

    @property
    def is_strict(self) -> bool:
        return self not in (Relation.AT_LEAST, Relation.AT_MOST)

    @property
    def sign(self) -> int:
        """That of left minus right, or of the slope."""
        return 1 if self in (Relation.GREATER, Relation.AT_LEAST, Relation.RISES) else -1


@dataclass(frozen=True)
class ComparisonClaim(Claim):
    """`of` stands in `relation` to `right` throughout `ranges`. For a trend, `right` is a parameter.

    As in a table, other parameters and the laws have their defaults.
    """

    relation: Relation
    right: Expr
    ranges: Mapping[str, tuple[Fraction, Fraction]]
    left_text: str
    right_text: str


@dataclass(frozen=True)
class ClaimsFile:
    name: str
    title: str
    model: ModelRecord
    claims: Sequence[FormulaClaim | TableClaim | ComparisonClaim]
    unreadable: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
    folder: Path | None = None  # Where the claims about other models are looked for.
