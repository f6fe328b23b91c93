"""A law as text: a family with its arguments, such as shifted(weibull(2, scale=10), 1)."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import NamedTuple, assert_never

from derive.errors import did_you_mean
from derive.language.expressions.scope import Scope, spellings
from derive.language.expressions.syntax import Node
from derive.language.text import input_limits
from derive.language.text.quoting import QUOTED
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import GLUE
from derive.laws.family import Age, NestedLaw, Row, Slot
from derive.laws.registry import family_class, family_names, family_of, find_family
from derive.model.expression import Expr
from derive.model.law_members import DeclaredLaw
from derive.model.letters import NAME
from derive.model.operators import Bound
from derive.model.records import Distribution

_CALLED = re.compile(rf"({NAME})\s*[(\[{{]")
_BRACKET_OR_COMMA = re.compile(r"[(\[{)\]},]")
_KEYWORD = re.compile(rf"\s*({NAME})\s*=")


class _Names(NamedTuple):
    """What the arguments of a law may use."""

    parameters: Collection[str]
    laws: Collection[str]
    indices: Mapping[str, Bound]

    def scope(self, kind: type[Scope] = Scope) -> Scope:
        scope = kind(self.parameters)
        scope.indices = dict(self.indices)
        scope.variables += tuple(self.indices)
        return scope


def read_distribution(
    snippet: Snippet,
    parameters: Collection[str],
    laws: Collection[str] = (),
    indices: Mapping[str, Bound] | None = None,
) -> Distribution:
    """`laws` are the declared ones, which scaled(X, c) may name, and `indices` those of this law."""
    return _law(snippet, _Names(parameters, laws, indices or {}))


def _law(snippet: Snippet, names: _Names) -> Distribution:
    """The first word is the family, even where gamma or exp also means something else."""
    if (alone := snippet.text.strip()) in spellings(names.laws):
        raise snippet.error("a law is a family with its arguments", f"Write scaled({alone}, 1).")
    word, pieces = _split(snippet.strip())
    family = find_family(word.text.lower())
    if family is None:
        hint = did_you_mean(word.text.lower(), family_names(), _every_usage())
        raise word.error(f"'{word.text}' is not a family of laws", hint)
    slots = family_class(family).slots or (Slot.NUMBER,)
    if Slot.DATA in slots and pieces and QUOTED.match(pieces[0].text):
        from derive.language.models.observed_laws import law_from_file

        return law_from_file(pieces)
    ordered = _in_order(word, family, pieces)
    arguments = (_argument(piece, slots[i % len(slots)], names) for i, piece in enumerate(ordered))
    law = Distribution(family, tuple(arguments))
    if fault := family_of(law).misshapen():
        raise word.error(fault, f"Write {_usage(family)}.")
    return law


def _usage(family: str) -> str:
    names = family_class(family).parameters
    if family_class(family).example:
        return family_class(family).example
    if family_class(family).repeats:
        names = (*(f"{name}{i}" for i in (1, 2) for name in names), "...")
    return f"{family}({', '.join(names)})"


def _every_usage() -> str:
    return f"The families are {', '.join(map(_usage, family_names()))}."


def _split(snippet: Snippet) -> tuple[Snippet, list[Snippet]]:
    """The name before the brackets, and the text of each argument."""
    text = QUOTED.sub(lambda quoted: "_" * len(quoted[0]), snippet.text)
    if call := _CALLED.match(text):
        pieces = _items(snippet, text, call.end())
        if pieces is not None:
            return snippet[: call.end(1)], pieces
    raise snippet.error("a law is a family with its arguments", _every_usage())


def _items(snippet: Snippet, text: str, first: int) -> list[Snippet] | None:
    """What commas part in the bracket that opens before `first`; None if more text follows it."""
    depth, start, pieces = 1, first, []
    for mark in _BRACKET_OR_COMMA.finditer(text, start):
        depth += (mark[0] in "([{") - (mark[0] in ")]}")
        if depth > input_limits.NESTING:
            raise snippet.error("the law is nested too deeply", at=mark.start())
        if depth == 0 or (depth == 1 and mark[0] == ","):
            pieces.append(snippet[start : mark.start()].strip())
            start = mark.end()
        if depth == 0:
            return None if start < len(text) else pieces if any(p.text for p in pieces) else []
    raise snippet.error(f"'{text[first - 1]}' is never closed", at=first - 1)


def _row(piece: Snippet, slot: Slot, names: _Names) -> Row:
    piece = piece.strip()
    items = _items(piece, piece.text, 1) if piece.text.startswith("[") else None
    if items is None:
        example = "[[-a, a], [0, -b]]" if slot == Slot.MATRIX else "[a, b]"
        raise piece.error(
            f"a {slot.name.lower()} is needed here",
            f"Write it in square brackets, as in {example}.",
        )
    inner = Slot.LIST if slot == Slot.MATRIX else Slot.NUMBER
    return Row([_argument(item, inner, names) for item in items])


def _in_order(word: Snippet, family: str, pieces: list[Snippet]) -> list[Snippet]:
    """The arguments, given by position or by name, in the order of the family's parameters."""
    names, usage = family_class(family).parameters, f"Write {_usage(family)}."
    if family_class(family).repeats:
        if not pieces or len(pieces) % len(names):
            raise word.error(f"{family} lacks a {names[len(pieces) % len(names)]}", usage)
        return pieces
    given: dict[str, Snippet] = {}
    for position, piece in enumerate(pieces):
        value = piece
        if keyword := _KEYWORD.match(piece.text):
            if keyword[1] not in spellings(names):
                hint = did_you_mean(keyword[1], names, usage)
                raise piece.error(f"'{keyword[1]}' is not a {family} argument", hint)
            name, value = spellings(names)[keyword[1]], piece[keyword.end() :]
        elif position < len(names):
            name = names[position]
        else:
            raise piece.error(f"{family} has too many arguments", usage)
        if name in given:
            raise piece.error(f"{name} is given twice", usage)
        given[name] = value
    if missing := [name for name in names if name not in given]:
        raise word.error(f"{family} lacks its {missing[0]}", usage)
    return [given[name] for name in names]


