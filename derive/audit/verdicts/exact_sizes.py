"""The sizes that a claim leaves free, and those at which it is judged exactly, by kind of model."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import cached_property, partial
from typing import ClassVar

from derive.algebra.size_identity import is_zero_at_every_size
from derive.audit.findings import Explanation, ExplanationKind, Finding, Verdict, joined
from derive.audit.verdicts.claimed_quantity import ClaimedQuantity, Derivations
from derive.audit.verdicts.finite_quantity import FiniteQuantity
from derive.audit.verdicts.large_sizes import listed
from derive.audit.verdicts.level_numbers import judge_levels_by_numbers
from derive.audit.verdicts.level_quantity import LevelQuantity
from derive.audit.verdicts.one_size import UNDERIVED, Judged, judge_at_one_size, right_formula
from derive.audit.verdicts.step_quantity import StepQuantity
from derive.audit.verdicts.without_formula import judge_by_numbers
from derive.engines.kinds import engine_for
from derive.errors import DeriveError, NotApplicableError
from derive.language.claims.records import FormulaClaim
from derive.language.claims.scope import ClaimScope, Statement
from derive.language.models.indexed_laws import with_measured_members
from derive.language.models.unrolling import unrolled
from derive.language.text.snippets import Snippet
from derive.methods.birth_death.chains import essential
from derive.methods.birth_death.every_size import EverySize, SizedResult
from derive.methods.levels.reading import LevelReader
from derive.methods.stages.choice import SizedSolver, sized_solver
from derive.model.expression import Expr, Named, Num, Rational, Role, Sym
from derive.model.ranged_terms import RangedTerm
from derive.model.records import Measure, ModelRecord
from derive.model.traversal import inline, nodes, steps, substitute, symbols
from derive.numeric.trial_sizes import SMALL_SPAN, meet, small_sizes
from derive.studies.guard.numerical_guard import NumericalGuard

# How many sizes are tried: for one free size, for several, and beside a proof.
_TRIED_OF_ONE, _TRIED_OF_SEVERAL, _TRIED_WITH_PROOF = 6, 12, 3
FEWEST_SUPPORTING = 2  # Agreement at one size says nothing of any other.
# Exact algebra is not tried on more states: in a chain with constant rates, and in any other model.
_MOST_LEVELS, _MOST_STATES = 40, 12
# With infinite levels, each size is tried so far above its value, and at these, where slips are common.
_FURTHER_LEVELS, _SMALLEST_LEVELS = (1, 2), (1, 2)

# Each count of a system of components is tried at these distances from its value.
_FURTHER_COUNTS = (-1, 1, 2)

# The guard's words for a wrong closed form, which the engine's numbers would come from too.
_DISAGREES = "disagrees with the numerical solution"

_SizedClaim = tuple[Mapping[str, Rational], FormulaClaim]
_SizedFinding = tuple[Mapping[str, Rational], Finding]


class FreeSizes(ABC):
    """A claim at the sizes that it leaves free. `own` has their values in the model."""

    subject: ClassVar[type[ClaimedQuantity]]
    # Whether a claim that has no exact form can still be put to numbers.
    has_all_numbers: ClassVar[bool]
    proviso: ClassVar[str] = ""  # Stands for those of the single sizes, where they differ.

    def __init__(
        self, claim: FormulaClaim, derivations: Derivations, models: dict[object, ModelRecord]
    ):
        self.claim, self._derivations, self._models = claim, derivations, models

    @property
    @abstractmethod
    def own(self) -> Mapping[str, Rational]: ...

    @abstractmethod
    def at(self, sizes: Mapping[str, Rational]) -> FormulaClaim:
        """The claim that is judged exactly at these sizes."""

    @abstractmethod
    def trials(self) -> Iterator[_SizedClaim]:
        """The sizes for exact algebra, each with its claim."""

    @abstractmethod
    def without_mend(self, finding: Finding) -> list[Explanation]:
        """What is said of a failure whose explanations do not hold at the other sizes."""

    @property
    def proof(self) -> tuple[Expr, ...] | None:
        """The provisos under which the claim is proved for every size, or None without a proof."""
        return None

    @property
    def relations(self) -> list[Expr]:
        """Provisos that put sizes in order, such as K <= N. A claim must hold below other bounds."""
        return []

    def formula(self) -> list[Explanation]:
        """The formula for every size, if there is one that can be typed."""
        return []

    def at_own_only(self) -> Finding | None:
        """The verdict on a formula that is taken to be for the model's own sizes."""
        return None

    def other_failure(self, undecided: Mapping[str, Rational]) -> _SizedFinding | None:
        """A failure at other sizes than those at which the claim could not be decided."""
        return None

    def judge(self, sized: FormulaClaim) -> Judged:
        is_stepped = self.subject is FiniteQuantity and sized.model.is_discrete
        subject = StepQuantity if is_stepped else self.subject
        about = partial(subject.about, derivations=self._derivations)
        finding, quantity = judge_at_one_size(sized, about)
        is_underived = finding.verdict == Verdict.UNDECIDED and finding.reason.startswith(UNDERIVED)
        cause = finding.reason.removeprefix(UNDERIVED)
        if is_underived and subject is FiniteQuantity and not sized.model.ranged:
            return judge_by_numbers(sized, self._derivations, cause) or finding, None
        if is_underived and subject is LevelQuantity and _DISAGREES not in cause:
            return judge_levels_by_numbers(sized, cause) or finding, None
        return finding, quantity

    def resized(self, sizes: Mapping[str, Rational]) -> FormulaClaim:
        """The claim read again, about the models at these sizes and those that it sets."""
        claim = _with_values(self.claim, sizes)
        numbers = {n: Fraction(v.value) for n, v in claim.values.items() if isinstance(v, Num)}

        def resized(model: ModelRecord) -> ModelRecord:
            key = id(model), tuple(numbers.get(name) for name in model.built_for)
            if key not in self._models:
                self._models[key] = unrolled(model, numbers)
            return self._models[key]

        others = {name: resized(model) for name, model in claim.others.items()}
        sized = replace(claim, model=resized(claim.model), others=others)
        scope = sized.scope()
        of = _subject(sized, scope)
        model = with_measured_members(sized.model, of, scope.meaning(sized.printed))
        laws = model.with_members(sized.laws)
        plain = {name: law for name, law in laws.items() if name not in model.indexed_laws}
        return replace(sized, of=of, model=model, laws=plain)


