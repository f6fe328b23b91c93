"""Why a formula fails. Nothing is reported that has not been proved."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import islice

from derive.algebra.rational import Budget
from derive.audit.findings import Deadline, Edit, Explanation, ExplanationKind, Finding
from derive.audit.formula_errors.screening import candidate_edits
from derive.audit.formula_errors.several_edits import candidate_sets, merged
from derive.audit.formula_errors.structural_edits import HOLE, bracket_edits, solved_edits
from derive.audit.formula_errors.tree_values import Forest
from derive.audit.verdicts.claimed_quantity import ClaimedQuantity
from derive.audit.verdicts.one_size import discrepancy, right_formula
from derive.audit.verdicts.samples import Sample, samples
from derive.errors import DeriveError
from derive.language.claims.records import FormulaClaim
from derive.language.claims.scope import Statement
from derive.laws import exponential as exponential_law
from derive.laws import exponential_rate
from derive.methods.preparation.whole_laws import whole_laws
from derive.model.expression import Expr, S, Sym
from derive.model.records import Distribution
from derive.model.traversal import nodes

_MOST_PROOFS = 12  # Candidate edits that go on to an exact proof, in each search.
_MOST_BRACKET_EDITS = 60  # Each one is parsed and evaluated anew, which is slow.
_MOST_BRACKET_WORK = 15_000  # Those edits, times the nodes of the formula and its definitions.
_DEAR_EDIT = 3.0  # Above this cost, two small edits may be likelier than the one.
_DISCOUNT_PER_CLAIM = 0.3  # Off an edit's cost, for each other claim that it corrects.
_SPECIAL_CASE_BUDGET = Budget(terms=20_000, seconds=None)


def _is_same(first: Statement, second: Statement) -> bool:
    """Whether they define the same thing in the same words."""
    return (
        first.head == second.head
        and first.rule is second.rule
        and first.body.text == second.body.text
    )


def edited(claim: FormulaClaim, edits: Iterable[Edit]) -> FormulaClaim:
    """Each edit is made in the text that those before it leave."""
    for edit in edits:
        new = edit.statement.with_text(edit.applied())
        printed, *definitions = (
            new if _is_same(old, edit.statement) else old
            for old in (claim.printed, *claim.definitions)
        )
        claim = replace(claim, printed=printed, definitions=tuple(definitions))
    return claim


class Case:
    """A formula claim and the quantity that it is about, on which edits can be tried."""

    def __init__(self, finding: Finding, quantity: ClaimedQuantity):
        assert isinstance(finding.claim, FormulaClaim)
        self.finding, self.claim, self.quantity = finding, finding.claim, quantity
        self._scope = self.claim.scope()
        self.statements = Forest(self._scope, self.claim.printed).statements

    @cached_property
    def points(self) -> list[Sample]:
        return list(samples(self.quantity, 2, plain=False))

    @property
    def variable(self) -> str | None:
        if self.quantity.limit is None:
            return "t"
        return self._scope.transform_variable if S in nodes(self.quantity.limit) else None

    def uses(self, edit: Edit) -> bool:
        return any(statement is edit.statement for statement in self.statements)

    def meaning(self, edits: Iterable[Edit]) -> Expr:
        claim = edited(self.claim, edits)
        scope = claim.scope()
        scope.reuse_trees(self._scope)
        scope.parameters[HOLE] = HOLE
        return scope.meaning(claim.printed)

    def agrees(self, edits: Sequence[Edit]) -> bool:
        """Whether the edited formula has the derived value at the sample points."""
        try:
            value = self.meaning(edits)
            return not any(discrepancy(sample, value)[1] for sample in self.points)
        except (DeriveError, ZeroDivisionError):
            return False

    def is_proved(self, edits: Sequence[Edit]) -> bool:
        try:
            return self.agrees(edits) and self.quantity.proves(self.meaning(edits))
        except (DeriveError, ZeroDivisionError):
            return False

    def candidates(self, base: Sequence[Edit], deadline: Deadline, exact: bool) -> list[Edit]:
        """Edits that may be right once those of `base` are made, the cheapest first.

        They come from solving for a missing part if `exact`, and else from numerical screening.
        """
        claim = edited(self.claim, base)
        forest = Forest(claim.scope(), claim.printed)
        if not self.points or self.quantity.is_unbounded:
            return []
        if exact:
            found = solved_edits(
                forest, self.quantity, lambda hole: self.meaning([*base, hole]), deadline
            )
            return sorted(found, key=lambda edit: edit.cost)
        tried = candidate_edits(forest, self.points, self.variable, deadline)
        is_small = bool(tried) and tried[0].cost <= 1
        affordable = min(_MOST_BRACKET_EDITS, _MOST_BRACKET_WORK // len(list(forest.nodes())))
        for edit in [] if is_small else islice(bracket_edits(forest), affordable):
            if not deadline.passed and self.agrees([*base, edit]):
                tried.append(edit)
        return sorted(tried, key=lambda edit: round(edit.cost, 6))


class Explainer:
    """Explains the failing formulas of one file, and remembers the slips found in their shared notation."""

    def __init__(self, judged: Sequence[tuple[Finding, ClaimedQuantity]]):
        self._judged = judged
        self._cases: dict[int, Case] = {}
        self.shared: list[tuple[Edit, Finding]] = []

    def case(self, at: int) -> Case:
        if at not in self._cases:
            self._cases[at] = Case(*self._judged[at])
        return self._cases[at]

    def explain(self, at: int, deadline: Deadline) -> None:
        case = self.case(at)
        found = case.finding.explanations
        known = inherited = [(edit, first) for edit, first in self.shared if case.uses(edit)]
        base = [edit for edit, _ in known]
        slips: Sequence[Edit] = ()
        if not (base and case.is_proved(base)):
            found += self._special_case(case)
            edit = self._search(case, base, deadline, bool(found))
            if edit is None and base:
                known, edit = [], self._search(case, [], deadline, bool(found))
            slips = [edit] if edit else []
            if not found and (edit is None or edit.cost > _DEAR_EDIT):
                rival = edit.cost if edit else math.inf
                if several := self._several(case, base, deadline, rival):
                    known, slips = inherited, several
            if not slips:
                found += right_formula(case.quantity)
                return
        for earlier, first in known:
            found.append(_explanation(earlier, first.claim.label))
        if len(slips) == 1:
            found.append(_explanation(slips[0], None))
        elif slips:
            found.append(_joint_explanation(slips))
        for made in merged(slips):
            if made.statement.shared and any(made.statement is d for d in case.claim.definitions):
                self.shared.append((made, case.finding))

    def _several(
        self, case: Case, base: Sequence[Edit], deadline: Deadline, rival: float
    ) -> Sequence[Edit]:
        """Two or three edits that are proved together, and cost less than the `rival` edit."""
        if not case.points or case.quantity.is_unbounded:
            return ()
        claim = edited(case.claim, base)
        forest = Forest(claim.scope(), claim.printed)
        sets = candidate_sets(forest, case.points, case.variable, deadline, rival)
        for slips in islice(sets, _MOST_PROOFS):
            # Two insertions at one offset can be read in either order.
            for ordered in (slips, slips[::-1]):
                edits = merged(ordered)
                if not case.agrees([*base, *edits]):
                    continue
                spoils = any(self._mended(case, base, edit) < 0 for edit in edits)
                if not spoils and case.is_proved([*base, *edits]):
                    return ordered
        return ()

    def _search(
        self, case: Case, base: Sequence[Edit], deadline: Deadline, has_reason: bool
    ) -> Edit | None:
        """The likeliest edit that can be proved. The slow exact search is skipped if `has_reason`."""
        for exact in (False,) if has_reason else (False, True):
            candidates = case.candidates(base, deadline, exact)[:_MOST_PROOFS]
            # Among edits of about one size, that which mends more claims is the likelier slip.
            ranked = [
                (edit.cost - _DISCOUNT_PER_CLAIM * mended, i, edit)
                for i, edit in enumerate(candidates)
                if (mended := self._mended(case, base, edit)) >= 0
            ]
            for _, _, edit in sorted(ranked):
                if case.is_proved([*base, edit]):
                    return edit
        return None

    def _mended(self, own: Case, base: Sequence[Edit], edit: Edit) -> int:
        """How many other claims an edit of the notation mends; -1 if it spoils one that holds."""
        count = 0
        for at in range(len(self._judged)) if edit.statement.shared else ():
            finding = self._judged[at][0]
            if finding is not own.finding and self.case(at).uses(edit):
                before, after = self.case(at).agrees(base), self.case(at).agrees([*base, edit])
                if before and not after:
                    return -1
                count += after and not before
        return count

    def _special_case(self, case: Case) -> list[Explanation]:
        """A claim for general laws that is true for exponential ones, or for the defaults."""
        claim = case.claim
        general = {
            name: law
            for model in case.quantity.models
            for name, law in model.laws.items()
            if name not in claim.laws
        }
        # A size of batch cannot be exponential, so it stays general.
        counts = set() if claim.model.is_discrete else whole_laws(claim.model)
        defaults = {name: law.default for name, law in general.items() if law.default}
        exponential = {
            name: defaults[name]
            if name in defaults and exponential_rate(defaults[name])
            else exponential_law(Sym(f"rate of {name}"))
            for name in general
            if name not in counts
        }
        trials = [(ExplanationKind.EXPONENTIAL, exponential, "when the laws are exponential")]
        if defaults != exponential:
            trials.append((ExplanationKind.DEFAULT, defaults, "for the model's default laws"))
        for kind, laws, condition in trials:
            if laws and self._holds_with(case, laws):
                details = {"laws": {name: str(law) for name, law in laws.items()}}
                return [Explanation(kind, f"it holds {condition}, but not for all laws", details)]
        return []

    def _holds_with(self, case: Case, laws: dict[str, Distribution]) -> bool:
        try:
            special = case.quantity.with_laws({**case.claim.laws, **laws})
            return special.proves(case.meaning([]), _SPECIAL_CASE_BUDGET)
        except (DeriveError, ZeroDivisionError):
            return False


def _details(edit: Edit) -> dict[str, str]:
    head = edit.statement.head
    prefix = f"{head} = " if head else ""
    return {
        "in": head or "printed",
        "printed": prefix + " ".join(edit.statement.body.text.split()),
        "corrected": prefix + edit.applied(),
    }


def _sentence(edit: Edit) -> str:
    head = edit.statement.head
    return f"in {head}, {edit.description}" if head else edit.description


def _explanation(edit: Edit, first: str | None) -> Explanation:
    """`first` is the label of an earlier claim under which this edit was already reported."""
    if first:
        sentence = f"the slip in {edit.statement.head}, as under {first}"
        return Explanation(ExplanationKind.EDIT, sentence, {**_details(edit), "same_as": first})
    return Explanation(ExplanationKind.EDIT, _sentence(edit), _details(edit), edit=edit)


def _joint_explanation(slips: Sequence[Edit]) -> Explanation:
    """The `corrected` text of each slip has the other slips of its statement mended too."""
    edits = merged(slips)
    listed = [
        {**_details(edit), "text": _sentence(slip)}
        for edit in edits
        for slip in sorted(slips, key=lambda slip: slip.spans)
        if slip.statement is edit.statement
    ]
    count = {2: "two", 3: "three"}[len(slips)]
    sentence = f"it has {count} slips: " + "; ".join(slip["text"] for slip in listed)
    return Explanation(ExplanationKind.EDITS, sentence, {"edits": listed}, edits=tuple(edits))
