"""The measures of a PRISM program, from the arrays of its chain where a diagram would not serve."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import fields, is_dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from derive import progress
from derive.engines.base import Evaluation
from derive.engines.finite import FiniteEvaluation
from derive.engines.sized import SizedEvaluation
from derive.errors import DeriveError, NotApplicableError, Omission, Refusal
from derive.language.models.questions import read_question, warn_of_numbers_only
from derive.language.prism.distributions import UnbalancedError
from derive.language.prism.exploration import explore
from derive.language.prism.lowering import without_states
from derive.language.prism.measures import measured_by_name
from derive.language.prism.parameters import constants_at, is_settable, parameter_name
from derive.language.prism.values import Constants, UnsetConstantError, constants_in
from derive.model.expression import ONE, Expr, Term, add, looks_negative
from derive.model.label_terms import InLabels, LabelFlow
from derive.model.operators import AtTime
from derive.model.program import ConstantName, Node, Program
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import inline, nodes, symbols
from derive.numeric.exact import dependent_value
from derive.numeric.point import domain
from derive.numeric.setting import Setting
from derive.runtime.core.arrays import Array, Values
from derive.runtime.core.errors import AccuracyWarning

if TYPE_CHECKING:  # These load SciPy, which a chain that is solved by its diagram does without.
    from derive.engines.program_chain import ProgramChain
    from derive.engines.program_values import ProgramValues

# A change of a probability that is far beyond rounding.
_NUDGE = Fraction(1, 1000)
_NO_DIGITS = Refusal(
    "--digits and --errors need a chain that is small enough for formulas, "
    "and a measure that has one"
)


def needs_arrays(model: ModelRecord, texts: Sequence[str]) -> bool:
    """Whether the model has no diagram, or its diagram lacks a property that is asked for."""
    words = {*texts, *(word for text in texts for word in re.findall(r"\w+", text))}
    return bool(model.unexplored) or not words.isdisjoint(model.numbers_only)


def is_tied(setting: Setting, name: str) -> bool:
    """Whether to change this parameter alone makes the probabilities of a command miss 1."""
    program = setting.model.program
    if program is None or not program.is_discrete:
        return False
    try:
        with warnings.catch_warnings(action="ignore"):
            explore(program, _constants(program, setting.moved(name, setting.value(name) + _NUDGE)))
    except DeriveError as fault:
        return isinstance(fault, UnbalancedError)
    return False


class ProgramEvaluation(Evaluation):
    """With `may_omit`, a measure that needs a constant with no value is left out, with a warning.

    So is one with any other fault of its own, in discrete time or with init ... endinit.
    """

    accuracy = 2e-9

    def __init__(self, model: ModelRecord, measures: Iterable[Measure], may_omit: bool = False):
        assert model.program is not None
        self.program, self._may_omit, self._given = model.program, may_omit, model
        if not model.unexplored:  # The measures may have been read for its diagram.
            model = without_states(model)
            measures = [read_question(model, measure.name) for measure in measures]
        super().__init__(model, measures)
        self._declared = measured_by_name(self.program)
        self._chains = _LastChain(self.program)

    def long_run(self, setting: Setting) -> dict[str, float]:
        return self._rows(setting, None)[0]

    def at(
        self, setting: Setting, times: Sequence[float], errors: bool = False
    ) -> list[dict[str, float]]:
        if min(times, default=0) < 0:
            raise DeriveError(f"the time {min(times):g} is negative")
        return self._rows(setting, np.array(times, dtype=float))

    def grows(self, measure: Measure) -> bool:
        return False

    def bounded(self, setting: Setting) -> Evaluation:
        return self

    def sized(self, setting: Setting, needs_digits: bool = False) -> tuple[Evaluation, Setting]:
        model = self._given
        if not (needs_digits and self._may_omit and model.measures) or model.unexplored:
            return self, setting
        warn_of_numbers_only(model)
        return SmallProgramEvaluation(model, model.measures.values()).sized(setting, needs_digits)

    def digits_refusal(self) -> Refusal:
        return _NO_DIGITS

    def system_parameters(self, setting: Setting) -> set[str]:
        return self._parameters(constants_in(*_expressions_of_chain(self.program)))

    def measure_parameters(self, setting: Setting) -> set[str]:
        expressions = [measure.expression for measure in self.measures]
        targets = (str(x) for n in nodes(*expressions) if isinstance(n, Term) for x in n.targets)
        names = {name for target in targets for name in target.split(LabelFlow.ARROW)}
        used = tuple(x for key, x in self._declared.items() if key in names or x.name in names)
        return self._parameters(set(_constants_within(used))).union(symbols(*expressions))

    def _parameters(self, constants: set[str]) -> set[str]:
        """The parameters of these constants, and of those by which they are defined."""
        for constant in reversed(self.program.constants):
            if constant.name in constants:
                constants = constants | constants_in(constant.definition)
        return set(map(parameter_name, constants))

    def mean_times(self, setting: Setting) -> list[float]:
        rates = self._chain(_constants(self.program, setting)).space.rate
        return [1 / float(rates.max()), 1 / float(rates[rates > 0].min())] if rates.any() else []

    def less(self, whole: Expr) -> tuple[Evaluation, bool] | None:
        (measure,) = self.measures
        if whole != ONE or not isinstance(inline(measure.expression), InLabels):
            return None
        excess = replace(measure, expression=measure.expression - whole)
        return ProgramEvaluation(self.model, [excess]), True

    def _chain(self, constants: Constants) -> ProgramChain:
        try:
            return self._chains.at(constants)
        except UnsetConstantError as error:
            raise _unset(self.program, error.name, constants) from None

    def _rows(self, setting: Setting, times: Array | None) -> list[dict[str, float]]:
        from derive.engines.program_values import ProgramValues

        constants, columns = _constants(self.program, setting), {}
        with progress.status() as self._chains.report:
            values = ProgramValues(
                self._chain(constants), self._declared, constants, setting, times
            )
            for measure in self.measures:
                try:
                    columns[measure.name] = self._column(values, measure)
                except UnsetConstantError as error:
                    unset = _unset(self.program, error.name, constants)
                    if not self._may_omit:
                        raise unset from None
                    text = f"left out: {measure.name}: {unset.cause}"
                    warnings.warn(Omission.of(measure.name, text), stacklevel=2)
                except DeriveError as fault:
                    if not (self._may_omit and (self.program.is_discrete or self.program.initial)):
                        raise
                    cause = fault.cause.removeprefix(f"{measure.name}: ")
                    text = f"left out: {measure.name}: {cause}"
                    warnings.warn(Omission.of(measure.name, text), stacklevel=2)
        if not columns:
            raise NotApplicableError(
                f"{self.model.name} has no measure with a value",
                hint="Add a label or a reward structure, or give properties with --props.",
            )
        count = 1 if times is None else len(times)
        listed = (np.broadcast_to(column + 0.0, count).tolist() for column in columns.values())
        return [dict(zip(columns, row, strict=True)) for row in zip(*listed, strict=True)]

    def _column(self, values: ProgramValues, measure: Measure) -> Values:
        """The values of one measure, whose name goes before any fault or warning."""
        name = measure.name
        with domain(self.model, f"{name}: "), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", AccuracyWarning)
            found = values(inline(measure.expression))
        for warning in caught:
            if warning.category is AccuracyWarning:
                warnings.warn(f"{name}: {warning.message}", AccuracyWarning, stacklevel=2)
            else:
                warnings.warn_explicit(
                    warning.message, warning.category, warning.filename, warning.lineno
                )
        if np.isnan(found).any():
            raise DeriveError(
                f"{name} is undefined for these values: it has 0 / 0, inf - inf or the like"
            )
        return found


class SmallProgramEvaluation(SizedEvaluation):
    """By the diagram, but by arrays at other sizes, which may well be too large for one."""

    def __init__(self, model: ModelRecord, measures: Iterable[Measure], may_omit: bool = False):
        super().__init__(model, measures, FiniteEvaluation)
        self._may_omit = may_omit

    @cached_property
    def _arrays(self) -> Evaluation | None:
        """None if a measure names a state, or has a term that only a diagram gives."""
        from derive.engines.program_values import arrays_serve

        model = without_states(self.model)
        try:
            measures = [read_question(model, measure.name) for measure in self.measures]
        except DeriveError:
            return None
        is_served = all(arrays_serve(measure.expression) for measure in measures)
        return ProgramEvaluation(model, measures, self._may_omit) if is_served else None

    def sized(self, setting: Setting, needs_digits: bool = False) -> tuple[Evaluation, Setting]:
        shaping = self.model.shaping.items()
        is_other = any(setting.values.get(name, value) != value for name, value in shaping)
        is_open = self._may_omit and self.model.independent_parameters.keys() - setting.values
        own = replace(setting, model=self.model)
        if not needs_digits and (is_other or is_open or _has_faulty_rate(own)) and self._arrays:
            return self._arrays, setting
        faults = {m.name: fault for m in self.measures if (fault := self._step_fault(m, own))}
        if 0 < len(faults) < len(self.measures):
            for name, fault in faults.items():
                warnings.warn(Omission.of(name, f"left out: {name}: {fault}"), stacklevel=2)
            kept = self._of(m for m in self.measures if m.name not in faults)
            return kept.sized(setting, needs_digits)
        return super().sized(setting)

    def _step_fault(self, measure: Measure, setting: Setting) -> str | None:
        """Why a measure that may be left out has no value: a bound of it is not a step."""
        if not (self._may_omit and self.model.is_discrete):
            return None
        times = [node.time for node in nodes(measure.expression) if isinstance(node, AtTime)]
        try:
            for time in times:
                self.model.require_time(dependent_value(time, setting) or 0)
        except DeriveError as fault:
            return fault.cause
        return None

    def _of(self, measures: Iterable[Measure]) -> Evaluation:
        return SmallProgramEvaluation(self.model, measures, self._may_omit)


def _has_faulty_rate(setting: Setting) -> bool:
    """Whether a rate is negative, or the probabilities of a command do not add up to 1.

    That is no fault in a state that is never reached, but a diagram has all states.
    """
    rows = setting.model.distributions
    if any(dependent_value(add(*row), setting) not in (None, 1) for row in rows):
        return True
    weights = {move.weight for move in setting.model.system.transitions}.union(*rows)
    differences = (weight for weight in weights if any(map(looks_negative, nodes(weight))))
    return any((dependent_value(weight, setting) or 0) < 0 for weight in differences)


def _constants_within(item: object) -> Iterator[str]:
    """The constants in a label, a reward structure or a property."""
    if isinstance(item, ConstantName):
        yield item.name
    elif isinstance(item, tuple):
        yield from (name for part in item for name in _constants_within(part))
    elif is_dataclass(item):
        yield from _constants_within(tuple(getattr(item, field.name) for field in fields(item)))


class _LastChain:
    """Holds one chain at a time, and keeps it while only the constants of measures change."""

    def __init__(self, program: Program):
        self.program = program
        self.report: Callable[[str], None] = lambda _: None
        self._used = sorted(constants_in(*_expressions_of_chain(program)))
        self._chain: ProgramChain | None = None

    def at(self, constants: Constants) -> ProgramChain:
        from derive.engines.program_chain import ProgramChain

        if self._chain is None or self._differs(self._chain.space.constants, constants):
            self._chain = None  # Frees its memory first.
            self._chain = ProgramChain(self.program, constants, lambda text: self.report(text))
        return self._chain

    def _differs(self, old: Constants, new: Constants) -> bool:
        return any(old.get(name) != new.get(name) for name in self._used)


def _expressions_of_chain(program: Program) -> Iterator[Node]:
    if program.initial is not None:
        yield program.initial
    for variable in program.variables:
        yield from (variable.low, variable.high, variable.initial)
    for command in (command for module in program.modules for command in module.commands):
        yield command.guard
        for update in command.updates:
            yield update.rate
            yield from (value for _, value in update.assignments)


def _constants(program: Program, setting: Setting) -> Constants:
    """The program's constants at a setting, also those that have been fixed."""
    values = dict(setting.values)
    for name in (parameter_name(c.name) for c in program.constants if is_settable(c)):
        definition = setting.model.parameters[name].definition
        if definition is not None:
            value = dependent_value(definition, setting)
            if value is None:
                raise NotApplicableError(f"{name} is fixed at an expression with no rational value")
            values[name] = value
    return constants_at(program, values)


def _unset(program: Program, name: str, constants: Constants) -> DeriveError:
    """The error that names the open constant from which this one is defined."""
    definitions = {constant.name: constant.definition for constant in program.constants}
    while missing := constants_in(definitions[name]) - constants.keys():
        name = min(missing)
    return DeriveError(
        f"the constant {name} has no value", hint=f"Give it one with --set {name}=VALUE."
    )
