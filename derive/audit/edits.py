"""The small edits that could mend a formula, in families that can be evaluated at once."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from derive.audit.findings import Edit
from derive.audit.vocabulary import Word, size_of, text_of
from derive.language.claims.scope import Statement
from derive.language.expressions.syntax import Node, NodeKind

_MOST_PRODUCTS = 30_000


class Family(NamedTuple):
    """Edits of one kind at one place.

    `values` gives the new values of the nodes from their old one, the values of the words and a
    way to evaluate other nodes. `edit` spells out the candidate with some index.
    """

    nodes: list[Node]
    values: Callable[[Any, Any, Callable[[Node], Any]], Any]
    edit: Callable[[int], Edit]


def _likeness(old: str, new: str) -> float:
    """A little less than 1 for a name that differs only in its index."""
    letters = [text.partition("(")[0].rstrip("0123456789_~'") for text in (old, new)]
    differing = sum(a != b for a, b in itertools.zip_longest(old, new))
    return 1 - 0.2 * (letters[0] == letters[1]) - 0.1 * (differing == 1)


@cache
def _products(count: int, seen: tuple[int, ...]) -> Any:
    """Index triples for the products of up to three words; the index `count` stands for 1."""
    singles = [(i, count, count) for i in range(count + 1)]
    pairs = [(i, j, count) for i, j in itertools.combinations_with_replacement(range(count), 2)]
    triples = itertools.islice(
        itertools.combinations_with_replacement(seen, 3), _MOST_PRODUCTS - len(pairs)
    )
    return np.array([*singles, *pairs, *triples])


class Families:
    def __init__(self, statement: Statement, words: list[Word]):
        self.statement, self.words = statement, words

    def text(self, node: Node) -> str:
        return text_of(self.statement, node)

    def edit(self, description: str, cost: float, *spans: tuple[int, int, str]) -> Edit:
        return Edit(self.statement, spans, description, cost)

    def replaced(self, nodes: list[Node]) -> Family:
        old = self.text(nodes[0])
        numbers = [0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12] + (
            [float(old) + 1, float(old) - 1] if old.isdigit() and int(old) > 9 else []
        )

        def edit(i: int) -> Edit:
            word = self.words[i] if i < len(self.words) else None
            new = word.text if word else f"{numbers[i - len(self.words)]:g}"
            cost = (
                _likeness(old, new)
                + (
                    max(0, word.size - size_of(nodes[0]))
                    if word
                    else 0.3 * (nodes[0].kind != NodeKind.NUMBER)
                )
                + 0.5 * (len(nodes) > 1)
            )
            cost += 4 * (
                new == "0" and nodes[0].kind != NodeKind.NUMBER and old != "s"
            )  # That is to drop a term.
            # A name beside a bracket could be read as a call, and a number beside a number is refused.
            spans = [
                (
                    node.start,
                    node.end,
                    new if word or nodes[0].kind == NodeKind.NUMBER else f"({new})",
                )
                for node in nodes
            ]
            return self.edit(
                f"{old} should be {new}" + " throughout" * (len(nodes) > 1), cost, *spans
            )

        return Family(nodes, lambda _, words, __: np.append(words, numbers), edit)

    def of_sum(self, node: Node) -> Family:
        """Each term with its sign changed, or left out."""
        n, text = len(node.children), self.statement.body.text

        def values(old: Any, _: Any, value: Callable[[Node], Any]) -> Any:
            terms = np.array(
                [
                    value(c) * (-1 if sign == "-" else 1)
                    for sign, c in zip(node.operators, node.children, strict=True)
                ]
            )
            return np.concatenate([old - 2 * terms, old - terms])

        def edit(i: int) -> Edit:
            k = i % n
            child, start = node.children[k], node.children[k - 1].end if k else node.start
            if i < n:
                sign = "+" if node.operators[k] == "-" else "-"
                spelt = f" {sign} " if k else sign.strip("+")
                return self.edit(
                    f"the term {_short(self.text(child))} has the wrong sign",
                    0.9,
                    (start, child.start, spelt),
                )
            end = (
                node.children[1].start
                if not k and n > 1 and node.operators[1] == "+"
                else child.end
            )
            spelt = "0" if n == 1 else "" if text[start:end] else " "
            return self.edit(
                f"the term {_short(self.text(child))} should not be there",
                0.6 + 0.5 * size_of(child),
                (start, end, spelt),
            )

        return Family([node], values, edit)

    def of_product(self, node: Node) -> Family:
        """Each factor left out, or moved to the other side of the stroke."""
        n = len(node.children)

        def values(old: Any, _: Any, value: Callable[[Node], Any]) -> Any:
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
            what = (
                "should not be there"
                if i < n
                else "should multiply, not divide"
                if below
                else "should divide, not multiply"
            )
            return self.edit(
                f"the factor {_short(self.text(child))} {what}",
                0.6 + 0.5 * size_of(child) if i < n else 1.1,
                (node.start, node.end, spelt),
            )

        return Family([node], values, edit)

    def factor_missing(self, node: Node) -> Family:
        numbers = [2, 3, 4, -1]

        def values(old: Any, words: Any, _: Any) -> Any:
            factors = np.append(words, numbers)
            return np.concatenate([old * factors, old / factors])

        def edit(i: int) -> Edit:
            divides, k = divmod(i, len(self.words) + len(numbers))
            word = self.words[k] if k < len(self.words) else None
            new = word.text if word else str(numbers[k - len(self.words)])
            return with_factor(
                self.statement,
                node,
                new,
                bool(divides),
                0.6
                + 0.5 * (word.size if word else 1)
                + 0.4 * divides
                + 0.2 * bool(word and not word.seen),
            )

        return Family([node], values, edit)

    def term_missing(self, node: Node) -> Family:
        count = len(self.words)
        table = _products(count, tuple(i for i, word in enumerate(self.words) if word.seen))

        def values(old: Any, words: Any, _: Any) -> Any:
            terms = np.append(words, 1)[table].prod(axis=1)
            return np.concatenate([old + terms, old - terms])

        def edit(i: int) -> Edit:
            negative, k = divmod(i, len(table))
            words = [self.words[j] for j in table[k] if j < count]
            term = (
                " ".join(sorted((word.text for word in words), key=("s", "t").__contains__)) or "1"
            )
            return with_term(
                self.statement,
                node,
                term,
                bool(negative),
                0.6
                + 0.5 * max(1, sum(w.size for w in words))
                + 0.7 * any(w.node.kind == NodeKind.GROUP for w in words),
            )

        return Family([node], values, edit)

    def all(self, tree: Node) -> Iterator[Family]:
        leaves: dict[str, list[Node]] = {}
        for node in tree.walk():
            if (
                node.kind in (NodeKind.NAME, NodeKind.NUMBER, NodeKind.CALL)
                and node.value != "roots"
            ):
                leaves.setdefault(self.text(node), []).append(node)
                yield self.replaced([node])
            elif node.kind == NodeKind.SUM:
                yield self.of_sum(node)
            elif node.kind == NodeKind.PRODUCT:
                yield self.of_product(node)
        for whole in wholes(tree):
            yield self.term_missing(whole)
            for term in [whole, *(whole.children if whole.kind == NodeKind.SUM else ())]:
                yield self.factor_missing(term)
        yield from (
            self.replaced(nodes)
            for nodes in leaves.values()
            if len(nodes) > 1 and nodes[0].kind != NodeKind.NUMBER
        )


def wholes(tree: Node) -> list[Node]:
    """The parts to which a term can be added without new brackets."""
    inner = [
        c
        for node in tree.walk()
        if node.kind in (NodeKind.GROUP, NodeKind.CALL)
        for c in node.children
        if c.kind != NodeKind.ARROW
    ]
    return [tree] * (tree.value != "roots") + inner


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
