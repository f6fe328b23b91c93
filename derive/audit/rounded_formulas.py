"""A function of t with decimal coefficients, which is close if the true ones round to them."""

from __future__ import annotations

import re

from derive.algebra.equations import vanishes
from derive.algebra.rational import Budget
from derive.audit.claimed_quantity import ClaimedQuantity
from derive.errors import DeriveError
from derive.language.claims.scope import cosine, sine
from derive.methods.time_domain import inverse_of
from derive.model.display_operators import Cos, Rounded, Sin
from derive.model.expression import Expr
from derive.model.traversal import rewrite, symbols
from derive.numeric.exponentials import rounded_inverse

_BUDGET = Budget(terms=2000, seconds=None)
_DIGITS = range(3, 18)  # Fewer digits are an estimate rather than a rounding.


def rounding_digits(quantity: ClaimedQuantity, printed: Expr) -> int | None:
    """The significant digits to which the formula is the true sum of exponentials, if there are any."""
    decimals = re.findall(r"\d*\.\d+", quantity.claim.printed.body.text)
    digits = max((len(text.replace(".", "").lstrip("0")) for text in decimals), default=0)
    if not quantity.timed or digits not in _DIGITS or set(symbols(printed)) != {"t"}:
        return None
    try:
        if set(symbols(quantity.derived)) != {"s"}:
            return None
        rounded = rewrite(rounded_inverse(inverse_of(quantity.derived, _BUDGET), digits), _as_read)
        is_same = rounded == printed or vanishes(quantity.exact(rounded - printed), _BUDGET)
    except (DeriveError, ZeroDivisionError):
        return None
    return digits if is_same else None


def _as_read(node: Expr) -> Expr | None:
    match node:
        case Rounded(number):
            return number
        case Cos(angle):
            return cosine(angle)
        case Sin(angle):
            return sine(angle)
    return None