class _FiniteSizes(FreeSizes):
    """Those of finite ranges. A model without ranges has none."""

    subject, has_all_numbers = FiniteQuantity, True

    @cached_property
    def own(self) -> Mapping[str, int]:
        return {n: size for n, size in self.claim.model.sizes.items() if n not in self.claim.values}

    def at(self, sizes: Mapping[str, Rational]) -> FormulaClaim:
        return self.resized(sizes) if self.claim.model.sizes else self.claim

    @cached_property
    def _general(self) -> tuple[SizedSolver | None, SizedResult | None]:
        """The solver for every size, and its result."""
        claim, solver = self.claim, None
        fixed: dict[Expr, Expr] = {Sym(name): value for name, value in claim.values.items()}
        try:
            solver = sized_solver(claim.model, claim.laws, lambda value: substitute(value, fixed))
            return solver, solver.result(_subject(claim, _symbolic_scope(claim)))
        except (DeriveError, ZeroDivisionError):
            return solver, None

    @cached_property
    def proof(self) -> tuple[Expr, ...] | None:
        claim, (solver, derived) = self.claim, self._general
        if not solver or not derived or any(definition.rule for definition in claim.definitions):
            return None
        try:
            printed = solver.result(_symbolic_scope(claim).meaning(claim.printed))
        except (DeriveError, ZeroDivisionError):
            return None
        bounds = replace(solver.bounds, known=())
        provisos = essential([*derived.provisos, *printed.provisos], bounds)
        is_proved = is_zero_at_every_size(printed.value - derived.value, bounds.given(*provisos))
        return provisos if is_proved else None

    @property
    def relations(self) -> list[Expr]:
        _, derived = self._general
        return [p for p in derived.provisos if len(symbols(p)) > 1] if derived else []

    def formula(self) -> list[Explanation]:
        claim, (solver, derived) = self.claim, self._general
        if solver is None or derived is None or solver.recursion:
            return []
        if not claim.values and not claim.others:
            measure = Measure(claim.of_text, claim.of, claim.of_text)
            NumericalGuard(claim.model).every_size(solver, measure, derived)
        formula = inline(derived.value, lambda n: n.role == Role.MEASURE or solver.is_alias(n))
        where = [f"{name!r} = {name.definition!r}" for name in steps(formula)]
        details = {"corrected": repr(formula), "where": where}
        text = "the derived formula for every size is"
        return [Explanation(ExplanationKind.FORMULA, text, details, formula=formula)]

    def without_mend(self, finding: Finding) -> list[Explanation]:
        return self.formula()

    def at_own_only(self) -> Finding | None:
        """Where there is no formula for every size, `show` prints one for the sizes of the file.

        Such a formula names no size. Given alone, it is taken to be for those sizes, if it holds there.
        """
        claim = self.claim
        if not claim.stands_alone or _names_any(claim, self.own):
            return None
        if self._general[1] is not None and not _names_any(claim, claim.scope().variables):
            return None
        finding, _ = self.judge(self.at(self.own))
        if finding.verdict not in (Verdict.HOLDS, Verdict.CLOSE):
            return None
        scope = f"at {listed([self.own], list(self.own))}; no other size was tried"
        return Finding(claim, finding.verdict, joined(finding.reason, scope))

    def trials(self) -> Iterator[_SizedClaim]:
        """The smallest sizes that make a model; then, without a proof, the file's and larger ones."""
        free, (solver, _) = list(self.own), self._general
        is_cheap, is_proved = (
            isinstance(solver, EverySize) and solver.recursion is None,
            self.proof is not None,
        )
        small = [tuple(sizes.values()) for sizes in small_sizes(free)]
        own = tuple(self.own.values())
        further = [own, *((*own[:i], n + 1, *own[i + 1 :]) for i, n in enumerate(own))]
        if is_cheap and len(free) == 1:
            further.append((SMALL_SPAN,))
        wanted = _TRIED_OF_ONE if len(free) == 1 else _TRIED_OF_SEVERAL
        groups = [(small, _TRIED_WITH_PROOF)] if is_proved else [(small, wanted), (further, wanted)]
        most = _MOST_LEVELS if is_cheap else _MOST_STATES
        seen: set[tuple[int, ...]] = set()
        for group, limit in groups:
            given = 0
            for numbers in group:
                sizes = dict(zip(free, numbers, strict=True))
                if given == limit or numbers in seen or max(numbers) > _MOST_LEVELS:
                    continue
                if not meet(self.relations, sizes):
                    continue
                try:
                    sized = self.at(sizes)
                except (DeriveError, ZeroDivisionError):
                    continue  # At these sizes there is no model, or it lacks a member that is named.
                if sized.model.system.size > most and len(seen) >= FEWEST_SUPPORTING:
                    if group is small and len(free) == 1:
                        break
                    continue
                seen.add(numbers)
                given += 1
                yield sizes, sized


