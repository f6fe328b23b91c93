"""A whole audit: every verdict first, then the explanations, which can draw on one another."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from time import monotonic

from derive import progress
from derive.audit.findings import Deadline, Explanation, ExplanationKind, Finding, Verdict
from derive.audit.formula_errors.explaining import Explainer
from derive.audit.table_errors.failing_column import EarlierFits
from derive.audit.table_errors.table_explanations import explain_table
from derive.audit.time_limits import Attempt, Result, Stopped, unlimited, with_time_limits
from derive.audit.verdicts.approximations import explain_as_approximation
from derive.audit.verdicts.claimed_quantity import ClaimedQuantity, Derivations
from derive.audit.verdicts.comparisons import judge_comparison
from derive.audit.verdicts.formulas import FormulaJudge, judge_chain
from derive.audit.verdicts.step_quantity import with_z
from derive.audit.verdicts.tables import judge_table
from derive.audit.witness_laws import with_rules
from derive.language.claims.records import Claim, ComparisonClaim, FormulaClaim, TableClaim

# A claim has these seconds however small its budget, since loading a library can take one.
_LEAST_SECONDS = 2.0
# The part of a claim's time after which the search ends, to leave some for the right formula.
_SEARCHING_PART = 0.8
_OUT_OF_TIME = Explanation(
    ExplanationKind.BUDGET, "the search ran out of time; a larger --budget may find more"
)


def audit(
    claims: Sequence[FormulaClaim | TableClaim | ComparisonClaim],
    budget: float | None,
    unchecked: Sequence[Claim] = (),
) -> list[Finding]:
    """`budget` is the time for each claim in seconds. With 0 there are verdicts only, in any time.

    `unchecked` are the claims of the file that were not chosen. An explanation may draw on them.
    """

    def work(attempt: Attempt) -> list[Finding]:
        return _findings(claims, unchecked, _Allowances(budget, attempt))

    if not budget or not math.isfinite(budget):
        return work(unlimited)
    inputs: list[object] = []
    for claim in (*claims, *unchecked):
        inputs += [claim, *vars(claim).values()]
        if isinstance(claim, FormulaClaim):
            statements = [claim.printed, *claim.definitions, *claim.earlier]
            inputs += [*statements, *(statement.rule for statement in statements)]
    return with_time_limits(work, inputs)


class _Allowances:
    """The time of each claim, by its position, which all the steps of that claim share."""

    def __init__(self, budget: float | None, attempt: Attempt):
        self.budget, self._attempt = budget, attempt
        self.seconds = max(budget, _LEAST_SECONDS) if budget else math.inf
        self._spent: dict[int, float] = defaultdict(float)

    def spend(self, at: int, step: Callable[[], Result]) -> Result:
        left, began = self.seconds - self._spent[at], monotonic()
        if left <= 0:
            raise Stopped
        try:
            return self._attempt(left, step)
        finally:
            self._spent[at] += monotonic() - began

    def search_deadline(self, at: int) -> Deadline:
        if self.budget is None:
            return Deadline(None)
        return Deadline(min(self.budget, _SEARCHING_PART * (self.seconds - self._spent[at])))


def _findings(
    claims: Sequence[FormulaClaim | TableClaim | ComparisonClaim],
    unchecked: Sequence[Claim],
    time: _Allowances,
) -> list[Finding]:
    derivations, findings = Derivations(), []
    judged: list[tuple[Finding, ClaimedQuantity]] = []
    judge = FormulaJudge(derivations)
    links: dict[int, FormulaClaim] = {}

    def verdict(at: int) -> Finding:
        claim = claims[at]
        if isinstance(claim, TableClaim):
            return judge_table(claim)
        if isinstance(claim, ComparisonClaim):
            return judge_comparison(claim, derivations)
        links[at], finding, quantity = judge_chain(claim, judge.judge)
        if quantity:
            judged.append((finding, quantity))
        return finding

    for at, claim in enumerate(progress.track(claims, "checking claims")):
        try:
            findings.append(time.spend(at, partial(verdict, at)))
        except Stopped as stop:
            reason = f"its {time.seconds:g} seconds ran out; a larger --budget may decide it"
            if stop.has_died:
                reason = "the work on it was killed, perhaps for lack of memory"
            findings.append(Finding(claim, Verdict.UNDECIDED, reason))
    explainer = Explainer(judged)
    position = {id(finding): at for at, (finding, _) in enumerate(judged)}
    earlier_fits = EarlierFits()
    tables = [claim for claim in (*claims, *unchecked) if isinstance(claim, TableClaim)]
    formulas = [claim for claim in (*claims, *unchecked) if isinstance(claim, FormulaClaim)]

    def explain(finding: Finding, deadline: Deadline) -> None:
        if isinstance(finding.claim, TableClaim):
            finding.explanations += explain_table(
                finding, findings, earlier_fits, deadline, tables, formulas
            )
        elif id(finding) in position:
            explainer.explain(position[id(finding)], deadline)
            explain_as_approximation(*judged[position[id(finding)]])

    failing = [at for at, f in enumerate(findings) if f.verdict == Verdict.FAILS]
    for at in progress.track(failing if time.budget != 0 else [], "explaining"):
        finding, deadline = findings[at], time.search_deadline(at)
        try:
            time.spend(at, partial(explain, finding, deadline))
            is_cut_short = deadline.passed
        except Stopped:
            is_cut_short = True
        no_cause = (ExplanationKind.FORMULA, ExplanationKind.IRREGULAR)
        if is_cut_short and all(e.kind in no_cause for e in finding.explanations):
            finding.explanations.insert(0, _OUT_OF_TIME)
    for at, link in links.items():
        if findings[at].explanations and judge.has_free_sizes(link):
            try:
                time.spend(at, partial(judge.generalise, link, findings[at]))
            except Stopped:
                findings[at].explanations = [_OUT_OF_TIME]  # They are known at one size only.
        findings[at].claim = link  # As it was read, and not about a model made for one size.
    for finding in findings:
        if finding.counterexample:
            witness = with_rules(finding.counterexample, finding.claim)
            finding.counterexample = with_z(witness, finding.claim.model)
    return findings
