"""Settings of a model that are drawn at random, and are the same in every run."""

from __future__ import annotations

import random
from collections.abc import Iterator, Mapping
from dataclasses import replace
from fractions import Fraction

from derive.methods.preparation.whole_laws import whole_laws
from derive.model.expression import Expr, Num, Sym
from derive.model.operators import Binomial, Factorial, Iterated
from derive.model.partial_measures import meaningful
from derive.model.records import Distribution, ModelRecord
from derive.model.series_variables import series_variables
from derive.model.systems import Components
from derive.model.traversal import nodes, substitute, symbols
from derive.numeric.setting import Setting
from derive.numeric.whole_numbers import size_parameters

_MOST_HALVINGS = 30
_SMALL = 30  # A whole number up to this may well be a count.


def drawn_value(rng: random.Random) -> Fraction:
    """A value that serves as a rate or as a probability, with no coincidence likely."""
    return Fraction(rng.randrange(150, 850), 1000)


def hyperexponential(mean: Fraction) -> Distribution:
    """A law that is not exponential, and whose integrals need no quadrature."""
    arguments = Fraction(1, 4), 1 / (2 * mean), 3 / (2 * mean)
    return Distribution("hyperexponential", tuple(map(Num, arguments)))


def few_whole_values(share: Fraction) -> Distribution:
    """A law on the whole numbers that is not geometric, for a share between 0 and 1."""
    arguments = share / 3, Fraction(1), 1 - share, Fraction(2), 2 * share / 3, Fraction(5)
    return Distribution("discrete", tuple(map(Num, arguments)))


def seeded_settings(
    model: ModelRecord, laws: Mapping[str, Distribution], count: int, spread: int = 1
) -> Iterator[Setting]:
    """Settings with these `laws`, and hyperexponential laws for the others. Some may not be valid.

    Sizes keep their values. In turn, the other parameters are all drawn, four times; drawn unless
    their defaults are small whole numbers; and a little below their defaults, which is valid in most
    models. With proof tests, whose intervals may be numbers, every other setting is of the last kind.
    A drawn value is also divided by a number up to `spread`, and in discrete time by more at each
    of those four draws, since the probabilities out of a state add up to at most 1.
    The z of a weight z^n is inside the unit disc, and far enough from 0 for high levels to count.
    """
    rng, counts = random.Random(1), counting_parameters(model)

    variables = sorted(series_variables(model) - counts)
    system, whole = model.system, whole_laws(model)
    is_tested = isinstance(system, Components) and any(p.tests for p in system.layout.components)

    def draw() -> Fraction:
        return drawn_value(rng) / round(spread ** rng.random())

    for attempt in range(count):
        values = {}
        for name, parameter in model.independent_parameters.items():
            default, kind = (
                parameter.value,
                2 if is_tested and attempt % 2 else max(0, attempt % 6 - 3),
            )
            if default and default.denominator == 1 and (kind == 2 or (kind and default <= _SMALL)):
                values[name] = default
            elif default and kind == 2:
                values[name] = default * (1 - drawn_value(rng) / 10)
            else:
                values[name] = default if name in counts and default is not None else draw()
                if model.is_discrete and name not in counts and not kind:
                    values[name] /= 2 ** (attempt % 6)
        values |= {name: drawn_value(rng) for name in variables}
        complete_kernel(model.system.constraints, values)
        general = {name: hyperexponential(2 * draw()) for name in model.laws}
        general |= {name: few_whole_values(draw()) for name in general if name in whole}
        given = model.with_members({**model.stated_laws, **laws})
        # A member that is given must not follow the stand-in for its law with an index.
        own = {name: replace(law, is_member=False) for name, law in given.items()}
        yield Setting(model, values, {**general, **own})


def counting_parameters(model: ModelRecord) -> set[str]:
    """Those that decide the states, or stand where only a whole number has a meaning."""
    found = {*size_parameters(model), *model.shaping}
    for node in nodes(*(measure.expression for measure in meaningful(model.measures).values())):
        if isinstance(node, Iterated):
            found.update(symbols(node.low, node.high))
        elif isinstance(node, Factorial | Binomial):
            found.update(symbols(node))
    return found


def complete_kernel(constraints: Mapping[Expr, Expr], values: dict[str, Fraction]) -> None:
    """Make the symbolic p's of each state add up to 1."""
    for last, rest in constraints.items():
        others = [name for name in symbols(rest) if name.startswith("p")]
        for _ in range(_MOST_HALVINGS):
            value = substitute(rest, {Sym(name): Num(number) for name, number in values.items()})
            if not isinstance(value, Num):
                break
            values[repr(last)] = Fraction(value.value)
            if value.value > 0:
                break
            values |= {name: values[name] / 2 for name in others}
