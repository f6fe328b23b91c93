"""Numerical trials of a claim about every size, at sizes that exact algebra does not reach.

A formula may be right up to a threshold and wrong past it, as one for min(n, 50) servers that takes
them to be unlimited. The gap may show only under a heavy load, so each rate in turn is made large.
"""

from __future__ import annotations

import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction
from functools import partial

import mpmath as mp

from derive.audit.findings import Counterexample, Finding, Verdict
from derive.audit.verdicts.claimed_quantity import is_other, uses_time
from derive.audit.verdicts.samples import DIGITS, ClaimValues
from derive.engines.kinds import engine_for, evaluation_for
from derive.engines.truncation import Truncations
from derive.errors import DeriveError, NotApplicableError, TooLargeError
from derive.language.claims.records import FormulaClaim
from derive.language.claims.scope import Statement
from derive.language.text.snippets import Snippet
from derive.laws import exponential, exponential_rate
from derive.laws.family import MpNumber
from derive.methods.limits.long_run import long_run
from derive.methods.preparation.planning import Planner
from derive.methods.preparation.solver_inputs import terms_in
from derive.model.expression import Expr, Num, Rational, S, Sym, T, Term
from derive.model.operators import Laplace
from derive.model.records import Distribution, Measure, ModelRecord
from derive.model.traversal import inline, nodes, substitute, without_dependents
from derive.numeric.seeded_settings import counting_parameters
from derive.numeric.trial_sizes import Sizes, constants, meet, sizes_past, thresholds
from derive.runtime.core.errors import AccuracyWarning

# The claim read again at some sizes. It raises where they make no model.
Resizer = Callable[[Mapping[str, int]], FormulaClaim]

# Sizes just above these are tried whatever the claim and the model say; with a proof, the first.
_LARGE_LEVELS = (19, 59)
# Sizes are tried past a number up to this one even if it does not look like a threshold.
_LARGEST_CONSTANT = 200
# No trial has a larger size than the first number, or more states: with constant rates, and without.
_LARGEST_SIZE, _MOST_STATES, _MOST_CLOCKED_STATES = 1300, 5000, 130
# So many parameters are made large in turn.
_MOST_RAISED = 6
_EVEN = Fraction(1, 2)  # A value that serves as a rate or as a probability.
_RELATIVE_NOISE, _ABSOLUTE_NOISE = 1e-5, 1e-8  # Smaller gaps do not count.
_ROUNDING_NOISE = (
    1e-2  # In the place of the first, where coefficients are rounded to 3 digits or more.
)
# A value below the first number may have underflowed, so it is solved again to so many digits.
_UNDERFLOW, _DIGITS_OF_TINY = 1e-200, 10
# A formula may cancel, so its value must be the same at two successive precisions of so many. Each
# has this many more digits for each unit of size.
_PRECISIONS, _DIGITS_PER_LEVEL = 3, 3


@dataclass
class LargeTrials:
    """The sizes at which a claim agreed; or where it failed; or a threshold that was out of reach."""

    agreed: list[Sizes] = field(default_factory=list)
    failure: Finding | None = None
    unreached: int | None = None

    def finding(self, claim: FormulaClaim, exact: str, free: Sequence[str]) -> Finding:
        """The verdict on a claim that has no proof. `exact` says where it is an exact identity."""
        if self.failure:
            return self.failure
        if self.agreed:
            exact += f"; equal in numbers at {listed(self.agreed, free)}"
        elif self.unreached is None:
            exact += "; no large size could be tried"
        if self.unreached is None:
            return Finding(claim, Verdict.SUPPORTED, f"{exact}; not proved for every size")
        reason = (
            f"it may change form at {self.unreached:,}, and no size well past that could be tried"
        )
        return Finding(claim, Verdict.UNDECIDED, f"{reason}; {exact}")


def listed(held: Sequence[Mapping[str, Rational]], names: Sequence[str]) -> str:
    """N = 1, 2, 3; or (K, N) = (1, 1), (1, 2)."""
    rows = sorted(tuple(sizes[name] for name in names) for sizes in held)
    head, *items = (", ".join(map(str, row)) for row in (names, *rows))
    if len(names) > 1:
        head, items = f"({head})", [f"({item})" for item in items]
    return f"{head} = {', '.join(items)}"


