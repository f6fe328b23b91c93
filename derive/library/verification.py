"""Which of a model's formulas the SymPy script checks, and at which sizes and laws."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction

from derive.emit.verification.script import Claim, Erlang, Verification
from derive.engines.level_drift import highest_named_level
from derive.errors import NotApplicableError, TooLargeError
from derive.language.models.unrolling import unrolled
from derive.laws import exponential_rate
from derive.laws.declared import all_resolved
from derive.library.base import Laws
from derive.library.closed_forms import ClosedForms
from derive.library.forms.ranged import SizedFormula
from derive.methods.derivation import pick_measures
from derive.methods.levels.reading import LevelReader
from derive.methods.preparation.as_printed import without_remainder
from derive.methods.techniques.phases import OverlappingClocksError, Phases
from derive.model.expression import Expr, Num, Sym
from derive.model.operators import whole_number
from derive.model.ranged import Member
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.sums import written_out
from derive.model.traversal import inline, nodes, symbols, without_dependents
from derive.numeric.setting import Setting

# Above this many states or renewal equations, SymPy takes minutes even at rational points.
_MOST_STATES = 150
# An Erlang law of more stages is too long to write out.
_MOST_STAGES = 10
# Rises in level are slowed by this factor, so that this many in a row have a chance below 1e-15.
_SLOWING, _RISES = 2000, 6


def _with_separate_laws(model: ClosedForms) -> ClosedForms:
    """The model in which a law that is scaled from another is general on its own.

    What holds for any two laws holds for these.
    """
    record, defaults = model._record, all_resolved(model._record.default_laws)
    own = {n: law for n, law in defaults.items() if not law.named_laws}
    laws = {n: replace(law, default=own.get(n), member_of=None) for n, law in record.laws.items()}
    separate = replace(record, laws=laws, indexed_laws={})
    return type(model)(replace(model._setting, model=separate, laws=own))


def verification_of(model: ClosedForms, names: Sequence[str]) -> Verification:
    record = model._engine.as_diagram()
    record.require_states()
    if any(law.named_laws for law in record.default_laws.values()):
        return verification_of(_with_separate_laws(model), names)
    # Clocks that share a law, or that overlap, are checked where their laws are exponential.
    is_general = record is model._record or not _has_several_clocks(record, model._record)
    record = record if is_general else model._engine.as_diagram(keeps_laws=False)
    if record.system.undefined:
        undefined = ", ".join(sorted(record.system.undefined))
        raise NotApplicableError(f"the script needs the whole kernel, and {undefined} is not given")
    if record.is_discrete and record.laws:
        raise NotApplicableError(
            f"the script has no generating function for the law {next(iter(record.laws))}",
            hint="Write the kernel in powers, as in r (1 - r)^t.",
        )
    if record.stated_laws.keys() - _erlang_laws(record.stated_laws).keys():
        raise NotApplicableError(
            "the equations spell out a law that is not exponential or Erlang, "
            "and the script cannot integrate it exactly",
            hint="Declare it in [laws] as a general law.",
        )
    is_cut_off = model._engine.has_infinite_levels
    if is_cut_off:
        found = _cut_off(record, model._setting)
    else:
        found = Verification(record, sizes={name: Num(n) for name, n in record.sizes.items()})
    written = {} if is_cut_off else _write_phases(found, names)
    if found.model.system.size > _MOST_STATES:
        raise TooLargeError(
            f"SymPy would have {found.model.system.size} equations, and {_MOST_STATES} is the limit",
            hint="If the model has sizes, choose smaller ones with --set.",
        )
    if found.sizes:
        sizes = ", ".join(f"{name} = {value!r}" for name, value in found.sizes.items())
        found.notes.append(f"Checked at the sizes {sizes}.")
    if written:
        measures = [found.model.measures[m.name] for m in pick_measures(record, names)]
    else:
        measures = pick_measures(found.model, names)
    if not is_general:
        found.notes.append("Not checked: general laws, whose clocks would overlap in one diagram.")
    elif is_cut_off or not record.stated_laws:
        found.general = _claims(model, measures, written or "general", found)
    if not is_cut_off and record.default_laws and (found.model.default_laws or not found.general):
        found.defaults = _erlang_laws(found.model.default_laws)
        if found.defaults.keys() == found.model.default_laws.keys():
            found.special = _claims(model, measures, "default", found)
        else:
            found.notes.append(
                "Not checked: the default laws, as not all are exponential or Erlang."
            )
    return found


def _write_phases(found: Verification, names: Sequence[str]) -> dict[str, Distribution]:
    """Where clocks overlap, put the diagram of their phases in the model's place. Gives their laws."""
    record = found.model
    phases = Phases(record, record.stated_laws)
    try:
        written = phases.with_defaults()
    except OverlappingClocksError as error:
        if _erlang_laws(record.default_laws).keys() != record.default_laws.keys():
            return {}  # A time to failure may end before the clocks overlap.
        raise NotApplicableError(
            f"the script has no equations for this model: {error.cause}", error.location, error.hint
        ) from None
    if written is None:
        return {}
    found.model = written.with_measures([*record.measures.values(), *pick_measures(record, names)])
    laws = ", ".join(f"{name} = {law}" for name, law in written.laws.items())
    found.notes.append(
        f"Clocks overlap, so every check is for {laws}. "
        "The script starts from the diagram in which derive has written out their phases."
    )
    return written.source.declared_stated


