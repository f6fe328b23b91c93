"""A program as a model: a diagram if it is small, and otherwise its declarations alone."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial

from derive.errors import DeriveError, Location, Refusal, TooLargeError
from derive.language.prism.arithmetic import NO_VALUE, UNDEFINED
from derive.language.prism.exploration import explore
from derive.language.prism.measures import (
    ChainMeasures,
    Measured,
    measured_by_name,
    state_name,
    text_of,
)
from derive.language.prism.packed_states import described
from derive.language.prism.parameters import Symbols, is_settable, parameter_name
from derive.language.prism.parameters import constants_at as constants_at
from derive.language.prism.symbolic_chain import SeveralStartsError, SymbolicChain, symbolic_chain
from derive.model.expression import ONE, Expr
from derive.model.label_terms import Declared, InLabels
from derive.model.operators import Average
from derive.model.program import Label, Program, Property, ReachReward
from derive.model.records import Measure, ModelRecord
from derive.model.state_space import diagram_of
from derive.model.systems import Diagram

# Enough for ten units that are each up or down. Finding this many states takes a fraction of a
# second, which a larger chain loses before its numbers are worked out from arrays.
MOST_SYMBOLIC_STATES = 1200
_NO_STATES = Diagram((), {}, ())


def program_model(
    program: Program, name: str, values: Mapping[str, Fraction | float] | None = None
) -> ModelRecord:
    """The model at these values of the constants that shape its states."""
    try:
        return _model(program, name, Symbols(program, values or {}))
    except UNDEFINED:
        cause = f"a constant, label, reward or property {NO_VALUE}"
        raise DeriveError(cause, Location(program.source)) from None


def _model(program: Program, name: str, symbols: Symbols) -> ModelRecord:
    settable = [c.name for c in program.constants if is_settable(c) and c.name in symbols.shaping]
    shaping = {n: symbols.parameters[n].value for n in map(parameter_name, settable)}
    missing = [constant for constant in settable if constant not in symbols.values]
    chain, refusal = None, _refusal(program, missing)
    try:
        chain = None if missing else symbolic_chain(program, symbols, MOST_SYMBOLIC_STATES)
    except SeveralStartsError as starts:
        cause = f"{starts.cause}, so it has only the numbers of its properties"
        hint = "Narrow init ... endinit to one state."
        refusal = Refusal(cause, hint, DeriveError, Location(program.source))
    except DeriveError as fault:
        if not _is_sound(program, symbols):
            raise
        hint = "Only a rate of 0 keeps the chain from there, so it has numbers but no formulas."
        refusal = Refusal(fault.cause, hint, DeriveError, fault.location)
    record = ModelRecord(
        name,
        title=name,
        source="",
        notes="",
        form="diagram",
        parameters=symbols.parameters,
        laws={},
        system=_NO_STATES,
        measures=_label_measures(program),
        warnings=program.warnings,
        program=program,
        shaping=shaping,
        explorer=partial(program_model, program, name),
        unexplored=refusal,
        state_sets=_label_names(program),
        is_discrete=program.is_discrete,
    )
    return record if chain is None else _with_states(record, program, chain, symbols)


def without_states(model: ModelRecord) -> ModelRecord:
    """The model of a program as if it were too large for a diagram, with all its properties."""
    assert model.program is not None
    return replace(
        model,
        system=_NO_STATES,
        measures=_label_measures(model.program),
        unexplored=model.unexplored or _refusal(model.program, []),
        numbers_only=(),
        distributions={},
        state_sets=_label_names(model.program),
    )


def _label_measures(program: Program) -> dict[str, Measure]:
    def term(name: str, item: Measured) -> Expr:
        if isinstance(item, Label):
            return InLabels((item.name,))
        return Average(Declared((name,))) if isinstance(item, Property) else Declared((name,))

    declared = measured_by_name(program).items()
    return {name: Measure(name, term(name, item), text_of(item)) for name, item in declared}


def _label_names(program: Program) -> dict[str, tuple[str, ...]]:
    return {label.name: () for label in program.labels}


def _is_sound(program: Program, symbols: Symbols) -> bool:
    """Whether the chain has no fault at the values of the constants, which may make rates 0."""
    try:
        explore(program, symbols.values)
    except DeriveError:
        return False
    return True


def _refusal(program: Program, missing: list[str]) -> Refusal:
    where = Location(program.source)
    if missing:
        cause = f"the states depend on {', '.join(missing)}, which the file leaves open"
        flags = " ".join(f"--set {name}=VALUE" for name in missing)
        hint = f"Give {flags}, or --fix where a command has no --set."
        return Refusal(cause, hint, DeriveError, where)
    cause = f"with more than {MOST_SYMBOLIC_STATES:,} states, a PRISM model has numbers alone"
    return Refusal(
        cause,
        "Use derive eval with its labels and properties, or smaller values of its constants.",
        TooLargeError,
        where,
    )


def _with_states(
    record: ModelRecord, program: Program, chain: SymbolicChain, symbols: Symbols
) -> ModelRecord:
    reader = ChainMeasures(chain, symbols, program.is_discrete)
    found = {key: reader.expression(item) for key, item in measured_by_name(program).items()}
    names = [state_name(number) for number in range(len(chain.states))]
    shape = ", ".join(f"{name} = {value}" for name, value in record.shaping.items())
    return replace(
        record,
        notes=shape and f"The states, and so the formulas, are those for {shape}.",
        system=diagram_of(
            chain.space, names, {0: ONE}, is_merged=True, keeps_loops=program.is_discrete
        ),
        distributions=chain.distributions,
        warnings=(*record.warnings, *chain.warnings),
        measures={
            key: replace(record.measures[key], expression=expression)
            for key, expression in found.items()
            if expression is not None
        },
        numbers_only=tuple(key for key, expression in found.items() if expression is None),
        state_meanings=dict(zip(names, map(described, chain.states), strict=True)),
        state_sets={
            label.name: tuple(map(state_name, sorted(reader.where(label.condition))))
            for label in program.labels
        },
        goals={
            item.name: tuple(map(state_name, sorted(reader.where(item.query.goal))))
            for item in program.properties
            if isinstance(item.query, ReachReward)
        },
        unexplored=None,
    )
