"""The independent groups of a system: the units that need only a line, and what the symbols mean."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from derive.emit.latex.derivation.structure import names_in_sentence
from derive.emit.latex.displays import DisplayGrid, Displays, listed, math
from derive.emit.latex.symbols import indexed
from derive.emit.latex.writers import Writer
from derive.emit.templating import Raw
from derive.methods.components.groups import Group, IdleSeries, Tested, Units
from derive.methods.forms.stated_system import Quantity, StatedGroup, StatedSystem
from derive.model.state_labels import label_of
from derive.model.systems import Components


def member_names(group: Group, writer: Writer) -> Raw:
    return names_in_sentence([part.name for part in group.parts], writer)


def groups_text(stated: StatedSystem, displays: Displays, writer: Writer) -> dict[str, object]:
    """What templates/derivation/groups.j2 prints."""

    def units(holds: Callable[[Units], bool]) -> list[StatedGroup]:
        return [g for g in stated.groups if isinstance(g.group, Units) and holds(g.group)]

    def paragraph(groups: Sequence[StatedGroup], is_of_unit: bool = True) -> dict[str, object]:
        names = [
            quantity.name
            for own in groups
            for quantity in own.quantities
            if (quantity.is_of_one_unit or not _is_like(own.group)) == is_of_unit
        ]
        members = [part.name for own in groups for part in own.group.parts]
        return {
            "names": names_in_sentence(members, writer),
            "count": len(members),
            "has_units": any(_is_like(own.group) for own in groups),
            "equations": displays.define(names, packed=True),
        }

    tested = [g for g in stated.groups if isinstance(g.group, Tested)]
    parts = [part for own in tested for part in own.group.parts]
    causes = stated.groups[0].group.layout.causes
    rest = [g for g in stated.groups if not isinstance(g.group, Units | Tested | IdleSeries)]
    plain = [g for g in stated.groups if not g.part and not g.refusal]
    quantities = [q for own in plain for q in own.quantities]
    system = stated.derivation.model.system
    assert isinstance(system, Components)
    added = stated.groups[0].group.layout.components[system.size :]
    return {
        "count": len(stated.groups),
        "cause_events": names_in_sentence([part.name for part in added], writer),
        "has_alike": len({q.name.definition for q in quantities}) < len(quantities),
        "letters": _letters(stated.groups),
        "symbols": symbol_table([(g, q) for g in plain for q in g.quantities], displays, writer),
        "fixed": paragraph(units(lambda u: u.life is None)),
        "lasting": paragraph(units(lambda u: u.life is not None and u.repair is None)),
        "alternating": paragraph(units(lambda u: u.life is not None and u.repair is not None)),
        "like": paragraph(units(_is_like), is_of_unit=False),
        "unchanging": paragraph([g for g in rest if not g.part and not g.refusal]),
        "idle": paragraph([g for g in stated.groups if isinstance(g.group, IdleSeries)]),
        "is_all_tested": len(tested) == len(stated.groups),
        "tested": paragraph(tested),
        "tests": {
            "rates": any(not isinstance(part.life, str) for part in parts),
            "wear": any(isinstance(part.life, str) for part in parts),
            "partial": any(part.tests and part.tests.partial is not None for part in parts),
            "repair": any(part.repair is not None for part in parts),
            "causes": any(c.members[0] in own.group.members for c in causes for own in tested),
        },
        "refused": [(member_names(g.group, writer), g.refusal) for g in rest if _is_refused(g)],
        "worked": [member_names(g.group, writer) for g in rest if g.part and not _is_refused(g)],
    }


def _is_refused(stated: StatedGroup) -> bool:
    return bool(stated.refusal and not stated.quantities)


def _is_like(group: Group) -> bool:
    return isinstance(group, Units) and group.part.units > 1


def _is_called_after(group: Group, quantity: Quantity) -> bool:
    return [quantity.name.index] == [label_of(part.name) for part in group.parts]


def _meaning(quantity: Quantity, name: str) -> str:
    """Of a quantity of a group that has one member."""
    if len(quantity.patterns) == 2:
        return f"the rate at which {name} {'is restored' if quantity.patterns[0] else 'fails'}"
    kind = "unavailability" if quantity.patterns[0] else "availability"
    return f"the {kind} of {'one unit of ' * quantity.is_of_one_unit}{name}"


def _letters(groups: Sequence[StatedGroup]) -> Raw:
    """What the letters mean that have the name of a component as their subscript."""
    meanings = {
        q.name.letter: _meaning(q, "$i$")
        for own in groups
        for q in own.quantities
        if not own.part and _is_called_after(own.group, q)
    }
    return listed([f"{math(indexed(x, 'i'))} is {words}" for x, words in meanings.items()])


def symbol_table(
    quantities: Sequence[tuple[StatedGroup, Quantity]], displays: Displays, writer: Writer
) -> DisplayGrid:
    """What the symbols mean, except for those of units that `_letters` explains."""

    def pattern(group: Group, bits: int) -> str:
        failed = [part.name for k, part in enumerate(group.parts) if bits >> k & 1]
        if len(failed) == len(group.parts):
            return f"{names_in_sentence(failed, writer)} failed"
        return f"only {names_in_sentence(failed, writer)} failed" if failed else "none failed"

    def meaning(group: Group, quantity: Quantity) -> str:
        if len(group.parts) == 1:
            return _meaning(quantity, member_names(group, writer))
        first, *second = (pattern(group, bits) for bits in quantity.patterns)
        if second:
            return f"the rate of passing from {first} to {second[0]}"
        if not quantity.patterns[0]:
            return f"the probability that {member_names(group, writer)} work"
        return f"the probability of finding {first}"

    rows = [
        [math(displays.printer(q.name)), Raw(meaning(own.group, q).removeprefix("the "))]
        for own, q in quantities
        if own.part or not _is_called_after(own.group, q)
    ]
    return DisplayGrid("lp", ["Symbol", "Meaning"], rows)
