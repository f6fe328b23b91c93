"""An infinite model at many sizes, such as a queue for each number of servers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from derive.engines.base import Evaluation
from derive.engines.infinite import InfiniteEvaluation
from derive.engines.level_drift import highest_index
from derive.engines.level_matrices import LevelMatrices
from derive.engines.sized import SizedEvaluation
from derive.language.models.stray_start import stray_start
from derive.language.models.unrolling import unrolled
from derive.model.records import Measure, ModelRecord
from derive.numeric.point import Point, SystemDescription
from derive.numeric.setting import Setting


class SizedLevels(SizedEvaluation):
    """At other sizes, the matrices need no measure to be read again in an unrolled model."""

    def __init__(self, model: ModelRecord, measures: Iterable[Measure]):
        super().__init__(model, measures, InfiniteEvaluation)

    def _of(self, measures: Iterable[Measure]) -> Evaluation:
        return SizedLevels(self.model, measures)

    def long_run(self, setting: Setting) -> dict[str, float]:
        return self._by_matrices(setting) or super().long_run(setting)

    def _by_matrices(self, setting: Setting) -> dict[str, float] | None:
        """None unless they give every measure, and there is nothing to warn of."""
        first, known = self._first, self._unrolled
        assert isinstance(first, InfiniteEvaluation)
        if all(setting.values.get(name, size) == size for name, size in known.sizes.items()):
            return None
        if known.goals or known.is_discrete or not first.needs_stability:
            return None
        model = unrolled(known, setting.values, defers=True)  # This checks the statements.
        if stray_start(model):
            return None
        setting, written = replace(setting, model=model), first.matrices.written
        description = SystemDescription(model, [])
        matrices = LevelMatrices(description, written, highest_index(model, written.values()))
        if not matrices.come_first(setting):
            return None
        Point(description, setting).check()
        found = matrices.values(setting, self.measures)
        if len(found) < len(self.measures) or matrices.route(setting).has_missed:
            return None
        if not all(own.is_accurate for own in found.values()):
            return None
        return {name: own.value for name, own in found.items()}
