"""Breaking formulas into lines that fit the page.

Widths are estimated from the LaTeX, in ems, and err on the wide side. A piece that begins with a
NUL character continues a product, and gets a multiplication sign if it starts a line.
"""

from __future__ import annotations

import re
from collections.abc import Iterator

from derive.emit.latex.math_printer import TexPrinter
from derive.model.display_operators import Pieces, Summation
from derive.model.expression import Add, Expr, Mul, mul, split_coefficient
from derive.model.printing import in_reading_order

_SMALL_MATRIX = re.compile(r"\\begin\{smallmatrix\}(.*?)\\end\{smallmatrix\}")
_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|[^ ]")
_WIDTHS = {
    **dict.fromkeys(("+", "-", r"\times", r"\ast", r"\cdot", r"\vee", r"\wedge"), 1.23),
    **dict.fromkeys(("=", ">", "<", r"\to", r"\ldots", r"\approx"), 1.45),
    **dict.fromkeys((r"\left", r"\right", r"\bigl", r"\bigr", r"\Bigl", r"\Bigr", r"\,"), 0.17),
    **dict.fromkeys("()[]'ijlt", 0.4),
    **dict.fromkeys("mwMWN", 0.95),
    ",": 0.45,
    ".": 0.28,
    r"\int": 1.1,
    r"\sum": 1.7,
    r"\infty": 1.0,
    r"\quad": 1.0,
    r"\qquad": 2.0,
    r"\Pr": 1.3,
    r"\log": 1.5,
    r"\cos": 1.5,
    r"\sin": 1.5,
    r"\lim": 1.6,
    r"\sqrt": 1.1,
    r"\ ": 0.33,
}
_DIGIT, _CAPITAL, _LETTER = 0.5, 0.8, 0.58
_INVISIBLE = re.compile(
    r"\\(wide)?tilde|\\bar|\\overline|\\math..+|\\text.*|\\operatorname|\\displaystyle|\\boldsymbol"
)


def width(latex: str) -> float:
    if matrix := _SMALL_MATRIX.search(latex):
        rows = (row.split("&") for row in matrix[1].split(r"\\"))
        columns = sum(0.76 * max(map(width, column)) + 0.3 for column in zip(*rows, strict=True))
        return columns + width(latex[: matrix.start()] + latex[matrix.end() :])
    tokens = iter(_TOKEN.findall(latex))

    def single(token: str, rest: Iterator[str]) -> float:
        if token == "{":
            return run(rest)
        if token == r"\frac":
            return max(single(next(rest), rest), single(next(rest), rest)) + 0.3
        if token in "_^":
            return 0.76 * single(next(rest), rest) + 0.05
        if _INVISIBLE.fullmatch(token):
            return 0.0
        if token in _WIDTHS:
            return _WIDTHS[token]
        if token.isdigit():
            return _DIGIT
        return _CAPITAL if token.lstrip("\\")[:1].isupper() else _LETTER

    def run(rest: Iterator[str]) -> float:
        total = 0.0
        for token in rest:
            if token == "}":
                break
            total += single(token, rest)
        return total

    return run(tokens)


def chunks(printer: TexPrinter, node: Expr, room: float) -> list[str]:
    """The formula in pieces, each fitting the room if it can; a line may end after any of them."""
    if isinstance(node, Pieces):
        return list(map(repr, node.args))
    node = printer.prepare(node)
    whole = printer(node)
    if width(whole) <= room:
        return [whole]
    if isinstance(node, Add):
        pieces: list[str] = []
        for term in map(printer.prepare, node.terms):
            negative = split_coefficient(term)[0] < 0
            first, *rest = (
                _operand(printer, -term, room - 1.3)
                if negative
                else chunks(printer, term, room - 1.3)
            )
            sign = "- " if negative else "+ "
            pieces += [sign + first if negative or pieces else first, *rest]
        return pieces
    if isinstance(node, Summation):
        first, *rest = _operand(printer, node.args[1], room - 4)
        return [f"\\sum_{{{node.args[0]!r}}} {first}", *rest]
    if not isinstance(node, Mul):
        return [whole]
    above = mul(abs(node.coefficient.numerator), *(base**n for base, n in node.powers if n > 0))
    below = mul(node.coefficient.denominator, *(base**-n for base, n in node.powers if n < 0))
    pieces = _factors(printer, above, room)
    if below != mul(1):
        first, *rest = (
            _bracketed(chunks(printer, below, room - 2), "[]")
            if below.children
            else [printer(below)]
        )
        pieces += [r"\Big/ " + first, *rest]
    if node.coefficient < 0:
        pieces[0] = "-" + pieces[0]
    return pieces


def _operand(printer: TexPrinter, node: Expr, room: float) -> list[str]:
    if isinstance(printer.prepare(node), Add):
        whole = printer.operand(node)
        return (
            [whole] if width(whole) <= room else _bracketed(chunks(printer, node, room - 1.2), "()")
        )
    return chunks(printer, node, room)


def _bracketed(pieces: list[str], brackets: str) -> list[str]:
    pieces = [f"\\Bigl{brackets[0]}{pieces[0]}", *pieces[1:]]
    return [*pieces[:-1], f"{pieces[-1]}\\Bigr{brackets[1]}"]


def _factors(printer: TexPrinter, product: Expr, room: float) -> list[str]:
    if not isinstance(product, Mul) or width(printer(product)) <= room:
        return _operand(printer, product, room)
    pieces = [] if product.coefficient == 1 else [printer.number(product.coefficient)]
    for base, n in in_reading_order(product):
        if n == 1:
            first, *rest = _operand(printer, base, room - 1.3)
        elif width(printer(base**n)) <= room:
            first, rest = printer(base**n), []
        else:
            inner = _bracketed(chunks(printer, base, room - 3), "()")
            inner[-1] += f"^{{{n}}}"
            first, *rest = inner
        pieces += [("\0" if pieces else "") + first, *rest]
    return pieces


def lines(pieces: list[str], room: float) -> list[str]:
    """The pieces filled into lines. A factor that begins a line gets a multiplication sign."""
    filled, used = [""], 0.0
    for piece in pieces:
        bare = piece.lstrip("\0")
        needed = width(bare)
        if filled[-1] and used + needed > room:
            filled.append(bare if bare == piece else r"\times " + bare)
            used = needed + 1 + 1.3 * (bare != piece)
        else:
            filled[-1] = f"{filled[-1]} {bare}".strip()
            used += needed
    return filled
