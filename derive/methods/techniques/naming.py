"""Names for a derivation's own symbols that do not clash with the user's."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator

from derive.model.expression import Expr, Named, Role
from derive.model.records import ModelRecord
from derive.model.state_labels import common_letter, state_labels
from derive.model.systems import Components, Diagram

_SPARE = "abcdfghjklnruvwyzABCEFGHJKLUVWXYZ"


class Namer:
    def __init__(self, model: ModelRecord):
        names = [*model.parameters, *model.laws, *model.measures]
        names += [name for law in model.laws.values() for name in (law.hazard, law.density) if name]
        names += [
            re.sub(r"[^A-Za-z0-9]+", "_", p.latex).strip("_")
            for p in model.parameters.values()
            if p.latex
        ]
        system = model.system
        self.labels: dict[str, str] = {}
        self.state_letter = "P"
        names += [*system.unknowns, *system.functions]
        # The letters that the equations of this form use themselves.
        if isinstance(system, Components):
            self.labels = {state: rf"\text{{{state}}}" for state in system.states}
            self.taken = {"s", "t", "x", "z", "k", "m"}
        elif system.states:
            self._label_states(system.as_diagram())
            self.taken = {"s", "t", "x", "z", "k", "m", *system.as_diagram().ages.values()}
        else:
            self.taken = {"s", "t", "z", "k", "m", "p", "q", "Q"}
        self.user_names = {name.replace("_", "") for name in names}
        # A bare letter, such as a rate c, does not clash with c1.
        self.taken |= {match[1] for name in names if (match := re.match(r"([A-Za-z]+)[_\d]", name))}
        if model.form == "diagram":
            self.state_letter = self.letter("P", "pi", "U")
        self.taken.add(self.state_letter)
        # The letters of the names that are numbered in turn, not after a state.
        self.series: set[str] = set()
        # By letter and number, the components and gates whose names could not be spelt in an index.
        self.subjects: dict[tuple[str, str], str] = {}
        self._letters: dict[str, str] = {}
        self._counters: dict[str, Iterator[int]] = {}

    def _label_states(self, diagram: Diagram) -> None:
        self.labels = state_labels(diagram.states)
        self.state_letter = common_letter(diagram.states) or "P"

    def letter(self, *wishes: str) -> str:
        """Reserve the first of the wished letters that is free, or else a spare one."""
        doubled = (letter * n for n in itertools.count(2) for letter in _SPARE)
        unused = (wish for wish in wishes if wish not in self.user_names)
        chosen = next(
            c for c in itertools.chain(unused, wishes, _SPARE, doubled) if c not in self.taken
        )
        self.taken.add(chosen)
        return chosen

    @property
    def chosen(self) -> set[str]:
        """The letters that have been given a purpose."""
        return set(self._letters.values())

    def letter_for(self, purpose: str, *wishes: str) -> str:
        """The letter of a purpose, chosen when it is first asked for."""
        if purpose not in self._letters:
            self._letters[purpose] = self.letter(*wishes)
        return self._letters[purpose]

    def numbered(
        self, purpose: str, wishes: str, value: Expr, role: Role, argument: str = ""
    ) -> Named:
        """The next name of a series, such as c1, c2, ..."""
        index = next(self._counters.setdefault(purpose, itertools.count(1)))
        letter = self.letter_for(purpose, *wishes.split())
        self.series.add(letter)
        return Named(letter, str(index), value, role, argument)
