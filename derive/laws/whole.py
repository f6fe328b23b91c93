"""Laws on the whole numbers in formulas: their generating functions and masses."""

from __future__ import annotations

from abc import abstractmethod
from collections import Counter
from fractions import Fraction
from math import comb, gcd

from derive.errors import NotApplicableError
from derive.laws.family import Family, ManyDigits, MpNumber, Number
from derive.laws.registry import family_of, part_of, simplest
from derive.model.expression import ONE, ZERO, Expr, Num, add, exp
from derive.model.records import Distribution

# The most values of an endless law that are listed in many digits.
_MOST_ATOMS = 20_000
# A generating function with more powers than this is left as pgf(X, z), which is easier to read.
_MOST_WRITTEN_VALUES = 8


class WholeFamily(Family):
    """A law on the whole numbers with no last value. Its `law` is a `WholeLaw`."""

    @abstractmethod
    def pgf(self, z: Expr) -> Expr | None:
        """E[z^X], or None if it is not elementary."""

    @abstractmethod
    def mass(self, k: int) -> Expr | None:
        """P(X = k) for k >= 0, or None if its form turns on the arguments."""

    @abstractmethod
    def precise_mass(self, k: int, arguments: list[MpNumber]) -> MpNumber:
        """P(X = k) in mpmath numbers."""

    def binomial_moment(self, k: int) -> Expr | None:
        """The mean of binomial(X, k), for k >= 1."""
        return None

    def is_discrete(self) -> bool:
        return True

    def may_be_discrete(self) -> bool:
        return False

    def transform(self, z: Expr) -> Expr | None:
        return self.pgf(exp(-z))

    def moment(self, n: int) -> Expr | None:
        """X^n is the sum over k of binomial(X, k) times the number of maps from n things onto k."""
        total: Expr = ZERO if n else ONE
        for k in range(1, n + 1):
            if (mean := self.binomial_moment(k)) is None:
                return None
            total += sum((-1) ** (k - j) * comb(k, j) * j**n for j in range(k + 1)) * mean
        return total

    def many_digits(self, number: Number) -> ManyDigits:
        import mpmath as mp

        arguments, negligible = list(map(number, self.args)), mp.eps / 10**10
        atoms, total = [], mp.mpf(0)
        for k in range(_MOST_ATOMS):
            if mass := self.precise_mass(k, arguments):
                atoms.append((mp.mpf(k), mass))
                total += mass
            if mass < negligible and 1 - total < mp.sqrt(mp.eps):
                return ManyDigits.of_atoms(atoms)
        raise NotApplicableError(f"{self.distribution} has too many values for more digits")


def _listed(law: Distribution) -> list[tuple[Expr, Expr]] | None:
    """The probabilities and values of a law that lists them."""
    arguments = law.arguments
    if law.family == "discrete":
        return list(zip(arguments[::2], arguments[1::2], strict=True))
    if law.family not in ("deterministic", "empirical"):
        return None
    return [(Num(Fraction(n, len(arguments))), x) for x, n in Counter(arguments).items()]


def _parts(law: Distribution) -> list[tuple[Expr, Expr, Family | None]]:
    """A law as a mixture of delayed ones: weights, delays, and the laws that follow, if any."""
    law = simplest(law)
    if (listed := _listed(law)) is not None:
        return [(p, value, None) for p, value in listed if p != ZERO]
    if law.family == "shifted":
        inner, delay = law.arguments
        return [(p, own + delay, rest) for p, own, rest in _parts(part_of(inner))]
    if law.family == "mixture":
        pairs = zip(law.arguments[::2], law.arguments[1::2], strict=True)
        return [
            (share * p, delay, rest)
            for share, inner in pairs
            for p, delay, rest in _parts(part_of(inner))
            if share != ZERO
        ]
    return [(ONE, ZERO, family_of(law))]


def require_whole(name: str, law: Distribution, is_positive: bool = False) -> None:
    """Refuse a law that has other values than whole numbers, whatever its parameters are."""
    for _, delay, rest in _parts(law):
        if (isinstance(delay, Num) and delay.value % 1) or (rest and not rest.is_discrete()):
            raise NotApplicableError(
                f"{name} must be a law on the whole numbers, and {law} has other values",
                hint="Use geometric, poisson, or empirical or deterministic with whole values.",
            )
    if is_positive and mass_of(law, 0) not in (None, ZERO):
        raise NotApplicableError(
            f"mass({name}, t + 1) leaves out the value 0, which {law} can have",
            hint=f"Use shifted({law}, 1), or write mass({name}, t) and {name}bar(t - 1).",
        )


def pgf_of(law: Distribution, z: Expr) -> Expr | None:
    """E[z^X], or None if it is not elementary, or has too many terms to read."""
    parts, terms = _parts(law), []
    for p, delay, rest in parts:
        own = rest.pgf(z) if isinstance(rest, WholeFamily) else None if rest else ONE
        if own is None or len(parts) > _MOST_WRITTEN_VALUES:
            return None
        terms.append(p * z**delay * own)
    return add(*terms)


def mass_of(law: Distribution, k: int) -> Expr | None:
    """P(X = k), or None if its form turns on the parameters."""
    terms = []
    for p, delay, rest in _parts(law):
        if not isinstance(delay, Num) or (rest and not isinstance(rest, WholeFamily)):
            return None
        left = k - int(delay.value)
        own = (
            rest.mass(left) if isinstance(rest, WholeFamily) and left >= 0 else Num(int(left == 0))
        )
        if own is None:
            return None
        terms.append(p * own)
    return add(*terms)


def is_aperiodic(law: Distribution) -> bool:
    """Whether the gaps between a law's values have no common divisor, so that it keeps no beat."""
    parts = _parts(law)
    if any(isinstance(rest, WholeFamily) for _, _, rest in parts):
        return True
    values = [int(delay.value) for _, delay, rest in parts if isinstance(delay, Num) and not rest]
    return gcd(*(value - values[0] for value in values)) == 1
