"""The properties of a PRISM properties file."""

from __future__ import annotations

import re
from collections.abc import Sequence

from lark import Token

from derive.errors import DeriveError, Omission, did_you_mean
from derive.language.prism.expressions import Reader
from derive.language.prism.syntax import Syntax
from derive.model.program import (
    Always,
    CumulativeReward,
    Filter,
    FilterOperator,
    InstantReward,
    Literal,
    LongRunProbability,
    LongRunReward,
    Node,
    NumericQuery,
    Operation,
    Operator,
    Property,
    Query,
    ReachReward,
    Rewards,
    Threshold,
    TotalReward,
    Type,
    Until,
)

_NAME = re.compile(r'"([^"\n]*)"\s*:\s*')
# The grammar here could take this for a filter, on a constant of that name.
_DISCOUNT = re.compile(r"\b[CF]\s*\{\s*discount\s*=")
_SUPPORTED = "S, P with F, G or U, R with S, I, C or F, and filters of them, none of them nested"
_SUPPORTED_IN_STEPS = _SUPPORTED.replace("F, G or U", "X, F, G, U, W or R")
# Words of PRISM's logic that the grammar here would take for the names of variables.
_OTHER_OPERATORS = frozenset("AEGXW")
_OF_NUMBERS = ("state", "min", "max", "avg", "sum")
_OF_THRESHOLDS = ("state", "forall", "exists", "count")
# A fault in a property of these forms stops the reading. In any other it skips the property.
_BASIC_FORMS = frozenset(
    {"steady", "eventually", "until"}
    | {"long_run_reward", "instant_reward", "cumulative_reward", "reach_reward"}
)


def read_properties(
    reader: Reader, rewards: Sequence[Rewards], is_discrete: bool
) -> tuple[tuple[Property, ...], tuple[str, ...]]:
    """The properties that are supported, and a warning for each of the others."""
    source = reader.source
    found: dict[str, Property] = {}
    warnings = []
    stretches = [(start, end) for rule, start, end in source.statements() if rule == "property"]
    for number, (start, end) in enumerate(stretches, 1):
        named = _NAME.match(source.text, start)
        name = named[1] if named else f"property{number}"
        text = " ".join(source.text[named.end() if named else start : end].split())
        if name in found:
            raise DeriveError(f'two properties are named "{name}"', source.at(start))
        tree = _supported(reader, start, end, is_discrete)
        known = _SUPPORTED_IN_STEPS if is_discrete else _SUPPORTED
        cause = f"the properties that can be read are {known}"
        if _DISCOUNT.search(text):
            cause = "a discount in a property is not supported"
        elif tree is not None:
            try:
                found[name] = Property(name, _query(tree, reader, rewards, is_discrete), text)
                continue
            except DeriveError as fault:
                if _is_basic(tree):
                    raise
                cause = fault.cause
        warnings.append(Omission.of(name, f"{source.at(start)}: skipped {name}, {text}: {cause}"))
    return tuple(found.values()), tuple(warnings)


def _supported(reader: Reader, start: int, end: int, is_discrete: bool) -> Syntax | None:
    try:
        tree: Syntax = reader.source.parse("property", start, end).children[1]
    except DeriveError:
        return None
    body = (tree.children[1] if tree.data == "filter" else tree).children[-2]
    infix = body.children[1] if body.data == "weak" else None
    if body.data in ("next", "weak") and not (is_discrete and infix in (None, "W", "R")):
        return None
    words = set(map(str, tree.scan_values(lambda v: isinstance(v, Token) and v is not infix)))
    unknown = {*_OTHER_OPERATORS, '"deadlock"'} - set(reader.declared.names())
    unknown -= {f'"{label}"' for label in reader.declared.labels}
    return None if words & unknown else tree


def _is_basic(tree: Syntax) -> bool:
    if tree.data == "filter":
        return False
    test, body, selection = tree.children[-3:]
    return not test.children and selection is None and body.data in _BASIC_FORMS


