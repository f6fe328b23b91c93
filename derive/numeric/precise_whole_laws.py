"""Masses and generating functions of laws on the whole numbers, in many digits."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import mpmath as mp

from derive.errors import NotApplicableError
from derive.laws.family import ManyDigits, MpNumber
from derive.laws.whole import mass_of, require_whole
from derive.model.expression import Expr
from derive.model.records import Distribution

# A mass at a larger value is not worked out exactly, for its length.
_LARGEST_VALUE = 20_000


def precise_mass(
    name: str,
    law: Distribution,
    k: MpNumber,
    value: Callable[[Expr], MpNumber],
    functions: Callable[[], ManyDigits],
) -> MpNumber:
    require_whole(name, law)
    if k < 0 or not mp.isint(k):
        return mp.mpf(0)
    if k <= _LARGEST_VALUE and (closed := mass_of(law, int(k))) is not None:
        return value(closed)
    atoms = functions().atoms
    if k > max(time for time, _ in atoms):
        raise NotApplicableError(f"mass({name}, {int(k)}) has no more digits")
    return mp.fsum(mass for time, mass in atoms if time == k)


def summed_pgf(atoms: Sequence[tuple[MpNumber, MpNumber]], z: MpNumber, order: int) -> MpNumber:
    """A derivative of E[z^X], from the values of a law that may have been cut short."""
    if abs(z) > 1:
        raise NotApplicableError("this generating function has more digits only from -1 to 1")
    return mp.fsum(m * mp.ff(k, order) * z ** int(k - order) for k, m in atoms if k >= order)
