"""States as a table's header writes them, such as A+ or 'Up (2)', in the terms of a measure."""

from __future__ import annotations

import re
from collections.abc import Sequence
from functools import cached_property, lru_cache

from derive.language.text.snippets import Snippet
from derive.language.text.spelling import respell
from derive.model.systems import System

_ARGUMENT_END = r"(?=\s*(?:[,)\]}]|->|→))"
# What comes before an argument: perhaps others, which are no labels.
_SEPARATOR = re.compile(r"[^,()\[\]{}]*?(?:,|->|→)\s*")


@lru_cache(maxsize=4)
def _index(
    states: tuple[str, ...], labels: tuple[tuple[str, str], ...]
) -> tuple[dict[str, str], re.Pattern[str]]:
    """The states by label, as written and as `respell` leaves it, and the pattern of those labels.

    The names of states come first. It is kept, since each state may be a question of its own.
    """
    written = {label: state for state, label in labels}
    # A Greek word with no accent is respelt as a product of symbols.
    written |= {state: state for state in states if not state.isascii()}
    respelt: dict[str, set[str]] = {}
    for label, state in written.items():
        if not {"#", "∫"} & set(label):
            respelt.setdefault(respell(Snippet.of(label, "")).text.strip(), set()).add(state)
    names = set(states)
    found = {spelt: min(same) for spelt, same in respelt.items() if len(same) == 1} | written
    found = {label: state for label, state in found.items() if label and label not in names}
    listed = "|".join(map(re.escape, sorted(found, key=len, reverse=True)))
    return found, re.compile(rf"""(?P<quote>['"]?)(?P<label>{listed})(?P=quote){_ARGUMENT_END}""")


class StateLabels:
    """Finds labels, bare or in quotes, where they are whole arguments of the given terms."""

    def __init__(self, system: System, terms: Sequence[str]):
        self._system = system
        self._term = re.compile(rf"(?<![^\W\d])(?:{'|'.join(terms)})\s*[(\[{{]\s*")

    @cached_property
    def _known(self) -> tuple[dict[str, str], re.Pattern[str]]:
        return _index(self._system.states, tuple(self._system.labels.items()))

    def within(self, text: str) -> list[tuple[int, int, str]]:
        """The start, the end and the state of each label in the text."""
        (states, pattern), at = self._known, 0
        found: list[tuple[int, int, str]] = []
        while states and (before := self._term.search(text, at)):
            while before:
                at = before.end()
                if label := pattern.match(text, at):
                    at = label.end()
                    found.append((label.start(), at, states[label["label"]]))
                before = _SEPARATOR.match(text, at)
        return found

    def as_names(self, text: str) -> str:
        """The text with names for its labels. A label alone stands for its state too."""
        if text.strip() in self._system.labels.values() and not re.fullmatch(r"[-+.\d\s]+", text):
            return self._known[0].get(text.strip(), text)
        for start, end, state in reversed(self.within(text)):
            text = text[:start] + state + text[end:]
        return text
