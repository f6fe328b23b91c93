"""The names of the general clocks in a joint chain."""

from __future__ import annotations

from collections.abc import Sequence

from derive.runtime.components.layout import Component


class ClockNames:
    """A clock is named for its law, and also for its component if others have that law.

    Where like units need several at once, the further ones are numbered from 2. `laws` has the law
    of each name that has been given.
    """

    def __init__(self, parts: Sequence[Component]):
        self.laws: dict[str, str] = {}
        self._names: dict[tuple[int, str, str, int], str] = {}
        uses = []
        for k, part in enumerate(parts):
            own = [("life", part.life), ("repair", part.repair)]
            own += [("", law) for law in part.laws] if part.diagram else []
            uses += [(k, role, law) for role, law in own if isinstance(law, str)]
        self._used = [law for *_, law in uses]
        for k, role, law in uses:
            name = law if self._used.count(law) == 1 else f"{law}_{parts[k].name}"
            self._names[k, role, law, 0] = self._declared(name, role, law)
        self.first_count = len(self.laws)

    def _declared(self, name: str, role: str, law: str) -> str:
        while name in self.laws or (name != law and name in self._used):
            name += f"_{role or 'own'}"
        self.laws[name] = law
        return name

    def of(self, member: int, role: str, law: str, number: int = 0) -> str:
        """`role` is "life" or "repair", or empty for a clock of the member's own diagram."""
        key = member, role, law, number
        if key not in self._names:
            first = self._names[member, role, law, 0]
            self._names[key] = self._declared(f"{first}_{number + 1}", role, law)
        return self._names[key]
