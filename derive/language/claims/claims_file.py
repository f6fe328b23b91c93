"""A claims file to checked claims."""

from __future__ import annotations

import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path

from derive.errors import DeriveError, did_you_mean
from derive.language.claims.chains import read_chain
from derive.language.claims.comparisons import (
    read_ranges,
    read_relation,
    read_small,
    require_named_members,
)
from derive.language.claims.headings import ASSIGNMENT
from derive.language.claims.printed_tables import read_table
from derive.language.claims.records import (
    Claim,
    ClaimsFile,
    Column,
    ComparisonClaim,
    FormulaClaim,
    TableClaim,
)
from derive.language.claims.scope import ClaimScope, Statement, read_definitions
from derive.language.expressions.scope import Names, Scope, spellings
from derive.language.models.declarations import read_number
from derive.language.models.indexed_laws import law_key, read_law
from derive.language.models.model_file import find_file, load_model
from derive.language.tables.sources import Source
from derive.language.text.decoding import read_text
from derive.language.text.snippets import Snippet
from derive.language.text.spelling import declared, respell
from derive.language.text.toml_file import Value, load_document, required
from derive.model.expression import Expr, Num, Sym
from derive.model.letters import LETTER, NAME
from derive.model.records import Distribution, ModelRecord

_COMMON = ("label", "of", "set", "laws", "note", "extraction")
_KINDS = ("formula", "table", "comparison")


