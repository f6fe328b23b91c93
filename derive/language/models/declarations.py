"""The [parameters] and [laws] of a model, and the values that override them."""

from __future__ import annotations

import re
from collections.abc import Mapping
from fractions import Fraction

from derive.errors import DeriveError, Mistakes
from derive.language.expressions.scope import Names, Scope
from derive.language.expressions.syntax import NodeKind
from derive.language.models.dependent_parameters import with_definitions
from derive.language.models.hazard_expressions import read_hazard_expression, same_expression
from derive.language.models.indexed_laws import law_key, read_law
from derive.language.text.latex_safety import unsafe_latex
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import declared, is_name
from derive.language.text.toml_file import Value
from derive.laws.declared import resolved
from derive.model.expression import Num
from derive.model.records import LawDeclaration, Parameter

# The argument in a name that is declared as mu(x).
_AT_AGE = re.compile(r"(?<=\w)\s*\(\s*[txyzu]\s*\)$")
_PLAIN = re.compile(r"[0-9]{1,20}(\.[0-9]{1,20})?")


def read_number(snippet: Snippet) -> Fraction:
    """A number, or arithmetic on numbers that has a rational value."""
    if _PLAIN.fullmatch(snippet.text):
        return Fraction(snippet.text)
    scope = Scope(())
    tree = scope.tree(snippet)
    named = any(node.kind in (NodeKind.NAME, NodeKind.CALL) for node in tree.walk())
    value = None if named else scope.build(tree)
    if not isinstance(value, Num):
        hint = "Write a number such as 0.25, 4e-2 or 1/8. In [parameters], a value may be in terms of others."
        raise snippet.error(f"'{snippet.text.strip()[:60]}' is not a number", hint)
    if value.value and not Fraction(1, 10**300) <= abs(Fraction(value.value)) <= 10**300:
        raise snippet.error("a value must be 0, or between 1e-300 and 1e300 in size")
    return Fraction(value.value)


def read_parameters(section: Value) -> dict[str, Parameter]:
    parameters: dict[str, Parameter] = {}
    seen: Names[str] = Names()
    entries = section.named("parameter")
    names = Scope(list(entries))
    definitions: dict[str, Snippet] = {}
    mistakes = Mistakes()
    for name, entry in entries.items():
        with mistakes:
            claim_name(name, "parameter", entry, seen)
            fields = (
                entry.table(("value", "latex", "about"))
                if isinstance(entry.data, dict)
                else {"value": entry}
            )
            latex = fields["latex"].raw().text if "latex" in fields else None
            if latex is not None and (fault := unsafe_latex(latex)):
                raise fields["latex"].error(
                    f"the latex of {name} {fault}", "It should be one symbol: '\\mu_1'."
                )
            text = fields["value"].snippet() if "value" in fields else None
            if text is not None:
                _refuse_time(name, text, names)
            if text is not None and _mentions_parameters(text, names):
                definitions[name], text = text, None
            parameters[name] = Parameter(
                name,
                None if text is None else read_number(text),
                latex,
                fields["about"].string() if "about" in fields else "",
            )
    mistakes.raise_any()
    return with_definitions(parameters, definitions)


def _refuse_time(name: str, text: Snippet, scope: Scope) -> None:
    if not re.search(r"(?<![^\W\d])t\b", text.text):
        return
    for node in scope.tree(text).walk():
        if node.kind == NodeKind.NAME and node.value == "t":
            hint = (
                f"For a rate in t, remove {name} here, and write ({text.text.strip()[:100]}) in place "
                f"of {name} or {name}(t) in the transitions or equations."
            )
            cause = "'t' is reserved, and a parameter may not depend on it"
            raise text.error(cause, hint, node.start)


def _mentions_parameters(text: Snippet, scope: Scope) -> bool:
    if _PLAIN.fullmatch(text.text):
        return False
    return any(
        n.kind == NodeKind.NAME and n.value in scope.parameters for n in scope.tree(text).walk()
    )