class _LevelSizes(FreeSizes):
    """The parameters on which infinite levels depend, such as a number of servers."""

    subject, has_all_numbers = LevelQuantity, False
    proviso = "in the long run, if stable"

    @cached_property
    def own(self) -> Mapping[str, Rational]:
        claim = self.claim
        with suppress(DeriveError):  # The derivation gives the reason.
            fixed = LevelReader(claim.model, claim.laws, claim.values).fixed
            return {name: size.value for name, size in fixed.items() if isinstance(size, Num)}
        return {}

    def at(self, sizes: Mapping[str, Rational]) -> FormulaClaim:
        return _with_values(self.claim, sizes)

    def trials(self) -> Iterator[_SizedClaim]:
        rows = [dict(self.own)]
        for name, size in self.own.items():
            rows += [rows[0] | {name: size + more} for more in _FURTHER_LEVELS]
        rows += [rows[0] | {name: size} for name in self.own for size in _SMALLEST_LEVELS]
        return ((row, self.at(row)) for i, row in enumerate(rows) if row not in rows[:i])

    def other_failure(self, undecided: Mapping[str, Rational]) -> _SizedFinding | None:
        """With many servers a queue may be too rare to show, so the smallest sizes are tried too."""
        for sizes, sized in self.trials():
            if any(sizes[name] < undecided[name] for name in sizes):
                finding, _ = self.judge(sized)
                if finding.verdict == Verdict.FAILS:
                    return sizes, finding
        return None

    def resized(self, sizes: Mapping[str, Rational]) -> FormulaClaim:
        printed = _symbolic_scope(self.claim).meaning(self.claim.printed)
        is_measure = isinstance(printed, Named) and printed.letter in self.claim.model.measures
        if not is_measure and any(isinstance(node, RangedTerm) for node in nodes(printed)):
            raise NotApplicableError("the formula would be read in a truncated model")
        return super().resized(sizes)

    def without_mend(self, finding: Finding) -> list[Explanation]:
        """What is true at the size of the counterexample."""
        edits = ExplanationKind.EDIT, ExplanationKind.EDITS
        assert isinstance(finding.claim, FormulaClaim)
        values = finding.claim.values
        found = [e for e in finding.explanations if e.kind not in edits] or right_formula(
            self.subject.about(replace(self.claim, values=values), self._derivations)
        )
        sizes = {n: v.value for n, v in values.items() if n in self.own and isinstance(v, Num)}
        scope = f"for {listed([sizes], list(sizes))}, " if sizes else ""
        return [
            replace(e, text=scope + e.text) if e.kind == ExplanationKind.FORMULA else e
            for e in found
        ]


