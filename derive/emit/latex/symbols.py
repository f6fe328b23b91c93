"""Names and numbers as LaTeX mathematics."""

from __future__ import annotations

import re
from fractions import Fraction

from derive.emit.latex.latex_escape import formula_text
from derive.model.display_operators import Verbatim
from derive.model.expression import Expr, Rational, Sym
from derive.model.greek import GREEK_NAMES
from derive.model.letters import LETTER
from derive.model.printing import decimal

# The index of a kernel function: source, target, the states passed, and a "_b" for each prime.
_PASSAGE = re.compile(r"(\d+)(?:_(\d+))?(?:_via([\d_]*\d))?((?:_b)*)")
_MEMBER = re.compile(r"(\w+)\[([\w +\-,()]+)\]")  # The member of a law, as G[n + 1].
_SUBSCRIPTED = re.compile(rf"({LETTER}+)_?([0-9][0-9_]*)|({LETTER}+)_([^\W_]+)")


def word(name: str) -> str:
    """A Greek letter by its name, or a word in italics."""
    if name in GREEK_NAMES:
        return "\\" + name
    if not name.isascii():
        return formula_text(name, "textit")
    if len(name) == 1 or name.isdigit():
        return name
    return "\\mathit{" + name.replace("_", r"\_") + "}"


def symbol(name: str, accent: str = "") -> str:
    """A name such as lambda_m or S1, with an accent over its letter."""
    if member := _MEMBER.fullmatch(name):
        head = symbol(member[1], accent)
        inside = re.sub(r"[^\W\d]\w*", lambda found: symbol(found[0]), member[2])
        return f"{{{head}}}_{{{inside}}}" if "_" in head else f"{head}_{{{inside}}}"
    match = _SUBSCRIPTED.fullmatch(name)
    base, index = (match[1] or match[3], match[2] or match[4]) if match else (name, "")
    if match and match[3] and len(base) > 1 and base not in GREEK_NAMES:
        base, index = name, ""
    head = word(base)
    if accent:
        wide = (
            {"tilde": "widetilde", "bar": "overline"}[accent]
            if head.startswith(("\\mathit", "\\textit"))
            else accent
        )
        head = f"\\{wide}{{{head}}}"
    index = index.strip("_")
    if not index:
        return head
    subscript = index.replace("_", ",") if index[0].isdigit() else word(index)
    return f"{head}_{{{subscript}}}"


def indexed(letter: str, index: str, accent: str = "") -> str:
    """A derivation's own symbol; an index such as 2_10_via8 gives q_{2,10}^{(8)}."""
    primes = "'" * letter.count("'")
    letter = letter.rstrip("'")
    if letter.startswith("d") and letter[1:]:
        return "\\partial " + indexed(letter[1:], index, accent)
    match = _PASSAGE.fullmatch(index)
    if not match:
        return symbol(letter, accent) + primes + (f"_{{{word(index)}}}" if index else "")
    above = r"\prime" * (len(match[4]) // 2 + len(primes)) + (
        f"({match[3].replace('_', ',')})" if match[3] else ""
    )
    below = match[1] + (f",{match[2]}" if match[2] else "")
    return f"{symbol(letter, accent) if letter.isalpha() else word(letter)}_{{{below}}}" + (
        f"^{{{above}}}" if above else ""
    )


def number(value: Rational | float, digits: int | None = None) -> str:
    """A number exactly, or rounded to some significant digits."""
    if value in (float("inf"), float("-inf")):
        return r"\infty" if value > 0 else r"-\infty"
    spelling = f"{float(value):.{digits}g}" if digits else decimal(Fraction(value))
    if spelling is None:
        value = Fraction(value)
        fraction = f"\\frac{{{abs(value.numerator)}}}{{{value.denominator}}}"
        if value.denominator == 1:
            return str(value)
        return "-" + fraction if value < 0 else fraction
    return scientific(spelling)


def scientific(spelling: str) -> str:
    """A decimal such as 2e-5 with its power of ten written out."""
    mantissa, _, exponent = spelling.partition("e")
    return (
        f"{mantissa} \\times 10^{{{int(exponent)}}}".removeprefix("1 \\times ")
        if exponent
        else mantissa
    )


def verbatim(latex: str) -> Expr:
    """A piece of LaTeX that can stand in an expression as a symbol."""
    return Verbatim(Sym(latex))
