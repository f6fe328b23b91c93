"""The queue of a crew: which failed units it serves, and the clock of each general repair."""

from __future__ import annotations

import itertools
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

NO_CLOCK = -1


class RepairJob(NamedTuple):
    """A failed unit of a member. Once a general repair has begun, it has one of the member's clocks."""

    member: int
    clock: int = NO_CLOCK


class RepairQueue(NamedTuple):
    """A crew of this `size` serves the first jobs, by priority and then in the order of failure.

    A job that is pushed back keeps its clock: the discipline is preemptive resume. `priorities` has
    every member that it serves, and those in `timed` have a general repair.
    """

    size: int
    priorities: Mapping[int, int]
    timed: Collection[int]

    def arranged(self, jobs: Iterable[RepairJob]) -> tuple[RepairJob, ...]:
        """The jobs in the order of service. A repair that begins takes its first free clock."""
        queue = sorted(jobs, key=lambda job: self.priorities[job.member])
        for place, (member, clock) in enumerate(queue[: self.size]):
            if member in self.timed and clock == NO_CLOCK:
                free = (RepairJob(member, n) for n in itertools.count())
                queue[place] = next(job for job in free if job not in queue)
        # Repairs of the highest priority are never interrupted, so their order does not matter.
        highest = min(self.priorities.values())
        safe = sum(self.priorities[job.member] == highest for job in queue[: self.size])
        return (*sorted(queue[:safe]), *queue[safe:])
