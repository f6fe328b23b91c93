"""The closed forms of an infinite model's measures, for general laws, as a setting needs them."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from derive.errors import NotApplicableError
from derive.methods.levels.closed_forms import LevelDerivation
from derive.methods.levels.powers import Series
from derive.model.expression import ONE, ZERO, Expr, Num, Sym
from derive.model.operators import Extremum
from derive.model.records import ModelRecord
from derive.model.traversal import nodes, substitute, symbols
from derive.numeric.setting import Setting


class LoadAndValues(NamedTuple):
    """The load, which must be below 1, and the values of those measures that have a closed form."""

    load: Expr | None
    values: Mapping[str, Expr]
    series: Mapping[str, tuple[Series, ...]] = {}
    derivation: LevelDerivation | None = None


class LevelForms:
    """Derives them once for each value of the parameters that shape the levels, as c in min(n, c)."""

    def __init__(self, model: ModelRecord, measures: Mapping[str, Expr]):
        assert model.ranged is not None
        self.model, self.measures = model, measures
        rates = [piece.value for pieces in model.ranged.rates.values() for piece in pieces]
        weights = [move.weight for move in model.ranged.transitions]
        found = nodes(*rates, *weights, *measures.values())
        self._thresholds = symbols(*(node for node in found if isinstance(node, Extremum)))
        self._known: dict[tuple[Fraction | None, ...], LoadAndValues] = {}
        self._ends: dict[Hashable, Expr] = {}

    def at(self, setting: Setting) -> LoadAndValues:
        key = tuple(setting.values.get(name) for name in self._thresholds)
        if key not in self._known:
            self._known[key] = self._derived(replace(setting, model=self.model).with_defaults())
        found = self._known[key]
        return self._at_ends(found, setting) if found.series else found

    def _at_ends(self, found: LoadAndValues, setting: Setting) -> LoadAndValues:
        """With a form of its own for a sum whose weight is z^n at z = 0 or z = 1."""
        assert found.derivation is not None
        numbers: dict[Expr, Expr] = {Sym(name): Num(x) for name, x in setting.values.items()}
        values = dict(found.values)
        for name, series in found.series.items():
            with suppress(NotApplicableError, ZeroDivisionError):
                arguments = {z: substitute(z, numbers) for z, _ in series}
                if known := {z: x for z, x in arguments.items() if x in (ZERO, ONE)}:
                    key = found.derivation, name, tuple(known.items())
                    if key not in self._ends:
                        self._ends[key] = found.derivation.form(self.measures[name], known).value
                    values[name] = self._ends[key]
        return found._replace(values=values)

    def _derived(self, model: ModelRecord) -> LoadAndValues:
        try:
            derivation = LevelDerivation(model)
        except NotApplicableError:
            return LoadAndValues(None, {})
        forms = {}
        for name, expression in self.measures.items():
            with suppress(NotApplicableError):
                forms[name] = derivation.form(expression)
        values = {name: form.value for name, form in forms.items()}
        series = {name: form.series for name, form in forms.items() if form.series}
        return LoadAndValues(derivation.load.definition, values, series, derivation)
