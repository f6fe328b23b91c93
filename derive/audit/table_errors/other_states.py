"""Columns of another set of states, or with two costs swapped, and perhaps one other value too.

There are too many such readings to solve the model for each. So they are ranked on three cells by
an estimate, and only the best are verified. The estimate adds up the effects of single states,
which is exact for a measure that is linear in probabilities, and interpolates in the parameter.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from derive.audit.findings import Explanation, ExplanationKind
from derive.audit.table_errors.evidence import Evidence, freedom_of
from derive.audit.table_errors.failing_column import FailingColumn
from derive.audit.table_errors.refitting import (
    Refitter,
    Row,
    earlier_settings,
    set_details,
    setting,
)
from derive.audit.table_errors.smoothness import irregular
from derive.audit.verdicts.tables import ColumnModel, Combined
from derive.engines.finite import FiniteEvaluation
from derive.errors import DeriveError
from derive.model.expression import Add, Expr, Mul, Named, Num, Probability, Sym, add
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.systems import Diagram
from derive.model.traversal import nodes, rewrite, substitute
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import Array

_MOST_STATES = 40  # A model with more is not searched for other sets.
_MOST_SETS = 300  # Other sets for one probability, the nearest first.
_MOST_SWAPS = 6  # All the pairs of four costs.
_MOST_VERIFIED = 12  # Readings that are verified in each stage.
_MOST_ESTIMATES = 10_000  # Values of parts of measures that are computed to interpolate from.
_NODES = np.cos(np.pi * (np.arange(9) + 0.5) / 9)  # Chebyshev's, in log10(value / stated value).


class _MeasureBatch:
    """The values have no error control, so they serve only to rank candidates."""

    def __init__(
        self, model: ModelRecord, laws: Mapping[str, Distribution], measures: Sequence[Expr]
    ):
        self.model, self.laws = model, {**model.default_laws, **laws}
        self.parts: dict[Expr, Measure] = {}
        self._parameters: set[Sym] = set()
        whole = FiniteEvaluation(
            model, [Measure(str(at), of, "") for at, of in enumerate(measures)]
        )
        self._measures = [self._in_parts(planned) for planned in whole.planned.values()]
        self._evaluation = FiniteEvaluation(model, self.parts.values())

    def _in_parts(self, node: Expr) -> Expr:
        """The node as arithmetic on parameters and parts. A probability has a part for each state."""
        if isinstance(node, Named):
            return self._in_parts(node.definition)
        if isinstance(node, Add | Mul | Num):
            return node.rebuild([self._in_parts(child) for child in node.children])
        if isinstance(node, Probability) and len(node.states) != 1:
            single = (Probability((state,), node.absorbing, node.order) for state in node.states)
            return add(*map(self._in_parts, single))
        if isinstance(node, Sym) and node.name in self.model.independent_parameters:
            self._parameters.add(node)
        else:
            self.parts.setdefault(node, Measure(str(len(self.parts)), node, ""))
        return node

    def _parts_at(self, row: Mapping[str, Fraction]) -> list[float]:
        values = {name: value for name, value in row.items() if name != "t"}
        time = float(row["t"]) if "t" in row else None
        try:
            return list(self._evaluation.row(Setting(self.model, values, self.laws), time).values())
        except (DeriveError, ZeroDivisionError):
            return [np.nan] * len(self.parts)

    def values(self, rows: Sequence[Mapping[str, Fraction]]) -> Array:
        """One row for each setting and one column for each measure; NaN where there is no value."""
        combined = Combined()
        table = np.array([self._parts_at(row) for row in rows])
        combined.known.update(zip(self.parts, table.T, strict=True))
        for symbol in self._parameters:
            combined.known[symbol] = np.array([float(row[symbol.name]) for row in rows])
        with np.errstate(all="ignore"):
            return np.array([combined(of) + np.zeros(len(rows)) for of in self._measures]).T


@dataclass(frozen=True)
class _MeasureVariant:
    """The measure with the `toggled` states put into or left out of a term, and costs swapped."""

    term: Probability | None = None
    toggled: tuple[str, ...] = ()
    swap: tuple[str, ...] = ()

    def applied(self, measure: Expr, states: Sequence[str]) -> Expr:
        if self.swap:
            a, b = map(Sym, self.swap)
            measure = substitute(measure, {a: b, b: a})
        if self.term is None:
            return measure
        other = self.other_term(states)
        return rewrite(measure, lambda node: other if node == self.term else None)

    def other_term(self, states: Sequence[str]) -> Probability:
        """In a reliability or an MTSF, it is the set of failed states that changes."""
        term, toggled = self.term, frozenset(self.toggled)
        assert term is not None
        targets = tuple(state for state in states if (state in term.states) != (state in toggled))
        absorbing = term.absorbing ^ toggled if term.absorbing else term.absorbing
        return type(term)(targets, absorbing, term.order, term.part)


class _StateSetSearch:
    """`basis` has the readings with at most one state toggled; `weights` gives all from those."""

    def __init__(self, column: FailingColumn, refitter: Refitter):
        self.column, self.refitter = column, refitter
        self.model, self.of = column.model.claim.model, column.model.of
        self.probes = refitter.spread_probes()
        system = self.model.system
        is_searched = isinstance(system, Diagram) and len(system.states) <= _MOST_STATES
        self.states = system.states if is_searched else ()
        pairs = itertools.combinations(refitter.costs, 2)
        swaps = [(a, b) for a, b in pairs if refitter.stated[a] != refitter.stated[b]]
        plain = list(self._other_sets())
        self.readings = [
            replace(reading, swap=swap)
            for swap in [(), *swaps[:_MOST_SWAPS]]
            for reading in [_MeasureVariant(), *plain]
        ]
        self.basis = [reading for reading in self.readings if len(reading.toggled) <= 1]
        measures = [reading.applied(self.of, self.states) for reading in self.basis]
        self.batch = _MeasureBatch(self.model, column.model.claim.laws, measures)
        place = {reading: at for at, reading in enumerate(self.basis)}
        self.weights = np.zeros((len(self.readings), len(self.basis)))
        for row, reading in zip(self.weights, self.readings, strict=True):
            row[place[_MeasureVariant(swap=reading.swap)]] = 1 - len(reading.toggled)
            for state in reading.toggled:
                row[place[replace(reading, toggled=(state,))]] = 1

    def _other_sets(self) -> Iterator[_MeasureVariant]:
        for term in nodes(self.of):
            if not isinstance(term, Probability):
                continue
            usable = [
                state for state in self.states if self._has_value(_MeasureVariant(term, (state,)))
            ]
            sets = (
                toggled
                for count in range(1, len(usable) + 1)
                for toggled in itertools.combinations(usable, count)
            )
            yield from (
                _MeasureVariant(term, toggled) for toggled in itertools.islice(sets, _MOST_SETS)
            )

    def _refitter(self, reading: _MeasureVariant) -> Refitter:
        own = self.column.model
        other = ColumnModel(own.claim, own.column, reading.applied(self.of, self.states))
        return Refitter(replace(self.column, model=other))

    def _has_value(self, reading: _MeasureVariant) -> bool:
        try:
            return math.isfinite(self._refitter(reading).gap({}, self.probes[0]))
        except (DeriveError, ZeroDivisionError):
            return False

    def estimates(self, settings: Sequence[Row]) -> Array:
        """The values of the basis, indexed by setting, probe and reading."""
        rows = [self.refitter.rows[at] | values for values in settings for at in self.probes]
        return self.batch.values(rows).reshape(len(settings), len(self.probes), -1)

    def interpolated(self, name: str) -> tuple[list[Row], Array]:
        """Estimates at each value of two digits that is within a factor of 10 of the stated one."""
        from scipy.interpolate import BarycentricInterpolator

        stated = float(self.refitter.stated[name])
        known = self.estimates([{name: Fraction(stated * 10**x)} for x in _NODES])
        exists = np.isfinite(known).all(axis=(1, 2))  # A probability, for one, stops at 1.
        if exists.sum() < 2:
            return [], known[:0]
        decade = math.floor(math.log10(stated))
        rounded = (n * Fraction(10) ** (decade + k) for k in (-2, -1, 0) for n in range(10, 100))
        values = [x for x in rounded if 0.1 <= x / stated <= 10 and x != self.refitter.stated[name]]
        curve = BarycentricInterpolator(_NODES[exists], known[exists])
        return [{name: x} for x in values], curve([math.log10(x / stated) for x in values])

    def ranked(
        self, settings: Sequence[Row], estimates: Array
    ) -> list[tuple[float, _MeasureVariant, Row]]:
        """The best readings, by the digits that they miss. One stray cell does not rule one out."""
        cells = [self.column.cells[at].printed for at in self.probes]
        printed = np.array([[float(cell.value or 0)] for cell in cells])
        units = np.array([[float(cell.unit)] for cell in cells])
        gaps = np.abs(estimates @ self.weights.T - printed) / units
        missed = np.nan_to_num(np.log10(1 + gaps).sum(axis=1), nan=np.inf)
        best = np.argsort(missed, axis=None, kind="stable")[:_MOST_VERIFIED]
        return [
            (missed[i, j], self.readings[j], settings[i])
            for i, j in zip(*np.unravel_index(best, missed.shape), strict=True)
        ]

    def verified(self, ranked: list[tuple[float, _MeasureVariant, Row]]) -> list[Explanation]:
        """The most convincing of the best readings; of equals, that with the fewest states changed."""
        found = []
        for _, reading, values in sorted(ranked, key=lambda item: item[0])[:_MOST_VERIFIED]:
            if reading == _MeasureVariant():
                continue
            freedom = freedom_of(len(self.readings)) + self.refitter.freedom(values)
            try:
                evidence = self._refitter(reading).fit(setting(values), freedom)
            except (DeriveError, ZeroDivisionError):
                continue
            if evidence:
                changes = len(reading.toggled) + len(reading.swap)
                found.append((round(evidence.spare_digits) - changes, reading, values, evidence))
        if not found:
            return []
        _, reading, values, evidence = max(found, key=lambda item: item[0])
        self.column.earlier_fits.add_setting(values)
        return [self._explanation(reading, values, evidence)]

    def _states_in_words(self, reading: _MeasureVariant) -> tuple[str, dict[str, Any]]:
        term, other = reading.term, reading.other_term(self.states)
        assert term is not None
        before, after = term.absorbing or term.states, other.absorbing or other.states
        counted = [state for state in self.states if state in after]
        details: dict[str, Any] = {
            "states": counted,
            "left_out": [state for state in reading.toggled if state in before],
            "added": [state for state in reading.toggled if state not in before],
        }
        changes = " and ".join(
            f"{', '.join(details[key])} {key.replace('_', ' ')}"
            for key in ("left_out", "added")
            if details[key]
        )
        names = [
            node.name
            for node in nodes(self.of)
            if isinstance(node, Named) and node.definition == term
        ]
        subject = names[0] if names else repr(term)
        if term.absorbing:
            return f"{', '.join(counted)} as the failed states ({changes})", details
        states = " + ".join(counted) or "no state"
        return f"{subject} taken over {states} ({changes})", {**details, "in": subject}

    def _explanation(
        self, reading: _MeasureVariant, values: Row, evidence: Evidence
    ) -> Explanation:
        kind, parts, stated = ExplanationKind.PARAMETER, [], self.refitter.stated
        details: dict[str, Any] = {}
        if reading.term is not None:
            words, details = self._states_in_words(reading)
            kind, parts = ExplanationKind.STATES, [words]
        if reading.swap:
            a, b = reading.swap
            other = {a: b, b: a}
            values = {a: stated[b], b: stated[a]} | {other.get(n, n): x for n, x in values.items()}
            if (values[a], values[b]) == (stated[b], stated[a]):
                parts.append(f"{a} and {b} swapped")
                details["swap"] = [a, b]
        swapped = details.get("swap", ())
        parts += self.refitter.in_words({n: x for n, x in values.items() if n not in swapped})
        if values:
            details |= set_details(values)
        return evidence.explanation(kind, ", and ".join(parts), details)


def _search(column: FailingColumn) -> _StateSetSearch | None:
    refitter = Refitter(column)
    if not refitter.wrong or column.model.claim.model.ranged:
        return None
    if list(column.model.parts) != [column.model.of] or column.model.claim.others:
        return None
    try:
        search = _StateSetSearch(column, refitter)
    except DeriveError:
        return None
    return search if len(search.readings) > 1 else None


def other_states(column: FailingColumn) -> list[Explanation]:
    """At the stated values, or at those that explained earlier columns."""
    search = _search(column)
    if search is None:
        return []
    settings = [{}, *earlier_settings(column, search.refitter)]
    return search.verified(search.ranked(settings, search.estimates(settings)))


def other_states_and_value(column: FailingColumn) -> list[Explanation]:
    """With any one parameter changed as well."""
    search = _search(column)
    if search is None or len(search.probes) < 3 or (not search.states and irregular(column)):
        return []
    names = [name for name in search.refitter.free if search.refitter.stated[name] > 0]
    affordable = _MOST_ESTIMATES // (
        max(len(search.batch.parts), 1) * len(_NODES) * len(search.probes)
    )
    ranked = []
    for name in names[:affordable]:
        if column.deadline.passed:
            return []
        ranked += search.ranked(*search.interpolated(name))
    return search.verified(ranked)
