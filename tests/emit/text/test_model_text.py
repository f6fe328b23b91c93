"""Converted and exported models give the measures of their originals."""

import math
from pathlib import Path

import pytest

import derive

QUEUE = """ctmc
const int N;
const double s = 3;
const double arrival = s / 3;
module queue
  n : [0..N];
  [] n < N -> arrival : (n' = n + 1);
  [serve] n > 0 -> s : (n' = n - 1);
endmodule
label "full" = n = N;
rewards "served" [serve] true : 1; endrewards
rewards "time" true : 1; endrewards
"""
PROPERTIES = """
"fill": R{"time"}=? [F "full"];
"soon": P=? [F<=2 n > 0];
"clock": R{"time"}=? [C<=5];
"work": R{"served"}=? [F "full"];
"""


@pytest.mark.parametrize("name", ["deterioration", "warranty_1", "repairman_1"])
def test_export_then_import_gives_the_same_measures(run, name):
    model = derive.load(name)
    expected = model.evaluate()
    if "reliability" in model.measures:
        expected |= model.evaluate("reliability", at=10)
    assert run("export", name, "-o", "chain.prism")[0] == 0
    found = derive.load("chain.prism").evaluate()
    shared = found.keys() & expected.keys()
    assert {"availability", "mtsf"} <= shared
    assert {m: found[m] for m in shared} == pytest.approx({m: expected[m] for m in shared})

    assert run("convert", "chain.prism", "-o", "chain.toml")[0] == 0
    converted = derive.load("chain.toml").evaluate("availability", "mtsf")
    assert converted == pytest.approx({m: expected[m] for m in converted})


def test_a_prism_file(run):
    Path("q.prism").write_text(QUEUE)
    Path("q.props").write_text(PROPERTIES)
    status, _, err = run("convert", "q.prism", "--props", "q.props", "--set", "N=2", "-o", "q.toml")
    assert status == 0, err
    assert "work is left out" in err
    model = derive.load("q.toml")
    assert "N" not in model.parameters
    expected = {"full": 1 / 13, "served": 12 / 13, "fill": 5, "clock": 5}
    assert model.evaluate(*expected) == pytest.approx(expected)
    assert model.replace(s_=6).evaluate("fill")["fill"] == pytest.approx(2.5)
    soon = model.evaluate("soon_over_time", at=2)["soon_over_time"]
    assert soon == pytest.approx(1 - math.exp(-2))


def test_a_matrix(run):
    Path("q.csv").write_text(",Up,Down\nUp,-a/3,a/3\nDown,b,-b\n")
    assert run("convert", "q.csv", "--set", "b=1/3", "-o", "q.toml")[0] == 0
    assert derive.load("q.toml").replace(a=3).evaluate("Up")["Up"] == pytest.approx(0.25)
    assert "not overwritten" in run("convert", "q.csv", "-o", "q.toml")[2]
    assert "a model file already" in run("convert", "q.toml")[2]
