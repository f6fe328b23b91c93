"""The [diagram] of a model: its start and its transitions."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from derive.algebra.identity import is_zero, shortest
from derive.errors import DeriveError, Location, Mistakes, TooLargeError, did_you_mean
from derive.language.expressions.scope import Names, Scope
from derive.language.models.calendar_rates import read_rate
from derive.language.models.pauses import check_pauses
from derive.language.text import input_limits
from derive.language.text.snippets import Snippet, statements
from derive.language.text.spelling import GLUE, declared, is_name
from derive.language.text.toml_file import Value, required
from derive.model.expression import ONE, ZERO, Expr, Num, add
from derive.model.letters import LETTER, MARKS, NAME_CHARACTER, appearance
from derive.model.state_labels import LabelledState
from derive.model.systems import Diagram, Transition
from derive.runtime.core.state_space import State

_STATE = rf"{LETTER}[\w{MARKS}\x1f]{{0,99}}|[0-9]{{1,20}}"
TRANSITION = re.compile(rf"({_STATE})\s*->\s*({_STATE})\s*:(.*)", re.S)
_CLAUSE = re.compile(r"\brestart\b|(?<!\x1f)\bpause\b(?!\x1f)")
_CLOCK = re.compile(rf"\s*([\w{MARKS}\x1f]+)\s*(?:$|\bwith\b(.*))", re.S)
_USAGE = "Write 'A -> B : rate' or 'A -> B : G with p'. A state is a word or a whole number."


class Label(NamedTuple):
    """What follows the colon of a transition."""

    weight: Expr
    clock: str | None
    restart: frozenset[str]
    pause: frozenset[str]


def read_diagram(section: Value, scope: Scope) -> Diagram:
    fields = section.table(("start", "transitions"))
    states: Names[str] = Names()
    meanings: dict[str, Label] = {}
    looks: dict[str, str] = {}
    transitions = []
    block = required(fields, "transitions", section)
    mistakes = Mistakes()
    for line in statements(block.snippet()):
        with mistakes:
            match = TRANSITION.fullmatch(line.text)
            if not match:
                raise line.error("this is not a transition", _USAGE)
            source, target = (word.replace(GLUE, "_") for word in match.group(1, 2))
            for state in (source, target):
                if not state.isascii() and not is_name(state):
                    raise line.error(f"'{state}' cannot name a state", _USAGE)
                if state not in states:
                    _check_distinct(state, looks.setdefault(appearance(state), state), line)
                    states[state] = state
            if len(states) > input_limits.STATES:
                raise line.error(
                    f"a model may have at most {input_limits.STATES:,} states", kind=TooLargeError
                )
            if match[3] not in meanings:
                meanings[match[3]] = read_label(line[match.start(3) :], scope)
            weight, clock, restart, pause = meanings[match[3]]
            ends = states[source], states[target]
            transitions.append(Transition(*ends, weight, clock, restart, line.location(), pause))
    mistakes.raise_any()
    if not transitions:
        raise block.error("there are no transitions", _USAGE)
    start = read_start(required(fields, "start", section), states, scope)
    diagram = Diagram(tuple(states), start, tuple(transitions))
    check_clocks(diagram)
    return diagram


def _check_distinct(state: str, earlier: str, line: Snippet) -> None:
    """A Cyrillic letter typed for its Latin twin would make a second state that nobody can see."""
    if state != earlier:
        new, old = next(pair for pair in zip(state, earlier, strict=True) if pair[0] != pair[1])
        raise line.error(
            f"'{state}' looks like the state '{earlier}', but has other letters",
            f"It has {unicodedata.name(new)} for {unicodedata.name(old)}. Type both alike.",
        )


def _clauses(label: Snippet, scope: Scope) -> tuple[Snippet, frozenset[str], frozenset[str]]:
    """A label without its `restart` and `pause`, and the clocks that each of them names."""
    named: dict[str, frozenset[str]] = {"restart": frozenset(), "pause": frozenset()}
    for found in reversed(list(_CLAUSE.finditer(label.text))):
        word = found[0]
        if word in scope.parameters or (word == "pause" and word in scope.laws):
            continue
        rest = label[found.end() :]
        laws = [rest[w.start() : w.end()] for w in re.finditer(r"[^\s,]+", rest.text)]
        if not laws:
            raise label.error(f"{word} needs the name of a law", at=found.start())
        named[word] |= {_law(law, scope) for law in laws}
        label = label[: found.start()]
        if not label.text.strip():
            hint = f"Write it first, as in 'A -> B : rate {word} {laws[0].text}'."
            raise rest.error("this transition has no rate or law", hint)
    return label, named["restart"], named["pause"]


def read_label(label: Snippet, scope: Scope) -> Label:
    label, restart, pause = _clauses(label, scope)
    clock = _CLOCK.fullmatch(label.text)
    if clock and (clock[1].replace(GLUE, "_") in scope.laws or clock[2] is not None):
        law = _law(label[clock.start(1) : clock.end(1)], scope)
        weight = ONE if clock[2] is None else scope.read(label[clock.start(2) :])
        check_probability(weight, label.strip().location())
        return Label(weight, law, restart, pause)
    for word in re.finditer(rf"(?<![\w{MARKS}(]){NAME_CHARACTER}++(?![~(])", label.text):
        if word[0] in scope.laws or (word[0] == "with" and "with" not in scope.parameters):
            hint = "Write 'G with p' for a branch of a clock, and 'p lambda' for a share of a rate."
            raise label.error(f"'{word[0]}' cannot be part of a rate", hint, word.start())
    rate = read_rate(label, scope)
    if isinstance(rate, Num) and rate.value < 0:
        raise label.strip().error(f"the rate {rate!r} is negative")
    return Label(rate, None, restart, pause)


def _law(word: Snippet, scope: Scope) -> str:
    name = word.text.replace(GLUE, "_")
    if name not in scope.laws:
        hint = did_you_mean(
            name, scope.laws, "Declare it under [laws]. For a share of a rate, multiply."
        )
        raise word.error(f"'{name}' is not a law", hint)
    return scope.laws[name]


def check_probability(value: Expr, location: Location | None) -> None:
    if isinstance(value, Num) and not 0 <= value.value <= 1:
        raise DeriveError(f"the probability {value!r} is not between 0 and 1", location)


def check_start(
    start: Mapping[State, Expr], location: Location, hint: str | None = None
) -> dict[State, Expr]:
    """The states that the process can start in, if their probabilities add up to 1."""
    for value in start.values():
        check_probability(value, location)
    total = add(*start.values())
    if not is_zero(total - 1):
        raise DeriveError(
            f"the probabilities at the start add up to {shortest(total)!r}, not 1", location, hint
        )
    return {state: value for state, value in start.items() if value != ZERO}


def read_start(value: Value, states: Names[str], scope: Scope) -> dict[str, Expr]:
    def state(word: str, where: Value) -> str:
        label = unicodedata.normalize("NFC", " ".join(word.split()))
        labelled = (s for s in states if isinstance(s, LabelledState) and s.label == label)
        name = word if word in states else next(labelled, declared(label.replace(" ", "_")))
        if name not in states:
            raise where.error(
                f"'{word}' is not a state of any transition", did_you_mean(name, states)
            )
        return states[name]

    if not isinstance(value.data, dict):
        return {state(value.raw().text, value): ONE}
    table = {
        state(word, entry): scope.read(entry.snippet()) for word, entry in value.table().items()
    }
    return check_start(table, value.location())


def check_clocks(diagram: Diagram) -> None:
    check_pauses(diagram)
    branches: dict[tuple[str, str], list[Transition]] = {}
    for move in diagram.transitions:
        if move.clock:
            branches.setdefault((move.source, move.clock), []).append(move)
        for clock in sorted(
            move.restart - {*diagram.clocks[move.target], *diagram.paused[move.source]}
        ):
            raise DeriveError(
                f"{clock} cannot restart in {move.target}, where it does not run", move.location
            )
    for (state, clock), moves in branches.items():
        total = add(*(move.weight for move in moves))
        if not is_zero(total - 1):
            raise DeriveError(
                f"the branches of {clock} out of {state} add up to {shortest(total)!r}, not 1",
                moves[-1].location,
                f"They must add up to 1 for all values: write '{clock} with p' and '{clock} with 1 - p'.",
            )