@dataclass
class _Reader:
    model: ModelRecord
    folder: Path
    encoding: str | None
    notation: list[Statement] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    loaded: dict[str, ModelRecord] = field(default_factory=dict)
    as_printed: bool = False

    def load(self, name: str) -> ModelRecord:
        if name not in self.loaded:
            self.loaded[name] = (
                self.model
                if name == self.model.name
                else load_model(name, self.encoding, self.folder, self.as_printed)
            )
        return self.loaded[name]

    def quantity(self, text: Snippet, scope: ClaimScope) -> Expr:
        """What a claim is about, from the text of its `of`."""
        try:
            prepared = scope.prepared(text)
        except DeriveError as error:
            error.location = error.location or text.location()
            raise
        # A measure keeps its own name in `of`, whatever the paper's notation does with that name.
        if prepared.text in scope.measures:
            return scope.measure(prepared.text, scope.tree(prepared))
        return scope.meaning(Statement(prepared))

    def common(
        self,
        fields: dict[str, Value],
        entry: Value,
        scope: ClaimScope,
        of: Expr | None,
        inputs: Sequence[str] = (),
    ) -> Claim:
        """The fields that formulas and tables share. `inputs` are the columns that `set` may use."""
        models = [self.model, *scope.others.values()]
        names = [name for model in models for name in model.parameters]
        may_set_time = "printed" not in fields or "of" not in fields
        parameters = spellings([*names, "t"] if may_set_time else names)
        values = {}
        for name, value in fields["set"].named("parameter").items() if "set" in fields else ():
            if name not in parameters:
                raise value.error(
                    f"{self.model.name} has no parameter '{name}'", did_you_mean(name, parameters)
                )
            uses_columns = inputs and re.search(LETTER, re.sub(r"\d[eE]", "", value.snippet().text))
            values[parameters[name]] = (
                Scope(inputs).read(value.snippet())
                if uses_columns
                else Num(read_number(value.snippet()))
            )
        texts = (
            " ".join(fields[key].raw().text.split()) if key in fields else ""
            for key in ("label", "of", "note", "extraction")
        )
        label, of_text, note, extraction = texts
        stated = {name: law for model in models for name, law in model.stated_laws.items()}
        laws = dict(self.model.with_members(stated | self.laws(fields.get("laws"), models)))
        return Claim(
            label,
            self.model,
            dict(scope.others),
            of or Num(0),
            of_text,
            laws,
            values,
            note,
            extraction,
        )

    def laws(self, given: Value | None, models: Sequence[ModelRecord]) -> dict[str, Distribution]:
        if given is None or given.data == "general":
            return {}
        if given.data == "default":
            return {
                name: law
                for model in reversed(models)
                for name, law in model.declared_defaults.items()
            }
        if not isinstance(given.data, dict):
            raise given.error(
                'laws must be "general", "default", or a table such as { G = "erlang(2, 1)" }'
            )
        declared = {n: law for m in models for n, law in {**m.laws, **m.indexed_laws}.items()}
        parameters = {n: p for model in models for n, p in model.parameters.items()}
        known, found = spellings(declared), {}
        for key, value in given.table().items():
            try:
                name, indices = law_key(key, parameters)
            except DeriveError as error:
                raise value.error(error.cause, error.hint) from None
            if name not in known:
                raise value.error(
                    f"{self.model.name} has no law '{name}'", did_you_mean(name, known)
                )
            law = declared[known[name]]
            if indices and len(indices) != len(law.indices):
                raise value.error(f"the law is {law.written}, not {key}")
            if law.name in found:
                raise value.error(f"the law {name} is declared twice")
            own = indices or law.indices
            found[law.name] = read_law(value.snippet(), law.name, own, parameters, declared)
        return found

    def formula(self, entry: Value) -> FormulaClaim:
        fields = entry.table((*_COMMON, "printed", "where", "small"))
        required(fields, "label", entry)
        own = (
            read_definitions(fields["where"].raw(), self.model, self.notation, False)
            if "where" in fields
            else []
        )
        scope = ClaimScope(self.model, [*self.notation, *own], self.load)
        of = self.quantity(required(fields, "of", entry).raw(), scope)
        scope.about(of)
        *earlier, printed = read_chain(required(fields, "printed", entry).raw(), scope)
        for statement in (*earlier, printed, *own):
            scope.meaning(statement)
        claim = self.common(fields, entry, scope, of)
        return FormulaClaim(
            **vars(claim),
            small=read_small(fields["small"], claim) if "small" in fields else (),
            earlier=tuple(earlier),
            printed=printed,
            definitions=(*self.notation, *own),
        )

    def comparison(self, entry: Value) -> ComparisonClaim:
        fields = entry.table((*(key for key in _COMMON if key != "of"), "printed", "over"))
        required(fields, "label", entry)
        printed = required(fields, "printed", entry).raw()
        left, relation, right = read_relation(printed)
        scope = ClaimScope(self.model, self.notation, self.load)
        of = self.quantity(left, scope)
        other = None if relation.is_trend else self.quantity(right, scope)
        models = [self.model, *scope.others.values()]
        ranges = (
            read_ranges(fields["over"], models, _words_of_set(fields)) if "over" in fields else {}
        )
        if not ranges.keys().isdisjoint(self.model.sizes):
            symbolic = ClaimScope(self.model, self.notation, self.load)
            symbolic.keep_symbolic()
            for side in [left] if relation.is_trend else [left, right]:
                require_named_members(self.quantity(side, symbolic), side)
        if other is None:
            varied, name = spellings(ranges), _name(right.text)
            if name not in varied:
                hint = f"Add over = {{ {name} = [0.1, 0.5] }}."
                raise right.error(f"'{right.text}' must be a parameter with a range", hint)
            other = Sym(varied[name])
        claim = self.common(fields, entry, scope, of, [name for name in ranges if name != "t"])
        if both := [name for name in ranges if name in claim.values]:
            raise fields["over"].error(f"{both[0]} has both a range and a value in set")
        return ComparisonClaim(
            **vars(replace(claim, of_text=" ".join(printed.text.split()))),
            relation=relation,
            right=other,
            ranges=ranges,
            left_text=left.text,
            right_text=right.text,
        )

    def source(self, fields: dict[str, Value], entry: Value) -> Source:
        if ("rows" in fields) == ("file" in fields):
            raise entry.error("a table has either rows or a file")
        if "file" in fields:
            path = self.folder / fields["file"].string().replace("\\", "/")
            sheet = fields["sheet"].string() if "sheet" in fields else None
            return Source.of_file(path, self.encoding, sheet)
        if "sheet" in fields:
            raise fields["sheet"].error("'sheet' goes with 'file'")
        block = fields["rows"].raw()
        return Source(block.location(), block)

    def table(self, entry: Value) -> TableClaim:
        fields = entry.table((*_COMMON, "rows", "file", "sheet", "decimal"))
        required(fields, "label", entry)
        scope = ClaimScope(self.model, self.notation, self.load)
        of = self.quantity(fields["of"].raw(), scope) if "of" in fields else None
        inputs: Names[str] = spellings(
            ["t", *(p for m in (self.model, *scope.others.values()) for p in m.parameters)]
        )
        for word in _words_of_set(fields):
            if word not in inputs:
                inputs[word] = word
        if "decimal" in fields and fields["decimal"].data not in (".", ","):
            raise fields["decimal"].error('decimal must be "." or ","')

        _add_capitals(inputs, scope.measures)

        def is_heading(text: str) -> bool:
            return (
                _name(text) in inputs
                or text.lower() == "value"
                or _measure_in_any_case(_name(text), scope) in scope.measures
                or not ASSIGNMENT.sub("", text).strip()
                or (
                    "=" in text
                    and "=" not in (rest := ASSIGNMENT.sub("", text))
                    and is_heading(rest)
                )
            )

        table = read_table(
            self.source(fields, entry),
            is_heading,
            lambda text: _name(text) in inputs,
            fields["decimal"].data if "decimal" in fields else None,
            self.warnings,
        )
        self.warnings += [
            f"{c.location()}: the column '{c.text}' has no numbers, and is left out"
            for c in table.remarks
        ]
        keys = {
            i: inputs[_name(cell.text)]
            for i, cell in enumerate(table.head)
            if _name(cell.text) in inputs
        }
        if len(set(keys.values())) < len(keys) or len(keys) == len(table.head):
            raise [*table.remarks, *table.head][-1].error(
                "the header needs each input once, and then a column of values",
                "Name that column value.",
            )
        rows = []
        for location, cells in table.rows:
            given = {
                name: cell.value
                for i, name in keys.items()
                if (cell := cells[i]) and cell.value is not None
            }
            if len(given) < len(keys):
                raise DeriveError(
                    f"this row has no finite {next(n for n in keys.values() if n not in given)}",
                    location,
                )
            rows.append((given, cells))
        columns = []
        for i, heading in enumerate(table.head):
            if i not in keys:
                measure, values = self.heading(heading, scope, inputs, of)
                printed = [(given, cell) for given, cells in rows if (cell := cells[i])]
                if not printed:
                    raise heading.error("this column has no values")
                columns.append(Column(heading.text, measure, values, printed))
        claim = self.common(
            fields, entry, scope, of, [name for name in keys.values() if name != "t"]
        )
        return TableClaim(**vars(claim), columns=tuple(columns))

    def heading(
        self, cell: Snippet, scope: ClaimScope, inputs: Names[str], of: Expr | None
    ) -> tuple[Expr, dict[str, Fraction]]:
        """A column of values is headed `value`, or by a measure, by assignments, or by both."""
        values = {}
        for match in ASSIGNMENT.finditer(cell.text):
            if _name(match[1]) not in inputs:
                raise cell.error(
                    f"'{match[1]}' is not a parameter",
                    did_you_mean(match[1], inputs),
                    match.start(),
                )
            number = cell[match.start(2) : match.end(2)].sub(
                re.compile(r"(?<=\d),(?=\d)"), lambda _: "."
            )
            values[inputs[_name(match[1])]] = read_number(respell(number))
        rest = cell.sub(ASSIGNMENT, lambda _: "").strip()
        if rest.text.lower() in ("", "value"):
            if of is None:
                raise cell.error("the table has no 'of', so this column must name its measure")
            return of, values
        name = _measure_in_any_case(_name(rest.text), scope)
        if name != _name(rest.text):
            rest = rest[:0] + name
        if name not in scope.measures and "." not in name:
            hint = did_you_mean(
                name,
                [*inputs, *scope.measures, "value"],
                "Name it for a parameter, t, a measure, or value.",
            )
            raise rest.error(f"the column '{rest.text}' is not known", hint)
        return self.quantity(rest, scope), values


