"""The sizes of a batch with no bound: some one by one, and then geometric tails."""

from __future__ import annotations

import math
from fractions import Fraction
from typing import NamedTuple

from derive.engines.matrix.far_values import INDEX, Far, OutOfReachError, terms_of, whole
from derive.engines.matrix.index_values import IndexValues, Indices
from derive.model.expression import Expr
from derive.model.operators import Mass
from derive.model.ranged import IndexRange
from derive.model.traversal import nodes, symbols
from derive.runtime.core.arrays import Values
from derive.runtime.distributions.whole_laws import UNLISTED_TAIL, last_listed

# The largest size that is listed.
_LARGEST = 1500
# Past the list, sizes that grow by this factor are tried for more mass, up to so many times `_LARGEST`.
_PROBE_STEP, _PROBED = 1.1, 1.3
# The list ends after so many negligible sizes in a row.
_QUIET = 8


class BatchSizes(NamedTuple):
    """Each of the `tails` is a total weight and a ratio z: the size `end` + j has its share (1 - z) z^j.

    Where it `is_cut`, sizes with a share of about `UNLISTED_TAIL` in all are left out.
    """

    listed: dict[int, Values]
    end: int
    tails: list[tuple[Values, Fraction]]
    is_cut: bool = False


def batch_sizes(values: IndexValues, weight: Expr, batch: IndexRange, known: Indices) -> BatchSizes:
    if any(isinstance(known.get(name), Far) for name in symbols(weight)):
        raise OutOfReachError("the sizes of a batch change with the level")
    low = whole(values(batch.low, known))
    outer, values.since = values.since, low
    try:
        terms = {
            s: c for s, c in terms_of(values(weight, {**known, batch.index: INDEX})).items() if c
        }
        end = int(values.since)
        if end <= _LARGEST and all(
            0 < s.ratio < 1 and not s.power and c > 0 for s, c in terms.items()
        ):
            listed = {k: values(weight, {**known, batch.index: k}) for k in range(low, end)}
            tails = [(c * s.ratio**end / (1 - s.ratio), s.ratio) for s, c in terms.items()]
            return BatchSizes(listed, end, tails)
    except OutOfReachError:
        pass
    finally:
        values.since = outer
    return _listed(values, weight, batch, known, low)


def _listed(
    values: IndexValues, weight: Expr, batch: IndexRange, known: Indices, low: int
) -> BatchSizes:
    """As far as the mass counts, as for a Poisson law."""

    def at(k: int) -> float:
        return values.rounded(values(weight, {**known, batch.index: k}))

    least, listed, total, quiet, k = _last_named(values, weight), {}, 0.0, 0, low
    while k <= least or quiet < _QUIET:
        if max(k, least) > _LARGEST:
            raise OutOfReachError(f"a batch may be larger than {_LARGEST:,}, and is not geometric")
        listed[k] = at(k)
        total += listed[k]
        quiet = quiet + 1 if abs(listed[k]) <= UNLISTED_TAIL * total / 100 else 0
        k += 1
    probe = max(k, 1)
    while probe < _PROBED * _LARGEST:
        if not abs(at(probe)) <= UNLISTED_TAIL * total / 100:
            raise OutOfReachError("the sizes of a batch do not die away")
        probe = math.ceil(probe * _PROBE_STEP)
    kept = {size: w for size, w in listed.items() if size < k - _QUIET}
    return BatchSizes(kept, k, [], is_cut=True)


def _last_named(values: IndexValues, weight: Expr) -> int:
    """The last size that a law lists, or that a piece of a rate names."""
    pieces = [piece for own in values.ranged.rates.values() for piece in own]
    found = nodes(weight, *(piece.value for piece in pieces))
    marks = [last_listed(values.point.law(n.law)) for n in found if isinstance(n, Mass)]
    ends = [i for piece in pieces if not piece.ranges for i in piece.member.indices]
    ends += [r.low if r.is_infinite else r.high for piece in pieces for r in piece.ranges]
    return max([0, *marks, *(whole(values(end, {})) for end in ends)])
