"""The linear equations of a [differential] section, before it is known that they conserve probability."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from derive.errors import DeriveError
from derive.language.models.state_terms import StateForm, StateTerm
from derive.language.text.snippets import Snippet
from derive.model.expression import Expr
from derive.model.systems import Notation, Transition


class Row(NamedTuple):
    """d/dt of a state, or its boundary value, as the sum of the terms in `right`."""

    state: str
    form: StateForm  # TIME_DERIVATIVE or BOUNDARY
    right: dict[StateTerm, Expr]  # without the derivative in the age
    line: Snippet


class IrregularTerm(NamedTuple):
    """A term that is no flow between states, such as a boundary value on a right side."""

    row: Row
    term: StateTerm
    weight: Expr
    error: DeriveError


@dataclass
class LinearEquations:
    """What the equations say. `rows` has all of it, and the other fields sort its terms.

    `outflow` is by state, then by clock (None: a constant rate). `transitions` are the inflows,
    and `carried` those of them that keep the age.
    """

    states: tuple[str, ...] = ()
    ages: dict[str, str] = field(default_factory=dict)
    rows: list[Row] = field(default_factory=list)
    equations: dict[str, Snippet] = field(default_factory=dict)
    boundaries: set[str] = field(default_factory=set)
    start: dict[str, Expr] = field(default_factory=dict)
    outflow: dict[str, dict[str | None, Expr]] = field(default_factory=dict)
    transitions: list[Transition] = field(default_factory=list)
    carried: list[tuple[Transition, Snippet]] = field(default_factory=list)
    irregular: list[IrregularTerm] = field(default_factory=list)
    notation: Notation = field(default_factory=Notation)
    is_discrete: bool = False  # The rows are P(t+1) - P(t), and their rates are probabilities.
