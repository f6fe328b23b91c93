"""The kernel that integral equations imply, where they convolve with densities and name no q.

Each such density becomes a q. Where those of one equation have a total below 1, the rest becomes
one more q, into a state with no equation. The solution does not depend on its form.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator
from dataclasses import replace

from derive.algebra import time_functions
from derive.algebra.identity import is_zero, shortest
from derive.errors import NotApplicableError
from derive.language.models.exits import WrittenEquation
from derive.language.models.kernel import KernelScope, kernel_name
from derive.language.models.known_functions import is_symbolic
from derive.model.expression import ONE, ZERO, Expr, Factor, FactorKind, looks_negative
from derive.model.printing import written_out
from derive.model.systems import Kernel, Piece, TimeFunction
from derive.model.traversal import laws_in

_HINT = "The densities in one equation must have a total probability of at most 1."


class ImpliedKernel:
    """Adds q's to a scope. An unknown's state is its index, or else a number not in use."""

    def __init__(self, scope: KernelScope, unknowns: Iterable[str]):
        self.scope = scope
        self._states: dict[str, str] = {}
        for unknown in unknowns:
            index = unknown[len(unknown.rstrip("0123456789")) :]
            if index and index == str(int(index)):
                self._states[unknown] = index
        self._implied_in: set[str] = set()

    def state(self, unknown: str) -> str:
        if unknown not in self._states:
            used = {end for q in self.scope.kernel.values() for end in (q.source, q.target)}
            used |= set(self._states.values())
            self._states[unknown] = next(n for n in map(str, itertools.count()) if n not in used)
        return self._states[unknown]

    def _named(self, row: WrittenEquation) -> list[str]:
        named = [q for _, q, _ in row.edges] + [f.name for f in row.forcing]
        return [q for q in dict.fromkeys(named) if q in self.scope.kernel]

    def passage(self, row: WrittenEquation, density: Expr, target: str) -> str:
        """The q of a density that leads from an equation to the unknown `target`."""
        function = self.scope.time_function(density, row.line)
        if is_symbolic(function) or set(time_functions.split_orders(function)) != {0}:
            raise row.line.error(
                "one side of @ must be a q, a Q, a cdf or a density that dies away",
                "Write A0(t) = M0(t) + q01(t) @ A1(t), or M(t) = G(t) + g(t) @ M(t).",
            )
        self._implied_in.add(row.unknown)
        return self._enter(row, function, density, self._source(row), self.state(target))

    def _source(self, row: WrittenEquation) -> str:
        named = self._named(row)
        return self.scope.kernel[named[0]].source if named else self.state(row.unknown)

    def _enter(
        self, row: WrittenEquation, function: TimeFunction, written: Expr, source: str, target: str
    ) -> str:
        scope, name = self.scope, kernel_name(source, target)
        while name in scope.kernel and (
            name in self._named(row) or _difference(scope.plain[name], function)
        ):
            name += "_b"
        if name not in scope.kernel:
            scope.plain[name], scope.places[name] = function, row.line
            stable = time_functions.stable(function)
            scope.kernel[name] = Kernel(name, source, target, (), stable, written)
        return name

    def with_exit(self, row: WrittenEquation) -> WrittenEquation:
        """The equation with the way out that its densities leave unsaid."""
        if row.unknown not in self._implied_in:
            return row
        named = self._named(row)
        density = time_functions.gather(p for q in named for p in self.scope.plain[q])
        if is_symbolic(density):
            return row
        total = _total(density, row)
        if is_zero(1 - total):
            return row
        if looks_negative(shortest(1 - total)):
            cause = f"the densities in the equation of {row.unknown} add up to {shortest(total)!r}"
            raise row.line.error(cause, _HINT, kind=NotApplicableError)
        source = self._source(row)
        others = [
            q.name for q in self.scope.kernel.values() if q.source == source and q.name not in named
        ]
        for candidate in _exit_densities(row, density, total):
            shown = time_functions.stable(candidate)
            is_positive = not any(looks_negative(piece.coefficient) for piece in shown)
            if is_positive and is_zero(1 - total - _total(candidate, row)):
                alike = [q for q in others if not _difference(self.scope.plain[q], candidate)]
                if alike:
                    return replace(row, exits=alike[:1])
                end = self.state("(end)")
                return replace(
                    row, exits=[self._enter(row, candidate, written_out(shown), source, end)]
                )
        raise row.line.error(
            f"the densities in the equation of {row.unknown} add up to {shortest(total)!r}, "
            "and it does not show where the rest goes",
            f"{_HINT} Define all the ways out of the state as q's in the kernel.",
            kind=NotApplicableError,
        )


def _total(density: TimeFunction, row: WrittenEquation) -> Expr:
    try:
        total = time_functions.transform(density, ZERO)
        is_zero(total)  # Only its reduction shows whether an integral of cdfs diverges.
    except ZeroDivisionError:
        raise row.line.error("a density here does not die away", _HINT) from None
    return total


def _difference(first: Iterable[Piece], second: Iterable[Piece]) -> TimeFunction:
    return time_functions.without_cdfs([*first, *time_functions.scaled(second, -1)])


def _exit_densities(
    row: WrittenEquation, density: TimeFunction, total: Expr
) -> Iterator[TimeFunction]:
    """What the missing density may be, the most natural first."""

    def forcing(order: int) -> TimeFunction:
        items = (item for item in row.forcing if item.order == order)
        return time_functions.gather(
            piece
            for item in items
            for piece in time_functions.scaled(item.function, item.coefficient)
            if piece.rates
        )

    # In the equation of a cdf, the known term is the integral of the missing density.
    yield forcing(1)
    # In that of a reliability, it is the survival function of the stay. A density shows one too.
    stays = [forcing(0)]
    for _, rates, factors in density:
        alive = tuple(Factor(f.name, FactorKind.SURVIVAL) for f in factors)
        if factors or rates[0] != ZERO:
            stays.append((Piece(ONE, rates[:1], alive),))
    for stay in stays:
        if (change := time_functions.derivative(stay)) is not None:
            yield _difference(time_functions.scaled(change, -1), density)
    if not laws_in(share := shortest(total)) and share != ZERO:
        yield time_functions.scaled(density, shortest((1 - share) / share))
