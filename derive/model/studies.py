"""The tables and curves that a model file asks for in its derivation."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple


class Varied(NamedTuple):
    """A parameter, or t, and its values."""

    name: str
    values: tuple[Fraction, ...]


@dataclass(frozen=True)
class Study:
    """Measures against `axis`, once for each value of `family`. Without t, they are long-run values."""

    is_plot: bool
    measures: tuple[str, ...]
    axis: Varied
    family: Varied | None
    about: str
