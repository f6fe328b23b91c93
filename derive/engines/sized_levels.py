"""An infinite model at many sizes, such as a queue for each number of servers."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from derive.engines.base import Evaluation
from derive.engines.infinite import InfiniteEvaluation
from derive.engines.level_drift import highest_index
from derive.engines.level_matrices import LevelMatrices
from derive.engines.sized import SizedEvaluation
from derive.errors import DeriveError
from derive.language.models.stray_start import stray_start
from derive.language.models.unrolling import unrolled, whole_size
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import symbols, without_dependents
from derive.numeric.point import Point, SystemDescription
from derive.numeric.setting import Setting


class SizedLevels(SizedEvaluation):
    """At other sizes, the matrices need no measure to be read again in an unrolled model."""

    def __init__(self, model: ModelRecord, measures: Iterable[Measure]):
        super().__init__(model, measures, InfiniteEvaluation)
        self._shaping = _shaping_sizes(model)

    def _of(self, measures: Iterable[Measure]) -> Evaluation:
        return SizedLevels(self.model, measures)

    def long_run(self, setting: Setting) -> dict[str, float]:
        return self._by_matrices(setting) or super().long_run(setting)

    def _by_matrices(self, setting: Setting) -> dict[str, float] | None:
        """None unless they give every measure, and there is nothing to warn of."""
        first, known = self._first, self._unrolled
        assert isinstance(first, InfiniteEvaluation)
        sizes = {n: whole_size(n, setting.values.get(n, old)) for n, old in known.sizes.items()}
        changed = {name: size for name, size in sizes.items() if size != known.sizes[name]}
        if not changed or known.goals or known.is_discrete or not first.needs_stability:
            return None
        if self._shaping.isdisjoint(changed) and not self._stray:
            model = replace(known, sizes={**known.sizes, **changed})
        elif stray_start(model := unrolled(known, setting.values, defers=True)):
            return None
        setting, written = replace(setting, model=model), first.matrices.written
        description = SystemDescription(model, [])
        matrices = LevelMatrices(description, written, highest_index(model, written.values()))
        if not matrices.come_first(setting):
            return None
        try:
            Point(description, setting).check()
        except DeriveError:
            return None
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
    ranges = [r for own in (*ranged.transitions, *pieces) for r in own.ranges]
    ends = [*(end for r in ranges for end in (r.low, r.high)), *(p.value for p in ranged.start)]
    return set(symbols(*map(without_dependents, [*parts, *ends])))
