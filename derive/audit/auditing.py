"""A whole audit: every verdict first, then the explanations, which can draw on one another."""

from __future__ import annotations

from collections.abc import Sequence

from derive import progress
from derive.audit.approximations import explain_as_approximation
from derive.audit.chains import judge_chain
from derive.audit.claimed_quantity import ClaimedQuantity, Derivations
from derive.audit.comparisons import judge_comparison
from derive.audit.every_size import SizedJudge, is_sized
from derive.audit.explaining import Explainer
from derive.audit.failing_column import Leads
from derive.audit.findings import Deadline, Explanation, ExplanationKind, Finding, Verdict
from derive.audit.formulas import judge_formula
from derive.audit.infinite_claims import judge_infinite
from derive.audit.table_explanations import explain_table
from derive.audit.tables import judge_table
from derive.language.claims.records import Claim, ComparisonClaim, FormulaClaim, TableClaim
from derive.methods.levels.closed_forms import is_infinite


def audit(
    claims: Sequence[FormulaClaim | TableClaim | ComparisonClaim],
    budget: float | None,
    unchecked: Sequence[Claim] = (),
) -> list[Finding]:
    """`budget` is the time for explaining each claim that fails, in seconds.

    `unchecked` are the claims of the file that were not chosen. An explanation may draw on them.
    """
    derivations, findings = Derivations(), []
    judged: list[tuple[Finding, ClaimedQuantity]] = []
    sized = SizedJudge(derivations)
    links: list[tuple[FormulaClaim, Finding]] = []

    def judge(claim: FormulaClaim) -> tuple[Finding, ClaimedQuantity | None]:
        if is_infinite(claim.model):
            return judge_infinite(claim), None
        return sized.judge(claim) if is_sized(claim) else judge_formula(claim, derivations)

    for claim in progress.track(claims, "checking claims"):
        if isinstance(claim, TableClaim):
            findings.append(judge_table(claim))
        elif isinstance(claim, ComparisonClaim):
            findings.append(judge_comparison(claim, derivations))
        else:
            link, finding, quantity = judge_chain(claim, judge)
            links.append((link, finding))
            findings.append(finding)
            if quantity:
                judged.append((finding, quantity))
    explainer = Explainer(judged, derivations)
    position = {id(finding): at for at, (finding, _) in enumerate(judged)}
    leads = Leads()
    tables = [claim for claim in (*claims, *unchecked) if isinstance(claim, TableClaim)]
    formulas = [claim for claim in (*claims, *unchecked) if isinstance(claim, FormulaClaim)]
    failing = [f for f in findings if f.verdict == Verdict.FAILS and budget != 0]
    for finding in progress.track(failing, "explaining"):
        deadline = Deadline(budget)
        if isinstance(finding.claim, TableClaim):
            finding.explanations += explain_table(
                finding, findings, leads, deadline, tables, formulas
            )
        elif id(finding) in position:
            explainer.explain(position[id(finding)], deadline)
            explain_as_approximation(*judged[position[id(finding)]])
        no_cause = (ExplanationKind.FORMULA, ExplanationKind.IRREGULAR)
        if deadline.passed and all(e.kind in no_cause for e in finding.explanations):
            sentence = "the search ran out of time; a larger --budget may find more"
            finding.explanations.insert(0, Explanation(ExplanationKind.BUDGET, sentence))
    for link, finding in links:
        if is_sized(link) and finding.explanations:
            sized.generalise(link, finding)
    return findings
