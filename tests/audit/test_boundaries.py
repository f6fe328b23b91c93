"""Values of 0 and 1, which change the graph of states, and cells with one significant digit."""

from pathlib import Path

import pytest

import derive

HEAD = """[parameters]
a = 0.1
b = 0.5
c = 0.01
p = 0.9
[laws]
G = "exponential(b)"
"""
# A unit that is repaired with probability p, and is lost for good otherwise or at the rate c.
DIAGRAM = '''[diagram]
start = "Up"
transitions = """
Up -> Lost : c
Up -> Lost : (1 - p) a
Up -> Down : p a
Down -> Up : G
"""
[measures]
A = "probability(Up)"
stops = "frequency(Up -> Lost) + frequency(Down -> Up)"
life = "mean_time_to(Lost)"
'''
RENEWAL = '''[renewal]
kernel = """
q01(t) = p a exp(-(a + c) t)
q02(t) = (c + (1 - p) a) exp(-(a + c) t)
q10(t) = G'(t)
M0(t) = exp(-(a + c) t)
"""
equations = """
A0(t) = M0(t) + q01(t) @ A1(t)
A1(t) = q10(t) @ A0(t)
"""
[measures]
A = "A0(t)"
'''
SYMBOLIC = '''[renewal]
equations = """
A0(t) = M0(t) + q01(t) @ A1(t) + q02(t) @ A2(t)
A1(t) = q10(t) @ A0(t)
A2(t) = q22(t) @ A2(t)
"""
[measures]
A = "A0(t)"
'''


@pytest.fixture
def verdict(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def of_claim(model, claim):
        Path("m.toml").write_text(model)
        Path("other.toml").write_text(model)
        Path("c.toml").write_text(f'model = "m.toml"\n{claim}')
        (found,) = derive.check("c.toml", budget=0.2)
        return found

    return of_claim


def formula(of, printed, values, laws='"general"'):
    return (
        f'[[formula]]\nlabel = "it"\nof = "{of}"\nprinted = "{printed}"\n'
        f"set = {{ {values} }}\nlaws = {laws}\n"
    )


@pytest.mark.parametrize("system", [DIAGRAM, RENEWAL], ids=["diagram", "renewal"])
@pytest.mark.parametrize(
    ("values", "laws", "right", "wrong"),
    [
        ("c = 0, p = 1", '"general"', "1 / (1 + a mean(G))", "0"),
        ("c = 0", '"general"', "0", "1 / (1 + a mean(G))"),
        ("c = 0, a = 0", '"general"', "1", "0"),
        ("c = 0, p = 1, b = 0", '"default"', "0", "1"),
        ("c = 0, p = 1", '{ G = "erlang(2, 0)" }', "exp(-a t)", "1"),
    ],
)
def test_values_go_into_the_model(verdict, system, values, laws, right, wrong):
    assert verdict(HEAD + system, formula("A", right, values, laws)).verdict == "holds"
    assert verdict(HEAD + system, formula("A", wrong, values, laws)).verdict == "fails"


def test_values_go_into_differential_equations(verdict):
    model = '''[parameters]
a = 0.1
b = 0.5
c = 0.01
[differential]
equations = """
P0'(t) = -(a + c) P0(t) + b P1(t)
P1'(t) = a P0(t) - b P1(t)
P2'(t) = c P0(t)
P0(0) = 1
"""
[measures]
A = "probability(P0)"
'''
    assert verdict(model, formula("A", "b / (a + b)", "c = 0")).verdict == "holds"


@pytest.mark.parametrize("values", ["p01 = 1", "p02 = 0"])
def test_values_go_into_a_symbolic_kernel(verdict, values):
    assert verdict(SYMBOLIC, formula("A", "M0 / (m01 + m10)", values)).verdict == "holds"
    assert verdict(SYMBOLIC, formula("A", "0", values)).verdict == "fails"


@pytest.mark.parametrize(
    ("of", "printed"),
    [
        ("stops", "a / (1 + a mean(G))"),
        ("frequency(Up -> Lost)", "0"),
        ("life", "inf"),
        ("other.A", "1 / (1 + a mean(G))"),
    ],
)
def test_other_measures_and_models(verdict, of, printed):
    assert verdict(HEAD + DIAGRAM, formula(of, printed, "c = 0, p = 1")).verdict == "holds"


def test_the_right_formula_is_that_of_the_changed_model(verdict):
    found = verdict(HEAD + DIAGRAM, formula("A", "7 a^3 + b^5", "c = 0, p = 1", '"default"'))
    assert found.explanations[-1]["corrected"] == "b / (a + b)"


def test_an_impossible_value_decides_nothing(verdict):
    assert verdict(HEAD + DIAGRAM, formula("A", "0", "c = -1")).verdict == "undecided"


@pytest.mark.parametrize(
    ("printed", "true", "expected"),
    [
        ("1", 0.001, "fails"),
        ("1", 0.96, "holds"),
        ("0.3", 0.36, "fails"),
        ("0.4", 0.36, "holds"),
        ("0", 0.9, "fails"),
        ("0.0", 0.04, "holds"),
        ("0.0", 0.06, "fails"),
        ("1e-3", 0.0014, "holds"),
        ("1e-3", 0.0006, "fails"),
        ("0.001", 0.0006, "holds"),
        ("0.35", 0.359, "holds"),
        ("0.35", 0.38, "close"),
    ],
)
def test_one_significant_digit_must_round_correctly(verdict, printed, true, expected):
    claim = f'[[table]]\nlabel = "it"\nof = "a"\nrows = """\na, value\n{true}, {printed}\n"""\n'
    assert verdict(HEAD + DIAGRAM, claim).verdict == expected


@pytest.mark.parametrize(("wait", "verdict"), [("2", "undecided"), ("0.5", "holds")])
def test_a_clock_that_never_wins_its_race_proves_nothing(wait, verdict):
    """B is reached for sure if K can end before H, and never otherwise."""
    builder = derive.Builder("race").law("H", "deterministic(1)").law("K", f"deterministic({wait})")
    builder.clock("A", "A", "H", restart="K").clock("A", "B", "K")
    model = builder.measure("reached", "probability", ["B"]).build()
    assert model.check("reached", "1", laws="default").verdict == verdict


def test_a_ninth_derivative_is_not_read_as_the_eighth():
    def check(primes):
        printed = "f" + "'" * primes + "(0)"
        return derive.load("warranty_1").check("256", printed, where=["f(s) = exp(2 s)"])

    assert check(8).verdict == "holds"  # 2^8
    with pytest.raises(derive.DeriveError, match="at most 8 times"):
        check(9)
