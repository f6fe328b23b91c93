"""The verdict on a formula at one size: refuted at a point with real laws, or proved by exact algebra."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from typing import TypeAlias

import mpmath as mp

from derive.algebra.identity import reduced
from derive.algebra.rational import Budget
from derive.audit.findings import (
    Counterexample,
    Explanation,
    ExplanationKind,
    Finding,
    Verdict,
    joined,
)
from derive.audit.verdicts.accuracy import overlap_error
from derive.audit.verdicts.approximations import judge_approximation, unstated_approximation
from derive.audit.verdicts.claimed_quantity import ClaimedQuantity
from derive.audit.verdicts.rounded_formulas import rounding
from derive.audit.verdicts.samples import DIGITS, Sample, samples
from derive.audit.verdicts.steady_state import require_steady_state
from derive.errors import DeriveError, NotApplicableError, TooLargeError
from derive.language.claims.records import FormulaClaim
from derive.laws.family import MpNumber
from derive.methods.preparation.solver_inputs import terms_in
from derive.methods.preparation.switches import switches
from derive.methods.techniques.phases import NeedsPhasesError
from derive.model.expression import ZERO, Expr, Mul, Num, Role, terms_of
from derive.model.printing import reading_length, text
from derive.model.traversal import inline, laws_in, nodes, steps, symbols
from derive.model.zeros import RealRoot

SubjectReader: TypeAlias = Callable[[FormulaClaim], ClaimedQuantity]
# A finding, with the quantity on which a slip may be sought.
Judged: TypeAlias = tuple[Finding, ClaimedQuantity | None]

UNDERIVED = "it cannot be derived: "
# Differences that are rounding error, as (absolute, relative). Values over time come from the
# floating-point inverse, and limits have DIGITS digits.
_NOISE_OVER_TIME = 1e-9, 1e-6
_NOISE_OF_LIMITS = 1e-28, 1e-22
_EVIDENT_GAP = 1e-3  # A relative difference that a reader can confirm with a calculator.
_LONGEST_FORMULA = 2000  # By `reading_length`; a longer right formula is not printed.
_POLE = 1e25  # A finite value above this is a division by a rounding error.
_REDUCING = Budget(terms=20_000, seconds=None)
_MORE_DIGITS = 20
_AGREEING_DIGITS = 8  # Between two precisions, for a difference to count as real.
_TINY = 1e-6  # The floating-point inverse would have shown a larger term.
_MOST_DIGITS = 400  # Inverting a transform to more takes minutes.


def judge_at_one_size(claim: FormulaClaim, subject_of: SubjectReader) -> Judged:
    finding, quantity = _judge_exactly(claim, subject_of)
    if quantity is None or finding.verdict == Verdict.HOLDS:
        return finding, quantity
    if reason := rounding(quantity, quantity.printed):
        return Finding(claim, Verdict.CLOSE, joined(reason, quantity.proviso)), None
    if claim.stands_alone and finding.verdict == Verdict.FAILS:
        return _at_own_thresholds(claim, quantity.printed, subject_of) or (finding, quantity)
    return finding, quantity


def _at_own_thresholds(
    claim: FormulaClaim, printed: Expr, subject_of: SubjectReader
) -> Judged | None:
    """Where a threshold turns transitions off, `show` prints the formula for its value in the file."""
    values = {name: v for name, v in switches(claim.model).items() if name not in claim.values}
    if not values or not values.keys().isdisjoint(symbols(printed)):
        return None
    fixed = replace(claim, values={**claim.values, **{n: Num(v) for n, v in values.items()}})
    finding, _ = _judge_exactly(fixed, subject_of)
    if finding.verdict != Verdict.HOLDS:
        return None
    scope = "only for " + ", ".join(f"{name} = {value}" for name, value in values.items())
    return Finding(claim, Verdict.HOLDS, joined(finding.reason, scope)), None


def _by_phases(
    claim: FormulaClaim, refusal: NeedsPhasesError, subject_of: SubjectReader
) -> Finding:
    """Where clocks overlap, a claim for general laws can fail for phase-type ones, but not hold."""
    particular = replace(claim, laws={**refusal.defaults, **claim.laws})
    finding, _ = judge_at_one_size(particular, subject_of)
    laws = ", ".join(f"{name} = {law}" for name, law in refusal.defaults.items())
    if finding.verdict == Verdict.FAILS:
        return replace(finding, claim=claim, reason=joined(f"already for {laws}", finding.reason))
    if finding.verdict == Verdict.UNDECIDED:
        return Finding(claim, Verdict.UNDECIDED, finding.reason)
    outcome = "it holds" if finding.verdict == Verdict.HOLDS else "it is close"
    reason = f"{outcome} for {laws}, but for general laws it cannot be derived: {refusal.cause}"
    return Finding(claim, Verdict.UNDECIDED, reason)


def _by_calendar(claim: FormulaClaim, cause: str, subject_of: SubjectReader) -> Finding | None:
    from derive.audit.verdicts.calendar_formulas import judge_over_calendar, with_constant_rates

    if constant := with_constant_rates(claim):
        return replace(judge_at_one_size(constant, subject_of)[0], claim=claim)
    return judge_over_calendar(claim, cause)


def _judge_exactly(claim: FormulaClaim, subject_of: SubjectReader) -> Judged:
    try:
        quantity = subject_of(claim)
    except (DeriveError, ZeroDivisionError) as error:
        if isinstance(error, NeedsPhasesError) and error.defaults.keys() - claim.laws.keys():
            return _by_phases(claim, error, subject_of), None
        cause = getattr(error, "cause", "it divides by zero")
        if claim.model.follows_calendar and (finding := _by_calendar(claim, cause, subject_of)):
            return finding, None
        return Finding(claim, Verdict.UNDECIDED, UNDERIVED + cause), None
    claim, printed, compared = quantity.claim, quantity.printed, quantity.compared
    try:
        require_steady_state(quantity)
        if claim.small:
            return judge_approximation(quantity, printed), None
        if finding := unstated_approximation(quantity, printed):
            finding.reason = compared
            return finding, None
        if quantity.races and all(
            s.has_unwinnable_race() for s in samples(quantity, 8, plain=False)
        ):
            raise NotApplicableError(
                "under these laws some clock never ends before its rival, and the closed form "
                "needs it to; leave its transitions out of the model"
            )
        first = samples(quantity, quantity.points_before_proof, plain=True)
        witness = _counterexample(quantity, printed, first)
        if witness is None:
            try:
                if quantity.proves(printed):
                    return Finding(
                        claim, Verdict.HOLDS, joined(compared, quantity.proviso)
                    ), quantity
                reason = "the two sides differ in form by something that the algebra cannot resolve"
            except (NotApplicableError, TooLargeError) as error:
                reason = f"no proof was found, because {error.cause}"
            except ZeroDivisionError:
                reason = "the algebra meets a division by zero"
            witness = _counterexample(
                quantity,
                printed,
                chain(samples(quantity, 12, plain=True), samples(quantity, 4, plain=False)),
            ) or _small_counterexample(quantity, printed)
    except DeriveError as error:
        return Finding(claim, Verdict.UNDECIDED, error.cause), None
    if witness is None:
        return Finding(
            claim, Verdict.UNDECIDED, f"no counterexample was found, but {reason}"
        ), quantity
    return Finding(claim, Verdict.FAILS, compared, witness), quantity


def discrepancy(sample: Sample, printed: Expr) -> tuple[MpNumber, MpNumber]:
    """The printed value, None if it is undefined, and how far it is from the derived one, relatively."""
    derived = sample.of(sample.quantity.claim.of)
    try:
        value = sample.of(printed)
    except ZeroDivisionError:
        return None, mp.inf
    except DeriveError:
        if not any(isinstance(node, RealRoot) for node in nodes(printed)):
            raise
        return None, mp.inf  # A slip in a root's function may leave it with no zero.
    if mp.isnan(value):
        return None, mp.inf
    if mp.isinf(derived) or mp.isinf(value):
        return value, 0 if value == derived else mp.inf
    with mp.workdps(DIGITS):
        absolute, relative = _NOISE_OVER_TIME if sample.quantity.timed else _NOISE_OF_LIMITS
        gap = abs(value - derived)
        if gap <= absolute + relative * abs(derived):
            return value, 0
        if sample.quantity.timed and gap <= _overlap_error(sample) * (1 + abs(derived)):
            return value, 0
        return value, gap / max(abs(derived), abs(value))


def _overlap_error(sample: Sample) -> float:
    return max(overlap_error(m, sample.laws, sample.values) for m in sample.quantity.models)


def _counterexample(
    quantity: ClaimedQuantity, printed: Expr, points: Iterable[Sample]
) -> Counterexample | None:
    """The first point with an evident difference, else that with the largest.

    A division by zero counts only if it happens everywhere, since a formula is not wrong for
    having a removable singularity at a point that happened to be tried.
    """
    tried, differs_generically = [], cache(partial(_differs_generically, quantity, printed))
    for sample in points:
        if sample.has_unwinnable_race():
            continue
        value, gap = discrepancy(sample, printed)
        undefined = value is None or (abs(value) > _POLE and not mp.isinf(value))
        tried.append((sample, None if undefined else value, gap))
        if not undefined and gap > _EVIDENT_GAP and differs_generically():
            break
    defined = [entry for entry in tried if entry[1] is not None]
    if len(defined) < len(tried) and not any(gap for _, _, gap in defined):
        # It may have a value only by coincidence, as a root of A~(mu - x) has at mu = 1.
        gaps = [discrepancy(s, printed)[1] for s in samples(quantity, 8, plain=False)]
        if 2 * sum(map(bool, gaps)) > len(gaps):
            tried, defined = [entry for entry in tried if entry[1] is None], []
    if not defined:
        generic = next(samples(quantity, 1, plain=False), None) if tried else None
        if generic is None or discrepancy(generic, printed)[1] == 0:
            return None
    sample, value, gap = max(defined or tried, key=lambda entry: min(entry[2], _EVIDENT_GAP))
    if not gap or not differs_generically():
        return None
    return _witness(sample, printed, value)


def _small_counterexample(quantity: ClaimedQuantity, printed: Expr) -> Counterexample | None:
    """A point with a difference too small for the usual digits. It must show at a generic point too."""
    generic = samples(quantity, 2, plain=False)
    found = next(((s, gap) for s in generic if (gap := _small_difference(s, printed))), None)
    if found is None:
        return None
    plain = samples(quantity, 2, plain=True)
    sample, gap = next(((s, gap) for s in plain if (gap := _small_difference(s, printed))), found)
    return _witness(sample, printed, sample.of(quantity.claim.of) + gap, mp.nstr(gap, 7))


def _witness(
    sample: Sample, printed: Expr, value: MpNumber, difference: str = ""
) -> Counterexample:
    quantity = sample.quantity
    names, laws = _involved(quantity, printed)
    shown = {name: v for name, v in sample.values.items() if name in names}
    derived = float(mp.re(sample.of(quantity.claim.of)))
    return Counterexample(
        shown,
        {n: law for n, law in sample.laws.items() if n in laws},
        value if value is None else complex(value),
        derived,
        difference,
    )


def _differs_generically(quantity: ClaimedQuantity, printed: Expr) -> bool:
    """Whether the sides differ at random values too, and not only by 0 / 0 at round numbers."""
    return any(discrepancy(sample, printed)[1] for sample in samples(quantity, 8, plain=False))


def _involved(quantity: ClaimedQuantity, printed: Expr) -> tuple[set[str], set[str]]:
    """The parameters and laws that a reader needs to reproduce both values."""
    values = [printed, quantity.claim.of, quantity.limit or ZERO]
    laws = set(laws_in(*values)) | set(symbols(printed))
    expressions, used = quantity.inputs()
    values += expressions
    laws |= used
    values += [
        argument
        for name, law in quantity.laws.items()
        if name in laws
        for argument in law.arguments
    ]
    names = set(symbols(*values)) - {"s", "t"}
    if quantity.timed:
        names.add("t")
    elif "s" in symbols(printed, quantity.limit or ZERO):
        names.add("s")
    return names, laws


def right_formula(quantity: ClaimedQuantity) -> list[Explanation]:
    try:
        value = quantity.formula()
    except (DeriveError, ZeroDivisionError):
        return []
    if value is None:
        return []
    value = inline(value, lambda named: named.role == Role.MEASURE)
    if reading_length(value) > _LONGEST_FORMULA:
        return [
            Explanation(
                ExplanationKind.FORMULA,
                "no small edit mends it, and the right formula is too long to print; derive show gives it",
            )
        ]
    where = [
        f"{text(named)} = {text(named.definition)}"
        for named in steps(value)
        if not named.is_derivative
    ]
    return [
        Explanation(
            ExplanationKind.FORMULA,
            "no small edit mends it; the right formula is",
            {"corrected": text(value), "where": where},
            formula=value,
        )
    ]


def _small_difference(sample: Sample, printed: Expr) -> MpNumber:
    """Printed minus derived, or 0 if no difference can be shown."""
    quantity = sample.quantity
    digits = DIGITS + _MORE_DIGITS
    try:
        if extra := _extra_term(sample, printed):
            return extra
        if quantity.timed:
            difference = printed - quantity.claim.of
            digits = min(digits + _longest_number(printed), _MOST_DIGITS)
        else:
            difference = quantity.exact(printed) - quantity.derived
            # What the two sides share cancels exactly, and leaves the small term on its own.
            with suppress(TooLargeError):
                difference = reduced(difference, _REDUCING, tidy=False)
        return _if_stable(sample, difference, digits)
    except (DeriveError, ZeroDivisionError):
        return 0


def _extra_term(sample: Sample, printed: Expr) -> MpNumber:
    """The value of a tiny term without which the formula is right, however tiny; else 0."""
    for term in terms_of(printed):
        if terms_in(term) or not 0 < abs(sample.of(term)) < _TINY:
            continue
        with suppress(NotApplicableError, TooLargeError):
            if sample.quantity.proves(printed - term, _REDUCING):
                return _if_stable(sample, term, DIGITS + _MORE_DIGITS)
    return 0


def _if_stable(sample: Sample, value: Expr, digits: int) -> MpNumber:
    """The value, or 0 unless it is the same at two precisions, as a rounding error never is."""
    first, second = (sample.with_digits(n).of(value) for n in (digits, digits + _MORE_DIGITS))
    return (
        second
        if mp.isfinite(second) and abs(first - second) < abs(second) / 10**_AGREEING_DIGITS
        else 0
    )


def _longest_number(value: Expr) -> int:
    """The most digits in any numerator or denominator."""
    numbers = [node.value for node in nodes(value) if isinstance(node, Num)]
    numbers += [node.coefficient for node in nodes(value) if isinstance(node, Mul)]
    largest = max((max(abs(n.numerator), n.denominator) for n in numbers), default=1)
    return int(mp.log10(largest)) + 1
