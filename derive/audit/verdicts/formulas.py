"""The judge of formulas. A formula is a claim for every size that is not set.

It is judged exactly at small sizes, and then tried in numbers at large ones. What depends on the
kind of model is in `exact_sizes.py`. In a chain a = b = c, each expression is judged.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

from derive.audit.findings import VERDICTS, Explanation, ExplanationKind, Finding, Verdict, joined
from derive.audit.verdicts.claimed_quantity import ClaimedQuantity, Derivations
from derive.audit.verdicts.exact_sizes import FEWEST_SUPPORTING, FreeSizes, sizes_of
from derive.audit.verdicts.large_sizes import LargeTrials, listed, try_large_sizes
from derive.audit.verdicts.one_size import Judged, discrepancy
from derive.audit.verdicts.samples import samples
from derive.errors import DeriveError
from derive.language.claims.records import FormulaClaim
from derive.methods.birth_death.chains import inequality
from derive.model.expression import Rational
from derive.model.records import ModelRecord

_LONGEST_QUOTE = 60


class FormulaJudge:
    """Judges the claims of one file, which share their derivations and unrolled models."""

    def __init__(self, derivations: Derivations):
        self._derivations = derivations
        self._models: dict[object, ModelRecord] = {}

    def _sizes(self, claim: FormulaClaim) -> FreeSizes:
        return sizes_of(claim, self._derivations, self._models)

    def judge(self, claim: FormulaClaim) -> Judged:
        sizes = self._sizes(claim)
        if not sizes.own:
            return sizes.judge(sizes.at({}))
        if finding := sizes.at_own_only():
            return finding, None
        free, proved = list(sizes.own), sizes.proof
        held: list[Mapping[str, Rational]] = []
        remark = ""
        near: dict[str, Finding] = {}
        for values, sized in sizes.trials():
            finding, quantity = sizes.judge(sized)
            if finding.verdict == Verdict.FAILS:
                return _with_sizes(finding, values), quantity
            if finding.verdict == Verdict.CLOSE:
                near[listed([values], free)] = finding
            elif finding.verdict == Verdict.HOLDS:
                held.append(values)
                remark = sizes.proviso or finding.reason
            elif proved is None and len(held) < FEWEST_SUPPORTING:
                reason = f"at {listed([values], free)}, {finding.reason}"
                is_tried = sizes.has_all_numbers and not claim.small
                failure = _large(sizes, []).failure if is_tried else None
                if other := None if failure else sizes.other_failure(values):
                    return _with_sizes(other[1], other[0]), None
                return failure or Finding(claim, Verdict.UNDECIDED, reason), None
        large = LargeTrials() if near and claim.small else _large(sizes, held, bool(near))
        if large.failure:
            return large.failure, None
        if near:
            first, finding = next(iter(near.items()))
            what = "the true leading term" if claim.small else "rounded coefficients"
            reason = f"at {first}, {finding.reason}; sizes with {what}: {'; '.join(near)}"
            return replace(finding, claim=claim, reason=reason), None
        if proved is not None:
            scope = f"for every {', '.join(free)} from 1"
            if proved:
                scope += " with " + " and ".join(
                    f"{a!r} <= {b!r}" for a, b in map(inequality, proved)
                )
            return Finding(claim, Verdict.HOLDS, joined(scope, remark)), None
        if len(held) < FEWEST_SUPPORTING:
            reason = f"too few sizes can be worked out exactly; set {', '.join(free)} to check one"
            return Finding(claim, Verdict.UNDECIDED, reason), None
        where = joined(f"an exact identity at {listed(held, free)}", remark)
        return large.finding(claim, where, free), None

    def generalise(self, claim: FormulaClaim, finding: Finding) -> None:
        """Of the explanations found at the size that fails, keep those true at the others too."""
        kept = [e for e in finding.explanations if self._mends(claim, e)]
        finding.explanations = kept or self._sizes(claim).without_mend(finding)

    def has_free_sizes(self, claim: FormulaClaim) -> bool:
        return bool(self._sizes(claim).own)

    def _mends(self, claim: FormulaClaim, explanation: Explanation) -> bool:
        if explanation.kind == ExplanationKind.DEFAULT:
            mended = replace(claim, laws={**claim.model.default_laws, **claim.laws})
        elif explanation.corrections:
            new = {e.statement: e.statement.with_text(e.applied()) for e in explanation.corrections}
            printed, *others = (new.get(s, s) for s in (claim.printed, *claim.definitions))
            mended = replace(claim, printed=printed, definitions=tuple(others))
        else:
            return explanation.kind == ExplanationKind.BUDGET
        return self.judge(mended)[0].verdict in (Verdict.HOLDS, Verdict.SUPPORTED)


def _large(
    sizes: FreeSizes, held: Sequence[Mapping[str, Rational]], is_rounded: bool = False
) -> LargeTrials:
    """The numerical trials, above the sizes at which the claim has `held` exactly."""
    own = {name: int(size) for name, size in sizes.own.items()}
    covered = int(min(max((values[name] for values in held), default=0) for name in own))
    is_proved = sizes.proof is not None
    trials = try_large_sizes(
        sizes.claim, own, sizes.resized, covered, sizes.relations, is_proved, is_rounded
    )
    if trials.failure:
        trials.failure.explanations += sizes.formula()
    return trials


def _with_sizes(finding: Finding, sizes: Mapping[str, Rational]) -> Finding:
    if witness := finding.counterexample:
        point = {name: Fraction(size) for name, size in sizes.items()}
        others = {name: value for name, value in witness.values.items() if name not in point}
        finding.counterexample = replace(witness, values=point | others)
    return finding


def judge_chain(
    claim: FormulaClaim, judge: Callable[[FormulaClaim], Judged]
) -> tuple[FormulaClaim, Finding, ClaimedQuantity | None]:
    """The claim about the first expression that fails, or else the worst, with its finding.

    Step k leads to expression k, so step 1 is from the subject to the first expression.
    """
    if not claim.earlier:
        return claim, *judge(claim)
    links = [replace(claim, printed=own, earlier=()) for own in (*claim.earlier, claim.printed)]
    judged = []
    for step, link in enumerate(links, 1):
        finding, quantity = judge(link)
        if finding.verdict == Verdict.FAILS:
            place = f"at step {step} of {len(links)}, "
            place += f"from {_quoted(links[step - 2])} " if step > 1 else ""
            place += f"to {_quoted(link)}" if step > 1 else f"already in {_quoted(link)}"
            reason = joined(place, finding.reason)
            later = _later_steps(links, step, quantity) if quantity else []
            finding.reason = "; ".join([reason, *later])
            finding.details = {**finding.details, "step": step}
            return link, finding, quantity
        judged.append((link, finding, quantity))
    at = max(reversed(range(len(links))), key=lambda k: VERDICTS.index(judged[k][1].verdict))
    finding = judged[at][1]
    if finding.verdict == Verdict.HOLDS:
        provisos = dict.fromkeys(own.reason for _, own, _ in judged if own.reason)
        finding.reason = ", ".join([f"at all {len(links)} steps", *provisos])
    else:
        finding.reason += f" (step {at + 1} of {len(links)})"
    return judged[at]


def _quoted(link: FormulaClaim) -> str:
    text = " ".join(link.printed.body.text.split())
    return f"'{text}'" if len(text) <= _LONGEST_QUOTE else f"'{text[:_LONGEST_QUOTE]} ...'"


def _later_steps(links: list[FormulaClaim], broken: int, quantity: ClaimedQuantity) -> list[str]:
    """Whether each step after the broken one is sound in itself, where that can be told."""
    scope, remarks = quantity.claim.scope(), []
    for step, (before, after) in enumerate(pairwise(links[broken - 1 :]), broken + 1):
        with suppress(DeriveError, ZeroDivisionError):
            # This equals the subject exactly if the two expressions are equal.
            test = quantity.claim.of + scope.meaning(after.printed) - scope.meaning(before.printed)
            if any(discrepancy(sample, test)[1] for sample in samples(quantity, 2, plain=False)):
                remarks.append(f"step {step} breaks too")
            elif quantity.proves(test):
                remarks.append(f"step {step} is sound in itself")
    return remarks
