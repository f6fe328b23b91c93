"""A reward earned before a goal is infinite unless the goal is sure to be reached.

That turns on which rates are 0, so it is decided again when the parameters have values.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace

from derive.model.expression import INFINITY, ZERO, Probability
from derive.model.graphs import on_the_way
from derive.model.operators import Accumulated, Average
from derive.model.records import ModelRecord
from derive.model.systems import Transition


def missed_goals(model: ModelRecord, is_taken: Callable[[Transition], bool]) -> frozenset[str]:
    """The measures whose goals may never be reached by the transitions that are taken."""
    if not model.goals:
        return frozenset()
    diagram = model.system.as_diagram()
    links = [(move.source, move.target) for move in diagram.transitions if is_taken(move)]
    return frozenset(
        name for name, goal in model.goals.items() if on_the_way(links, diagram.start, set(goal))[1]
    )


def with_tests_of_goals(model: ModelRecord) -> ModelRecord:
    """The model with measures that hold at all values, for a module, which cannot decide again.

    Each gains the time spent on the way times the chance of staying there: 0, or else infinite.
    """
    measures = dict(model.measures)
    for name in model.goals.keys() & measures.keys():
        diagram, goal = model.system.as_diagram(), frozenset(model.goals[name])
        links = [(move.source, move.target) for move in diagram.transitions]
        hopeful, _ = on_the_way(links, diagram.start, goal)
        waiting = Probability(tuple(state for state in diagram.states if state in hopeful), goal)
        earned, time = measures[name].expression, Accumulated(waiting, ZERO)
        if hopeful and earned not in (time, INFINITY):
            measures[name] = replace(measures[name], expression=earned + time * Average(waiting))
    return replace(model, measures=measures)


def with_infinite(model: ModelRecord, names: Collection[str]) -> ModelRecord:
    """The model in which these measures are infinite."""
    measures = {
        name: replace(measure, expression=INFINITY) if name in names else measure
        for name, measure in model.measures.items()
    }
    return replace(model, measures=measures) if names else model
