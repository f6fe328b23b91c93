"""Every public route to the answer of a question, each compared with the others.

A route may refuse, or warn that its number is not accurate. It may not give a different number
in silence, nor raise anything but derive's own errors. No route is an oracle: the reference is
just the answer that claims the most digits.
"""

import contextlib
import math
import re
import tempfile
import warnings
from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import mpmath
import sympy as sp
from scipy import stats

import derive
from tests.support.level_questions import infinite_question, prism_question, ranged_question
from tests.support.questions import POWERS_OF_TIME, question
from tests.support.running import module_of
from tests.support.step_questions import step_question

FAMILIES = {
    "finite": question,
    "ranged": ranged_question,
    "infinite": infinite_question,
    "prism": prism_question,
    "discrete": step_question,
}
DIGITS = 20
# Relative errors allowed where a route reports none of its own.
LONG_RUN_ERROR = 1e-9
OVER_TIME_ERROR = 1e-6
DERIVATIVE_ERROR = 1e-4
ROUNDING = 1e-14
# Measures that subtract or take a logarithm near 1, with the power of t in the size of their terms.
CANCELLING = {"linear": 0, "difference of totals": 1, "mean hazard": -1}
HOUR = 3600
RUNS = 400
MOST_EVENTS = 3000


class NoAnswerError(Exception):
    """The route has nothing to say about this question."""


class ContradictionError(Exception):
    """Two of derive's answers cannot both be right."""


class Answer(NamedTuple):
    value: float
    error: float


class Outcome(NamedTuple):
    route: str
    status: str
    detail: str = ""


def within(value, relative):
    value = float(value)
    return Answer(value, relative * abs(value) if math.isfinite(value) else 0)


def usual(question, value):
    return within(value, LONG_RUN_ERROR if question.time is None else OVER_TIME_ERROR)


def by_digits(question, model):
    return within(model.evaluate("x", at=question.time, digits=DIGITS)["x"], 0)


def by_eval(question, model):
    """Over time, it is held to the error that it reports."""
    if question.time is None:
        return usual(question, model.evaluate("x")["x"])
    (row,) = model.sweep({"t": [question.time]}, "x", errors=True)
    _, value, error = row.values()
    return Answer(value, error)


def by_other_form(question, model):
    if question.as_diagram is None:
        raise NoAnswerError
    question = replace(question, time=question.time or question.bound)
    return usual(question, derive.loads(question.as_diagram).evaluate("x", at=question.time)["x"])


def by_large_chain(question, model):
    if question.as_large is None:
        raise NoAnswerError
    return within(read(question, question.as_large).evaluate("x")["x"], OVER_TIME_ERROR)


def by_sweep(question, model):
    """As the last point of a sweep, which shares its work among the points."""
    name = "N" if "N" in question.values and question.seed % 2 else "a"
    value = question.values[name]
    grid = [value + 1, value] if name == "N" else [value * k / 20 for k in range(1, 21)]
    times = {} if question.time is None else {"t": [question.time]}
    found = model.sweep({name: grid, **times}, "x")[-1]["x"]
    return within(found, OVER_TIME_ERROR) if question.props else usual(question, found)


def by_other_time_unit(question, model):
    """The same system, timed in seconds in place of hours."""
    if question.kind not in POWERS_OF_TIME or "lognormal" in str(question.laws) or question.props:
        raise NoAnswerError
    values = {name: question.values[name] / HOUR for name in "abcmr"}
    rescaled = model.replace(values, d=question.values["d"] * HOUR)
    value = rescaled.evaluate("x", at=question.time and question.time * HOUR)["x"]
    return usual(question, value / HOUR ** POWERS_OF_TIME[question.kind])


def by_module(question, model, lean=False, **laws):
    module = module_of(model.python("x", lean=lean))
    name, times = ("x", []) if question.time is None else ("x_at", [float(question.time)])
    if not hasattr(module, name):
        raise NoAnswerError
    refusal = ValueError if lean else module.DomainError
    try:
        return usual(question, getattr(module, name)(*times, **laws))
    except refusal as error:
        raise derive.DeriveError(str(error)) from error


def by_lean_module(question, model):
    return by_module(question, model, lean=True)


