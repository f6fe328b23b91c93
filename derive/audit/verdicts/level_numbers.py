"""A claim about infinite levels that have numbers but no formula. It can fail, but not hold."""

from __future__ import annotations

import random
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import TypeAlias

import mpmath as mp

from derive.audit.findings import Counterexample, Deadline, Finding, Verdict
from derive.audit.verdicts.accuracy import overlap_error
from derive.audit.verdicts.claimed_quantity import is_other, uses_time
from derive.audit.verdicts.level_quantity import uncut
from derive.audit.verdicts.rounded_formulas import decimals_of
from derive.audit.verdicts.samples import DIGITS, ClaimValues, batch_law, general_law, mean_at
from derive.engines.base import Evaluation
from derive.engines.kinds import evaluation_for
from derive.errors import DeriveError, NotApplicableError
from derive.language.claims.records import FormulaClaim
from derive.language.models.questions import read_question, symbolic_question
from derive.laws.family import MpNumber
from derive.methods.preparation.whole_laws import whole_laws
from derive.model.expression import Add, Expr, Mul, Named, Num, Pow, S, Sym
from derive.model.operators import Laplace
from derive.model.ranged_terms import RangedTerm
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.series_variables import series_variables
from derive.model.traversal import inline, nodes, substitute, symbols, without_dependents
from derive.numeric.seeded_settings import counting_parameters
from derive.numeric.setting import Setting
from derive.runtime.core.errors import AccuracyWarning

_Point: TypeAlias = tuple[dict[str, Fraction], dict[str, Distribution]]

# So many stable points are compared, of so many that are drawn. None is begun after the seconds.
_POINTS, _DRAWS, _SECONDS = 6, 24, 4.0
# Relative gaps: one that no error of the numbers explains, one that a reader can confirm with a
# calculator, and one that no rounded coefficient explains.
_NOISE, _EVIDENT_GAP, _ROUNDED_GAP = 1e-6, 1e-3, 0.1
_ABSOLUTE_NOISE = 1e-8  # A measure may be a difference, so a smaller gap is never a failure.
_FACTORS = [Fraction(n, 10) for n in (5, 6, 8, 12, 15)]  # Of the model's own values.
_IN_DISC = [Fraction(n, 10) for n in (2, 3, 4, 6, 7, 8)]
_TIMES = (2, 1, 5, 3)


def judge_levels_by_numbers(claim: FormulaClaim, cause: str) -> Finding | None:
    """At the model's values and at stable ones near them. `cause` says why there is no formula."""
    try:
        sides = _Sides(claim)
    except (DeriveError, ZeroDivisionError):
        return None
    least = _ROUNDED_GAP if decimals_of(claim) else _NOISE
    deadline = Deadline(_SECONDS)
    gaps: list[float] = []
    slight: Counterexample | None = None
    for values, laws in _points(claim, sides.of):
        if len(gaps) == _POINTS or (gaps and deadline.passed):
            break
        if (both := sides.at(values, laws)) is None:
            continue
        gap = abs((both.printed or 0) - both.derived)
        noise = 10 * overlap_error(claim.model, laws, values) * (1 + abs(both.derived))
        if gap > least * abs(both.derived) + noise + _ABSOLUTE_NOISE:
            if gap > _EVIDENT_GAP * abs(both.derived):
                return Finding(claim, Verdict.FAILS, sides.reason, both)
            slight = slight or both
        gaps.append(gap and gap / max(abs(both.derived), abs(both.printed or 0)))
    if slight:
        return Finding(claim, Verdict.FAILS, sides.reason, slight)
    if not gaps or max(gaps) > _ROUNDED_GAP:
        return None
    digits = "6 digits" if max(gaps) < _NOISE else f"within {100 * max(gaps):.2g}%"
    kind = "" if sides.is_timed else "stable "
    places = f"{len(gaps)} {kind}points" if len(gaps) > 1 else f"one {kind}point"
    reason = (
        f"it agrees with the numbers to {digits} at {places}, but it cannot be derived: {cause}"
    )
    return Finding(claim, Verdict.UNDECIDED, reason)


