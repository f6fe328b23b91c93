"""The numbers of a model whose states depend on whole-number parameters."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from derive.engines.base import Evaluation
from derive.language.models.questions import read_question
from derive.language.models.stray_start import StrayStartWarning, stray_start
from derive.language.models.unrolling import unrolled
from derive.methods.preparation.goals import missed_goals, with_infinite
from derive.model.expression import Expr
from derive.model.records import Measure, ModelRecord
from derive.numeric.exact import dependent_value
from derive.numeric.setting import Setting


def _missed_goals(setting: Setting) -> frozenset[str]:
    return missed_goals(setting.model, lambda move: dependent_value(move.weight, setting) != 0)


class SizedEvaluation(Evaluation):
    """Unrolls the model, and reads the measures again, whenever a setting has other sizes.

    They are also read again when a rate of 0 puts a goal out of reach. Only the first size and the
    latest are kept, so a sweep needs little more memory than its largest model.
    """

    def __init__(
        self,
        model: ModelRecord,
        measures: Iterable[Measure],
        of_one_size: Callable[[ModelRecord, Iterable[Measure]], Evaluation],
    ):
        self._of_one_size = of_one_size
        self._first = self._latest = of_one_size(model, measures)
        self._unrolled, self._missed = model, frozenset[str]()
        self._stray = stray_start(model)
        super().__init__(self._first.model, self._first.measures)

    def sized(self, setting: Setting, needs_digits: bool = False) -> tuple[Evaluation, Setting]:
        model = unrolled(self._unrolled, setting.values, defers=True)
        missed = _missed_goals(replace(setting, model=model)) if model.goals else self._missed
        if model is not self._unrolled or missed != self._missed:
            changed = with_infinite(model, missed) if model.goals else model
            self._latest = self._of_one_size(changed, self._read_again(changed))
            self._unrolled, self._missed = model, missed
            self._stray = stray_start(model)
        if self._stray:
            warnings.warn(self._stray, StrayStartWarning, stacklevel=2)
        return self._latest, replace(setting, model=self._latest.model)

    def _read_again(self, model: ModelRecord) -> list[Measure]:
        return [read_question(model, measure.name) for measure in self.measures]

    def _of(self, measures: Iterable[Measure]) -> Evaluation:
        return SizedEvaluation(self.model, measures, self._of_one_size)

    def long_run(self, setting: Setting) -> dict[str, float]:
        evaluation, setting = self.sized(setting)
        return evaluation.long_run(setting)

    def at(
        self, setting: Setting, times: Sequence[float], errors: bool = False
    ) -> list[dict[str, float]]:
        evaluation, setting = self.sized(setting)
        return evaluation.at(setting, times, errors)

    def long_run_errors(self, setting: Setting) -> dict[str, float]:
        evaluation, setting = self.sized(setting)
        return evaluation.long_run_errors(setting)

    def exact_slope(self, setting: Setting, name: str, value: float) -> float | None:
        evaluation, setting = self.sized(setting)
        return evaluation.exact_slope(setting, name, value)

    def grows(self, measure: Measure) -> bool:
        return self._first.grows(measure)

    def bounded(self, setting: Setting) -> Evaluation:
        kept = self._first.bounded(setting).measures
        return self if len(kept) == len(self.measures) else self._of(kept)

    def system_parameters(self, setting: Setting) -> set[str]:
        return self._first.system_parameters(setting)

    def measure_parameters(self, setting: Setting) -> set[str]:
        return self._first.measure_parameters(setting)

    def mean_times(self, setting: Setting) -> list[float]:
        return self._first.mean_times(setting)

    def is_unaffected(self, setting: Setting, name: str) -> bool:
        return self._first.is_unaffected(setting, name)

    def less(self, whole: Expr) -> tuple[Evaluation, bool] | None:
        return self._first.less(whole)
