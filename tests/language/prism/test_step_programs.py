"""PRISM programs in discrete time, against hand formulas."""

import math
import re

import numpy as np
import pytest
from scipy import sparse

import derive
from derive.engines.step_chain import StepChain
from derive.errors import DeriveError, ModelWarning

LINK = """dtmc
const double p = 0.25;
const double q = 0.75;
const int N = 1;
module link
  x : [0..1];
  [send] x = 0 -> p : (x' = 1) + q : true;
  [] x = 1 -> (x' = 0);
  [] x = 1 -> true;
endmodule
module padding
  y : [1..N];
  [send] true -> 0.5 : (y' = min(2 * y, N)) + 0.5 : (y' = min(2 * y + 1, N));
endmodule
label "down" = x = 1;
label "up" = x = 0;
rewards "cost" [send] true : 4; [] true : 1; x = 1 : 2; endrewards
"""
RING = """probabilistic
const int N = 3;
module ring
  x : [0..N - 1];
  [] true -> (x' = mod(x + 1, N));
endmodule
label "home" = x = 0;
"""
WALK = """dtmc
module walk
  x : [0..4];
  [] x > 0 & x < 4 -> 0.5 : (x' = x - 1) + 0.5 : (x' = x + 1);
endmodule
init x > 0 & x < 4 endinit
rewards true : 1; endrewards
"""
SIZES = pytest.mark.parametrize("size", [1, 1300])  # By the diagram, and by arrays.


@pytest.fixture
def load(tmp_path):
    def read(text=LINK, properties="", size=1):
        (tmp_path / "m.pm").write_text(re.sub(r"N = 1;", f"N = {size};", text))
        (tmp_path / "m.props").write_text(properties)
        return derive.load(tmp_path / "m.pm", props=tmp_path / "m.props")

    return read


@SIZES
def test_measures_count_steps(load, size):
    expected = {
        "down": 1 / 3,
        "cost": 4 * 2 / 3 + 3 / 3,
        "down * up": 2 / 9,
        "mean_time_to(down)": 4,
        "mean_down_time(down)": 2,
        "frequency(up -> down)": 1 / 6,
        "frequency(down -> down)": 1 / 6,
    }
    model = load(size=size)
    assert model.evaluate(*expected) == pytest.approx(expected)
    timed = {"down": (1 - 4**-3) / 3, "total(down)": 1 / 4 + 5 / 16, "reliability(down)": 0.75**3}
    assert model.evaluate(*timed, at=3) == pytest.approx(timed)
    with pytest.raises(DeriveError, match="whole number of steps"):
        model.evaluate("down", at=0.5)


@SIZES
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("q : true", "0.5 : true", "add up to 0.75, not 1"),
        ("p : (x' = 1) + q", "1.5 : (x' = 1) + -0.5", "the probability -0.5 is negative"),
        ("p : (x' = 1) + q", "-p : (x' = 1) + 1 + p", "the probability -0.25 is negative"),
        ("-> (x' = 0)", "-> 0 : (x' = 0)", "add up to 0, not 1"),
        ("dtmc", "dtmc ctmc", "both a ctmc and a dtmc"),
    ],
)
def test_a_command_must_be_a_distribution(load, size, old, new, message):
    with pytest.raises(DeriveError, match=re.escape(message)):
        load(LINK.replace(old, new), size=size).evaluate()


@SIZES
def test_a_sum_that_misses_1_by_rounding_is_scaled(load, size):
    text = LINK.replace("p : (x' = 1) + q", "0.333333 : (x' = 1) + 0.666666")
    with pytest.warns(ModelWarning, match="add up to 0.999999, not 1; taken as rounding"):
        found = load(text, size=size).evaluate("down")
    assert found["down"] == pytest.approx(0.4, rel=1e-12)


@pytest.mark.parametrize("size", [3, 1300])
def test_a_periodic_chain_has_averages_but_no_limit_of_a_product(load, size):
    model = load(RING.replace("N = 3", f"N = {size}"), f'"back": P>=1 [ F={size * 10**9} "home" ]')
    assert model.evaluate("home")["home"] == pytest.approx(1 / size)
    assert model.evaluate("back")["back"] == 1
    with pytest.raises(DeriveError, match="values at given times"):
        model.evaluate("home^2")


