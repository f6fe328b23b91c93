"""Whatever show prints, check reads and proves; and it refutes the same formula with a term added."""

import json

import pytest

import derive
from derive.cli.main import main
from tests.support.diagrams import RandomDiagram


def round_trip(capsys, model, measure, laws, *flags):
    assert not main(["show", model, "-m", measure, "--laws", laws, *flags, "--format", "json"])
    (entry,) = json.loads(capsys.readouterr().out)

    def verdict(added=""):
        formula, where = entry["formula"] + added, entry["where"]
        found = derive.load(model).check(
            entry["measure"], formula, where=where, laws=entry["laws"], budget=0
        )
        return found.verdict

    return verdict


@pytest.mark.parametrize("name", derive.bundled())
def test_the_first_measure_of_every_bundled_model(capsys, name):
    verdict = round_trip(capsys, name, next(iter(derive.load(name).measures)), "general")
    # A recursion is proved at each of many sizes, and not for all.
    assert verdict() == ("supported" if name == "general_k_out_of_n" else "holds")


@pytest.mark.parametrize(
    "case",
    [
        ("two_unit_standby", "reliability", "default", "--time"),
        ("k_out_of_n", "reliability", "default", "--time"),
        ("two_unit_standby", "availability", "general", "--transform"),
        ("warranty_1", "total_profit", "general"),
        ("age_replacement", "cost_rate", "default"),
    ],
)
def test_each_kind_of_form(capsys, case):
    verdict = round_trip(capsys, *case)
    assert (verdict(), verdict(" + 1/1000")) == ("holds", "fails")


# At seed 5, the formula has functions of the age with no closed form, which a claim cannot name.
@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 6, 7])
def test_random_diagrams(capsys, tmp_path, seed):
    path = tmp_path / "random.toml"
    diagram = RandomDiagram(seed, most_states=3)
    path.write_text(diagram.diagram())
    measure = f"probability(P{diagram.up[0]})"
    for flags in ((), ("--transform",)):
        assert round_trip(capsys, str(path), measure, "general", *flags)() == "holds"


def test_divided_differences_and_high_derivatives():
    model = derive.load("two_unit_standby")
    quotient = "(G~(lambda) - G~(mu)) / (lambda - mu)"
    assert model.check(quotient, "G~[lambda, mu]").verdict == "holds"
    assert model.check("moment(G, 4)", "G~^(4)(0)").verdict == "holds"