def law_parts(question, name):
    """The family of a law, and its arguments as exact numbers."""
    family, arguments = question.laws[name].rstrip(")").split("(")
    return family, [
        math.prod(question.values.get(word) or Fraction(word) for word in argument.split())
        for argument in arguments.split(",")
    ]


def by_module_with_scipy_laws(question, model):
    frozen = {
        "exponential": lambda rate: stats.expon(scale=1 / rate),
        "erlang": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        "gamma": lambda shape, rate: stats.gamma(shape, scale=1 / rate),
        "deterministic": lambda time: time,
        "uniform": lambda low, high: stats.uniform(low, high - low),
        "weibull": lambda shape, scale: stats.weibull_min(shape, scale=scale),
        "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=math.exp(mu)),
    }
    parts = {name: law_parts(question, name) for name in question.laws}
    laws = {n: frozen[f](*map(float, args)) for n, (f, args) in parts.items() if f in frozen}
    if not laws:
        raise NoAnswerError
    return by_module(question, model, **laws)


def formula_of(question, model, **options):
    if question.time is None:
        return model.formula("x", **options)
    return model.inverse("x")


def with_laws(question, expression):
    """The expression with the transforms and means of the question's laws put in."""
    s = sp.Dummy("s", positive=True)
    transforms = {
        "exponential": lambda rate: rate / (s + rate),
        "erlang": lambda shape, rate: (rate / (s + rate)) ** shape,
        "gamma": lambda shape, rate: (rate / (s + rate)) ** shape,
        "hyperexponential": lambda p, u, v: p * u / (s + u) + (1 - p) * v / (s + v),
        "deterministic": lambda time: sp.exp(-s * time),
        "uniform": lambda u, v: (sp.exp(-s * u) - sp.exp(-s * v)) / (s * (v - u)),
    }
    if expression.has(sp.Integral):
        raise NoAnswerError
    for name in question.laws:
        family, arguments = law_parts(question, name)
        if family in transforms:
            transform = transforms[family](*map(sp.Rational, arguments))
            expression = expression.replace(sp.Function(name + "tilde"), sp.Lambda(s, transform))
            mean = sp.Function("mean")(sp.Symbol(name))
            if expression.has(mean):
                expression = expression.xreplace({mean: -transform.series(s, 0, 2).coeff(s)})
    return expression.replace(lambda e: isinstance(e, sp.Subs | sp.Derivative), lambda e: e.doit())


def written_out(expression):
    """Sums and products term by term from the outside in, since SymPy's `doit` can go wrong."""
    if isinstance(expression, sp.Sum | sp.Product):
        *inner, (index, low, high) = expression.limits
        body = type(expression)(expression.function, *inner) if inner else expression.function
        terms = [written_out(body.subs(index, k)) for k in range(int(low), int(high) + 1)]
        return (sp.Add if isinstance(expression, sp.Sum) else sp.Mul)(*terms)
    if not expression.has(sp.Sum, sp.Product):
        return expression
    return expression.func(*map(written_out, expression.args))


def value_of(question, formula):
    """A formula's SymPy expression at the question's values, where its stated conditions hold."""
    if question.time is None and (0 in question.values.values() or question.values["p"] == 1):
        raise NoAnswerError  # Long-run formulas are stated for positive rates.
    point = {sp.Symbol(name): sp.Rational(value) for name, value in question.values.items()}
    point[sp.Symbol("t")] = sp.Rational(question.time or 0)
    if not all(with_laws(question, c).subs(point) == sp.true for c in formula.conditions):
        raise NoAnswerError
    expression = with_laws(question, formula.expression)
    if expression.has(sp.Indexed):
        raise NoAnswerError  # Its weights are given by a recursion.
    number = sp.N(written_out(expression.subs(point)), 60, maxn=500)
    if not number.is_number or number.has(sp.nan, sp.zoo, sp.core.function.AppliedUndef):
        raise NoAnswerError
    value = float(sp.re(number))
    if str(formula).startswith("lim x / t"):
        if not value:
            raise NoAnswerError
        value *= math.inf
    return Answer(value, 1e-40)  # What is left of an exact 0 in 60 digits.


def by_default_formula(question, model):
    return value_of(question, formula_of(question, model, laws="default"))


def long_run_only(**options):
    def route(question, model):
        if question.time is not None:
            raise NoAnswerError
        return value_of(question, model.formula("x", **options))

    return route


