"""The methods of a `Model` that derive or check a formula."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

from derive.algebra.rational import DEFAULT_BUDGET, Budget
from derive.engines.base import Service
from derive.library.base import Laws
from derive.library.cautions import warn_if_degenerate
from derive.library.forms.base import ModelWithForms
from derive.methods.techniques.phases import NeedsPhasesError

if TYPE_CHECKING:
    from derive.library.checking import Verdict
    from derive.library.formula import Formula
    from derive.model.records import Distribution

# The default limit on a transform that is to be inverted, which means factoring it.
INVERSE_TERMS = 20_000


class ClosedForms(ModelWithForms):
    def _with_phases(self, laws: Laws, form: Callable[[Laws], Formula]) -> Formula:
        """The formula for `laws` and, where clocks overlap, for as few more defaults as will do."""
        assumed: dict[str, Distribution] = {}
        while True:
            try:
                formula = form({**self._chosen(laws), **assumed} if assumed else laws)
            except NeedsPhasesError as error:
                if error.defaults.keys() <= assumed.keys():
                    raise
                assumed |= error.defaults
            else:
                declared = self._record.declared_laws
                formula._assumed = {name: assumed[name] for name in declared if name in assumed}
                return formula

    def formula(
        self,
        measure: str,
        *,
        laws: Laws = "general",
        method: str | None = None,
        expand: bool = False,
        max_terms: int = DEFAULT_BUDGET.terms,
        max_seconds: float | None = DEFAULT_BUDGET.seconds,
    ) -> Formula:
        """The long-run value of a measure, in named steps or, with `expand`, as one reduced fraction.

        `laws` is "general", "default", or some laws by name. For a measure that grows without
        bound, this is the coefficient of the power of t. A birth-and-death chain keeps the sizes
        that have not been set as symbols, unless `expand` or a `method` is asked for.
        Where clocks overlap, the fewest phase-type defaults are put in: see `Formula.assumed_laws`.

        >>> model = derive.load("two_unit_standby")
        >>> model.formula("mtsf")
        mtsf = (2 - G~(lambda)) / (lambda (1 - G~(lambda)))
        >>> model.formula("mtsf", laws="default")
        mtsf = (2 lambda + mu) / lambda^2
        """
        picked = self._measure(measure)
        self._require_formulas(laws)
        warn_if_degenerate(self._setting)
        expansion = Budget(max_terms, max_seconds) if expand else None
        return self._with_phases(
            laws, lambda own: self._forms.formula(picked, own, method, expansion)
        )

    def transform(
        self,
        measure: str,
        *,
        laws: Laws = "general",
        method: str | None = None,
        expand: bool = False,
        max_terms: int = DEFAULT_BUDGET.terms,
        max_seconds: float | None = DEFAULT_BUDGET.seconds,
    ) -> Formula:
        """The Laplace transform of a measure, in the symbol s.

        In discrete time it is the generating function, the sum of m(t) z^t. If the model uses the
        name z, the variable is the first of h, y, x and w that it does not use.

        >>> unit = derive.from_matrix([[-1, 1], [3, -3]], states=["Up", "Down"])
        >>> unit.transform("Down", expand=True).expression
        1/(s*(s + 4))
        """
        self._engine.require(Service.TRANSFORMS)
        expansion = Budget(max_terms, max_seconds) if expand else None
        picked = self._measure(measure)
        return self._with_phases(
            laws, lambda own: self._forms.transform(picked, own, method, expansion)
        )

    def inverse(
        self,
        measure: str,
        *,
        laws: Laws = "default",
        max_terms: int = INVERSE_TERMS,
        max_seconds: float | None = DEFAULT_BUDGET.seconds,
    ) -> Formula:
        """A measure as a function of the symbol t, for laws with rational transforms.

        With every parameter fixed it prints with decimal coefficients; `expression` stays exact.

        >>> unit = derive.from_matrix([[-1, 1], [3, -3]], states=["Up", "Down"])
        >>> unit.inverse("Up").expression
        3/4 + exp(-4*t)/4
        """
        self._engine.require(Service.TRANSFORMS)
        picked, budget = self._measure(measure), Budget(max_terms, max_seconds)
        return self._with_phases(laws, lambda own: self._forms.inverse(picked, own, budget))

    def derivative(self, measure: str, parameter: str, *, laws: Laws = "default") -> Formula:
        """The exact derivative of a long-run measure. Laws that stay general are held fixed.

        >>> derive.load("two_unit_standby").derivative("mtsf", "mu").expression
        lambda**(-2)
        """
        picked, name = self._measure(measure), self._parameter(parameter)
        return self._with_phases(laws, lambda own: self._forms.derivative(picked, name, own))

    def check(
        self,
        measure: str,
        formula: str,
        *,
        where: Iterable[str] = (),
        laws: Laws = "general",
        budget: float | None = 20,
    ) -> Verdict:
        """The verdict on one formula for a measure, or for any expression that a claim may be about.

        >>> model = derive.load("two_unit_standby")
        >>> model.check("mtsf", "2 / lambda + mu / lambda^2", laws="default").verdict
        'holds'
        """
        from derive.language.claims.claims_file import quick_claim
        from derive.library.checking import run_audit

        definitions = [where] if isinstance(where, str) else list(where)
        return run_audit(
            quick_claim(
                self._record,
                measure,
                formula,
                definitions,
                self._require_formulas(laws),
                self._set_sizes(),
            ),
            budget,
        )[0]
