"""A clock as a small linear system: a matrix-exponential approximation of its law.

Every result is multilinear in the laws' densities, so the algebra of phase-type distributions holds
for such a system although its entries are no probabilities. It needs far fewer states than phases.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from derive.runtime.core.arrays import Array
from derive.runtime.distributions.laws import Function, Law
from derive.runtime.distributions.quadrature import GaussGrid, doubling

# By level of refinement: the least Hankel singular value that is kept, as a share of the largest,
# and the number of polynomials in the age.
KEPT_SINGULAR_VALUES = 1e-6, 1e-8, 1e-10, 1e-11, 1e-12, 1e-13, 1e-13, 1e-13
AGE_POLYNOMIALS = 5, 8, 12, 18, 27, 40, 60, 90
# Singular values below this share are rounding errors.
SINGULAR_NOISE = 2e-14
# A law whose quartiles are closer than this share of its median is all but a fixed time.
NEARLY_FIXED = 0.12
# A phase-type distribution of up to this many phases is taken as it is.
MOST_EXACT_PHASES = 30
# A time is rare if it ends by the horizon with a smaller chance than this.
RARE_ENDING = 1e-3
# A fit of its cdf may grow by this exponent up to the horizon. More would pass the line of a transform.
FITTED_GROWTH = 2
# At the first level, a tail that falls as a power is followed for this many means.
LONGEST_TAIL = 3_000
# The Gauss nodes in each panel of ages at which a survival function is sampled.
HANKEL_NODES = 6


class Realisation(NamedTuple):
    """The survival function start exp(generator t) survival."""

    start: Array
    generator: Array
    survival: Array

    @property
    def ending(self) -> Array:
        """What takes the place of `survival` in the density."""
        return -self.generator @ self.survival


NO_TAIL = Realisation(np.zeros(0), np.zeros((0, 0)), np.zeros(0))


def quartiles_of(law: Law) -> Array:
    return law.quantiles(np.array([0.25, 0.5]), np.array([0.25]))


def first_corner(law: Law) -> float:
    return min((corner for corner in law.corners() if corner > 0), default=math.inf)


def sharp_span(law: Law, horizon: float = math.inf) -> float:
    """The age up to which a law has masses, corners or a narrow peak, which exponentials fit badly.

    Corners that are all well beyond the horizon do not count.
    """
    is_far = first_corner(law) > 2 * horizon and law.cdf(np.array([horizon]))[0] > 0
    ends = [0.0, *([] if is_far else law.corners())]
    for _, part in law.components():
        low, middle, high = quartiles_of(part)
        if not part.masses() and not part.mixture() and high - low < NEARLY_FIXED * middle:
            ends.append(float(part.quantiles(np.zeros(0), np.array([1e-15]))[0]))
    return max(ends)


def exact_realisation(law: Law) -> Realisation | None:
    form = law.markov_form()
    if form is None or len(form.start) > MOST_EXACT_PHASES:
        return None
    rates = np.zeros((len(form.start),) * 2)
    for i, row in enumerate(form.onward):
        rates[i, list(row)] = list(row.values())
    generator = rates - np.diag(rates.sum(axis=1) + np.array(form.ending, dtype=float))
    return Realisation(np.array(form.start, dtype=float), generator, np.ones(len(rates)))


def realisation_of(law: Law, level: int, horizon: float = math.inf) -> Realisation:
    """Polynomials in the age over the law's sharp span, then exponentials. Later ages than the
    `horizon` matter less and less.

    The polynomials solve u_t + u_x = 0 by Galerkin's method, where u is the density of the age over
    the survival function. For a fixed time that is a Pade approximant of the delay.
    """
    if exact := exact_realisation(law):
        return exact
    span = sharp_span(law, horizon)
    tail = tail_realisation(law, span, level, horizon)
    if not span:
        return tail
    count, legendre = AGE_POLYNOMIALS[level], np.polynomial.legendre
    at_end = np.sqrt((2 * np.arange(count) + 1) / span)
    at_start = at_end * (-1) ** np.arange(count)
    slopes = np.triu(np.outer(at_end, at_end) - np.outer(at_start, at_start), 1)
    grid = GaussGrid([law], [0.0], 0.0, np.float64(0)).lay()
    grid.refine(np.linspace(0, span, count))
    weights = grid.measure([law], ())
    used = (grid.times <= span) & (weights != 0)
    ending = weights[used] @ legendre.legvander(2 * grid.times[used] / span - 1, count - 1) * at_end
    outliving = float(law.sf(np.array([span]))[0]) if len(tail.start) else 0.0
    ending *= (1 - outliving) / weights[used].sum() if used.any() else 0
    generator = np.block(
        [
            [slopes - np.outer(at_end, at_end), outliving * np.outer(at_end, tail.start)],
            [np.zeros((len(tail.start), count)), tail.generator],
        ]
    )
    onward = ending + outliving * at_end
    survival = np.append(-np.linalg.solve(generator[:count, :count], onward), tail.survival)
    return Realisation(np.append(at_start, 0 * tail.start), generator, survival)


def tail_realisation(
    law: Law, age: float, level: int, horizon: float, step: float = 0.0, may_be_rare: bool = True
) -> Realisation:
    """Of the time that remains at an age, by balanced truncation. It is empty if none remains.

    The total probability of its survival function R is made exact, and without a horizon so is the
    mean. If it rarely ends by the horizon, its cdf is fitted, so that the small chance keeps its digits.
    With a `step`, only its multiples are fitted, and the matrix of one step is 1 + step G.
    """
    outliving = float(law.sf(np.array([age]))[0]) if age else 1.0
    if outliving < SINGULAR_NOISE:
        return NO_TAIL
    ages, weights = hankel_nodes(law, age, outliving, level, horizon)
    keeps_mean = horizon == math.inf and not step and outliving > 1e-3
    if keeps_mean and law.tail_index() < math.inf:
        # Far slower modes would magnify rounding, and count only for their share of the mean.
        is_near = ages < LONGEST_TAIL * 3**level * law.mean()
        ages, weights = ages[is_near], weights[is_near]
    if step:
        ages, firsts = np.unique(step * np.floor(ages / step), return_index=True)
        weights = np.add.reduceat(weights, firsts)
    parts = [(weight, part) for weight, part in law.components() if not part.masses()]

    def slope(function: Function, times: Array) -> Array:
        if step:
            return (function(times + step) - function(times)) / step
        return np.sum([w * part.pdf(times) for w, part in parts], axis=0) * (1 if rare else -1)

    before, earlier, ended = law.cdf(age + np.array([0, 0.9, 1]) * min(horizon, 1e300))
    rare = ended if may_be_rare and not before and 0 < ended < RARE_ENDING else 0.0
    function, size = (law.cdf, rare) if rare else (law.sf, outliving)
    # A cdf that grows as t^a is damped so that its weight lies near the horizon.
    damping = min(max(math.log(ended / max(earlier, 1e-300)) * 7, 1), 30) if rare else 1
    (start, generator, survival), sizes = balanced_factors(
        lambda x: function(age + x) / size,
        lambda x: slope(function, age + x) / size,
        ages,
        np.sqrt(weights) * np.exp(-damping * ages / horizon),
        level,
    )
    poles = np.linalg.eigvals(generator)
    if rare and not step and poles.real.max() * horizon > FITTED_GROWTH:
        return tail_realisation(law, age, level, horizon, may_be_rare=False)
    functionals, wanted = [survival], [0.0 if rare else 1.0]
    if keeps_mean:
        mean = mean_beyond(law, age) / outliving
        functionals.append(-np.linalg.solve(generator, survival) / mean)
        wanted.append(1.0)
    # The least change in the mean square of R that meets those conditions.
    gaps = np.array(wanted) - np.array(functionals) @ start
    start = start + np.linalg.lstsq(np.array(functionals) / sizes, gaps, rcond=1e-15)[0] / sizes
    if rare:
        return Realisation(
            np.append(1, start), np.pad(generator, (1, 0)), np.append(1, -rare * survival)
        )
    if not step:
        # No level sees what lies below the noise. A hazard of that size, and of a sign that changes
        # with the level, shows in the differences whether the result would feel it.
        unseen = (-1) ** level * 10 * SINGULAR_NOISE / min(horizon, quartiles_of(law)[2])
        if horizon == math.inf:
            unseen *= min(1, 1e-10 * abs(poles).min() / abs(unseen))
        generator = generator + unseen * np.eye(len(generator))
    return Realisation(start / (start @ survival), generator, survival)


def balanced_factors(
    function: Function, slope: Function, ages: Array, roots: Array, level: int
) -> tuple[Realisation, Array]:
    """A function as start exp(G t) survival, and the square roots of its Hankel singular values.

    The kernel f(x + y) factors as start exp(G x) times exp(G y) survival. Its leading eigenvectors at
    the `ages`, whose weights have these `roots`, give both factors, and f'(x + y) then gives G.
    """
    upper = np.triu_indices(len(ages))

    def kernel(of: Function) -> Array:
        table = np.zeros((len(ages),) * 2)
        values = of(ages[upper[0]] + ages[upper[1]])
        table[upper] = table.T[upper] = np.nan_to_num(values, posinf=0, neginf=0)
        return table * np.outer(roots, roots)

    values, vectors = np.linalg.eigh(kernel(function))
    shares = abs(values) / abs(values).max()
    # Each level has more states than the one before, even where the singular values have a gap.
    count = max(
        np.count_nonzero(shares > least) + 2 * (level - k)
        for k, least in enumerate(KEPT_SINGULAR_VALUES[: level + 1])
    )
    kept = np.argsort(-shares)[: min(count, np.count_nonzero(shares > SINGULAR_NOISE))][::-1]
    sizes, signs = np.sqrt(abs(values[kept])), np.sign(values[kept])
    inverse = vectors[:, kept] / sizes
    survival = inverse.T @ (roots * function(ages))
    generator = inverse.T @ kernel(slope) @ inverse * signs
    return Realisation(signs * survival, generator, survival), sizes


def mean_beyond(law: Law, age: float) -> float:
    """The integral of the survival function from a corner on."""
    grid = GaussGrid([law], [0.0], 0.0, np.float64(0)).lay()
    grid.refine(np.array([age]))
    return float(law.mean() - grid.measure((), [law])[grid.times < age].sum())


def hankel_nodes(
    law: Law, age: float, outliving: float, level: int, horizon: float
) -> tuple[Array, Array]:
    """Remaining times, and their weights. No two levels share them."""
    shares = np.array([0.99, 0.9, 0.7, 0.5, 0.3, 0.1, 1e-2, 1e-3, 1e-5, 1e-7, 1e-10, 1e-13, 1e-16])
    parts = [part for _, part in law.components() if not part.masses()]
    marks = np.array([part.quantiles(np.zeros(0), outliving * shares) for part in parts]) - age
    marks = np.maximum(marks, 1e-12 * marks.max())
    shortest = min(marks[:, 3].min(), horizon)
    end = min(marks.max() * (1e4 if law.tail_index() < math.inf else 1), 36 * horizon)
    edges = doubling(1e-10 * shortest * 1.1**level, 0.01 * shortest, 6)
    edges = np.concatenate([[0, end], edges, doubling(0.01 * shortest * 1.1**level, end, 2.5)])
    # The peak of a density lies along x + y = constant, so it needs short panels at all ages.
    for row in marks:
        width = min(row[5] - row[1], 4 * horizon) / 2
        edges = np.append(edges, np.linspace(0, row[-2], 1 + min(math.ceil(row[-2] / width), 24)))
    end = end if age else min(end, 0.499 * first_corner(law))
    edges = np.unique(np.append(edges[edges < end], end))
    nodes, weights = np.polynomial.legendre.leggauss(HANKEL_NODES)
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
