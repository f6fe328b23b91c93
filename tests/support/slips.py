"""One random slip in a correct formula of a random model, and what derive check makes of it.

The correct formula comes from derive, and is vetted against the oracle's chain. Whether a slip
changes it is decided by SymPy.
"""

import random
import warnings
from collections import Counter

import pytest
import sympy as sp

import derive
from tests.support.diagrams import RandomDiagram

KINDS = ("sign", "symbol", "missing factor", "extra factor", "missing term", "extra term")


def spelt(expression):
    """A SymPy expression in the language of claims."""
    text = sp.sstr(expression).replace("**", "^")
    return text.replace("Gtilde", "G~").replace("Htilde", "H~")


def slipped(statement, kind, symbols, rng):
    """The statement with one slip of this kind, or None if it has no place for one."""
    sums = [node for node in sp.preorder_traversal(statement) if node.is_Add] or [statement]
    whole = rng.choice(sums)
    terms = list(sp.Add.make_args(whole))
    at = rng.randrange(len(terms))
    factors = list(sp.Mul.make_args(terms[at]))
    which = rng.randrange(len(factors))
    if kind == "sign":
        terms[at] = -terms[at]
    elif kind == "symbol" and (own := sorted(terms[at].free_symbols & set(symbols), key=str)):
        old = rng.choice(own)
        terms[at] = terms[at].xreplace({old: rng.choice([s for s in symbols if s != old])})
    elif kind == "missing factor" and len(factors) > 1:
        terms[at] = sp.Mul(*factors[:which], *factors[which + 1 :])
    elif kind == "extra factor":
        terms[at] *= rng.choice(symbols)
    elif kind == "missing term" and len(terms) > 1:
        del terms[at]
    elif kind == "extra term":
        terms.append(sp.Mul(*rng.sample(symbols, rng.randint(1, 2))))
    else:
        return None
    return statement.xreplace({whole: sp.Add(*terms)})


def correct_formula(seed):
    """A model, a measure, its laws, and the statements of its formula; None if it is trivial."""
    case = RandomDiagram(seed, clocks=1, most_states=4)
    rng = random.Random(seed)
    measure, laws = (
        rng.choice(["availability", "mtsf", "switches"]),
        rng.choice(["general", "default"]),
    )
    model = derive.loads(case.diagram())
    formula = model.formula(measure, laws=laws, expand=rng.random() < 0.4)
    if (
        "at age x" in str(formula)
        or "'" in str(formula)
        or "[" in str(formula)
        or len(str(formula)) > 900
    ):
        return None
    definitions, value = formula.steps
    statements = {**dict(definitions), None: value}
    if sp.count_ops(formula.expression) < 4 or any(
        part.has(sp.Subs, sp.Derivative) for part in statements.values()
    ):
        return None
    assert model.evaluate(measure)[measure] == pytest.approx(case.expected()[0][measure], rel=1e-8)
    return model, measure, laws, statements


def whole(statements):
    value = statements[None]
    for name in reversed([name for name in statements if name is not None]):
        value = value.xreplace({name: statements[name]})
    return value


def verdict(model, measure, laws, statements):
    where = [f"{name} = {spelt(value)}" for name, value in statements.items() if name is not None]
    return model.check(measure, spelt(statements[None]), where=where, laws=laws)


def differs(first, second, rng):
    """At a random point, with a fixed but arbitrary function for each transform and each mean."""
    gap = (first - second).replace(sp.Function("mean"), lambda _: sp.Rational(37, 23))
    gap = gap.replace(sp.Function("Gtilde"), lambda z: 1 / (1 + z + z**2 / 3 + z**5 / 7))
    return (
        gap.subs(
            {
                s: sp.Rational(rng.randrange(1, 10**6), 10**6)
                for s in sorted(gap.free_symbols, key=str)
            }
        )
        != 0
    )


def trial(count):
    """The tallies over `count` slips that change their formulas."""
    tally, seed = Counter(), 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", derive.ModelWarning)
        while tally["slips"] < count:
            seed += 1
            if (found := correct_formula(seed)) is None:
                continue
            model, measure, laws, statements = found
            rng, kind = random.Random(-seed), KINDS[tally["slips"] % len(KINDS)]
            symbols = [*map(sp.Symbol, model.parameters)]
            rearranged = rng.choice([sp.together, sp.expand_mul, sp.factor_terms])(
                whole(statements)
            )
            if sp.count_ops(rearranged) < 2000:
                tally["rearrangements"] += 1
                tally["accepted"] += (
                    verdict(model, measure, laws, {None: rearranged}).verdict == "holds"
                )
            place = rng.choice(list(statements))
            earlier = list(statements)[: list(statements).index(place)]
            changed = slipped(statements[place], kind, symbols + earlier, rng)
            if changed is None or changed.has(sp.zoo, sp.nan):
                continue
            wrong = {**statements, place: changed}
            if whole(wrong).has(sp.zoo, sp.nan) or not differs(
                whole(wrong), whole(statements), rng
            ):
                continue
            result = verdict(model, measure, laws, wrong)
            is_repaired = any(explanation["kind"] == "edit" for explanation in result.explanations)
            tally.update(
                {
                    "slips": 1,
                    "caught": result.verdict == "fails",
                    "repaired": is_repaired,
                    kind: 1,
                    f"{kind} repaired": is_repaired,
                }
            )
            if not is_repaired:
                tally[f"seed {seed} not repaired"] = 1
    return tally
