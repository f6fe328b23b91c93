"""A model file to a checked model.

The reader of each form is imported when a file has that form, since loading all of them takes
longer than solving a small model.
"""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from derive import resources
from derive.errors import DeriveError, Location, TooLargeError, did_you_mean
from derive.language.expressions.scope import Scope
from derive.language.models.calendar_rates import with_calendar_checked
from derive.language.models.declarations import read_laws, read_parameters
from derive.language.models.diagram import read_diagram
from derive.language.models.file_kinds import TreeFiles, is_matrix_file, is_program_file, tree_files
from derive.language.models.indexed_laws import with_measured_members
from derive.language.models.measures import MeasureScope, read_measures
from derive.language.models.numbered_equations import read_numbered
from derive.language.models.pauses import idle_pauses
from derive.language.models.presentation import read_state_meanings, read_studies
from derive.language.models.questions import read_question
from derive.language.models.ranged.blocks import ranged_blocks
from derive.language.models.step_diagrams import as_steps, unstated_steps
from derive.language.models.time_kind import stated_discrete
from derive.language.text import input_limits
from derive.language.text.decoding import plain_lines, read_text
from derive.language.text.toml_file import Value, load_document
from derive.model.graphs import reachable
from derive.model.records import LawDeclaration, ModelRecord, Parameter
from derive.model.systems import AnySystem, Components, Diagram, Renewal

if TYPE_CHECKING:
    from derive.language.models.ranged.section import RangedSection

FORMS = ("differential", "renewal", "diagram", "matrix", "components")
_SECTIONS = ("parameters", "laws", "states", *FORMS, "system", "measures", "numerical")
_KEYS = ("format", "title", "source", "notes", "time", *_SECTIONS)
# A range can hold thousands of states that cannot be reached. The first few show the fault.
_MOST_UNREACHABLE = 3
# Larger ranged equations are not read twice more to try other sizes.
_MOST_STATES_RECHECKED = 2000
# The files whose components are being read, the outermost first.
_OPEN_FILES: ContextVar[tuple[Path, ...]] = ContextVar("open files", default=())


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
    if suffix == ".toml" and (trees := tree_files(text, base)):
        return trees.path
    if bare and not Path(text).suffix:
        bundled = [
            n for n in resources.bundled_models() if (resources.MODELS / (n + suffix)).exists()
        ]
        hint = did_you_mean(text, bundled, f"Bundled: {', '.join(bundled)}.")
        raise DeriveError(f"'{text}' is neither a file nor a bundled name", hint=hint)
    return candidates[0]


def load_model(
    name: str | os.PathLike[str] | Sequence[str | os.PathLike[str]],
    encoding: str | None = None,
    base: Path = Path(),
    as_printed: bool = False,
    props: str | os.PathLike[str] | None = None,
) -> ModelRecord:
    names = [name] if isinstance(name, str | os.PathLike) else list(name)
    trees = [found for own in names if (found := fault_tree_files(own, base))]
    if not names or (len(names) > 1 and len(trees) < len(names)):
        raise DeriveError(
            "give one model; only a fault tree in Open-PSA XML may be in several files"
        )
    path = find_file(names[0], base=base)
    if is_program_file(path):
        from derive.language.prism.lowering import program_model
        from derive.language.prism.reading import read_program

        return program_model(read_program(path, props, encoding), path.stem)
    if props is not None:
        raise DeriveError("properties can be read only for a PRISM model", Location(str(path)))
    if trees:
        return _tree_model(trees, encoding)
    notes: list[str] = []
    try:
        if is_matrix_file(path, encoding):
            return _matrix_model(path, encoding, notes)
        text, notes = read_text(path, encoding)
        return parse_model(text, path.stem, str(path), notes, as_printed)
    except DeriveError as error:
        error.hint = "\n".join(filter(None, [error.hint, *notes])) or None
        raise


def fault_tree_files(name: str | os.PathLike[str], base: Path = Path()) -> TreeFiles | None:
    """What a name stands for, if that is Open-PSA XML. A model file comes before a folder."""
    trees = tree_files(name, base)
    return trees if trees and find_file(name, base=base) == trees.path else None


