"""The forms of a model with infinitely many levels, from its generating functions."""

from __future__ import annotations

import warnings
from collections.abc import Collection
from dataclasses import replace

from derive.algebra.calculus import differentiate
from derive.algebra.identity import shortest
from derive.algebra.rational import Budget
from derive.emit.text.formula_listing import Listing
from derive.errors import DeriveError, Location, ModelWarning, NotApplicableError
from derive.language.models.ranged_terms import member_of
from derive.language.models.unrolling import unrolled
from derive.library.base import Laws, ModelBase
from derive.library.forms.ranged import RangedForms
from derive.library.formula import Formula
from derive.methods.derivation import Derivation, about
from derive.methods.levels.closed_forms import LevelDerivation, LevelForm
from derive.methods.levels.process import Z
from derive.model.expression import Expr, Num, Sym
from derive.model.law_moments import with_named_moments
from derive.model.operators import whole_number
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import inline, laws_in, substitute, symbols
from derive.runtime.core.arrays import SUM_SLACK

# Enough levels to show the pattern that repeats.
_DRAWN_LEVELS, _DRAWN_BATCH = 4, 3


class InfiniteForms(RangedForms):
    def __init__(self, model: ModelBase):
        super().__init__(model)
        # One for each choice of laws, so that its formulas share one solution and one load.
        self._solved: dict[Derivation, LevelDerivation] = {}

    def _levels(self, derivation: Derivation) -> LevelDerivation:
        if derivation not in self._solved:
            self._solved[derivation] = LevelDerivation(derivation.model, derivation.laws)
        return self._solved[derivation]

    def _form(self, derivation: Derivation, measure: Measure) -> LevelForm:
        with about(measure):
            form = self._levels(derivation).measure(measure)
            if known := [own for own in form.series if _is_numeric(*own)]:
                from derive.engines.level_series import require_convergent

                require_convergent(self.model._setting, known)
        return form

    def formula(
        self, measure: Measure, laws: Laws, method: str | None, expansion: Budget | None
    ) -> Formula:
        derivation = self.model._derivation(laws, method)
        form = self._form(derivation, measure)
        form = form.as_fraction() if expansion else form
        derivation.guard.infinite(self._levels(derivation), measure, form)
        return LevelFormula(derivation.model, measure.name, form)

    def derivative(self, measure: Measure, parameter: str, laws: Laws) -> Formula:
        derivation = self.model._derivation(laws)
        form = self._form(derivation, measure)
        if parameter in form.fixed:
            raise NotApplicableError(f"{parameter} counts levels, so there is no derivative by it")
        form = replace(form, value=shortest(differentiate(inline(form.value), Sym(parameter))))
        derivation.guard.infinite(self._levels(derivation), measure, form, parameter)
        return LevelFormula(derivation.model, measure.name, form, Sym(parameter))

    def _drawn(self) -> ModelRecord:
        from derive.engines.level_drift import highest_named_level

        named = int(highest_named_level(self.record, self.model._setting))
        record = unrolled(self.record, {}, max(_DRAWN_LEVELS, named + 1))
        message = f"the model has infinite levels, and the picture ends at level {record.levels}"
        assert record.ranged is not None
        if places := {move.location for move in record.ranged.transitions if move.batch}:
            message += f", with batches of up to {_DRAWN_BATCH}; those that would pass it end there"
            record = _with_short_batches(record, places)
        warnings.warn(message, ModelWarning, stacklevel=4)
        return record

    def _figure(self) -> str:
        return ""


def _is_numeric(*values: Expr) -> bool:
    """Whether these have no parameter and no general law."""
    return set(symbols(*values)) <= {Z.name} and not laws_in(*values)


def _mass_totals(model: ModelRecord) -> list[Expr]:
    """The sums of masses that are 1 only at some values. One that is fixed at another is refused."""
    fixed: dict[Expr, Expr] = {
        Sym(name): p.definition for name, p in model.parameters.items() if p.definition is not None
    }
    totals: dict[Expr, None] = {}
    for kind, what, value, location in model.system.as_diagram().totals:
        if kind != "one" or laws_in(value):
            continue
        total = shortest(substitute(value, fixed))
        if not isinstance(total, Num):
            totals[total] = None
        elif abs(float(total.value) - 1) > SUM_SLACK:
            raise DeriveError(f"{what} {value!r} is fixed at {total!r}, but must be 1", location)
    return list(totals)


def _with_short_batches(record: ModelRecord, places: Collection[Location | None]) -> ModelRecord:
    """Without the long jumps of the statements at these places."""
    assert record.ranged is not None
    diagram, indexed = record.system.as_diagram(), record.ranged.indexed

    def height(state: str) -> int:
        return sum(whole_number(index) or 0 for index in member_of(state, indexed).indices)

    kept = (
        move
        for move in diagram.transitions
        if move.location not in places or height(move.target) - height(move.source) <= _DRAWN_BATCH
    )
    return replace(record, system=replace(diagram, transitions=tuple(kept)))


class LevelFormula(Formula):
    """A long-run value whose condition is that of stability."""

    def __init__(self, model: ModelRecord, measure: str, form: LevelForm, kind: int | Sym = 0):
        stable = () if isinstance(inline(form.load), Num) else (1 - form.load,)
        super().__init__(model, measure, kind, form.value, stable)
        self._shown = Formula(model, measure, kind, with_named_moments(form.value), stable)
        # The sizes of the model are noted by every formula.
        self._fixed = {name: v for name, v in form.fixed.items() if name not in model.sizes}
        self._totals = _mass_totals(model)
        self._arguments = [z for z in dict(form.series) if not isinstance(z, Num)]
        # Where the function too is numeric, the sum has been found to converge.
        self._beyond_disc = {
            Num(max(z.value, -z.value)): None
            for z, function in form.series
            if isinstance(z, Num) and not -1 <= z.value <= 1 and not _is_numeric(function)
        }

    def _list(self, listing: Listing) -> None:
        self._shown._list(listing)
        if self._totals:
            ones = " and ".join(f"{total!r} = 1" for total in self._totals)
            listing.qualify(f"  provided {ones}, so that the masses add up to 1")
        for size in self._beyond_disc:
            listing.qualify(f"  provided the sum converges: its radius must exceed {size!r}")
        if self._arguments:
            disc = " and ".join(f"|{z!r}| <= 1" for z in self._arguments)
            listing.qualify(f"  for {disc} and wherever else the sum converges; 0 / 0 is a limit")
        if self._fixed:
            listing.qualify("  for " + ", ".join(f"{n} = {v!r}" for n, v in self._fixed.items()))

    def latex(self) -> str:
        return self._shown.latex()
