"""What a model says, once it has been read and checked."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from typing import TYPE_CHECKING, Any

from derive.errors import DeriveError, Location, Refusal, UnsuitableError
from derive.model.expression import Dependent, Expr, FactorKind, Num, Sym
from derive.model.law_members import DeclaredLaw, at_indices
from derive.model.ranged import member_name
from derive.model.studies import Study
from derive.model.systems import AnySystem, Diagram, Notation
from derive.model.traversal import nodes, steps, symbols

if TYPE_CHECKING:
    from derive.model.program import Program
    from derive.model.ranged import RangedSystem

_MOST_LISTED_ARGUMENTS = 12


@dataclass(frozen=True)
class Parameter:
    """One with a `definition` follows other parameters, and has no `value` of its own."""

    name: str
    value: Fraction | None = None
    latex: str | None = None
    about: str = ""
    definition: Expr | None = None

    @property
    def symbol(self) -> Sym:
        return Sym(self.name) if self.definition is None else Dependent(self.name, self.definition)

    def require_independent(self) -> None:
        """Refuse to set or vary a parameter that follows others."""
        if self.definition is not None:
            others = " or ".join(symbols(self.definition)) or "the model file"
            raise DeriveError(
                f"{self.name} is {self.definition!r}, so it cannot be set or varied by itself",
                hint=f"Change {others} instead.",
            )


@dataclass(frozen=True)
class Distribution:
    """A member of a family of laws; its arguments are expressions in the parameters."""

    family: str
    arguments: tuple[Expr, ...]
    is_member: bool = field(default=False, compare=False)  # It follows from a law with an index.

    @cached_property
    def named_laws(self) -> tuple[str, ...]:
        """The declared laws that it is stated in."""
        return tuple(x.name for x in nodes(*self.arguments) if isinstance(x, DeclaredLaw))

    def with_arguments(self, arguments: Iterable[Expr]) -> Distribution:
        return replace(self, arguments=tuple(arguments))

    def at(self, name: str, indices: tuple[int, ...]) -> Distribution:
        """One member, if this is the distribution of the indexed law of that name."""
        try:
            numbers = list(map(Num, indices))
            arguments = tuple(at_indices(x, name, numbers) for x in self.arguments)
        except ZeroDivisionError:
            raise DeriveError(f"{name}{list(indices)} = {self} divides by zero") from None
        return Distribution(self.family, arguments, is_member=True)

    def __str__(self) -> str:
        return f"{self.family}({self.listed(repr)})"

    def listed(self, show: Callable[[Expr], str]) -> str:
        """The arguments for a reader, who gets only the ends of a list longer than a line."""
        if len(self.arguments) <= _MOST_LISTED_ARGUMENTS:
            return ", ".join(map(show, self.arguments))
        return ", ".join([*map(show, self.arguments[:4]), "...", *map(show, self.arguments[-2:])])


@dataclass(frozen=True)
class LawDeclaration:
    """A law that is general in derivations, with the names of its hazard and density."""

    name: str
    default: Distribution | None = None
    hazard: str | None = None
    density: str | None = None
    about: str = ""
    hazard_expression: tuple[str, ...] = ()  # the tokens of an expression that names the hazard
    is_stated: bool = False  # The equations spell out its default, so it is never general.
    indices: tuple[str, ...] = ()  # Of a law that stands for one at each value of these.
    member_of: tuple[str, tuple[int, ...]] | None = None  # Such a law, and the values.

    @property
    def written(self) -> str:
        return f"{self.name}[{', '.join(self.indices)}]" if self.indices else self.name

    @property
    def functions(self) -> dict[FactorKind, str]:
        """The name of each function of the law that has one."""
        names = {
            FactorKind.CDF: self.name,
            FactorKind.SURVIVAL: self.name + "bar",
            FactorKind.DENSITY: self.density,
            FactorKind.HAZARD: self.hazard,
        }
        return {kind: name for kind, name in names.items() if name}

    @property
    def is_never_general(self) -> bool:
        return self.default is not None and (self.is_stated or bool(self.default.named_laws))

    def named_with(self, suffix: str) -> LawDeclaration:
        """The law with some text, such as [n + 1], after each of its names."""
        hazard, density = (name and name + suffix for name in (self.hazard, self.density))
        return replace(self, name=self.name + suffix, hazard=hazard, density=density)

    def member(self, indices: tuple[int, ...]) -> LawDeclaration:
        return LawDeclaration(
            member_name(self.name, indices),
            self.default and self.default.at(self.name, indices),
            self.hazard and member_name(self.hazard, indices),
            self.density and member_name(self.density, indices),
            self.about,
            is_stated=self.is_stated,
            member_of=(self.name, indices),
        )


@dataclass(frozen=True)
class Measure:
    """`expression` is in parameters, t, `Term`s and `Named` measures; `text` is as typed.

    It may also hold the operators Total(m), Rate(m) and Accumulated(m, r).
    """

    name: str
    expression: Expr
    text: str
    location: Location | None = field(default=None, compare=False)
    about: str = ""

    @property
    def parts(self) -> list[str]:
        """The other measures that this one is stated in."""
        return [named.letter for named in steps(self.expression)]

    @property
    def is_primary(self) -> bool:
        return not self.parts


@dataclass(frozen=True)
class ModelRecord:
    """`form` is how the system was written. Names are spelt as they were declared.

    With `ranged`, the system and measures are those at `sizes`; see language.models.unrolling.

    If it `is_discrete`, t is 0, 1, 2, ..., and the system is the continuous one that takes those
    steps at the events of a Poisson process of rate 1. So a probability per step stands as a rate,
    and the generating function of a term is F(s) / z at s = (1 - z) / z, where F is its transform.
    """

    name: str
    title: str
    source: str
    notes: str
    form: str
    parameters: Mapping[str, Parameter]
    laws: Mapping[str, LawDeclaration]
    system: AnySystem
    measures: Mapping[str, Measure]
    warnings: tuple[str, ...] = ()
    ranged: RangedSystem | None = None
    sizes: Mapping[str, int] = field(default_factory=dict)
    set_sizes: frozenset[str] = frozenset()  # those that a user has set, so that formulas have them
    levels: int | None = None  # the value at which infinite ranges are cut off
    unroller: Callable[[Mapping[str, int], int | None], ModelRecord] | None = field(
        default=None, compare=False, repr=False
    )
    state_meanings: Mapping[str, str] = field(default_factory=dict)
    studies: tuple[Study, ...] = ()
    # Of a model read from a PRISM file; see language.prism.lowering.
    program: Program | None = field(default=None, compare=False, repr=False)
    shaping: Mapping[str, Fraction | None] = field(default_factory=dict)  # what decides the states
    explorer: Callable[[Mapping[str, Fraction | float]], ModelRecord] | None = field(
        default=None, compare=False, repr=False
    )
    # Why its system has no states: it is too large for a diagram, or lacks a value in `shaping`.
    unexplored: Refusal | None = None
    numbers_only: tuple[str, ...] = ()  # the properties that are not among the measures
    state_sets: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # by label
    # In discrete time: the probabilities of each command, where they depend on parameters.
    distributions: Mapping[tuple[Expr, ...], Location] = field(default_factory=dict)
    # By measure, the states that must be reached for it to be finite; see methods.goals.
    goals: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    is_discrete: bool = False
    # The laws with an index. Those of their members that the model uses are among `laws`.
    indexed_laws: Mapping[str, LawDeclaration] = field(default_factory=dict)

    @property
    def built_for(self) -> dict[str, int | Fraction]:
        """The parameters at whose values alone the system and the measures hold."""
        return {**self.sizes, **{n: v for n, v in self.shaping.items() if v is not None}}

    @property
    def independent_parameters(self) -> dict[str, Parameter]:
        """Those that can be given a value."""
        return {name: p for name, p in self.parameters.items() if p.definition is None}

    @property
    def notation(self) -> Notation:
        return self.system.notation if isinstance(self.system, Diagram) else Notation()

    @property
    def follows_calendar(self) -> bool:
        """Whether some rate is a function of t."""
        return isinstance(self.system, Diagram) and bool(self.system.timed_rates)

    def require_states(self) -> None:
        if self.unexplored:
            raise self.unexplored.error()

    def require_time(self, t: float | Fraction) -> None:
        if t < 0:
            raise DeriveError(f"the time {float(t):g} is negative")
        if self.is_discrete and t % 1:
            cause = f"time is discrete, and {float(t):.15g} is not a whole number of steps"
            raise DeriveError(cause, hint="Give 0, 1, 2, and so on.")

    def require_start(self, question: str) -> None:
        if not self.notation.has_start:
            raise UnsuitableError(
                f"{question} depends on the start, and balance equations give only the long run",
                hint="Write the equations in t, with their initial values.",
            )

    def with_stated(self, laws: Mapping[str, Distribution]) -> ModelRecord:
        """The model in which these laws are never general."""
        given = self.with_members(laws)
        plain, indexed = (
            {
                name: replace(law, default=given[name], is_stated=True) if name in given else law
                for name, law in declared.items()
            }
            for declared in (self.laws, self.indexed_laws)
        )
        return replace(self, laws=plain, indexed_laws=indexed)

    @property
    def stated_laws(self) -> dict[str, Distribution]:
        return {n: law for n, law in self.default_laws.items() if self.laws[n].is_never_general}

    @property
    def default_laws(self) -> dict[str, Distribution]:
        return {name: law.default for name, law in self.laws.items() if law.default}

    @property
    def declared_laws(self) -> dict[str, LawDeclaration]:
        """The laws as a user names them: each with an index stands for its members."""
        own = {
            name: law
            for name, law in self.laws.items()
            if not law.member_of or (law.default and not law.default.is_member)
        }
        return {**own, **self.indexed_laws}

    @property
    def declared_defaults(self) -> dict[str, Distribution]:
        """The default laws, as a choice that serves at every size."""
        indexed = {name: law.default for name, law in self.indexed_laws.items() if law.default}
        return {**self.default_laws, **indexed}

    @property
    def declared_stated(self) -> dict[str, Distribution]:
        """The laws that are never general, as a choice that serves at every size."""
        declared = {**self.laws, **self.indexed_laws}
        return {n: law for n, law in self.declared_defaults.items() if declared[n].is_never_general}

    def with_members(self, laws: Mapping[str, Any]) -> Mapping[str, Any]:
        """A choice of laws, with the members that the model has of those with an index."""
        if not self.indexed_laws:
            return laws
        found = {n: law for n, law in laws.items() if not getattr(law, "is_member", False)}
        for name, law in self.laws.items():
            if name in found or not law.member_of:
                continue
            family, indices = law.member_of
            if isinstance(whole := found.get(family), Distribution):
                is_default = whole is self.indexed_laws[family].default and law.default
                found[name] = law.default if is_default else whole.at(family, indices)
            elif whole is None and (name in laws or law.is_never_general):
                found[name] = laws.get(name, law.default)
        return found
