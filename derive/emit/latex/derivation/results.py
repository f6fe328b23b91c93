"""The measures of a derivation: in general, in the special case, over time, and as numbers."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from derive.algebra.identity import shortest
from derive.algebra.inverse import Inverse
from derive.algebra.rational import Budget
from derive.algebra.specializing import is_rational, specialize
from derive.emit.latex.derivation.blocks import BlockText, block_text
from derive.emit.latex.displays import Display, DisplayGrid, Displays, listed, math
from derive.emit.latex.math_printer import TexPrinter, indexed, number, symbol, verbatim
from derive.emit.templating import Raw
from derive.errors import DeriveError, NotApplicableError, TooLargeError
from derive.methods.derivation import Derivation, Result
from derive.methods.expansion import short_fraction
from derive.methods.long_run import long_run
from derive.methods.planning import is_timed
from derive.methods.solver import Block
from derive.methods.solver_inputs import is_symbolic, terms_in
from derive.methods.time_domain import TimeForms
from derive.model import families
from derive.model.display_operators import OfTime, Summation
from derive.model.expression import (
    INFINITY,
    ZERO,
    Expr,
    Integral,
    Named,
    Probability,
    Role,
    S,
    Sym,
    T,
    add,
    exp,
)
from derive.model.operators import Total
from derive.model.printing import reading_length
from derive.model.records import Measure
from derive.model.traversal import entries_in, inline, nodes, rewrite, size
from derive.numeric.evaluation import Evaluation
from derive.numeric.exponentials import rounded_inverse
from derive.numeric.horizons import natural_times
from derive.numeric.setting import Setting

_LONGEST_FRACTION = 40
_LONGEST_INVERSE = 330
_INVERSE_BUDGET = Budget(terms=1500, seconds=None)


@dataclass
class MeasureText:
    name: str
    definition: Display
    transform: Display = field(default_factory=Display)
    transform_where: Display = field(default_factory=Display)
    blocks: list[BlockText] = field(default_factory=list)
    earlier: list[BlockText] = field(default_factory=list)
    result: Display = field(default_factory=Display)
    where: Display = field(default_factory=Display)
    absorbing: Raw | None = None
    conditions: Raw | None = None
    assumed: Raw | None = None
    pacing: Raw | None = None
    refusal: str | None = None
    timed: bool = True
    growth: int = 0
    infinite: bool = False


class ResultsText:
    def __init__(self, derivation: Derivation, displays: Displays, measures: Sequence[Measure]):
        self.derivation, self.displays, self.measures = derivation, displays, measures
        self.model = derivation.model
        self.in_limit = TexPrinter(self.model, r"\infty")
        self.results: dict[str, Result] = {}
        self._blocks: dict[int, BlockText] = {}

    def name(self, measure: Measure) -> Expr:
        return Named(measure.name, "", ZERO, Role.MEASURE)

    def new_blocks(self, blocks: Sequence[Block]) -> list[BlockText]:
        fresh = [block for block in blocks if id(block) not in self._blocks]
        self._blocks |= {
            id(block): block_text(block, self.derivation.solver, self.displays) for block in fresh
        }
        return [self._blocks[id(block)] for block in fresh]

    def _as_sum(self, node: Expr) -> Expr | None:
        solver = self.derivation.solver
        if not isinstance(node, Probability) or node.absorbing or len(node.targets) > 8:
            return None
        names = [
            indexed(solver.namer.state_letter, solver.namer.labels[str(state)])
            for state in node.targets
        ]
        return (
            add(*(OfTime(Sym(name)) for name in names))
            if solver.method == "supplementary"
            else None
        )

    def _growth(self, measure: Measure, result: Result) -> Expr:
        """The rate at which a total of other measures grows, in terms of their limits."""

        def rule(node: Expr) -> Expr:
            if (
                isinstance(node, Named)
                and node.letter in self.results
                and not self.results[node.letter].growth
            ):
                return verbatim(self.in_limit(node))
            if isinstance(node, Total) and not is_timed(inner := rule(node.args[0])):
                return inner * T
            return node.rebuild([rule(child) for child in node.children]) if node.children else node

        in_limits = rule(measure.expression)
        return result.value if terms_in(in_limits) else long_run(self.model, in_limits).value

    def measure(self, measure: Measure) -> MeasureText:
        displays, derivation, name = self.displays, self.derivation, self.name(measure)
        text = MeasureText(
            measure.name,
            displays.display([(name, rewrite(measure.expression, self._as_sum))]),
            timed=is_timed(measure.expression),
        )
        cut = next(
            (term.absorbing for term in terms_in(measure.expression) if term.absorbing), None
        )
        if cut and measure.is_primary:
            text.absorbing = math(
                displays.printer.states([s for s in displays.printer.namer.labels if s in cut])
            )
        try:
            if text.timed and measure.is_primary:
                transform = derivation.transform(measure.expression).value
                text.transform = displays.display([(name, transform)], TexPrinter(self.model, "s"))
                text.transform_where = displays.where(transform)
        except NotApplicableError:
            pass  # A nonlinear measure has a limit and values, but no transform.
        try:
            result = self.results[measure.name] = derivation.limit(measure.expression)
        except NotApplicableError as error:
            text.refusal = error.cause
            return text
        text.growth, text.infinite = result.growth, result.value == INFINITY
        text.earlier = [
            self._blocks[id(b)]
            for b in result.blocks
            if id(b) in self._blocks and measure.is_primary
        ]
        text.blocks = self.new_blocks(result.blocks)
        forms = [result.value]
        fraction = (
            short_fraction(derivation, measure.expression, 20) if measure.is_primary else None
        )
        if (
            fraction is not None
            and fraction != result.value
            and size(fraction) < reading_length(result.value)
        ):
            forms.append(fraction)
        text.result = displays.display([(name, *forms)], self.in_limit)
        if result.growth:
            left = f"\\lim_{{t \\to \\infty}} {displays.printer(name / T**result.growth)}"
            forms[0] = self._growth(measure, result)
            text.result = displays.display([(left, *forms)], self.in_limit)
        assumed = result.conditions if text.infinite else derivation.assumed(measure.expression)
        text.assumed = listed([math(f"{displays.printer.small(c)} > 0") for c in assumed])
        is_stated = measure.is_primary and result.value != ZERO
        conditions = [c for c in result.conditions if is_stated and c not in assumed]
        if conditions:
            text.conditions = listed(
                [math(f"{displays.printer.small(c)} > 0") for c in conditions if size(c) < 15]
                or ["the transient states can be left"]
            )
        text.pacing = listed([math(symbol(law)) for law in result.pacing])
        text.where = displays.where(forms[0], *assumed, *(c for c in conditions if size(c) < 15))
        return text

    def special(self) -> dict[str, Any]:
        """The integrals at the default laws, and each result as one fraction where that is short."""
        laws, special = self.model.default_laws, self.derivation.special
        values = [result.value for result in self.results.values()]
        leaves = [
            n
            for n in nodes(*values, into=lambda n: n.role != Role.KERNEL)
            if isinstance(n, Integral) or (isinstance(n, Named) and n.role == Role.KERNEL)
        ]
        leaves.sort(key=lambda n: (n.letter, n.serial) if isinstance(n, Named) else ("", 0))
        pairs = [(leaf, specialize(inline(leaf), laws)) for leaf in leaves if not entries_in(leaf)]
        parts = [
            (leaf, shortest(closed) if size(closed) < 60 else closed)
            for leaf, closed in pairs
            if closed != inline(leaf)
        ]
        fractions, rest = [], []
        for measure in (m for m in self.measures if m.is_primary):
            result = self.results.get(measure.name)
            if result and not result.growth and result.value not in (ZERO, INFINITY):
                try:
                    fraction = short_fraction(special, measure.expression, _LONGEST_FRACTION)
                except NotApplicableError:
                    continue  # These laws make the system periodic, as the general result warns.
                if fraction is None:
                    rest.append(math(self.in_limit(self.name(measure))))
                else:
                    fractions.append((self.name(measure), fraction))
        transforms = [
            (symbol(name, "tilde") + "(s)", form)
            for name, law in laws.items()
            if (form := families.transform(law, S))
        ]
        return {
            "transforms": self.displays.display(transforms, packed=True),
            "parts": self.displays.display(parts, packed=True),
            "fractions": self.displays.display(fractions, self.in_limit),
            "rest": listed(rest),
        }

    def inverses(self) -> dict[str, Any]:
        """The functions of t, in symbols where they are short and else at the default values."""
        model, laws = self.model, self.model.default_laws
        found: dict[str, Any] = {"symbolic": [], "numeric": Display(), "rational": False}
        if (
            is_symbolic(model)
            or len(laws) < len(model.laws)
            or not all(map(is_rational, laws.values()))
        ):
            return found
        namer, numeric = self.derivation.solver.namer, []
        forms = TimeForms(self.derivation.special, namer)
        root = next(letter for letter in "zrwy" if letter not in namer.user_names)
        for measure in self.measures:
            if not (measure.is_primary and is_timed(measure.expression)):
                continue
            try:
                try:
                    trial = TimeForms(self.derivation.special).symbolic(
                        measure.expression, _INVERSE_BUDGET
                    )
                    if (
                        reading_length(
                            add(
                                trial.explicit,
                                *(part.weight * part.polynomial for part in trial.sums),
                            )
                        )
                        > _LONGEST_INVERSE
                    ):
                        raise TooLargeError("too long to read")
                    found["symbolic"].append(
                        self._inverse(
                            measure, forms.symbolic(measure.expression, _INVERSE_BUDGET), root
                        )
                    )
                except TooLargeError:
                    inverse = forms.at_values(
                        measure.expression, Setting.defaults(model).values, _INVERSE_BUDGET
                    )
                    numeric.append((self.name(measure), rounded_inverse(inverse)))
            except (DeriveError, ZeroDivisionError):
                continue  # The table of values still has this measure, from the numerical inverse.
        found["numeric"] = self.displays.display(numeric)
        return found | {"rational": True, "root": math(root)}

    def _inverse(self, measure: Measure, inverse: Inverse, root: str) -> dict[str, Display]:
        printer = TexPrinter(self.model, renamed={"s": root})
        terms, roots = [inverse.explicit], []
        for part in inverse.sums:
            polynomial, pair = printer(part.polynomial), part.roots()
            if pair is None:
                terms.append(Summation(Sym(f"{polynomial} = 0"), part.weight * exp(S * T)))
                continue
            names = [f"{root}_{{{part.polynomial.index}}}^{sign}" for sign in "+-"]
            terms.append(
                Summation(
                    Sym(f"{root} = {root}_{{{part.polynomial.index}}}^\\pm"),
                    part.weight * exp(S * T),
                )
            )
            if part.polynomial not in self.displays.defined:
                roots += list(zip(names, pair, strict=True))
        value = add(*terms)
        return {
            "value": self.displays.display([(self.name(measure), value)], printer),
            "where": self.displays.where(
                value, *(part.polynomial for part in inverse.sums), printer=printer
            ),
            "roots": self.displays.display(roots, printer),
        }

    def values(self, over_time: bool = True) -> dict[str, Any]:
        """The tables of numbers at the defaults, or the reason why there are none."""
        setting, printer = Setting.defaults(self.model), self.displays.printer
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                evaluation = Evaluation(self.model, self.measures)
                limits = evaluation.finite_limits(setting)
                timed = (
                    over_time
                    and not is_symbolic(self.model)
                    and any(is_timed(m.expression) for m in self.measures)
                )
                times = natural_times(evaluation, setting) if timed else []
                rows = evaluation.at(setting, times, errors=True) if times else []
        except DeriveError as error:
            return {"table": None, "reason": error.cause}
        body = []
        for measure in self.measures:
            cells = [
                math(_within(row[measure.name], row[measure.name + "_error"]))
                if is_timed(measure.expression)
                else ""
                for row in rows
            ]
            last = math(number(limits[measure.name], 6)) if measure.name in limits else ""
            body.append([math(printer.measure(measure.name)), *cells, last])
        head = ["Measure", *(math(f"t = {number(t, 6)}") for t in times), "Long run"]
        return {"table": DisplayGrid("l" + "r" * (len(head) - 1), head, body), "reason": None}


def _within(value: float, error: float) -> str:
    """A value to six digits, or to as many as its error leaves."""
    digits = next((n for n in range(6, 0, -1) if error <= abs(value) * 10.0**-n), 0)
    return number(value, digits) if digits else "0" if not error else r"\approx 0"
