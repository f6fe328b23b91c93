"""LaTeX mathematics, respelt in the language of expressions."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace

from derive.errors import TooLargeError
from derive.language.text import input_limits
from derive.language.text.integrals import integrals_as_calls
from derive.language.text.latex_layout import as_lines
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import with_via_states
from derive.language.text.sums import sums_as_calls, with_sum_signs
from derive.model.greek import GREEK_NAMES
from derive.model.letters import LETTER, MARKS, NAME, NAME_CHARACTER

_TOKEN = re.compile(
    rf"\\[A-Za-z]+|\\.|(?:{LETTER}[{MARKS}]*)+|[0-9]+(?:\.[0-9]+)?(?:[eE][-+]?[0-9]+)?|\s+|.", re.S
)
_LOOKS_LIKE_LATEX = re.compile(r"\\|_\s*\{|[$&]|\}_|\^\s*\{?\s*\*")
_IGNORED = """left right big Big bigg Bigg bigl bigr Bigl Bigr biggl biggr Biggl Biggr displaystyle
textstyle quad qquad nonumber notag limits nolimits rm it bf cal mathop scriptstyle thinspace
enspace , ; : ! \\ ( ) [ ]"""
_WORDS = {
    **dict.fromkeys((*_IGNORED.split(), " "), " "),
    "cdot": " * ",
    "times": " * ",
    "div": " / ",
    "ast": "*",
    "star": "*",
    "longrightarrow": " -> ",
    **dict.fromkeys(("dots", "ldots", "cdots"), "..."),
    **dict.fromkeys(("le", "leq", "leqslant"), "≤"),
    **dict.fromkeys(("ge", "geq", "geqslant"), "≥"),
    "lt": "<",
    "gt": ">",
    "min": " min",
    "max": " max",
    **dict.fromkeys(("ne", "neq"), "≠"),
    "forall": " for ",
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
_FONTS = (
    *("mathrm", "mathit", "mathbf", "mathsf", "mathcal", "boldsymbol", "bm"),
    *("text", "textrm", "textit", "mbox", "operatorname"),
)
_HINTS = {
    "lim": "For the long run, use the measure itself: it is evaluated there unless a time is given.",
    "hat": "Write G^*(s) or \\tilde{G}(s) for a transform.",
}
# Words of the language, which are never products of their letters.
_KEYWORDS = frozenset(
    ("int", "exp", "log", "ln", "sqrt", "inf", "mean", "total", "with", "restart", "pause")
)
_CALLED_KEYWORD = re.compile(r"(?:sum|prod|min|max|binomial|probability|frequency)(?=\()")
_LARGE_SIGNS = {"\\int": "∫", "\\sum": "∑", "\\prod": "∏", "∑": "∑", "∏": "∏"}
# A subscript that is arithmetic on an index, and so no part of a name: n-1, 2n.
_INDEX_ARITHMETIC = re.compile(r"[-+]|(?:^|_)\d+[ijkmn](?:_|$)")
_WORD = re.compile(rf"{LETTER}(?:(?!_){NAME_CHARACTER}){{0,99}}(?:_[a-z]{{2,20}}[0-9]*)*")
# Words with underscores between them, none of which is a subscript: Außer_Betrieb.
_WHOLE_WORDS = re.compile(rf"(?:(?:(?!_){NAME_CHARACTER}){{2,}}+_?)+")
_DROPPED = re.compile(r"\\tag\*?\{[^{}]*\}|(?<=\\left)\.|(?<=\\right)\.|[$&]")
_CLOSING_PUNCTUATION = re.compile(r"[.,;](?=\s*\Z)")


def from_latex(
    snippet: Snippet, knows: Callable[[str], bool], undeclared_names: bool = False
) -> Snippet:
    """The text as it is, unless it has LaTeX in it. Letters that make no known name are a product.

    Equations bring in `undeclared_names`, such as states. There a word is kept whole unless it
    begins with known names, as aP_1 does.
    """
    snippet = with_sum_signs(snippet)
    if not _LOOKS_LIKE_LATEX.search(snippet.text):
        return sums_as_calls(snippet)
    snippet = as_lines(snippet).sub(_DROPPED, lambda _: " ")
    pieces = _Reader(snippet, knows, undeclared_names).run(0)
    text = "".join(piece for piece, _ in pieces)
    offsets = [snippet.offsets[at] for piece, at in pieces for _ in piece]
    plain = replace(snippet, text=text, offsets=[*offsets, snippet.offsets[len(snippet.text)]])
    plain = integrals_as_calls(with_via_states(plain)).sub(_CLOSING_PUNCTUATION, lambda _: "")
    return sums_as_calls(plain)


# Plain text in pieces, each with the offset of the LaTeX that it came from.
Pieces = list[tuple[str, int]]


class _Reader:
    def __init__(self, snippet: Snippet, knows: Callable[[str], bool], undeclared_names: bool):
        self.snippet, self.knows, self.undeclared_names = snippet, knows, undeclared_names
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
            token, at = self.tokens.pop()
            if token == "\\over" and depth:
                self.check_depth(depth, at)
                return self.fraction(pieces, self.run(depth + 1), at)
            pieces += self.item(token, at, depth)
        return pieces

    def check_depth(self, depth: int, at: int) -> None:
        if depth > input_limits.NESTING:
            raise self.snippet.error(
                f"an expression may be nested at most {input_limits.NESTING} deep",
                at=at,
                kind=TooLargeError,
            )

    def argument(self, depth: int, at: int) -> Pieces:
        """What is in braces, or else a single character or command."""
        self.check_depth(depth, at)
        token, at = self.take()
        if token == "{":
            pieces = self.run(depth + 1)
            if not self.tokens:
                raise self.snippet.error("'{' is never closed", at=at)
            self.tokens.pop()
            return pieces
        if token == "(" and self.snippet.text[at - 1] == "^":
            return self.plain_exponent(depth, at)
        # P_10 and a^12 in equations are meant whole, though LaTeX would take one digit.
        is_script = self.snippet.text[at - 1] in "_^" and token.isdigit() and self.undeclared_names
        if token[0] != "\\" and len(token) > 1 and not is_script and token != "inf":
            rest = [(m.group(), at + 1 + m.start()) for m in _TOKEN.finditer(token[1:])]
            self.tokens += reversed(rest)
            token = token[0]
        if token[0] != "\\":
            return [(token, at)]
        command = _command(token)
        if command in _FONTS:
            return self.argument(depth + 1, at)
        return [(command if command in GREEK_NAMES else _WORDS.get(command, token), at)]

    def plain_exponent(self, depth: int, at: int) -> Pieces:
        """The brackets of e^(-a t), which plain text may have beside a subscript such as _{n-1}."""
        pieces, unclosed = [("(", at)], 1
        while unclosed and self.tokens:
            token, at = self.tokens.pop()
            unclosed += (token == "(") - (token == ")")
            pieces += self.item(token, at, depth + 1)
        return pieces

    def bare(self, depth: int, at: int) -> str:
        """An argument as text without spaces."""
        return "".join("".join(piece.split()) for piece, _ in self.argument(depth, at))

    def item(self, token: str, at: int, depth: int) -> Pieces:
        """Translate one token, with the arguments that it takes."""
        command = _command(token)
        if command in ("frac", "dfrac", "tfrac", "cfrac"):
            return self.fraction(self.argument(depth + 1, at), self.argument(depth + 1, at), at)
        if token in _LARGE_SIGNS:
            return self.large_sign(_LARGE_SIGNS[token], depth, at)
        if command in ("binom", "dbinom", "tbinom"):
            above, below = self.argument(depth + 1, at), self.argument(depth + 1, at)
            return [(" binomial(", at), *above, (",", at), *below, (") ", at)]
        if command == "partial" and self.peek() == "_":
            self.take()
            return [(" d/d" + self.bare(depth + 1, at).strip() + " ", at)]
        if command == "partial":
            variable = self.take()[0] if self.peek() in tuple("txyzu") else ""
            return [(f" d{variable} ", at)]
        if command == "dot":
            return self.name(self.bare(depth + 1, at), at, depth, marks="'")
        if command == "sqrt" and self.peek() != "[":
            return [(" sqrt(", at), *self.argument(depth + 1, at), (") ", at)]
        if command in _ACCENTS:
            base, bracket, rest = self.bare(depth + 1, at).partition("(")  # \overline{G(t)}
            return [*self.name(base, at, depth, _ACCENTS[command]), (bracket + rest, at)]
        if command in _FONTS:
            return self.name(self.bare(depth + 1, at), at, depth)
        if command in GREEK_NAMES:
            return self.name(command, at, depth)
        if command in _WORDS or command == "_":
            return [(_WORDS.get(command, "_"), at)]
        if command:
            hint = _HINTS.get(command, "Write this part in plain notation.")
            raise self.snippet.error(f"the LaTeX command {token} is not read", hint, at)
        if token == "{":
            self.tokens.append((token, at))
            return self.braces(depth, at)
        if token == "^":
            return [("^", at), *_grouped(self.argument(depth + 1, at), at), (" ", at)]
        if not token[0].isalpha():
            return [(token, at)]
        return self.letters(token, at, depth)

    def braces(self, depth: int, at: int) -> Pieces:
        """A group, or a name in braces that its scripts follow, as in {P}_{0}."""
        inside = self.argument(depth + 1, at)
        text = "".join(piece for piece, _ in inside).strip()
        if name := re.fullmatch(rf"({NAME}?)(bar|~|)('*)", text):
            return self.name(name[1], at, depth, name[2], name[3])
        if re.fullmatch(r"[-+@*=]?|\([^()]*\)", text):
            return inside
        return _grouped(inside, at)

    def fraction(self, above: Pieces, below: Pieces, at: int) -> Pieces:
        """A quotient, or a derivative: d/dt, and then what is differentiated."""
        top = "".join(piece for piece, _ in above).strip()
        bottom = "".join("".join(piece for piece, _ in below).split())
        if top.startswith("(") and top.endswith(")"):
            top = top[1:-1].strip()  # Doubled braces, as equation editors write them.
        variable = re.fullmatch(r"\(*d([txyzu])\)*", bottom)
        if variable and top.startswith("d") and (variable[1] == "t" or not self.knows(variable[1])):
            return [(f" d/d{variable[1]} {top[1:]} ", at)]
        return [(" (", at), *_grouped(above, at), ("/", at), *_grouped(below, at), (") ", at)]

    def large_sign(self, symbol: str, depth: int, at: int) -> Pieces:
        """The sign of an integral, sum or product, with its limits."""
        pieces = [(" " + symbol, at)]
        while self.peek() in ("_", "^", "\\limits", "\\nolimits"):
            sign, _ = self.take()
            if sign in "_^":
                pieces += [(sign + "(", at), *self.argument(depth + 1, at), (")", at)]
        return [*pieces, (" ", at)]

    def letters(self, token: str, at: int, depth: int) -> Pieces:
        """A run of letters, as one name or as a product."""
        if _CALLED_KEYWORD.match(self.snippet.text, at):
            return [(" " + token, at)]
        word = re.match(NAME, self.snippet.text[at : at + 100])
        if word and word[0] != token and self.knows(word[0]):
            names = [word[0]]
        elif word and not token.isascii() and self.factors(token) == [token]:
            names = [word[0] if _WHOLE_WORDS.fullmatch(word[0]) else token]
        elif self.undeclared_names and (word := _WORD.match(self.snippet.text, at)):
            is_differential = not depth and re.fullmatch("d[txyzu]", word[0])
            names = [word[0]] if is_differential else self.factors(word[0])
        elif self.knows(token) or token in GREEK_NAMES or token == "int":
            names = [token]
        else:
            names = list(token)
        end = at + sum(map(len, names))
        while self.tokens and self.tokens[-1][1] < end:
            skipped, start = self.tokens.pop()
            if start + len(skipped) > end:
                rest = _TOKEN.finditer(self.snippet.text, end, start + len(skipped))
                self.tokens += reversed([(m[0], m.start()) for m in rest])
        pieces = []
        for name in names[:-1]:
            pieces.append((f" {name} ", at))
            at += len(name)
        return pieces + self.name(names[-1], at, depth)

    def factors(self, word: str) -> list[str]:
        """A word as known names and then one more letter, if it can be read so; or else whole."""
        names, rest = [], word
        while not (
            self.knows(rest)
            or rest in _KEYWORDS
            or rest in GREEK_NAMES
            or re.fullmatch(r"[A-Za-z]\d*(?:_via\d+)?", rest)
        ):
            heads = (rest[:n] for n in range(len(rest) - 1, 0, -1) if rest[n].isalpha())
            head = next((h for h in heads if self.knows(h) or h in ("t", "x")), None)
            if head is None:
                return [word]
            names.append(head)
            rest = rest[len(head) :]
        return [*names, rest]

    def name(self, base: str, at: int, depth: int, accent: str = "", marks: str = "") -> Pieces:
        """A name with its subscript, and the superscripts that belong to it: a star, primes or (k)."""
        index = via = ""
        power: Pieces = []
        while self.peek() in ("_", "^", "'", "\\prime"):
            sign, _ = self.take()
            if sign in ("'", "\\prime"):
                marks += "'"
            elif sign == "_":
                index += self.bare(depth + 1, at).replace(",", "_")
            else:
                above = self.argument(depth + 1, at)
                text = "".join("".join(piece.split()) for piece, _ in above)
                match = re.fullmatch(r"(?:\((\d[\d,]*)\))?(\*{0,2})('*)", text)
                if match and (not match[1] or base in ("p", "q", "Q", "dQ", "m", "mu")):
                    steps, star, primes = match.groups()
                    if steps:
                        via = "_via" + steps.replace(",", "_")
                    if star == "**" and "bar" in accent:
                        cause = "** is ambiguous for a survival function"
                        raise self.snippet.error(cause, "Write * for its Laplace transform.", at)
                    if star and "~" not in accent:
                        accent += "~"
                    marks += primes
                else:
                    power = [("^", at), *_grouped(above, at), (" ", at)]
        joint = "_" if index and (not index[0].isdigit() or "_via" in base) else ""
        tail = accent + marks
        is_subscripted = self.tokens and self.tokens[-1][0] == "[" and not index
        space = "" if "~" in tail or marks or is_subscripted else " "
        if _INDEX_ARITHMETIC.search(index) and not self.knows(base + joint + index):
            return [(f" {base}[{index.replace('_', ',')}]{tail}{space}", at), *power]
        return [(f" {base}{joint}{index}{via}{tail}{space}", at), *power]


def _command(token: str) -> str:
    """The name of a command, with varphi as phi. It is empty for any other token."""
    command = token[1:] if token[0] == "\\" else ""
    return command.removeprefix("var") if command.removeprefix("var") in GREEK_NAMES else command


def _grouped(pieces: Pieces, at: int) -> Pieces:
    is_atom = re.fullmatch(r"\s*[\w.]+\s*", "".join(piece for piece, _ in pieces))
    return pieces if is_atom else [("(", at), *pieces, (")", at)]
