"""Ranged [renewal] equations at given sizes, written out for the reader of plain ones."""

from __future__ import annotations

import re
from collections.abc import Mapping

from derive.language.models.kernel import kernel_name
from derive.language.models.ranged.scope import RangedScope
from derive.language.models.ranged.statements import STAND_IN, Statement
from derive.language.models.ranged.values import Indices, State, Values, where
from derive.language.text import input_limits
from derive.language.text.integrals import end_of_term
from derive.language.text.snippets import Snippet
from derive.model.expression import Expr, Num, Sym
from derive.model.letters import NAME, NAME_START
from derive.model.ranged import IndexRange, Member
from derive.model.traversal import symbols

_WORD = re.compile(rf"{NAME_START}{NAME}")
_SUM = re.compile(r"(?<![A-Za-z_])sum *\(")
_PASSAGES = ("q", "Q", "dQ", "p", "m")


class RangedRenewal:
    def __init__(self, scope: RangedScope):
        self.scope, self.reader = scope, scope.reader
        self.blocks = {key: scope.without_rates(found) for key, found in self.reader.blocks.items()}

    def written_out(self, values: Values) -> Mapping[str, Snippet]:
        total = 0
        for statement in self.blocks["equations"]:
            values.location = statement.text.location()
            total += values.count(statement.ranges, input_limits.STATES)
            if total > input_limits.STATES:
                raise values.too_large("equations", input_limits.STATES)
        defined: dict[State, Statement] = {}
        used: dict[State, tuple[Statement, Indices]] = {}
        texts = {}
        for key, statements in self.blocks.items():
            lines = []
            for statement in statements:
                values.location = statement.text.location()
                if values.count(statement.ranges, input_limits.STATES) > input_limits.STATES:
                    raise values.too_large("functions in one range", input_limits.STATES)
                for indices in values.members(statement.ranges, {}):
                    named: list[State] = []
                    lines.append(self._line(statement.text, values, indices, named) + "\n")
                    if STAND_IN.match(statement.text.text) and named:
                        if named[0] in defined:
                            first = defined[named[0]].text.location()
                            cause = f"{named[0].written} is defined twice{where(indices)}"
                            raise values.error(
                                cause, f"The ranges overlap. The first is at {first}."
                            )
                        defined[named[0]] = statement
                    used |= {state: (statement, indices) for state in named if state not in used}
            if lines:
                texts[key] = Snippet.joined(lines)
        names = {state.name for state in defined}
        for state, (statement, indices) in used.items():
            is_undefined = state.name in names - set(_PASSAGES) and state not in defined
            if is_undefined or min(state.indices) < 0:
                values.location = statement.text.location()
                cause = f"{state.written} is used{where(indices)} but is not defined"
                raise values.error(cause, "A range has a gap, or a term reaches past its end.")
        if "equations" not in texts:
            raise values.error("there are no equations")
        return texts

    def _line(self, text: Snippet, values: Values, indices: Indices, named: list[State]) -> Snippet:
        """One member of a statement. The functions that it names join `named`."""
        found = _SUM.search(text.text)
        if found is None or "sum" in self.scope.parameters:
            return text.sub(_WORD, lambda match: self._word(match[0], values, indices, named))
        arguments: list[Snippet] = []
        rest = text[found.end() - 1 :]
        while len(arguments) < 4 and rest.text[:1] in ("(", ","):
            end = 1 + end_of_term(rest.text[1:], ",")
            arguments.append(rest[1:end].strip())
            rest = rest[end:]
        if len(arguments) != 4 or not rest.text.startswith(")"):
            raise text.error("write a sum as sum(f, n, low, high)", at=found.start())
        body, index, low, high = arguments
        span = IndexRange(index.text, self.scope.read(low), self.scope.read(high))
        before = self._line(text[: found.start()], values, indices, named)
        terms = [self._line(body, values, at, named) for at in values.members([span], indices)]
        total = [term + " + " for term in terms[:-1]] + (terms[-1:] or [body[:0] + "0"])
        after = self._line(rest, values, indices, named)
        return Snippet.joined([before + " (", *total, after])

    def _is_rate(self, found: Member) -> bool:
        """Parameters q1 and q2 do not make a rate of the passage q[i,j]."""
        is_passage = found.name == "q" and len(found.indices) == 2 and self.scope.is_discrete
        return self.scope.is_rate(found.name) and not is_passage

    def _word(self, word: str, values: Values, indices: Indices, named: list[State]) -> str:
        found = self.reader.members.get(word)
        if found is None and word[1:] in self.reader.members:
            return word[0] + self._word(word[1:], values, indices, named)
        value: Expr
        if word in self.reader.members and word in self.scope.law_functions:
            kind, law = self.scope.law_functions[word]
            return values.laws[values.law(law, indices)].functions[kind]
        if found is not None and not self._is_rate(found):
            state = values.state(found, indices)
            named.append(state)
            if state.name in _PASSAGES and len(state.indices) == 2:
                source, target = map(str, state.indices)
                return state.name + kernel_name(source, target)[1:]
            return str(state)
        if found is not None:
            value = values.value(found, indices)
        elif word in indices:
            value = Num(indices[word])
        elif word in self.scope.parameters:
            symbol: Sym = self.reader.parameters[self.scope.parameters[word]].symbol
            if not values.sizes.keys() & symbols(symbol):
                return word
            value = values.value(symbol, indices)
        else:
            return word
        return f"({value!r})"