def _tree_model(trees: Sequence[TreeFiles], encoding: str | None) -> ModelRecord:
    """The model of the files of one fault tree."""
    from derive.language.models.components.open_psa.fault_tree import FaultTree

    first, gates = trees[0].path, list(dict.fromkeys(own.gate for own in trees if own.gate))
    if len(gates) > 1:
        raise DeriveError(f"these files form one model, so it has one top gate, not {len(gates)}")
    files = {os.path.realpath(path): path for own in trees for path in own.files}
    tree = FaultTree(list(files.values()), next(iter(gates), None), str(first), encoding)
    stem = first.resolve().name if os.path.isdir(first) else first.stem
    name = "_".join([stem, *(re.sub(r"\W", "_", gate) for gate in gates)])
    written = tree.system({})

    def at(values: Mapping[str, Fraction | float]) -> ModelRecord:
        own = tree.system({n: Fraction(x) for n, x in values.items()}) if values else written
        if any(written.laws.get(law) != declared for law, declared in own.laws.items()):
            cause = f"{' or '.join(values)} decides the form of a life distribution"
            raise DeriveError(f"{cause}, so it can be changed only in the file")
        record = system_model({}, name, own.parameters, own.laws, own.system, own.warnings)
        record = replace(record, title=tree.title or name, notes=tree.notes, shaping=own.shaping)
        return replace(record, explorer=at) if own.shaping else record

    return at({})


def _matrix_model(path: Path, encoding: str | None, notes: list[str]) -> ModelRecord:
    """The model of a file that is a matrix alone. How it was decoded is added to `notes`."""
    from derive.language.models.matrices.section import read_matrix_file
    from derive.language.tables.sources import Source

    source = Source.of_file(path, encoding)
    notes += source.notes
    warnings: list[str] = []
    (diagram, is_discrete), parameters = read_matrix_file(source, warnings)
    warnings += _unreachable(diagram, Location(str(path)))[:_MOST_UNREACHABLE]
    scope = MeasureScope(parameters, {}, diagram)
    return _record({}, path.stem, parameters, {}, diagram, scope, warnings, is_discrete)


def parse_model(
    text: str, name: str, file: str, notes: list[str] | None = None, as_printed: bool = False
) -> ModelRecord:
    top = load_document(plain_lines(text), file)
    try:
        return _presented(_read(top, name, list(notes or ()), as_printed), top)
    except TooLargeError as error:
        error.location = error.location or Location(file)
        raise
    except ZeroDivisionError:
        raise top.error("an expression divides by something that is always zero") from None


def _presented(record: ModelRecord, top: Value) -> ModelRecord:
    """The model with what the file adds for its derivation."""
    fields = top.table()
    if "states" in fields:
        record = replace(record, state_meanings=read_state_meanings(fields["states"], record))
    if "numerical" in fields:
        record = replace(record, studies=read_studies(fields["numerical"], record))
    return record


def _read(top: Value, name: str, warnings: list[str], as_printed: bool) -> ModelRecord:
    if "formula" in top.data or "table" in top.data:
        raise top.error("this is a claims file, not a model", "Run derive check on it.")
    fields = top.table(_KEYS)
    forms = [form for form in FORMS if form in fields]
    if len(forms) != 1:
        culprit = fields[forms[1]] if forms else top
        raise culprit.error(
            "a model has exactly one of [differential], [renewal], [diagram], [matrix] "
            "and [components]"
        )
    parameters = read_parameters(fields["parameters"]) if "parameters" in fields else {}
    laws = read_laws(fields["laws"], parameters) if "laws" in fields else {}
    is_discrete = bool(stated_discrete(fields))
    if is_discrete and forms == ["components"]:
        hint = "Give the system as a [diagram], with a probability per step on each arrow."
        raise fields["time"].error("components fail and are repaired in continuous time", hint)
    indexed = [law.written for law in laws.values() if law.indices]
    if indexed and (forms[0] in ("components", "matrix") or not ranged_blocks(fields[forms[0]])):
        hint = "Give some statement a range, as in 'W[n] -> R[n] : G[n], 1 <= n <= N'."
        raise fields["laws"].error(f"{indexed[0]} has an index, but the model has no range", hint)
    if forms == ["components"]:
        return _of_components(top, name, parameters, laws, tuple(warnings), {})
    if "system" in fields:
        raise fields["system"].error("[system] belongs with [components]")

    def read_system(section: Value, found: list[str]) -> AnySystem:
        if forms[0] == "renewal" and is_discrete:
            from derive.language.models.step_renewal import read_step_renewal

            return read_step_renewal(section, parameters, laws, found, as_printed)
        if forms[0] == "renewal":
            from derive.language.models.renewal import read_renewal

            return read_renewal(section, parameters, laws, found, as_printed)
        if forms[0] == "diagram":
            diagram = read_diagram(section, Scope(parameters, laws))
            diagram = as_steps(diagram, found) if is_discrete else diagram
            found += [] if "time" in fields else unstated_steps(diagram)
        elif is_discrete:
            from derive.language.models.differential import read_differences

            diagram = read_differences(section, parameters, laws, found, as_printed)
            diagram = as_steps(diagram, found)
        else:
            from derive.language.models.differential import read_differential

            diagram = read_differential(section, parameters, laws, as_printed)
        found += idle_pauses(diagram) + _unreachable(diagram, section.location())
        return diagram

    section = fields[forms[0]]
    if forms[0] == "matrix":
        from derive.language.models.matrices.section import read_matrix

        chain, is_discrete = read_matrix(section, parameters, warnings, stated_discrete(fields))
        warnings += _unreachable(chain, section.location())
        scope = MeasureScope(parameters, laws, chain)
        return _record(fields, name, parameters, laws, chain, scope, warnings, is_discrete)
    if blocks := ranged_blocks(section):
        from derive.language.models.ranged.section import RangedSection

        ranged = RangedSection(section, forms[0], blocks, parameters, laws, as_printed, is_discrete)
        record = _unrolled(ranged, fields, name, tuple(warnings), ranged.sizes, None)
        if forms[0] == "differential" and (fault := _fault_at_other_sizes(ranged, record)):
            # Without transitions in the index, nothing is derived for every size.
            ranged.record = replace(ranged.record, transitions=())
            return _unrolled(ranged, fields, name, (*warnings, fault), ranged.sizes, None)
        return record
    system = read_numbered(section, forms[0], read_system, warnings, as_printed, is_discrete)
    declared = _with_symbolic(parameters, system)
    scope = MeasureScope(declared, laws, system)
    return _record(fields, name, declared, laws, system, scope, warnings)