def try_large_sizes(
    claim: FormulaClaim,
    own: Mapping[str, int],
    resized: Resizer,
    covered: int,
    provisos: Sequence[Expr] = (),
    is_proved: bool = False,
    is_rounded: bool = False,
) -> LargeTrials:
    """`own` has the free sizes. Those up to `covered` have been tried exactly."""
    noise = _ROUNDING_NOISE if is_rounded else _RELATIVE_NOISE
    formulas, trials = _formulas(claim), LargeTrials()
    marked = thresholds(claim.model, *formulas)
    others = [c for c in constants(claim.model, *formulas) if c <= _LARGEST_CONSTANT]
    plain = _LARGE_LEVELS[:1] if is_proved else (*(c + 1 for c in others), *_LARGE_LEVELS)
    # A claim is tried at a threshold, just past it, and far enough past it for the gap to grow.
    groups = [(c, [c - 1, c + 1, c + 1 + c // 4]) for c in marked if c >= covered - 1]
    groups += [(0, [level]) for level in plain]
    outcomes: dict[tuple[int, ...], bool | None] = {}  # None where there is no model.
    for threshold, levels in sorted(groups, key=lambda group: group[1]):
        past: list[bool | None] = []
        for level, sizes in ((x, s) for x in levels if x >= covered for s in sizes_past(x, own)):
            key = tuple(sizes.values())
            if key not in outcomes and meet(provisos, sizes):
                outcomes[key], witness = _tried_at(resized, sizes, threshold, noise)
                if witness:
                    is_limit = witness.values.keys().isdisjoint(("s", "t"))
                    reason = "in the long run" if is_limit else ""
                    trials.failure = Finding(claim, Verdict.FAILS, reason, witness)
                    return trials
                trials.agreed += [sizes] if outcomes[key] else []
            past += [outcomes.get(key)] if level == levels[-1] else []
        if threshold and False in past and True not in past:
            trials.unreached = trials.unreached or threshold
    return trials


def _tried_at(
    resized: Resizer, sizes: Sizes, threshold: int, noise: float
) -> tuple[bool | None, Counterexample | None]:
    if max(sizes.values()) > _LARGEST_SIZE:
        return False, None
    try:
        sized = resized(sizes)
    except TooLargeError:
        return False, None
    except (DeriveError, ZeroDivisionError):
        return None, None  # At these sizes there is no model, or it lacks a member that is named.
    return (
        _tried(sized, max(sizes.values()), threshold, noise)
        if _is_within_reach(sized)
        else (False, None)
    )


def _formulas(claim: FormulaClaim) -> list[Expr]:
    """The subject, the printed formula and its definitions, with the sizes as symbols."""
    scope, found = claim.scope(), []
    scope.keep_symbolic()
    subject = scope.prepared(Snippet.of(claim.of_text, "of"))
    fixed: dict[Expr, Expr] = {Sym(name): value for name, value in claim.values.items()}
    for statement in (Statement(subject), claim.printed, *claim.definitions):
        # A shared definition may have no value at what this claim sets.
        with suppress(DeriveError, ZeroDivisionError):
            found.append(substitute(scope.meaning(statement), fixed))
        numbers = re.findall(r"(?<![\w.])\d+(?![\w.])", statement.body.text)
        found += [Num(int(number)) for number in numbers]
    return found


def _has_clocks(claim: FormulaClaim) -> bool:
    laws = {**claim.model.stated_laws, **claim.laws}
    return any(exponential_rate(law) is None for law in laws.values())


def _is_within_reach(claim: FormulaClaim) -> bool:
    return claim.model.system.size <= (_MOST_CLOCKED_STATES if _has_clocks(claim) else _MOST_STATES)


def _tried(
    claim: FormulaClaim, size: int, threshold: int, noise: float
) -> tuple[bool, Counterexample | None]:
    """Whether the sides agree at some valid point, and a point at which they do not."""
    printed, agrees = claim.scope().meaning(claim.printed), False
    is_timed = uses_time(printed) and S not in nodes(printed)
    used = {"s": any(map(_is_in_s, nodes(printed, claim.of))), "t": is_timed}
    for values, laws in _points(claim, size, threshold):
        with suppress(DeriveError, ArithmeticError, Warning), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            warnings.simplefilter("error", AccuracyWarning)
            solved = _NumericalValues(claim, values, laws)
            right, before = solved.subject(is_timed), mp.nan
            is_absolute = is_timed or solved.has_cancelled or bool(claim.others)
            is_near = partial(_is_near, relative=noise, is_absolute=is_absolute)
            for more in range(_PRECISIONS) if mp.isfinite(right) else ():
                digits = DIGITS + more * _DIGITS_PER_LEVEL * size
                value = _NumericalValues(claim, values, laws, digits).of(printed, is_timed)
                if is_near(value, right):
                    agrees = True
                    break
                if mp.isfinite(value) and is_near(value, before):
                    shown = {name: v for name, v in values.items() if used.get(name, True)}
                    return False, Counterexample(shown, laws, complex(value), float(mp.re(right)))
                before = value
    return agrees, None


def _is_in_s(node: Expr) -> bool:
    return node == S or isinstance(node, Laplace)


def _is_near(first: MpNumber, second: MpNumber, relative: float, is_absolute: bool) -> bool:
    """`is_absolute` where floats are subtracted, so that a small value has no relative accuracy."""
    is_absolute |= not first or not second
    noise = relative * abs(second) + (_ABSOLUTE_NOISE if is_absolute else 0)
    return bool(abs(first - second) <= noise)


def _points(
    claim: FormulaClaim, size: int, threshold: int
) -> Iterator[tuple[dict[str, Fraction], dict[str, Distribution]]]:
    """The model's values, then each raised in turn, with exponential laws for general ones."""
    models = [*claim.others.values(), claim.model]
    defaults = {n: p.value for m in models for n, p in m.independent_parameters.items()}
    counts = {name for m in models for name in counting_parameters(m)}
    free = [name for name in defaults if name not in counts and name not in claim.values]
    own = {name: value or _EVEN for name, value in defaults.items()}
    even = own | dict.fromkeys(free, _EVEN)
    raised = [(own, Fraction(4 * size))]
    if threshold:  # Loads near 1 and near the threshold, at which the levels beyond it matter most.
        raised += [(even, Fraction(tenths, 10)) for tenths in (11, 9 * threshold, 20 * threshold)]
    rows = [own]
    for (row, factor), name in itertools.product(raised, free[:_MOST_RAISED]):
        rows.append(row | {name: row[name] * factor})
    general = {name: exponential(Num(_EVEN)) for m in models for name in m.laws}
    for row in rows:
        numbers: dict[Expr, Expr] = {Sym(name): Num(value) for name, value in row.items()}
        fixed = {n: substitute(without_dependents(v), numbers) for n, v in claim.values.items()}
        if all(isinstance(value, Num) for value in fixed.values()):
            row = row | {n: Fraction(v.value) for n, v in fixed.items() if isinstance(v, Num)}
            yield row | {"s": Fraction(1, 2), "t": Fraction(2)}, {**general, **claim.laws}


class _NumericalValues(ClaimValues):
    """Takes the model's measures from its numerical solution, so that nothing is derived."""

    _is_timed = False
    has_cancelled = False  # Whether a long-run value is only known to be near 0.

    def subject(self, is_timed: bool) -> MpNumber:
        """It is solved even if it has no terms, since a truncated diagram may lack its states."""
        return self.of(self.claim.of, is_timed, self.claim.of_text)

    def of(self, value: Expr, is_timed: bool, text: str = "") -> MpNumber:
        model = self.claim.model
        self._is_timed = is_timed
        with mp.workdps(self.digits):
            planned = inline(Planner(model).plan(value))
            if is_timed or not (text or terms_in(planned) or T in nodes(planned)):
                return self(planned)
            if any(_is_in_s(node) or is_other(node) for node in nodes(planned)):
                limit = long_run(model, planned)
                return mp.nan if limit.growth else self(limit.value)
            return self._long_run(model, Measure(text or "the formula", value, text))

    def _long_run(self, model: ModelRecord, measure: Measure) -> MpNumber:
        setting = self._setting(model)
        if engine_for(model).has_infinite_levels:
            # Its evaluation would first derive a closed form, which is slow at these sizes.
            return mp.mpf(Truncations(model, [measure]).long_run(setting).values[0])
        evaluation, setting = evaluation_for(model, [measure]).sized(setting)
        with warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", AccuracyWarning)
            value = evaluation.long_run(setting)[measure.name]
        if doubts and abs(value) > _ABSOLUTE_NOISE:
            raise NotApplicableError("the value is not accurate")
        self.has_cancelled |= bool(doubts)
        if abs(value) < _UNDERFLOW and not doubts and not _has_clocks(self.claim):
            return evaluation.precise(setting, evaluation.measures[0], _DIGITS_OF_TINY, None)
        return mp.mpf(value)

    def atom(self, node: Expr) -> MpNumber:
        if is_other(node) and not self._is_timed:
            model = self.claim.others[repr(node.children[0])]
            return self._long_run(model, model.measures[repr(node.children[1])])
        if isinstance(node, Laplace) and isinstance(term := node.argument, Term):
            s = self.variables["s"]
            return self.precise.transform(term, s) / s**term.order
        return super().atom(node)
