"""A clock with any law as phases that count the ticks of a Poisson process.

While the clock runs, all other moves happen at the ticks of a Poisson process of some rate r
(uniformisation). Let N be the number of ticks before it ends, a_k = P(N = k) and A_k = P(N >= k).
Whatever the moves, the clock ends at the count k with the probability a_k / A_k, and spends the
mean time A_(k+1) / (r A_k) there. So does a Markov chain whose count rises at the rate r, and which
ends at the rate r a_k / A_(k+1). The two have the same long run, though they differ over time.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from derive.engines.matrix.far_values import OutOfReachError
from derive.runtime.core.phases import MarkovForm
from derive.runtime.distributions.laws import Law
from derive.runtime.distributions.quadrature import GaussGrid

# The count stops where this little probability is left, which must be by this count.
UNCOUNTED_TAIL, _MOST_TICKS = 1e-20, 700
# Quadrature that misses the total probability or the mean by more is not used.
_WORST_ERROR = 1e-11


class TickCount(NamedTuple):
    """The phases of `form` are the counts, which only ticks raise. `error` is relative."""

    rate: float
    form: MarkovForm
    error: float = 0.0


# In the place of a count whose rate is not yet known.
UNCOUNTED = TickCount(0.0, MarkovForm([1], [{}], [1]))


def tick_count(name: str, law: Law, fastest: float) -> TickCount:
    """For other moves whose rates add up to at most `fastest`. a_k = E[exp(-r T) (r T)^k / k!]."""
    from scipy import special

    mean = float(law.mean())
    if not 0 < mean < math.inf or law.tail_index() < math.inf:
        raise OutOfReachError(f"the law {name} has a heavy tail, or takes no time")
    if not fastest:
        return TickCount(0.0, MarkovForm([1], [{}], [1 / mean]))
    grid = GaussGrid([law], [fastest], 0.0, 0.0).lay()
    weights = grid.measure([law], [], [])
    ticks, weights = fastest * grid.times[weights > 0], weights[weights > 0]
    last = 8
    while (beyond := special.pdtrc(last, ticks) @ weights) > UNCOUNTED_TAIL:
        last += 1 + last // 8
        if last > _MOST_TICKS:
            raise OutOfReachError(f"over {_MOST_TICKS} other moves may come while {name} runs")
    counts = np.arange(last + 1.0)[:, None]
    masses = np.exp(special.xlogy(counts, ticks) - ticks - special.gammaln(counts + 1)) @ weights
    tails = np.cumsum([beyond, *masses[::-1]])[::-1]
    error = abs(tails[0] - 1) + abs(tails[1:].sum() / (fastest * mean) - 1)
    if not error <= _WORST_ERROR or not tails[-1] > 0:
        raise OutOfReachError(f"the law {name} is not integrated closely enough")
    ending = (fastest * masses / tails[1:]).tolist()
    return TickCount(fastest, MarkovForm([1], [{}] * len(ending), ending), float(error))
