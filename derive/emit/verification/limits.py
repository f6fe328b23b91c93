"""A measure's long-run value as limits of transforms, without the engine's planner."""

from __future__ import annotations

from collections.abc import Callable
from math import factorial

from derive.emit.verification.equations import over_s
from derive.emit.verification.source import Source, product, total
from derive.errors import NotApplicableError
from derive.model.expression import ZERO, Add, Exp, Expr, Mul, Named, Role, T, Term, mul
from derive.model.operators import Accumulated, Average, Rate, Total
from derive.model.timing import is_timed
from derive.model.traversal import inline, nodes, rewrite

_NO_WEIGHTS = "in discrete time, the script has no discounts and no higher powers of t"


class _NonlinearError(NotApplicableError):
    def __init__(self) -> None:
        super().__init__("it is not linear in the model's terms, so Abel's lemma does not give it")


def _present_value(node: Expr) -> Expr | None:
    """A rule that writes total(exp(-r t) m) as its limit, the transform of m at r."""
    if isinstance(node, Total) and isinstance(node.argument, Mul):
        for base, n in node.argument.powers:
            if isinstance(base, Exp) and not is_timed(rate := -n * base.argument / T):
                return Accumulated(node.argument / base**n, rate)
    return None


def series_order(measure: Expr, growth: int) -> int:
    """The power of s that a limit needs: 1, and one more for each leading term that cancels."""

    def depth(node: Expr) -> int:
        return isinstance(node, Total) + max(map(depth, node.children), default=int(node == T))

    return 1 + max(0, depth(inline(measure)) - growth)


class Limits:
    """`of_term` gives the source of a term's transform."""

    def __init__(self, source: Source, of_term: Callable[[Term], str], is_discrete: bool):
        self.source, self.of_term, self.is_discrete = source, of_term, is_discrete

    def long_run(self, measure: Expr, growth: int) -> str:
        """The limit of a measure over t^growth."""
        measure = inline(measure)
        if not is_timed(discounted := rewrite(measure, _present_value)):
            measure = discounted
        # The initial value that `_transform` leaves out of a rate is lost in a total that grows.
        sensitive = Total | Accumulated if series_order(measure, growth) > 1 else Accumulated
        integrals = [node for node in nodes(measure) if isinstance(node, sensitive)]
        if any(isinstance(node, Rate) for node in nodes(*integrals)):
            raise NotApplicableError("the integral of a rate needs initial values")
        if not is_timed(measure):
            return self.source(self._with_limits(measure))
        try:
            return self._abel(measure, growth)
        except _NonlinearError:
            # A function of probabilities that settle is taken at their limits.
            for node in nodes(measure):
                fades = isinstance(node, Term) and (node.absorbing or node.order)
                if growth or fades or node == T or isinstance(node, Total):
                    raise
            return self.source(self._with_limits(measure))

    def _abel(self, measure: Expr, growth: int) -> str:
        scale = f" / {factorial(growth)}" if growth > 1 else ""
        return f"Limit({over_s(self._transform(measure), -growth - 1)}{scale}, s, 0)"

    def _with_limits(self, node: Expr) -> Expr:
        """The expression with each term and each integral over all time replaced by its limit."""
        if isinstance(node, Accumulated):
            if self.is_discrete and node.discount != ZERO:
                raise NotApplicableError(_NO_WEIGHTS)
            discount = self.source.bare(self._with_limits(node.discount))
            text = f"Limit({self._transform(node.argument)}, s, {discount})"
        elif isinstance(node, Average):
            text = self._abel(node.argument, 0)
        elif isinstance(node, Term | Rate):
            text = self._abel(node, 0)
        else:
            return node.rebuild([self._with_limits(child) for child in node.children])
        placeholder = Named("limit", "", node, Role.STEP)
        self.source.spell(placeholder, text)
        return placeholder

    def _transform(self, node: Expr) -> str:
        if not is_timed(node):
            return f"{self.source.factor(self._with_limits(node))} / s"
        match node:
            case Term():
                return self.of_term(node)
            case Total(argument):
                return over_s(self._transform(argument), 1)
            case Rate(argument):
                # This has an impulse at 0 if the function starts above 0; no long-run rate sees it.
                return over_s(self._transform(argument), -1)
            case Add():
                return total([self._transform(term) for term in node.terms])
            case Mul():
                timed = [(base, n) for base, n in node.powers if is_timed(base)]
                constant = mul(node.coefficient, *(b**n for b, n in node.powers if not is_timed(b)))
                weight = self.source.factor(self._with_limits(constant))
                (base, n), *others = timed
                if not others and n == 1:
                    return product(weight, f"({self._transform(base)})")
                if not others and base == T and n > 0:
                    if self.is_discrete:
                        raise NotApplicableError(_NO_WEIGHTS)
                    return over_s(product(weight, str(factorial(n))), n + 1)
        if node == T:
            return "1 / s**2"
        raise _NonlinearError
