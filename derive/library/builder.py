"""Building a diagram model from Python, for families too large to type."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Literal, Self

import tomli_w

from derive.emit.files import write_files
from derive.errors import DeriveError
from derive.language.text.toml_file import FORMAT
from derive.library.model import Model, loads


def _word(name: object, what: str) -> str:
    if not re.fullmatch(r"[^\W\d]\w*|\d+", str(name)):
        raise DeriveError(
            f"'{name}' cannot name a {what}", hint="A name is a word or a whole number."
        )
    return str(name)


def _expression(value: object) -> str:
    text = " ".join(str(value).split())
    if "#" in text or "->" in text:
        raise DeriveError(f"'{text}' is not an expression")
    return text


class Builder:
    """Collects parameters, laws, transitions and measures. Each method returns the builder.

    >>> unit = Builder("One unit").parameter("a", 0.1).law("G", "deterministic(2)")
    >>> unit = unit.rate("Up", "Down", "a").clock("Down", "Up", "G")
    >>> model = unit.measure("availability", "probability", ["Up"]).build()
    >>> round(model.evaluate()["availability"], 6)
    0.833333

    With time="discrete", each `rate` is a probability per step.
    """

    def __init__(self, title: str, *, time: Literal["continuous", "discrete"] | None = None):
        self._title, self._time = title, time
        self._parameters: dict[str, object] = {}
        self._laws: dict[str, object] = {}
        self._lines: list[str] = []
        self._start: str | dict[str, str] | None = None
        self._measures: dict[str, str] = {}

    def parameter(
        self, name: str, value: object = None, *, about: str | None = None, latex: str | None = None
    ) -> Self:
        """A parameter, with its default value, its meaning and its symbol.

        >>> unit = Builder("A unit").parameter("a", "1/8", about="failure rate").rate("Up", "Down", "a")
        >>> unit.build().parameters
        {'a': Fraction(1, 8)}
        """
        number = value if value is None or type(value) in (int, float) else str(value)
        fields = {
            key: v
            for key, v in (("value", number), ("about", about), ("latex", latex))
            if v is not None
        }
        self._parameters[name] = number if list(fields) == ["value"] else fields
        return self

    def law(self, name: str, default: str | None = None, *, about: str | None = None) -> Self:
        """A distribution that stays general in formulas, and has a default for numbers.

        >>> Builder("A unit").law("G", "weibull(2, 10)").clock("Up", "Down", "G").build().laws
        {'G': 'weibull(2, 10)'}
        """
        fields = {key: v for key, v in (("default", default), ("about", about)) if v is not None}
        self._laws[name] = default if list(fields) == ["default"] else fields
        return self

    def start(self, start: str | int | Mapping[str | int, object]) -> Self:
        """A state, or probabilities by state. By default, the source of the first transition.

        >>> unit = Builder("A unit").rate("Up", "Down", 1).start({"Up": 0.75, "Down": 0.25})
        >>> unit.build().evaluate("Up", at=0)
        {'Up': 0.75}
        """
        if isinstance(start, Mapping):
            self._start = {_word(state, "state"): _expression(p) for state, p in start.items()}
        else:
            self._start = _word(start, "state")
        return self

    def rate(
        self,
        source: str | int,
        target: str | int,
        rate: object,
        *,
        restart: Iterable[str] = (),
        pause: Iterable[str] = (),
    ) -> Self:
        """A transition at a constant rate: a number, or an expression such as "2 lambda".

        The laws of `restart` lose their ages. Those of `pause` keep theirs until they next run.

        >>> Builder("A unit").rate("Up", "Down", 1).rate("Down", "Up", 3).build().evaluate("Up")
        {'Up': 0.75}
        """
        return self._transition(source, target, _expression(rate), restart, pause)

    def clock(
        self,
        source: str | int,
        target: str | int,
        law: str,
        probability: object = 1,
        *,
        restart: Iterable[str] = (),
        pause: Iterable[str] = (),
    ) -> Self:
        """A transition when a law's clock ends.

        >>> unit = Builder("A unit").law("G").rate("Up", "Down", 1).clock("Down", "Up", "G")
        >>> unit.build().formula("Up")
        Up = 1 / (1 + mean(G))
        """
        branch = "" if probability == 1 else f" with {_expression(probability)}"
        return self._transition(source, target, _word(law, "law") + branch, restart, pause)

    def _transition(
        self,
        source: str | int,
        target: str | int,
        label: str,
        restart: Iterable[str],
        pause: Iterable[str],
    ) -> Self:
        for word, laws in (("restart", restart), ("pause", pause)):
            if names := [_word(law, "law") for law in ([laws] if isinstance(laws, str) else laws)]:
                label += f" {word} {', '.join(names)}"
        self._lines.append(f"{_word(source, 'state')} -> {_word(target, 'state')} : {label}")
        self._start = self._start or str(source)
        return self

    def measure(
        self, name: str, definition: str, states: Iterable[str | int] | None = None
    ) -> Self:
        """A measure by its expression, or by a term such as "probability" and the states it takes.

        >>> unit = Builder("A unit").rate("Up", "Down", 0.25).measure("mttf", "mean_time_to", ["Down"])
        >>> round(unit.build().evaluate()["mttf"], 9)
        4.0
        """
        listed = (
            "" if states is None else f"({', '.join(_word(state, 'state') for state in states)})"
        )
        self._measures[name] = definition + listed
        return self

    def text(self) -> str:
        """The model file.

        >>> derive.loads(Builder("A unit").rate("Up", "Down", 1).text()).states
        ['Up', 'Down']
        """
        diagram = {"start": self._start or "", "transitions": "\n".join(self._lines) + "\n"}
        sections = {
            "time": self._time,
            "parameters": self._parameters,
            "laws": self._laws,
            "diagram": diagram,
            "measures": self._measures,
        }
        return tomli_w.dumps(
            {"format": FORMAT, "title": self._title, **{k: v for k, v in sections.items() if v}},
            multiline_strings=True,
        )

    def build(self, name: str = "model") -> Model:
        """Check the model, and return it.

        >>> Builder("A unit").rate("Up", "Down", 1).build("unit").name
        'unit'
        """
        return loads(self.text(), name=name)

    def save(self, path: str | os.PathLike[str]) -> Model:
        """Check the model, write its file, and return it.

        >>> _ = Builder("A unit").rate("Up", "Down", 1).save("unit.toml")
        >>> derive.load("unit.toml").states
        ['Up', 'Down']
        """
        model = self.build(Path(path).stem)
        write_files({Path(path): self.text()})
        return model
