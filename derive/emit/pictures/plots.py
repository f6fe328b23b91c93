"""Curves of measures, in a style fit for a journal: one column wide, and legible in grey."""

from __future__ import annotations

import io
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from derive.errors import DeriveError

if TYPE_CHECKING:
    from matplotlib.backend_bases import RendererBase
    from matplotlib.figure import Figure

FORMATS = ("png", "svg", "pdf")
MOST_CURVES = 24
_COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", "--", "-.", ":", (0, (6, 1.5, 1, 1.5, 1, 1.5)))
_FONT = "STIXGeneral"
_STYLE = {
    "font.family": _FONT,
    "mathtext.fontset": "stix",
    "font.size": 10,
    "axes.linewidth": 0.7,
    "axes.formatter.use_mathtext": True,
    "axes.formatter.useoffset": False,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "pdf.fonttype": 42,
    "svg.hashsalt": "derive",
}


@dataclass(frozen=True)
class Curve:
    label: str
    x: Sequence[float]
    y: Sequence[float]
    is_stepwise: bool = False  # Each value holds until the next x.


def as_math(latex: str, otherwise: str) -> str:
    """A label in mathematical notation, if Matplotlib's own TeX can set it."""
    from matplotlib.mathtext import MathTextParser

    if _lacking(latex, _FONT):
        return as_text(otherwise)
    try:
        MathTextParser("path").parse(f"${latex}$")
    except ValueError:
        return as_text(otherwise)
    return f"${latex}$"


def _lacking(text: str, family: str) -> str:
    """The characters of the text that an installed font does not have."""
    from matplotlib.font_manager import FontProperties, findfont, get_font

    if text.isascii():
        return ""
    font = get_font(findfont(FontProperties(family=[family])))
    return "".join(c for c in text if not c.isascii() and not font.get_char_index(ord(c)))


def fonts_for(text: str) -> tuple[list[str], str]:
    """Our own font, then installed ones that have the letters it lacks; and the letters in none."""
    from matplotlib.font_manager import fontManager

    families, lacking = [_FONT], _lacking(text, _FONT)
    regular = {f.name for f in fontManager.ttflist if (f.weight, f.style) == (400, "normal")}
    # Last Resort has a placeholder for every character.
    for family in sorted(name for name in regular if "Last Resort" not in name):
        if lacking != (rest := _lacking(lacking, family)):
            families.append(family)
            lacking = rest
    return families, lacking


def as_text(text: str) -> str:
    return " ".join(text.replace("$", r"\$").split()).lstrip("_")


def figure_of(
    curves: Sequence[Curve], x_label: str, y_label: str, log_x: bool = False, log_y: bool = False
) -> Figure:
    import matplotlib
    from matplotlib.figure import Figure

    class Plot(Figure):
        """Keeps its style whenever it is drawn, and shows itself in a notebook without pyplot."""

        def draw(self, renderer: RendererBase) -> None:
            with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
                super().draw(renderer)

        def _repr_png_(self) -> bytes:
            return figure_bytes(self, "png", dpi=130)

    for is_log, axis in ((log_x, "x"), (log_y, "y")):
        if is_log and not any(
            0 < value < math.inf for curve in curves for value in getattr(curve, axis)
        ):
            raise DeriveError(f"a log scale needs positive values, and the {axis} axis has none")
    if not any(math.isfinite(value) for curve in curves for value in curve.y):
        raise DeriveError("there is nothing to plot: every value is infinite")
    families, _ = fonts_for("".join([x_label, y_label, *(curve.label for curve in curves)]))
    with matplotlib.rc_context(_STYLE | {"font.family": families}):  # type: ignore[arg-type]
        figure = Plot(figsize=(4.6, 3.2), layout="constrained")
        axes = figure.add_subplot()
        for curve, colour, dashes in zip(
            curves, itertools.cycle(_COLOURS), itertools.cycle(_DASHES)
        ):
            marker = "o" if len(curve.x) < 16 else None
            axes.plot(
                curve.x,
                curve.y,
                label=curve.label,
                color=colour,
                linestyle=dashes,
                linewidth=1.2,
                marker=marker,
                markersize=3,
                drawstyle="steps-post" if curve.is_stepwise else "default",
            )
        axes.set(xlabel=x_label, ylabel=y_label)
        if all(float(x).is_integer() for curve in curves for x in curve.x):
            axes.locator_params(axis="x", integer=True)
        for is_log, scale in ((log_x, axes.set_xscale), (log_y, axes.set_yscale)):
            if is_log:
                scale("log", nonpositive="mask")
        axes.margins(x=0)
        axes.tick_params(which="both", top=True, right=True)
        axes.grid(linewidth=0.4, color="0.88")
        if len(curves) > 5:
            figure.legend(frameon=False, fontsize=9, loc="outside right center")
        elif len(curves) > 1:
            axes.legend(frameon=False, fontsize=9, handlelength=2.6)
    return figure


def figure_bytes(figure: Figure, form: str, dpi: int = 300) -> bytes:
    """The figure as a file, with no date in it, so that it is reproducible."""
    import matplotlib

    stream = io.BytesIO()
    metadata = {"png": {"Software": None}, "svg": {"Date": None}, "pdf": {"CreationDate": None}}[
        form
    ]
    with matplotlib.rc_context(_STYLE):  # type: ignore[arg-type]
        figure.savefig(stream, format=form, dpi=dpi, metadata=metadata)
    return stream.getvalue()
