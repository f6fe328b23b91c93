"""A printed formula as a means of computing: its parts, and its values in floating point."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np

from derive.algebra.specializing import specialize
from derive.audit.table_errors.variants import Changed, Shortened, Variants, shortened
from derive.errors import NotApplicableError
from derive.language.claims.records import FormulaClaim
from derive.language.claims.scope import ClaimScope
from derive.language.expressions.syntax import Node
from derive.methods.preparation.planning import Planner
from derive.model.expression import (
    Call,
    Expr,
    Mul,
    Named,
    Num,
    Pow,
    Rational,
    Role,
    S,
    Sym,
    T,
    Term,
)
from derive.model.operators import Laplace, Root
from derive.model.records import Distribution, ModelRecord
from derive.model.traversal import Evaluator, inline, nodes, rewrite, symbols, without_dependents
from derive.numeric.point import FUNCTIONS
from derive.runtime.core.arrays import Values

_TALBOT_NODES = 24  # In floating point, this many give about 10 digits.
_MOST_STEPS = 10_000  # Of a total in discrete time.
_NEAR_ZERO = 1e-9  # The value of s at which s F(s) is taken for its limit.
# An integral over (0, 1), by Gauss's rule on panels that shrink towards 0, where terms die fast.
_EDGES = np.array([0, *(4.0**-k for k in range(6, -1, -1))])
_POINTS, _GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)
_NODES = (_EDGES[:-1, None] + np.outer(np.diff(_EDGES), (_POINTS + 1) / 2)).ravel()
_WEIGHTS = np.outer(np.diff(_EDGES), _GAUSS_WEIGHTS / 2).ravel()


def planned(model: ModelRecord, value: Expr) -> Expr:
    """An expression in the model's terms, so that two spellings of a measure are equal."""
    return inline(Planner(model).plan(value))


def fraction_parts(value: Expr) -> tuple[Expr, Expr]:
    """The numerator and denominator of a product."""
    denominator: Expr = Num(1)
    for base, n in value.powers if isinstance(value, Mul) else ():
        if n < 0:
            denominator = denominator * base**-n
    return value * denominator, denominator


class _PartScope(ClaimScope):
    """Keeps each constant, such as D or p01, as a part. The subjects of `earlier` become their formulas."""

    def __init__(self, claim: FormulaClaim, earlier: Sequence[FormulaClaim]):
        super().__init__(claim.model, claim.definitions)
        self.others = dict(claim.others)
        self.about(claim.of)
        self.earlier = {other.of_text: other for other in reversed(earlier)}
        self.parts: dict[str, Expr] = {}
        self.used: dict[str, None] = {}
        self.names_read: set[str] = set()

    def name(self, node: Node) -> Expr:
        name, value = node.value, super().name(node)
        self.names_read.add(name)
        if name in self.bound:
            return value
        if name in self.earlier and name not in self.values:
            other = self.earlier[name]
            self.used[other.label] = None
            value = other.scope().meaning(other.printed)
        elif name not in self.values and (isinstance(value, Sym) or name in self.measures):
            return value
        if isinstance(value, Root | Num) or {S, T} & set(nodes(value)):
            return value
        return self.parts.setdefault(name, Named(name, "", value, Role.STEP))


class FloatValues(Evaluator[Values]):
    """Expressions as arrays over variants. `from_model` gives what only the model can."""

    def __init__(
        self,
        values: Mapping[str, Values],
        from_model: Callable[[Expr], float],
        variants: Variants,
        source: object = None,
    ):
        super().__init__()
        self.values, self.from_model = values, from_model
        self.variants, self.source = variants, source

    def number(self, value: Rational) -> Values:
        return np.float64(value)

    def value(self, node: Expr) -> Values:
        if not isinstance(node, Named) or node in self.known:
            return super().value(node)
        within = self
        for slip, choice in self.variants.items():
            if isinstance(slip, Changed) and slip.part is node:
                within = FloatValues(slip.applied(self.values, choice), refuse, {})
        self.known[node] = shortened(within(node.definition), self.variants, self.source, node)
        return self.known[node]

    def atom(self, node: Expr) -> Values:
        match node:
            case Sym(name=name):
                return self.values[name] if name in self.values else refuse(node)
            case Root(args=(Num(value=index), *coefficients)):
                root = _roots([self(c) for c in coefficients])[..., int(index)]
                return shortened(root, self.variants, self.source, tuple(coefficients))
            case Pow(base, exponent):
                root = np.emath.power(self(base), self(exponent))
                return shortened(root, self.variants, self.source, node)
            case Call() if type(node) in FUNCTIONS:
                return FUNCTIONS[type(node)](*map(self, node.args))
        return np.float64(self.from_model(node))


def refuse(node: Expr) -> float:
    raise NotApplicableError("the formula is not explicit")


def _roots(coefficients: Sequence[Values]) -> Values:
    """Along a new last axis, the largest real part first. The coefficients are from the power 0."""
    *lower, leading = np.broadcast_arrays(*coefficients)
    degree = len(lower)
    companion = np.zeros((*leading.shape, degree, degree)) + np.eye(degree, k=-1)
    companion[..., -1] = np.nan_to_num(np.real(-np.stack(lower, axis=-1) / leading[..., None]))
    return -np.sort(-np.linalg.eigvals(companion), axis=-1)