def by_formula_from_other_size(question, model):
    """A formula for every size, derived from a file that has another size."""
    if question.family != "ranged" or question.time is not None:
        raise NoAnswerError
    other = derive.loads(re.sub(r"(?m)^N = \d+$", "N = 4", question.text))
    formula = other.formula("x", laws="default")
    if not holds_at_sizes(question, formula):
        raise NoAnswerError
    return value_of(question, formula)


def holds_at_sizes(question, formula):
    """Whether the line that begins with "for", if there is one, admits the question's sizes."""
    scope = " ".join(re.findall(r"(?m)^ *for (?:every |N = ).*", str(formula)))
    return all(question.values[n] == int(v) for n, v in re.findall(r"([NR]) = (\d+)", scope))


def by_transform(question, model):
    """A total that is discounted for ever is a Laplace transform at the discount rate."""
    if question.time is not None or not question.kind.startswith("discounted"):
        raise NoAnswerError
    measure = "availability" if question.kind == "discounted" else "switches"
    at_the_rate = replace(question, values=question.values | {"s": question.values["r"]})
    return value_of(at_the_rate, model.transform(measure))


def by_simulation(question, model):
    """Its interval, widened by what an event that no run saw could add."""
    rates = [value for value in question.values.values() if value]
    if max(rates) * (question.time or 1 / min(rates)) > MOST_EVENTS:
        raise NoAnswerError
    if question.time is not None and question.kind in ("frequency", "linear", "ratio"):
        raise NoAnswerError  # A rate at a time is estimated by an average over a window.
    (row,) = model.simulate(
        "x", at=question.time, runs=RUNS, seed=question.seed, confidence=1 - 1e-6
    )
    unseen = 15 / RUNS * max(1, abs(row["estimate"]))
    if question.kind in ("average", "mean hazard") and question.time:
        unseen /= min(1, question.time)
    return Answer(row["estimate"], (row["high"] - row["low"]) / 2 + unseen)


def statements(formula):
    """The printed formula as a referee would copy it: what it is of, its value, its definitions."""
    found = []
    for line in str(formula).splitlines():
        if re.match(r"\s*(provided|if |unless |for )", line):
            break
        if " = " in line:
            found.append(line.strip())
        elif line.strip() != "where":
            found[-1] += " " + line.strip()
    head, _, value = found[0].partition(" = ")
    return head, value, found[1:]


def check_printed(question, model):
    """The printed formula does not fail, and one that is a millionth off does not hold."""
    laws = "general" if question.time is None and question.seed % 2 else "default"
    head, value, where = statements(formula_of(question, model, laws=laws))
    if head.startswith("lim ") or value == "inf" or "w[" in " ".join([value, *where]):
        raise NoAnswerError
    about = "x" if question.time is None else "x(t)"
    verdict = model.check(about, value, where=where, laws=laws, budget=0)
    if verdict.verdict == "undecided":
        raise derive.NotApplicableError(verdict.reason)
    if verdict.verdict not in ("holds", "supported"):
        raise ContradictionError(f"its own formula {verdict.verdict}: {verdict.counterexample}")
    wrong = model.check(about, f"{value} + a / 1000000", where=where, laws=laws, budget=0)
    if wrong.verdict in ("holds", "supported"):
        raise ContradictionError("its own formula still holds with a term added")


def precise_slope(question, model, name):
    """The derivative by a parameter, from differences on both sides in many digits."""
    value = question.values[name]
    step = value / 10**12
    with mpmath.workdps(40):
        low, middle, high = (
            model.replace({name: value + k * step}).evaluate("x", at=question.time, digits=36)["x"]
            for k in (-1, 0, 1)
        )
        left, right = float((middle - low) / float(step)), float((high - middle) / float(step))
    scale = abs(float(middle)) / float(value)
    if abs(left) <= 1e-22 * scale:
        # The derivative is 0, and so has no relative error.
        return Answer(0, LONG_RUN_ERROR * (scale or 1))
    if not math.isclose(left, right, rel_tol=DERIVATIVE_ERROR / 10):
        raise NoAnswerError
    return Answer(left, 0)


