"""A model from an array. It is written as a [matrix], which is read like any other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import tomli_w

from derive.errors import DeriveError
from derive.language.text.toml_file import FORMAT
from derive.library.model import Model, loads


def from_matrix(
    matrix: Any,
    *,
    states: Sequence[str | int] | None = None,
    start: str | int | Mapping[str | int, object] | None = None,
    sources: Literal["rows", "columns"] | None = None,
    parameters: Mapping[str, object] | None = None,
    measures: Mapping[str, str] | None = None,
    title: str = "A generator matrix",
    time: Literal["continuous", "discrete"] | None = None,
) -> Model:
    """The model of a generator: a NumPy array, a SciPy sparse matrix, or a list of rows.

    Entries are numbers, or text such as "2 lambda". The other arguments are as in a [matrix].
    Rows that add up to 1, with a diagonal entry above 0, are probabilities per step in discrete
    `time`.

    >>> from_matrix([[-1, 1], [3, -3]], states=["Up", "Down"]).evaluate("Up")["Up"]
    0.75
    """
    for conversion in ("toarray", "to_numpy"):
        if hasattr(matrix, conversion):
            matrix = getattr(matrix, conversion)()
    section: dict[str, object] = {"rates": _rows(_widened(matrix, sources, time))}
    if states is not None:
        section["states"] = [str(state) for state in states]
    if isinstance(start, Mapping):
        section["start"] = {str(state): str(p) for state, p in start.items()}
    elif start is not None:
        section["start"] = str(start)
    if sources is not None:
        section["sources"] = sources
    values = {name: {} if v is None else str(v) for name, v in (parameters or {}).items()}
    sections = {"parameters": values, "matrix": section, "measures": dict(measures or {})}
    content = {"format": FORMAT, "title": title, **{k: v for k, v in sections.items() if v}}
    content |= {"time": time} if time else {}
    return loads(tomli_w.dumps(content), name="matrix")


def _widened(matrix: object, sources: str | None, time: str | None) -> object:
    """Probabilities in short floats, scaled where they miss 1 only by the rounding of that type."""
    if not isinstance(matrix, np.ndarray) or matrix.dtype not in (np.float16, np.float32):
        return matrix
    if matrix.ndim != 2 or not (matrix >= 0).all():
        return matrix
    if time != "discrete" and not matrix.diagonal().any():
        return matrix
    wide = np.asarray(matrix).astype(str).astype(float)  # The shortest decimals: 0.1 stays 0.1.
    gap = float(np.finfo(matrix.dtype).eps) * (2 + len(matrix) ** 0.5)
    rows, columns = wide.sum(axis=1, keepdims=True), wide.sum(axis=0, keepdims=True)
    rows_fit, columns_fit = (bool((abs(sums - 1) <= gap).all()) for sums in (rows, columns))
    is_by_columns = sources == "columns" if sources else columns_fit and not rows_fit
    sums = columns if is_by_columns else rows
    return wide / np.where(abs(sums - 1) <= gap, sums, 1)


def _rows(matrix: Any) -> list[list[str | int]]:
    if hasattr(matrix, "tolist"):
        matrix = matrix.tolist()
    try:
        if any(isinstance(row, str) for row in matrix):
            raise TypeError
        return [[_entry(entry) for entry in row] for row in matrix]
    except TypeError:
        hint = "For a file, use derive.load."
        raise DeriveError("a generator is an array with two dimensions", hint=hint) from None


def _entry(entry: object) -> str | int:
    if entry is None:
        return ""
    return 0 if entry == 0 else str(entry)
