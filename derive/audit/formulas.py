"""The verdict on a formula: refuted at a point with real laws, or proved by exact algebra."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cache, partial
from itertools import chain
from typing import Any

import mpmath as mp

from derive.audit.claimed_quantity import (
    ClaimedQuantity,
    Derivations,
    UnboundedError,
    is_other,
    is_unbounded,
    uses_time,
)
from derive.audit.findings import Counterexample, Finding, Verdict
from derive.audit.samples import DIGITS, Sample, samples
from derive.audit.small_differences import small_difference
from derive.errors import DeriveError, NotApplicableError, TooLargeError
from derive.language.claims.records import FormulaClaim
from derive.methods.planning import Planner
from derive.methods.solver_inputs import system_expressions, terms_in
from derive.model.expression import ZERO, Expr, S
from derive.model.operators import Laplace
from derive.model.traversal import laws_in, nodes, symbols


def subject_of(claim: FormulaClaim, printed: Expr, derivations: Derivations) -> ClaimedQuantity:
    """The values at t if the formula has t, or if both sides grow without bound; else the limits."""
    over_time = ClaimedQuantity(claim, claim.laws, True, derivations)
    if uses_time(printed) and S not in nodes(printed):
        if any(isinstance(node, Laplace) for node in nodes(claim.of)):
            raise NotApplicableError("a transform is a function of s, and the formula is one of t")
        return over_time
    are_functions = over_time.is_over_time(claim.of) and over_time.is_over_time(printed)
    try:
        limits = ClaimedQuantity(claim, claim.laws, False, derivations)
        both_grow = are_functions and limits.is_unbounded and is_unbounded(limits.exact(printed))
    except UnboundedError:
        if are_functions:
            return over_time
        raise
    return over_time if both_grow else limits


def judge_formula(
    claim: FormulaClaim, derivations: Derivations
) -> tuple[Finding, ClaimedQuantity | None]:
    printed = claim.scope().meaning(claim.printed)
    try:
        subject = subject_of(claim, printed, derivations)
    except (DeriveError, ZeroDivisionError) as error:
        return Finding(
            claim,
            Verdict.UNDECIDED,
            f"it cannot be derived: {getattr(error, 'cause', 'it divides by zero')}",
        ), None
    compared = _what_was_compared(subject, printed)
    try:
        if subject.races and all(s.has_unwinnable_race() for s in samples(subject, 8, plain=False)):
            raise NotApplicableError(
                "under these laws some clock never ends before its rival, and the closed form "
                "needs it to; leave its transitions out of the model"
            )
        witness = _counterexample(subject, printed, samples(subject, 3, plain=True))
        if witness is None:
            try:
                if subject.proves(printed):
                    conditions = ", ".join(filter(None, [compared, subject.proviso]))
                    return Finding(claim, Verdict.HOLDS, conditions), subject
                reason = "the two sides differ in form by something that the algebra cannot resolve"
            except (NotApplicableError, TooLargeError) as error:
                reason = f"no proof was found, because {error.cause}"
            except ZeroDivisionError:
                reason = "the algebra meets a division by zero"
            witness = _counterexample(
                subject,
                printed,
                chain(samples(subject, 12, plain=True), samples(subject, 4, plain=False)),
            ) or _small_counterexample(subject, printed)
    except DeriveError as error:
        return Finding(claim, Verdict.UNDECIDED, error.cause), None
    if witness is None:
        return Finding(
            claim, Verdict.UNDECIDED, f"no counterexample was found, but {reason}"
        ), subject
    return Finding(claim, Verdict.FAILS, compared, witness), subject


def _what_was_compared(subject: ClaimedQuantity, printed: Expr) -> str:
    """The words that follow the verdict, where it is not about the values at every time."""
    if subject.timed or not any(map(subject.is_over_time, (subject.claim.of, printed))):
        return ""
    return "in the long run (only the limits were compared)"


def discrepancy(sample: Sample, printed: Expr) -> tuple[Any, Any]:
    """The printed value, None if it is undefined, and how far it is from the derived one, relatively."""
    derived = sample.of(sample.subject.claim.of)
    try:
        value = sample.of(printed)
    except ZeroDivisionError:
        return None, mp.inf
    if mp.isnan(value):
        return None, mp.inf
    if mp.isinf(derived) or mp.isinf(value):
        return value, 0 if value == derived else mp.inf
    with mp.workdps(DIGITS):
        # Values over time come from the floating-point inverse, and the rest have DIGITS digits.
        floor, noise = (1e-9, 1e-6) if sample.subject.timed else (1e-28, 1e-22)
        gap = abs(value - derived)
        return value, 0 if gap <= floor + noise * abs(derived) else gap / max(
            abs(derived), abs(value)
        )


def _counterexample(
    subject: ClaimedQuantity, printed: Expr, points: Iterable[Sample]
) -> Counterexample | None:
    """The first point with a plain difference, else that with the largest.

    A division by zero counts only if it happens everywhere, since a formula is not wrong for
    having a removable singularity at a point that happened to be tried.
    """
    tried, is_stable = [], cache(partial(_is_stable, subject, printed))
    for sample in points:
        if sample.has_unwinnable_race():
            continue
        value, gap = discrepancy(sample, printed)
        undefined = value is None or (abs(value) > 1e25 and not mp.isinf(value))
        tried.append((sample, None if undefined else value, gap))
        if not undefined and gap > 1e-3 and is_stable():
            break
    defined = [entry for entry in tried if entry[1] is not None]
    if not defined:
        generic = next(samples(subject, 1, plain=False), None)
        if not tried or generic is None or discrepancy(generic, printed)[1] == 0:
            return None
    sample, value, gap = max(defined or tried, key=lambda entry: min(entry[2], 1e-3))
    if not gap or not is_stable():
        return None
    return _witness(sample, printed, value)


def _small_counterexample(subject: ClaimedQuantity, printed: Expr) -> Counterexample | None:
    """A point with a difference too small for the usual digits. It must show at a generic point too."""
    generic = samples(subject, 2, plain=False)
    found = next(((s, gap) for s in generic if (gap := small_difference(s, printed))), None)
    if found is None:
        return None
    plain = samples(subject, 2, plain=True)
    sample, gap = next(((s, gap) for s in plain if (gap := small_difference(s, printed))), found)
    return _witness(sample, printed, sample.of(subject.claim.of) + gap, mp.nstr(gap, 7))


def _witness(sample: Sample, printed: Expr, value: Any, difference: str = "") -> Counterexample:
    subject = sample.subject
    names, laws = _involved(subject, printed)
    shown = {name: v for name, v in sample.values.items() if name in names}
    derived = float(mp.re(sample.of(subject.claim.of)))
    return Counterexample(
        shown,
        {n: law for n, law in sample.laws.items() if n in laws},
        value if value is None else complex(value),
        derived,
        difference,
    )


def _is_stable(subject: ClaimedQuantity, printed: Expr) -> bool:
    """Whether a difference is more than 0 / 0 at coinciding round numbers: it must show at a
    generic point too.
    """
    return any(discrepancy(sample, printed)[1] for sample in samples(subject, 8, plain=False))


def _involved(subject: ClaimedQuantity, printed: Expr) -> tuple[set[str], set[str]]:
    """The parameters and laws that a reader needs to reproduce both values."""
    values = [printed, subject.claim.of, subject.limit or ZERO]
    laws = set(laws_in(*values)) | set(symbols(printed))
    for model in subject.models:
        terms = terms_in(*(Planner(model).plan(m.expression) for m in model.measures.values()))
        if terms_in(printed, subject.claim.of) or any(map(is_other, nodes(subject.claim.of))):
            expressions, used = system_expressions(model, terms)
            values += expressions
            laws |= set(used)
    values += [
        argument for name, law in subject.laws.items() if name in laws for argument in law.arguments
    ]
    names = set(symbols(*values)) - {"s", "t"}
    return names | (
        {"t"} if subject.timed else {"s"} & set(symbols(printed, subject.limit or ZERO))
    ), laws
