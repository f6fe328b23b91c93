"""Formulas for the terminal, in the language of model and claims files."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from derive.methods.forms.expansion import Expansion
from derive.model.expression import Expr, Role
from derive.model.printing import Printer
from derive.model.traversal import dependents_in, entries_in, steps

WIDTH = 100
# A fraction with more terms is printed straight from its polynomials, with no expression tree.
_MOST_TERMS = 400
_BREAK = re.compile(r" [-+/] ")


def wrapped(head: str, body: str, indent: str = "") -> str:
    """head = body, broken before a sign or a slash, inside as few brackets as possible."""
    lines, prefix, start = [], f"{indent}{head} = ", 0
    while len(prefix) + len(body) - start > WIDTH:
        end = start + max(WIDTH - len(prefix), 40)
        window = body[start : end + 2]
        breaks = [m.start() for m in _BREAK.finditer(window)]
        late = [at for at in breaks if at > len(window) // 3] or breaks
        if late:
            at = start + min(
                late,
                key=lambda at: (
                    window.count("(", 0, at) - window.count(")", 0, at),
                    window[at + 1] == "/",
                    -at,
                ),
            )
        elif after := _BREAK.search(body, end):
            at = after.start()
        else:
            break
        lines.append(prefix + body[start:at])
        prefix, start = indent + "    ", at + 1
    return "\n".join([*lines, prefix + body[start:]])


@dataclass
class Stated:
    """One equation of a listing in its parts, each as `check` reads it."""

    head: str
    formula: str
    where: list[str] = field(default_factory=list)
    provided: list[str] = field(default_factory=list)


class Listing:
    """Equations, each followed by the definitions that it needs and that have not been given."""

    def __init__(self) -> None:
        self.printer = Printer()
        self.lines: list[str] = []
        self.stated: list[Stated] = []
        self._defined: set[Expr] = set()
        self._entries: set[str] = set()
        self._footnotes: dict[str, None] = {}

    def leave_undefined(self, names: Iterable[Expr]) -> None:
        """Give no definition of names that another explains, as w_n does w_k."""
        self._defined.update(names)

    def equation(
        self, head: str, value: Expr, conditions: Iterable[Expr] = (), also: Iterable[Expr] = ()
    ) -> None:
        """`also` are further names to define."""
        conditions = list(conditions)
        self._begin(head, self.printer(value))
        needed = steps(
            value,
            *conditions,
            *also,
            into=lambda n: n.role != Role.MEASURE and n not in self._defined,
        )
        fresh = [
            n
            for n in needed
            if n.role != Role.MEASURE and n not in self._defined and not n.is_derivative
        ]
        fresh.sort(key=lambda n: (n.role == Role.KERNEL, n.role != Role.PART))
        self._defined.update(fresh)
        parameters = [p for p in dependents_in(value, *conditions) if p not in self._defined]
        self._defined.update(parameters)
        if fresh or parameters:
            self.lines.append("  where")
        for step in fresh:
            self.define(self.printer(step), self.printer(step.definition))
        for parameter in parameters:
            self.define(parameter.name, self.printer(parameter.definition))
        self._explain_entries(value)
        self._state(conditions)

    def _begin(self, head: str, formula: str) -> None:
        self.stated.append(Stated(head, formula))
        self.lines.append(wrapped(head, formula))

    def define(self, head: str, body: str) -> None:
        self.stated[-1].where.append(f"{head} = {body}")
        self.lines.append(wrapped(head, body, "    "))

    def _state(self, conditions: Sequence[Expr]) -> None:
        self.provided([f"{self.printer(c)} > 0" for c in conditions])

    def provided(self, inequalities: Sequence[str]) -> None:
        if inequalities:
            self.stated[-1].provided += inequalities
            self.lines.append("  provided " + " and ".join(inequalities))

    def qualify(self, text: str) -> None:
        """Add, in words, a limit on where the last equation holds."""
        self.stated[-1].provided.append(" ".join(text.split()).removeprefix("provided "))
        self.lines.append(text)

    def _explain_entries(self, *values: Expr) -> None:
        for factor in entries_in(*values):
            if factor.entry and factor.name not in self._entries:
                self._entries.add(factor.name)
                _, origin, state, clock = factor.entry
                what = f"rate at which {clock} ends in" if clock else "probability of"
                self.lines.append(
                    f"    {factor.name}(x) is the {what} {state} at age x, in a period begun in {origin}"
                )

    def fraction(self, head: str, expansion: Expansion) -> None:
        ratio, field = expansion.ratio, expansion.field
        if ratio is None or ratio.terms <= _MOST_TERMS:
            self.equation(head, expansion.expression(), expansion.conditions)
            return
        names = [self.printer.tight(variable) for variable in field.variables]
        top, bottom = (field.text(polynomial, names) for polynomial in field.oriented(ratio))
        self._begin(head, f"({top}) / ({bottom})")
        self._explain_entries(*field.variables)
        self._state(expansion.conditions)

    def note(self, text: str) -> None:
        self.lines.append(text)

    def footnote(self, text: str) -> None:
        """Explain a notation once, at the end."""
        self._footnotes[text] = None

    def gap(self) -> None:
        if self.lines and self.lines[-1]:
            self.lines.append("")

    def __str__(self) -> str:
        text = "\n".join(self.lines).rstrip() + "\n"
        if "~[" in text:
            text += "\nG~[a, b, ...] is a divided difference of the transform G~.\n"
        return text + "".join(f"\n{note}\n" for note in self._footnotes)
