"""What may be asked of a program that is too large to be a diagram: arithmetic on its measures."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

from derive.errors import DeriveError, NotApplicableError, did_you_mean
from derive.language.expressions.scope import Names, Scope
from derive.language.expressions.syntax import Node
from derive.language.prism.measures import Measured
from derive.language.text.mathematics import plain_mathematics
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import declared, is_name
from derive.model.expression import Expr, Sym
from derive.model.program import Label, Property, Rewards
from derive.model.records import ModelRecord


@dataclass(frozen=True)
class InAny:
    """probability(A, B)"""

    labels: tuple[Label, ...]


@dataclass(frozen=True)
class NotYetIn:
    """reliability(A, B)"""

    labels: tuple[Label, ...]


@dataclass(frozen=True)
class MeanTimeTo:
    """mean_time_to(A, B)"""

    labels: tuple[Label, ...]


@dataclass(frozen=True)
class TotalOf:
    """total(m)"""

    integrand: Expr


ChainTerm: TypeAlias = InAny | NotYetIn | MeanTimeTo | TotalOf | Rewards | Property
_OF_LABELS: dict[str, type[InAny | NotYetIn | MeanTimeTo]] = {
    "probability": InAny,
    "reliability": NotYetIn,
    "mean_time_to": MeanTimeTo,
}
_TERMS = (*_OF_LABELS, "total")
_OFFERED = (
    "A large chain gives arithmetic on its labels, rewards and properties, "
    "probability, reliability and mean_time_to of labels, and total."
)


class Question(NamedTuple):
    """An expression in parameters, and in symbols that stand for the `terms`."""

    name: str
    expression: Expr
    terms: Mapping[Expr, ChainTerm]


def read_large_question(
    model: ModelRecord, measures: Mapping[str, Measured], text: str
) -> Question:
    """The measure of this name, or else the expression, named by its text."""
    scope, word = _QuestionScope(model, measures), declared(text.strip())
    if text in measures:
        return Question(text, scope.symbol_for(measures[text]), scope.terms)
    if not word or (is_name(word) and not scope.knows(word)):
        hint = did_you_mean(text, measures, f"The measures are {', '.join(measures)}.")
        raise DeriveError(f"{model.name} has no measure '{text}'", hint=hint)
    snippet = plain_mathematics(Snippet.of(text, "the measure"), scope.knows)
    return Question(text, scope.read(snippet), scope.terms)


class _QuestionScope(Scope):
    def __init__(self, model: ModelRecord, measures: Mapping[str, Measured]):
        super().__init__(model.parameters)
        self.measures = Names(measures.items())
        self.labels = Names((m.name, m) for m in measures.values() if isinstance(m, Label))
        self.terms: dict[Expr, ChainTerm] = {}

    def symbol_for(self, term: ChainTerm | Label) -> Expr:
        # No parameter has a space in its name.
        symbol = Sym(f"term {len(self.terms)}")
        self.terms[symbol] = InAny((term,)) if isinstance(term, Label) else term
        return symbol

    def value_names(self) -> list[str]:
        return [*super().value_names(), *self.measures]

    def has_function(self, name: str) -> bool:
        return (name in _TERMS and name not in self.measures) or super().has_function(name)

    def name(self, node: Node) -> Expr:
        if node.value in self.measures:
            return self.symbol_for(self.measures[node.value])
        return super().name(node)

    def call(self, node: Node) -> Expr:
        if node.value not in _TERMS or node.marks:
            return super().call(node)
        if node.value == "total":
            return self.symbol_for(TotalOf(self.build(self.only_argument(node))))
        labels = tuple(self.pick(child, self.labels, "label") for child in node.children)
        return self.symbol_for(_OF_LABELS[node.value](labels))

    def undeclared(self, node: Node) -> DeriveError:
        hint = did_you_mean(node.value, [*self.value_names(), *_TERMS], _OFFERED)
        return self.error(node, f"'{node.value[:100]}' is not known here", hint, NotApplicableError)