def _has_several_clocks(diagram: ModelRecord, system: ModelRecord) -> bool:
    clocks = diagram.system.as_diagram().clocks.values()
    used = {clock for own in clocks for clock in own}
    return used != set(system.laws) or any(len(own) > 1 for own in clocks)


def _erlang_laws(laws: Mapping[str, Distribution]) -> dict[str, Erlang]:
    found = {}
    for name, law in laws.items():
        if (rate := exponential_rate(law)) is not None:
            found[name] = Erlang(1, rate)
        elif law.family == "erlang":
            stages = whole_number(law.arguments[0])
            if stages is not None and stages <= _MOST_STAGES:
                found[name] = Erlang(stages, law.arguments[1])
    return found


def _claims(
    model: ClosedForms, measures: Sequence[Measure], laws: Laws, found: Verification
) -> list[Claim]:
    """The formulas that `show` prints. One for every size is taken at the model's sizes."""
    claims = []
    for measure in measures:
        try:
            formula = model.formula(measure.name, laws=laws)
            value = formula._value
            if isinstance(formula, SizedFormula):
                value = written_out(inline(value), {Sym(n): v for n, v in found.sizes.items()})
                if any(isinstance(node, Member) for node in nodes(value)):
                    formula = model.formula(measure.name, laws=laws, method="supplementary")
                    value = formula._value
                    found.notes.append(
                        "Where show gives a recursion, the formula is for these sizes."
                    )
        except NotApplicableError as error:
            found.notes.append(f"Not checked: {error.cause}.")
            continue
        if formula.assumed_laws.keys() & found.model.laws.keys() - found.model.stated_laws.keys():
            found.notes.append(f"Not checked: {measure.name}, whose clocks overlap.")
            continue
        assert isinstance(formula._kind, int)
        expression = without_remainder(found.model, measure.expression)
        claims.append(Claim(measure.name, expression, formula._kind, value))
    return claims


def _cut_off(record: ModelRecord, setting: Setting) -> Verification:
    """An infinite model on a few levels, at a point where the level seldom rises."""
    if record.ranged and any(move.batch for move in record.ranged.transitions):
        raise NotApplicableError(
            "the script cuts the levels off low, and a batch of unbounded size can pass any cut",
            hint="derive simulate gives an independent check.",
        )
    reader = LevelReader(record, {}, {})
    process = reader.process()
    causes: dict[bool, set[str]] = {True: set(), False: set()}
    for shift in process.shifts:
        names = [shift.clock] if shift.clock else symbols(without_dependents(shift.weight))
        if shift.step:
            causes[shift.step > 0].update(names)
    rising = causes[True] - causes[False]
    if not rising or record.stated_laws:
        raise NotApplicableError(
            "an infinite model is checked under a light load, which needs general laws, "
            "and a parameter or law that only raises the level"
        )

    def rate(name: str, index: int) -> Expr:
        """Distinct numbers between 1/2 and 1, so that they serve as probabilities too."""
        return Num(Fraction(2 * index + 4, 2 * index + 7) / (_SLOWING if name in rising else 1))

    free = [name for name in record.independent_parameters if name not in reader.fixed]
    top = max(process.top, int(highest_named_level(record, setting)))
    levels = top + _RISES * max(shift.step for shift in process.shifts)
    return Verification(
        unrolled(record, {}, levels),
        sizes=reader.fixed,
        light_values={name: rate(name, i) for i, name in enumerate(free)},
        light_laws={
            name: Erlang(2, rate(name, i)) for i, name in enumerate(record.laws, len(free))
        },
        notes=[
            f"The infinite levels are cut off at {levels}, and each law is Erlang with 2 stages."
        ],
    )
