"""What every part of the `Model` class shares: the record, the defaults and cached derivations."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

from derive.engines.base import Engine, Service
from derive.engines.kinds import engine_for
from derive.errors import DeriveError
from derive.laws import simplest
from derive.library.cautions import caution_for, with_caution
from derive.methods.derivation import Derivation, pick_measures
from derive.methods.guard import FormulaGuard
from derive.model import records
from derive.numeric.exact import check_signs, dependent_value
from derive.numeric.law_checks import check_laws
from derive.numeric.series_checks import check_batch_laws, check_totals
from derive.numeric.setting import Setting, find_name

Laws: TypeAlias = str | Mapping[str, object]

# A chain of up to this many states is quickly solved whole, and its formulas keep its own states.
_MOST_UNLUMPED = 15


class ModelBase:
    """A model's declarations, with its default values and laws."""

    def __init__(self, setting: Setting):
        self._setting, self._record = setting, setting.with_defaults()
        self._derivations: dict[object, Derivation] = {}
        self._checked_laws: dict[object, dict[str, records.Distribution]] = {}
        check_totals(setting, {})
        self._caution = caution_for(setting)
        self._record = with_caution(self._record, self._caution)

    @property
    def name(self) -> str:
        """The name of the model's file, or the one that it was given.

        >>> derive.load("two_unit_standby").name
        'two_unit_standby'
        """
        return self._record.name

    @property
    def title(self) -> str:
        """The heading of its derivation.

        >>> derive.load("two_unit_standby").title
        'Two units in cold standby, with general repair'
        """
        return self._record.title

    @property
    def parameters(self) -> dict[str, Fraction | None]:
        """Each parameter's default value.

        >>> derive.load("two_unit_standby").parameters
        {'lambda': Fraction(1, 50), 'mu': Fraction(1, 4)}
        """
        return {
            name: p.value if p.definition is None else dependent_value(p.definition, self._setting)
            for name, p in self._record.parameters.items()
        }

    @property
    def laws(self) -> dict[str, str | None]:
        """The default distribution of each law.

        >>> derive.load("two_unit_standby").laws
        {'G': 'exponential(mu)'}
        """
        return {
            law.name: str(law.default) if law.default else None
            for law in self._record.declared_laws.values()
        }

    @property
    def measures(self) -> dict[str, str]:
        """Each measure's definition.

        >>> derive.load("two_unit_standby").measures["unavailability"]
        'probability(Down)'
        """
        return {name: measure.text for name, measure in self._record.measures.items()}

    @property
    def states(self) -> list[str]:
        """The names of the states. Renewal equations have none.

        >>> derive.load("two_unit_standby").states
        ['Ready', 'Repairing', 'Down']
        """
        self._engine.require(Service.DIAGRAM)
        return list(self._record.system.states)

    def _measure(self, name: str) -> records.Measure:
        return pick_measures(self._record, [name])[0]

    def _chosen(self, laws: Laws) -> dict[str, records.Distribution]:
        """The laws that a choice puts in."""
        if laws == "default":
            return self._setting.families(self._setting.laws)
        if isinstance(laws, Mapping):
            return self._setting.families(Setting(self._record, {}, {}).with_laws(laws).laws)
        if laws != "general":
            raise DeriveError(f"laws must be 'general', 'default' or a mapping, not {laws!r}")
        return {}

    def _set_sizes(self) -> dict[str, Fraction]:
        """The sizes that have been set or fixed, so that a formula is not for every size."""
        record = self._record
        return {name: Fraction(n) for name, n in record.sizes.items() if name in record.set_sizes}

    @cached_property
    def _engine(self) -> Engine:
        return engine_for(self._record)

    @cached_property
    def _guard(self) -> FormulaGuard:
        from derive.studies.guard.numerical_guard import NumericalGuard

        return NumericalGuard(self._record)

    def _require_formulas(self, laws: Laws) -> dict[str, records.Distribution]:
        """The laws of a formula, in their simplest families, once all is fit for one."""
        if not self._record.follows_calendar:  # Its forms refuse measure by measure.
            self._engine.require(Service.FORMULAS)
        chosen = self._chosen(laws)
        if (key := tuple(chosen.items())) not in self._checked_laws:
            check_signs(self._setting)
            given = self._record.with_members({**self._record.declared_stated, **chosen})
            scaled = {name: law for name, law in given.items() if law.named_laws}
            check_laws(self._setting, {**scaled, **chosen})
            check_batch_laws(self._setting, given)
            check_totals(self._setting, given)
            self._checked_laws[key] = {name: simplest(law) for name, law in given.items()}
        return self._checked_laws[key]

    def _derivation(self, laws: Laws = "general", method: str | None = None) -> Derivation:
        chosen = self._require_formulas(laws)
        key = tuple(chosen.items()), method
        if key not in self._derivations:
            self._derivations[key] = Derivation(
                self._record, method, chosen, _MOST_UNLUMPED, self._guard
            )
        return self._derivations[key]

    def _parameter(self, name: str) -> str:
        found = find_name(name, self._record.parameters, "parameter", self._record)
        self._record.parameters[found].require_independent()
        return found
