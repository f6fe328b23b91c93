"""The modules of block diagrams and fault trees, against hand formulas."""

import ast
import itertools
import math
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import derive
from derive.emit.python import layouts
from derive.emit.python.global_names import global_names
from derive.emit.python.printer import literal
from tests.support.running import module_at, module_of, unit

pytestmark = pytest.mark.filterwarnings("ignore::derive.errors.ModelWarning")

BRIDGE = """
[parameters]
lambda = 0.01
mu = 0.5
[laws]
G = "exponential(mu)"
[components]
a = { life = "lambda", repair = "G" }
b = { life = "lambda", repair = "G" }
c = { life = "lambda", repair = "G" }
d = { life = "lambda", repair = "G" }
e = { life = "lambda", repair = "G" }
[system]
works = "a and c or b and d or a and e and d or b and e and c"
[measures]
Q = "probability(down)"
w = "frequency(up -> down)"
link = "birnbaum(e)"
"""
TREE = """
[parameters]
p = 0.1
q = 0.2
n = 3
[components]
x = { probability = "p" }
y = { probability = "q", count = "n", needed = 2 }
z = { probability = 0.5 }
[system]
fails = "x and y or y and z or x and z"
[measures]
Q = "probability(down)"
share = "fussell_vesely(x)"
"""
SAFETY = """
[parameters]
lambda = 1e-6
T = 1000
beta = 0.1
[components]
a = { life = "lambda", test = "T" }
b = { life = "lambda", test = "T" }
[system]
works = "a or b"
common_causes = [{ of = ["a", "b"], beta = "beta" }]
[measures]
pfd = "probability(down)"
"""
PAIR = """
[laws]
F = "weibull(2, 100)"
G = "uniform(1, 3)"
[components]
pump = { life = "F", repair = "G", count = 2 }
[system]
works = "pump"
[measures]
Q = "probability(down)"
mttf = "mean_time_to(down)"
"""
VALVE = """
[parameters]
lambda = 1e-3
T = 100
P = 25
[components]
valve = { life = "lambda", test = "T", partial_test = "P", coverage = 0.6 }
[system]
works = "valve"
[measures]
A = "probability(up)"
"""


def close(value, rel=1e-10):
    return pytest.approx(value, rel=rel, abs=0)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    def source(text, *measures, suffix="toml", **options):
        path = tmp_path_factory.mktemp("model") / f"system.{suffix}"
        path.write_text(text, encoding="utf-8")
        return derive.load(path).python(*measures, **options)

    return source


@pytest.fixture(scope="module")
def bridge(written):
    return module_of(written(BRIDGE))


def bridge_down(q):
    return 2 * q**2 + 2 * q**3 - 5 * q**4 + 2 * q**5


def test_the_long_run_of_a_bridge_keeps_its_digits_down_to_nothing(bridge):
    rates = np.array([0, 1e-11, 1e-4, 0.1, 10])[:, None]
    repairs = np.array([0.5, 2.0])
    q = rates / (rates + repairs)
    assert bridge.Q(lambda_=rates, mu=repairs) == close(bridge_down(q))
    assert bridge.link(lambda_=rates, mu=repairs) == close(2 * (q * (1 - q)) ** 2)
    slope = 4 * q + 6 * q**2 - 20 * q**3 + 10 * q**4
    assert bridge.w(lambda_=rates, mu=repairs) == close(slope * rates * (1 - q))


def test_rates_of_zero(bridge):
    assert list(bridge.Q(lambda_=[0, 0, 1], mu=[0, 1, 0])) == [0, 0, 1]
    assert bridge.Q_at(2, lambda_=[0, 0, 1], mu=0) == close([0, 0, bridge_down(-math.expm1(-2))])


def test_values_over_time_broadcast_with_the_parameters(bridge):
    t, rates = np.array([0, 1e-9, 1, 50])[:, None], np.geomspace(1e-9, 1, 3000)
    q = rates / (rates + 0.5) * -np.expm1(-(rates + 0.5) * t)
    assert bridge.Q_at(t, lambda_=rates) == close(bridge_down(q))
    assert bridge.Q_at([]).shape == (0,)


@pytest.mark.parametrize("law", [stats.expon(scale=3), stats.uniform(1, 4), 3])
def test_any_law_may_be_passed(bridge, law):
    assert bridge.Q(G=law) == close(bridge_down(3 / 103))


def test_a_fixed_repair_time_over_time(bridge):
    assert bridge.Q_at(2, G=3) == close(bridge_down(-math.expm1(-0.02)), 1e-6)


