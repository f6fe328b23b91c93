"""The root faults of an audit: its explanations gathered by cause, with the claims that each spoils."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from derive.audit.findings import Explanation, ExplanationKind, Finding, Verdict

# These say nothing of why a claim fails.
_NO_CAUSE = (ExplanationKind.FORMULA, ExplanationKind.BUDGET)
# These describe a table without giving its cause. They count only where no cause was found.
_SYMPTOMS = {
    ExplanationKind.IRREGULAR: "columns that no smooth function gives",
    ExplanationKind.IMPOSSIBLE: "values that no rates or laws could give",
    ExplanationKind.SIGN: "values of the wrong sign",
    ExplanationKind.STRAY: "stray cells in columns that otherwise match",
}


@dataclass
class RootFault:
    """One cause. `origin` is the claim in which it was found, unless it lies in how tables were made.

    `fits` of the `of_cells` cells in the tables that it spoils are reproduced by it.
    """

    kind: ExplanationKind
    text: str
    origin: str | None = None
    spoils: list[str] = field(default_factory=list)
    fits: int = 0
    of_cells: int = 0
    may_be_extraction: bool = False

    def add(self, label: str, details: Mapping[str, Any]) -> None:
        if label not in self.spoils:
            self.spoils.append(label)
        self.fits += details.get("fits", 0)
        self.of_cells += details.get("of_cells", 0)


def root_faults(findings: Sequence[Finding]) -> list[RootFault]:
    """The faults that spoil the most claims come first."""
    faults: dict[Hashable, RootFault] = {}
    causes = [(finding, e) for finding in findings for e in _causes(finding)]
    # Tables come last, since one that follows from a formula is spoilt by that formula's faults.
    for finding, explanation in sorted(causes, key=lambda cause: bool(cause[0].cells)):
        details = explanation.details
        used = details.get("labels") or [details.get("label")]
        found = [fault for fault in faults.values() if any(x in fault.spoils for x in used)]
        is_formula = explanation.kind == ExplanationKind.FORMULA_USED
        is_inherited = is_formula and not {"set", "part"} & set(details)
        if not (found and is_inherited):
            found += [faults.setdefault(*own) for own in _own_faults(finding, explanation)]
        for fault in found:
            fault.add(finding.claim.label, {} if fault.origin else details)
    for finding, explanation in causes:
        # A changed parameter also spoils the tables that need it together with another cause.
        changed = faults.get(_setting_key(explanation))
        if changed and explanation.kind != ExplanationKind.CELL:
            changed.add(finding.claim.label, {})
    position = {finding.claim.label: at for at, finding in enumerate(findings)}
    for fault in faults.values():
        fault.spoils.sort(key=position.__getitem__)
    return sorted(faults.values(), key=lambda f: (f.kind in _SYMPTOMS, -len(f.spoils)))


def unexplained(findings: Sequence[Finding]) -> list[Finding]:
    """The claims that fail with no cause found."""
    return [f for f in findings if f.verdict == Verdict.FAILS and not _causes(f)]


def _causes(finding: Finding) -> list[Explanation]:
    if finding.verdict != Verdict.FAILS:
        return []
    found = [e for e in finding.explanations if e.kind not in _NO_CAUSE]
    if not found and {"step", "small"} & set(finding.details):
        # The verdict on a chain or on a stated approximation already says where it goes wrong.
        return [Explanation(ExplanationKind.FORMULA, f"it fails {finding.reason}")]
    return [e for e in found if e.kind not in _SYMPTOMS] or found


def _setting_key(explanation: Explanation) -> Hashable:
    return ExplanationKind.PARAMETER, tuple(sorted(explanation.details.get("set", {}).items()))


def _own_faults(finding: Finding, explanation: Explanation) -> Iterator[tuple[Hashable, RootFault]]:
    """Each fault that an explanation names, after a key that is equal wherever it recurs."""
    kind, details, claim = explanation.kind, explanation.details, finding.claim
    if kind in _SYMPTOMS:
        yield kind, RootFault(kind, _SYMPTOMS[kind])
    elif explanation.cause:
        # "Table 2, a" made from "Table 1, a" is the same fault as "Table 2, b" from "Table 1, b".
        _, comma, part = claim.label.partition(", ")
        cause = (
            explanation.cause.replace(comma + part, "")
            if part and kind == ExplanationKind.TABLES
            else explanation.cause
        )
        key = _setting_key(explanation) if kind == ExplanationKind.PARAMETER else (kind, cause)
        yield key, RootFault(kind, f"computed with {cause}")
    elif "edits" in details:
        # One fault for each statement, since a later claim may share only some of them.
        for statement in dict.fromkeys(slip["in"] for slip in details["edits"]):
            text = "; ".join(slip["text"] for slip in details["edits"] if slip["in"] == statement)
            fault = RootFault(kind, text, claim.label, may_be_extraction=bool(claim.extraction))
            yield (claim.label, statement), fault
    else:
        origin = details.get("same_as", claim.label)
        fault = RootFault(kind, explanation.text, origin, may_be_extraction=bool(claim.extraction))
        yield (origin, details.get("in", explanation.text)), fault