def _argument(piece: Snippet, slot: Slot, names: _Names) -> Expr:
    match slot:
        case Slot.NUMBER | Slot.DATA:
            return names.scope().read(piece)
        case Slot.FUNCTION_OF_AGE:
            return names.scope(_AgeScope).read(piece)
        case Slot.ANY_LAW if not _CALLED.match(piece.text) or piece.text.endswith("]"):
            return DeclaredLaw(_declared_law(piece, names))
        case Slot.LAW | Slot.ANY_LAW:
            return NestedLaw(_law(piece, names))
        case Slot.LIST | Slot.MATRIX:
            return _row(piece, slot, names)
        case _:
            assert_never(slot)


def _declared_law(piece: Snippet, names: _Names) -> str:
    word, known = piece.text.split("[")[0].strip().replace(GLUE, "_"), spellings(names.laws)
    if word not in known:
        hint = did_you_mean(
            word, known, "Declare it under [laws], or give a family with arguments."
        )
        raise piece.error(f"'{piece.text[:60]}' is not a law", hint)
    if "[" in piece.text:
        hint = "Declare a law with no index, and scale that in both."
        raise piece.error("a law with an index cannot be part of another law", hint)
    return known[word]


class _AgeScope(Scope):
    """The age is x or t. A parameter called x keeps its meaning, and leaves only t."""

    variables: tuple[str, ...] = ("x", "t")

    def name(self, node: Node) -> Expr:
        if node.value in self.variables and node.value not in self.parameters:
            return Age("t" if "x" in self.parameters else "x")
        return super().name(node)
