"""The form in which a result is shown: the shortest of several, with its names in order.

The search is bounded by counts of states, steps and terms, never by time, so its outcome is the
same on every machine. Numbers and generated modules do not use these forms, which may subtract.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import suppress

from derive.algebra.fixed_times import fixed_time_race
from derive.algebra.identity import field_for
from derive.algebra.rational import Field, atoms
from derive.algebra.rewrite_rules import half_gamma, over_common_denominators, tidied, tidy_node
from derive.errors import NotApplicableError, TooLargeError
from derive.laws import family_of
from derive.methods.derivation import Derivation, Result
from derive.methods.forms.expansion import QUICK, fraction_forms, quick_expansion
from derive.methods.forms.stated_results import growth_rate
from derive.model.expression import Add, Expr, Integral, Mul, Named, Num, Role, Sym
from derive.model.integrals import basic_form
from derive.model.operators import Definite, LawFunction
from derive.model.printing import written_length
from derive.model.records import Measure
from derive.model.systems import Components
from derive.model.traversal import inline, laws_in, nodes, size, steps, substitute

# The results of a system with more states or equations are shown as they were derived.
_MOST_STATES = 60
# So are those of a large chain that has been lumped, if they still have more steps than this.
_MOST_LUMPED_STEPS = 200
# A value with more steps, or more distinct parts or symbols once they are put in, keeps its steps.
_MOST_STEPS, _MOST_NODES, _MOST_SYMBOLS = 25, 140, 800
# Steps are easier to read than one formula of more than about three lines, however many they are.
_LONGEST_WITHOUT_STEPS = 140
# For general laws, papers state results in p_ij and mu_i, so only a briefer formula replaces those.
_LONGEST_WITHOUT_KERNEL = 90
# The named parts of a system of components give way only to one line, with no long number.
_LONGEST_WITHOUT_COMPONENTS, _MOST_DIGITS = 60, 9
# A sum of averages over tests gives way only to a fraction of this share of its length.
_SHARE_OF_AVERAGES = 0.7


class ReadableForms:
    """The results of one derivation as they are shown. They share their names."""

    def __init__(self, derivation: Derivation):
        self.derivation = derivation
        system = derivation.model.system
        self._has_few_states = max(len(system.states), len(system.unknowns)) <= _MOST_STATES
        self._has_components = isinstance(system, Components)
        self._is_tested = isinstance(system, Components) and any(
            part.tests for part in system.layout.components
        )
        self._spelt: dict[Expr, Expr] = {}
        self._renumbered: dict[Expr, Expr] = {}
        self._integral_names: dict[tuple[Expr, str], Named] = {}
        self._indices: dict[str, dict[str, str]] = {}
        self._limits: dict[Expr, Expr] = {}

    def _is_small(self, value: Expr) -> bool:
        if self._has_components:
            return len(steps(value)) <= _MOST_LUMPED_STEPS
        if self.derivation.phases.size > _MOST_STATES:
            return len(steps(value)) <= _MOST_LUMPED_STEPS
        if self._has_few_states:
            return True
        return self.derivation.lumping.is_used and len(steps(value)) <= _MOST_LUMPED_STEPS

    def limit(self, measure: Measure) -> Expr:
        """The long-run value of a measure."""
        result = self.derivation.result(measure)
        if not self._is_small(result.value):
            return result.value
        value = self._by_parts(measure, result) if result.growth else result.value
        return self._numbered(self._shortest_limit(value, measure))

    def _by_parts(self, measure: Measure, result: Result) -> Expr:
        """A rate of growth in the limits of other measures, where it is stated in those alone."""
        model, results = self.derivation.model, {measure.name: result}
        limits: dict[Expr, Expr] = {}

        def stand_in(named: Named) -> Expr:
            symbol = Sym(f"(limit of {named.letter})")
            limits.setdefault(symbol, named.redefine(results[named.letter].value))
            return symbol

        try:
            results |= {p: self.derivation.result(model.measures[p]) for p in measure.parts}
            rate = growth_rate(model, measure, results, stand_in)
        except NotApplicableError:
            return result.value
        is_plain = all(isinstance(n, Add | Mul | Num | Sym) for n in nodes(rate))
        return substitute(rate, limits) if limits and is_plain else result.value

    def transform(self, value: Expr) -> Expr:
        """A transform, which stays in steps."""
        return self._numbered(self._spell(value)) if self._is_small(value) else value

    def conditions(self, measure: Measure) -> tuple[Expr, ...]:
        """What must be positive for the limit to hold.

        A constant such as `reliability = 0` is not made to say that transitions do happen,
        unless the laws that are given could rule one out.
        """
        result = self.derivation.result(measure)
        conditions = result.conditions
        if isinstance(self.limit(measure), Num):
            assumed = self.derivation.assumed(measure.expression)
            conditions = tuple(c for c in conditions if c in assumed or self._may_be_ruled_out(c))
        if not self._is_small(result.value):
            return conditions
        shown = (self._numbered(_shortest(self._spell(c), [])) for c in conditions)
        return tuple(dict.fromkeys(shown))

    def _may_be_ruled_out(self, condition: Expr) -> bool:
        """Whether it has a race of two given laws that may each be confined to some times."""
        families = {name: family_of(law) for name, law in self.derivation.laws.items()}
        confined = {n for n, f in families.items() if not (f.phases() or f.power_hazard())}
        return len(confined) > 1 and any(
            isinstance(node, Integral) and sum(f.name in confined for f in node.factors) > 1
            for node in nodes(condition)
        )

    def _shortest_limit(self, value: Expr, measure: Measure | None) -> Expr:
        if value not in self._limits:
            spelt, fractions = self._spell(value), []
            # Multiplying out integrates by parts, which would hide the races against a fixed time.
            has_fixed_time = any(isinstance(n, LawFunction | Definite) for n in nodes(spelt))
            if measure and measure.is_primary and not has_fixed_time:
                expansion = quick_expansion(self.derivation, measure.expression)
                if expansion and expansion.ratio is not None:
                    forms = fraction_forms(expansion.field, expansion.ratio)
                    fractions = [self._spell(form) for form in forms if not _has_race(form)]
            in_kernel = self.derivation.solver.method == "regenerative" and not self.derivation.laws
            longest = _LONGEST_WITHOUT_KERNEL if in_kernel else _LONGEST_WITHOUT_STEPS
            if self._is_tested:
                longest = min(longest, int(_SHARE_OF_AVERAGES * written_length(spelt)))
            shortest = _shortest(spelt, fractions, longest)
            if self._has_components and _hides_structure(shortest, spelt):
                shortest = spelt
            self._limits[value] = shortest
        return self._limits[value]

    def _spell(self, value: Expr) -> Expr:
        """The same steps, each written as a person would."""
        return _rewrite_shown(value, self._spell_node, self._spelt)

    def _spell_node(self, node: Expr) -> Expr | None:
        if isinstance(node, Named):
            return self._spell_name(node)
        if (race := fixed_time_race(node, self.derivation.laws)) is not None:
            return race
        if isinstance(node, Integral) and len(node.factors) == 1 and self.derivation.laws:
            # A law with no closed transform may still have a closed mean.
            basic = basic_form(node)
            if (special := self.derivation.specialized([basic])[0]) != basic:
                return self._spell(special)
        if "pi" not in self.derivation.solver.namer.user_names and (root := half_gamma(node)):
            return root
        return tidy_node(node)

    def _spell_name(self, named: Named) -> Expr:
        definition = named.definition
        if named.role == Role.MEASURE:
            measure = self.derivation.model.measures.get(named.letter)
            if measure and not self.derivation.is_limit_of(measure, definition):
                measure = None
            return named.redefine(self._shortest_limit(definition, measure))
        if named.argument not in ("", "0") or named.is_derivative:
            return named
        # A component keeps its name, which shows the structure, and is shortened by itself.
        is_component = self._has_components and named.role == Role.PART
        if isinstance(definition, Sym | Named if is_component else Num | Sym | Named):
            return definition
        if any(not is_component or step.role == Role.PART for step in steps(definition)):
            return named
        shorter = _shortest(definition, [])
        if shorter != definition:
            named = named.redefine(shorter)
        if laws_in(definition):
            return self._integral_names.setdefault((definition, named.role), named)
        return named

    def _numbered(self, value: Expr) -> Expr:
        """With each series of names, such as I1, I2, ..., numbered in the order of being shown."""
        return _rewrite_shown(value, self._renumber, self._renumbered)

    def _renumber(self, node: Expr) -> Expr | None:
        if not isinstance(node, Named):
            return None
        if node.role == Role.MEASURE:
            return node.redefine(self._numbered(node.definition))
        letter = node.letter.rstrip("'")
        if letter not in self.derivation.solver.namer.series:
            return None
        indices = self._indices.setdefault(letter, {})
        index = indices.setdefault(node.index, str(len(indices) + 1))
        return type(node)(node.letter, index, node.definition, node.role, node.argument)


def _rewrite_shown(
    value: Expr, rule: Callable[[Expr], Expr | None], done: dict[Expr, Expr]
) -> Expr:
    """Like `rewrite`, but the definitions of other measures are left to the rule."""

    def visit(node: Expr) -> Expr:
        if node not in done:
            result = node
            if isinstance(node, Named) and node.role != Role.MEASURE:
                result = node.redefine(visit(node.definition))
            elif node.children:
                result = node.rebuild([visit(child) for child in node.children])
            done[node] = rule(result) or result
        return done[node]

    for named in steps(value, into=lambda named: named.role != Role.MEASURE):
        visit(named)
    return visit(value)


def _shortest(value: Expr, fractions: list[Expr], longest: int = _LONGEST_WITHOUT_STEPS) -> Expr:
    """The shortest of a value, the given fractions and its own other forms. A tie keeps the first."""
    if size(value) == 1 and not isinstance(value, Named):
        return value
    others = [*_other_forms(value, reduce_fully=not fractions), *fractions]
    brief = [form for form in others if written_length(form) <= longest]
    return min([value, over_common_denominators(value), *brief], key=written_length)


def _other_forms(value: Expr, reduce_fully: bool) -> Iterator[Expr]:
    """The value with its steps put in; and as one fraction, with more or less of it kept whole."""
    names = steps(value)
    if len(names) > _MOST_STEPS or any(n.role == Role.MEASURE or n.is_derivative for n in names):
        return
    plain = inline(value)
    if sum(1 for _ in nodes(plain)) > _MOST_NODES or size(plain) > _MOST_SYMBOLS:
        return
    plain = tidied(plain)
    yield over_common_denominators(plain)
    leaves = atoms(plain)
    complements = [node for node in nodes(plain) if _is_complement(node)]
    for whole in [leaves, [*leaves, *complements]] if complements else [leaves]:
        with suppress(TooLargeError):
            field = Field(sorted(whole, key=lambda n: (not isinstance(n, Sym), repr(n))), QUICK)
            yield from fraction_forms(field, field(plain))
    if reduce_fully and not _has_race(plain) and not all(isinstance(n, Sym) for n in leaves):
        with suppress(TooLargeError):
            field, (ratio,) = field_for(plain, budget=QUICK)
            yield from fraction_forms(field, ratio)


def _hides_structure(form: Expr, original: Expr) -> bool:
    """Whether a form has given up the names of several components, and yet is not brief."""
    if sum(named.role == Role.PART for named in steps(original)) < 2 or steps(form):
        return False
    has_long_number = any(len(word) > _MOST_DIGITS for word in re.findall(r"\d+", repr(form)))
    return has_long_number or written_length(form) > _LONGEST_WITHOUT_COMPONENTS


def _is_complement(node: Expr) -> bool:
    """Whether this is 1 - p for a parameter p."""
    return isinstance(node, Add) and len(node.terms) == 2 and isinstance(-(node - 1), Sym)


def _has_race(value: Expr) -> bool:
    """Whether it has an integral of several laws, or one that has no closed form in a period."""
    return any(
        isinstance(n, Integral) and (n.factors[1:] or n.factors[0].entry) for n in nodes(value)
    )