class _Sides:
    """The subject and the formula, with the model's terms in them left to the numerical engine."""

    def __init__(self, claim: FormulaClaim):
        self.claim, self.printed = uncut(claim)
        self.of, self.is_timed = self.claim.of, uses_time(self.printed)
        has_transform = any(
            n == S or isinstance(n, Laplace) or is_other(n) for n in nodes(self.printed, self.of)
        )
        names_time = not self.is_timed and self.claim.scope().names_time(claim.printed)
        if claim.small or has_transform or names_time:
            raise NotApplicableError("the numbers do not decide such a claim")
        self.reason = "by numbers alone" if self.is_timed else "in the long run, by numbers alone"
        model = claim.model
        self._measures = dict(_measures_in(model, self.printed))
        self._measures |= _subject_measures(model, self.of, claim.of_text)
        self._evaluations: dict[Expr, Evaluation] = {}

    def at(
        self, values: Mapping[str, Fraction], laws: Mapping[str, Distribution]
    ) -> Counterexample | None:
        """Both values, or None where the model is unstable or a value is in doubt."""
        with suppress(DeriveError, ArithmeticError, AccuracyWarning), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", AccuracyWarning)
            solved = self._solved(values, laws)
            derived = self._value(self.of, solved, values, laws, DIGITS)
            printed = self._value(self.printed, solved, values, laws, DIGITS)
            # The formula must not hang on its own rounding, nor on the last digits of the numbers.
            moved = {
                part: value * (1 + (-1) ** i * 1e-10 * (i + 1))
                for i, (part, value) in enumerate(solved.items())
            }
            for side, value in ((self.of, derived), (self.printed, printed)):
                finer = self._value(side, moved, values, laws, 3 * DIGITS)
                if not abs(finer - value) <= (_NOISE * abs(value) + _ABSOLUTE_NOISE) / 10:
                    return None
            used = self._used() | ({"t"} if self.is_timed else set())
            shown = {name: value for name, value in values.items() if name in used}
            return Counterexample(shown, laws, complex(printed), float(mp.re(derived)))
        return None

    def _used(self) -> set[str]:
        model = self.claim.model
        unused = series_variables(model) - set(symbols(self.of, self.printed))
        return set(model.parameters) - unused

    def _solved(
        self, values: Mapping[str, Fraction], laws: Mapping[str, Distribution]
    ) -> dict[Expr, float]:
        model, found = self.claim.model, {}
        own = {name: value for name, value in values.items() if name not in ("s", "t")}
        for part, measure in self._measures.items():
            if part not in self._evaluations:
                self._evaluations[part] = evaluation_for(model, [measure])
            evaluation, setting = self._evaluations[part].sized(Setting(model, own, laws))
            if self.is_timed:
                found[part] = evaluation.at(setting, [float(values["t"])])[0][measure.name]
            else:
                found[part] = evaluation.long_run(setting)[measure.name]
        return found

    def _value(
        self,
        side: Expr,
        solved: Mapping[Expr, float],
        values: Mapping[str, Fraction],
        laws: Mapping[str, Distribution],
        digits: int,
    ) -> MpNumber:
        with mp.workdps(digits):
            point = ClaimValues(self.claim, values, laws, digits)
            point.known.update({part: mp.mpf(value) for part, value in solved.items()})
            return point(side)


def _subject_measures(model: ModelRecord, subject: Expr, text: str) -> dict[Expr, Measure]:
    """The subject whole, unless it uses the paper's notation, which the engine cannot read."""
    with suppress(DeriveError):
        measure = read_question(model, text)
        if inline(symbolic_question(model, measure)) == subject:
            return {subject: measure}
    return dict(_measures_in(model, subject))


def _measures_in(model: ModelRecord, value: Expr) -> Iterator[tuple[Expr, Measure]]:
    """The parts of an expression that depend on the process, each as a measure to be solved."""
    if not any(isinstance(node, RangedTerm) for node in nodes(value)):
        return
    if isinstance(value, Named) and value.letter in model.measures:
        yield value, model.measures[value.letter]
    elif isinstance(value, Add | Mul | Pow):
        for child in value.children:
            yield from _measures_in(model, child)
    else:
        measure = read_question(model, repr(value))
        if inline(symbolic_question(model, measure)) != inline(value):
            raise NotApplicableError("a term of the formula cannot be asked of the engine")
        yield value, measure


def _points(claim: FormulaClaim, subject: Expr) -> Iterator[_Point]:
    """The model's values and laws, and then round multiples of them with other laws."""
    model, rng = claim.model, random.Random(1)
    own = {name: p.value for name, p in model.independent_parameters.items()}
    counts, variables = counting_parameters(model), series_variables(model, subject)
    whole, defaults = whole_laws(model), model.default_laws

    def drawn(name: str, value: Fraction | None, attempt: int) -> Fraction:
        if value is not None and name in counts:
            return value
        if name in variables and (attempt or not value or abs(value) >= 1):
            return (-1) ** attempt * rng.choice(_IN_DISC)
        if not value or value < 0:
            return rng.choice(_IN_DISC)
        # Where the model's own values are unstable, small changes may not mend that.
        wide = rng.choice((1, 1, Fraction(1, 10))) if attempt > _DRAWS // 2 else 1
        return value * rng.choice(_FACTORS) * wide if attempt else value

    for attempt in range(_DRAWS):
        values = {name: drawn(name, value, attempt) for name, value in own.items()}
        numbers: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in values.items()}
        try:
            fixed = {n: substitute(without_dependents(v), numbers) for n, v in claim.values.items()}
        except ZeroDivisionError:
            continue
        if not all(isinstance(value, Num) for value in fixed.values()):
            return
        values |= {n: Fraction(v.value) for n, v in fixed.items() if isinstance(v, Num)}
        laws = {}
        for i, name in enumerate(model.laws):
            if name in defaults and (attempt % 3 == 0 or (name in whole and model.is_discrete)):
                laws[name] = defaults[name]
            elif name in whole:
                laws[name] = batch_law(attempt + i)
            else:
                mean = mean_at(defaults.get(name), values) or Fraction(1)
                laws[name] = general_law((attempt + i) % 3, mean)
        values |= {"s": Fraction(1), "t": Fraction(_TIMES[attempt % len(_TIMES)])}
        yield values, {**laws, **claim.laws}
