"""One reduced fraction straight from a network, by elimination without fractions.

Each row is an equation, so it may be scaled freely: it is kept as polynomials with no common
factor. The numerator and the denominator are carried along as two more columns, which leaves
nothing to substitute back.
"""

from __future__ import annotations

from collections.abc import Mapping

from derive import progress
from derive.algebra.rational import Field, Polynomial, Ratio
from derive.runtime.balance import sparse_order

TOP, BOTTOM = "(top)", "(bottom)"


def quotient(
    field: Field, rows: Mapping[str, Mapping[str, Ratio]], last: str, bottom_leaks: bool
) -> Ratio:
    """The sum of weight times rows[i][TOP] over that of weight times rows[i][BOTTOM].

    The other entries of a row are its flows to other nodes, and the weights balance them at every
    node but `last`. If `bottom_leaks`, BOTTOM is a way out too.
    """
    whole = {
        i: _cleared({j: entry for j, entry in row.items() if j != i and entry})
        for i, row in rows.items()
    }
    links = {i: [j for j in row if j in rows] for i, row in whole.items()}
    zero, times = field.context.constant(0), field.times
    for node in progress.track(sparse_order(links, [last]), "expanding"):
        row = whole.pop(node)
        pivot = sum(
            (entry for j, entry in row.items() if j != TOP and (j != BOTTOM or bottom_leaks)), zero
        )
        for i, upper in whole.items():
            if node in upper:
                flow = upper.pop(node)
                common = flow.gcd(pivot)
                flow, scale = flow / common, pivot / common
                merged = {j: times(scale, entry) for j, entry in upper.items()}
                for j, entry in row.items():
                    if j != i:
                        merged[j] = merged.get(j, zero) + times(flow, entry)
                whole[i] = _primitive(
                    {j: entry for j, entry in merged.items() if not entry.is_zero()}
                )
    row = _primitive(whole[last]) if len(rows) == 1 else whole[last]
    return Ratio(field, row.get(TOP, zero), row.get(BOTTOM, zero))


def _cleared(row: Mapping[str, Ratio]) -> dict[str, Polynomial]:
    multiple = None
    for entry in row.values():
        multiple = (
            entry.bottom
            if multiple is None
            else multiple * (entry.bottom / multiple.gcd(entry.bottom))
        )
    return {j: entry.top * (multiple / entry.bottom) for j, entry in row.items()}


def _primitive(row: dict[str, Polynomial]) -> dict[str, Polynomial]:
    """The row over the gcd of its entries. That of the two shortest is nearly always the gcd of all."""
    entries = sorted(row.values(), key=len)
    if not entries:
        return row
    common = entries[0].gcd(entries[1]) if len(entries) > 1 else entries[0]
    while not common.is_one():
        divided = {}
        for j, entry in row.items():
            divided[j], remainder = divmod(entry, common)
            if not remainder.is_zero():
                common = common.gcd(entry)
                break
        else:
            return divided
    return row