def _words_of_set(fields: Mapping[str, Value]) -> list[str]:
    """The names in the values of `set`, which may be inputs that are not parameters."""
    values = fields["set"].table().values() if "set" in fields else ()
    return [w for value in values for w in re.findall(rf"(?<![\w.]){NAME}", value.snippet().text)]


def _add_capitals(inputs: Names[str], measures: Iterable[str]) -> None:
    """Accept headings whose case a spreadsheet changed, unless two names differ only in case."""
    counts = Counter(name.lower() for name in (*inputs, *measures))
    for name in [name for name in inputs if counts[name.lower()] == 1]:
        for word in (name, "time") if name == "t" and not counts["time"] else (name,):
            for variant in (word, word.upper(), word.capitalize()):
                inputs[variant] = name


def _measure_in_any_case(name: str, scope: ClaimScope) -> str:
    """The only measure that differs from a name in case alone, or else that name."""
    alike = [measure for measure in scope.measures if measure.lower() == name.lower()]
    return alike[0] if len(alike) == 1 and name not in scope.measures else name


def _name(text: str) -> str:
    return declared(re.sub(r"[\\{}]", "", text.strip())[:100])


def _named_model(named: Value, encoding: str | None, folder: Path, as_printed: bool) -> ModelRecord:
    try:
        return load_model(named.string().replace("\\", "/"), encoding, folder, as_printed)
    except DeriveError as error:
        if error.location is None or error.cause == "there is no such file":
            raise named.error(
                f"the model '{named.data}' is neither a file beside this one nor bundled",
                error.hint,
            ) from None
        raise


