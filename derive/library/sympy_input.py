"""A model from SymPy objects. They are written as a model file, which is read like any other."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping, Sequence

import sympy
import tomli_w
from sympy.core.function import AppliedUndef

from derive.errors import DeriveError
from derive.language.text.toml_file import FORMAT
from derive.library.builder import Builder
from derive.library.model import Model, loads

# A row with floats in it may miss 0 by this share of its diagonal, through rounding.
_ROUNDING = 1e-12


def from_sympy(
    system: sympy.MatrixBase | sympy.Eq | Iterable[sympy.Eq],
    *,
    measures: Mapping[str, str] | None = None,
    parameters: Mapping[str | sympy.Symbol, object] | None = None,
    laws: Mapping[str, Mapping[str, str]] | None = None,
    states: Sequence[str | int] | None = None,
    start: str | int | Mapping[str | int, object] | None = None,
    title: str = "A model from SymPy",
) -> Model:
    """The model of a generator matrix, or of a list of equations in t or in s.

    Every symbol is a parameter, and `parameters` gives default values. `measures` and `laws` are as
    in a model file. A matrix has a row for each source; its `states` are 0, 1, ... unless named,
    and its `start` is the first unless given. Equations include their initial values.

    >>> import sympy
    >>> a, b = sympy.symbols("a b")
    >>> generator = sympy.Matrix([[-a, a], [b, -b]])
    >>> derive.from_sympy(generator, states=["Up", "Down"]).formula("Up").expression
    b/(a + b)
    """
    values = {str(name): value for name, value in (parameters or {}).items()}
    if isinstance(system, sympy.MatrixBase):
        if laws:
            raise DeriveError("a generator matrix has rates alone, so it takes no laws")
        builder = _chain(system, states, start, title)
        symbols = system.free_symbols.union(*(_symbols(p) for p in _start_values(start)))
        for name, value in _declared(symbols, values).items():
            builder.parameter(name, value)
        for name, definition in (measures or {}).items():
            builder.measure(name, definition)
        return builder.build()
    if states is not None or start is not None:
        raise DeriveError(
            "equations name their own states and start",
            hint="Add the initial values as equations, such as Eq(P0(0), 1).",
        )
    equations = _in_time(_equations(system))
    variables = {
        argument
        for equation in equations
        for function in equation.atoms(AppliedUndef)
        for argument in function.args
    }
    symbols = set().union(*(equation.free_symbols for equation in equations)) - variables
    sections = {
        "parameters": {
            name: {} if value is None else str(value)
            for name, value in _declared(symbols, values).items()
        },
        "laws": {name: dict(fields) for name, fields in (laws or {}).items()},
        "differential": {
            "equations": "".join(f"{_text(e.lhs)} = {_text(e.rhs)}\n" for e in equations)
        },
        "measures": dict(measures or {}),
    }
    content = {"format": FORMAT, "title": title, **{k: v for k, v in sections.items() if v}}
    return loads(tomli_w.dumps(content, multiline_strings=True))


def _start_values(start: object) -> Iterable[object]:
    return start.values() if isinstance(start, Mapping) else ()


def _symbols(value: object) -> set[sympy.Symbol]:
    return value.free_symbols if isinstance(value, sympy.Basic) else set()


def _declared(symbols: set[sympy.Symbol], values: Mapping[str, object]) -> dict[str, object]:
    names = sorted(map(_name, symbols))
    if repeated := [name for name in names if names.count(name) > 1]:
        hint = "Create it once, with one set of assumptions."
        raise DeriveError(f"two different symbols are named {repeated[0]}", hint=hint)
    return {**dict.fromkeys(names), **values}


def _name(named: sympy.Symbol | AppliedUndef) -> str:
    if not re.fullmatch(r"[^\W\d]\w*", named.name):
        raise DeriveError(f"{named.name!r} cannot be a name in a model", hint="A name is a word.")
    return named.name


def _text(value: sympy.Expr) -> str:
    """An expression in the language of model files."""

    def inner(part: sympy.Expr) -> str:
        is_plain = not (part.is_Add or part.is_Mul or part.is_Pow or part.is_Number)
        return _text(part) if is_plain or (part.is_Integer and part >= 0) else f"({_text(part)})"

    if value.is_Symbol:
        return _name(value)
    if value.is_Rational:
        return str(value)
    if value.is_Float:
        return f"{float(value):.15g}"
    if value.is_Add:
        return " + ".join(map(_text, value.args)).replace("+ -", "- ")
    if value.is_Mul and value.could_extract_minus_sign() and value.args[0].is_Number:
        return "-" + (inner(-value) if (-value).is_Add else _text(-value))
    if value.is_Mul:
        return " * ".join(map(inner, value.args))
    if value.is_Pow:
        return f"{inner(value.base)}^{inner(value.exp)}"
    if isinstance(value, AppliedUndef):
        return f"{_name(value)}({', '.join(map(_text, value.args))})"
    if isinstance(value, sympy.exp | sympy.log):
        return f"{value.func}({_text(value.args[0])})"
    if isinstance(value, sympy.Derivative) and value.derivative_count == 1:
        sign = "∂" if len(value.expr.args) > 1 else "d"
        return f"{sign}/{sign}{_name(value.variables[0])} {inner(value.expr)}"
    if isinstance(value, sympy.Integral) and [r[1:] for r in value.limits] == [(0, sympy.oo)]:
        return f"∫ {inner(value.function)} d{_name(value.variables[0])}"
    raise DeriveError(f"{value} cannot be written in a model")


def _chain(
    matrix: sympy.MatrixBase,
    states: Sequence[str | int] | None,
    start: str | int | Mapping[str | int, object] | None,
    title: str,
) -> Builder:
    if not matrix.is_square or not matrix.rows:
        raise DeriveError(f"a generator is square, and this is {matrix.rows} by {matrix.cols}")
    names = list(range(matrix.rows) if states is None else states)
    if len(names) != matrix.rows or len(set(map(str, names))) != matrix.rows:
        raise DeriveError(f"the matrix needs {matrix.rows} different names of states")
    less = matrix - sympy.eye(matrix.rows)
    is_discrete = any(not entry.is_zero for entry in matrix.diagonal()) and all(
        _adds_to_zero(less[i, :], sympy.S.One) for i in range(matrix.rows)
    )
    builder = Builder(title, time="discrete" if is_discrete else None)
    for i, source in enumerate(names):
        if not is_discrete and not _adds_to_zero(matrix[i, :], matrix[i, i]):
            is_transposed = all(
                _adds_to_zero(matrix[:, j], matrix[j, j]) for j in range(len(names))
            )
            raise DeriveError(
                f"the row of state {source} adds up to {sum(matrix[i, :])}, and not to 0",
                hint="The columns do, so give its transpose." if is_transposed else None,
            )
        for j, target in enumerate(names):
            if i != j and not matrix[i, j].is_zero:
                builder.rate(source, target, _text(matrix[i, j]))
    if isinstance(start, Mapping):
        start = {k: _text(p) if isinstance(p, sympy.Basic) else p for k, p in start.items()}
    return builder.start(names[0] if start is None else start)


def _adds_to_zero(entries: sympy.MatrixBase, diagonal: sympy.Expr) -> bool:
    excess = sympy.cancel(sum(entries))
    if excess.is_zero or not entries.has(sympy.Float):
        return bool(excess.is_zero)
    scale = max(map(abs, sympy.expand(diagonal).as_coefficients_dict().values()))
    return all(abs(c) <= _ROUNDING * scale for c in excess.as_coefficients_dict().values())


def _equations(system: sympy.Eq | Iterable[sympy.Eq]) -> list[sympy.Eq]:
    """Single equations, with those between matrices taken row by row."""
    given = list(system) if isinstance(system, Iterable) else [system]
    if not given or not all(isinstance(equation, sympy.Eq) for equation in given):
        raise DeriveError("a SymPy matrix or a list of SymPy equations, Eq(left, right), is needed")
    found = []
    for equation in given:
        left, right = equation.args
        pairs = zip(left.doit(), right.doit(), strict=True) if left.is_Matrix else [(left, right)]
        found += [sympy.Eq(a, b, evaluate=False) for a, b in pairs]
    return found


def _in_time(equations: list[sympy.Eq]) -> list[sympy.Eq]:
    """Equations in s with constant rates as those in t that they are the transform of."""
    functions = sorted(set().union(*(e.atoms(AppliedUndef) for e in equations)), key=str)
    variables = {symbol for function in functions for symbol in function.free_symbols}
    if [symbol.name for symbol in variables if symbol.name == "s"] != ["s"]:
        return equations
    s, t = next(symbol for symbol in variables if symbol.name == "s"), sympy.Symbol("t")
    refusal = DeriveError(
        "equations in s must each have the form (s + rate) P(s) = P(0) + inflows at constant rates",
        hint="For general laws, give the equations in t and the age x.",
    )
    if any(function.args != (s,) for function in functions):
        raise refusal
    try:
        matrix, starts = sympy.linear_eq_to_matrix([e.lhs - e.rhs for e in equations], functions)
    except ValueError:
        raise refusal from None
    found = []
    for i, start in enumerate(starts):
        own = [j for j, entry in enumerate(matrix[i, :]) if entry.has(s)]
        if len(own) != 1 or (scale := matrix[i, own[0]].diff(s)).has(s) or start.has(s):
            raise refusal
        flows = (
            -c.subs(s, 0) / scale * f.func(t) for c, f in zip(matrix[i, :], functions, strict=True)
        )
        unknown = functions[own[0]].func
        found.append(sympy.Eq(unknown(t).diff(t), sympy.Add(*flows), evaluate=False))
        found.append(sympy.Eq(unknown(0), start / scale, evaluate=False))
    return found
