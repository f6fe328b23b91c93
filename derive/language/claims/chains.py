"""The expressions of a printed chain a = b = c."""

from __future__ import annotations

import re

from derive.language.claims.scope import ClaimScope, Statement
from derive.language.text.mathematics import one_statement
from derive.language.text.snippets import Snippet

_EDGES = re.compile(r"^[\s&$]+|(?:[\s&$]|\\\\)+$")
_MOST_STEPS = 30


def read_chain(raw: Snippet, scope: ClaimScope) -> list[Statement]:
    """One statement for each expression. A first that is only the paper's own name is left out."""
    text = one_statement(raw)
    signs = _equals_signs(text.text)
    if not signs:
        return [Statement(scope.prepared(raw))]
    if len(signs) > _MOST_STEPS:
        raise raw.error(f"a chain may have at most {_MOST_STEPS} steps")
    parts = [
        text[start + 1 : end].sub(_EDGES, lambda _: "")
        for start, end in zip([-1, *signs], [*signs, len(text.text)], strict=True)
    ]
    if not all(part.text for part in parts[1:]):
        raise raw.error("an = has nothing after it")
    first = parts[0].text
    if not first or (first.isidentifier() and not scope.knows(first)):
        del parts[0]
    return [Statement(scope.prepared(part)) for part in parts]


def _equals_signs(text: str) -> list[int]:
    """The offsets of those outside all brackets, so not that of a sum's lower limit."""
    depth, found = 0, []
    for at, character in enumerate(text):
        depth += (character in "([{") - (character in ")]}")
        if character == "=" and not depth and text[at - 1 : at] not in ("<", ">"):
            found.append(at)
    return found
