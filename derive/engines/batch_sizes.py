"""The sizes of an infinite model's batches, as numbers: their mean, and how far they reach."""

from __future__ import annotations

from collections.abc import Mapping

from derive.errors import NotApplicableError
from derive.language.models.ranged.values import Values
from derive.model.expression import Expr, Sym
from derive.model.ranged import RangedTransition
from derive.numeric.point import Point, domain

# A cut must hold all but this share of a batch's moment of this order. A batch that is rare
# enough to escape the comparison of two truncations may still be long enough to move a mean.
_SHARE_LEFT, _ORDER = 1e-8, 4


class BatchSizes:
    """Sums over the size k of a batch with the weight w(k)."""

    def __init__(self, point: Point):
        model = point.model
        assert model.ranged is not None
        self.point, self.moves = point, model.ranged.batches
        self.values = Values(model.ranged, model.parameters, model.sizes, laws=model.laws)

    def series(
        self, move: RangedTransition, indices: Mapping[str, int], factor: Expr, skipped: int = 0
    ) -> float:
        """The sum of factor w(k), without so many of the first sizes."""
        assert move.batch is not None
        at = dict(indices)
        self.values.location = move.location
        first = self.values.whole(move.batch.low, at) + skipped
        total = self.values.series(factor * move.weight, move.batch.index, first, at)
        with domain(self.point.model, "the sizes of this batch: ", move.location):
            return self.point.constant(total)

    def rate_and_growth(
        self, move: RangedTransition, indices: Mapping[str, int]
    ) -> tuple[float, float]:
        """The sums of w(k) and of (k - low) w(k), where low is the least size."""
        assert move.batch is not None
        k = Sym(move.batch.index)
        rate = self.series(move, indices, k**0)
        growth = self.series(move, indices, k) - rate * self.values.whole(
            move.batch.low, dict(indices)
        )
        if not growth < float("inf"):
            cause = "this batch has an infinite mean size, so the levels have no long run"
            raise NotApplicableError(cause, move.location)
        return rate, max(growth, 0.0)

    def reach(self, most: int) -> int:
        """A size past which no batch matters, or a number over `most`."""
        reach = 0
        for move in self.moves:
            assert move.batch is not None
            power = Sym(move.batch.index) ** _ORDER
            lowest = [
                r._replace(high=r.low + 1) if r.is_infinite else r
                for r in move.ranges
                if r != move.batch
            ]
            for indices in self.values.members(lowest, {}):
                whole = self.series(move, indices, power)
                while (
                    reach <= most and self.series(move, indices, power, reach) > _SHARE_LEFT * whole
                ):
                    reach += max(4, reach // 4)
        return reach
