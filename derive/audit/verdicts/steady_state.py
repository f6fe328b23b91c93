"""The refusal of a claim whose own values leave no steady state, or make a sum diverge."""

from __future__ import annotations

import mpmath as mp

from derive.audit.verdicts.claimed_quantity import ClaimedQuantity
from derive.audit.verdicts.samples import DIGITS, Sample, samples
from derive.errors import NotApplicableError

_POINTS = 3
_ROUNDING = 1e-30  # A load that is so near to 1 is 1.


def require_steady_state(quantity: ClaimedQuantity) -> None:
    """Raises if the load, or the radius of a divergent sum, is the same at generic points.

    The fault then lies in what the claim sets, and no value of the other parameters mends it.
    """
    if quantity.load is None or not (quantity.claim.values or quantity.laws):
        return
    faults = set()
    for sample in samples(quantity, _POINTS, plain=False, evaluated=False, stable=False):
        faults.add(_fault(sample))
        if "" in faults or len(faults) > 1:
            return
    if faults:
        raise NotApplicableError(f"at the values of the claim, {faults.pop()}")


def _fault(sample: Sample) -> str:
    load = sample.quantity.load
    assert load is not None
    try:
        with mp.workdps(DIGITS):
            if 1 - (value := sample(load)) < _ROUNDING:
                return f"the model is unstable: its load is {mp.nstr(value, 10)}, not below 1"
    except (NotApplicableError, ZeroDivisionError):
        return ""
    return sample.divergence()
