"""An infinite model at many sizes, such as a queue for each number of servers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from derive.engines.base import Evaluation
from derive.engines.infinite import InfiniteEvaluation
from derive.engines.level_drift import highest_index
from derive.engines.level_matrices import LevelMatrices
from derive.engines.matrix.measures import is_of_stationary_terms
from derive.engines.sized import SizedEvaluation
from derive.engines.truncation import read_again
from derive.errors import DeriveError
from derive.language.models.questions import symbolic_question
from derive.language.models.stray_start import stray_start
from derive.language.models.unrolling import unrolled, whole_size
from derive.model.ranged_terms import RangedTerm
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import laws_in, nodes, symbols, without_dependents
from derive.numeric.point import Point, SystemDescription
from derive.numeric.setting import Setting

# Where a measure names a level above this, the model is not unrolled that far until it must be.
_HIGH_LEVEL = 60


class SizedLevels(SizedEvaluation):
    """The matrices need no measure to be read again in a model that is unrolled at other sizes."""

    def __init__(self, model: ModelRecord, measures: Iterable[Measure]):
        measures = read_again(model, list(measures))
        self._written = {m.name: symbolic_question(model, m) for m in measures}
        forms = self._written.values()
        self._is_direct = (
            not (model.goals or model.is_discrete)
            and all(map(is_of_stationary_terms, forms))
            and any(isinstance(node, RangedTerm) for node in nodes(*forms))
        )
        self._defers = self._is_direct and highest_index(model, forms) > _HIGH_LEVEL
        super().__init__(model, [] if self._defers else measures, InfiniteEvaluation)
        if self._defers:
            self.measures = measures
        self._shaping = _shaping_sizes(model)

    def _of(self, measures: Iterable[Measure]) -> Evaluation:
        return SizedLevels(self.model, measures)

    def sized(self, setting: Setting, needs_digits: bool = False) -> tuple[Evaluation, Setting]:
        if self._defers and self._latest is self._first and not self._changed(setting):
            self._latest = InfiniteEvaluation(self._unrolled, self.measures)
        return super().sized(setting, needs_digits)

    def grows(self, measure: Measure) -> bool:
        return not self._defers and super().grows(measure)

    def bounded(self, setting: Setting) -> Evaluation:
        return self if self._defers else super().bounded(setting)

    def measure_parameters(self, setting: Setting) -> set[str]:
        if not self._defers:
            return super().measure_parameters(setting)
        if laws_in(*self._written.values()):
            return self.sized(setting)[0].measure_parameters(setting)
        named = symbols(*self._written.values(), *map(without_dependents, self._written.values()))
        return set(named) & self.model.parameters.keys() - self.model.sizes.keys()

    def is_unaffected(self, setting: Setting, name: str) -> bool:
        return not self._defers and super().is_unaffected(setting, name)

    def long_run(self, setting: Setting) -> dict[str, float]:
        return self._by_matrices(setting) or super().long_run(setting)

    def _changed(self, setting: Setting) -> dict[str, int]:
        """The sizes that differ from those at which the model was last unrolled."""
        known = self._unrolled.sizes
        sizes = {n: whole_size(n, setting.values.get(n, old)) for n, old in known.items()}
        return {name: size for name, size in sizes.items() if size != known[name]}

    def _by_matrices(self, setting: Setting) -> dict[str, float] | None:
        """None unless they give every measure, and there is nothing to warn of."""
        known, changed = self._unrolled, self._changed(setting)
        is_ready = not changed and not (self._defers and self._latest is self._first)
        if is_ready or not self._is_direct or self._stray:
            return None
        if self._shaping.isdisjoint(changed):
            model = replace(known, sizes={**known.sizes, **changed})
        elif stray_start(model := unrolled(known, setting.values, defers=True)):
            return None
        setting, description = replace(setting, model=model), SystemDescription(model, [])
        highest = highest_index(model, self._written.values())
        matrices = LevelMatrices(description, self._written, highest)
        try:
            Point(description, setting).check()
        except DeriveError:
            return None
        if not matrices.come_first(setting):
            return None
        point = matrices.route(setting).point
        if any(point.law(name).masses() for name in description.laws):
            return None  # With fixed times the process may be periodic.
        found = matrices.values(setting, self.measures)
        if len(found) < len(self.measures) or matrices.route(setting).has_missed:
            return None
        if not all(own.is_accurate for own in found.values()):
            return None
        return {name: own.value for name, own in found.items()}


def _shaping_sizes(model: ModelRecord) -> set[str]:
    """Those in the ranges and the states of the statements, which only unrolling can check."""
    ranged = model.ranged
    assert ranged is not None
    if ranged.equations or model.indexed_laws:
        return set(model.sizes)
    pieces = [*ranged.start, *(piece for own in ranged.rates.values() for piece in own)]
    parts = [end for move in ranged.transitions for end in (move.source, move.target)]
    parts += [piece.member for piece in pieces]
    ranges = [r for move in ranged.transitions for r in move.ranges]
    ranges += [r for piece in pieces for r in piece.ranges]
    ends = [*(end for r in ranges for end in (r.low, r.high)), *(p.value for p in ranged.start)]
    return set(symbols(*map(without_dependents, [*parts, *ends])))
