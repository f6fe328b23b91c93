"""Edits that trying symbols does not find: misplaced brackets, and long terms or factors that were lost."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from derive.algebra.equations import solutions
from derive.algebra.rational import Budget
from derive.audit.findings import Deadline, Edit
from derive.audit.formula_errors.edits import bracket_contents, part_cost, with_factor, with_term
from derive.audit.formula_errors.tree_values import Forest
from derive.audit.verdicts.claimed_quantity import ClaimedQuantity
from derive.errors import DeriveError
from derive.language.claims.scope import Statement
from derive.language.expressions.syntax import Node, NodeKind
from derive.model.expression import ZERO, Add, Expr, Mul, Sym, looks_negative, negated
from derive.model.printing import Printer
from derive.model.traversal import size

HOLE = "missing_part"  # The unknown that stands for a lost term or factor.
_LONGEST_PART = 12  # In symbols; a longer solution is a new formula, not a correction.
_MOST_HOLES = 120  # Places tried, each by solving an equation.
_MOST_HOLE_WORK = 8000  # Those places, times the symbols of the formula and its definitions.
_MOST_FAILURES = 5  # Equations that could not be solved, before the search gives up.
_MOST_ROOTS = 3  # Of one polynomial. With more, each equation takes seconds to set up.
# Costs, on the scale of derive.audit.formula_errors.edits.
_MISSING_BRACKETS, _MISPLACED_BRACKET, _FRACTION_IN_PART = 1.0, 1.2, 2
_SIGN_IN_FACTOR = 2  # A lost factor and a wrong sign are better reported as two slips.
_SOLVING = Budget(terms=3000, seconds=None)


def bracket_edits(forest: Forest) -> Iterator[Edit]:
    """A sum that should be over its last term's divisor, and a bracket that closes too soon or too late."""
    for statement, node in forest.nodes():
        if node.kind != NodeKind.SUM:
            continue
        last, text = node.children[-1], statement.body.text
        if last.kind == NodeKind.PRODUCT and "/" in last.operators and len(node.children) > 1:
            end = last.children[last.operators.index("/") - 1].end
            yield Edit(
                statement,
                ((node.start, node.start, "("), (end, end, ")")),
                "the numerator lacks its brackets",
                _MISSING_BRACKETS,
            )
        for k, term in enumerate(node.children):
            tail = term.children[-1] if term.kind == NodeKind.PRODUCT else term
            if tail.kind == NodeKind.GROUP and k + 1 < len(node.children):
                for later in node.children[k + 1 : k + 4]:
                    spans = (tail.end - 1, tail.end, ""), (later.end, later.end, text[tail.end - 1])
                    yield Edit(statement, spans, "a bracket closes too soon", _MISPLACED_BRACKET)
    for statement, node in forest.nodes():
        if node.kind == NodeKind.GROUP and node.children[0].kind == NodeKind.SUM:
            for term in node.children[0].children[:-1][-3:]:
                spans = (
                    (term.end, term.end, statement.body.text[node.end - 1]),
                    (node.end - 1, node.end, ""),
                )
                yield Edit(statement, spans, "a bracket closes too late", _MISPLACED_BRACKET)


def solved_edits(
    forest: Forest, quantity: ClaimedQuantity, meaning: Callable[[Edit], Expr], deadline: Deadline
) -> Iterator[Edit]:
    """Put an unknown in each place where a term or a factor could be missing, and solve for it exactly.

    `meaning` gives the formula with an edit made, reading HOLE as a symbol.
    """
    if any(len(statement.names) > _MOST_ROOTS for statement in forest.statements):
        return
    places: list[tuple[Statement, Node, bool]] = []
    for statement in forest.statements:
        for whole in bracket_contents(forest.scope.tree_of(statement)):
            terms = [whole, *(whole.children if whole.kind == NodeKind.SUM else ())]
            places += [(statement, whole, True), *((statement, term, False) for term in terms)]
    printer = Printer()
    leaves = sum(1 for _, node in forest.nodes() if not node.children)
    limit = min(_LONGEST_PART, leaves - 1)
    failures, affordable = 0, min(_MOST_HOLES, _MOST_HOLE_WORK // leaves)
    for statement, node, is_term in sorted(places, key=lambda place: not place[2])[:affordable]:
        if deadline.passed or failures > _MOST_FAILURES:
            return
        hole = (
            with_term(statement, node, HOLE, False, 0)
            if is_term
            else with_factor(statement, node, HOLE, False, 0)
        )
        try:
            parts = solutions(quantity.exact(meaning(hole)) - quantity.derived, Sym(HOLE), _SOLVING)
            parts = list(map(quantity.as_written, parts))
        except (DeriveError, ZeroDivisionError):
            failures += 1
            continue
        for part in parts:
            shown = printer.prepare(part)
            if part == ZERO or size(shown) > limit:
                continue
            cost = part_cost(size(shown)) + (_FRACTION_IN_PART if "/" in printer(shown) else 0)
            if is_term:
                negative = looks_negative(shown)
                yield with_term(
                    statement,
                    node,
                    printer.operand(negated(shown)) if negative else printer(shown),
                    negative,
                    cost,
                )
            else:
                divides = (
                    isinstance(shown, Mul)
                    and all(n < 0 for _, n in shown.powers)
                    and shown.coefficient == 1
                )
                factor = 1 / shown if divides else shown
                spelt = printer(factor)
                if "/" in spelt and size(factor) > 3:
                    continue  # Such a factor replaces the term more than it mends it.
                if spelt[0] == "-":
                    cost += _SIGN_IN_FACTOR
                needs_brackets = (
                    isinstance(factor, Add)
                    or "/" in spelt
                    or spelt[0] == "-"
                    or (divides and " " in spelt)
                )
                yield with_factor(
                    statement, node, f"({spelt})" if needs_brackets else spelt, divides, cost
                )
