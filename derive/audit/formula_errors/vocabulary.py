"""The symbols that a slip may have lost or put in the wrong place."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from derive.audit.formula_errors.tree_values import Forest, is_root
from derive.errors import DeriveError
from derive.language.claims.scope import Statement
from derive.language.expressions.syntax import Node, NodeKind
from derive.methods.preparation.whole_laws import whole_laws
from derive.model.expression import Expr, Num, kernel_subscript, passage_probability, passage_time
from derive.model.law_moments import with_named_moments
from derive.model.records import ModelRecord
from derive.model.series_variables import series_variables

_MOST_WORDS = 160  # A missing term is sought among all pairs of words.
# The most symbols in a call, or in a bracket, that is still tried as one word.
_LARGEST_CALL, _LARGEST_BRACKET = 4, 5


@dataclass(frozen=True)
class Word:
    """A symbol, call or bracket that an edit may insert. `seen` if the claim already has it."""

    text: str
    statement: Statement
    node: Node
    size: int
    seen: bool


def text_of(statement: Statement, node: Node) -> str:
    return " ".join(statement.body.text[node.start : node.end].split())


def size_of(node: Node) -> int:
    """The number of symbols, a function of one symbol counting as one."""
    if node.kind == NodeKind.CALL and node.value in ("moment", "pgf"):
        return size_of(node.children[-1])  # With its law, it is the name of one function.
    return max(1, sum(map(size_of, node.children)))


def _spellings(forest: Forest, variable: str | None) -> Iterator[tuple[str, bool]]:
    """The text of each candidate word, likeliest first, and whether the claim has it already."""
    scope, model = forest.scope, forest.scope.model
    found = [(text_of(s, n), n, s) for s, n in forest.nodes()]
    yield from (
        (text, True)
        for text, n, _ in found
        if n.kind == NodeKind.NAME or (n.kind == NodeKind.CALL and size_of(n) <= _LARGEST_CALL)
    )
    yield from (
        (name, False) for name in (*filter(None, [variable]), *model.parameters, *scope.values)
    )
    kernel = list(model.system.kernel)
    yield from ((passage_probability(q).name, False) for q in kernel)
    # The same function of the same argument, for every other name that could stand there.
    families = [
        list(scope.functions),
        list(scope.laws),
        kernel,
        ["Q" + kernel_subscript(q) for q in kernel],
        list(scope.known),
    ]
    for text, node, _ in found:
        if node.kind == NodeKind.CALL and size_of(node) <= _LARGEST_CALL:
            family = next((names for names in families if node.value in names), [])
            if "~" in node.marks:
                old, new = ("~'", "~") if "'" in node.marks else ("~", "~'")
                yield text.replace(old, new, 1), False
            yield from ((name + text[len(node.value) :], False) for name in family)
    yield from ((f"mean({law})", False) for law in model.laws)
    if model.ranged and model.ranged.is_infinite:
        yield from ((text, False) for text in _of_queues(model))
    yield from ((f"{law}~(s)", False) for law in model.laws if variable == "s")
    yield from ((passage_time(q).name, False) for q in kernel)
    yield from (
        (text, True)
        for text, n, _ in found
        if n.kind == NodeKind.GROUP and 1 < size_of(n) <= _LARGEST_BRACKET
    )


def _of_queues(model: ModelRecord) -> Iterator[str]:
    """The moments and generating functions that formulas for queues mistake for one another."""
    variables, whole = sorted(series_variables(model)), sorted(whole_laws(model))
    for law in model.laws:
        yield from (f"moment({law}, 2)", f"mean({law})^2", f"variance({law})")
        yield f"moment({law}, 3)"
    yield from (f"(moment({law}, 2) - mean({law}))" for law in whole)
    yield from (f"(1 - {z})" for z in variables)
    for law, z in itertools.product(whole, variables):
        yield from (f"pgf({law}, {z})", f"(1 - pgf({law}, {z}))")


def _bound_words(forest: Forest, statement: Statement) -> Iterator[Word]:
    """x and 1 - x for each root(f, x, a, b). They have a value only within f."""
    for node in filter(is_root, forest.scope.tree_of(statement).walk()):
        x = node.children[1].value
        for text in (x, f"(1 - {x})"):
            own = statement.with_text(text)
            tree = forest.scope.tree_of(own)
            yield Word(text, own, tree, size_of(tree), text == x)


def vocabulary(
    forest: Forest, statement: Statement, variable: str | None, load: Expr | None = None
) -> list[Word]:
    """With the `load` of a queue, 1 - load is a word too, under the paper's name for it first."""
    words = {word.text: word for word in _bound_words(forest, statement)}
    scope = forest.scope
    loads = [] if load is None else [*scope.values, repr(with_named_moments(load))]
    for text, seen in itertools.chain(
        ((name, True) for name in statement.arguments),
        _spellings(forest, variable),
        ((f"(1 - {own})", False) for own in loads if own not in statement.names),
    ):
        if (
            text not in words
            and len(words) < _MOST_WORDS
            and text.partition("(")[0] not in statement.names
        ):
            own = statement.with_text(text)
            try:
                node = scope.tree_of(own)
                if isinstance(scope.within(own, node), Num) and not seen:
                    continue
            except (DeriveError, ZeroDivisionError):
                continue
            words[text] = Word(text, own, node, size_of(node), seen)
    return list(words.values())
