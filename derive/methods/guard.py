"""What a formula must pass before it is shown, printed or emitted."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Protocol, TypeAlias

from derive.model.expression import Expr
from derive.model.records import Distribution, Measure

if TYPE_CHECKING:
    from derive.algebra.index_bounds import IndexBounds
    from derive.algebra.rational import Ratio
    from derive.methods.birth_death.every_size import SizedResult
    from derive.methods.birth_death.repair_recursion import Recursion
    from derive.methods.levels.closed_forms import LevelDerivation, LevelForm
    from derive.model.expression import Named
    from derive.model.records import ModelRecord

GivenLaws: TypeAlias = Mapping[str, Distribution]


class AnySizes(Protocol):
    """What a guard needs of a solver whose formulas keep the sizes as symbols."""

    model: ModelRecord
    laws: GivenLaws
    bounds: IndexBounds
    ratio: Named | None
    recursion: Recursion | None


class FormulaGuard:
    """Each method raises `DisagreementError` if a formula is not the value of what it is about.

    This class passes everything, and serves derivations whose formulas are never output. The others
    have numeric.guard's NumericalGuard. Laws that are not among the `laws` are general.
    """

    def limit(
        self,
        expression: Expr,
        formula: Expr | Ratio,
        laws: GivenLaws,
        conditions: Sequence[Expr] = (),
    ) -> None:
        """A long-run value or a Laplace(...), which holds where the `conditions` are positive."""

    def derivative(
        self,
        expression: Expr,
        parameter: str,
        formula: Expr,
        laws: GivenLaws,
        conditions: Sequence[Expr] = (),
    ) -> None:
        """The derivative of a long-run value by a parameter."""

    def function_of_time(
        self, expression: Expr, formula: Expr, laws: GivenLaws, at_defaults: bool = False
    ) -> None:
        """A function of t; with `at_defaults`, one for the model's own values alone."""

    def every_size(self, solver: AnySizes, measure: Measure | None, result: SizedResult) -> None:
        """A formula in symbolic sizes. Without a measure, it is the probability of the level n."""

    def infinite(
        self,
        derivation: LevelDerivation,
        measure: Measure,
        form: LevelForm,
        parameter: str | None = None,
    ) -> None:
        """A long-run value with infinitely many levels, or its derivative by a `parameter`."""