def rough_slope(question, model, name):
    """Where more digits are refused: a central difference, with the errors that eval reports."""
    value = question.values[name]
    step = value / 10**3
    if name == "d" or (name == "p" and value + step > 1):
        raise NoAnswerError  # The step could cross a jump, or leave the parameter's range.
    low, middle, high = (
        by_eval(question, model.replace({name: value + k * step})) for k in (-1, 0, 1)
    )
    bend = abs(high.value - 2 * middle.value + low.value)
    error = bend + low.error + high.error + ROUNDING * abs(middle.value)
    return Answer((high.value - low.value) / float(2 * step), error / float(step))


def check_sensitivity(question, model):
    inside = [n for n in "abpmd" if question.values[n] and (n, question.values[n]) != ("p", 1)]
    name = inside[question.seed % len(inside)]
    found = model.elasticities("x", name, at=question.time)[0]["derivative"]
    try:
        slope = precise_slope(question, model, name)
    except derive.NotApplicableError:
        slope = rough_slope(question, model, name)
    if not abs(found - slope.value) <= slope.error + DERIVATIVE_ERROR * abs(slope.value):
        raise ContradictionError(f"by {name} it is {found!r}, and a difference gives {slope}")


# In order of the digits that they claim.
ROUTES = {
    "digits": by_digits,
    "formula": by_default_formula,
    "general formula": long_run_only(),
    "formula for every size": by_formula_from_other_size,
    "regenerative formula": long_run_only(method="regenerative"),
    "expanded formula": long_run_only(laws="default", expand=True),
    "transform": by_transform,
    "eval": by_eval,
    "sweep": by_sweep,
    "large chain": by_large_chain,
    "other time unit": by_other_time_unit,
    "other form": by_other_form,
    "module": by_module,
    "lean module": by_lean_module,
    "module, SciPy laws": by_module_with_scipy_laws,
    "simulation": by_simulation,
    "check": check_printed,
    "sensitivity": check_sensitivity,
}
FAULTS = ("disagrees", "crashes")


def agree(question, first, second):
    if not (math.isfinite(first.value) and math.isfinite(second.value)):
        return first.value == second.value
    allowed = first.error + second.error + ROUNDING * abs(first.value)
    if question.kind in CANCELLING and abs(first.value) < 1e-30:
        # The measure's own terms cancel exactly, and leave the rounding of numbers of their size.
        size = (question.time or 1) ** CANCELLING[question.kind]
        allowed += 10 * ROUNDING * size
    return abs(first.value - second.value) <= allowed


def read(question, text):
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as name:
        warnings.simplefilter("ignore", derive.ModelWarning)
        if question.props is None:
            return derive.loads(text)
        model, props = Path(name, "levels.prism"), Path(name, "levels.props")
        model.write_text(text)
        props.write_text(question.props)
        return derive.load(model, props=props)


def model_of(question):
    return read(question, question.text)


def outcomes(question, routes=ROUTES, limit=contextlib.nullcontext):
    """What became of each route. `limit` is a context that may end one with TimeoutError."""
    model, reference = model_of(question), None
    for name in routes:
        try:
            with warnings.catch_warnings(record=True) as caught, limit():
                warnings.simplefilter("always")
                try:
                    answer, contradiction = ROUTES[name](question, model), None
                except ContradictionError as error:
                    answer, contradiction = None, str(error)
        except NoAnswerError:
            continue
        except derive.DeriveError as error:
            yield Outcome(name, "refuses", str(error))
        except TimeoutError:
            model = model_of(question)  # The old one may hold work that is half done.
            yield Outcome(name, "too slow")
        except Exception as error:
            yield Outcome(name, "crashes", repr(error))
        else:
            # A generated module has a class of its own with this name.
            doubts = [w for w in caught if w.category.__name__.endswith("AccuracyWarning")]
            if doubts:
                yield Outcome(name, "warns", str(doubts[0].message))
            elif contradiction:
                yield Outcome(name, "disagrees", contradiction)
            elif answer is None:
                yield Outcome(name, "agrees")
            elif reference is None:
                reference = name, answer
                yield Outcome(name, "is the reference", repr(answer.value))
            else:
                detail = f"{answer.value!r} ± {answer.error:.1e}; {reference[0]} gives {reference[1].value!r}"
                yield Outcome(
                    name, "agrees" if agree(question, reference[1], answer) else "disagrees", detail
                )
