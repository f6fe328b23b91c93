"""State diagrams, laid out by Graphviz."""

from __future__ import annotations

import html
import re
from collections.abc import Callable
from typing import TYPE_CHECKING

from derive.emit.pictures.graphviz_process import lay_out
from derive.emit.pictures.state_graph import Arrow, Chart, State, state_names
from derive.errors import DeriveError, TooLargeError
from derive.model.expression import ONE, ZERO, Expr
from derive.model.greek import GREEK_NAMES
from derive.model.letters import LETTER
from derive.model.printing import Printer

if TYPE_CHECKING:
    from pygraphviz import AGraph

FORMATS = ("svg", "png", "pdf", "dot", "tikz")
MOST_STATES = 300
_FILLS = {True: "#e3f1e3", False: "#f4cfcf", None: "#ffffff"}
# From this many states on, a PNG has a lower resolution, to keep its size down.
_MANY_STATES = 60
# In points: a subscript hangs this far below its line.
_LABEL_PADDING = 5


class _LabelPrinter(Printer):
    """Graphviz's HTML-like labels, with Greek letters and subscripts."""

    def symbol(self, name: str) -> str:
        match = re.fullmatch(
            rf"({LETTER}+)_?(\d\w*)|({LETTER}+)_([A-Za-z0-9]{{1,2}}|[^\x00-\x7f]+)", name
        )
        base, index = (match[1] or match[3], match[2] or match[4]) if match else (name, "")
        index = re.sub(r"_via(.*)", r" (\1)", index).replace("_", ",")
        return html.escape(GREEK_NAMES.get(base, base)) + (
            f"<sub>{html.escape(index)}</sub>" if index else ""
        )

    def power(self, base: Expr, exponent: Expr) -> str:
        return f"{self.tight(base)}<sup>{self(exponent)}</sup>"


def arrow_labels(
    chart: Chart, spell: Callable[[Expr], str], law: Callable[[str], str], restart: str, pause: str
) -> dict[tuple[str, str], list[str]]:
    """The lines of the label between each pair of states."""

    def label(arrow: Arrow) -> str:
        parts = [law(arrow.law)] if arrow.law else []
        if arrow.weight != ZERO and not (arrow.law and arrow.weight == ONE):
            parts.append(spell(arrow.weight))
        if arrow.restart:
            parts.append(restart)
        if arrow.pause:
            parts.append(pause + ", ".join(map(law, arrow.pause)))
        return ", ".join(parts)

    found: dict[tuple[str, str], list[str]] = {}
    for arrow in chart.arrows:
        found.setdefault((arrow.source, arrow.target), []).extend(filter(None, [label(arrow)]))
    return found


def empty_graph(chart: Chart, direction: str) -> AGraph:
    import pygraphviz

    if len(chart.states) > MOST_STATES:
        raise TooLargeError(
            f"a diagram of {len(chart.states):,} states cannot be read; the limit is {MOST_STATES}"
        )
    return pygraphviz.AGraph(
        directed=True, strict=False, rankdir=direction, nodesep="0.3", ranksep="0.3"
    )


def node_style(state: State) -> dict[str, str]:
    return {
        "shape": "box" if state.up is False else "ellipse",
        "style": "filled,dashed" if state.regenerative is False else "filled",
        "fillcolor": _FILLS[state.up],
        "penwidth": "2.4" if state.start else "1",
    }


def legend(chart: Chart) -> str:
    parts = ["ellipse: up", "box: down"] if chart.has_down else []
    if chart.has_passing:
        parts.append("dashed: not regenerative")
    return "; ".join([*parts, "bold: start"])


def _styled(chart: Chart, with_legend: bool) -> AGraph:
    graph, printer = empty_graph(chart, "LR"), _LabelPrinter()
    font = {"fontname": "DejaVu Serif,serif"}
    graph.graph_attr.update(
        pad="0.2", fontsize="11", **font, label=f"\\n{legend(chart)}" if with_legend else ""
    )
    graph.node_attr.update(fontsize="14", width="0.55", height="0.42", **font)
    graph.edge_attr.update(fontsize="13", arrowsize="0.7", color="#555555", **font)
    names = state_names(chart)
    for state in chart.states:
        # Graphviz reads \N and the like as escapes, even in an HTML-like label.
        label = html.escape(names[state.name]).replace("\\", "\\\\")
        graph.add_node(state.name, label=f"<{label}>", **node_style(state))
    for (source, target), lines in arrow_labels(
        chart, printer, printer.symbol, "restart", "pause "
    ).items():
        graph.add_edge(source, target, label=_padded(lines) if lines else "")
    return graph


def _padded(lines: list[str]) -> str:
    """A label with room around each line, since Graphviz allows none for a subscript."""
    rows = "".join(f"<tr><td>{line.replace(' - ', ' − ')}</td></tr>" for line in lines)
    return f'<<table border="0" cellspacing="0" cellpadding="{_LABEL_PADDING}">{rows}</table>>'


def unknown_format(form: str) -> DeriveError:
    return DeriveError(
        f"a diagram cannot be drawn as '{form}'", hint=f"The formats are {', '.join(FORMATS)}."
    )


def draw(chart: Chart, form: str) -> bytes:
    """The diagram in one of Graphviz's formats. For TikZ, see derive.emit.latex.tikz."""
    if form not in FORMATS:
        raise unknown_format(form)
    graph = _styled(chart, with_legend=True)
    if form == "dot":
        return graph.string().encode()
    if form == "png":
        graph.graph_attr["dpi"] = "160" if len(chart.states) < _MANY_STATES else "72"
    picture = lay_out(graph.string(), form)
    return _with_small_scripts(picture.decode()).encode() if form == "svg" else picture


def _with_small_scripts(svg: str) -> str:
    """Graphviz leaves scripts at full size, and browsers drop a subscript by half a line."""
    for shift, offset in (("sub", 3), ("super", -5)):
        svg = re.sub(
            rf'baseline-shift="{shift}" font-size="[\d.]+"', f'dy="{offset}" font-size="10"', svg
        )
    return svg


def svg_figure(chart: Chart) -> str:
    """The diagram as an element of a web page."""
    markup = lay_out(_styled(chart, with_legend=False).string(), "svg").decode()
    return f"\n<figure>{inline_svg(_with_small_scripts(markup))}</figure>\n"


def png_figure(chart: Chart, dpi: int) -> bytes:
    """The diagram as a picture for a document, whose text gives the legend."""
    graph = _styled(chart, with_legend=False)
    graph.graph_attr["dpi"] = str(dpi)
    return lay_out(graph.string(), "png")


def inline_svg(markup: str) -> str:
    markup = re.sub(
        r"<!--.*?-->|<metadata>.*?</metadata>", "", markup[markup.index("<svg") :], flags=re.S
    )
    return " ".join(re.sub(r' xmlns(:\w+)?="[^"]*"', "", markup).replace("$", "&#36;").split())
