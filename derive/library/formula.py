"""A closed form, as the library hands it out."""

from __future__ import annotations

from collections.abc import Mapping
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Literal

from derive.algebra.inverse import Inverse
from derive.emit.text.formula_listing import Listing
from derive.language.models.questions import read_question
from derive.language.text.spelling import is_name
from derive.methods.forms.expansion import Expansion
from derive.methods.limits.periodicity import periodic_proviso
from derive.methods.limits.tail_provisos import TailProviso
from derive.methods.preparation.planning import is_timed, symbol_of
from derive.model.display_operators import Kronecker
from derive.model.expression import Expr, Sym, T
from derive.model.generating import GENERATING, generating_variable
from derive.model.records import Distribution, ModelRecord
from derive.model.traversal import nodes, steps

if TYPE_CHECKING:
    import sympy

# A longer formula is shown in a notebook as text, not typeset.
_MOST_TERMS, _MOST_STEPS = 400, 200


class Formula:
    """A result in closed form. It prints as text, and displays as mathematics in a notebook.

    No SymPy object is built until `expression`, `steps` or `conditions` is read.

    >>> print(derive.load("two_unit_standby").formula("availability"))
    availability = 1 / (lambda mean(G) + G~(lambda))
    """

    # The default laws that were put in unasked, since their clocks overlap.
    _assumed: Mapping[str, Distribution] = {}

    def __init__(
        self,
        model: ModelRecord,
        measure: str,
        kind: int | Literal["s", "t"] | Sym,
        form: Expr | Expansion | Inverse,
        conditions: tuple[Expr, ...] = (),
        pacing: tuple[str, ...] = (),
        tails: TailProviso | None = None,
    ):
        """`kind` is the power of t in the long run, the variable "s" or "t", or the parameter of a
        derivative. In discrete time, "s" marks a generating function.
        """
        self._model, self._measure, self._kind = model, measure, kind
        self._form, self._conditions = form, conditions
        self._all_conditions = conditions  # With those that go without saying in print.
        self._pacing, self._tails = pacing, tails
        self._limitation = ""  # Why the formula of a ranged model is not for every size.
        self._switches: dict[str, Fraction] = {}  # The thresholds that it is for.

    @cached_property
    def _value(self) -> Expr:
        if isinstance(self._form, Inverse):
            return self._form.written()
        return self._form.expression() if isinstance(self._form, Expansion) else self._form

    @cached_property
    def expression(self) -> sympy.Expr:
        """The result as one SymPy expression.

        >>> derive.load("two_unit_standby").formula("mtsf", laws="default").expression
        (2*lambda + mu)/lambda**2
        """
        from derive.emit.python.sympy_expressions import inverse_to_sympy, to_sympy

        return (
            inverse_to_sympy(self._form)
            if isinstance(self._form, Inverse)
            else to_sympy(self._value)
        )

    @cached_property
    def steps(self) -> tuple[list[tuple[sympy.Symbol, sympy.Expr]], sympy.Expr]:
        """The named steps, as (symbol, definition) in order, and the result in terms of them.

        >>> definitions, result = derive.load("two_unit_standby").formula("mtsf", laws="default").steps
        >>> result.subs(definitions[::-1]).subs({"lambda": 1, "mu": 3})
        5
        """
        from derive.emit.python.sympy_expressions import to_steps

        if isinstance(self._form, Inverse):
            return [], self.expression
        definitions, (value,) = to_steps([self._value])
        return definitions, value

    @cached_property
    def conditions(self) -> list[sympy.Basic]:
        """SymPy inequalities that must hold, besides that no denominator is 0 and that means are finite.

        >>> unit = derive.Builder("A unit").parameter("r", 1).rate("Up", "Down", 2)
        >>> unit.build().formula("exp(-r t)").conditions
        [r > 0]
        """
        from derive.emit.python.sympy_expressions import to_sympy

        return [to_sympy(condition) > 0 for condition in self._all_conditions]

    @property
    def assumed_laws(self) -> dict[str, str]:
        """The laws that could not stay general, since their clocks overlap. It holds for these alone.

        >>> derive.load("ageing_pair").formula("availability").assumed_laws
        {'FA': 'erlang(2, alpha)', 'FB': 'erlang(2, beta)'}
        """
        return {name: str(law) for name, law in self._assumed.items()}

    def _sympy_(self) -> sympy.Expr:
        return self.expression

    def _list(self, listing: Listing) -> None:
        head = " ".join(self._measure.split())
        listing.printer.in_moments = self._model.is_discrete
        if not is_name(head) and self._kind not in (0, "s", "t"):
            head = f"({head})"
        match self._kind:
            case 0 if "(t)" in head and is_timed(read_question(self._model, head).expression):
                head = f"lim {head}"
            case Sym(name=parameter):
                head = f"d {head} / d {parameter}"
            case "s" if self._model.is_discrete:
                head, z = f"{GENERATING}({head})", generating_variable(self._model)
                listing.footnote(
                    f"{GENERATING}(m) is the generating function: "
                    f"the sum of m(t) {z!r}^t over t = 0, 1, 2, ..."
                )
            case "s":
                head = f"laplace({head})"
            case "t" if is_name(head):
                head = f"{head}(t)"
            case int(growth) if growth:
                head = f"lim {head} / {T**growth!r}"
        if isinstance(self._form, Expansion):
            listing.fraction(head, self._form)
        else:
            listing.equation(head, self._value, self._conditions)
        if self._kind == "t" and any(isinstance(node, Kronecker) for node in nodes(self._value)):
            listing.footnote(
                f"{Kronecker.spelling}(t, k) is 1 at t = k, and 0 at every other step."
            )
        if self._pacing:
            listing.qualify(f"  {periodic_proviso(self._pacing)}")
        if self._tails:
            listing.qualify(f"  provided {self._tails}")
        if built_for := self._model.built_for | self._switches:
            sizes = ", ".join(f"{name} = {size}" for name, size in built_for.items())
            listing.qualify(f"  for {sizes}" + (self._limitation and f" only: {self._limitation}"))

    def __str__(self) -> str:
        listing = Listing()
        self._list(listing)
        if self._assumed:
            laws = ", ".join(f"{name} = {law}" for name, law in self._assumed.items())
            listing.qualify(f"  for {laws}")
        return str(listing).rstrip()

    __repr__ = __str__

    def latex(self) -> str:
        r"""The result and its definitions, as the body of a displayed formula.

        >>> print(derive.load("two_unit_standby").formula("mtsf", laws="default").latex())
        \begin{aligned}\mathrm{MTSF} & = \frac{2 \lambda + \mu}{\lambda^{2}}\end{aligned}
        """
        from derive.emit.latex.displays import Displays
        from derive.emit.latex.math_printer import TexPrinter
        from derive.emit.latex.writers import aligned

        kind = self._kind
        displays = Displays(TexPrinter(self._model, kind if isinstance(kind, str) else r"\infty"))
        name = symbol_of(read_question(self._model, self._measure))
        head = displays.printer(name)
        if isinstance(kind, Sym):
            head = f"\\frac{{\\partial {head}}}{{\\partial {displays.printer(kind)}}}"
        elif kind and isinstance(kind, int):
            head = f"\\lim_{{t \\to \\infty}} {TexPrinter(self._model)(name / T**kind)}"
        display = displays.display([(head, self._value)])
        display.lines += displays.where(self._value).lines
        for law, given in self._assumed.items():
            assumed = f"\\text{{for }} {displays.printer.symbol(law)}"
            display.lines += displays.display(
                [(assumed, displays.printer.distribution(given))]
            ).lines
        return aligned(display)

    def _repr_latex_(self) -> str | None:
        if isinstance(self._form, Expansion):
            is_long = self._form.ratio is not None and self._form.ratio.terms > _MOST_TERMS
        else:
            is_long = len(steps(self._value)) > _MOST_STEPS
        return None if is_long else f"$${self.latex()}$$"
