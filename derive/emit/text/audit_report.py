"""An audit as text for the terminal, and as JSON."""

from __future__ import annotations

import json
import math
import textwrap
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from derive.audit.findings import VERDICTS, Cell, Counterexample, Edit, Finding
from derive.audit.refitting import spelt
from derive.emit.text.formula_listing import WIDTH, Listing, wrapped
from derive.language.claims.records import ClaimsFile, FormulaClaim

_LONGEST_EXCERPT = 150


def tally(findings: Sequence[Finding]) -> str:
    counts = Counter(finding.verdict for finding in findings)
    return ", ".join(f"{verdict}: {counts[verdict]}" for verdict in VERDICTS if counts[verdict])


def values_of(witness: Counterexample) -> tuple[str, str]:
    """The printed and the derived value, with enough digits to tell them apart."""
    value = witness.printed
    if value is None:
        return "undefined", f"{witness.derived:.7g}"
    shown = value.real if abs(value.imag) <= 1e-12 * abs(value) else value
    digits = next((n for n in range(7, 17) if f"{shown:.{n}g}" != f"{witness.derived:.{n}g}"), 17)
    if witness.difference:
        digits = 7
    return f"{shown:.{digits}g}", f"{witness.derived:.{digits}g}"


def derived_digits(cell: Cell) -> str:
    """A derived value with one more place than the printed one."""
    if cell.printed.value is None or not math.isfinite(cell.derived) or not cell.derived:
        return f"{cell.derived:.6g}"
    places = max(0, 1 - round(math.log10(cell.printed.unit)))
    if places <= 10 and 1e-4 <= abs(cell.derived) < 1e12:
        return f"{cell.derived:.{max(places, 2 - math.floor(math.log10(abs(cell.derived))))}f}"
    return f"{cell.derived:.6g}"


def excerpt(claim: FormulaClaim, edit: Edit) -> tuple[str, str, bool]:
    """The printed and the corrected text around an edit, and whether they are the whole statement."""
    text = edit.statement.body.text
    low, high = min(span[0] for span in edit.spans), max(span[1] for span in edit.spans)
    start, end = 0, len(text)
    for node in claim.scope().tree_of(edit.statement).walk():
        if len(" ".join(text[start:end].split())) <= _LONGEST_EXCERPT:
            break
        if start <= node.start <= low and high <= node.end <= end:
            start, end = node.start, node.end
            if node.kind == "sum" and len(" ".join(text[start:end].split())) > _LONGEST_EXCERPT:
                before = [c.end for c in node.children if c.end < low][-2:-1]
                start = min(low, before[0] if before else start)
                end = next((c.end for c in node.children if c.end >= high), end)
                if any(c.start <= low and high <= c.end for c in node.children):
                    continue
                break
    return (
        " ".join(text[start:end].split()),
        edit.applied(start, end),
        (start, end) == (0, len(text)),
    )


def _sentence(text: str, indent: str = "    ") -> str:
    return textwrap.fill(
        text,
        WIDTH,
        initial_indent=indent,
        subsequent_indent=indent + "  ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _cells(cells: Sequence[Cell]) -> list[str]:
    several = len({cell.column for cell in cells}) > 1
    rows = [[*["column"] * several, *cells[0].inputs, "printed", "derived", ""]]
    for cell in cells:
        rows.append(
            [
                *[cell.column] * several,
                *map(spelt, cell.inputs.values()),
                cell.printed.text,
                derived_digits(cell),
                cell.mark,
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        ("    " + "  ".join(c.rjust(w) for c, w in zip(row, widths, strict=True))).rstrip()
        for row in rows
    ]


def audit_text(file: ClaimsFile, findings: Sequence[Finding]) -> str:
    lines = []
    for finding in findings:
        claim, witness = finding.claim, finding.counterexample
        lines.append(
            f"{finding.verdict:<10}{claim.label}"
            + (f": {claim.of_text}" if claim.of_text not in ("", claim.label) else "")
        )
        lines += [_sentence(finding.reason)] * bool(finding.reason)
        if finding.verdict == "holds":
            continue
        if witness:
            point = [f"{n}\xa0=\xa0{spelt(v)}" for n, v in witness.values.items()] + [
                f"{n} = {law}".replace(" ", "\xa0") for n, law in witness.laws.items()
            ]
            printed, derived = values_of(witness)
            lines += [_sentence(f"at {', '.join(point)}:").replace("\xa0", " ")] * bool(point)
            gap = f", a difference of {witness.difference}" if witness.difference else ""
            lines.append(f"    printed {printed}, derived {derived}{gap}")
        lines += _cells(finding.cells) if finding.cells else []
        for explanation in finding.explanations:
            lines.append(_sentence(explanation.text))
            if explanation.edit and isinstance(claim, FormulaClaim):
                before, after, whole = excerpt(claim, explanation.edit)
                dots = "" if whole else "..."
                lines += [
                    wrapped(head, f"{dots} {text} {dots}".strip(), "      ").replace(" =", ":", 1)
                    for head, text in (("printed  ", before), ("corrected", after))
                ]
            if explanation.formula is not None:
                listing = Listing()
                listing.equation(claim.of_text, explanation.formula)
                lines.append(textwrap.indent(str(listing).rstrip(), "      "))
        lines += [_sentence(f"may be a fault of the text's extraction: {claim.extraction}")] * bool(
            claim.extraction
        )
        lines += [_sentence(f"note: {claim.note}")] * bool(claim.note) + [""]
    for label, note in file.unreadable:
        lines += [f"unreadable {label}", *[_sentence(note)] * bool(note)]
    return "\n".join([*lines, *[""] * bool(lines[-1]), tally(findings)]) + "\n"


def _plain(value: Any) -> Any:
    if isinstance(value, Fraction):
        return int(value) if value.denominator == 1 else float(value)
    if isinstance(value, complex):
        return _plain(value.real) if abs(value.imag) <= 1e-12 * abs(value) else str(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def finding_data(finding: Finding) -> dict[str, Any]:
    claim, witness = finding.claim, finding.counterexample
    data: dict[str, Any] = {"label": claim.label, "verdict": finding.verdict, "of": claim.of_text}
    data |= {
        key: text
        for key, text in (
            ("reason", finding.reason),
            ("note", claim.note),
            ("extraction", claim.extraction),
        )
        if text
    }
    if witness:
        laws = {name: str(law) for name, law in witness.laws.items()}
        data["counterexample"] = _plain(
            {
                "set": dict(witness.values),
                "laws": laws,
                "printed": witness.printed,
                "derived": witness.derived,
                **({"difference": witness.difference} if witness.difference else {}),
            }
        )
    if finding.cells:
        data["cells"] = [
            _plain(
                {
                    "column": c.column,
                    "at": dict(c.inputs),
                    "printed": c.printed.text,
                    "derived": c.derived,
                    "units": round(c.units, 2) if math.isfinite(c.units) else c.units,
                }
            )
            for c in finding.cells
        ]
    data["explanations"] = [
        _plain({"kind": e.kind, **e.details, "text": e.text}) for e in finding.explanations
    ]
    return data


def audit_json(file: ClaimsFile, findings: Sequence[Finding]) -> str:
    unreadable = [{"label": label, "note": note} for label, note in file.unreadable]
    return (
        json.dumps(
            {"claims": list(map(finding_data, findings)), "unreadable": unreadable}, indent=1
        )
        + "\n"
    )
