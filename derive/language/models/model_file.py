"""A model file to a checked model."""

from __future__ import annotations

import os
from pathlib import Path

from derive import resources
from derive.errors import DeriveError, Location, TooLargeError, did_you_mean
from derive.language.expressions.scope import Scope
from derive.language.models.declarations import read_laws, read_parameters
from derive.language.models.diagram import read_diagram
from derive.language.models.differential import read_differential
from derive.language.models.measures import MeasureScope, read_measures
from derive.language.models.numbered_equations import read_numbered
from derive.language.models.renewal import read_renewal, symbolic_parameters
from derive.language.text.decoding import plain_lines, read_text
from derive.language.text.toml_file import Value, load_document
from derive.model.graphs import reachable
from derive.model.records import AnySystem, Diagram, ModelRecord, Renewal

FORMS = ("differential", "renewal", "diagram")
_KEYS = ("format", "title", "source", "notes", "parameters", "laws", *FORMS, "measures")


def find_file(name: str | os.PathLike[str], suffix: str = ".toml", base: Path = Path()) -> Path:
    """The file that a path, taken from `base`, or a bundled name stands for."""
    text = os.fspath(name)
    bare = bool(text) and Path(text).name == text
    candidates = [base / text, base / (text + suffix)]
    if bare and not text.endswith(".toml"):
        candidates.append(resources.MODELS / (text + suffix))
    for path in candidates:
        if os.path.exists(path) and not os.path.isdir(path):
            return path
    if bare and not Path(text).suffix:
        bundled = [
            n for n in resources.bundled_models() if (resources.MODELS / (n + suffix)).exists()
        ]
        hint = did_you_mean(text, bundled, f"Bundled: {', '.join(bundled)}.")
        raise DeriveError(f"'{text}' is neither a file nor a bundled name", hint=hint)
    return candidates[0]


def load_model(
    name: str | os.PathLike[str],
    encoding: str | None = None,
    base: Path = Path(),
    as_printed: bool = False,
) -> ModelRecord:
    path = find_file(name, base=base)
    text, notes = read_text(path, encoding)
    try:
        return parse_model(text, path.stem, str(path), notes, as_printed)
    except DeriveError as error:
        error.hint = "\n".join(filter(None, [error.hint, *notes])) or None
        raise


def parse_model(
    text: str, name: str, file: str, notes: list[str] | None = None, as_printed: bool = False
) -> ModelRecord:
    top = load_document(plain_lines(text), file)
    try:
        return _read(top, name, list(notes or ()), as_printed)
    except TooLargeError as error:
        error.location = error.location or Location(file)
        raise
    except ZeroDivisionError:
        raise top.error("an expression divides by something that is always zero") from None


def _read(top: Value, name: str, warnings: list[str], as_printed: bool) -> ModelRecord:
    if "formula" in top.data or "table" in top.data:
        raise top.error("this is a claims file, not a model", "Run derive check on it.")
    fields = top.table(_KEYS)
    forms = [form for form in FORMS if form in fields]
    if len(forms) != 1:
        culprit = fields[forms[1]] if forms else top
        raise culprit.error("a model has exactly one of [differential], [renewal] and [diagram]")
    parameters = read_parameters(fields["parameters"]) if "parameters" in fields else {}
    laws = read_laws(fields["laws"], parameters) if "laws" in fields else {}

    def read_system(section: Value, found: list[str]) -> AnySystem:
        if forms[0] == "renewal":
            return read_renewal(section, parameters, laws, found, as_printed)
        if forms[0] == "diagram":
            diagram = read_diagram(section, Scope(parameters, laws))
        else:
            diagram = read_differential(section, parameters, laws, as_printed)
        found += _unreachable(diagram, section)
        return diagram

    system = read_numbered(fields[forms[0]], forms[0], read_system, warnings, as_printed)
    if isinstance(system, Renewal):
        parameters |= {p.name: p for p in symbolic_parameters(system) if p.name not in parameters}
    measures = read_measures(fields.get("measures"), MeasureScope(parameters, laws, system))
    title, source, remarks = (
        " ".join(fields[key].string().split()) if key in fields else ""
        for key in ("title", "source", "notes")
    )
    return ModelRecord(
        name,
        title or name,
        source,
        remarks,
        forms[0],
        parameters,
        laws,
        system,
        measures,
        tuple(warnings),
    )


def _unreachable(diagram: Diagram, section: Value) -> list[str]:
    reached = set(reachable(diagram.links(), diagram.start))
    places = {move.source: move.location for move in reversed(diagram.transitions)}
    return [
        f"{places.get(state) or section.location()}: the state {state} cannot be reached from the start"
        for state in diagram.states
        if state not in reached and state != diagram.remainder
    ]
