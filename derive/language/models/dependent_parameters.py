"""Parameters whose values are expressions in other parameters."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

from derive.errors import TooLargeError
from derive.language.expressions.scope import Scope
from derive.language.text.snippets import Snippet
from derive.model.records import Parameter
from derive.model.traversal import size, symbols

# The most symbols in a definition once it is written out, and the longest chain of definitions.
_MOST_SYMBOLS, _LONGEST_CHAIN = 2000, 20


def with_definitions(
    parameters: Mapping[str, Parameter], texts: Mapping[str, Snippet]
) -> dict[str, Parameter]:
    """The parameters, with those in `texts` defined by their expressions, in any order."""
    plain = Scope(list(parameters))
    uses = {name: symbols(plain.read(text)) for name, text in texts.items()}
    try:
        order = [name for name in TopologicalSorter(uses).static_order() if name in texts]
    except CycleError as error:
        cycle = error.args[1][::-1]
        cause = f"{cycle[0]} is defined in terms of itself: {' -> '.join(cycle)}"
        raise texts[cycle[0]].error(cause, "Give one of them a number.") from None
    defined = dict(parameters)
    depth: dict[str, int] = {}
    for name in order:
        definition = Scope(defined).read(texts[name])
        depth[name] = 1 + max((depth.get(used, 0) for used in uses[name]), default=0)
        if depth[name] > _LONGEST_CHAIN or size(definition) > _MOST_SYMBOLS:
            cause = f"{name} is defined through too many other parameters"
            raise texts[name].error(cause, kind=TooLargeError)
        defined[name] = replace(defined[name], definition=definition)
    return defined
