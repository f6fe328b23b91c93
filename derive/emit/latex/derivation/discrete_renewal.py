"""Renewal equations in discrete time, from their sums to their generating functions."""

from __future__ import annotations

from collections.abc import Sequence

from derive.emit.latex.displays import Displays
from derive.methods.forms.generating import GeneratingFunctions
from derive.model.expression import Term


class RenewalText:
    """The displays of templates/derivation/discrete/renewal.j2."""

    def __init__(self, functions: GeneratingFunctions, displays: Displays, terms: Sequence[Term]):
        pass
