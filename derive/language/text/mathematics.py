"""Mathematics as it is printed, respelt as plain statements, one a line."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from itertools import pairwise

from derive.errors import Mistakes, TooLargeError
from derive.language.text import input_limits
from derive.language.text.equation_numbers import Ending, ending, with_numbers, without_punctuation
from derive.language.text.latex_input import from_latex
from derive.language.text.latex_layout import as_lines
from derive.language.text.shorthand import (
    is_total,
    total_written_out,
    with_age_first,
    with_time_arguments,
    without_remarks,
)
from derive.language.text.snippets import Snippet, statements, without_comments
from derive.language.text.spelling import respell

# A block with none of these is in plain statements already. Large diagrams are so, and skip the rest.
_NEEDS_WORK = re.compile(r"[\\$&{;,=(]|\.\s*$|\^\s*\*", re.M)
_RELATION = r"(?P<relation>=|->|\\to\b|\\rightarrow\b)"
_PIECE = re.compile(
    rf"(?P<open>[(\[{{])|(?P<close>[)\]}}])|{_RELATION}|\\[,;:! ]"
    r"|(?P<separator>\\(?:text|mbox|textrm)\s*\{\s*(?:and|with|,)\s*\}|;|,(?!(?<=\d,)\d)|\band\b)"
    r"|(?P<space>\\q?quad\b|&|(?<=[\d)])[ \t]{2,}(?=[A-Za-z]))|\\[A-Za-z]+"
)
_LEADING = re.compile(
    r"(?:[\s,&$]|\\q?quad\b|\\[,;:! ]|\\(?:text|mbox|textrm)\s*\{\s*(?:and|with|where)\s*\}"
    r"|(?P<word>and|with|where)\s+(?=[A-Za-z\\]))"
)
_HEADING = re.compile(
    r"(?:(?:the|with|and|subject to) )*(?:boundary|initial|normali[sz]\w+) conditions?(?: are| is)?:?",
    re.I,
)
_LATEX_LINE = re.compile(r"^[^#\n]*[\\$&]", re.M)
# An operator that a row repeats from the end of the row above. Two minus signs would cancel.
_REPEATED = re.compile(r"-(?=[^\S\n]*\n\s*-)|=(?=[^\S\n]*\n\s*=)|\*(?=[^\S\n]*\n\s*\*)")
_ELLIPSIS = re.compile(r"\.\.\.|\*\s*\*\s*\*|⋯")
_SPACE_IN_CALL = re.compile(r"(?<=[\w'~]) +(?=['~]|\( *(?:[xyzu0] *, *)?[stxyzu0] *\))| {2,}|\n")


def plain_mathematics(raw: Snippet, knows: Callable[[str], bool]) -> Snippet:
    """One expression without LaTeX, Unicode signs or closing punctuation.

    `knows` tells the declared names, by which letters that touch in LaTeX are told apart.
    """
    return _translated(one_statement(raw), knows)


def one_statement(raw: Snippet) -> Snippet:
    """Text in ASCII, without its layout, number and closing punctuation. Other LaTeX is left in."""
    text = respell(as_lines(without_comments(raw)))
    end = ending(text.strip())
    if not end.body.text:
        return text
    body = end.whole or end.body
    return body + "$" if _LATEX_LINE.search(raw.text) else body


def _translated(text: Snippet, knows: Callable[[str], bool]) -> Snippet:
    plain = from_latex(text, knows, undeclared_names=True)
    if plain is text:
        return text
    tidy = plain.sub(_SPACE_IN_CALL, lambda m: "" if _is_in_call(m) else " ")
    return without_punctuation(tidy)


def _is_in_call(space: re.Match[str]) -> bool:
    before, after = space.string[space.start() - 1], space.string[space.end() : space.end() + 1]
    return (before.isalnum() or before in "'~") and after in ("(", "'", "~")


def endings(raw: Snippet, knows: Callable[[str], bool]) -> list[Ending]:
    """The statements of a block, with those that share a line apart, each with its number."""
    found: list[Ending] = []
    for line in statements(respell(as_lines(without_comments(raw)))):
        if _HEADING.fullmatch(line.text):
            continue
        ends = [ending(_without_lead(part, knows)) for part in _split(without_remarks(line))]
        if ends[-1].number and not ends[-1].whole:
            ends = [end if end.number else end._replace(number=ends[-1].number) for end in ends]
        for end in ends:
            if end.body.text:
                found.append(end)
            elif end.number and found and not found[-1].number:
                found[-1] = found[-1]._replace(number=end.number)
    return found


def separate_statements(raw: Snippet) -> list[Snippet]:
    """The statements of a block with their LaTeX left in, for text that declares its own names."""
    found = [Ending(end.whole) if end.whole else end for end in endings(raw, lambda _: True)]
    located = with_numbers(raw, [(end.body, end.number) for end in found if end.number])
    return [_marked(located[:0] + end.body) for end in found]


def _marked(statement: Snippet) -> Snippet:
    """The statement with a closing $ if it stood among LaTeX, all of which may have been layout."""
    original = statement.original
    start = original.rfind("\n", 0, statement.offsets[0]) + 1
    end = original.find("\n", statement.offsets[-1])
    lines = original[start : end if end >= 0 else None]
    return statement + "$" if _LATEX_LINE.search(lines) else statement


def plain_statements(raw: Snippet, knows: Callable[[str], bool], numbered: bool = False) -> Snippet:
    """A block in plain notation, one statement a line.

    A closing (2) that could be a factor is the number of its equation only if `numbered`.
    """
    spelt = respell(raw) if "\\" not in raw.text else raw
    if not _NEEDS_WORK.search(spelt.text):
        return spelt
    found = [
        Ending(end.whole) if end.whole and not numbered else end for end in endings(raw, knows)
    ]
    located = with_numbers(raw, [(end.body, end.number) for end in found if end.number])
    lines = [located[:0]]
    totals = []
    mistakes = Mistakes()
    for end in found:
        with mistakes:
            line = located[:0] + end.body
            if is_total(line):
                totals.append(line)
                continue
            lines += [part + "\n" for part in plain_parts(line, knows)]
    mistakes.raise_any()
    block = with_age_first(with_time_arguments(Snippet.joined(lines), knows))
    return Snippet.joined([block, *(total_written_out(t, block.text) + "\n" for t in totals)])


def plain_parts(statement: Snippet, knows: Callable[[str], bool]) -> list[Snippet]:
    """One statement in plain notation, or several if it is a chain a = b = c."""
    line = _marked(statement)
    if line.text.endswith("$"):
        line = line.sub(_REPEATED, lambda _: "")
    return _unchained(_translated(line, knows))


def _without_lead(statement: Snippet, knows: Callable[[str], bool]) -> Snippet:
    """The statement without the spacing and the words that join it to the one before."""
    start = 0
    while (lead := _LEADING.match(statement.text, start)) and not (
        lead["word"] and knows(lead["word"])
    ):
        start = lead.end()
    return statement[start:]


def _outside_brackets(text: str) -> Iterator[re.Match[str]]:
    depth = 0
    for piece in _PIECE.finditer(text):
        depth += bool(piece["open"]) - bool(piece["close"])
        if depth == 0:
            yield piece


def _split(line: Snippet) -> list[Snippet]:
    """The statements of a line. Between two relations, punctuation divides before wide space does."""
    pieces = list(_outside_brackets(line.text))
    relations = [i for i, piece in enumerate(pieces) if piece["relation"]]
    parts, start = [], 0
    for first, second in pairwise(relations):
        low, high = pieces[first].end(), pieces[second].start()
        between = [
            piece
            for piece in pieces[first + 1 : second]
            if line.text[low : piece.start()].strip(" &")
            and line.text[piece.end() : high].strip(" &")
        ]
        cuts = [p for p in between if p["separator"]] or [p for p in between if p["space"]]
        if cuts:
            cut = cuts[0] if pieces[first][0] == "=" else cuts[-1]  # "restart G, H" has commas too.
            parts.append(line[start : cut.start()])
            start = cut.end()
    return [*parts, line[start:]]


def _unchained(statement: Snippet) -> list[Snippet]:
    """The chain a = b = c as a = c and b = c."""
    if statement.text.count("=") < 2:
        return [statement]
    signs = [piece.start() for piece in _outside_brackets(statement.text) if piece[0] == "="]
    edges = pairwise([-1, *signs, len(statement.text)])
    *members, value = (statement[a + 1 : b].strip() for a, b in edges)
    if len(members) < 2 or not all(member.text for member in (*members, value)):
        return [statement]
    if len(members) * len(value.text) > input_limits.FILE_BYTES:
        raise statement.error("this chain of equations is too long", kind=TooLargeError)
    filled: list[Snippet] = []
    for i, member in enumerate(members):
        if _ELLIPSIS.fullmatch(member.text):
            filled += _left_out(members[max(0, i - 1)], member, [*members, value][i + 1])
        else:
            filled.append(member)
    return [member + " = " + value for member in filled]


def _left_out(first: Snippet, dots: Snippet, last: Snippet) -> list[Snippet]:
    """The members that the dots stand for in P1(0) = ... = P5(0)."""
    low, high = (re.fullmatch(r"(\D+)(\d{1,4})(?!\d)(.*)", end.text) for end in (first, last))
    if not low or not high or low.group(1, 3) != high.group(1, 3):
        hint = "Name the first and the last member: P1(0) = ... = P5(0) = 0."
        raise dots.error("it is not clear what the dots stand for", hint)
    return [dots[:0] + f"{low[1]}{i}{low[3]}" for i in range(int(low[2]) + 1, int(high[2]))]
