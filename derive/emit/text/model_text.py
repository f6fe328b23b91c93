"""A matrix, a PRISM program or the joint states of components, as a model file with a [diagram]."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction

import tomli_w

from derive.errors import NotApplicableError
from derive.language.text.spelling import key_of
from derive.language.text.toml_file import FORMAT
from derive.laws import written as written_law
from derive.model.expression import (
    INFINITY,
    ONE,
    ZERO,
    Call,
    Expr,
    Frequency,
    Mul,
    Num,
    Probability,
    Sym,
    Term,
    UnaryCall,
    mul,
)
from derive.model.graphs import reachable
from derive.model.operators import Accumulated, AtTime, Average, Total, Variance
from derive.model.printing import Printer
from derive.model.records import Measure, ModelRecord
from derive.model.systems import Diagram, Transition
from derive.model.traversal import inline, rewrite

# What a parameter or a measure cannot be called in a model file.
_RESERVED = ("s", "t", "inf", "probability", "reliability", "mean_time_to", "total", "restart")


class _MeanStay(UnaryCall):
    spelling = "mean_time_in"


def _mean_stays(node: Expr) -> Expr | None:
    """A rule that finds the mean stays, which were read as ratios of averages."""
    if not isinstance(node, Mul):
        return None
    averages = [(base, n) for base, n in node.powers if isinstance(base, Average)]
    if not any(isinstance(base.argument, Frequency) for base, _ in averages):
        return None
    # Failures and restorations have one rate in the long run.
    stays = [(base, n) for base, n in averages if isinstance(base.argument, Probability)]
    rest = (base**n for base, n in node.powers if not isinstance(base, Average))
    return mul(node.coefficient, *rest, *(_MeanStay(base.argument) ** n for base, n in stays))


class _FilePrinter(Printer):
    """Rates and measures in the language of model files."""

    times = " * "

    def __init__(self, diagram: Diagram, names: Mapping[str, str]):
        self.diagram, self.names = diagram, names

    def symbol(self, name: str) -> str:
        return self.names.get(name, name)

    def call(self, node: Call) -> str:
        match node:
            case Average(argument):
                return self.operand(argument)
            case _MeanStay(Probability(states=states)):
                return f"mean_time_in({', '.join(states)})"
            case Variance(argument):
                return "variance_time_to" + self(argument).removeprefix("reliability")
            case Accumulated(argument, discount) if discount == ZERO:
                text = self(argument)
                if isinstance(argument, Term) and text.startswith("reliability("):
                    return "mean_time_to" + text.removeprefix("reliability")
                return f"int({text}, t)"
            case AtTime(args=(Total(argument), time)):
                return f"int({self(argument)}, t, 0, {self(time)})"
        if node == INFINITY:
            raise NotApplicableError("it is infinite")
        return super().call(node)

    def term(self, node: Term) -> str:
        if isinstance(node, Frequency):
            moves = (self.diagram.transitions[i] for i in node.transitions)
            arrows = dict.fromkeys(f"{move.source} -> {move.target}" for move in moves)
            return f"frequency({', '.join(arrows)})"
        assert isinstance(node, Probability)
        if not node.absorbing:
            return f"probability({', '.join(node.states)})"
        reached = set(reachable(self.diagram.links(node.absorbing), self.diagram.start))
        ends = ", ".join(state for state in self.diagram.states if state in node.absorbing)
        counted = reached.intersection(node.states)
        if counted == reached - node.absorbing:
            return f"reliability({ends})"
        if counted == reached & node.absorbing:
            return f"(1 - reliability({ends}))"
        raise NotApplicableError("a model file has no term for single states of a stopped chain")


class _Names:
    """Names that a model file allows, each as near as can be to the one that is wanted."""

    def __init__(self, notes: list[str]):
        self._taken, self._notes = {"s", "t"}, notes

    def new(self, wanted: str, reserved: tuple[str, ...] = ()) -> str:
        name = "".join(c if f"a{c}".isidentifier() else "_" for c in wanted)
        name = name if name[:1].isalpha() else "x" + name
        while key_of(name) in self._taken or name in reserved:
            name += "_"
        self._taken.add(key_of(name))
        if name != wanted:
            self._notes.append(f"{wanted} is renamed {name}")
        return name


def model_text(model: ModelRecord, notes: list[str]) -> str:
    """The text of the file. What it renames or leaves out is added to `notes`."""
    model.require_states()
    diagram, names = model.system.as_diagram(), _Names(notes)
    # Another value of a constant that shapes the states would need other states.
    fixed = {Sym(name): Num(value) for name, value in model.shaping.items() if value is not None}

    def at_shape(value: Expr) -> Expr:
        return rewrite(value, lambda node: fixed.get(node) if isinstance(node, Sym) else None)

    kept = {name: p for name, p in model.parameters.items() if name not in model.shaping}
    reserved = (*_RESERVED, "pause") if any(m.pause for m in diagram.transitions) else _RESERVED
    printer = _FilePrinter(diagram, {name: names.new(name, reserved) for name in kept})
    parameters = [
        f"{printer.names[name]} = "
        + (_number(p.value) if p.definition is None else f'"{printer(at_shape(p.definition))}"')
        for name, p in kept.items()
    ]

    def written(value: Expr) -> str:
        return printer(at_shape(value))

    lines = [f"{m.source} -> {m.target} : {_label(m, written)}" for m in diagram.transitions]
    laws = {
        name: {"default": written_law(law.default, written, in_full=True)} if law.default else {}
        for name, law in model.laws.items()
    }
    linked = {state for move in diagram.transitions for state in (move.source, move.target)}
    lines += [
        f"{state} -> {state} : {int(model.is_discrete)}"
        for state in diagram.states
        if state not in linked
    ]
    measures: dict[str, str] = {}
    for measure in model.measures.values():
        try:
            value = rewrite(inline(at_shape(measure.expression)), _mean_stays)
            name, text = _measure(measure, value, printer, notes)
            measures[names.new(name)] = text
        except NotApplicableError as error:
            notes.append(f"{measure.name} is left out: {error.cause}")
    notes += [f"{name} is left out: a model file has no term for it" for name in model.numbers_only]
    starts = {state: written(p) for state, p in diagram.start.items()}
    start = starts if len(starts) > 1 else next(iter(starts))
    head: dict[str, object] = {"format": FORMAT, "title": model.title}
    if model.is_discrete:
        head["time"] = "discrete"
    if fixed:
        head["notes"] = f"For {', '.join(f'{n!r} = {v!r}' for n, v in fixed.items())}."
    body = {
        "laws": laws,
        "diagram": {"start": start, "transitions": "\n".join(lines) + "\n"},
        "measures": measures,
        "states": {**diagram.labels, **model.state_meanings},
    }
    parts = [
        tomli_w.dumps(head),
        "\n".join(["[parameters]", *parameters, ""]) if parameters else "",
        tomli_w.dumps({key: part for key, part in body.items() if part}, multiline_strings=True),
    ]
    return "\n".join(filter(None, parts))


def _label(move: Transition, written: Callable[[Expr], str]) -> str:
    label = written(move.weight)
    if move.clock:
        label = move.clock + f" with {label}" * (move.weight != ONE)
    for word, clocks in (("restart", move.restart), ("pause", move.pause)):
        label += f" {word} {', '.join(sorted(clocks))}" * bool(clocks)
    return label


def _number(value: Fraction | None) -> str:
    if value is None:
        return "{}  # no default; write a number, or use --set"
    text = Printer().number(value)
    return f'"{text}"' if "/" in text else text


def _measure(
    measure: Measure, value: Expr, printer: _FilePrinter, notes: list[str]
) -> tuple[str, str]:
    """A measure's name and text. A value at a time becomes a function of t, under another name."""
    if isinstance(value, AtTime) and not isinstance(value.args[0], Total):
        function, time = value.args
        name, text = f"{measure.name}_over_time", printer(function)
        notes.append(f"{measure.name} becomes {name}; use --at for the time {printer(time)}")
        return name, text
    return measure.name, printer(value)