def _talbot(t: float) -> tuple[Values, Values]:
    """The nodes and weights of the fixed Talbot inversion (Abate and Valko, 2004)."""
    angle = np.arange(1, _TALBOT_NODES) * np.pi / _TALBOT_NODES
    cotangent, radius = 1 / np.tan(angle), 2 * _TALBOT_NODES / (5 * t)
    s = radius * np.array([1, *(angle * (cotangent + 1j))])
    slope = np.array([0.5, *(1 + 1j * (angle + (angle * cotangent - 1) * cotangent))])
    return s, radius / _TALBOT_NODES * np.exp(t * s) * slope


class PrintedFormula:
    """`subject` is the function of t, or the constant, that it gives or is the transform of.

    The formulas of `earlier` are put in wherever it refers to what they are about; `labels` has
    its own label and then theirs.
    """

    def __init__(
        self,
        claim: FormulaClaim,
        laws: Mapping[str, Distribution],
        earlier: Sequence[FormulaClaim] = (),
    ):
        self.claim = claim
        self.subject, self.is_transform = subject_of(claim)
        scope = _PartScope(claim, earlier)
        by_subject = {other.of: other for other in reversed(earlier)}

        def put_in(node: Expr) -> Expr | None:
            if not isinstance(node, Term | Laplace) or node not in by_subject:
                return None
            other = by_subject[node]
            scope.used[other.label] = None
            return other.scope().meaning(other.printed)

        body = rewrite(scope.meaning(claim.printed), put_in)
        body = without_dependents(specialize(body, laws))
        self.labels = [claim.label, *scope.used]
        self.constants = [
            n for n in nodes(body) if isinstance(n, Named) and n.letter in scope.parts
        ]
        self.parts: dict[Named, str] = {}
        numerator, denominator = fraction_parts(body)
        if symbols(denominator):
            above, below = (Named("", "", part, Role.STEP) for part in (numerator, denominator))
            self.parts = {above: "its numerator", below: "its denominator"}
            body = above / below
        self.parts |= {n: n.letter for n in self.constants if n != denominator}
        self.body = body
        self._names = {name for name in scope.names_read if name not in scope.values}

    def refers_to(self, other: FormulaClaim) -> bool:
        is_term = isinstance(other.of, Term | Laplace)
        return other.of_text in self._names or (is_term and other.of in nodes(self.body))

    def polynomials(self) -> list[Shortened]:
        """The roots of each polynomial, as numbers that may have been shortened."""
        found = []
        present = {n.args[1:] for n in nodes(self.body) if isinstance(n, Root)}
        names = {len(d.names): d.head for d in self.claim.definitions if len(d.names) > 1}
        degrees = [len(coefficients) - 1 for coefficients in present]
        for coefficients in sorted(present, key=lambda c: (len(c), repr(c))):
            degree = len(coefficients) - 1
            what = f"the roots of its polynomial of degree {degree}"
            if degree in names and degrees.count(degree) == 1:
                what = f"the roots {names[degree]}"
            found.append(Shortened(self, frozenset([coefficients]), what))
        return found

    def shortenings(self) -> list[Shortened]:
        """Each kind of number that may have been shortened, all in one way."""
        every = list(nodes(self.body))
        roots = frozenset(n.args[1:] for n in every if isinstance(n, Root))
        radicals = frozenset(n for n in every if isinstance(n, Pow) and T not in nodes(n))
        names = ", ".join(sorted(constant.letter for constant in self.constants))
        kinds = [
            Shortened(self, roots, "its roots"),
            Shortened(self, radicals, "its radicals"),
            Shortened(self, frozenset(self.constants), names),
        ]
        return [kind for kind in kinds if kind.targets]

    def values(
        self,
        row: Mapping[str, Values],
        integrations: int,
        variants: Variants,
        from_model: Callable[[Expr], float],
    ) -> Values:
        """The subject in a row, after so many integrations over (0, t]."""
        if not self.is_transform and not integrations:
            return FloatValues(row, from_model, variants, self)(self.body)
        if not self.is_transform:
            if "t" not in row or integrations > 1:
                raise NotApplicableError("the formula does not give this integral")
            points, weights = {"t": row["t"] * _NODES}, row["t"] * _WEIGHTS
            if self.claim.model.is_discrete:
                if np.ndim(row["t"]) or row["t"] > _MOST_STEPS:
                    raise NotApplicableError("the formula is not added up over so many steps")
                points, weights = {"t": np.arange(float(row["t"]))}, np.float64(1)
        elif "t" not in row:
            points, weights = {"s": np.array([_NEAR_ZERO])}, _NEAR_ZERO ** (1 - integrations)
        else:
            s, weights = _talbot(max(row["t"], _NEAR_ZERO))
            points, weights = {"s": s}, weights / s**integrations
        values = FloatValues({**row, **points}, refuse, variants, self)(self.body)
        return np.sum(values * weights, axis=-1, keepdims=True)


def readings(
    claim: FormulaClaim, laws: Mapping[str, Distribution], claims: Sequence[FormulaClaim]
) -> list[PrintedFormula]:
    """A formula alone and, if it refers to what other claims are about, with those put into it."""
    alone = PrintedFormula(claim, laws)
    earlier = [other for other in claims if other.of != claim.of and alone.refers_to(other)]
    return [alone, PrintedFormula(claim, laws, earlier)] if earlier else [alone]


def subject_of(claim: FormulaClaim) -> tuple[Expr, bool]:
    """What a formula is about, and whether it gives the transform of that."""
    if isinstance(claim.of, Laplace):
        return planned(claim.model, claim.of.args[0]), True
    return planned(claim.model, claim.of), False