def test_a_fault_tree_at_sure_and_impossible_events(written):
    tree = module_of(written(TREE))
    p, q = np.array(list(itertools.product([0, 1e-10, 0.3, 1], repeat=2))).T
    y = 3 * q**2 - 2 * q**3
    assert tree.Q(p=p, q=q) == close((p + y) / 2)
    assert tree.Q_at(5, p=p, q=q) == close((p + y) / 2)
    assert tree.share(p=p[1:], q=q[1:]) == close((p * (1 + y))[1:] / (p + y)[1:])
    for values, words in [({"p": 1.5}, "between 0 and 1"), ({"n": 4}, "n is 4")]:
        with pytest.raises(tree.DomainError, match=words):
            tree.Q(**values)


def exact_pfd(x, beta):
    """1 - 2 m(x) + m((2 - beta) x), where m(x) is the mean of exp(-x u) over 0 < u < 1."""
    x, beta = Fraction(x), Fraction(beta)
    terms = (((2 - beta) ** k - 2) * (-x) ** k / math.factorial(k + 1) for k in range(1, 40))
    return float(sum(terms))


def test_a_tiny_probability_of_failure_on_demand(written):
    safety = module_of(written(SAFETY))
    x, beta = np.array(list(itertools.product([0, 1e-9, 1e-5, 1e-3, 0.05, 2], [0, 0.1, 1]))).T
    assert safety.pfd(lambda_=x / 1000, beta=beta) == close(list(map(exact_pfd, x, beta)), 1e-9)
    assert safety.pfd_at(2500, beta=1) == close(-math.expm1(-500e-6))


def test_partial_tests(written):
    valve = module_of(written(VALVE))
    t, rates = np.array([10, 25, 130])[:, None], np.array([0, 1e-3, 1e-2])
    exposure = np.array([10, 25, 0.4 * 30 + 0.6 * 5])[:, None]
    assert valve.A_at(t, lambda_=rates) == close(np.exp(-rates * exposure))
    for values in ({"T": 0}, {"P": [25, 200]}):
        with pytest.raises(valve.DomainError, match="interval"):
            valve.A(**values)


def test_a_measure_out_of_reach_is_refused_only_when_it_is_called(written):
    six = module_of(written(PAIR.replace("count = 2", "count = 6, needed = 5")))
    failed = stats.binom(6, 2 / (2 + 100 * math.gamma(1.5)))
    assert six.Q() == close(failed.sf(1))
    with pytest.raises(six.DomainError, match="ages of their own"):
        six.mttf()
    exponential = {"F": stats.expon(scale=100), "G": stats.expon(scale=2)}
    assert six.mttf(**exponential) == close((11 * 0.01 + 0.5) / (30 * 0.01**2))


def test_units_that_keep_step_are_not_taken_as_independent(written):
    pair = module_of(written(PAIR, "Q"))
    with pytest.raises(pair.DomainError, match="keep step"):
        pair.Q(F=100, G=2)


@pytest.mark.parametrize("name", ["two_unit_standby", "standby_inspection"])
def test_a_whole_model_as_a_component(written, name):
    text = f"""
[components]
plant = {{ model = "{name}", up = "availability" }}
valve = {{ life = 0.25, repair = 0.75 }}
[system]
works = "plant and valve"
[measures]
A = "probability(up)"
"""
    module, part = module_of(written(text)), derive.load(name)
    assert module.A() == close(0.75 * part.evaluate("availability")["availability"])
    early = part.evaluate("availability", at=2)["availability"]
    assert module.A_at(2) == close((0.75 + 0.25 * math.exp(-2)) * early, 1e-6)


def test_closed_forms_serve_arrays_without_the_solver(written):
    for text, name in ((BRIDGE, "Q"), (SAFETY, "pfd")):
        module = module_of(written(text, name))
        module._MODEL = module._MODEL._replace(system=None)
        assert np.all(np.diff(getattr(module, name)(lambda_=np.geomspace(1e-6, 1e-3, 9))) > 0)


def test_a_ratio_whose_formula_divides_by_zero(written):
    assert module_of(written(VALVE + 'worth = "rrw(valve)"')).worth() == math.inf


def test_a_lean_bridge(written):
    lean = module_of(written(BRIDGE, lean=True))
    rates = np.array([0, 1e-11, 0.1])
    q = rates / (rates + 0.5)
    assert lean.Q(lambda_=rates) == close(bridge_down(q))
    assert lean.Q(G=stats.uniform(1, 4)) == close(bridge_down(3 / 103))
    assert lean.Q_at(1e-3, lambda_=rates) == close(bridge_down(-q * np.expm1(-(rates + 0.5) / 1e3)))


