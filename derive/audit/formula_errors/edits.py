"""The small edits that could mend a formula, in families that can be evaluated at once.

An edit's cost says how unlikely the slip is that it corrects. One wrong symbol costs about 1; a
missing or extra part costs more with each symbol in it. The costs are heuristic and only rank the
candidates: an edit is reported only once it is proved.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from derive.audit.findings import Edit
from derive.audit.formula_errors.vocabulary import Word, size_of, text_of
from derive.language.claims.scope import Statement
from derive.language.expressions.syntax import Node, NodeKind
from derive.runtime.core.arrays import Values

_MOST_PRODUCTS = 30_000  # Products of words that are tried as a missing term at one place.
_SMALL_NUMBERS = (*range(11), 12)  # Tried in place of any symbol or number.

_WRONG_SIGN = 0.9
_PER_SYMBOL = 0.5
_WRONG_SIDE_OF_FRACTION = 1.1
# Added to a cost.
_NUMBER_FOR_NAME = 0.3
_EVERY_OCCURRENCE = 0.5
_ZERO_FOR_NAME = 4  # That drops a term, which another edit says better.
_LEADING_MINUS = 0.05  # So that 1 - x is preferred to -1 + x where either will do.
_DIVISOR = 0.4
_UNSEEN_WORD = 0.2
_BRACKET_IN_TERM = 0.7
# Taken off the cost of replacing a name.
_SAME_LETTER = 0.2
_ONE_CHARACTER_DIFFERS = 0.1


def part_cost(size: int) -> float:
    """The cost of adding or removing a term or factor of `size` symbols."""
    return 0.6 + _PER_SYMBOL * size


Indices: TypeAlias = NDArray[np.intp]


class EditFamily(NamedTuple):
    """Edits of one kind at one place.

    `values` gives the new values of the nodes from their old one, the values of the words and a
    way to evaluate other nodes. `edit` spells out the candidate with some index.

    To combine edits, each is taken to multiply its node by a fixed number, or to add one if
    `adds`. A large family gives its `costs` at once.
    """

    nodes: list[Node]
    values: Callable[[Values, Values, Callable[[Node], Values]], Values]
    edit: Callable[[int], Edit]
    adds: bool = False
    costs: Callable[[], Values] | None = None


def _replacement_cost(old: str, new: str) -> float:
    """A little less than 1 for a name that differs only in its index."""
    letters = [text.partition("(")[0].rstrip("0123456789_~'") for text in (old, new)]
    differing = sum(a != b for a, b in itertools.zip_longest(old, new))
    return 1 - _SAME_LETTER * (letters[0] == letters[1]) - _ONE_CHARACTER_DIFFERS * (differing == 1)


@cache
def _products(count: int, seen: tuple[int, ...]) -> Values:
    """Index triples for the products of up to three words; the index `count` stands for 1."""
    singles = [(i, count, count) for i in range(count + 1)]
    pairs = [(i, j, count) for i, j in itertools.combinations_with_replacement(range(count), 2)]
    triples = itertools.islice(
        itertools.combinations_with_replacement(seen, 3), _MOST_PRODUCTS - len(pairs)
    )
    return np.array([*singles, *pairs, *triples])


class EditFamilies:
    """The families of edits of one statement, which may insert any of the `words`."""

    def __init__(self, statement: Statement, words: list[Word]):
        self.statement, self.words = statement, words

    def text(self, node: Node) -> str:
        return text_of(self.statement, node)

    def edit(self, description: str, cost: float, *spans: tuple[int, int, str]) -> Edit:
        return Edit(self.statement, spans, description, cost)

    def replaced(self, nodes: list[Node]) -> EditFamily:
        old = self.text(nodes[0])
        is_number = nodes[0].kind == NodeKind.NUMBER
        numbers: list[float] = list(_SMALL_NUMBERS)
        if old.isdigit() and int(old) > 9:
            numbers += [float(old) + 1, float(old) - 1]

        def edit(i: int) -> Edit:
            word = self.words[i] if i < len(self.words) else None
            new = word.text if word else f"{numbers[i - len(self.words)]:g}"
            description, cost = f"{old} should be {new}", _replacement_cost(old, new)
            if word:
                cost += max(0, word.size - size_of(nodes[0]))
            elif not is_number:
                cost += _NUMBER_FOR_NAME
            if len(nodes) > 1:
                description += " throughout"
                cost += _EVERY_OCCURRENCE
            if new == "0" and not is_number and old != "s":
                cost += _ZERO_FOR_NAME
            # A number in place of a name gets brackets, since two numbers side by side are refused.
            spelt = new if word or is_number else f"({new})"
            return self.edit(description, cost, *((node.start, node.end, spelt) for node in nodes))

        return EditFamily(nodes, lambda _, words, __: np.append(words, numbers), edit)

    def of_term(self, node: Node, k: int) -> EditFamily:
        """A term of a sum with its sign changed, or left out."""
        n = len(node.children)

        def edit(i: int) -> Edit:
            child, start = node.children[k], node.children[k - 1].end if k else node.start
            if i == 0:
                sign = "+" if node.operators[k] == "-" else "-"
                spelt = f" {sign} " if k else sign.strip("+")
                return self.edit(
                    f"the term {_short(self.text(child))} has the wrong sign",
                    _WRONG_SIGN + (_LEADING_MINUS if spelt == "-" else 0),
                    (start, child.start, spelt),
                )
            end = (
                node.children[1].start
                if not k and n > 1 and node.operators[1] == "+"
                else child.end
            )
            spelt = "0" if n == 1 else ""
            return self.edit(
                f"the term {_short(self.text(child))} should not be there",
                part_cost(size_of(child)),
                (start, end, spelt),
            )

        return EditFamily([node.children[k]], lambda old, _, __: np.array([-old, 0 * old]), edit)

    def of_product(self, node: Node) -> EditFamily:
        """Each factor left out, or moved to the other side of the fraction bar."""
        n = len(node.children)

        def values(old: Values, _: Values, value: Callable[[Node], Values]) -> Values:
            factors = np.array(
                [
                    value(c) ** (-1 if op == "/" else 1)
                    for op, c in zip(node.operators, node.children, strict=True)
                ]
            )
            return np.concatenate([old / factors, old / factors**2])

        def edit(i: int) -> Edit:
            k = i % n
            child, below = node.children[k], node.operators[k] == "/"
            parts = [
                (op == "/", self.text(c))
                for op, c in zip(node.operators, node.children, strict=True)
            ]
            parts[k : k + 1] = [] if i < n else [(not below, parts[k][1])]
            spelt = " ".join(t for down, t in parts if not down) or "1"
            spelt += "".join(f" / {t}" for down, t in parts if down)
            if i < n:
                what, cost = "should not be there", part_cost(size_of(child))
            else:
                what = "should multiply, not divide" if below else "should divide, not multiply"
                cost = _WRONG_SIDE_OF_FRACTION
            description = f"the factor {_short(self.text(child))} {what}"
            span = node.start, node.end, spelt
            # The rest is left untouched where possible, since it may have a slip of its own.
            if i < n and k:
                span = node.children[k - 1].end, child.end, " "
            elif i < n and n > 1 and node.operators[1] != "/":
                span = child.start, node.children[1].start, ""
            elif i < n:
                span = child.start, child.end, "1"
            return self.edit(description, cost, span)

        return EditFamily([node], values, edit)

    def factor_missing(self, node: Node) -> EditFamily:
        numbers = [2, 3, 4, -1]

        def values(old: Values, words: Values, _: Values) -> Values:
            factors = np.append(words, numbers)
            return np.concatenate([old * factors, old / factors])

        def edit(i: int) -> Edit:
            divides, k = divmod(i, len(self.words) + len(numbers))
            word = self.words[k] if k < len(self.words) else None
            new = word.text if word else str(numbers[k - len(self.words)])
            cost = part_cost(word.size if word else 1)
            if divides:
                cost += _DIVISOR
            if word and not word.seen:
                cost += _UNSEEN_WORD
            return with_factor(self.statement, node, new, bool(divides), cost)

        return EditFamily([node], values, edit)

    def term_missing(self, node: Node, is_factor: bool = False) -> EditFamily:
        """A term is added. If the node `is_factor`, it gets brackets, and only one word is tried."""
        count = len(self.words)
        table = _products(count, tuple(i for i, word in enumerate(self.words) if word.seen))
        table = table[: count + 1] if is_factor else table

        def costs(rows: Values) -> Values:
            sizes = np.array([*(word.size for word in self.words), 0])[rows].sum(axis=-1)
            brackets = np.array([*(w.node.kind == NodeKind.GROUP for w in self.words), False])
            extra = _BRACKET_IN_TERM * (brackets[rows].any(axis=-1) | is_factor)
            return part_cost(0) + _PER_SYMBOL * np.maximum(1, sizes) + extra

        def values(old: Values, words: Values, _: Values) -> Values:
            terms = np.append(words, 1)[table].prod(axis=1)
            return np.concatenate([old + terms, old - terms])

        def edit(i: int) -> Edit:
            negative, k = divmod(i, len(table))
            words = [self.words[j] for j in table[k] if j < count]
            term = (
                " ".join(sorted((word.text for word in words), key=("s", "t").__contains__)) or "1"
            )
            cost = float(costs(table[k]))
            if not is_factor:
                return with_term(self.statement, node, term, bool(negative), cost)
            signed = f"{'-' if negative else '+'} {term}"
            spans = (node.start, node.start, " ("), (node.end, node.end, f" {signed})")
            return self.edit(
                f"{self.text(node)} should be ({self.text(node)} {signed})", cost, *spans
            )

        return EditFamily([node], values, edit, True, lambda: np.tile(costs(table), 2))

    def within(self, tree: Node) -> Iterator[EditFamily]:
        """The edits that are made at one place in the tree."""
        for node in tree.walk():
            if _is_symbol(node):
                yield self.replaced([node])
            elif node.kind == NodeKind.SUM:
                yield from (self.of_term(node, k) for k in range(len(node.children)))
            elif node.kind == NodeKind.PRODUCT:
                yield self.of_product(node)
                yield from (self.term_missing(c, True) for c in node.children if _is_symbol(c))
        for whole in bracket_contents(tree):
            yield self.term_missing(whole)
            for term in [whole, *(whole.children if whole.kind == NodeKind.SUM else ())]:
                yield self.factor_missing(term)

    def throughout(self, tree: Node) -> Iterator[EditFamily]:
        """The edits that are made in every copy of a symbol, or of the content of a bracket."""
        symbols: dict[str, list[Node]] = {}
        for node in tree.walk():
            if _is_symbol(node) and node.kind != NodeKind.NUMBER:
                symbols.setdefault(self.text(node), []).append(node)
        yield from (self.replaced(nodes) for nodes in symbols.values() if len(nodes) > 1)
        contents: dict[str, list[Node]] = {}
        for node in bracket_contents(tree):
            contents.setdefault(self.statement.body.text[node.start : node.end], []).append(node)
        for copies in contents.values():
            if len(copies) > 1:
                yield from (_in_each(family, copies) for family in self.within(copies[0]))


def _is_symbol(node: Node) -> bool:
    if node.kind == NodeKind.POWER:  # The square of a mean may stand for a second moment.
        return node.children[0].kind == NodeKind.CALL and node.children[0].value == "mean"
    return node.kind in (NodeKind.NAME, NodeKind.NUMBER, NodeKind.CALL) and node.value != "roots"


def _in_each(family: EditFamily, copies: list[Node]) -> EditFamily:
    """A family of edits of the first copy, made in all of them."""
    at = next(i for i, node in enumerate(copies[0].walk()) if node is family.nodes[0])
    shifts = [copy.start - copies[0].start for copy in copies]

    def edit(i: int) -> Edit:
        one = family.edit(i)
        spans = tuple((a + shift, b + shift, new) for shift in shifts for a, b, new in one.spans)
        description = f"{one.description}, in {len(copies)} places"
        return Edit(one.statement, spans, description, one.cost + _EVERY_OCCURRENCE)

    return family._replace(nodes=[list(copy.walk())[at] for copy in copies], edit=edit)


def bracket_contents(tree: Node) -> list[Node]:
    """The formula and the content of each bracket: where a term can be added as it is."""
    inner = [
        c
        for node in tree.walk()
        if node.kind in (NodeKind.GROUP, NodeKind.CALL)
        for c in node.children
        if c.kind != NodeKind.ARROW
    ]
    return inner if tree.value == "roots" else [tree, *inner]


def _short(text: str) -> str:
    return text if len(text) <= 50 else text[:45].rsplit(" ", 1)[0] + " ..."


def with_term(statement: Statement, node: Node, term: str, negative: bool, cost: float) -> Edit:
    signed = f"{'-' if negative else '+'} {term}"
    return Edit(
        statement, ((node.end, node.end, " " + signed),), f"the term {signed} is missing", cost
    )


def with_factor(statement: Statement, node: Node, factor: str, divides: bool, cost: float) -> Edit:
    old = text_of(statement, node)
    opening, closing = "()" if node.kind == NodeKind.SUM else ("", "")
    if factor == "-1":
        return Edit(
            statement,
            ((node.start, node.start, "-("), (node.end, node.end, ")")),
            f"{_short(old)} has the wrong sign",
            cost,
        )
    joint = " * " if old[0].isdigit() and not opening else " "
    before, after = ("", f" / {factor}") if divides else (factor + joint, "")
    description = f"{_short(old)} lacks the {'divisor' if divides else 'factor'} {factor}"
    return Edit(
        statement,
        ((node.start, node.start, before + opening), (node.end, node.end, closing + after)),
        description,
        cost,
    )