def test_a_discount_is_for_each_step():
    chain, z = StepChain(sparse.csr_array([[0.75, 0.25], [0.5, 0.5]]), np.eye(2)[0]), math.exp(-0.5)
    assert chain.accumulated([0, 1], 0.5) == pytest.approx((1 / (1 - z) - 1 / (1 - z / 4)) / 3)


@SIZES
def test_a_probability_that_cannot_change_alone_has_no_derivative(load, size):
    with pytest.raises(DeriveError, match="p cannot change alone"):
        load(size=size).elasticities("down", "p")
    rows = load(LINK.replace("q = 0.75", "q = 1 - p"), size=size).elasticities("down", "p")
    assert rows.column("derivative") == pytest.approx([0.5 / 0.75**2])


def test_certainty_is_decided_from_the_graph(load):
    model = load(properties='"sure": P>=1 [ F<=9000 "down" ]\n"can": P>0 [ G<=9000 "up" ]')
    assert model.evaluate("sure", "can") == {"sure": 0, "can": 1}


def test_a_deadlock_stays_and_earns_only_its_state_reward(load):
    text = LINK.replace("[] x = 1 ->", "[] false ->")
    model = load(text, '"stuck": P=? [ X "deadlock" ]\n"rate": filter(max, R=? [ S ])')
    assert model.evaluate("cost", "stuck") == pytest.approx({"cost": 2, "stuck": 0.25})
    assert model.evaluate("rate")["rate"] == pytest.approx(2)


@pytest.mark.parametrize("bound", ["<0", "[1,0]", "[-1,1]", "<=0.5"])
def test_a_bound_with_no_step_is_a_fault_of_its_property_alone(load, bound):
    model = load(properties=f'"odd": P=? [ F{bound} "up" ]')
    with pytest.warns(UserWarning, match="left out: odd"):
        assert model.evaluate()["down"] == pytest.approx(1 / 3)
    with pytest.raises(DeriveError, match=r"step|empty"):
        model.evaluate("odd")


@pytest.mark.parametrize(
    "path",
    ['X X "up"', 'X "up" U "down"', "F x=0 W x=1", "x=0 W x=1 W x=0", "x=0 V x=1", "G F x=0"],
)
def test_nested_paths_are_skipped(load, path):
    with pytest.warns(ModelWarning, match="skipped odd"):
        load(properties=f'"odd": P=? [ {path} ]')


def test_several_initial_states(load):
    model = load(
        WALK,
        """"longest": filter(max, R=? [ F "deadlock" ], "init")
        "ends": P=? [ F "deadlock" ]
        "likely": P>0.3 [ F x=4 ]
        "wins": P=? [ F x=4 ]""",
    )
    expected = {"longest": 4, "ends": 1, "likely": 0}
    assert model.evaluate(*expected) == pytest.approx(expected)
    with pytest.raises(DeriveError, match=re.escape("runs from 0.25 to 0.75")):
        model.evaluate("wins")
    with pytest.raises(DeriveError, match="3 initial states"):
        model.evaluate("reward1")


def test_one_initial_state_among_very_many_gives_a_diagram(load):
    wide = "x : [0..4]; " + " ".join(f"{name} : [0..9999];" for name in "abc")
    text = WALK.replace("x : [0..4];", wide).replace("init x > 0", "init a=1 & b=a & c=2 & x > 2")
    assert str(load(text, '"wins": P=? [ F x=4 ]').formula("wins")).endswith("0.75")


def test_an_exported_chain_reads_back_with_the_same_values(tmp_path):
    (tmp_path / "m.toml").write_text(
        '''time = "discrete"
        [parameters]
        p = 0.1
        [diagram]
        start = "A"
        transitions = """
        A -> B : p
        B -> A : 0.5
        B -> C : 0.25
        C -> A : 1
        """
        [measures]
        down = "probability(C)"
        life = "mean_time_to(C)"
        repairs = "frequency(B -> A)"
        alive = "reliability(C)"
        '''
    )
    model = derive.load(tmp_path / "m.toml")
    (tmp_path / "m.prism").write_text(model.prism())
    expected = model.evaluate("down", "life", "repairs") | model.evaluate("alive", at=10)
    assert derive.load(tmp_path / "m.prism").evaluate(*expected) == pytest.approx(expected)