class _Counts(FreeSizes):
    """The numbers of units and of repairers in a system of components."""

    subject, has_all_numbers = FiniteQuantity, False

    @cached_property
    def own(self) -> Mapping[str, Rational]:
        counts = self.claim.model.built_for
        return {name: int(n) for name, n in counts.items() if name not in self.claim.values}

    def at(self, sizes: Mapping[str, Rational]) -> FormulaClaim:
        return self.resized(sizes) if self.claim.model.shaping else self.claim

    def at_own_only(self) -> Finding | None:
        """A formula that names no count is taken to be for those of the file, as `show` prints it."""
        if _names_any(self.claim, self.own):
            return None
        finding, _ = self.judge(self.at(self.own))
        if finding.verdict == Verdict.FAILS:
            return None
        scope = f"at {listed([self.own], list(self.own))}; no other count was tried"
        return Finding(self.claim, finding.verdict, joined(finding.reason, scope))

    def trials(self) -> Iterator[_SizedClaim]:
        yield self.own, self.at(self.own)
        for step in _FURTHER_COUNTS:
            for name, count in self.own.items():
                try:
                    sized = self.at(counts := {**self.own, name: count + step})
                except DeriveError:
                    continue
                yield counts, sized

    def without_mend(self, finding: Finding) -> list[Explanation]:
        return [] if _names_any(self.claim, self.own) else finding.explanations


def _names_any(claim: FormulaClaim, names: Iterable[str]) -> bool:
    texts = (statement.body.text for statement in (claim.printed, *claim.definitions))
    return not {word for text in texts for word in re.findall(r"\w+", text)}.isdisjoint(names)


def sizes_of(
    claim: FormulaClaim, derivations: Derivations, models: dict[object, ModelRecord]
) -> FreeSizes:
    """`models` keeps those that have been unrolled."""
    if claim.model.form == "components":
        return _Counts(claim, derivations, models)
    kind = _LevelSizes if engine_for(claim.model).has_infinite_levels else _FiniteSizes
    return kind(claim, derivations, models)


def _with_values(claim: FormulaClaim, sizes: Mapping[str, Rational]) -> FormulaClaim:
    return replace(claim, values={**claim.values, **{n: Num(size) for n, size in sizes.items()}})


def _subject(claim: FormulaClaim, scope: ClaimScope) -> Expr:
    scope.load = claim.others.__getitem__
    text = scope.prepared(Snippet.of(claim.of_text, "of"))
    if text.text in scope.measures:
        return scope.measure(text.text, scope.tree(text))
    return scope.meaning(Statement(text))


def _symbolic_scope(claim: FormulaClaim) -> ClaimScope:
    scope = claim.scope()
    scope.keep_symbolic()
    return scope
