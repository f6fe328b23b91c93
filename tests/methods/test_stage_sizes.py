"""Cycles of stages at their edges: single members, the smallest sizes, and claims over sizes."""

import warnings

import pytest
import sympy

import derive
from derive.cli.main import main
from derive.errors import DeriveError, ModelWarning

WEAR = """
[parameters]
N = 3
b = 2
p = 0.25
[laws]
X = "exponential(1)"
"H[n]" = "scaled(X, b^(1 - n))"
[diagram]
start = "W[1]"
transitions = '''
W[n] -> W[n+1] : H[n], 1 <= n < N
W[N] -> Off : H[N]
Off -> W[1] : 1
%s
'''
[measures]
life = "mean_time_to(Off)"
up = "1 - probability(Off)"
%s
"""
PLAIN = WEAR % ("", "")
LOOPS = "W[n] -> Rest[n] : p, 1 <= n <= N\nRest[n] -> W[n] : 1, 1 <= n <= N"
SECOND = 'second = "mean_time_to(W[n], 2 <= n <= N)"'


@pytest.fixture
def check(tmp_path, capsys):
    def report(claims, *options):
        (tmp_path / "wear.toml").write_text(PLAIN)
        (tmp_path / "wear.claims.toml").write_text(f"model = 'wear.toml'\n{claims}")
        main(["check", str(tmp_path / "wear.claims.toml"), *options])
        return " ".join("".join(capsys.readouterr()).split())

    return report


@pytest.mark.parametrize(
    ("measure", "reward"),
    [("probability(W[1])", 1), ("probability(W[n], 2 <= n <= N)", 7 / 8), ("frequency(H[2])", 1)],
)
def test_a_loop_in_the_first_stage_ends_no_cycle(measure, reward):
    formula = derive.loads(WEAR % (LOOPS, "")).formula(measure, laws="default").expression
    values = {"N": 4, "b": 2, "p": sympy.Rational(1, 4)}
    assert "N" in map(str, formula.free_symbols)
    value = formula.subs({x: values[x.name] for x in formula.free_symbols}).doit()
    assert float(value) == pytest.approx(reward / (15 / 8 * 1.25 + 1))


def test_shared_notation_may_be_undefined_at_what_a_claim_sets(check):
    claim = "[[formula]]\nlabel = '%s'\nof = 'life'\nset = { b = 1 }\nprinted = '%s mean(X)'\n"
    notation = "notation = 'Q = (1 - b^(-N)) / (1 - 1 / b)'\n"
    report = check(notation + claim % ("unused", "N") + claim % ("used", "Q"), "--budget", "0")
    assert "holds unused" in report
    assert "fails used" in report
    assert "printed undefined" in report


def test_a_counterexample_gives_the_rule_of_an_indexed_law(check):
    printed = "mean(X) sum(b^(1 - k), k, 1, min(N, 2))"
    report = check(f"[[formula]]\nlabel = 'a'\nof = 'life'\nprinted = '{printed}'", "--budget", "0")
    assert "H[n] = scaled(X, b^(1 - n))" in report
    assert "H_1" not in report


def test_a_start_outside_every_range_is_warned_of_and_passed_over(tmp_path, capsys):
    with pytest.warns(ModelWarning, match=r"W\[1\] lies outside every range at N = 0"):
        derive.loads(PLAIN).replace(N=0).evaluate("up")
    (tmp_path / "wear.toml").write_text(PLAIN)
    main(["optimize", str(tmp_path / "wear.toml"), "-m", "up", "--max", "--over", "N=0:3"])
    out, err = capsys.readouterr()
    assert out.split()[:2] == ["N", "3"]
    assert "passed over 1 point" in err


@pytest.mark.parametrize(
    "move", ["P[n] -> P[n+1] : 1, 0 <= n < N", "P[n] -> P[n-1] : 1, 1 <= n <= N"]
)
def test_a_chain_of_one_level_is_sound(move):
    text = f"[parameters]\nN = 0\n[diagram]\nstart = 'P[0]'\ntransitions = '{move}'"
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert derive.loads(text).evaluate("probability(P[0])")["probability(P[0])"] == 1


def test_a_measure_with_no_meaning_at_a_size_blocks_only_itself(tmp_path, capsys):
    text = WEAR % ("", SECOND)
    model = derive.loads(text).replace(N=1)
    assert model.evaluate("up")["up"] == pytest.approx(0.5)
    for asked in (["second"], ["2 second"], []):
        with pytest.raises(DeriveError, match="ranges are empty"):
            model.evaluate(*asked)
    (tmp_path / "wear.toml").write_text(text)
    assert not main(["eval", str(tmp_path / "wear.toml"), "-m", "up", "--sweep", "N=1:2"])
    assert capsys.readouterr().out.split()[2:] == ["1", "0.5", "2", "0.6"]


def test_a_law_for_a_member_that_the_size_lacks_is_warned_of():
    model, law = derive.loads(PLAIN), {"H[5]": "exponential(3)"}
    with pytest.warns(ModelWarning, match=r"does not use H\[5\] at N = 3"):
        model.replace(**law)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.replace(N=5, **law)


@pytest.mark.parametrize(
    ("printed", "ends", "expected"),
    [
        ("up rises with N", "1, 12", "holds: 1"),
        ("life / N falls with N", "1, 12", "holds: 1"),
        ("life < 1.9", "1, 5", "at N = 5, where life is 1.9375"),
        ("mean(H[N]) < 0.9", "1, 5", "must be a measure of the model"),
        ("up rises with N", "1, 2.5", "whole numbers"),
    ],
)
def test_a_comparison_over_sizes(check, printed, ends, expected):
    claim = f"[[comparison]]\nlabel = 'a'\nprinted = '{printed}'\nover = {{ N = [{ends}] }}"
    assert expected in check(claim)


def test_a_table_over_sizes_does_not_take_a_member_at_one_size(check):
    table = "[[table]]\nlabel = 'a'\nof = 'mean(H[N])'\nrows = '''\nN value\n1 0.25\n3 0.25\n'''"
    assert "undecided: 1" in check(table)
