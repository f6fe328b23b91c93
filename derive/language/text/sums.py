"""The signs Σ and Π, respelt as calls of sum and prod."""

from __future__ import annotations

import re

from derive.errors import TooLargeError
from derive.language.text.integrals import end_of_term
from derive.language.text.snippets import Snippet

# Sigma and Pi are names, except where a limit such as n = 0 is written under them.
_GREEK_SIGN = re.compile(r"(?<![A-Za-z_])\\?(Sigma|Pi)\x1f?(?= *_ *[{(] *\w+ *(?:=|≥|>=|\\geq?))")
_INSIDE = r"(?:[^(){}]|\([^()]*\))*"
_LIMITS = re.compile(
    rf"[∑∏]\s*_\s*[({{]\s*(?P<index>\w+)\s*(?P<relation>=|≥|>=)(?P<low>{_INSIDE})[)}}]"
    rf"(?:\s*\^\s*(?:[({{](?P<high>{_INSIDE})[)}}]|(?P<word>\w+))|(?P<raised> *inf\b|[A-Z]\b))?"
)
_MOST_SIGNS = 100  # in one statement


def with_sum_signs(text: Snippet) -> Snippet:
    return text.sub(_GREEK_SIGN, lambda match: "∑" if match[1] == "Sigma" else "∏")


def sums_as_calls(text: Snippet) -> Snippet:
    """The text with ∑_(n=0)^(N) f as sum(f, n, 0, N), where f is the rest of the term."""
    signs = [match.start() for match in re.finditer("[∑∏]", text.text)]
    if len(signs) > _MOST_SIGNS:
        raise text.error("a statement has too many sums", kind=TooLargeError)
    for at in reversed(signs):
        limits = _LIMITS.match(text.text, at)
        high = limits and (limits["high"] or limits["word"] or limits["raised"])
        if not limits or (not high and limits["relation"] == "="):
            hint = "Write Σ_{n=0}^{N} f or sum(f, n, 0, N), or write the terms out."
            raise text.error("this sum or product needs both its limits", hint, at)
        rest = text[limits.end() :]
        end = end_of_term(rest.text, "+-,;=\n")
        name = " sum(" if text.text[at] == "∑" else " prod("
        ends = f", {limits['index']}, {limits['low']}, {high or 'inf'}) "
        text = text[:at] + name + rest[:end] + ends + rest[end:]
    return text
