"""What each engine says it offers is what the commands do, and what the manual says."""

import warnings

import pytest

import derive
from derive.engines.base import Service
from derive.engines.kinds import engine_for
from tests.engines.test_large_programs import PAIR, SWITCH
from tests.support.running import ROOT

UNIT = """
[parameters]
N = 2
a = 0.5
b = 2
[{form}]
{body}
[measures]
x = "{measure}"
"""
LEVELS = (
    'start = "P[0]"\ntransitions = """\nP[n] -> P[n+1] : a, {}\nP[n] -> P[n-1] : b, {}\n"""'
).format
TEXTS = {
    "diagram or differential equations": (
        "diagram",
        'start = "U"\ntransitions = """\nU -> D : a\nD -> U : b\n"""',
        "probability(U)",
    ),
    "equations as printed": (
        "differential",
        'equations = """\nP0\'(t) = -a P0(t) + b P1(t)\nP1\'(t) = a P0(t) - 2 b P1(t)\nP0(0) = 1\n"""',
        "probability(P0)",
    ),
    "rates in `t`": (
        "diagram",
        'start = "U"\ntransitions = """\nU -> D : b + a t\nD -> U : b\n"""',
        "mean_time_to(D)",
    ),
    "finite ranges": ("diagram", LEVELS("0 <= n < N", "1 <= n <= N"), "P[0]"),
    "infinite levels": ("diagram", LEVELS("n >= 0", "n >= 1"), "P[0]"),
}
SYSTEM = '[components]\na = { life = 1, repair = 2, count = 2 }\n[system]\nworks = "a"'
IDLE_SWITCHES = {"PRISM, up to 1,200 states": 0, "PRISM, larger": 9}
KINDS = [*TEXTS, "renewal equations", "components", "discrete time", *IDLE_SWITCHES]
# In the order of the manual's columns.
USES = {
    Service.DIGITS: lambda model, name: model.evaluate(name, digits=20),
    Service.FORMULAS: lambda model, name: model.formula(name),
    Service.TRANSFORMS: lambda model, name: model.transform(name),
    Service.SIMULATION: lambda model, name: model.simulate(name, runs=10),
    Service.DIAGRAM: lambda model, name: model.draw("dot"),
    Service.EXPORT: lambda model, name: model.prism(),
}


@pytest.fixture(params=KINDS)
def case(request, tmp_path):
    kind = request.param
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        if kind in IDLE_SWITCHES:
            path = tmp_path / "pair.prism"
            path.write_text(
                PAIR.format(idle="".join(map(SWITCH.format, range(IDLE_SWITCHES[kind]))))
            )
            yield kind, derive.load(path), "down"
        elif kind == "components":
            yield kind, derive.loads(SYSTEM), "availability"
        elif kind == "discrete time":
            yield kind, derive.load("daily_inspection"), "availability"
        elif kind in TEXTS:
            form, body, measure = TEXTS[kind]
            text = UNIT.format(form=form, body=body, measure=measure)
            yield kind, derive.loads(text, as_printed="printed" in kind), "x"
        else:
            yield kind, derive.load("standby_inspection"), "availability"


def test_an_engine_does_what_it_says(case):
    _, model, name = case
    assert 0 <= model.evaluate(name)[name] <= 1
    for service, use in USES.items():
        if engine_for(model._record).refusal(service):
            with pytest.raises(derive.DeriveError):
                use(model, name)
        else:
            assert use(model, name), service


def test_the_manual_says_the_same(case):
    kind, model, _ = case
    cells = ["no" if engine_for(model._record).refusal(service) else "yes" for service in USES]
    assert f"| {' | '.join([kind, 'yes', *cells])} |" in (ROOT / "docs" / "limits.md").read_text()
