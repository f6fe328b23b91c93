"""Users' text as LaTeX that typesets it and does nothing else, in ASCII."""

from __future__ import annotations

import re
import unicodedata

from derive.model.greek import GREEK

_SPECIAL = {
    **{c: "\\" + c for c in "#$%&_{}"},
    **{c: f"${c}$" for c in "<>|"},
    **{letter: f"$\\{name}$" for letter, name in GREEK.items()},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "`": r"\textasciigrave{}",
    '"': "''",
    "–": "--",
    "—": "---",
    "−": "$-$",
    "×": r"$\times$",
    "·": r"$\cdot$",
    "→": r"$\to$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "∞": r"$\infty$",
    "°": r"$^\circ$",
    "±": r"$\pm$",
    "‘": "`",
    "’": "'",
    "“": "``",
    "”": "''",
    "€": "EUR",
    "£": r"\pounds{}",
    "§": r"\S{}",
    **{
        c: f"\\{name}{{}}"
        for c, name in zip(
            "ßøØłŁæÆœŒ", ("ss", "o", "O", "l", "L", "ae", "AE", "oe", "OE"), strict=True
        )
    },
}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
# A longer word may be broken anywhere, so that it does not cross the margin.
_LONGEST_WORD = 24


def _character(character: str) -> str:
    if character in _SPECIAL:
        return _SPECIAL[character]
    if character.isascii() or character.isspace():
        return character if character.isprintable() and character.isascii() else " "
    base, *marks = list(unicodedata.normalize("NFKD", character))
    if base.isascii() and base.isalpha() and marks and unicodedata.combining(marks[0]):
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}" if marks[0] in _ACCENTS else base
    if base != character:
        return "".join(_character(c) for c in (base, *marks) if not unicodedata.combining(c))
    return f"\\allowbreak{{[}}U+{ord(character):04X}{{]}}"


def escape(text: str, breakable: bool = True) -> str:
    def word(match: re.Match[str]) -> str:
        joint = r"\allowbreak{}" if breakable and len(match.group()) > _LONGEST_WORD else ""
        return joint.join(map(_character, match.group()))

    return re.sub(r"\S+", word, " ".join(unicodedata.normalize("NFC", text).split()))
