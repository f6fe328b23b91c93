"""A model, and all that can be asked of it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any, TypeAlias

from derive import resources
from derive.algebra.rational import DEFAULT_BUDGET, Budget
from derive.errors import DeriveError, ModelWarning, NotApplicableError, TooLargeError
from derive.language.models.model_file import load_model, parse_model
from derive.library.formula import Formula
from derive.methods.derivation import Derivation, about, pick_measures
from derive.methods.expansion import Expansion, briefest, shorter
from derive.methods.expansion import expand as expanded
from derive.model import records
from derive.model.expression import Expr, Sym
from derive.model.operators import Laplace
from derive.numeric.exact import check_signs
from derive.numeric.setting import Setting, exact_number, find_name

if TYPE_CHECKING:
    from derive.emit.text.tables import Table
    from derive.library.checking import Verdict

Laws: TypeAlias = str | Mapping[str, object]
# The default limit on a transform that is to be inverted, which means factoring it.
INVERSE_TERMS = 20_000


def bundled() -> list[str]:
    """The names of the models that come with derive."""
    return resources.bundled_models()


def load(model: str | os.PathLike[str], *, encoding: str | None = None) -> Model:
    """The model in a file, or the bundled model of this name."""
    return _announced(load_model(model, encoding))


def loads(text: str, *, name: str = "model") -> Model:
    """The model that this text of a model file describes."""
    return _announced(parse_model(text, name, name))


def _announced(record: records.ModelRecord) -> Model:
    for warning in record.warnings:
        warnings.warn(warning, ModelWarning, stacklevel=3)
    return Model(Setting.defaults(record))


class Model:
    """A model with its default values and laws. Make one with `load`, `loads` or a `Builder`."""

    def __init__(self, setting: Setting):
        self._setting, self._record = setting, setting.with_defaults()
        self._derivations: dict[object, Derivation] = {}

    @property
    def name(self) -> str:
        return self._record.name

    @property
    def title(self) -> str:
        return self._record.title

    @property
    def parameters(self) -> dict[str, Fraction | None]:
        """Each parameter's default value."""
        return {name: parameter.value for name, parameter in self._record.parameters.items()}

    @property
    def laws(self) -> dict[str, str | None]:
        """Each law's default."""
        return {
            name: str(law.default) if law.default else None
            for name, law in self._record.laws.items()
        }

    @property
    def measures(self) -> dict[str, str]:
        """Each measure's definition."""
        return {name: measure.text for name, measure in self._record.measures.items()}

    def replace(self, values: Mapping[str, object] | None = None, /, **changes: object) -> Model:
        """The model with other defaults, by the names of parameters and laws.

        A parameter takes a number, or text such as "1/8". A law takes text such as
        "weibull(2, 10)", a number for a fixed time, or a scipy.stats distribution.
        """
        return Model(self._setting.changed({**(values or {}), **changes}))

    def _measure(self, name: str) -> records.Measure:
        return pick_measures(self._record, [name])[0]

    def _derivation(self, laws: Laws = "general", method: str | None = None) -> Derivation:
        if laws == "default":
            chosen = self._setting.families(self._setting.laws)
        elif isinstance(laws, Mapping):
            chosen = self._setting.families(Setting(self._record, {}, {}).with_laws(laws).laws)
        elif laws != "general":
            raise DeriveError(f"laws must be 'general', 'default' or a mapping, not {laws!r}")
        else:
            chosen = {}
        key = tuple(chosen.items()), method
        if key not in self._derivations:
            check_signs(self._setting)
            self._derivations[key] = Derivation(self._record, method, chosen)
        return self._derivations[key]

    def _to_write(self, method: str | None) -> Derivation:
        """A derivation for a file. It is a new one, so that its names do not depend on earlier calls."""
        check_signs(self._setting)
        self._setting.families(self._setting.laws)
        return Derivation(self._record, method)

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
        bound, this is the coefficient of the power of t.
        """
        picked, derivation = self._measure(measure), self._derivation(laws, method)
        if expand:
            budget = Budget(max_terms, max_seconds)
            with about(picked):
                pacing = derivation.pacing(picked.expression)
            expansion = _expansion(derivation, picked, picked.expression, budget)
            return Formula(
                self._record, picked.name, expansion.growth, expansion, expansion.conditions, pacing
            )
        result = derivation.result(picked)
        return Formula(
            self._record,
            picked.name,
            result.growth,
            briefest(derivation, picked),
            result.conditions,
            result.pacing,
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
        """The Laplace transform of a measure, in the symbol s."""
        picked, derivation = self._measure(measure), self._derivation(laws, method)
        with about(picked):
            value = derivation.transform(picked.expression).value
        if not expand:
            return Formula(self._record, picked.name, "s", value)
        question, budget = Laplace(picked.expression), Budget(max_terms, max_seconds)
        return Formula(
            self._record, picked.name, "s", _expansion(derivation, picked, question, budget)
        )

    def inverse(
        self,
        measure: str,
        *,
        laws: Laws = "default",
        max_terms: int = INVERSE_TERMS,
        max_seconds: float | None = DEFAULT_BUDGET.seconds,
    ) -> Formula:
        """A measure as a function of the symbol t, for laws with rational transforms."""
        from derive.methods.time_domain import TimeForms

        picked = self._measure(measure)
        try:
            with about(picked):
                inverse = TimeForms(self._derivation(laws)).symbolic(
                    picked.expression, Budget(max_terms, max_seconds)
                )
        except TooLargeError as error:
            hint = "Raise --max-terms or --max-seconds, or get numbers with derive eval --at."
            cause = error.cause.removeprefix(f"{picked.name}: ")
            raise TooLargeError(f"{picked.name}: {cause}", hint=hint) from None
        return Formula(self._record, picked.name, "t", inverse)

    def derivative(self, measure: str, parameter: str, *, laws: Laws = "default") -> Formula:
        """The exact derivative of a long-run measure. Laws that stay general are held fixed."""
        from derive.numeric.sensitivity import exact_derivative

        picked, name = (
            self._measure(measure),
            find_name(parameter, self._record.parameters, "parameter", self._record),
        )
        derivation = self._derivation(laws)
        slope = exact_derivative(derivation, picked, name)
        result = derivation.result(picked)
        return Formula(
            self._record, picked.name, Sym(name), shorter(slope), result.conditions, result.pacing
        )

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

        names = [
            find_name(name, self._record.parameters, "parameter", self._record)
            for name in parameters
        ]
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

        picked, name = (
            self._measure(measure),
            find_name(parameter, self._record.parameters, "parameter", self._record),
        )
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

        evaluation = evaluation_of(self, measures, at is not None)
        found = simulate(evaluation, self._setting, _time(at), runs, seed, horizon, confidence)
        return Table([vars(row) for row in found])

    def check(
        self,
        measure: str,
        formula: str,
        *,
        where: Iterable[str] = (),
        laws: Laws = "general",
        budget: float | None = 20,
    ) -> Verdict:
        """The verdict on one formula for a measure, or for any expression that a claim may be about."""
        from derive.language.claims.claims_file import quick_claim
        from derive.library.checking import run_audit

        definitions = [where] if isinstance(where, str) else list(where)
        return run_audit(
            quick_claim(
                self._record, measure, formula, definitions, self._derivation(laws).laws, {}
            ),
            budget,
        )[0]

    def latex(self, *measures: str, method: str | None = None, fragment: bool = False) -> str:
        """The derivation, as a LaTeX document or as a fragment to put into one."""
        from derive.emit.latex.derivation.sections import latex_document

        return latex_document(
            self._to_write(method),
            pick_measures(self._record, measures, with_parts=True),
            fragment,
        )

    def python(self, *measures: str, method: str | None = None) -> str:
        """The source of a standalone module."""
        from derive.emit.python.module import python_module

        return python_module(self._to_write(method), pick_measures(self._record, measures))

    def report(
        self,
        *measures: str,
        method: str | None = None,
        claims: str | os.PathLike[str] | None = None,
    ) -> str:
        """The derivation, the diagram, curves and the audit of any claims, as one HTML page."""
        from derive.library.reporting import report

        check_signs(self._setting)
        return report(self, pick_measures(self._record, measures, with_parts=True), method, claims)

    def draw(self, form: str = "svg") -> bytes:
        """The state diagram as "svg", "png", "pdf", "dot" or "tikz"."""
        from derive.emit.pictures.state_diagrams import draw
        from derive.emit.pictures.state_graph import chart_of

        return draw(chart_of(self._record), form)

    def prism(self, *, symbolic: bool = False) -> str:
        """The model in the PRISM language, if its default laws are exponential. `symbolic` leaves
        the constants open.
        """
        from derive.emit.text.prism import prism_program

        check_signs(self._setting)
        return prism_program(
            self._record, self._record.default_laws, {} if symbolic else self._setting.values
        )

    def __repr__(self) -> str:
        return f"<Model {self.name}: {self.title}>"

    def _repr_html_(self) -> str:
        from derive.library.reporting import summary

        return summary(self._record)


def _expansion(
    derivation: Derivation, measure: records.Measure, expression: Expr, budget: Budget
) -> Expansion:
    try:
        with about(measure):
            return expanded(derivation, expression, budget)
    except TooLargeError as error:
        hint = "Use the compact form (leave out --expand), or raise --max-terms or --max-seconds."
        raise TooLargeError(f"{measure.name}: {error.cause}", hint=hint) from None


def _time(at: object) -> float | None:
    return None if at is None else float(exact_number(at, "the time"))
