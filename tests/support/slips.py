"""One, two or three slips in a correct formula of a random model, and what derive check makes of it.

The correct formula comes from derive, and is vetted against the oracle's chain. Whether a slip
changes it is decided by SymPy.
"""

import itertools
import random
import warnings
from collections import Counter
from difflib import SequenceMatcher

import pytest
import sympy as sp

import derive
from tests.support.diagrams import RandomDiagram

# The kinds that the bundled papers have, each with a claim that shows it.
PAPER_KINDS = {
    "sign": "deterioration (7-5)",
    "missing factor": "warranty_2 (48)-(49)",
    "missing term": "warranty_1 (23)-(24)",
    "index": "repairman_1 (4.6)",
    "1 for a symbol": "standby_inspection, p24",
    "term twice": "deterioration (7-11)",
    "lost plus": "deterioration (7-10)",
    "late bracket": "repairman_1 (4.5)",
}
KINDS = (*PAPER_KINDS, "symbol", "extra factor", "extra term")
_MOST_TRIES = 20  # Places that are drawn for one slip, before the formula is passed over.


def spelt(expression):
    """A SymPy expression in the language of claims."""
    text = sp.sstr(expression).replace("**", "^")
    return text.replace("Gtilde", "G~").replace("Htilde", "H~")


def most_alike(old, symbols, rng):
    """Another symbol, of those whose names are most like its own."""
    others = [symbol for symbol in symbols if symbol != old]
    rng.shuffle(others)
    return max(others, key=lambda new: SequenceMatcher(None, new.name, old.name).ratio())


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
    elif kind == "index" and factors[which] in symbols:
        factors[which] = most_alike(factors[which], symbols, rng)
        terms[at] = sp.Mul(*factors)
    elif kind == "1 for a symbol" and terms[at] in symbols:
        terms[at] = sp.Integer(1)
    elif kind == "term twice" and len(terms) > 1:
        terms.append(terms[at])
    elif kind == "lost plus" and len(terms) > 1:
        terms.append(terms.pop(at) * terms.pop(rng.randrange(len(terms))))
    elif kind == "late bracket" and len(terms) > 1 and factors[which].is_Add:
        del terms[at]
        factors[which] += terms.pop(rng.randrange(len(terms)))
        terms.append(sp.Mul(*factors))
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


def with_slips(model, statements, kinds, rng):
    """The statements with a slip of each kind, every one of which changes the value; or None."""
    versions = [statements]
    for kind in kinds:
        for _ in range(_MOST_TRIES):
            place = rng.choice(list(statements))
            earlier = list(statements)[: list(statements).index(place)]
            symbols = [*map(sp.Symbol, model.parameters), *earlier]
            changed = slipped(versions[-1][place], kind, symbols, rng)
            if changed is None:
                continue
            wrong = {**versions[-1], place: changed}
            value = whole(wrong)
            if not value.has(sp.zoo, sp.nan) and all(
                differs(value, whole(version), rng) for version in versions
            ):
                versions.append(wrong)
                break
        else:
            return None
    return versions[-1]


def trial(count, first_seed=1):
    """The tallies over `count` correct formulas.

    Each is rearranged, and given one slip. Every second is also given two, and every tenth three.
    """
    tally, seeds = Counter(), itertools.count(first_seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", derive.ModelWarning)
        while tally["formulas"] < count:
            seed = next(seeds)
            if found := correct_formula(seed):
                _try_formula(seed, *found, tally)
    return tally


def _try_formula(seed, model, measure, laws, statements, tally):
    rng, number = random.Random(f"slips {seed}"), tally["formulas"]
    tally["formulas"] += 1
    rearranged = rng.choice([sp.together, sp.expand_mul, sp.factor_terms])(whole(statements))
    if sp.count_ops(rearranged) < 2000:
        tally["rearrangements"] += 1
        tally["accepted"] += verdict(model, measure, laws, {None: rearranged}).verdict == "holds"
    for size, period in ((1, 1), (2, 2), (3, 10)):
        if number % period:
            continue
        kinds = rng.choices(KINDS, k=size) if size > 1 else [KINDS[number % len(KINDS)]]
        if (wrong := with_slips(model, statements, kinds, rng)) is None:
            continue
        result = verdict(model, measure, laws, wrong)
        is_repaired = any(found["kind"] in ("edit", "edits") for found in result.explanations)
        tally.update(wrong=1, caught=result.verdict == "fails")
        source = "papers" if all(kind in PAPER_KINDS for kind in kinds) else "random"
        for group in (size, (size, source), *(kinds if size == 1 else ())):
            tally[group, "tried"] += 1
            tally[group, "repaired"] += is_repaired
        if not is_repaired:
            tally[f"not repaired: seed {seed}, {', '.join(kinds)}"] = 1
