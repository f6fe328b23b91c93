"""A system's components, gates and decision diagrams, as the Python that makes them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from derive.emit.python.printer import WIDTH, PyPrinter, call, literal, statement
from derive.errors import TooLargeError
from derive.model.expression import Expr, Num
from derive.runtime.components.decision_diagram import DecisionDiagram
from derive.runtime.components.layout import Component, Gate, Layout, ProofTests, Subdiagram
from derive.runtime.components.packing import packed_text
from derive.runtime.core.periods import Move

GATES = "_MODEL_GATES"
# A diagram is listed in up to so many characters, and else packed in up to so many.
_LONGEST_LISTED, _LONGEST_PACKED = 4_000, 10_000_000
_STEP = " " * 4


def _tuple_of(items: Iterable[str]) -> str:
    listed = list(items)
    return f"({', '.join(listed)}{',' * (len(listed) == 1)})"


def _value(value: Expr | str, printer: PyPrinter) -> str:
    """A rate, a time or a probability, as a float; or the name of a law."""
    if isinstance(value, str):
        return literal(value)
    return repr(float(value.value)) if isinstance(value, Num) else printer.argument(value)


def tests_source(tests: ProofTests, printer: PyPrinter) -> str:
    given = (f"{key}={_value(x, printer)}" for key, x in tests._asdict().items() if x is not None)
    return f"_ProofTests({', '.join(given)})"


def _move(move: Move, printer: PyPrinter) -> str:
    arguments = [literal(move.source), literal(move.target), _value(move.weight, printer)]
    arguments += [f"clock={literal(move.clock)}"] if move.clock else []
    for word, clocks in (("restart", move.restart), ("pause", move.pause)):
        arguments += [f"{word}=[{', '.join(map(literal, sorted(clocks)))}]"] if clocks else []
    return ", ".join(arguments)


def _subdiagram(diagram: Subdiagram, printer: PyPrinter, indent: str) -> list[str]:
    inner = indent + _STEP
    start = (f"({literal(state)},\0{_value(p, printer)})" for state, p in diagram.start)
    return [
        f"{indent}diagram=_Subdiagram(",
        f"{inner}moves=(",
        *(call("_Move", _move(move, printer), inner + _STEP, ",") for move in diagram.moves),
        f"{inner}),",
        call("start=", _tuple_of(start)[1:-1], inner, ","),
        call("up=", _tuple_of(map(literal, diagram.up))[1:-1], inner, ","),
        f"{indent}),",
    ]


def _component(part: Component, printer: PyPrinter, indent: str) -> list[str]:
    arguments = [literal(part.name)]
    for key, default in Component._field_defaults.items():
        match getattr(part, key):
            case Expr() | str() as value:
                arguments.append(f"{key}={_value(value, printer)}")
            case ProofTests() as tests:
                arguments.append(f"{key}={tests_source(tests, printer)}")
            case Subdiagram():
                pass
            case plain if plain != default:
                arguments.append(f"{key}={plain!r}")
    if part.diagram is None:
        return [call("_Component", ", ".join(arguments), indent, ",")]
    inner = indent + _STEP
    return [
        f"{indent}_Component(",
        *(statement("", argument, inner, ",") for argument in arguments),
        *_subdiagram(part.diagram, printer, inner),
        f"{indent}),",
    ]


def layout_lines(head: str, layout: Layout, printer: PyPrinter) -> list[str]:
    """A statement of a function that begins with `head`. The gates are the constant GATES."""
    indent = 2 * _STEP
    lines = [f"{_STEP}{head} _Layout(", f"{indent}components=("]
    for part in layout.components:
        lines += _component(part, printer, indent + _STEP)
    lines += [f"{indent}),", f"{indent}gates={GATES},"]
    crews = [f"({literal(name)},\0{size})" for name, size in layout.crews]
    causes = [
        f"_CommonCause(members={cause.members}, beta={_value(cause.beta, printer)})"
        for cause in layout.causes
    ]
    for key, items in (("crews", crews), ("causes", causes)):
        lines += [call(f"{key}=", _tuple_of(items)[1:-1], indent, ",")] if items else []
    lines += [f"{indent}is_idle_when_down=True,"] * layout.is_idle_when_down
    return [*lines, f"{_STEP})"]


def gates_source(gates: Sequence[Gate], count: int) -> str:
    """The constant GATES, for `count` components."""
    lines = [
        f"# Events are failures. Those up to {count - 1} are of the components in _system_at, in order.",
        f"{GATES} = (",
    ]
    for event, gate in enumerate(gates, count):
        arguments = [f"least={gate.least}", f"inputs={tuple(gate.inputs)}"]
        arguments += ["is_negated=True"] * gate.is_negated
        arguments += [f"name={literal(gate.name)}"] if gate.name else []
        note = "the system" if event == count + len(gates) - 1 else f"event {event}"
        lines.append(call("_Gate", ", ".join(arguments), _STEP, f",  # {note}"))
    return "\n".join([*lines, ")"])


def diagram_source(head: str, diagram: DecisionDiagram, indent: str = "", tail: str = "") -> str:
    arguments = diagram.arguments()
    listed = ", ".join(map(repr, arguments))
    if len(listed) <= _LONGEST_LISTED:
        # A line may break between two nodes, but not within a short tuple.
        parts = listed.split("), ")
        glued = (part.replace(" ", "\0") if len(part) < WIDTH // 2 else part for part in parts)
        return call(f"{head}_DecisionDiagram", "), ".join(glued), indent, tail)
    text = packed_text(arguments)
    if len(text) > _LONGEST_PACKED:
        raise TooLargeError(
            f"a decision diagram would take more than {_LONGEST_PACKED // 10**6} MB of the module",
            hint="derive eval and derive.load give its numbers.",
        )
    rows = (text[start : start + WIDTH] for start in range(0, len(text), WIDTH))
    return "\n".join([f'{indent}{head}_DecisionDiagram(*_unpacked_data("""', *rows, f'""")){tail}'])
