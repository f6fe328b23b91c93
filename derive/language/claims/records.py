"""What a paper prints, once it has been read."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction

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
    """Laws that are not in `laws` are general. One that `stands_alone` was given without a file."""

    printed: Statement
    definitions: tuple[Statement, ...]
    stands_alone: bool = False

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


@dataclass(frozen=True)
class ClaimsFile:
    name: str
    title: str
    model: ModelRecord
    claims: Sequence[FormulaClaim | TableClaim]
    unreadable: Sequence[tuple[str, str]] = ()
    warnings: Sequence[str] = ()
