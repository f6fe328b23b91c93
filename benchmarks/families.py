"""Growing families of models, each with the measures availability and mtsf."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import derive


def _measured(
    builder: derive.Builder, up: Sequence[str | int], down: Sequence[str | int]
) -> derive.Builder:
    return builder.measure("availability", "probability", up).measure("mtsf", "mean_time_to", down)


def k_out_of_n(k: int, n: int) -> derive.Builder:
    """Like units and one repairman. A common cause fails them all, and is repaired as a whole."""
    builder = derive.Builder(f"{k} out of {n}, with a common cause")
    for name, value in (("a", 0.01), ("b", 0.5), ("c", 0.001), ("d", 0.2)):
        builder.parameter(name, value)
    for failed in range(n):
        builder.rate(failed, failed + 1, f"{n - failed} a").rate(failed + 1, failed, "b").rate(
            failed, n, "c"
        )
    return _measured(builder.rate(n, 0, "d"), range(n - k + 1), range(n - k + 1, n + 1))


def unlike_units(n: int) -> derive.Builder:
    """Units in parallel. The repairman always works on the first that has failed."""
    builder = derive.Builder(f"{n} unlike units, with priority repair")
    for i in range(n):
        builder.parameter(f"a{i}", (i + 1) / 100).parameter(f"b{i}", (i + 3) / 10)
    states = ["".join(bits) for bits in itertools.product("UD", repeat=n)]
    for state in states:
        for i, unit in enumerate(state):
            if unit == "U":
                builder.rate(state, f"{state[:i]}D{state[i + 1 :]}", f"a{i}")
        if "D" in state:
            builder.rate(state, state.replace("D", "U", 1), f"b{state.index('D')}")
    return _measured(builder, states[:-1], states[-1:])


def two_pools(n: int) -> derive.Builder:
    """Two pools of n units share a repairman, who puts the first pool first. Each needs one unit."""
    builder = derive.Builder(f"Two pools of {n}, with one repairman")
    for name, value in (("a1", 0.25 / n), ("a2", 0.125 / n), ("b1", 0.5), ("b2", 0.4)):
        builder.parameter(name, round(value, 5))
    down = []
    for i, j in itertools.product(range(n + 1), repeat=2):
        state = f"S{i}_{j}"
        if i < n:
            builder.rate(state, f"S{i + 1}_{j}", f"{n - i} a1")
        if j < n:
            builder.rate(state, f"S{i}_{j + 1}", f"{n - j} a2")
        if i or j:
            builder.rate(state, f"S{i - 1}_{j}" if i else f"S0_{j - 1}", "b1" if i else "b2")
        down += [state] * (n in (i, j))
    listed = ", ".join(down)
    return builder.measure("availability", f"1 - probability({listed})").measure(
        "mtsf", "mean_time_to", down
    )


def standby(n: int) -> derive.Builder:
    """One unit in service and the rest in cold standby, with a general repair time."""
    builder = (
        derive.Builder(f"{n} units in cold standby").parameter("a", 0.2).law("G", "weibull(2, 5)")
    )
    for failed in range(n):
        builder.rate(failed, failed + 1, "a").clock(failed + 1, failed, "G")
    return _measured(builder, range(n), [n])
