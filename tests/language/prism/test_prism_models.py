"""PRISM files as a user gives them, against hand formulas."""

import math
import re

import pytest

import derive
from derive.errors import DeriveError, ModelWarning

UNITS = """ctmc
const int N = 1;
const double s = 0.1;  // the rate of failure
const double mu = 1/2;
module units
  failed : [0..N];
  [] failed < N -> (N - failed) * s : (failed' = failed + 1);
  [repair] failed > 0 -> mu : (failed' = failed - 1);
  [inspect] true -> 4 : true;
endmodule
label "down" = failed = N;
rewards "cost"
  failed > 0 : 3;
  [inspect] failed = 0 : 2;
endrewards
"""


@pytest.fixture
def load(tmp_path):
    def read(text=UNITS, properties=""):
        (tmp_path / "units.sm").write_text(text)
        (tmp_path / "units.props").write_text(properties)
        return derive.load(tmp_path / "units.sm", props=tmp_path / "units.props")

    return read


def test_labels_and_rewards_are_measures_and_a_loop_earns_its_reward(load):
    assert load().evaluate() == pytest.approx({"down": 1 / 6, "cost": 3 / 6 + 8 * 5 / 6})


def test_a_label_is_a_set_of_states_at_every_size(load):
    table = load().sweep({"N": [1, 2]}, "mean_time_to(down)")
    assert table.column("mean_time_to(down)") == pytest.approx([10, (0.3 + 0.5) / 0.02])


def test_constants_named_s_and_t_are_parameters(load):
    model = load(properties='const double t;\n"risk": P=? [ F<=t "down" ]').replace(s=0.2, t=3)
    assert model.evaluate("risk")["risk"] == pytest.approx(1 - math.exp(-0.6))


def test_a_rate_that_is_zero_in_the_file_keeps_its_transition(load):
    model = load(UNITS.replace("s = 0.1", "s = 0"))
    assert model.replace(s=0.5).evaluate("down")["down"] == pytest.approx(0.5)


def test_a_fixed_constant_stays_fixed_at_another_size(load):
    model = load().fix(mu="2 s_").replace(N=2)
    assert model.evaluate("down")["down"] == pytest.approx(1 / 5)


def test_a_boolean_constant_reshapes_the_chain(load):
    model = load(
        UNITS.replace("[repair] failed > 0", "[repair] mends & failed > 0") + "const bool mends;"
    )
    assert model.replace(mends="false").evaluate("down")["down"] == pytest.approx(1)
    assert model.replace(mends=True).evaluate("down")["down"] == pytest.approx(1 / 6)


def test_a_generated_module_takes_other_rates_and_refuses_other_sizes(load):
    module = {"__name__": __name__}
    exec(load().python("down"), module)
    assert module["down"](mu=0.9) == pytest.approx(0.1)
    with pytest.raises(ValueError, match="N is 2"):
        module["down"](N=2)


def test_an_instantaneous_reward_leaves_out_those_of_transitions(load):
    found = load(properties='"now": R{1}=? [ I=2 ]').evaluate("now")["now"]
    assert found == pytest.approx(3 * (1 - math.exp(-1.2)) / 6)


def test_a_deadlock_goes_on_earning(load):
    assert load(re.sub(r".*\[(repair|inspect)\].*", "", UNITS)).evaluate("cost") == {"cost": 3}


def test_a_goal_that_may_be_missed_has_an_infinite_reward(load):
    assert load(properties="R=? [ F false ]").evaluate("property1") == {"property1": math.inf}


@pytest.mark.parametrize(
    "text",
    [
        'P=? [ F P>0.5 [ F "down" ] ]',
        'P>chance [ F "down" ]',
        'P=? [ X "down" ]',
        'P=? [ G F "down" ]',
        'P=? [ F "deadlock" ]',
        'filter(argmax, S=? ["down"])',
        'filter(max, S>0 ["down"])',
        'filter(max, S=? ["down" {true}{min}])',
    ],
)
def test_an_unsupported_property_is_named_and_skipped(load, text):
    with pytest.warns(ModelWarning, match=re.escape(f"units.props:1: skipped odd, {text}")):
        model = load(properties=f'"odd": {text}\n"kept": S=? [\n "down" ]')
    assert model.evaluate("kept", at=1)["kept"] == pytest.approx(1 / 6)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("ctmc", "mdp", ":1: this model is of type mdp"),
        ("ctmc", "", "not declared to be a ctmc"),
        ("1/2;", "1/2", ":5: 'module' is not expected"),
        ("-> mu", "-> mue", ":8: 'mue' is not declared"),
        ("N = 1;", "N = 1/2;", ":2: this must be an integer"),
        ("N = 1;", "N = N;", ":2: N is defined in terms of itself"),
        ("N = 1;", "N;", "--set N=VALUE"),
        ("failed + 1", "failed + 2", ":7: failed becomes 2, outside its range"),
        ("-> 4", "-> 4/failed", "where failed = 0, a command divides by zero"),
        ("-> 4", "-> -4", ":9: the rate -4 is negative"),
        ("[inspect] failed", "[inspct] failed", ":14: no command has the action inspct"),
        ("endmodule", "endmodule module b = units [s=mu] endmodule", "failed is declared twice"),
        ("endmodule", "endmodule init false endinit", "no state satisfies init ... endinit"),
    ],
)
def test_a_fault_is_named_with_its_line(load, old, new, message):
    with pytest.raises(DeriveError, match=re.escape(message)):
        load(UNITS.replace(old, new)).evaluate()
