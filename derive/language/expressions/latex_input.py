"""LaTeX mathematics, as claims are often at hand, respelt in the language of expressions."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from derive.errors import TooLargeError
from derive.language.text import input_limits
from derive.language.text.snippets import Snippet
from derive.model.greek import GREEK_NAMES

_TOKEN = re.compile(
    r"\\[A-Za-z]+|\\.|[A-Za-z]+|[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|\s+|.", re.S
)
_LOOKS_LIKE_LATEX = re.compile(r"\\|_\s*\{|\$|\^\s*\{?\s*\*")
_IGNORED = """left right big Big bigg Bigg bigl bigr Bigl Bigr biggl biggr Biggl Biggr displaystyle
textstyle quad qquad nonumber notag limits , ; : ! \\ ( ) [ ]"""
_WORDS = {
    **dict.fromkeys((*_IGNORED.split(), " "), " "),
    "cdot": " * ",
    "times": " * ",
    "div": " / ",
    "ast": "*",
    "{": "{",
    "}": "}",
    "prime": "'",
    "lbrace": "{",
    "rbrace": "}",
    "lbrack": "[",
    "rbrack": "]",
    "to": " -> ",
    "rightarrow": " -> ",
    "exp": " exp",
    "ln": " log",
    "log": " log",
    "infty": " inf ",
}
_ACCENTS = {"tilde": "~", "widetilde": "~", "bar": "bar", "overline": "bar"}
_FONTS = ("mathrm", "mathit", "text", "textrm", "operatorname", "mathbf", "boldsymbol")


def from_latex(snippet: Snippet, knows: Callable[[str], bool]) -> Snippet:
    """The text as it is, unless it has LaTeX in it. Letters that make no known name are a product."""
    if not _LOOKS_LIKE_LATEX.search(snippet.text):
        return snippet
    snippet = snippet.sub(
        re.compile(r"\\(?:begin|end|tag|label)\{[^{}]*\}|(?<=\\left)\.|(?<=\\right)\.|[$&]"),
        lambda _: " ",
    )
    reader = _Reader(snippet, knows)
    pieces = reader.run(0)
    text = "".join(piece for piece, _ in pieces)
    offsets = [snippet.offsets[at] for piece, at in pieces for _ in piece]
    return replace(snippet, text=text, offsets=[*offsets, snippet.offsets[len(snippet.text)]])


# Plain text in pieces, each with the offset of the LaTeX that it came from.
Pieces = list[tuple[str, int]]


class _Reader:
    def __init__(self, snippet: Snippet, knows: Callable[[str], bool]):
        self.snippet, self.knows = snippet, knows
        self.tokens = [(m.group(), m.start()) for m in _TOKEN.finditer(snippet.text)][::-1]

    def peek(self) -> str:
        rest = (
            self.tokens[-2:] if self.tokens and self.tokens[-1][0].isspace() else self.tokens[-1:]
        )
        return rest[0][0] if rest else ""

    def take(self) -> tuple[str, int]:
        if self.tokens and self.tokens[-1][0].isspace():
            self.tokens.pop()
        if not self.tokens:
            raise self.snippet.error("the LaTeX ends too soon", at=len(self.snippet.text))
        return self.tokens.pop()

    def run(self, depth: int) -> Pieces:
        """The pieces up to the end of the text, or of the braces that are open."""
        pieces: Pieces = []
        while self.tokens and (self.tokens[-1][0] != "}" or not depth):
            pieces += self.item(*self.tokens.pop(), depth)
        return pieces

    def argument(self, depth: int, at: int) -> Pieces:
        """What is in braces, or else a single character or command."""
        if depth > input_limits.NESTING:
            raise self.snippet.error(
                f"an expression may be nested at most {input_limits.NESTING} deep",
                at=at,
                kind=TooLargeError,
            )
        token, at = self.take()
        if token == "{":
            pieces = self.run(depth + 1)
            if not self.tokens:
                raise self.snippet.error("'{' is never closed", at=at)
            self.tokens.pop()
            return pieces
        if token[0] != "\\" and len(token) > 1:
            rest = [(m.group(), at + 1 + m.start()) for m in _TOKEN.finditer(token[1:])]
            self.tokens += reversed(rest)
            token = token[0]
        if token[0] != "\\":
            return [(token, at)]
        command = token[1:]
        return [(command if command in GREEK_NAMES else _WORDS.get(command, token), at)]

    def bare(self, depth: int, at: int) -> str:
        """An argument as text without spaces."""
        return "".join("".join(piece.split()) for piece, _ in self.argument(depth, at))

    def item(self, token: str, at: int, depth: int) -> Pieces:
        """Translate one token, with the arguments that it takes."""
        command = token[1:] if token[0] == "\\" else ""
        command = (
            command.removeprefix("var") if command.removeprefix("var") in GREEK_NAMES else command
        )
        if command in ("frac", "dfrac", "tfrac"):
            above, below = self.argument(depth + 1, at), self.argument(depth + 1, at)
            return [(" (", at), *_grouped(above, at), ("/", at), *_grouped(below, at), (") ", at)]
        if command == "sqrt" and self.peek() != "[":
            return [(" sqrt(", at), *self.argument(depth + 1, at), (") ", at)]
        if command in _ACCENTS:
            return self.name(self.bare(depth + 1, at), at, depth, _ACCENTS[command])
        if command in _FONTS:
            return self.name(self.bare(depth + 1, at), at, depth)
        if command in GREEK_NAMES:
            return self.name(command, at, depth)
        if command in _WORDS or command == "_":
            return [(_WORDS.get(command, "_"), at)]
        if command:
            raise self.snippet.error(
                f"the LaTeX command {token} is not read", "Write this part in plain notation.", at
            )
        if token == "{":
            self.tokens.append((token, at))
            return _grouped(self.argument(depth + 1, at), at)
        if token == "^":
            return [("^", at), *_grouped(self.argument(depth + 1, at), at), (" ", at)]
        if not (token.isascii() and token.isalpha()):
            return [(token, at)]
        word = re.match(r"[A-Za-z]\w*", self.snippet.text[at : at + 100], re.ASCII)
        if word and word.group() != token and self.knows(word.group()):
            while self.tokens and self.tokens[-1][1] < at + word.end():
                self.tokens.pop()
            return self.name(word.group(), at, depth)
        if len(token) == 1 or self.knows(token) or token in GREEK_NAMES:
            return self.name(token, at, depth)
        return [(f" {letter} ", at + i) for i, letter in enumerate(token[:-1])] + self.name(
            token[-1], at, depth
        )

    def name(self, base: str, at: int, depth: int, accent: str = "") -> Pieces:
        """A name with its subscript, and the superscripts that belong to it: a star, primes or (k)."""
        index = via = marks = ""
        power: Pieces = []
        while self.peek() in ("_", "^", "'"):
            sign, _ = self.take()
            if sign == "'":
                marks += "'"
            elif sign == "_":
                index += self.bare(depth + 1, at).replace(",", "_")
            else:
                above = self.argument(depth + 1, at)
                text = "".join("".join(piece.split()) for piece, _ in above)
                match = re.fullmatch(r"(?:\((\d[\d,]*)\))?(\*?)('*)", text)
                if match and (not match[1] or base in ("p", "q", "Q", "m", "mu")):
                    steps, star, primes = match.groups()
                    if steps:
                        via = "_via" + steps.replace(",", "_")
                    if star and "~" not in accent:
                        accent += "~"
                    marks += primes
                else:
                    power = [("^", at), *_grouped(above, at), (" ", at)]
        joint = "_" if index and not index[0].isdigit() else ""
        tail = accent + marks
        space = "" if "~" in tail or marks else " "
        return [(f" {base}{joint}{index}{via}{tail}{space}", at), *power]


def _grouped(pieces: Pieces, at: int) -> Pieces:
    is_atom = re.fullmatch(r"\s*[\w.]+\s*", "".join(piece for piece, _ in pieces))
    return pieces if is_atom else [("(", at), *pieces, (")", at)]
