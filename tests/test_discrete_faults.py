"""Input in discrete time that could be misread, and answers that could mislead."""

import math
import warnings

import numpy as np
import pytest

import derive
from derive.cli.main import main
from derive.errors import DeriveError

STEPS = 'time = "discrete"\n'
UNIT = """
[parameters]
p = 0.1
r = 0.6
[diagram]
start = "Up"
transitions = '''
Up -> Down : p
Down -> Up : r
'''
[measures]
A = "probability(Up)"
R = "reliability(Down)"
"""
PROGRAM = """dtmc
const int k = 3;
const double h = 2;
const double discount = 0.9;
module M
s : [0..1];
[] s=0 -> 0.5:(s'=1) + 0.5:true;
[] s=1 -> true;
endmodule
rewards "r" s=0 : 1; endrewards
"""
BOTH_TIMES = pytest.mark.parametrize("time", ["", STEPS])


def diagram(arrows, head=STEPS):
    return f"{head}[diagram]\nstart = 'A'\ntransitions = '''\n{arrows}\n'''\n"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def command(line, files):
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        main(line.split())
        return "".join(capsys.readouterr())

    return command


@BOTH_TIMES
@pytest.mark.parametrize(
    ("of", "printed", "verdict"),
    [
        ("R", "R(t)^2", "fails"),
        ("R", "R^2", "holds"),
        ("r / (p + r)", "lim A(t)", "holds"),
        ("A", "1 - Down(t)", "holds"),
        ("A", "A(t) + R(t)", "fails"),
        ("A", "A + R int(R(t), t)", "holds"),
    ],
)
def test_a_measure_at_t_makes_a_claim_about_t(time, of, printed, verdict):
    assert derive.loads(time + UNIT).check(of, printed).verdict == verdict


def test_so_does_one_in_a_definition(run):
    claims = (
        'model = "a.toml"\n[[formula]]\nlabel = "f"\nof = "R"\nprinted = "X"\nwhere = "X = R(t)^2"'
    )
    assert "fails: 1" in run("check a.claims.toml", {"a.toml": UNIT, "a.claims.toml": claims})


@pytest.mark.parametrize(
    ("printed", "last", "verdict"),
    [
        ("A > 0.3", 80, "fails"),
        ("A > 0.3", 8000, "fails"),
        ("A > 0.05", 8000, "supported"),
        ("A falls with t", 80, "fails"),
        ("R falls with t", 80, "supported"),
    ],
)
def test_a_comparison_tries_odd_steps(run, printed, last, verdict):
    claims = (
        f'model = "a.toml"\n[[comparison]]\nlabel = "c"\nprinted = "{printed}"\n'
        f"over = {{ t = [0, {last}] }}\nset = {{ p = 0.9, r = 0.9 }}"
    )
    files = {"a.toml": STEPS + UNIT, "a.claims.toml": claims}
    assert f"{verdict}: 1" in run("check a.claims.toml", files)


@pytest.mark.parametrize(("head", "warns"), [("", True), ('time = "continuous"\n', False)])
def test_probabilities_that_are_read_as_rates_get_a_warning(run, head, warns):
    text = diagram("A -> A : 0.9\nA -> B : 0.1\nB -> A : 0.6\nB -> B : 0.4", head)
    shown = run("eval a.toml -m A --at 1", {"a.toml": text})
    assert ("read as rates" in shown) == warns
    assert f"{(6 + math.exp(-0.7)) / 7:.10g}" in shown


@pytest.mark.parametrize(
    ("matrix", "message"),
    [
        ("0,1,0\n0.5,0,0.5\n0,0,0", "read as rates"),
        (",G,F,P\nG,0.9,0.1,0\nF,0,0.8,0.2\nP,0,0,0", "row of state P adds up to 0, not 1"),
        ("0.8,0.15,0\n0,0.9,0.1\n0,0,1", "row of state 0 adds up to 0.95, not 1"),
        ("0.8,0,0\n0.15,0.9,0\n0,0.1,1", "column of state 0 adds up to 0.95, not 1"),
        (",G,F\nG,p,q\nF,0,1", "adds up to p + q, not 1"),
        ("5,3\n2,7", "adds up to 8, which is neither 0 nor 1"),
    ],
)
def test_a_matrix_of_probabilities_is_told_its_own_fault(run, matrix, message):
    assert message in run("eval q.csv", {"q.csv": matrix + "\n"})


