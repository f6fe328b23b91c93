"""Formulas, documents, modules and claims for overlapping clocks, whose phases are written out."""

import json
import math
import subprocess
import sys
from fractions import Fraction

import mpmath
import pytest
import sympy
from scipy import integrate, stats

import derive
from derive.audit.findings import Cell
from derive.audit.verdicts.accuracy import overlap_error
from derive.cli.main import main
from derive.language.claims.printed_tables import Printed
from derive.model.traversal import entries_in
from derive.numeric.point import Point, SystemDescription, domain
from derive.resources import MODELS
from tests.support.diagrams import RandomDiagram
from tests.support.running import module_of

pytestmark = pytest.mark.filterwarnings("ignore::derive.ModelWarning")
OVERLAPPING = [seed for seed in range(13) if not RandomDiagram(seed).differential()]
LIVES = {"FA": "erlang(2, alpha)", "FB": "erlang(2, beta)"}
WEIBULL = {"FA": "weibull(2, 100)", "FB": "weibull(1.5, 40)"}
# With exponential repair, the machine-repair model depends on the lives only through their means.
AVAILABILITY = "1 - alpha beta / (alpha beta + mu (alpha + beta) + 2 mu^2)"
FIRST = "mean_time_to(RepairA, RepairB)"

PAIR = """
[parameters]
a = 0.02
mu = 0.25
[laws]
F = "erlang(2, a)"
G = "exponential(mu)"
[components]
p = { life = "F", repair = "G", crew = "fitter" }
q = { life = "F", repair = "G", crew = "fitter" }
[system]
works = "p or q"
crews = { fitter = 1 }
[measures]
availability = "probability(up)"
"""
STAGES = """
[parameters]
N = 2
[laws]
"F[n]" = "erlang(2, n + 1)"
H = "deterministic(10)"
[diagram]
start = "P[0]"
transitions = '''
P[n] -> P[n+1] : F[n], 0 <= n < N
P[n] -> Dead : H, 0 <= n <= N
Dead -> P[0] : 0.5
'''
[measures]
dead = "probability(Dead)"
"""


def availability(mean_a, mean_b, mu=0.25):
    both = 2 / (mean_a * mean_b * mu**2)
    return 1 - both / (1 + 1 / (mean_a * mu) + 1 / (mean_b * mu) + both)


def at_defaults(model, formula):
    values = {sympy.Symbol(name): value for name, value in model.parameters.items()}
    definitions, result = formula.steps
    for name, definition in definitions:
        values[name] = definition.subs(values)
    return float(result.subs(values))


@pytest.fixture(scope="module")
def pair():
    return derive.load("ageing_pair")


@pytest.mark.parametrize("seed", OVERLAPPING)
def test_random_diagrams(seed):
    case = RandomDiagram(seed)
    model, (limit, _) = derive.loads(case.diagram()), case.expected()
    derivation = model._derivation("default")
    point = Point(SystemDescription(derivation.model, []), model._setting)
    for name in ("availability", "switches", "mtsf"):
        expected = pytest.approx(limit[name], rel=1e-9, abs=1e-11)
        for laws in ("general", "default"):
            formula = model.formula(name, laws=laws)
            # A function of one period is known only to the diagram that it was named in.
            if not entries_in(formula._value):
                with domain(model._record):
                    assert point(formula._value) == expected
        if derivation.phases.overlap(frozenset()) and name != "mtsf":
            assert float(model.evaluate(name, digits=20)[name]) == expected


def test_as_few_laws_as_will_do_are_assumed_for_each_measure(pair):
    formula = pair.formula("availability")
    assert formula.assumed_laws == LIVES
    assert "G~" in str(formula)
    assert str(formula).endswith("for FA = erlang(2, alpha), FB = erlang(2, beta)")
    assert r"\mathrm{erlang}(2, \alpha)" in formula.latex()
    assert pair.formula(FIRST).assumed_laws == {}
    assert pair.transform("availability").assumed_laws == LIVES
    given = pair.formula("availability", laws={"FB": "erlang(3, 1)"})
    assert given.assumed_laws == {"FA": LIVES["FA"]}


def test_a_listing_says_which_laws_each_formula_is_for(capsys):
    assert not main(["show", "ageing_pair", "-m", FIRST, "-m", "mtsf", "--laws", "general"])
    headings = [line for line in capsys.readouterr().out.splitlines() if line.startswith("With")]
    assert headings == [
        "With FA, FB, G general:",
        "With FA = erlang(2, alpha); FB = erlang(2, beta); G general:",
    ]
    assert not main(["show", "ageing_pair", "-m", "mtsf", "--format", "json"])
    assert [entry["laws"] for entry in json.loads(capsys.readouterr().out)] == [LIVES, "default"]


def test_a_derivative(pair):
    slope = at_defaults(pair, pair.derivative("availability", "mu"))
    above, below = (availability(100, 40, 0.25 + step) for step in (1e-5, -1e-5))
    assert slope == pytest.approx((above - below) / 2e-5, rel=1e-7)


def test_many_digits(pair):
    found = pair.replace(FA="hyperexponential(1/2, 1/50, 1/150)").evaluate(digits=30)
    exact = availability(Fraction(100), Fraction(40), Fraction(1, 4))
    assert abs(Fraction(mpmath.nstr(found["availability"], 30)) - exact) < 1e-28


