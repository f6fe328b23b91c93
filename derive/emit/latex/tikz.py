"""State diagrams in TikZ, at the positions that Graphviz gives."""

from __future__ import annotations

from typing import TYPE_CHECKING

from derive.emit.latex import latex_escape
from derive.emit.latex.line_breaking import width
from derive.emit.latex.math_printer import TexPrinter
from derive.emit.latex.scripts import self_contained
from derive.emit.latex.symbols import symbol
from derive.emit.pictures.graphviz_process import lay_out
from derive.emit.pictures.state_diagrams import arrow_labels, empty_graph, node_style
from derive.emit.pictures.state_graph import Chart, state_names
from derive.emit.templating import render

if TYPE_CHECKING:
    from pygraphviz import AGraph

# An em and the greatest height of a picture, in points.
_EM, _TALLEST = 11.0, 400
# The width of a picture that is written to a file of its own, in ems.
_FILE_ROOM = 34
# If a left-to-right layout must shrink below this scale, a top-to-bottom one is tried too.
_GOOD_SCALE = 0.95
_FILLS = {True: "green!10", False: "red!18", None: "white"}


def tikz_file(chart: Chart) -> str:
    return render("picture.tex.j2", body=self_contained(tikz_picture(chart, _FILE_ROOM)))


def tikz_picture(chart: Chart, room: float) -> str:
    """The diagram in TikZ, scaled down if it is wider than `room` ems.

    Every node and label is given a fixed size, so the layout does not depend on installed fonts.
    """
    printer = TexPrinter(chart.model)
    labels = arrow_labels(chart, printer.small, symbol, r"\mathrm{restart}", r"\mathrm{pause}\ ")
    names = state_names(chart)

    def scale(graph: AGraph) -> float:
        _, _, wide, high = map(float, graph.graph_attr["bb"].split(","))
        return min(1.0, room * _EM / (wide + 8), _TALLEST / (high + 8))

    graph = _fixed_layout(chart, "LR", names, labels)
    if scale(graph) < _GOOD_SCALE:
        graph = max(
            graph, _fixed_layout(chart, "TB", names, labels), key=lambda g: round(scale(g), 1)
        )
    parts = []
    for state in chart.states:
        node = graph.get_node(state.name)
        at, (wide, high) = (
            _point(node.attr["pos"]),
            (36 * float(node.attr[key]) for key in ("width", "height")),
        )
        style = [f"fill={_FILLS[state.up]}"]
        if state.regenerative is False:
            style.append("dashed")
        if state.start:
            style.append("very thick")
        box = f"+(-{wide:.0f},-{high:.0f}) rectangle +({wide:.0f},{high:.0f})"
        parts.append(
            f"\\draw[{', '.join(style)}] {at} "
            f"{box if state.up is False else f'ellipse ({wide:.0f} and {high:.0f})'};"
        )
        parts.append(f"\\node at {at} {{{latex_escape.escape(names[state.name])}}};")
    for pair, lines in labels.items():
        edge = graph.get_edge(*pair)
        tip, first, *rest = map(_point, edge.attr["pos"].removeprefix("e,").split())
        curves = "".join(
            f" .. controls {rest[i]} and {rest[i + 1]} .. {rest[i + 2]}"
            for i in range(0, len(rest), 3)
        )
        parts.append(f"\\draw[-latex] {first}{curves} -- {tip};")
        if lines:
            text = r" \\ ".join(f"${line}$" for line in lines)
            parts.append(
                f"\\node[align=center, inner sep=0pt] at {_point(edge.attr['lp'])} {{{text}}};"
            )
    options = f"x=1pt, y=1pt, scale={scale(graph):.2f}, transform shape"
    return "\n".join(
        [
            r"\begin{center}",
            f"\\begin{{tikzpicture}}[{options}]",
            *("  " + p for p in parts),
            r"\end{tikzpicture}",
            r"\end{center}",
        ]
    )


def _fixed_layout(
    chart: Chart, direction: str, names: dict[str, str], labels: dict[tuple[str, str], list[str]]
) -> AGraph:
    graph = empty_graph(chart, direction)
    graph.graph_attr.update(nodesep="0.2", ranksep="0.2")
    for state in chart.states:
        wide = max(0.4, 0.2 + 0.095 * _letters_wide(names[state.name]))
        graph.add_node(
            state.name,
            label="",
            fixedsize="true",
            width=f"{wide:.2f}",
            height="0.36",
            **node_style(state),
        )
    for pair, lines in labels.items():
        wide, high = round(_EM * max(map(width, lines), default=0)) + 6, 14 * len(lines) + 2
        space = (
            '<<table border="0" cellpadding="0" cellspacing="0"><tr><td fixedsize="true" '
            f'width="{wide}" height="{high}"></td></tr></table>>'
        )
        graph.add_edge(*pair, label=space, arrowsize="0.5")
    return type(graph)(string=lay_out(graph.string(), "dot").decode())


def _letters_wide(name: str) -> float:
    """In Latin letters. Greek and Cyrillic ones are wider, and those of Chinese twice as wide."""
    return sum(1 if c < "Ͱ" else 1.15 if c < "Ԁ" else 2 for c in name)


def _point(position: str) -> str:
    x, y = map(float, position.split(","))
    return f"({x:.0f},{y:.0f})"
