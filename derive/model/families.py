"""The families of laws, and the closed forms that they have."""

from __future__ import annotations

from derive.model.expression import ONE, ZERO, Expr, exp, power
from derive.model.operators import GammaFunction
from derive.model.records import Distribution

FAMILIES: dict[str, tuple[str, ...]] = {
    "exponential": ("rate",),
    "erlang": ("k", "rate"),
    "gamma": ("shape", "rate"),
    "deterministic": ("time",),
    "uniform": ("low", "high"),
    "weibull": ("shape", "scale"),
    "lognormal": ("mu", "sigma"),
    "hyperexponential": ("p", "rate1", "rate2"),
}


def exponential_rate(law: Distribution) -> Expr | None:
    """The rate of a law that is exponential whatever its parameters are."""
    if law.family == "exponential":
        return law.arguments[0]
    if law.family in ("erlang", "gamma", "weibull") and law.arguments[0] == ONE:
        return 1 / law.arguments[1] if law.family == "weibull" else law.arguments[1]
    return None


def transform(law: Distribution, z: Expr) -> Expr | None:
    """The Laplace-Stieltjes transform at z other than 0, where it is elementary."""
    match law.family, law.arguments:
        case "exponential", (rate,):
            return rate / (z + rate)
        case (("erlang" | "gamma"), (shape, rate)):
            return power(rate / (z + rate), shape)
        case "deterministic", (time,):
            return exp(-z * time)
        case "uniform", (low, high) if low == high:
            return exp(-z * low)
        case "uniform", (low, high):
            return (exp(-z * low) - exp(-z * high)) / (z * (high - low))
        case "hyperexponential", (p, first, second):
            return p * first / (z + first) + (1 - p) * second / (z + second)
    return None


def moment(law: Distribution, n: int) -> Expr:
    """The mean of the n-th power."""
    result: Expr = ONE
    match law.family, law.arguments:
        case "exponential", (rate,):
            return moment(Distribution("gamma", (ONE, rate)), n)
        case (("erlang" | "gamma"), (shape, rate)):
            for k in range(n):
                result = result * (shape + k) / rate
        case "deterministic", (time,):
            result = time**n
        case "uniform", (low, high):
            result = sum((low ** (n - k) * high**k for k in range(1, n + 1)), low**n) / (n + 1)
        case "weibull", (shape, scale):
            result = scale**n * GammaFunction(1 + n / shape)
        case "lognormal", (mu, sigma):
            result = exp(n * mu + n * n * sigma**2 / 2)
        case "hyperexponential", (p, *rates):
            first, second = (moment(Distribution("exponential", (r,)), n) for r in rates)
            result = p * first + (1 - p) * second
    return result


def simplest(law: Distribution) -> Distribution:
    """A law that its arguments make degenerate, as the fixed or endless time that it is."""
    match law.family, law.arguments:
        case "uniform", (low, high) if low - high == ZERO:
            return Distribution("deterministic", (low,))
        case "lognormal", (mu, sigma) if sigma == ZERO:
            return Distribution("deterministic", (exp(mu),))
        case (("erlang" | "gamma"), (_, rate)) if rate == ZERO:
            return Distribution("exponential", (rate,))
    return law