def _query(tree: Syntax, reader: Reader, structures: Sequence[Rewards], is_discrete: bool) -> Query:
    if tree.data == "filter":
        word, inner, states = tree.children
        if inner.children[-1] is not None:
            raise reader.source.error(inner, "a filter within a filter is not supported")
    elif tree.children[-1] is not None:
        inner, (states, word) = tree, tree.children[-1].children
    else:
        return _unfiltered(tree, reader, structures, is_discrete)
    query, word = _unfiltered(inner, reader, structures, is_discrete), str(word or "state")
    is_threshold = isinstance(query, Threshold)
    if word not in (known := _OF_THRESHOLDS if is_threshold else _OF_NUMBERS):
        kind = "a threshold" if is_threshold else "a number"
        raise reader.source.error(tree, f"the filters of {kind} are {', '.join(known)}")
    condition = Literal(True) if states is None else reader.read(states, Type.BOOL)
    return Filter(FilterOperator(word), query, condition)


def _unfiltered(
    tree: Syntax, reader: Reader, structures: Sequence[Rewards], is_discrete: bool
) -> NumericQuery | Threshold:
    query, test = _numeric(tree, reader, structures, is_discrete), tree.children[-3]
    if not test.children:
        return query
    comparison, bound = test.children
    relation = Operator(str(comparison.children[0]))
    return Threshold(query, relation, reader.read_constant(bound, Type.DOUBLE))


def _numeric(
    tree: Syntax, reader: Reader, structures: Sequence[Rewards], is_discrete: bool
) -> NumericQuery:
    form, parts = tree.children[-2].data, tree.children[-2].children
    if form == "steady":
        return LongRunProbability(reader.read(parts[0], Type.BOOL))
    if form == "always":
        return Always(reader.read(parts[1], Type.BOOL), *_interval(parts[0], reader, is_discrete))
    if form == "next":
        return Until(Literal(True), reader.read(parts[0], Type.BOOL), Literal(1), Literal(1))
    if form == "weak":
        a, b = reader.read(parts[0], Type.BOOL), reader.read(parts[-1], Type.BOOL)
        if parts[1] == "W":  # a W b is !((a & !b) U (!a & !b)), and a R b is !(!a U !b).
            a, b = Operation(Operator.IMPLIES, (a, b)), Operation(Operator.OR, (a, b))
        return Always(b, *_interval(parts[-2], reader, is_discrete), release=a)
    if form in ("eventually", "until"):
        holding = reader.read(parts[0], Type.BOOL) if form == "until" else Literal(True)
        interval = _interval(parts[-2], reader, is_discrete)
        return Until(holding, reader.read(parts[-1], Type.BOOL), *interval)
    rewards = _rewards(tree, reader, structures)
    if form == "long_run_reward":
        return LongRunReward(rewards)
    if form == "total_reward":
        return TotalReward(rewards)
    if form == "reach_reward":
        return ReachReward(rewards, reader.read(parts[0], Type.BOOL))
    kind = InstantReward if form == "instant_reward" else CumulativeReward
    return kind(rewards, reader.read_constant(parts[0], Type.DOUBLE))


def _interval(
    bound: Syntax | None, reader: Reader, is_discrete: bool
) -> tuple[Node | None, Node | None]:
    if bound is None:
        return None, None
    times = [reader.read_constant(time, Type.DOUBLE) for time in bound.children]
    if is_discrete and bound.data in ("before", "after"):
        shift = Operator.ADD if bound.data == "after" else Operator.SUBTRACT
        times = [Operation(shift, (times[0], Literal(1)))]
    earliest = None if bound.data in ("up_to", "before") else times[0]
    return earliest, None if bound.data in ("onwards", "after") else times[-1]


def _rewards(tree: Syntax, reader: Reader, structures: Sequence[Rewards]) -> Rewards:
    """The structure of this name or number. By default it is the first."""
    choice = str(tree.children[0].children[0]) if tree.children[0] else "1"
    for number, rewards in enumerate(structures, 1):
        if choice in (str(number), f'"{rewards.name}"'):
            return rewards
    hint = did_you_mean(choice.strip('"'), [rewards.name for rewards in structures])
    raise reader.source.error(tree, f"the model has no reward structure {choice}", hint)
