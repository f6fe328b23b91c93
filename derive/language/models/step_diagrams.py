"""The checks of a diagram in discrete time, whose arrows carry probabilities per step."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction

from derive.algebra.identity import is_zero, shortest
from derive.errors import DeriveError
from derive.model.expression import ZERO, Expr, Num, add
from derive.model.systems import Diagram, Transition

# How far from 1 the sum of a row can be by floating point, and by the rounding of a table.
FLOAT_GAP, ROUNDING_GAP = Fraction(1, 10**12), Fraction(1, 50)
# A probability is taken to have at least so many decimals, and to be exact with more than so many.
_FEWEST_DECIMALS, _MOST_DECIMALS = 2, 12
# The rows that are named in warnings.
_MOST_NAMED = 3


def as_steps(diagram: Diagram, warnings: list[str] | None) -> Diagram:
    """The diagram, if no row is over 1, and each with an arrow to its own state adds up to 1.

    With a list of `warnings`, such a row may miss 1 by rounding, and is mended. Rows in the
    parameters are checked when those have values.
    """
    rows: dict[str, list[int]] = {}
    moves = list(diagram.transitions)
    for i, move in enumerate(moves):
        _check_arrow(move)
        rows.setdefault(move.source, []).append(i)
    notes: list[str] = []
    for places in rows.values():
        weights = _mended([moves[i] for i in places], None if warnings is None else notes)
        for i, weight in zip(places, weights, strict=True):
            moves[i] = moves[i] if weight is moves[i].weight else replace(moves[i], weight=weight)
    if warnings is not None:
        warnings += notes[:_MOST_NAMED]
        if more := len(notes[_MOST_NAMED:]):
            warnings[-1] += f"; {more:,} more of the rows are mended likewise"
    return replace(diagram, transitions=tuple(moves))


def unstated_steps(diagram: Diagram) -> list[str]:
    """A warning for rates that look like steps: a state leads to itself, and every row adds up to 1."""
    loop = next((move for move in diagram.transitions if move.source == move.target), None)
    if loop is None or any(move.clock for move in diagram.transitions):
        return []
    rows: dict[str, list[Expr]] = {}
    for move in diagram.transitions:
        rows.setdefault(move.source, []).append(move.weight)
    for weights in rows.values():
        gap, allowed = add(*weights) - 1, _rounding_of(weights) + FLOAT_GAP
        if not (abs(Fraction(gap.value)) <= allowed if isinstance(gap, Num) else is_zero(gap)):
            return []
    return [
        f"{loop.location}: the arrows out of each state add up to 1, as probabilities do, but they "
        'are read as rates. Write time = "discrete" or time = "continuous" at the top of the file.'
    ]


def _check_arrow(move: Transition) -> None:
    if move.clock:
        raise DeriveError(
            f"in discrete time an arrow has a probability per step, and {move.clock} is a clock",
            move.location,
            "Give a fixed time a state for each of its steps, or write the model as [renewal].",
        )
    if isinstance(move.weight, Num) and not 0 <= move.weight.value <= 1:
        what = f"the probability {_shown(move.weight.value)} of {move.source} -> {move.target}"
        hint = "In discrete time an arrow has a probability per step, and not a rate."
        raise DeriveError(f"{what} is not between 0 and 1", move.location, hint)


def _mended(row: Sequence[Transition], notes: list[str] | None) -> list[Expr]:
    """The weights of a row. A gap goes to the chance of staying, or else the row is scaled."""
    weights, state, place = [move.weight for move in row], row[0].source, row[-1].location
    stay = next((i for i, move in enumerate(row) if move.target == state), None)
    total = add(*weights) if stay is None else shortest(add(*weights))
    if not isinstance(total, Num) or total.value == 1 or (stay is None and total.value < 1):
        return weights
    gap = 1 - Fraction(total.value)
    cause = f"the probabilities out of {state} add up to {_shown(total.value)}"
    if stay is None and -gap > FLOAT_GAP:
        hint = "They exclude each other. For two independent events, write p (1 - r) and the like."
        raise DeriveError(f"{cause}, which is over 1", place, hint)
    if abs(gap) > FLOAT_GAP and (notes is None or abs(gap) > _rounding_of(weights)):
        hint = f"Mend them, or leave out the probability that {state} stays, to have it worked out."
        raise DeriveError(f"{cause}, not 1", place, hint)
    own = ZERO if stay is None else weights[stay]
    if stay is not None and not (isinstance(own, Num) and min(own.value, own.value + gap) <= 0):
        weights[stay], mend = own + gap, f"the probability of staying is changed by {_shown(gap)}"
    else:
        weights, mend = [weight / total for weight in weights], "each is divided by that sum"
    if notes is not None and abs(gap) > FLOAT_GAP:
        notes.append(f"{place}: {cause}, not 1; taken as rounding, so {mend}")
    return weights


def _rounding_of(weights: Iterable[Expr]) -> Fraction:
    """Half a unit in the last decimal of each number."""
    whole = Fraction(0)
    for weight in (w for w in weights if isinstance(w, Num) and w.value):
        scales = (10**n for n in range(_FEWEST_DECIMALS, _MOST_DECIMALS + 1))
        whole += next((Fraction(1, 2 * k) for k in scales if k % weight.value.denominator == 0), 0)
    return min(whole, ROUNDING_GAP)


def _shown(value: Fraction | int) -> str:
    return f"{Decimal(value.numerator) / value.denominator:.15g}"
