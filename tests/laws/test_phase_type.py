"""Phase-type laws in models, against the same models with their phases as states."""

import mpmath as mp
import numpy as np
import pytest

import derive
from derive.cli.main import main
from derive.errors import DeriveError
from derive.laws.families.hypoexponential import Hypoexponential
from derive.laws.families.phase_type import PhaseType

PARAMETERS = "[parameters]\nlam = 0.3\na = 2\nb = 3\nc = 1\np = 0.4\n"
# A law, and its start, its moves between phases and its rates of ending.
CHAINS = {
    "hypoexponential(a, b)": (["1", "0"], {(0, 1): "a"}, ["0", "b"]),
    "hypoexponential(a, 2 c)": (["1", "0"], {(0, 1): "a"}, ["0", "2 c"]),
    "coxian([a, b], [p])": (["1", "0"], {(0, 1): "p a"}, ["(1 - p) a", "b"]),
    "lindley(b)": (["1 / (1 + b)", "b / (1 + b)"], {(0, 1): "b"}, ["0", "b"]),
    "phase_type([p, 1 - p], [[-(a + c), a], [b, -b]])": (
        ["p", "1 - p"],
        {(0, 1): "a", (1, 0): "b"},
        ["c", "0"],
    ),
}


def diagram(lines, laws=""):
    transitions = "\n".join(lines)
    return derive.loads(
        f'{PARAMETERS}[laws]\n{laws}\n[diagram]\nstart = "A"\ntransitions = """\n{transitions}\n"""'
    )


def standby(law):
    return diagram(["A -> B : lam", "B -> A : G", "B -> C : lam", "C -> B : G"], f'G = "{law}"')


def written_out(start, onward, ending):
    lines = [f"{x}{i} -> {x}{j} : {rate}" for x in "BC" for (i, j), rate in onward.items()]
    for i, (p, end) in enumerate(zip(start, ending, strict=True)):
        lines += [f"A -> B{i} : lam ({p})", f"B{i} -> C{i} : lam", f"B{i} -> A : {end}"]
        lines += [f"C{j} -> B{i} : ({rate}) ({p})" for j, rate in enumerate(ending)]
    return diagram(lines)


def by_formula(model, text):
    formula = model.formula(text, laws="default").expression
    values = {"lam": 0.3, "a": 2, "b": 3, "c": 1, "p": 0.4}
    return float(formula.subs({x: values[x.name] for x in formula.free_symbols}))


def value(model, text, at=None):
    return model.evaluate(text, at=at)[text]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("law", CHAINS)
def test_a_law_is_its_chain(law):
    model, chain = standby(law), written_out(*CHAINS[law])
    for own, same in (
        ("probability(A)", "probability(A)"),
        ("mean_time_to(C)", "mean_time_to(C0, C1)"),
    ):
        assert value(model, own) == pytest.approx(value(chain, same), rel=1e-10)
        assert by_formula(model, own) == pytest.approx(value(chain, same), rel=1e-10)
    expected = value(chain, "probability(A)", at=1.5)
    assert value(model, "probability(A)", at=1.5) == pytest.approx(expected, rel=1e-8)


def test_two_laws_with_several_rates_race_in_closed_form():
    """The first wins if both its stages come before the second of the other's."""
    laws = 'G = "hypoexponential(a, b)"\nH = "hypoexponential(c, a)"'
    chance = by_formula(diagram(["A -> B : G", "A -> C : H"], laws), "probability(B)")
    assert chance == pytest.approx(2 / 3 * (3 / 4 + 1 / 4 * 3 / 5) + 1 / 3 * 1 / 2 * 3 / 5)


@pytest.mark.parametrize("gap", [0, 1e-15, 1e-9, 1e-3, 1e9])
def test_near_rates_and_far_tails_keep_their_digits(gap):
    times = np.array([1e-9, 1.0, 300.0])
    with mp.workdps(120):
        fast = 1 + (mp.mpf(1 + gap) - 1 or mp.mpf(10) ** -50)
        survival = [
            (fast * mp.exp(-t) - mp.exp(-fast * t)) / (fast - 1) for t in map(mp.mpf, times)
        ]
        cdf = [float(1 - x) for x in survival]
    law = Hypoexponential(1.0, 1.0 + gap)
    assert law.sf(times) == pytest.approx(list(map(float, survival)), rel=1e-11, abs=0)
    assert law.cdf(times) == pytest.approx(cdf, rel=1e-11, abs=0)


def test_a_rare_end_of_a_cycle_keeps_its_digits():
    model = diagram(["A -> B : G"], 'G = "phase_type([1, 0], [[-a, a], [b, -(b + c)]])"')
    model = model.replace(c=1e-14)
    assert value(model, "mean_time_to(B)") == pytest.approx(2.5e14, rel=1e-12)
    (row,) = model.simulate("mean_time_to(B)", runs=500, confidence=0.9999)
    assert row["low"] < 2.5e14 < row["high"]


def test_a_trap_may_be_shut_at_some_points_of_an_array():
    law = PhaseType.of([1, 0], [[0, np.array([0.0, 1.0])], [0, 0]], [1, np.array([0.0, 0.5])])
    assert law.mean() == pytest.approx([1, 1.5])


def test_lists_are_written_as_they_are_read(tmp_path, capsys):
    law = "mixture(0.5, phase_type([1, 0], [[-a, a], [0, -b]]), 0.5, coxian([a, b], [p]))"
    (path := tmp_path / "one.toml").write_text(
        f'{PARAMETERS}[components]\nx = {{ life = "lam", repair = "{law}" }}\n[system]\nworks = "x"'
    )
    assert not main(["convert", str(path)])
    assert law in capsys.readouterr().out


@pytest.mark.parametrize(
    ("law", "cause"),
    [
        ("phase_type([1, 1], [[-1, 1], [0, -1]])", "start is 2, but must be 1"),
        ("phase_type([1, 0], [[-1, 1]])", "not square"),
        ("phase_type([1], [[-1, 1], [0, -1]])", "the start has the length 1"),
        ("phase_type([1, 0], [[-1, 2], [0, -1]])", "sum of row 1 of the matrix is 1"),
        ("phase_type([1, 0], [[-1, -1], [0, -1]])", "from phase 1 to phase 2 is -1"),
        ("phase_type([1, 0], [[-2, 1], [0, 0]])", "never ends from phase 2"),
        ("phase_type(1, 2)", "a list is needed"),
        ("coxian([1, 2], [0.5, 1])", "each phase but the last"),
        ("coxian([1, 2], [1.5])", "between 0 and 1"),
        ("hypoexponential(1, 0)", "rate2 is 0"),
        ("lindley(0)", "theta is 0"),
    ],
)
def test_what_is_no_phase_type_law_is_refused(law, cause):
    with pytest.raises(DeriveError, match=cause):
        value(standby(law), "probability(A)")
