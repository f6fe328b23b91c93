"""The layout of LaTeX displays: environments and rows, as plain lines."""

from __future__ import annotations

import re

from derive.language.text.snippets import Snippet

_COMMENT = re.compile(r"(?<!\\)%[^\n]*")
_MATRIX = re.compile(r"\\begin\s*\{(?:[pbBvV]|small)matrix\*?\}")
_ARGUMENT = r"\s*\{(?:[^{}]|\{[^{}]*\})*\}"
_EDGE = re.compile(
    r"(?P<begin>(?:\\left\s*(?:\\\{|\\lbrace|\.)\s*\{?\s*)?\\begin\s*"
    rf"(?:\{{(?:array|alignat\*?|alignedat|IEEEeqnarray\*?)\}}{_ARGUMENT}|\{{[A-Za-z]+\*?\}})|\\\[)"
    r"|(?P<end>\\end\s*\{[A-Za-z]+\*?\}(?:\s*\}?\s*\\right\s*(?:\.|\\\}|\\rbrace))?|\\\])"
    r"|(?P<dollars>\$\$)"
    r"|(?P<row>\\\\\*?(?:\[[-\d. ]+[a-z]{2}\])?|\\cr\b|\\newline\b)"
    r"|\n"
)
_UNPRINTED = re.compile(
    rf"\\(?:label|intertext|shortintertext|[hv]space\*?|[hv]?phantom){_ARGUMENT}"
    r"|\\(?:nonumber|notag|hfill|displaybreak|allowdisplaybreaks|noindent)(?![A-Za-z])"
    r"|(?<![\w})\\~])~+|(?<![\^_])\{\}"
)
_SPACING = r"(?:[^\S\n]|[&$]|\\q?quad(?![A-Za-z])|\\[,;:! ])"
_MARGINS = re.compile(rf"^{_SPACING}+|(?<=[-+*/=@])(?:{_SPACING})++$", re.M)
_PRODUCT_SIGN = re.compile(r"\\(?:times|cdot)(?![A-Za-z])")
_CONVOLUTION_SIGN = re.compile(
    r"\\(?:circledS|copyright|textcopyright|otimes|odot|circledast)(?![A-Za-z])"
    r"|\\textcircled\s*\{[^{}]*\}"
)
MATRIX_HINT = (
    "Write one equation for each state, or list the rates under [diagram]: 'A -> B : rate'."
)


def as_lines(snippet: Snippet) -> Snippet:
    """The text with one line for each row of a display, and without what LaTeX does not print."""
    if "\\" not in snippet.text and "$" not in snippet.text:
        return snippet
    snippet = snippet.sub(_COMMENT, lambda _: "")
    if matrix := _MATRIX.search(snippet.text):
        raise snippet.error("a matrix equation is not read", MATRIX_HINT, matrix.start())
    depth, in_dollars = 0, False

    def edge(match: re.Match[str]) -> str:
        nonlocal depth, in_dollars
        if match[0] == "\n":
            return " " if depth or in_dollars else "\n"
        depth = max(0, depth + bool(match["begin"]) - bool(match["end"]))
        in_dollars ^= bool(match["dollars"])
        return "\n"

    snippet = snippet.sub(_EDGE, edge).sub(_UNPRINTED, lambda _: " ")
    # The thin space keeps the line recognisable as LaTeX.
    snippet = snippet.sub(_PRODUCT_SIGN, lambda _: " * \\, ")
    snippet = snippet.sub(_CONVOLUTION_SIGN, lambda _: " @ \\, ")
    return snippet.sub(_MARGINS, lambda _: "")
