"""The opening of a report, on a small paper about the formula mu / (lambda + mu)."""

import json

import pytest

import derive
from tests.support.running import unit

RATES = [0.05, 0.1, 0.2, 0.3, 0.4, 0.6, 0.8]


def table(label, formula):
    rows = "\n".join(f"{rate}, {formula(rate):.6f}" for rate in RATES)
    return f'[[table]]\nlabel = "{label}"\nof = "availability"\nrows = """\nlambda, value\n{rows}\n"""\n'


CLAIMS = f"""
model = "m.toml"
notation = "D = lambda - mu"
[[formula]]
label = "(1)"
of = "availability"
printed = "mu / D"
laws = "default"
[[formula]]
label = "(2)"
of = "1 - availability"
printed = "lambda / D"
laws = "default"
{table("Table 1, a", lambda rate: 0.7 / (rate + 0.7))}
{table("Table 1, b", lambda rate: 0.7 / (rate + 0.7))}
[[comparison]]
label = "Section 5"
printed = "availability rises with lambda"
over = {{ lambda = [0.1, 0.5] }}
"""


@pytest.fixture(scope="module")
def audit(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    (folder / "m.toml").write_text(unit())
    (folder / "c.toml").write_text(CLAIMS)
    return derive.check(folder / "c.toml")


def test_faults_are_gathered_by_cause(audit):
    summary = json.loads(audit.format("json"))["summary"]
    slip, value = summary["faults"]
    assert (slip["origin"], slip["spoils"]) == ("(1)", ["(1)", "(2)"])
    assert (value["spoils"], value["fits"]) == (["Table 1, a", "Table 1, b"], 2 * len(RATES))
    assert "mu = 0.7" in value["text"]
    assert summary["conclusions"] == [{"label": "Section 5", "verdict": "fails"}]
    assert summary["unexplained"] == []


def test_every_form_opens_with_the_conclusion_and_the_faults(audit):
    assert audit.format().startswith("The conclusion does not stand.")
    assert "spoils Table 1\n" in audit.format()
    for report in (audit.format("latex"), audit._repr_html_()):
        assert report.index("does not stand") < report.index("Root fault") < report.index("About")


def test_a_table_shows_its_worst_cells_or_all(audit):
    # The gap between 0.7 / (lambda + 0.7) and the true value grows with lambda.
    best, worst = (f"{0.7 / (rate + 0.7):.6f}" for rate in (RATES[0], RATES[-1]))
    for form in ("text", "latex"):
        assert worst in audit.format(form)
        assert best not in audit.format(form)
        assert best in audit.format(form, all_cells=True)
    assert len(audit["Table 1, a"].cells) == len(RATES)
