"""The normal law truncated at 0; mean and sd are those before the truncation."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence

import numpy as np

from derive.errors import ModelWarning
from derive.laws.family import Family, ManyDigits, MpNumber, Number
from derive.model.expression import (
    Expr,
)
from derive.runtime.core.arrays import (
    Array,
    Values,
    require,
    require_rate,
)
from derive.runtime.distributions.laws import (
    Deterministic,
    Function,
    Law,
    SpecialCase,
    solve_quantiles,
)
from derive.runtime.distributions.tails import GAUSS_NODES, GAUSS_WEIGHTS

# The user is warned if the truncation removes more of the probability than this.
NOTABLE_TRUNCATION = 0.001


class Normal(Law):
    family = "normal"

    def check(self) -> None:
        mean, sd = self.args
        require_rate("sd", sd)
        # Further down, so little is left that its tail is beyond floating-point numbers.
        require(
            (mean >= -10 * sd) & (mean < np.inf), "the mean", mean, "finite and at least -10 sd"
        )

    @staticmethod
    def special_cases(args: Sequence[Values], exp_of: Function) -> list[SpecialCase]:
        mean, sd = args
        return [(sd, Deterministic, [mean])]

    def _beyond(self, t: Values) -> Values:
        """The survival function before the truncation."""
        from scipy import special

        return special.ndtr(np.divide(self.args[0] - t, self.args[1]))

    def mean(self) -> Values:
        """mean + sd^2 f(0), where f is the density after the truncation."""
        mean, sd = self.args
        with np.errstate(all="ignore"):
            return mean + np.where(sd > 0, sd**2 * self.pdf(np.zeros(())), 0)[()]

    def pdf(self, t: Array) -> Array:
        mean, sd = self.args
        return np.exp(-(((t - mean) / sd) ** 2) / 2) / (
            sd * math.sqrt(2 * math.pi) * self._beyond(0)
        )

    def cdf(self, t: Array) -> Array:
        from scipy import special

        mean, sd = self.args
        if mean > 0:
            mass = special.ndtr((t - mean) / sd) - special.ndtr(-mean / sd)
        else:
            mass = self._beyond(0) - self._beyond(t)
        # Near 0 those differences cancel, and the density is smooth enough for one Gauss panel.
        half = np.asarray(t)[..., None] / 2
        near = (half * self.pdf(half * (1 + GAUSS_NODES))) @ GAUSS_WEIGHTS
        return np.where(t * (abs(mean) + sd) < sd**2, near, mass / self._beyond(0))

    def sf(self, t: Array) -> Array:
        return self._beyond(t) / self._beyond(0)

    def hazard(self, t: Array) -> Array:
        """sqrt(2 / pi) / (sd erfcx(z / sqrt(2))), for the standard score z."""
        from scipy import special

        mean, sd = self.args
        return math.sqrt(2 / math.pi) / (sd * special.erfcx((t - mean) / (sd * math.sqrt(2))))

    def quantiles(self, below: Array, above: Array) -> Array:
        return solve_quantiles(self, below, above)


class NormalFamily(Family):
    """Survival Phi((mean - t) / sd) / Phi(mean / sd), for t >= 0 (Johnson et al. 1994).

    Phi is the standard normal cdf. Neither the transform nor the moments are elementary.
    """

    parameters = ("mean", "sd")
    law = Normal

    def numeric(self, number: Number) -> Law:
        law = super().numeric(number)
        mean, sd = law.args
        if sd and math.erfc(mean / sd / math.sqrt(2)) / 2 > NOTABLE_TRUNCATION:
            message = (
                f"{self.distribution} is truncated at 0, which cuts off more than "
                f"{NOTABLE_TRUNCATION:.1%} of it and raises its mean"
            )
            warnings.warn(message, ModelWarning, stacklevel=1)
        return law

    def transform(self, z: Expr) -> None:
        return None

    def moment(self, n: int) -> None:
        return None

    def many_digits(self, number: Number) -> ManyDigits:
        import mpmath as mp

        mean, sd = map(number, self.args)
        kept = mp.ncdf(mean / sd)

        def cdf(t: MpNumber) -> MpNumber:
            # The difference cancels in as many digits as t has zeros, and as `kept` has.
            with mp.extradps(mp.mp.dps + 25):
                return (mp.ncdf((t - mean) / sd) - mp.ncdf(-mean / sd)) / kept

        return ManyDigits(
            density=lambda t: mp.npdf(t, mean, sd) / kept,
            survival=lambda t: mp.ncdf((mean - t) / sd) / kept,
            cdf=cdf,
        )

    def sample(self, rng: np.random.Generator, count: int, number: Number) -> Values:
        from scipy import special

        mean, sd = map(number, self.args)
        if not sd:
            return np.full(count, mean)
        return mean - sd * special.ndtri((1 - rng.random(count)) * special.ndtr(mean / sd))
