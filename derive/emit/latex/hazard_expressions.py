"""The expression that names a hazard, such as a copula, typeset as it was written."""

from __future__ import annotations

from derive.emit.latex.symbols import symbol

_OPENING = {"(": "(", "[": "[", "{": r"\{"}
_CLOSING = {")": ")", "]": "]", "}": r"\}"}
_FUNCTIONS = ("exp", "log", "ln")


def hazard_expression(tokens: tuple[str, ...]) -> str:
    """The tokens are names, numbers, operators and matched brackets."""
    parts: list[str] = []
    closers: list[str] = []
    for before, token in zip(("", *tokens), tokens, strict=False):
        is_raised = before == "^"
        if token in _OPENING:
            parts.append("{}^{" if is_raised else _OPENING[token])
            closers.append("}" if is_raised else "")
        elif token in _CLOSING:
            parts.append(closers.pop() or _CLOSING[token])
        elif token != "^":
            parts.append(f"{{}}^{{{_word(token)}}}" if is_raised else _word(token))
    return " ".join(parts)


def _word(token: str) -> str:
    if token in _FUNCTIONS:
        return "\\" + token
    return symbol(token) if token[0].isalpha() else token.replace("_", "")
