"""Numbers, exactly as they are written."""

from __future__ import annotations

import re
from fractions import Fraction

from derive.language.text import input_limits

NUMBER = re.compile(r"([-+]?)(?=\.?\d)(\d*)(?:\.(\d*))?(?:[eE]([-+]?\d+))?", re.ASCII)
_BITS_PER_DIGIT = 3.33  # log2(10), rounded up.


def exact(spelling: str) -> tuple[Fraction, Fraction]:
    """A decimal's value and one unit of its last digit. Raises ValueError with the cause."""
    match = NUMBER.fullmatch(spelling)
    if not match:
        raise ValueError(f"'{spelling[:40]}' is not a finite number")
    sign, whole, fraction, exponent = (part or "" for part in match.groups())
    if len(whole + fraction) > input_limits.DIGITS:
        raise ValueError(f"a number may have at most {input_limits.DIGITS:,} digits")
    if len(exponent) > 8 or abs(int(exponent or 0)) > input_limits.EXPONENT:
        raise ValueError(f"an exponent may be at most {input_limits.EXPONENT:,}")
    unit = Fraction(10) ** (int(exponent or 0) - len(fraction))
    return int(sign + whole + fraction) * unit, unit


def too_long(value: Fraction | int) -> bool:
    bits = max(value.numerator.bit_length(), value.denominator.bit_length())
    return bits > _BITS_PER_DIGIT * (input_limits.DIGITS + input_limits.EXPONENT)