def _of_components(
    top: Value,
    name: str,
    parameters: Mapping[str, Parameter],
    laws: Mapping[str, LawDeclaration],
    notes: tuple[str, ...],
    counts: Mapping[str, Fraction | float],
) -> ModelRecord:
    """The model of a system, at these values of the parameters that count its units and crews."""
    from derive.language.models.components.section import ComponentSection

    fields = top.table()
    if "system" not in fields:
        raise fields["components"].error("there is no [system]", 'Add one, with works = "a and b".')
    counted = {n: replace(parameters[n], value=Fraction(value)) for n, value in counts.items()}
    reader = ComponentSection({**parameters, **counted}, laws, _submodel)
    system = reader.read(fields["components"], fields["system"])
    warnings = [*notes, *reader.warnings]
    record = system_model(fields, name, reader.parameters, reader.laws, system, warnings)
    if not reader.shaping:
        return record
    explorer = partial(_of_components, top, name, parameters, laws, notes)
    return replace(record, shaping=reader.shaping, explorer=explorer)


def system_model(
    fields: Mapping[str, Value],
    name: str,
    parameters: Mapping[str, Parameter],
    laws: Mapping[str, LawDeclaration],
    system: Components,
    warnings: list[str],
) -> ModelRecord:
    """The model of some components, with the measures and the title among a file's `fields`."""
    from derive.language.models.components.default_measures import default_measures

    system = system.without_idle_tests()
    scope = MeasureScope(parameters, laws, system)
    record = _record(fields, name, parameters, laws, system, scope, warnings)
    record = replace(record, form="components")
    if record.measures:
        return record
    texts = default_measures(system.layout, [*parameters, *laws]).items()
    return replace(
        record, measures={n: replace(read_question(record, x), name=n) for n, x in texts}
    )


def _submodel(entry: Value) -> ModelRecord:
    """The model that a component names, by a path from the file that names it."""
    own = Path(entry.file)
    path = None
    try:
        path = find_file(entry.string(), base=own.parent)
        outer = (*_OPEN_FILES.get(), own.resolve())
        if path.resolve() in outer or len(outer) > input_limits.NESTING:
            raise DeriveError(f"{path.name} is a component of itself, or is nested too deeply")
        token = _OPEN_FILES.set(outer)
        try:
            record = load_model(entry.string(), base=own.parent.absolute())
        finally:
            _OPEN_FILES.reset(token)
        if record.is_discrete:
            raise DeriveError(
                "this model is in discrete time, and components are in continuous time"
            )
        if record.follows_calendar:
            raise DeriveError("this model has rates in t, and a component's rates must be constant")
        return record
    except DeriveError as error:
        if error.location is None or (path and not path.is_file()):
            raise entry.error(f"{entry.data}: {error.cause}", error.hint) from None
        raise


