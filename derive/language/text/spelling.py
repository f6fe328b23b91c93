"""Mathematics as people type or paste it, respelt in the ASCII that the grammar reads."""

from __future__ import annotations

import re
import unicodedata
from functools import lru_cache

from derive.language.text.integrals import integrals_as_calls
from derive.language.text.snippets import Snippet, without_comments
from derive.model.greek import GREEK

# Stands between a Greek letter and the Latin ones that touch it. The parser knows the declared
# names, and so whether "λm" is lambda_m or a product.
GLUE = "\x1f"

_SIGNS = {
    **dict.fromkeys("−–—‐‑‒﹣", "-"),
    **dict.fromkeys("×·⋅∙•∗", "*"),
    **dict.fromkeys("©Ⓢⓢ⊗⊙⊛", "@"),
    **dict.fromkeys("→⟶➔⇒", "->"),
    **dict.fromkeys("′’‘´ʹ", "'"),
    **dict.fromkeys("∼˜", "~"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("\u200b\u200c\u200d\u2060\u2061\ufeff\u00ad", ""),
    "″": "''",
    "∂": "d",
    "⋆": "*",
    "…": "...",
    "√": " sqrt",
    "\u2062": " ",
    "\u2028": "\n",
}
_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁿᵗ"
_LOWERED = "₀₁₂₃₄₅₆₇₈₉ₐₑₕᵢⱼₖₗₘₙₒₚᵣₛₜᵤᵥₓ"
_ACCENTS = {"\u0303": "~", "\u0304": "bar", "\u0305": "bar"}
_LETTERS = "".join(GREEK)

_FOREIGN = re.compile(r"[^\x00-\x7f]")
_PARTIAL = re.compile("∂(_[txyzu]|[ₜₓᵤ])")
_INFINITY = re.compile("∞")
_LOWER_LIMIT = re.compile(rf"∫[ \t]*([{_LOWERED}]+|0(?=\s*[∞^{_RAISED}]))")
_STATES = r"\d+(?:,\d+)*"
_VIA_AFTER_POINT = re.compile(
    r"(?<![A-Za-z_])(?P<name>(?:d?Q|[qpm])_?(?:\d+[_,]\d+|\d\d))\."
    rf"(?P<via>\({_STATES}\)|{_STATES}(?=\s*[(~*])|\d+(?:_\d+)*)"
)
# Only before an argument or a transform's mark, since q11^(2) is otherwise a square.
_VIA_RAISED = re.compile(
    r"(?<![A-Za-z_])(?P<name>(?:d?Q|q)_?(?:\d+[_,]\d+|\d\d))\^"
    r"(?P<via>[({]\([\d, ]+\)[)}]|\([\d, ]+\))"
    r"(?=\s*(?:\(\s*(?:[tuvxy]|tau)\s*[-)]|~|\*+'|\*+\([s0]\)|=))"
)
_ACCENTED = re.compile(rf"[\u0303-\u0305]+([0-9{_LOWERED}]*)")
_SUBSCRIPT = re.compile(rf"[{_LOWERED}]+(?:,[₀-₉]+)?(?:(bar)|(?=(\w))|)")
# A subscript with a sign or with letters around a comma: ₙ₋₁, ᵢ,ⱼ, and ₙ₌₀ under a sum.
_COMPOUND = re.compile(rf"[{_LOWERED}₊₋₌]+(?:,[{_LOWERED}₊₋]+)*")
_SUPERSCRIPT = re.compile(rf"[{_RAISED}]+")
_GREEK = re.compile(rf"(?:(?<=([A-Za-z0-9{_LETTERS}]))|)([{_LETTERS}])(\d*)(?=([A-Za-z])|)")


def _plain(character: str) -> str:
    if character in _SIGNS:
        return _SIGNS[character]
    if character in _RAISED or character in _LOWERED:
        return character
    folded = unicodedata.normalize("NFKD", character)
    if len(folded) == 2 and folded[1] not in _ACCENTS:
        return character
    return " " if character.isspace() else "".join(_SIGNS.get(c, c) for c in folded)


def _subscript(match: re.Match[str]) -> str:
    index = unicodedata.normalize("NFKC", match.group().removesuffix("bar")).replace(",", "_")
    bar, next_character = match.groups()
    joint = "" if index[0].isdigit() else "_"
    return joint + index + (bar or (" " if next_character else ""))


def _compound(match: re.Match[str]) -> str:
    index = unicodedata.normalize("NFKC", match[0]).replace("−", "-")
    if "=" in index:
        return f"_({index})"
    is_compound = re.search(r"\w[-+]\w|[a-z],|,[a-z]", index)
    return f"[{index}]" if is_compound else match[0]


def _superscript(match: re.Match[str]) -> str:
    return f"^({unicodedata.normalize('NFKC', match.group()).replace('−', '-')})"


def _greek(match: re.Match[str]) -> str:
    before, letter, digits, after = match.groups()
    return (" " if before else "") + GREEK[letter] + digits + (GLUE if after else "")


def respell(snippet: Snippet) -> Snippet:
    """The text without comments, and with Unicode mathematics in ASCII: λ₁² is lambda1^(2)."""
    snippet = without_comments(snippet)
    if snippet.text.isascii():
        return with_via_states(snippet)
    snippet = snippet.sub(_PARTIAL, lambda m: f"d/d{unicodedata.normalize('NFKC', m[1][-1])} ")
    snippet = snippet.sub(_COMPOUND, _compound)
    snippet = snippet.sub(_FOREIGN, lambda m: _plain(m.group()))
    snippet = snippet.sub(_LOWER_LIMIT, _lower_limit)
    snippet = snippet.sub(_ACCENTED, lambda m: m[1] + _ACCENTS[m.group()[0]])
    snippet = snippet.sub(_SUBSCRIPT, _subscript).sub(_SUPERSCRIPT, _superscript)
    snippet = snippet.sub(_GREEK, _greek).sub(_INFINITY, lambda _: " inf ")
    return with_via_states(integrals_as_calls(snippet))


def _lower_limit(match: re.Match[str]) -> str:
    return f"∫_({unicodedata.normalize('NFKC', match[1])})"


def with_via_states(snippet: Snippet) -> Snippet:
    """The text with q11.2 and q11^(2)(t) as q11_via2."""

    def name(match: re.Match[str]) -> str:
        via = "_".join(re.findall(r"\d+", match["via"]))
        return f"{match['name'].replace(',', '_')}_via{via}"

    return snippet.sub(_VIA_AFTER_POINT, name).sub(_VIA_RAISED, name)


def declared(name: str) -> str:
    """A name as it is kept and shown: in ASCII, and otherwise as it was typed."""
    spelt = respell(Snippet.of(name, "")).text.strip() if not {"#", "∫"} & set(name) else name
    return spelt if name.isascii() else key_of(spelt.replace(GLUE, "_"))


@lru_cache(maxsize=65536)
def key_of(name: str) -> str:
    """The spelling that all ways to write a name share: lambda_1 is lambda1."""
    return re.sub(r"(?<=[A-Za-z])_(?=\d)", "", name)


def is_name(name: str) -> bool:
    return re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,99}", name) is not None
