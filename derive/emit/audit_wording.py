"""The counts, digits and excerpts that every form of an audit report shows."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence
from fractions import Fraction

from derive.audit.findings import VERDICTS, Cell, Counterexample, Edit, Finding, Verdict
from derive.language.claims.records import FormulaClaim
from derive.language.expressions.syntax import NodeKind

# In characters. A longer formula is shown only around its correction.
_LONGEST_EXCERPT = 150
# An imaginary part below this share of a value is taken for rounding error.
_ROUNDING = 1e-12
_WORST_CELLS = 4  # How many cells of a table are shown, unless all are asked for.


def is_real(value: complex) -> bool:
    return abs(value.imag) <= _ROUNDING * abs(value)


def tally(findings: Sequence[Finding]) -> str:
    counts = Counter(finding.verdict for finding in findings)
    return ", ".join(f"{verdict}: {counts[verdict]}" for verdict in VERDICTS if counts[verdict])


def values_of(witness: Counterexample) -> tuple[str, str]:
    """The printed and the derived value, with enough digits to tell them apart."""
    value = witness.printed
    if value is None:
        return "undefined", f"{witness.derived:.7g}"
    shown = value.real if is_real(value) else value
    digits = next((n for n in range(7, 17) if f"{shown:.{n}g}" != f"{witness.derived:.{n}g}"), 17)
    if witness.difference:
        digits = 7
    return f"{shown:.{digits}g}", f"{witness.derived:.{digits}g}"


def shown_cells(cells: Sequence[Cell], all_cells: bool) -> tuple[list[Cell], str]:
    """The cells furthest off in the table's order, and a sentence on those that are left out."""
    if all_cells or len(cells) <= _WORST_CELLS + 1:
        return list(cells), ""
    off = [at for at, cell in enumerate(cells) if cell.verdict != Verdict.HOLDS]
    worst = sorted(off, key=lambda at: (not cells[at].is_wrong, -_relative_error(cells[at])))
    shown = [cells[at] for at in sorted(worst[:_WORST_CELLS])]
    sentence = f"{len(off)} of {len(cells)} cells {'is' if len(off) == 1 else 'are'} off"
    return shown, sentence + (f"; these are the worst {len(shown)}" if off[len(shown) :] else "")


def _relative_error(cell: Cell) -> float:
    if cell.printed.value is None or not math.isfinite(cell.derived):
        return math.inf
    derived = Fraction(cell.derived)
    size = max(abs(cell.printed.value), abs(derived))
    return float(abs(cell.printed.value - derived) / size)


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
            if (
                node.kind == NodeKind.SUM
                and len(" ".join(text[start:end].split())) > _LONGEST_EXCERPT
            ):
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
