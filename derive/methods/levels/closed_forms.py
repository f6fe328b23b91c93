"""The long-run value of a measure of an infinite model, and the condition of stability."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property

from derive.algebra.identity import reduced
from derive.algebra.specializing import specialize, specialize_all
from derive.errors import NotApplicableError, TooLargeError, UnstableError
from derive.language.models.questions import symbolic_question
from derive.methods.levels.batch_service import BatchServiceSolution
from derive.methods.levels.choice import AnySolution, load_for, solution_for
from derive.methods.levels.equations import Z
from derive.methods.levels.factored import Rates, factored
from derive.methods.levels.powers import Argument, Series
from derive.methods.levels.process import refusal
from derive.methods.levels.readable import (
    LOAD,
    by_constants,
    by_moments,
    oriented,
    shortest_sum,
    with_factorial_moments,
)
from derive.methods.levels.reading import LevelReader
from derive.methods.levels.shorthands import named_shorthands
from derive.methods.levels.solution import BUDGET, Solution
from derive.methods.levels.tails import GeometricSolution
from derive.methods.levels.terms import LevelTerms, is_constant, require_limit
from derive.methods.limits.periodicity import require_settling_levels
from derive.model.expression import (
    Exp,
    Expr,
    Integral,
    Mul,
    Named,
    Num,
    Pow,
    Role,
    Sym,
    add,
    mean_of,
    negated,
)
from derive.model.law_moments import with_named_moments, without_named_moments
from derive.model.operators import Mass, Survival
from derive.model.ranged_terms import RangedTerm
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.sums import written_out
from derive.model.traversal import inline, laws_in, nodes, size, substitute
from derive.model.zeros import with_equation


@dataclass(frozen=True)
class LevelForm:
    """A long-run `value`, which holds if `load` is below 1 and the `fixed` sizes are as given.

    With weights z^n it holds where each of its `series` converges, and as a limit where it is 0 / 0.
    """

    value: Expr
    load: Expr
    fixed: Mapping[str, Expr]
    series: tuple[Series, ...] = ()

    def as_fraction(self) -> LevelForm:
        """The value as one fraction."""
        with _refusing():
            fraction = oriented(reduced(with_named_moments(self.value), BUDGET))
        return replace(self, value=without_named_moments(fraction))


class _NoLongRunError(UnstableError, NotApplicableError):
    """The load is 1 or more whatever the free parameters are, so no formula applies."""


def is_infinite(model: ModelRecord) -> bool:
    return model.ranged is not None and model.ranged.is_infinite


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except TooLargeError as error:
        raise refusal(error.cause) from None
    except ZeroDivisionError:
        raise refusal("the solution divides by zero") from None


class LevelDerivation:
    """An infinite model with some laws and `values` put in. What it cannot derive, it refuses."""

    def __init__(
        self,
        model: ModelRecord,
        laws: Mapping[str, Distribution] | None = None,
        values: Mapping[str, Expr] | None = None,
    ):
        self.model = model
        laws = {**model.stated_laws, **(laws or {})}
        self.reader = LevelReader(model, laws, values or {})
        self.laws = {
            name: Distribution(law.family, tuple(map(self.reader.plain, law.arguments)))
            for name, law in laws.items()
        }
        with _refusing():
            self.process = self.reader.process()
            self._general_load = load_for(self.process)
            load = reduced(specialize(self._general_load, self.laws), BUDGET)
        taken = {*model.parameters, *model.laws, *model.measures}
        index = next(i for i in ("", *map(str, range(len(taken) + 1))) if f"rho{i}" not in taken)
        self.load = Named("rho", index, load, Role.KERNEL)
        self._specialized: dict[Expr, Expr] = {}
        self.rates = Rates({*taken, *model.system.states, *self.reader.ranged.indexed})
        self.taken = {*taken, *self.reader.ranged.indexed, self.load.name}
        self._shown_load = self.load if size(load) > 1 else load

    @cached_property
    def solution(self) -> AnySolution:
        with _refusing():
            return solution_for(self.process, self._general_load, self.taken)

    @cached_property
    def zeros(self) -> dict[Expr, Expr]:
        """The name of each zero in the unit disc, and of each constant that is stated in them."""
        if not isinstance(self.solution, Solution):
            return named_shorthands(self.solution.shorthands, self.laws, self.taken)
        return {
            zero.symbol: Named("z", str(i), specialize(zero.value, self.laws), Role.STEP)
            for i, zero in enumerate(self.solution.zeros, 1)
        }

    def form(self, expression: Expr, known: Mapping[Expr, Expr] | None = None) -> LevelForm:
        """The long-run value of an expression whose states are members and whose sums are kept.

        `known` has those z of its weights z^n that are 0 or 1, where the general form may be 0 / 0.
        """
        require_settling_levels(self.model, expression)
        with _refusing():
            found: list[tuple[Expr, Expr]] = []
            value = self._readable(written_out(self.reader.plain(expression)), known or {}, found)
            series = tuple(Series(z, self._solved(f)) for z, f in dict.fromkeys(found))
        return LevelForm(value, self._shown_load, self.reader.fixed, series)

    def _solved(self, function: Expr) -> Expr:
        value = specialize(substitute(function, self.solution.constants), self.laws)
        return substitute(value, self.zeros)

    def measure(self, measure: Measure) -> LevelForm:
        if not measure.text:
            raise refusal("the measure is known only for a model that is cut off")
        expression = symbolic_question(self.model, measure)
        if not is_constant(expression):
            self._require_stable()
        return self.form(expression)

    def _require_stable(self) -> None:
        load = self.load.definition
        if isinstance(load, Num) and load.value >= 1:
            raise _NoLongRunError(
                "the model is unstable at these values, so it has no long run: "
                f"the load is {load!r}, but must be below 1 for stability",
                hint="Lower the load, or leave a rate free to see the condition on it.",
            )

    def _readable(
        self, expression: Expr, known: Mapping[Expr, Expr], series: list[tuple[Expr, Expr]]
    ) -> Expr:
        """A measure that is stated in others alone keeps their names."""
        if isinstance(expression, Named):
            definition = self._readable(expression.definition, known, series)
            return Named(expression.letter, "", definition, Role.MEASURE)
        if is_constant(expression):
            return specialize(self.reader.at_level(expression), self.laws)
        if any(isinstance(node, RangedTerm) for node in nodes(expression, into=lambda _: False)):
            terms = LevelTerms(self.reader, self.solution, known)
            value = terms.limit(inline(expression))
            series += terms.series
            return self.normalised(value)
        require_limit(expression)
        return expression.rebuild(
            [self._readable(child, known, series) for child in expression.children]
        )

    def normalised(self, value: Expr) -> Expr:
        """A value in the free boundary unknowns, as a result for a reader."""
        with _refusing():
            value = substitute(value, self.solution.constants)
            arguments = [node for node in nodes(value) if isinstance(node, Argument)]
            result = self._in_factors(value, arguments) if arguments else self._in_load(value)
        if isinstance(self.solution, BatchServiceSolution):
            result = with_equation(result, specialize(self.solution.equation, self.laws))
        return substitute(result, {LOAD: self._shown_load, **self.zeros})

    def _in_load(self, value: Expr) -> Expr:
        def shortest(value: Expr) -> Expr:
            parts = [specialize(part, self.laws) for part in by_moments(value)]
            whole = shortest_sum(parts, self.load.definition)
            if not isinstance(self.solution, GeometricSolution) or not self.solution.servers:
                return whole
            constants = [own.symbol for own in self.solution.shorthands[1:]]
            return by_constants(add(*parts), constants, self.load.definition) or whole

        sizes = [law for law in self._batch_laws if law not in self.laws]
        return with_factorial_moments(value, sizes, shortest)

    @cached_property
    def _batch_laws(self) -> list[str]:
        return laws_in(*(move.weight for move in self.reader.ranged.transitions if move.batch))

    def for_any_size(self, weight: Expr) -> Expr:
        """A weight with the mean size of a batch in the place of the chance of some sizes."""
        if not isinstance(weight, Mul | Mass | Survival):
            return weight
        factors = weight.children if isinstance(weight, Mul) else (weight,)
        chances = [
            f for f in factors if isinstance(f, Mass | Survival) and f.law in self._batch_laws
        ]
        return substitute(weight, {chance: mean_of(chance.law) for chance in chances})

    def name_rates(self, z: Expr) -> None:
        """Give names, in this variable, to the long arguments of transforms and to a batch's part in them."""
        found = (node for node in nodes(*self.solution.ages.values()) if isinstance(node, Integral))
        rates = [rate for node in found for rate in node.rates]
        for shift in self.process.shifts if rates else ():
            if shift.batch and shift.source == shift.target and not shift.clock:
                rates.append(
                    shift.weight + negated(shift.weight * Z**shift.step * shift.batch.generating)
                )
        self.rates.learn((substitute(rate, {Z: z}) for rate in rates), z)

    def _in_factors(self, value: Expr, arguments: list[Argument]) -> Expr:
        """A value that holds generating functions."""
        plain: dict[Expr, Expr] = {z: z.value for z in arguments if isinstance(z.value, Sym)}
        value, variables = substitute(value, plain), [plain.get(z, z) for z in arguments]
        for z in plain.values():
            self.name_rates(z)

        def in_factors(value: Expr) -> Expr:
            return factored(value, variables, self._in_load, self.rates, BUDGET)

        if self.laws.keys().isdisjoint(laws_in(value)):
            result = in_factors(value)
        else:
            result = self._with_laws(in_factors(value))
            with suppress(TooLargeError):
                whole = in_factors(specialize(value, self.laws))
                if not any(
                    isinstance(node, Exp | Pow) for node in nodes(whole, into=lambda _: False)
                ):
                    result = min(whole, result, key=lambda form: size(inline(form)))
        return substitute(result, {z: z.value for z in arguments})

    def _with_laws(self, value: Expr) -> Expr:
        """With the laws put in. A name keeps one definition in all the formulas that have it."""
        return specialize_all([value], self.laws, self._specialized)[0]
