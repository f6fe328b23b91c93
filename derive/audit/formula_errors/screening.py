"""The search for one small edit that makes a printed formula right.

Every part of the formula, and of its definitions, is tried with all its candidates at once, in
floating point at two generic points. What passes is only a candidate, until it has been proved.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from derive.audit.findings import Deadline, Edit
from derive.audit.formula_errors.edits import EditFamilies, EditFamily, Indices
from derive.audit.formula_errors.regrouping import regroupings
from derive.audit.formula_errors.tree_values import Environment, Forest, TreeValues
from derive.audit.formula_errors.vocabulary import Word, vocabulary
from derive.audit.verdicts.samples import Sample
from derive.language.claims.scope import Statement
from derive.runtime.core.arrays import Values

# A candidate passes within these of the derived value: wide enough for rounding in floats.
_RELATIVE_TOLERANCE, _ABSOLUTE_TOLERANCE = 1e-8, 1e-13
_MOST_PER_FAMILY = 20  # Candidates kept from one family of edits.


class Screen:
    """One point, at which the families of edits of one statement are evaluated."""

    def __init__(self, values: TreeValues, statement: Statement, words: list[Word]):
        self.values, self.statement, self.words = values, statement, words
        self.target = complex(values.sample.of(values.sample.quantity.claim.of))
        self._word_values: dict[object, Values] = {}

    def passing(self, family: EditFamily, picked: Indices | slice) -> Values:
        """The positions, among the picked candidates, of those that give the derived value."""
        hook = partial(self.candidates, family, picked)
        result = self.values.formula([(node, hook) for node in family.nodes])
        if not np.ndim(result):  # The edits have not reached the value.
            return np.zeros(0, dtype=int)
        tolerance = _RELATIVE_TOLERANCE * abs(self.target) + _ABSOLUTE_TOLERANCE
        return np.flatnonzero(abs(result - self.target) <= tolerance)

    def candidates(
        self, family: EditFamily, picked: Indices | slice, old: Values, environment: Environment
    ) -> Values:
        """The values that the picked edits give a node whose value is `old`."""
        if np.ndim(old) or any(np.ndim(x) for x in environment.values()):
            # The place is reached again with the candidates already in its arguments.
            return np.nan * family.values(1.0, np.ones(len(self.words)), lambda _: 1.0)[picked]
        key, unchanged = tuple(environment.values()), self.values.unchanged
        if key not in self._word_values:
            values = [unchanged(word.statement, word.node, environment) for word in self.words]
            self._word_values[key] = np.array(values, dtype=complex)
        return family.values(
            old, self._word_values[key], lambda node: unchanged(self.statement, node, environment)
        )[picked]


def words_for(
    forest: Forest, statement: Statement, variable: str | None, point: Sample
) -> list[Word]:
    """A formula is not mended by putting the thing that it is a formula for in its place."""
    about = point.quantity.claim.of_text
    words = vocabulary(forest, statement, variable, point.quantity.load)
    return [word for word in words if word.text != about]


def families_of(forest: Forest, statement: Statement, words: list[Word]) -> Iterator[EditFamily]:
    families, tree = EditFamilies(statement, words), forest.scope.tree_of(statement)
    yield from families.within(tree)
    yield from families.throughout(tree)
    yield from regroupings(statement, tree)


def candidate_edits(
    forest: Forest, points: list[Sample], variable: str | None, deadline: Deadline
) -> list[Edit]:
    """The edits that give the derived value at all the points, the smallest first."""
    trees, found = [TreeValues(forest, sample) for sample in points], []
    for statement in forest.statements:
        words = words_for(forest, statement, variable, points[0])
        first, *others = (Screen(values, statement, words) for values in trees)
        for family in families_of(forest, statement, words):
            if deadline.passed:
                break
            picked = first.passing(family, slice(None))
            for screen in others:
                picked = picked[screen.passing(family, picked)] if len(picked) else picked
            found += [family.edit(int(i)) for i in picked[:_MOST_PER_FAMILY]]
    return sorted(found, key=lambda edit: round(edit.cost, 6))