def _fault_at_other_sizes(ranged: RangedSection, record: ModelRecord) -> str | None:
    """A warning if equations that are sound at the file's sizes are not at the next ones."""
    if not record.sizes or record.system.size > _MOST_STATES_RECHECKED:
        return None
    for step in (1, 2):
        sizes = {name: size + step for name, size in record.sizes.items()}
        levels = ranged.least_levels(sizes) if ranged.record.is_infinite else None
        try:
            ranged.unroll(sizes, levels, [])
        except DeriveError as error:
            listed = ", ".join(f"{name} = {size}" for name, size in sizes.items())
            return f"the equations do not hold for every size: at {listed}, {error.cause}"
    return None


def _with_symbolic(parameters: Mapping[str, Parameter], system: AnySystem) -> dict[str, Parameter]:
    if not isinstance(system, Renewal):
        return dict(parameters)
    from derive.language.models.renewal import symbolic_parameters

    symbolic = symbolic_parameters(system)
    return {**parameters, **{p.name: p for p in symbolic if p.name not in parameters}}


def _unrolled(
    ranged: RangedSection,
    fields: Mapping[str, Value],
    name: str,
    notes: tuple[str, ...],
    sizes: Mapping[str, int],
    levels: int | None,
    is_resized: bool = False,
) -> ModelRecord:
    """The model of a ranged section at these sizes. Its measures are read again for them."""
    warnings = list(notes)
    levels = max(levels or 0, ranged.least_levels(sizes)) if ranged.record.is_infinite else None
    system, laws = ranged.unroll(sizes, levels, warnings)
    if "diagram" in fields and stated_discrete(fields):
        system = as_steps(system.as_diagram(), None)
    elif "diagram" in fields and "time" not in fields:
        warnings += unstated_steps(system.as_diagram())
    if isinstance(system, Diagram):
        warnings += idle_pauses(system)
        # The way to a state of the highest level may lead through one that has been cut off.
        at_cut = {state for state in system.states if str(levels) in state.split("_")[1:]}
        warnings += _unreachable(system, ranged.section.location(), at_cut)[:_MOST_UNREACHABLE]
    parameters = _with_symbolic(ranged.parameters, system)
    for size, value in sizes.items():
        parameters[size] = replace(parameters[size], value=Fraction(value))
    scope = MeasureScope(parameters, laws, system)
    scope.indexed_laws = ranged.indexed_laws
    scope.indexed, scope.ranged = ranged.record.indexed, ranged.record
    scope.sizes = dict(sizes)
    record = _record(fields, name, parameters, laws, system, scope, warnings, is_resized=is_resized)
    record = with_measured_members(replace(record, indexed_laws=ranged.indexed_laws))
    unroller = partial(_unrolled, ranged, fields, name, notes, is_resized=True)
    return replace(record, ranged=scope.ranged, sizes=scope.sizes, levels=levels, unroller=unroller)


def _record(
    fields: Mapping[str, Value],
    name: str,
    parameters: Mapping[str, Parameter],
    laws: Mapping[str, LawDeclaration],
    system: AnySystem,
    scope: MeasureScope,
    warnings: list[str],
    is_discrete: bool = False,
    is_resized: bool = False,
) -> ModelRecord:
    """A matrix may show that it `is_discrete`, where the `fields` do not say so."""
    scope.is_discrete = is_discrete or bool(stated_discrete(fields))
    measures = read_measures(fields.get("measures"), scope, is_resized)
    title, source, remarks = (
        " ".join(fields[key].string().split()) if key in fields else ""
        for key in ("title", "source", "notes")
    )
    record = ModelRecord(
        name,
        title or name,
        source,
        remarks,
        next((form for form in ("differential", "renewal") if form in fields), "diagram"),
        parameters,
        laws,
        system,
        measures,
        tuple(warnings),
        is_discrete=scope.is_discrete,
    )
    return with_calendar_checked(record, bool(scope.ranged and scope.ranged.is_infinite))


def _unreachable(diagram: Diagram, section: Location, excused: Collection[str] = ()) -> list[str]:
    reached = {*reachable(diagram.links(), diagram.start), *excused}
    places = {move.source: move.location for move in reversed(diagram.transitions)}
    return [
        f"{places.get(state) or section}: the state {state} cannot be reached from the start"
        for state in diagram.states
        if state not in reached and state != diagram.remainder
    ]
