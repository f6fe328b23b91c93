"""Overlapping clocks against known answers: how often 1e-6 is met, and in what time."""

from __future__ import annotations

import statistics
import sys
import time
from collections.abc import Iterator
from functools import partial

from tests.support.overlaps import hazard_trial, independent_trial, outcome

FAMILIES = {
    "two independent units": partial(independent_trial, count=2),
    "three independent units": partial(independent_trial, count=3),
    "Erlang laws by their hazards": hazard_trial,
}
OUTCOMES = "meets", "warns", "refused", "broken"


def rows(seeds: range) -> Iterator[list[str]]:
    """Whatever does not meet the target goes to standard error."""
    yield [
        "models",
        "question",
        "within 1e-6",
        "warns",
        "refused",
        "outside its error",
        "median",
        "slowest",
    ]
    for family, make in FAMILIES.items():
        found: dict[bool, list[tuple[str, float]]] = {False: [], True: []}
        for seed in seeds:
            trial = make(seed)
            for measure, t in trial.exact:
                begun = time.process_time()
                result = outcome(trial, measure, t)
                found[t is not None].append((result, time.process_time() - begun))
                if result != "meets":
                    print(f"{seed}: {measure} at {t} {result}: {trial.about}", file=sys.stderr)
        for is_timed, own in found.items():
            results, seconds = zip(*own, strict=True)
            yield [
                family,
                "at a time" if is_timed else "long run",
                *(str(results.count(result)) for result in OUTCOMES),
                f"{statistics.median(seconds):.2f} s",
                f"{max(seconds):.1f} s",
            ]
