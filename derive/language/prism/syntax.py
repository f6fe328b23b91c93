"""The grammar of PRISM models and properties, with PRISM's precedence and grouping."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

from lark import Lark, Token
from lark.exceptions import UnexpectedInput, UnexpectedToken
from lark.tree import Meta

from derive.errors import DeriveError, Location
from derive.language.text.parsers import lalr_parser


class Syntax(Protocol):
    """A tree of Lark's. Its rule, `data`, tells which children are trees, tokens or None."""

    data: str
    children: list[Any]

    @property
    def meta(self) -> Meta: ...

    def scan_values(self, pred: Callable[[Any], bool]) -> Iterator[Any]: ...


_GRAMMAR = r"""
model: (TYPE | constant | formula | label | global_variable | module | copy | rewards | initial)*
declaration: constant | formula | label

constant: ("const" [KIND] | OLD_KIND) NAME ["=" expression] ";"
formula: "formula" NAME "=" expression ";"
label: "label" STRING "=" expression ";"
initial: "init" expression "endinit"
global_variable: "global" variable
variable: NAME ":" (range | boolean) ["init" expression] ";"
range: "[" expression ".." expression "]"
boolean: "bool"
module: "module" NAME (variable | command)* "endmodule"
copy: "module" NAME "=" NAME "[" renaming ("," renaming)* "]" "endmodule"
renaming: NAME "=" NAME
command: action expression "->" (unit_update | update ("+" update)*) ";"
action: "[" [NAME] "]"
update: expression ":" assignments
unit_update: only_assignments
only_assignments: "true" | assignment ("&" assignment)*
assignments: "true" | assignment ("&" assignment)*
assignment: "(" PRIMED "=" expression ")"
rewards: "rewards" [REWARDS_NAME] reward* "endrewards"
reward: [action] expression ":" expression ";"

property: [PROPERTY_NAME] (query | filter)
filter: "filter" "(" NAME "," query ["," expression] ")"
query: "S" test "[" steady [selection] "]"
    | "P" test "[" path [selection] "]"
    | "R" [structure] test "[" earning [selection] "]"
test: _ASK | comparison expression
!comparison: "<" | "<=" | ">" | ">="
structure: "{" (STRING | NUMBER) "}"
selection: "{" expression "}" ["{" NAME "}"]
steady: expression
path: "F" [bound] expression -> eventually
    | _ALWAYS [bound] expression -> always
    | expression "U" [bound] expression -> until
    | _NEXT expression -> next
    | expression NAME [bound] expression -> weak
earning: "S" -> long_run_reward
    | "I" "=" expression -> instant_reward
    | "C" "<=" expression -> cumulative_reward
    | "C" -> total_reward
    | "F" expression -> reach_reward
bound: "<=" sum -> up_to
    | "<" sum -> before
    | ">=" sum -> onwards
    | ">" sum -> after
    | "=" sum -> exactly
    | "[" expression "," expression "]" -> between

?expression: implication | implication "?" implication ":" expression -> choice
!?implication: equivalence | equivalence "=>" implication -> binary
!?equivalence: disjunction | equivalence "<=>" disjunction -> binary
!?disjunction: conjunction | disjunction "|" conjunction -> binary
!?conjunction: negation | conjunction "&" negation -> binary
?negation: equality | "!" negation -> complement
!?equality: relation | equality ("=" | "!=") relation -> binary
!?relation: sum | relation ("<" | "<=" | ">" | ">=") sum -> binary
!?sum: product | sum ("+" | "-") product -> binary
!?product: power | product ("*" | "/") power -> binary
?power: signed | raised
!raised: signed "^" signed -> binary | signed "^" raised -> tower
?signed: atom | "-" signed -> minus
?atom: NUMBER -> number
    | "true" -> true
    | "false" -> false
    | NAME -> name
    | STRING -> label_name
    | FUNCTION "(" expression ("," expression)* ")" -> call
    | "func" "(" NAME ("," expression)+ ")" -> call
    | "(" expression ")"

TYPE: "ctmc" | "stochastic" | "dtmc" | "probabilistic"
_ASK: /=\s*\?/
// Before a U, G or X is the name of a variable or a constant.
_NEXT.2: /X\b(?![\s\S]*\bU\b(?!"))/
_ALWAYS.2: /G\b(?![\s\S]*\bU\b(?!"))/
KIND.2: /(int|double|bool|rate|prob)\b/
OLD_KIND: "rate" | "prob"
FUNCTION.2: /(min|max|floor|ceil|round|pow|mod|log)(?=\s*\()/
PRIMED.3: /[A-Za-z_][A-Za-z0-9_]*\s*'/
NAME: /[A-Za-z_][A-Za-z0-9_]*/
NUMBER: /([0-9]*\.)?[0-9]+([eE][-+]?[0-9]+)?/
STRING: /"[^"\n]*"/
REWARDS_NAME.2: /"[^"\n]*"/
PROPERTY_NAME.2: /"[^"\n]*"\s*:/
%ignore /\s+/
"""
_COMMENT = re.compile(r'("[^"\n]*")|//[^\n]*|/\*.*?\*/', re.S)
_DECLARATION = re.compile(r"(const|formula|label)\b[^;]*;?")
_CONTINUED = tuple(":+-*/&|=<>?[")


@cache
def _parser() -> Lark:
    starts = ["model", "declaration", "property"]
    return lalr_parser(_GRAMMAR, start=starts, propagate_positions=True)


@dataclass(frozen=True)
class Source:
    """A file's text, with spaces in the place of its comments."""

    file: str
    text: str

    @classmethod
    def of(cls, file: str, text: str) -> Source:
        return cls(file, _COMMENT.sub(lambda m: m[1] or _blanked(m[0]), text))

    def at(self, position: int) -> Location:
        line = self.text.count("\n", 0, position)
        column = position - self.text.rfind("\n", 0, position) - 1
        return Location(self.file, line + 1, self.text.split("\n")[line], column)

    def error(self, place: Syntax | Token, cause: str, hint: str | None = None) -> DeriveError:
        position = place.start_pos if isinstance(place, Token) else place.meta.start_pos
        return DeriveError(cause, self.at(position or 0), hint)

    def parse(self, rule: str, start: int = 0, end: int | None = None) -> Syntax:
        """The tree of a stretch of the text. Its positions are those in the whole."""
        try:
            return _parser().parse(_blanked(self.text[:start]) + self.text[start:end], rule)
        except UnexpectedInput as error:
            position = max(error.pos_in_stream or 0, 0)
            cause, hint = f"'{self.text[position : position + 1]}' is not expected here", None
            if isinstance(error, UnexpectedToken):
                cause = f"'{error.token}' is not expected here"
                if error.token.type == "$END":
                    cause = "the text ends in the middle of a statement"
                if "SEMICOLON" in (error.accepts or ()):
                    hint = "Is a ';' missing before it?"
            raise DeriveError(cause, self.at(position), hint) from None

    def statements(self) -> Iterator[tuple[str, int, int]]:
        """The rule, start and end of each statement of a properties file."""
        position = 0
        while found := re.compile(r"[^\s;]").search(self.text, position):
            declaration = _DECLARATION.match(self.text, found.start())
            position = declaration.end() if declaration else self._end_of_property(found.start())
            yield "declaration" if declaration else "property", found.start(), position

    def _end_of_property(self, start: int) -> int:
        """A property ends at a semicolon, or at the end of a line where it is complete."""
        for found in re.compile(r"[;\n]").finditer(self.text, start):
            before, after = self.text[start : found.start()], self.text[found.end() :]
            is_open = sum(map(before.count, "([{")) > sum(map(before.count, ")]}"))
            goes_on = before.rstrip().endswith(_CONTINUED) or after.lstrip().startswith(_CONTINUED)
            if found[0] == ";" or not (is_open or goes_on):
                return found.start()
        return len(self.text)


def _blanked(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)
