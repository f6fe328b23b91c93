"""The translation of LaTeX, for the reader of claims."""

from derive.language.text.latex_input import from_latex

__all__ = ["from_latex"]
