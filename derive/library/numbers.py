"""The methods of a `Model` that give numbers."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from derive.errors import ModelWarning, NotApplicableError
from derive.library.base import ModelBase
from derive.library.cautions import require_process
from derive.numeric.setting import exact_number

if TYPE_CHECKING:
    from derive.emit.text.tables import Table


class Numbers(ModelBase):
    def evaluate(
        self, *measures: str, at: object = None, digits: int | None = None
    ) -> dict[str, Any]:
        """The measures, or all that have a value, in the long run or at one time.

        The values are floats, or mpmath numbers with `digits`.
        """
        table = self.sweep({} if at is None else {"t": [at]}, *measures, digits=digits)
        return {name: value for name, value in table[0].items() if name != "t"}

    def sweep(
        self,
        over: Mapping[str, str | Iterable[object]],
        *measures: str,
        digits: int | None = None,
        errors: bool = False,
    ) -> Table:
        """The measures over a grid of parameters and "t": values, or text such as "0:10:2".

        With `errors`, each value over time has its estimated error beside it.
        """
        from derive.library.studies import compare

        return compare([self], over, *measures, digits=digits, errors=errors)

    def elasticities(self, measure: str, *parameters: str, at: object = None) -> Table:
        """The derivative and the elasticity of a measure by each parameter, the largest first."""
        from derive.emit.text.tables import Table
        from derive.numeric.sensitivity import sensitivities

        names = [self._parameter(name) for name in parameters]
        found = sensitivities(self._setting, self._measure(measure), names, _time(at))
        if not found:
            raise NotApplicableError(f"{measure} depends on no parameter")
        keys = ("parameter", "value", "derivative", "elasticity")
        return Table(
            [
                {
                    **dict(zip(keys, row, strict=False)),
                    "method": "exact" if row.exact else "numerical",
                }
                for row in found
            ]
        )

    def optimize(
        self,
        measure: str,
        parameter: str,
        low: object,
        high: object,
        *,
        maximize: bool,
        at: object = None,
    ) -> Table:
        """One row: the best value of a parameter in a range, and the measure there. Warns at a bound."""
        from derive.library.studies import labelled
        from derive.numeric.optimum import optimize

        picked, name = self._measure(measure), self._parameter(parameter)
        first, last = (float(exact_number(end, f"the range of {name}")) for end in (low, high))
        best = optimize(self._setting, picked, name, first, last, maximize, _time(at))
        if best.flat:
            warnings.warn(
                f"{picked.name} does not change with {name} in this range",
                ModelWarning,
                stacklevel=2,
            )
        elif best.bound:
            message = (
                f"the best value lies on the {best.bound} bound, {name} = "
                f"{best.argument:g}; a better one may lie beyond it"
            )
            warnings.warn(message, ModelWarning, stacklevel=2)
        return labelled(
            [{name: best.argument, picked.name: best.value}], self._record, at is not None
        )

    def simulate(
        self,
        *measures: str,
        at: object = None,
        runs: int = 2000,
        seed: int = 0,
        horizon: float | None = None,
        confidence: float = 0.95,
    ) -> Table:
        """Estimates from a discrete-event simulation, with confidence intervals and the derived values."""
        from derive.emit.text.tables import Table
        from derive.library.studies import evaluation_of
        from derive.numeric.sampling import simulate

        require_process(self._record, "simulate")
        evaluation = evaluation_of(self, measures, at is not None)
        found = simulate(evaluation, self._setting, _time(at), runs, seed, horizon, confidence)
        return Table([vars(row) for row in found])


def _time(at: object) -> float | None:
    return None if at is None else float(exact_number(at, "the time"))
