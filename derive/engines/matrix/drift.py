"""Stability by the mean drift of the high levels."""

from __future__ import annotations

import heapq
import itertools
from collections.abc import Collection, Mapping, Sequence

from derive.engines.matrix.arithmetic import FLOATS, FRACTIONS, Arithmetic
from derive.engines.matrix.chain import FarStep, LevelChain
from derive.engines.matrix.classes import closed_classes
from derive.engines.matrix.far_values import OutOfReachError
from derive.engines.matrix.reduction import stationary
from derive.errors import UnstableError
from derive.runtime.core.arrays import Values

# Floats cannot tell a load this close to 1 from 1. Up to so many phases, fractions then decide.
_UNRESOLVED, _MOST_EXACT_PHASES = 1e-12, 60
# So many states are visited in search of a way to the high levels.
_MOST_VISITS = 500_000


def unstable(condition: str) -> UnstableError:
    return UnstableError(
        f"the model is unstable at these values, so it has no long run: {condition}",
        hint="Lower the load, or give a time with --at.",
    )


def require_downward_drift(chain: LevelChain) -> None:
    """In each closed class of phases, with stationary vector p, the sum of p rate jump must be < 0."""
    steps, exits = chain.far_steps
    outside = len(chain.phases)
    graph: list[list[int]] = [[] for _ in range(outside + 1)]
    for step in steps:
        graph[step.source].append(step.target)
    for source, _, _ in exits:
        graph[source].append(outside)
    for phases in closed_classes(graph, range(outside)):
        if outside in phases:
            continue
        places = {phase: i for i, phase in enumerate(phases)}
        own = [step for step in steps if step.source in places]
        if _is_confined(own):
            raise OutOfReachError("some high levels are never left")
        timed = [
            i
            for (phase, _), k in chain.phases.items()
            if chain.takes_time(phase) and (i := places.get(k)) is not None
        ]
        rises, falls = _flows(own, places, timed, FLOATS)
        is_stable = rises < falls * (1 - _UNRESOLVED - chain.rate_error)
        is_exact = chain.sites.values.is_exact and len(phases) <= _MOST_EXACT_PHASES
        if is_exact and abs(rises - falls) <= _UNRESOLVED * falls:
            rises, falls = _flows(own, places, timed, FRACTIONS)
            is_stable = rises < falls
        if is_stable:
            continue
        if not _climbs(chain, places):
            raise OutOfReachError("phases that drift upwards may be out of the start's reach")
        raise unstable(
            "high levels must fall faster than they rise, and they rise at the mean rate "
            f"{float(rises):.10g} and fall at {float(falls):.10g}"
        )


def _flows(
    steps: Sequence[FarStep], places: Mapping[int, int], timed: list[int], arithmetic: Arithmetic
) -> tuple[Values, Values]:
    """The mean rates at which the level rises and falls. Only the `timed` places take time."""
    rows: list[dict[int, Values]] = [{} for _ in places]
    for source, target, _, rate in steps:
        row = rows[places[source]]
        row[places[target]] = row.get(places[target], 0) + arithmetic.number(rate)
    shares = stationary(rows, arithmetic)
    shares = shares / shares[timed].sum()
    flows = [shares[places[s.source]] * arithmetic.number(s.rate) * s.jump for s in steps]
    return sum(f for f in flows if f > 0), -sum(f for f in flows if f < 0)


def _is_confined(steps: Sequence[FarStep]) -> bool:
    """Whether every cycle of phases returns to its level, so that the level stays within bounds."""
    leaving: dict[int, list[FarStep]] = {}
    for step in steps:
        leaving.setdefault(step.source, []).append(step)
    waiting = list(leaving)[:1]
    heights = dict.fromkeys(waiting, 0)
    for phase in waiting:
        for step in leaving[phase]:
            if step.target not in heights:
                waiting.append(step.target)
            if heights.setdefault(step.target, heights[phase] + step.jump) != (
                heights[phase] + step.jump
            ):
                return False
    return True


def _climbs(chain: LevelChain, phases: Collection[int]) -> bool:
    """Whether the start leads to these phases so high up that they can cycle clear of the boundary."""
    goal = chain.base + len(phases) * chain.width
    ceiling = goal + (len(chain.phases) + 1) * chain.width
    order, seen = itertools.count(), set(chain.starts)
    waiting = [(0, next(order), state) for state in chain.starts]
    while waiting and len(seen) < _MOST_VISITS:
        for step in chain.steps(heapq.heappop(waiting)[2]):
            target, level = step.target, step.target.site.level or 0
            if level >= goal and chain.phases.get(target.far_phase) in phases:
                return True
            if target not in seen and level <= ceiling:
                seen.add(target)
                heapq.heappush(waiting, (-level, next(order), target))
    return False
