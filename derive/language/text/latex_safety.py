"""Which LaTeX a user may give for a symbol: typesetting commands only, from a fixed list."""

from __future__ import annotations

import re

from derive.model.greek import GREEK_NAMES

_WITH_ARGUMENT = """bar overline underline tilde widetilde hat widehat check dot ddot vec mathrm
mathit mathbf mathsf mathtt mathcal mathbb mathfrak boldsymbol text textrm operatorname"""
_PLAIN = """varepsilon vartheta varphi varrho varsigma varpi Upsilon ell infty prime ast star dagger
circ max min to rightarrow uparrow downarrow cdot times pm partial"""
_ARGUMENT_COMMANDS = frozenset(_WITH_ARGUMENT.split())
_COMMANDS = frozenset(GREEK_NAMES) | _ARGUMENT_COMMANDS | frozenset(_PLAIN.split())


def unsafe_latex(latex: str) -> str | None:
    """Why a string cannot go into a document as a symbol, or None if it can."""
    if not latex.strip() or len(latex) > 100:
        return "must have from 1 to 100 characters"
    if stray := re.search(r"[^A-Za-z0-9 \\{}_^'(),.*+\-]|\^\^", latex):
        return f"may not contain {stray.group()!r}"
    scripts = [""]
    pieces = re.findall(r"\\[A-Za-z]+|\\.?|\S", latex)
    for before, piece, after in zip(["", *pieces], pieces, [*pieces[1:], "}"], strict=False):
        if piece.startswith("\\") and piece[1:] not in _COMMANDS and piece != "\\,":
            return f"may not use the command {piece}"
        needs_argument = piece in "_^" or piece[1:] in _ARGUMENT_COMMANDS
        if needs_argument and after in "}_^'":
            return f"has nothing after {piece}"
        if piece == "{":
            scripts.append("")
        elif piece == "}":
            scripts.pop()
            if not scripts:
                return "has unbalanced braces"
        elif piece in "_^":
            if piece in scripts[-1]:
                return f"has a double {piece}"
            scripts[-1] += piece
        elif before not in ("_", "^") and piece != "'":
            scripts[-1] = ""
    return None if len(scripts) == 1 else "has unbalanced braces"
