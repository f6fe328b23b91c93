"""Integral signs and differentials, respelt as calls of int and as densities."""

from __future__ import annotations

import re

from derive.errors import TooLargeError
from derive.language.text.snippets import Snippet

_VARIABLE = r"(?:tau|xi|eta|[stuvwxyz])"
_BRACKETED = r"\((?:[^()]|\([^()]*\))*\)|\{[^{}]*\}"
_LIMIT = re.compile(rf"\s*([_^])\s*({_BRACKETED}|\\?[A-Za-z]+\d*|\d+(?:\.\d+)?)|\s*(inf)\b")
# dx, or dG(x). It may touch the factor before it, as in "f(x)dx" and "xdx".
_DIFFERENTIAL = re.compile(
    rf"(?<!/)(?<![A-Za-z_]{{2}})d[ \x1f]*(?:(?P<variable>{_VARIABLE})(?![\w(])"
    rf"|(?P<function>[A-Z][\w.]*(?:\^\([\d,()]+\))?)\s*\(\s*(?P<argument>{_VARIABLE})\s*\))"
)
_DEFINED_DIFFERENTIAL = re.compile(r"d\s*Q(\w+)\s*(?:\(\s*t\s*\))?\s*=")
_TERM_ENDS = re.compile(r"[ \t]*(?:$|[-+)\]},;.\n]|\(\d)")
_USAGE = "End it with its differential, as in ∫₀ᵗ f(u) du, or write int(f(u), u, 0, t)."
_MOST_INTEGRALS = 1000  # On one side of an equation.


def integrals_as_calls(snippet: Snippet) -> Snippet:
    """The text with ∫_a^b f dx as int(f, x, a, b). Over (0, ∞) it is int(f, x).

    A Stieltjes differential dG(x) becomes the factor G'(x).
    """
    parts: list[Snippet] = []
    for line in re.finditer(r"[^=]+|=", snippet.text) if "∫" in snippet.text else ():
        side = snippet[line.start() : line.end()]
        if side.text.count("∫") > _MOST_INTEGRALS:
            raise side.error("an equation has too many integrals", kind=TooLargeError)
        while (at := side.text.rfind("∫")) >= 0:
            side = side[:at] + _integral(side[at:])
        parts.append(side)
    return Snippet.joined(parts) if parts else snippet


def _integral(text: Snippet) -> Snippet:
    """Text that begins with an integral sign and has no other, with that integral as a call."""
    limits = {"_": "0", "^": "inf"}
    start = 1
    written = set()
    while (limit := _LIMIT.match(text.text, start)) and (limit[1] or "^") not in written:
        value = limit[2] or limit[3]
        written.add(limit[1] or "^")
        limits[limit[1] or "^"] = value[1:-1].strip() if value[0] in "({" else value
        start = limit.end()
    if len(written) == 1:
        raise text.error("this integral has only one limit", _USAGE)
    differential = _differential(text.text, start)
    if differential is None:
        raise text.error("this integral has no differential", _USAGE)
    integrand, rest = text[start : differential.start()].strip(), text[differential.end() :]
    if not integrand.text:
        end = end_of_term(rest.text)
        integrand, rest = rest[:end].strip(), rest[end:]
    integrand = integrand.sub(re.compile(r"(?<![*\s])\s*\*$"), lambda _: "")
    variable = differential["variable"] or differential["argument"]
    call = text[:0] + " int("
    if differential["function"]:
        if integrand.text:
            call = call + "(" + integrand + ") "
        call = call + text[differential.start("function") : differential.end("function")]
        call += f"'({variable})"
    else:
        call += integrand if integrand.text else "1"
    low, high = limits["_"], limits["^"].lstrip("+ ").replace("\\infty", "inf")
    ends = "" if (low, high) == ("0", "inf") else f", {low}, {high}"
    return call + f", {variable}{ends})" + rest


def _differential(text: str, start: int) -> re.Match[str] | None:
    """The first differential that is outside the brackets of the integrand."""
    for match in _DIFFERENTIAL.finditer(text, start):
        before = text[start : match.start()]
        outside = sum(map(before.count, "([{")) == sum(map(before.count, ")]}"))
        if outside and not _is_product(match):
            return match
    return None


def _is_product(differential: re.Match[str]) -> bool:
    """Whether this is "d t" or "d G(t)" within a term, where d is a parameter."""
    spaced = differential[0][1] in " \x1f"
    return spaced and not _TERM_ENDS.match(differential.string, differential.end())


def end_of_term(text: str, stops: str = "+-,;\n") -> int:
    depth = 0
    for at, character in enumerate(text):
        depth += (character in "([{") - (character in ")]}")
        if depth < 0 or (depth == 0 and character in stops):
            return at
    return len(text)


def as_density(line: Snippet) -> Snippet | None:
    """The statement dQ01(t) = f dt as q01(t) = f, or None if it is of another form."""
    head = _DEFINED_DIFFERENTIAL.match(line.text)
    if not head:
        return None
    right = line[head.end() :]
    if not any(_is_of_time(match) for match in _DIFFERENTIAL.finditer(right.text)):
        hint = f"End it with dt or dG(t), or define the density q{head[1]}(t)."
        raise line.error(f"the right side of dQ{head[1]}(t) has no differential", hint)

    def density(match: re.Match[str]) -> str:
        before = right.text[: match.start()].rstrip()
        in_exponent = re.search(r"(?:\^|exp)\s*[({\[][^(){}\[\]]*$", before)
        if in_exponent or not _is_of_time(match):
            return match[0]
        if match["function"]:
            return f" {match['function']}'(t)"
        return " 1" if before[-1:] in "+-*@([{" else ""

    return line[:0] + f"q{head[1]}(t) =" + right.sub(_DIFFERENTIAL, density)


def _is_of_time(differential: re.Match[str]) -> bool:
    variable = differential["variable"] or differential["argument"]
    return variable == "t" and not _is_product(differential)
