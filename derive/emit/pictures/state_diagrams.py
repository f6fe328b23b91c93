"""State diagrams, laid out by Graphviz."""

from __future__ import annotations

import html
import re
from collections.abc import Callable
from typing import Any

from derive.emit.latex import latex_escape
from derive.emit.latex.line_breaking import width
from derive.emit.latex.math_printer import TexPrinter, symbol
from derive.emit.pictures.graphviz_process import lay_out
from derive.emit.pictures.state_graph import Arrow, Chart, State
from derive.emit.templating import render
from derive.errors import DeriveError, TooLargeError
from derive.model.expression import ONE, ZERO, Expr
from derive.model.greek import GREEK_NAMES
from derive.model.printing import Printer

FORMATS = ("svg", "png", "pdf", "dot", "tikz")
MOST_STATES = 300
_FILLS = {True: "#e3f1e3", False: "#f4cfcf", None: "#ffffff"}
_EM = 11.0


class _LabelPrinter(Printer):
    """Graphviz's HTML-like labels, with Greek letters and subscripts."""

    def symbol(self, name: str) -> str:
        match = re.fullmatch(r"([A-Za-z]+)_?(\d\w*)|([A-Za-z]+)_([A-Za-z0-9]{1,2})", name)
        base, index = (match[1] or match[3], match[2] or match[4]) if match else (name, "")
        index = re.sub(r"_via(.*)", r" (\1)", index).replace("_", ",")
        return html.escape(GREEK_NAMES.get(base, base)) + (
            f"<sub>{html.escape(index)}</sub>" if index else ""
        )

    def power(self, base: Expr, exponent: Expr) -> str:
        return f"{self.tight(base)}<sup>{self(exponent)}</sup>"


def _labels(
    chart: Chart, spell: Callable[[Expr], str], law: Callable[[str], str], restart: str
) -> dict[tuple[str, str], list[str]]:
    """The lines of the label between each pair of states."""

    def label(arrow: Arrow) -> str:
        weight = (
            ""
            if arrow.weight == ZERO or (arrow.law and arrow.weight == ONE)
            else spell(arrow.weight)
        )
        return ", ".join(
            filter(None, [arrow.law and law(arrow.law), weight, restart * arrow.restart])
        )

    found: dict[tuple[str, str], list[str]] = {}
    for arrow in chart.arrows:
        found.setdefault((arrow.source, arrow.target), []).extend(filter(None, [label(arrow)]))
    return found


def _graph(chart: Chart, direction: str) -> Any:
    import pygraphviz

    if len(chart.states) > MOST_STATES:
        raise TooLargeError(
            f"a diagram of {len(chart.states):,} states cannot be read; the limit is {MOST_STATES}"
        )
    return pygraphviz.AGraph(
        directed=True, strict=False, rankdir=direction, nodesep="0.3", ranksep="0.3"
    )


def _node_style(state: State) -> dict[str, str]:
    return {
        "shape": "box" if state.up is False else "ellipse",
        "style": "filled,dashed" if state.regenerative is False else "filled",
        "fillcolor": _FILLS[state.up],
        "penwidth": "2.4" if state.start else "1",
    }


def legend(chart: Chart) -> str:
    parts = ["ellipse: up", "box: down"] * chart.has_down + [
        "dashed: not regenerative"
    ] * chart.has_passing
    return "; ".join([*parts, "bold: start"])


def _styled(chart: Chart, with_legend: bool) -> Any:
    graph, printer = _graph(chart, "LR"), _LabelPrinter()
    font = {"fontname": "DejaVu Serif,serif"}
    graph.graph_attr.update(
        pad="0.2", fontsize="11", **font, label=f"\\n{legend(chart)}" if with_legend else ""
    )
    graph.node_attr.update(fontsize="14", width="0.55", height="0.42", **font)
    graph.edge_attr.update(fontsize="13", arrowsize="0.7", color="#555555", **font)
    for state in chart.states:
        graph.add_node(state.name, **_node_style(state))
    for (source, target), lines in _labels(chart, printer, printer.symbol, "restart").items():
        graph.add_edge(
            source,
            target,
            label=f"< {' <br/> '.join(lines)} >".replace(" - ", " − ") if lines else "",
        )
    return graph


def draw(chart: Chart, form: str) -> bytes:
    if form not in FORMATS:
        raise DeriveError(
            f"a diagram cannot be drawn as '{form}'", hint=f"The formats are {', '.join(FORMATS)}."
        )
    if form == "tikz":
        return render("picture.tex.j2", body=tikz_picture(chart, 34)).encode()
    graph = _styled(chart, with_legend=True)
    if form == "dot":
        return graph.string().encode()
    if form == "png":
        graph.graph_attr["dpi"] = "160" if len(chart.states) < 60 else "72"
    return lay_out(graph.string(), form)


def svg_figure(chart: Chart) -> str:
    """The diagram as an element of a web page."""
    markup = lay_out(_styled(chart, with_legend=False).string(), "svg").decode()
    return f"\n<figure>{inline_svg(markup)}</figure>\n"


def inline_svg(markup: str) -> str:
    markup = re.sub(
        r"<!--.*?-->|<metadata>.*?</metadata>", "", markup[markup.index("<svg") :], flags=re.S
    )
    return " ".join(re.sub(r' xmlns(:\w+)?="[^"]*"', "", markup).replace("$", "&#36;").split())


def tikz_picture(chart: Chart, room: float) -> str:
    """The diagram in TikZ, scaled down if it is wider than `room` ems.

    Every node and label is given a fixed size, so the layout does not depend on installed fonts.
    """
    printer = TexPrinter(chart.model)
    labels = _labels(chart, printer.small, symbol, r"\mathrm{restart}")
    numbers = printer.namer.labels
    names = {
        s.name: numbers.get(s.name, s.name) if s.name.endswith(numbers.get(s.name, "")) else s.name
        for s in chart.states
    }

    def scale(graph: Any) -> float:
        _, _, wide, high = map(float, graph.graph_attr["bb"].split(","))
        return min(1.0, room * _EM / (wide + 8), 400 / (high + 8))

    graph = _fixed_layout(chart, "LR", names, labels)
    if scale(graph) < 0.95:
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
        style = [
            "fill=red!18" if state.up is False else "fill=green!10" if state.up else "fill=white"
        ]
        style += ["dashed"] * (state.regenerative is False) + ["very thick"] * state.start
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
) -> Any:
    graph = _graph(chart, direction)
    graph.graph_attr.update(nodesep="0.2", ranksep="0.2")
    for state in chart.states:
        wide = max(0.4, 0.2 + 0.095 * len(names[state.name]))
        graph.add_node(
            state.name,
            label="",
            fixedsize="true",
            width=f"{wide:.2f}",
            height="0.36",
            **_node_style(state),
        )
    for pair, lines in labels.items():
        wide, high = round(_EM * max(map(width, lines), default=0)) + 6, 14 * len(lines) + 2
        space = (
            '<<table border="0" cellpadding="0" cellspacing="0"><tr><td fixedsize="true" '
            f'width="{wide}" height="{high}"></td></tr></table>>'
        )
        graph.add_edge(*pair, label=space, arrowsize="0.5")
    return type(graph)(string=lay_out(graph.string(), "dot").decode())


def _point(position: str) -> str:
    x, y = map(float, position.split(","))
    return f"({x:.0f},{y:.0f})"
