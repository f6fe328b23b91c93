"""GI/M/c in Takács's form, whose length grows only in proportion to the number of servers."""

from __future__ import annotations

from collections.abc import Collection
from math import comb

from derive.algebra.identity import is_zero
from derive.methods.levels.equations import Kind, Unknown
from derive.methods.levels.geometric import characteristic, decay
from derive.methods.levels.process import LevelProcess, State
from derive.methods.levels.shorthands import Shorthand, free_variable
from derive.methods.levels.tails import GeometricSolution, Mode, TailProcess
from derive.model.expression import ONE, ZERO, Expr, Factor, FactorKind, add, integral, mean_of
from derive.model.zeros import RealRoot


def _servers(process: LevelProcess) -> tuple[int, Expr, str] | None:
    """c, mu and A, if the process is GI/M/c with several servers."""
    phase = process.phases[0]
    states = process.states_up_to(process.top + 1)
    if states != [State(phase, n) for n in range(process.top + 2)]:
        return None
    clock, falls = process.clock(states[0]), list(map(process.rate_out, states))
    for n, state in enumerate(states):
        moves = process.moves(state)
        is_plain = all(
            move.target == State(phase, n + 1)
            if move.clock
            else move.target == State(phase, n - 1) and process.keeps_age(move)
            for move in moves
        )
        arrivals = add(*(move.weight for move in moves if move.clock))
        if not is_plain or process.clock(state) != clock or not is_zero(arrivals - 1):
            return None
    c = next(n for n, rate in enumerate(falls) if is_zero(rate - falls[-1]))
    fits = all(is_zero(rate - min(n, c) * falls[1]) for n, rate in enumerate(falls))
    return (c, falls[1], clock) if clock and c > 1 and fits else None


def servers_solution(process: LevelProcess, taken: Collection[str]) -> GeometricSolution | None:
    """The long run of GI/M/c, or None for any other process.

    With phi_j = A~(j mu), an arrival finds n >= c - 1 present with the probability K sigma^(n - c),
    and n < c with the sum of (-1)^(k - n) binomial(k, n) U_k over n <= k < c. Here

        C_j = the product of phi_i / (1 - phi_i) over i <= j,
        T_j = binomial(c, j) (1 - c mu d_j) / (C_j (1 - phi_j)),
        d_j = (phi_j - sigma) / (c mu - c mu sigma - j mu), a divided difference of A~,
        U_k = K C_k times the sum of T_j over j > k,   1 / K = 1 / (1 - sigma) + the sum of all T_j.

    Each level is crossed as often down as up, which gives the probabilities at any time.
    """
    if (found := _servers(process)) is None:
        return None
    (c, mu, law), phase, x = found, process.phases[0], free_variable("x y u", taken)
    names: list[Shorthand] = []

    def named(letters: str, index: int | str, value: Expr) -> Expr:
        names.append(Shorthand(letters, str(index), value))
        return names[-1].symbol

    equation = characteristic(process, phase, x)
    sigma = named("sigma omega xi", "", RealRoot(equation, x, ZERO, ONE))
    density, terms = [Factor(law, FactorKind.DENSITY)], []
    products: list[Expr] = [ONE]
    for j in range(1, c):
        phi = named("phi psi chi", j, integral([j * mu], density))
        gap = 1 - c * mu * integral([decay(process, phase, sigma), j * mu], density)
        products.append(named("C D E", j, products[-1] * phi / (1 - phi)))
        terms.append(named("T V W", j, comb(c, j) * gap / (products[j] * (1 - phi))))
    terms.append(named("T V W", c, 1 / (products[-1] * sigma)))
    scale = named("K M J", "", 1 / add(1 / (1 - sigma), *terms))
    moments = [1 - scale / (1 - sigma)]
    moments += [named("U B Y", k, scale * products[k] * add(*terms[k:])) for k in range(1, c)]
    rate = 1 / mean_of(law)
    endings = [
        rate * add(*((-1) ** (k - n) * comb(k, n) * moments[k] for k in range(n, c)))
        for n in range(c)
    ]
    busy = [ending / (n * mu) for n, ending in enumerate(endings, 1)]
    above = rate * scale / (c * mu)
    idle = 1 - add(*busy, above / (1 - sigma))
    own = {
        Kind.PROBABILITY: ([idle, *busy], above),
        Kind.ENTRY: ([ZERO, *endings], rate * scale),
        Kind.ENDING: ([*endings, rate * scale], rate * scale * sigma),
    }
    low = {
        Unknown(kind, State(phase, n)): value
        for kind, (values, _) in own.items()
        for n, value in enumerate(values)
    }
    tails = {Unknown(kind, phase): {sigma: first} for kind, (_, first) in own.items()}
    modes = [Mode(phase, sigma, equation, x)]
    return GeometricSolution(TailProcess.of(process, c + 1), modes, tails, low, names, c)
