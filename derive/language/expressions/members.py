"""The spellings of a member of an indexed name: P[n-1], P_n, P_0, S_i_j."""

from __future__ import annotations

import re
from collections.abc import Mapping

from lark import Token

from derive.language.text.snippets import Snippet

# The names of the calls that stand for P[n] and for P[n](t) in a syntax tree.
MEMBER, APPLIED_MEMBER = "[]", "[]()"
_SUBSCRIPTS = re.compile(r"(?:_?\d+|_[A-Za-z]+\d*|[A-Za-z](?![A-Za-z]))(?:_[A-Za-z0-9]+)*")
_ARGUMENT = re.compile(r"\s*\(\s*(?:(?:[xyzu0]\s*,\s*)?[ts]|[xyzu](?:\s*,\s*0)?|0)\s*\)")


def split_member(word: str, indexed: Mapping[str, int]) -> tuple[str, list[str]] | None:
    """S_i_0 as S and its indices i and 0, if S is indexed."""
    for name in sorted(indexed, key=len, reverse=True):
        rest = word[len(name) :]
        if word.startswith(name) and _SUBSCRIPTS.fullmatch(rest):
            if rest[0].isalpha() and len(name) > 1:
                continue
            parts = rest.lstrip("_").split("_")
            if len(parts) == 1 and parts[0].isdigit() and len(parts[0]) == indexed[name]:
                parts = list(parts[0])
            return name, parts
    return None


def _token(kind: str, text: str, start: int, end: int) -> Token:
    return Token(kind, text, start, end_pos=end)


def subscript_tokens(word: Token, name: str, parts: list[str]) -> list[Token]:
    """The tokens of P[i,j], for the one token P_i_j."""
    start, end = word.start_pos or 0, word.end_pos or 0
    found = [_token("NAME", name, start, start + len(name))]
    done = len(name)
    for i, part in enumerate(parts):
        done = word.index(part, done) + len(part)
        at = start + done - len(part)
        found.append(_token("COMMA", ",", at, at) if i else _token("OPEN", "[", at, at))
        found.append(_token("NUMBER" if part.isdigit() else "NAME", part, at, start + done))
    return [*found, _token("CLOSE", "]", end, end)]


def members_as_calls(text: Snippet, found: list[Token], indexed: Mapping[str, int]) -> list[Token]:
    """The tokens, with P[n] as the call MEMBER(P, n), and P[n](t) as APPLIED_MEMBER(P[n], t)."""
    result: list[Token] = []
    opened: list[int | None] = []  # for each open bracket, where its member begins in `result`
    pending = found[::-1]
    while pending:
        token = pending.pop()
        start, end = token.start_pos or 0, token.end_pos or 0
        touches = bool(pending) and pending[-1] == "[" and text.text[end : end + 1] != " "
        if token.type == "NAME" and token in indexed and touches:
            opened.append(len(result))
            result += [_token("FUNCTION", MEMBER, start, end), pending.pop(), token]
            result.append(_token("COMMA", ",", end, end))
            continue
        result.append(token)
        if token.type == "OPEN":
            opened.append(None)
        elif token.type == "CLOSE" and (first := opened.pop()) is not None:
            marks = [pending.pop()] if pending and pending[-1].type == "MARKS" else []
            is_called = bool(pending) and pending[-1] == "("
            if is_called and (marks or text.text[end] == "(" or _ARGUMENT.match(text.text, end)):
                head = _token("FUNCTION", APPLIED_MEMBER, result[first].start_pos or 0, end)
                result[first:first] = [head, *marks, pending.pop()]
                result.append(_token("COMMA", ",", end, end))
                opened.append(None)
            else:
                result += marks
    return result
