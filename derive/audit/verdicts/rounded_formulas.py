"""A formula with decimal coefficients, which is close if the true ones round to them."""

from __future__ import annotations

import itertools
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from fractions import Fraction

import mpmath as mp

from derive.algebra.equations import vanishes
from derive.algebra.identity import field_for
from derive.algebra.rational import Budget
from derive.algebra.sequences import sequence_of
from derive.audit.verdicts.claimed_quantity import ClaimedQuantity
from derive.audit.verdicts.samples import samples
from derive.errors import DeriveError
from derive.language.claims.records import FormulaClaim
from derive.language.claims.scope import cosine, sine
from derive.language.claims.waves import periodic_wave
from derive.methods.forms.time_domain import inverse_of
from derive.model.display_operators import Cos, Rounded, Sin
from derive.model.expression import Expr, Num, add
from derive.model.traversal import laws_in, nodes, rewrite, symbols
from derive.numeric.exponentials import rounded_inverse
from derive.numeric.powers import rounded_sequence

_BUDGET = Budget(terms=2000, seconds=None)
_FEWEST_DIGITS = 3  # In the longest decimal. Fewer are an estimate rather than a rounding.
_TRUE_DIGITS = 30
_MOST_READINGS = 32  # Of which printed decimal stands for which true coefficient.
_MOST_COEFFICIENTS = 40
_DECIMAL = re.compile(r"(?<![\w.])\d*\.\d+(?:[eE][-+]?\d{1,3}(?!\d))?")


def rounding(quantity: ClaimedQuantity, printed: Expr) -> str | None:
    """How the formula's decimals come from the true coefficients, if they do."""
    decimals = decimals_of(quantity.claim)
    if not decimals or quantity.is_unbounded:
        return None
    try:
        if quantity.timed:
            used = _in_exponentials(quantity, printed, decimals)
        elif symbols(quantity.derived) or laws_in(quantity.derived):
            true, given = map(quantity.as_written, (quantity.derived, quantity.exact(printed)))
            used = in_fraction(true, given, decimals)
        else:
            used = _in_number(quantity, printed, decimals)
    except (DeriveError, ZeroDivisionError):
        return None
    if not used:
        return None
    digits = sorted({len(decimal.as_tuple().digits) for decimal in used})
    span = f"{digits[0]} to {digits[-1]}" if len(digits) > 1 else digits[0]
    return f"its coefficients are the true ones, rounded to {span} digits"


def decimals_of(claim: FormulaClaim) -> list[Decimal]:
    """The decimals of a formula and its definitions, the longest first; none if all are short."""
    texts = (statement.body.text for statement in (claim.printed, *claim.definitions))
    found = dict.fromkeys(word for text in texts for word in _DECIMAL.findall(text))
    decimals = sorted(map(Decimal, found), key=lambda d: -len(d.as_tuple().digits))
    return decimals if decimals and len(decimals[0].as_tuple().digits) >= _FEWEST_DIGITS else []


def _rounds_to(value: Fraction, decimal: Decimal) -> bool:
    unit = Fraction(10) ** int(decimal.as_tuple().exponent)
    return bool(decimal) and abs(value - Fraction(decimal)) <= unit / 2


def _readings(true: Expr, decimals: Sequence[Decimal]) -> Iterator[tuple[Expr, list[Decimal]]]:
    """The true formula with printed decimals for its `Rounded` numbers, and those decimals."""
    choices: dict[Expr, list[Decimal]] = {}
    for node in nodes(true):
        match node:
            case Rounded(Num(value=value)):
                if fitting := [d for d in decimals if _rounds_to(Fraction(value), d)]:
                    choices[node] = fitting
    for used in itertools.islice(itertools.product(*choices.values()), _MOST_READINGS):
        numbers = {node: Num(Fraction(d)) for node, d in zip(choices, used, strict=True)}
        yield rewrite(rewrite(true, numbers.get), _as_read), list(used)


def _matching(
    true: Expr, decimals: Sequence[Decimal], is_printed: Callable[[Expr], bool]
) -> list[Decimal]:
    for reading, used in _readings(true, decimals):
        if any(len(d.as_tuple().digits) >= _FEWEST_DIGITS for d in used) and is_printed(reading):
            return used
    return []


def _in_exponentials(
    quantity: ClaimedQuantity, printed: Expr, decimals: Sequence[Decimal]
) -> list[Decimal]:
    if set(symbols(quantity.derived)) != {"s"}:
        return []
    inverse = inverse_of(quantity.derived, _BUDGET)
    if quantity.claim.model.is_discrete:
        true = rewrite(rounded_sequence(sequence_of(inverse), _TRUE_DIGITS), _as_read_in_steps)
    else:
        true = rounded_inverse(inverse, _TRUE_DIGITS)
    return _matching(
        true, decimals, lambda r: r == printed or vanishes(quantity.exact(r - printed), _BUDGET)
    )


def _in_number(
    quantity: ClaimedQuantity, printed: Expr, decimals: Sequence[Decimal]
) -> list[Decimal]:
    for sample in samples(quantity, 1, plain=True):
        value = mp.re(sample.of(quantity.claim.of))
        true = _rounded(Fraction(mp.nstr(value, _TRUE_DIGITS)))
        return _matching(true, decimals, quantity.exact(printed).__eq__)
    return []


def in_fraction(derived: Expr, printed: Expr, decimals: Sequence[Decimal]) -> list[Decimal]:
    """The decimals that are rounded coefficients of one fraction, scaled so that another is 1."""
    field, (ratio,) = field_for(derived, budget=_BUDGET)
    if ratio.terms > _MOST_COEFFICIENTS:
        return []
    sides = [
        [(int(c), field.expanded(field.context.from_dict({m: 1}))) for m, c in side.terms()]
        for side in (ratio.bottom, ratio.top)
    ]
    for scale in dict.fromkeys(abs(c) for side in sides for c, _ in side):
        bottom, top = (add(*(_rounded(Fraction(c, scale)) * m for c, m in side)) for side in sides)
        if used := _matching(top / bottom, decimals, lambda r: vanishes(r - printed, _BUDGET)):
            return used
    return []


def _rounded(value: Fraction) -> Expr:
    if abs(value) in (0, 1):
        return Num(value)
    return Rounded(Num(abs(value))) * (1 if value > 0 else -1)


def _as_read_in_steps(node: Expr) -> Expr | None:
    return periodic_wave(node.spelling, node.argument) if isinstance(node, Cos | Sin) else None


def _as_read(node: Expr) -> Expr | None:
    match node:
        case Rounded(number):
            return number
        case Cos(angle):
            return cosine(angle)
        case Sin(angle):
            return sine(angle)
    return None
