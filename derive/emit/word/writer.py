"""The constructs of a document as the HTML from which Pandoc makes a Word file."""

from __future__ import annotations

import base64
import re
from typing import Any

from derive.emit.latex.displays import Display
from derive.emit.latex.writers import HtmlWriter
from derive.emit.pictures.plots import figure_bytes
from derive.emit.pictures.state_diagrams import png_figure
from derive.emit.pictures.state_graph import Chart
from derive.emit.templating import Raw

# The width of a formula in ems. Cambria Math is wider than the font that widths are estimated for.
WORD_ROOM = 33
# The paragraph style by which the layout knows a table of equations.
NUMBER_STYLE = "Equation Number"
# LibreOffice marks an operator that lacks an operand as an error, so it gets an invisible one.
_NOTHING = "\\text{\u200b}"


class WordWriter(HtmlWriter):
    """Each numbered equation is one formula, in a row of a table with its number."""

    def __init__(self) -> None:
        super().__init__("eq", WORD_ROOM)

    def _link(self, number: int) -> str:
        return f'<a href="#equation_{number}">({number})</a>'

    def equations(self, display: Display) -> Raw:
        if not display:
            return Raw("")
        rows, lines = [], []
        for cells, number in self._rows(display):
            pairs = [" ".join(cells[i : i + 2]).strip() for i in range(0, len(cells), 2)]
            lines.append(r", \qquad ".join(pairs))
            if number:
                tag = f'<div custom-style="{NUMBER_STYLE}"><p>{number}</p></div>'
                rows.append(f"<tr><td><p>$${_stacked(lines)}$$</p></td><td>{tag}</td></tr>")
                lines = []
        return Raw(f"\n<div><table>{''.join(rows)}</table></div>\n")

    def diagram(self, chart: Chart) -> Raw:
        return _picture(png_figure(chart), "The state diagram")

    def plot(self, figure: Any) -> Raw:
        return _picture(figure_bytes(figure, "png"), "Curves of the measure")

    @staticmethod
    def mathematics(latex: str, is_display: bool) -> str:
        latex = latex.replace(r"\Big/", "/").replace("</", "< /")
        # Word's script shrinks by itself, and has no negative space.
        latex = re.sub(r"\\(?:textstyle|displaystyle|allowbreak)\b|\\!", " ", latex)
        if not is_display:
            latex = _with_operand(latex)
        mode = "; mode=display" if is_display else ""
        return f'<script type="math/tex{mode}">{latex}</script>'


def _with_operand(latex: str) -> str:
    return re.sub(r"^(\\quad )?\s*(?=[=<>/]|\\(?:times|cdot|approx|sim)\b)", _lead, latex)


def _lead(match: re.Match[str]) -> str:
    return (match[1] or "") + _NOTHING


def _stacked(lines: list[str]) -> str:
    if len(lines) == 1:
        return lines[0]
    indented = [r"\quad " + line if line.startswith("=") else line for line in lines]
    return r"\begin{array}{l}" + r" \\ ".join(map(_with_operand, indented)) + r"\end{array}"


def _picture(png: bytes, description: str) -> Raw:
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    image = f'<img src="{source}" alt="{description}">'
    return Raw(f'\n<div custom-style="Figure"><p>{image}</p></div>\n')