def test_short_floats_may_miss_1_by_their_rounding():
    with warnings.catch_warnings(action="error"):
        model = derive.from_matrix(np.full((3, 3), 1 / 3, np.float32), states=list("ABC"))
    assert model.evaluate("B", at=1)["B"] == pytest.approx(1 / 3, rel=1e-12)
    with pytest.raises(DeriveError, match="not 1"):
        derive.from_matrix(np.array([[0.5, 0.4], [0.5, 0.5]], np.float32))


@pytest.mark.parametrize(
    ("time", "measure", "value"),
    [
        (STEPS, "total(t^2 R)", 0.9 * 1.9 / 0.1**3),
        (STEPS, "total(t 0.5^t R)", 0.45 / 0.55**2),
        (STEPS, "total(t A) / t^2", 3 / 7),
        (STEPS, "total(t A)", math.inf),
        ("", "total(t^2 R)", 2 / 0.1**3),
        ("", "total(t exp(-t) (1 + R))", 1 + 1 / 1.1**2),
        ("", "total(t A) / t^2", 3 / 7),
    ],
)
def test_a_total_with_a_power_of_t_has_a_long_run(time, measure, value):
    assert derive.loads(time + UNIT).evaluate(measure)[measure] == pytest.approx(value)


@BOTH_TIMES
def test_a_discounted_total_says_why_it_has_no_formula_in_t(time):
    with pytest.raises(DeriveError, match=r"formula in t.*discount"):
        derive.loads(time + UNIT).inverse("total(0.95^t A)")


def test_a_discount_in_a_property_is_not_taken_for_a_filter(run):
    properties = "R=?[C{discount=0.9}]\nR=?[C{discount=0.9}<=5]\nR=?[F{discount=0.9} s=1]\n"
    shown = run("eval a.pm --props a.props", {"a.pm": PROGRAM, "a.props": properties})
    assert shown.count("a discount in a property is not supported") == 3


@pytest.mark.parametrize("options", ["--set k=0", "--set h=1.5", "--set k=0 --digits 20"])
def test_a_bound_that_is_no_step_leaves_out_its_property_alone(run, options):
    files = {"a.pm": PROGRAM, "a.props": "P=?[F<k s=1]\nP=?[F<=h s=1]\nP=?[F<=3 s=1]\n"}
    shown = run(f"eval a.pm --props a.props {options}", files)
    assert shown.count("left out") == 1
    assert "0.875" in shown


def test_a_cycle_of_three_steps_gives_a_cosine():
    arrows = "S -> A : a\nS -> X : 1 - a\nA -> B : 1\nB -> C : 1\nC -> A : 1"
    text = diagram(arrows, STEPS + "[parameters]\na = 0.3\n").replace("'A'", "'S'")
    shown = str(derive.loads(text).inverse("probability(A)"))
    assert "a / 3 - a cos(theta1 t) / 3 + a sin(theta1 t) / sqrt(3)" in shown
    assert "theta1 = 2 pi / 3" in shown
    printed = "a / 3 - a cos(2 pi t / 3) / 3 + a sin(2 pi t / 3) / sqrt(3)"
    assert derive.loads(text).check("A", printed).verdict == "holds"
    assert derive.loads(text).check("A", printed.replace("+", "-")).verdict == "fails"


def test_late_steps_are_told_apart_or_refused(run):
    files = {"a.toml": diagram("A -> B : 1\nB -> A : 1")}
    rows = run("eval a.toml -m B --at 1e12,1000000000001", files).split()
    assert rows[2:] == ["1000000000000", "0", "1000000000001", "1"]
    assert "2^53" in run(f"eval a.toml -m B --at {2**53 + 1}", files)
    assert "whole" in run(f"eval a.toml -m B --at {2**52}.5", files)


def test_a_probability_that_cannot_change_alone_has_no_derivative():
    head = STEPS + "[parameters]\np = 0.1\nq = 0.9\nr = 0.6\n"
    model = derive.loads(diagram("A -> B : p\nA -> A : q\nB -> A : r\nB -> B : 1 - r", head))
    for name in "pq":
        for ask in (model.elasticities, model.derivative):
            with pytest.raises(DeriveError, match=f"{name} cannot change alone"):
                ask("A", name)
    assert model.elasticities("A", "r")[0]["derivative"] == pytest.approx(0.1 / 0.7**2)