def test_a_lean_module_refuses_what_its_formulas_cannot_give(written):
    source = written(SAFETY, lean=True)
    assert "pfd has no function of t: its formula changes at each proof test" in source
    safety = module_of(source)
    assert safety.pfd() == close(exact_pfd(1e-3, 0.1), 1e-9)
    for values, words in [({"lambda_": 1e-12}, "digits"), ({"T": 0}, "interval")]:
        with pytest.raises(safety.DomainError, match=words):
            safety.pfd(**values)
    fixed = PAIR.replace("weibull(2, 100)", "deterministic(9)")
    pair = module_of(written(fixed.replace("uniform(1, 3)", "deterministic(1)"), "Q", lean=True))
    assert pair.Q(F=stats.uniform(8, 2), G=stats.expon()) == close(0.01)
    with pytest.raises(pair.DomainError, match="keep step"):
        pair.Q()
    with pytest.raises(derive.DeriveError, match="no closed form"):
        written(PAIR, "mttf", lean=True)


def test_an_open_psa_tree(written):
    text = """<opsa-mef><define-fault-tree name="x">
<define-gate name="top"><and><basic-event name="кран-1"/><basic-event name="b"/></and></define-gate>
<define-parameter name="r"><float value="0.5"/></define-parameter>
<define-basic-event name="b"><float value="1e-20"/></define-basic-event>
<define-basic-event name="кран-1">
<exponential><parameter name="r"/><system-mission-time/></exponential></define-basic-event>
</define-fault-tree></opsa-mef>"""
    tree = module_of(written(text, "unavailability", suffix="xml"))
    rates = np.array([0, 1e-9, 2])
    assert tree.unavailability_at(3, r=rates) == close(-1e-20 * np.expm1(-3 * rates))


def test_a_mean_time_that_never_ends(written):
    module = module_of(written(BRIDGE + 'mut = "mean_up_time(up)"', "mut"))
    assert module.mut(lambda_=0) == math.inf


def test_a_large_diagram_is_packed_and_a_huge_one_refused(written, monkeypatch):
    chances = np.linspace(0.1, 0.6, 60)
    text = "[components]\n" + "".join(
        f"u{i} = {{ probability = {p} }}\n" for i, p in enumerate(chances)
    )
    text += f'[system]\nfails = "at_least(25, {", ".join(f"u{i}" for i in range(60))})"\n'
    text += '[measures]\nQ = "probability(down)"'
    counts = np.ones(1)
    for p in chances:
        counts = np.convolve(counts, [1 - p, p])
    source = written(text)
    assert '_unpacked_data("""' in source
    assert module_of(source).Q_at(1) == close(counts[25:].sum())
    monkeypatch.setattr(layouts, "_LONGEST_PACKED", 100)
    with pytest.raises(derive.DeriveError, match="decision diagram would take"):
        written(text)


@pytest.mark.parametrize("name", ['a"b', "a\\", "x  y", "a\nb\0", "насос-1", "\u202e'", '\\"'])
def test_a_name_keeps_every_character(name):
    assert ast.literal_eval(literal(name).replace("\0", " ")) == name


def test_a_measure_may_have_the_name_of_something_that_the_solver_uses(written):
    names = ["partial", "json", "cache", "sum", "tuple"]
    module = module_of(written(VALVE + "\n".join(f'{name} = "A"' for name in names)))
    assert [getattr(module, f"{name}_at")(10) for name in names] == close([math.exp(-0.01)] * 5)
    assert module.partial() == module.tuple() == module.A()


def test_only_global_names_are_renamed():
    text = """
class A(B):
    a: T
    def f(self, b=c):
        def g(): return a + b + d
        return [e for e in g() if (h := e)], h, lambda i: i + j
"""
    assert sorted(n.id for n in global_names(ast.parse(text))) == [*"BTacdj"]


def test_other_modules_carry_nothing_of_components(written):
    assert "_ComponentSystem" not in written(unit())


def test_built_modules_share_the_solver_and_need_only_numpy(run):
    Path("tree.toml").write_text(TREE)
    assert run("build", "tree.toml", "-o", "out").status == 0
    assert module_at(Path("out/tree.py")).Q_at(1, p=1, q=0) == 0.5
    program = "import sys, out.tree as m; m.share_at(1); print({'oxidd', 'scipy'} & {*sys.modules})"
    done = subprocess.run([sys.executable, "-B", "-c", program], capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr
