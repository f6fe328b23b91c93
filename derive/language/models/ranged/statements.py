"""Ranged statements in plain notation, with a stand-in name for each member.

The stand-in for P_{n-1} is a plain name such as P__7, so the readers of plain statements serve.
"""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace

from derive.algebra.identity import is_zero
from derive.errors import DeriveError, Mistakes, SeveralErrors
from derive.language.expressions.members import split_member
from derive.language.expressions.ranges import USAGE, compared_index, index_range
from derive.language.expressions.scope import Scope
from derive.language.expressions.syntax import NodeKind
from derive.language.text.mathematics import endings, plain_parts
from derive.language.text.range_clauses import Listed, RangedLine
from derive.language.text.shorthand import is_total
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import GLUE
from derive.language.text.toml_file import Value
from derive.model.expression import INFINITY, Expr, Sym
from derive.model.letters import LETTER, NAME, NAME_START
from derive.model.ranged import IndexRange, Member, member
from derive.model.records import Parameter
from derive.model.traversal import symbols

STAND_IN = re.compile(rf"{NAME}?__\d+")
_WORD = re.compile(rf"{NAME_START}{NAME}")
_WRITTEN = re.compile(rf"{NAME_START}(?P<word>{NAME})(?:\[(?P<inside>[^\[\]]{{1,100}})\])?")
_ROUND_SUBSCRIPT = re.compile(r"(?<=[^\W_])_\(([^()]{1,100})\)")
_PRIME_FIRST = re.compile(r"'(_\w+|\[[^\[\]]{1,100}\])")
_SUBSCRIPTED = re.compile(rf"({LETTER}+(?:_[a-z]{{2,}})*?)(\d*(?:_(?:[A-Za-z]\d*|\d+))+)")
_SUMMED = re.compile(rf", *({NAME}) *,")
_ZERO_AT_START = re.compile(r"\w+ *\( *(?:[xyzu] *, *)?0 *\) *= *0")


@dataclass(frozen=True)
class Statement:
    text: Snippet
    ranges: tuple[IndexRange, ...]


class StatementReader:
    """Reads the blocks of one section. `members` has what each stand-in stands for."""

    def __init__(
        self,
        blocks: Mapping[str, tuple[Value, list[RangedLine]]],
        parameters: Mapping[str, Parameter],
        drops_numbers: bool,
        law_functions: Mapping[str, int],
    ):
        """`law_functions` has the number of indices of each function of an indexed law."""
        self.parameters = parameters
        first_block = next(iter(blocks.values()))[0]
        self.is_declared, self.error = first_block.is_declared, first_block.error
        self.members: dict[str, Member] = {}
        self.spelt: dict[str, str] = {}
        self.indexed, self._of_laws = dict(law_functions), law_functions
        lines = {
            key: [(self._plain(line.body, drops_numbers), line.clauses) for line in found]
            for key, (_, found) in blocks.items()
        }
        every = [line for found in lines.values() for line in found]
        texts = [part.text for parts, _ in every for part in parts]
        self.indices = {self._index_of(clause) for _, clauses in every for clause in clauses}
        for text in texts:
            if "sum(" in text or "prod(" in text:
                self.indices |= {n for n in _SUMMED.findall(text) if not self.is_declared(n)}
        self.indices -= {"t", "x"}
        self.scope = Scope(parameters)
        self.scope.variables = tuple(sorted(self.indices))
        for text in texts:
            self._find_indexed(text)
        self.blocks: dict[str, list[Statement]] = {key: [] for key in lines}
        mistakes = Mistakes()
        for key, found in lines.items():
            for parts, clauses in found:
                with mistakes:
                    self.blocks[key] += self._statements(parts, clauses)
        mistakes.raise_any()

    def _plain(self, body: Snippet, drops_numbers: bool) -> list[Snippet]:
        parts = []
        body = body.sub(_ROUND_SUBSCRIPT, lambda m: m[0] if "=" in m[0] else f"[{m[1]}]")
        for end in endings(body.sub(_PRIME_FIRST, lambda m: m[1] + "'"), self.is_declared):
            text = end.whole if end.whole and not drops_numbers else end.body
            if is_total(text) and "=" not in text.text.rpartition("=")[0]:
                parts.append(text)  # Σ P_n = 1, with no limits
            else:
                parts += plain_parts(text, self.is_declared)
        return parts

    def _index_of(self, clause: Snippet | Listed) -> str:
        if isinstance(clause, Listed):
            return clause.name.text
        scope = Scope(self.parameters)
        group = scope.tree(clause[:0] + "(" + clause + ")")
        index = compared_index(group.children[0] if group.children else group, scope)
        if index.value in ("s", "t") or self.is_declared(index.value):
            raise scope.error(index, f"{index.value} is a name in use, so it cannot be an index")
        return index.value

    def _find_indexed(self, text: str) -> None:
        for match in _WRITTEN.finditer(text):
            word, inside = match["word"], match["inside"]
            if re.match(rf"d{LETTER}", word) and re.search(
                r"/ *d[txyzu]\b", text[match.end() :][:30]
            ):
                continue  # dP_n(t)/dt
            if inside:
                names = _WORD.findall(inside)
                is_index = all(n in self.indices or n in self.scope.parameters for n in names)
                is_defined = match.start() == 0 and text[match.end() :].lstrip().startswith("=")
                is_state = "->" in text and ":" not in text[: match.start()]
                is_new = not self.is_declared(word) and word not in (*self.indices, "exp", "dt")
                is_passage = word == "q" and "," in inside  # Beside a parameter q = 1 - p.
                if is_state or (is_index and (is_new or is_defined or is_passage)):
                    self.indexed.setdefault(word, inside.count(",") + 1)
            elif self.is_declared(word) or word in self.indices:
                continue
            elif split := _SUBSCRIPTED.fullmatch(word):
                parts = split[2].lstrip("_").split("_")
                if self.indices.intersection(parts):
                    self.indexed.setdefault(split[1], len(parts))
            elif re.match(r"[A-Za-ce-z][a-z][(']", text[match.start() : match.end() + 1]):
                self.indexed |= {word[0]: 1} if word[1] in self.indices else {}  # Pn(t)

    def with_stand_ins(self, text: Snippet) -> Snippet:
        """Each text has stand-ins of its own, since P_n may have an age in one range only."""
        own: dict[Member, str] = {}
        parts, done = [], 0
        for match in _WRITTEN.finditer(text.text):
            if match.start() < done:
                continue
            start, found = match.start(), self._member(text, match, 0)
            if found is None and match["word"].startswith("d"):
                start, found = start + 1, self._member(text, match, 1)
            if found is None and match["inside"]:  # Brackets that only group may hold members.
                inside = text[match.start("inside") : match.end("inside")]
                parts += [text[done : match.start("inside")], self._nested(inside, own)]
                done = match.end("inside")
            elif found is not None:
                value, end = found
                parts.append(text[done:start] + self._stand_in(value, own))
                done = end
        return Snippet.joined([*parts, text[done:]])

    def _nested(self, text: Snippet, own: dict[Member, str]) -> Snippet:
        def respelt(match: re.Match[str]) -> str:
            found = self._member(text, match, 0)
            return match[0] if found is None else self._stand_in(found[0], own)

        return text.sub(_WRITTEN, respelt)

    def _stand_in(self, value: Member, own: dict[Member, str]) -> str:
        if value not in own:
            own[value] = f"{value.name}__{len(self.members)}"
            self.members[own[value]] = value
            self.spelt[own[value]] = f"{value.name}[{', '.join(map(repr, value.indices))}]"
        return own[value]

    def _member(self, text: Snippet, match: re.Match[str], skip: int) -> tuple[Member, int] | None:
        """The member that a match spells after its first `skip` letters, and where it ends."""
        word = match["word"][skip:]
        if match["inside"] and word in self.indexed:
            group = self.scope.tree(text[match.start("inside") - 1 : match.end()])
            assert group.kind == NodeKind.GROUP
            return member(word, *map(self.scope.build, group.children)), match.end()
        if not self.is_declared(match["word"]):
            split = split_member(word, self.indexed)
        else:  # The hazard of G[n] may be declared as mu_n.
            split = None if word in self.scope.parameters else split_member(word, self._of_laws)
        if split is None:
            return None
        name, parts = split
        if not all(p.isdigit() or p in self.indices or p in self.scope.parameters for p in parts):
            return None
        place = text[match.start() : match.start()]
        return member(name, *(self.scope.read(place + part) for part in parts)), match.end("word")

    def _range(self, clause: Snippet | Listed) -> IndexRange:
        scope = self.scope
        if not isinstance(clause, Listed):
            return index_range(scope.tree(clause[:0] + "(" + clause + ")").children[0], scope)
        first = [scope.read(item) for item in clause.first]
        last = [scope.read(item) for item in clause.last or () if item.text.strip() != "inf"]
        for values in (first, last):
            if not all(is_zero(value - values[0] - i) for i, value in enumerate(values)):
                raise clause.name.error(f"{clause.name.text} must rise in steps of 1", USAGE)
        ends: list[Expr] = first if clause.last is None else [INFINITY, *last]
        return IndexRange(clause.name.text, first[0], ends[-1])

    def _statements(self, parts: list[Snippet], clauses: list[Snippet | Listed]) -> list[Statement]:
        """Each statement of a line, with the ranges of the indices that it has."""
        ranges: dict[str, IndexRange] = {}
        for clause in clauses:
            found = self._range(clause)
            if ranges.setdefault(found.index, found) is not found:
                raise parts[0].error(f"{found.index} has two ranges", USAGE)
        result, unused = [], set(ranges)
        for part in parts:
            text = part if is_total(part) else self.with_stand_ins(part)
            used = self.indices_in(text.text)
            summed = set(_SUMMED.findall(text.text))
            if _ZERO_AT_START.fullmatch(text.text) and used:
                unused -= used
                continue
            for index in sorted(used - summed - set(ranges)) if not is_total(text) else ():
                raise text.error(f"the index {index} has no range here", USAGE)
            unused -= used
            result.append(Statement(text, _in_order(used & set(ranges), ranges, text)))
        for index in sorted(unused) if parts else ():
            raise parts[0].error(f"this statement has a range for {index}, but no {index}")
        return result

    def indices_in(self, text: str) -> set[str]:
        words = _WORD.findall(text.replace(GLUE, " "))
        members = (self.members[word] for w in words for word in (w, w[1:]) if word in self.members)
        return self.indices.intersection([*words, *symbols(*members)])

    def member_of(self, name: str) -> Member:
        return self.members.get(name) or member(name)

    def as_written(self, text: str) -> str:
        return STAND_IN.sub(lambda match: self.spelt.get(match[0], match[0]), text)

    def replacements(self) -> dict[Expr, Expr]:
        return {Sym(name): value for name, value in self.members.items()}

    @contextmanager
    def naming_members(self) -> Iterator[None]:
        """Errors raised within speak of members, and not of their stand-ins."""
        try:
            yield
        except DeriveError as error:
            for each in (error, *(error.errors if isinstance(error, SeveralErrors) else ())):
                each.cause = self.as_written(each.cause)
                each.hint = each.hint and self.as_written(each.hint)
            raise


def _in_order(
    indices: Iterable[str], ranges: Mapping[str, IndexRange], text: Snippet
) -> tuple[IndexRange, ...]:
    """The ranges, each after those whose indices are in its ends."""
    left = [found for index, found in ranges.items() if index in indices]
    ordered = []
    while left:
        waiting = {found.index for found in left}
        ready = [r for r in left if not waiting.intersection(symbols(r.low, r.high))]
        if not ready:
            raise text.error(f"the range of {left[0].index} depends on itself", USAGE)
        ordered.append(ready[0])
        left.remove(ready[0])
    return tuple(ordered)


def at_one_place(text: Snippet) -> Snippet:
    """The text with its location worked out once, for all the members that share it."""
    location = text.location()
    return replace(text, locate=lambda _: location)