def load_claims(
    name: str | os.PathLike[str], encoding: str | None = None, as_printed: bool = False
) -> ClaimsFile:
    path = find_file(name, ".claims.toml")
    text, notes = read_text(path, encoding)
    top = load_document(text, str(path))
    if "measures" in top.data:
        raise top.error(
            "this is a model, not a claims file",
            "To check one formula of it, add -m MEASURE --formula '...'.",
        )
    fields = top.table(
        (
            "format",
            "title",
            "model",
            "notation",
            *_KINDS,
            "unreadable",
            "as_printed",
            "printed_model",
        )
    )
    if "as_printed" in fields:
        if not isinstance(fields["as_printed"].data, bool):
            raise fields["as_printed"].error("as_printed is true or false")
        as_printed = as_printed or fields["as_printed"].data
    model = _named_model(required(fields, "model", top), encoding, path.parent, as_printed)
    reader = _Reader(
        model, path.parent, encoding, warnings=[*notes, *model.warnings], as_printed=as_printed
    )
    try:
        if "notation" in fields:
            reader.notation = read_definitions(fields["notation"].raw(), model, (), shared=True)
        entries = [
            (entry, kind) for kind in _KINDS if kind in fields for entry in fields[kind].tables()
        ]
        entries.sort(key=lambda pair: pair[0].line or 0)
        read: dict[str, Callable[[Value], FormulaClaim | TableClaim | ComparisonClaim]]
        read = {"formula": reader.formula, "table": reader.table, "comparison": reader.comparison}
        if "printed_model" in fields:
            unmended = _named_model(fields["printed_model"], encoding, path.parent, True)
            second = replace(reader, model=unmended, warnings=[], loaded={})
            read["table"] = lambda entry: replace(
                reader.table(entry), by_printed_equations=second.table(entry)
            )
        claims = [read[kind](entry) for entry, kind in entries]
    except ZeroDivisionError:
        raise top.error("an expression divides by something that is always zero") from None
    seen: set[str] = set()
    for claim, (entry, _) in zip(claims, entries, strict=True):
        if not claim.label:
            raise entry.error("the label is empty")
        if claim.label in seen:
            raise entry.error(f"two claims have the label '{claim.label}'")
        seen.add(claim.label)
    if not claims:
        raise top.error("there are no claims", "Add a [[formula]] or a [[table]].")
    unreadable = []
    for entry in fields["unreadable"].tables() if "unreadable" in fields else ():
        parts = entry.table(("label", "note"))
        unreadable.append(
            (
                required(parts, "label", entry).string(),
                " ".join(parts["note"].string().split()) if "note" in parts else "",
            )
        )
    stem = path.name.removesuffix(".toml").removesuffix(".claims")
    title = fields["title"].string() if "title" in fields else f"Claims about: {model.title}"
    return ClaimsFile(stem, title, model, claims, unreadable, reader.warnings, path.parent)


def quick_claim(
    model: ModelRecord,
    of: str,
    formula: str,
    where: Sequence[str],
    laws: Mapping[str, Distribution],
    values: Mapping[str, Fraction],
) -> ClaimsFile:
    """One formula, with no file."""
    reader = _Reader(model, Path(), None)
    definitions = read_definitions(Snippet.of("\n".join(where), "--where"), model, (), shared=False)
    scope = ClaimScope(model, definitions, reader.load)
    quantity = reader.quantity(Snippet.of(of, "-m"), scope)
    scope.about(quantity)
    laws = {**model.stated_laws, **laws}
    *earlier, printed = read_chain(Snippet.of(formula, "--formula"), scope)
    for statement in (*earlier, printed, *definitions):
        scope.meaning(statement)
    fixed: dict[str, Expr] = {name: Num(value) for name, value in values.items()}
    claim = FormulaClaim(
        of,
        model,
        scope.others,
        quantity,
        of,
        laws,
        fixed,
        "",
        "",
        printed,
        tuple(definitions),
        True,
        earlier=tuple(earlier),
    )
    return ClaimsFile(model.name, f"A claim about: {model.title}", model, [claim])
