"""What becomes of a system in the end, as far as its layout shows."""

from __future__ import annotations

from derive.methods.components.structure import Structure
from derive.model.expression import ONE, ZERO, Frequency, Probability, Term
from derive.model.graphs import closed_classes, reachable
from derive.model.systems import DOWN, UP
from derive.runtime.components.layout import Component, Layout


def _last_classes(part: Component) -> list[set[bool]]:
    """For each way in which a component may go on for ever: whether it is failed, at some times."""
    if part.is_solved_apart:
        return [{False, True}]
    if part.diagram:
        links: dict[str, list[str]] = {state: [] for state, _ in part.diagram.start}
        start = list(links)
        for move in part.diagram.moves:
            links.setdefault(move.target, [])
            links.setdefault(move.source, []).extend([move.target] * (move.weight != ZERO))
        classes = closed_classes({state: links[state] for state in reachable(links, start)}, [])
        return [{state not in part.diagram.up for state in own} for own in classes]
    is_restored = part.repair != ZERO and part.is_restored
    if part.life not in (None, ZERO):
        return [{False, True} if is_restored else {True}]
    if is_restored or part.probability in (None, ZERO):
        return [{False}]
    return [{True}] if part.probability == ONE else [{False}, {True}]


def term_persists(layout: Layout, term: Term) -> bool:
    """False only if the term tends to 0, as does the availability of what is never repaired."""
    if not isinstance(term, Probability | Frequency):
        return True
    if term.absorbing and (DOWN in term.states or UP in term.absorbing):
        return True
    fates = list(map(_last_classes, layout.components))
    structure = Structure(layout.gates, [(i,) for i in range(len(fates))])
    facts = {
        i: has for i, own in enumerate(fates) for has in (False, True) if set().union(*own) == {has}
    }
    if term.absorbing and layout.is_coherent:
        # Sooner or later, all that go on failing are failed together.
        facts |= {i: True for i, own in enumerate(fates) if all(True in fate for fate in own)}
    elif layout.is_idle_when_down:
        # A system that is down for good may stop with any of its components still working.
        facts = facts if layout.is_coherent else {}
    left = structure.given(structure.top, facts)
    if isinstance(term, Frequency):
        cycling = sum(1 << i for i, own in enumerate(fates) if {False, True} in own)
        return not term.absorbing and bool(structure.below[left] & cycling)
    return (UP in term.states and left != structure.always) or (
        DOWN in term.states and left != structure.never
    )