def test_flows_that_cancel_do_not_grow(pair):
    """The repairs of A that have begun, less those that have ended, are those under way."""
    begun = "total(frequency(Both -> RepairA, WaitA -> RepairA))"
    ended = "total(frequency(RepairA -> Both, WaitB -> RepairB))"
    (under_way,) = pair.evaluate(f"{begun} - {ended}").values()
    assert under_way == pytest.approx(4 / 100 * (1 + 4 / 40) / (1 + 4 / 100 + 4 / 40 + 32 / 4000))


def test_laws_without_phases_have_no_formula_but_what_ends_before_the_overlap(pair):
    model = pair.replace(**WEIBULL)
    with pytest.raises(derive.NotApplicableError, match=r"(?s)state Both .*FB.*FA.*eval.*Phase"):
        model.formula("availability")
    with pytest.raises(derive.NotApplicableError, match="overlap"):
        model.evaluate("availability", digits=20)
    assert model.formula(FIRST).assumed_laws == {}
    assert "are not solved in formulas" in model.latex(FIRST)
    lives = stats.weibull_min(2, scale=100), stats.weibull_min(1.5, scale=40)
    expected, _ = integrate.quad(lambda t: lives[0].sf(t) * lives[1].sf(t), 0, math.inf)
    assert f"{expected:.6g}" in model.latex(FIRST)


def test_a_symbolic_number_of_phases_must_be_fixed():
    text = (MODELS / "ageing_pair.toml").read_text().replace("[laws]", "k = 3\n[laws]")
    model = derive.loads(text.replace("erlang(2,", "erlang(k,"))
    with pytest.raises(derive.NotApplicableError, match="--fix k=3"):
        model.formula("availability")
    fixed = model.fix(k=3)
    formula = fixed.formula("availability", laws="default")
    values = {sympy.Symbol(name): value for name, value in model.parameters.items()}
    assert float(formula.expression.subs(values)) == pytest.approx(availability(150, 60))
    assert "[0..16]" in model.prism()


def test_a_module_solves_for_laws_that_its_caller_passes(pair):
    source = pair.python("availability")
    assert "_availability_general" not in source
    module = module_of(source)
    assert module.availability() == pytest.approx(availability(100, 40))
    other = module.availability(FA=stats.expon(scale=7))
    assert other == pytest.approx(availability(7, 40))


def test_a_claim_for_general_laws_can_fail_by_the_phases_but_not_hold(pair):
    repair = {"G": "exponential(mu)"}
    assert pair.check("availability", AVAILABILITY, laws="default", budget=0).verdict == "holds"
    assert pair.check("availability", AVAILABILITY, laws=repair, budget=0).verdict == "undecided"
    assert pair.check("availability", AVAILABILITY, budget=0).verdict == "fails"


def test_a_table_is_judged_to_the_digits_that_overlapping_clocks_leave(pair):
    def error(model):
        return overlap_error(model._record, model._record.default_laws, model._setting.values)

    assert error(pair.replace(G="weibull(2, 4)")) == 0
    assert error(pair.replace(**WEIBULL)) >= 1e-6
    printed = Printed("0.500000400", Fraction("0.5000004"), Fraction(1, 10**9))
    assert Cell("", {}, printed, 0.5).is_wrong
    assert not Cell("", {}, printed, 0.5, 2e-6).is_wrong


def test_the_derivation_names_its_laws_and_its_phases(pair):
    source = " ".join(pair.latex().split())
    assert "general laws" not in source
    assert r"\mathrm{erlang}(2, \beta)$ and general $G$" in source
    assert r"P_{\mathit{0a}} + P_{\mathit{0b}} + P_{\mathit{0c}} + P_{\mathit{0d}}" in source


def test_the_exported_chain_has_the_same_numbers(pair, tmp_path):
    path = tmp_path / "pair.prism"
    path.write_text(pair.prism())
    (found,) = derive.load(path).evaluate("probability(availability)").values()
    assert found == pytest.approx(availability(100, 40))


def test_the_script_checks_the_formulas(pair):
    script = pair.replace(FB="exponential(beta)").sympy_script("mtsf", symbolic=False)
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "every check is for FA = erlang(2, alpha)" in run.stdout


def test_a_law_that_is_stated_in_another_assumes_that_one(pair):
    model = pair.replace(FB="scaled(FA, 0.4)")
    assert model.formula("availability").assumed_laws == {"FA": LIVES["FA"]}
    found = at_defaults(model, model.formula("availability", laws="default"))
    assert found == pytest.approx(availability(100, 40))


def test_a_ranged_model_with_a_law_for_each_index():
    """The stages go by while H runs, and have no effect on it."""
    model = derive.loads(STAGES)
    assert list(model.formula("dead").assumed_laws) == ["F"]
    assert at_defaults(model, model.formula("dead", laws="default")) == pytest.approx(2 / 12)


def test_components_that_wear_and_share_a_crew():
    model = derive.loads(PAIR)
    assert model.formula("availability").assumed_laws == {"F": "erlang(2, a)"}
    found = at_defaults(model, model.formula("availability", laws="default"))
    assert found == pytest.approx(availability(100, 100))
    assert "phases of phase-type laws are written out" in " ".join(model.latex().split())