def claim_name(name: str, what: str, entry: Value, taken: Names[str]) -> None:
    """Record that a name is a `what`, unless it is reserved or something else already."""
    if name in ("s", "t"):
        raise entry.error(f"'{name}' is reserved, and cannot name a {what}", "Choose another name.")
    if name in taken:
        hint = (
            "Names that differ only in an underscore before digits, or in Greek spelling, are one."
        )
        raise entry.error(
            f"{name} is already the name of a {taken[name]}", hint if taken[name] == what else None
        )
    taken[name] = what


def read_laws(section: Value, parameters: Mapping[str, Parameter]) -> dict[str, LawDeclaration]:
    laws: dict[str, LawDeclaration] = {}
    values = Names((name, "parameter") for name in parameters)
    functions: Names[str] = Names()
    mistakes = Mistakes()
    entries, bare = _law_entries(section, parameters)
    for name, entry in entries.items():
        with mistakes:
            indices = bare[name].indices
            claim_name(name, "law", entry, values)
            claim_name(name, "law", entry, functions)
            claim_name(name + "bar", "survival function", entry, functions)
            allowed = ("default", "hazard", "density", "about")
            fields = entry.table(allowed) if isinstance(entry.data, dict) else {"default": entry}
            aliases = {
                kind: _AT_AGE.sub("", declared(fields[kind].string()))
                for kind in ("hazard", "density")
                if kind in fields
            }
            if indices:
                own = rf"\s*(?:_\{{?{'[_,]'.join(indices)}\}}?|\[.*\])$"
                aliases = {kind: re.sub(own, "", alias) for kind, alias in aliases.items()}
            expression: tuple[str, ...] = ()
            if "hazard" in aliases and not is_name(aliases["hazard"]) and not indices:
                expression = read_hazard_expression(fields["hazard"].snippet())
                aliases["hazard"] = f"h_{name}"
                for other in laws.values():
                    if same_expression(expression, other.hazard_expression):
                        raise fields["hazard"].error(f"this is already the hazard of {other.name}")
            for kind, alias in aliases.items():
                if not is_name(alias):
                    raise fields[kind].error(
                        f"'{alias[:60]}' cannot name a {kind}", 'Give a bare name, as in "mu".'
                    )
                claim_name(alias, kind, fields[kind], functions)
            laws[name] = LawDeclaration(
                name,
                read_law(fields["default"].snippet(), name, indices, parameters, bare)
                if "default" in fields
                else None,
                aliases.get("hazard"),
                aliases.get("density"),
                fields["about"].string() if "about" in fields else "",
                hazard_expression=expression,
                indices=indices,
            )
    mistakes.raise_any()
    defaults = {name: law.default for name, law in laws.items()}
    for name, entry in entries.items():
        try:
            resolved(name, defaults)
        except DeriveError as error:
            raise entry.error(error.cause) from None
    return laws


def _law_entries(
    section: Value, parameters: Mapping[str, Parameter]
) -> tuple[dict[str, Value], dict[str, LawDeclaration]]:
    """The entry of each law, and its name and indices."""
    entries: dict[str, Value] = {}
    bare: dict[str, LawDeclaration] = {}
    if not any("[" in key for key in section.table()):
        entries = section.named("law")
        return entries, {name: LawDeclaration(name) for name in entries}
    for key, entry in section.table().items():
        try:
            name, indices = law_key(key, parameters)
        except DeriveError as error:
            raise entry.error(error.cause, error.hint) from None
        if not is_name(name):
            raise entry.error(f"'{key[:100]}' cannot name a law", 'Write G, "G[n]" or "G[1]".')
        if name in entries:
            raise entry.error(f"the law {name} is declared twice")
        entries[name], bare[name] = entry, LawDeclaration(name, indices=indices)
    return entries, bare
