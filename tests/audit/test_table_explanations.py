"""Explanations of tables that were computed by hand with known slips, and of noise."""

import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from tests.support.noise import RATES, check, table, trial, true_values

WEAR = [0.1, 0.2, 0.3, 0.4, 0.6, 0.8, 1.0, 1.5]


def column(label, of, formula, inputs=WEAR, **changed):
    """`formula` is given the true measures at each rate of wear."""
    values = [formula(true_values(**RATES | changed | {"wear": x})) for x in inputs]
    return table(label, of, "wear", [(x, f"{v:#.6g}") for x, v in zip(inputs, values, strict=True)])


@pytest.fixture
def explain(tmp_path):
    return lambda *tables: check(tmp_path, tables, only="T")["T"].explanations


def test_a_state_left_out(explain):
    (found,) = explain(column("T", "availability", lambda m: m["availability"] - m["servicing"]))
    assert (found["kind"], found["states"], found["left_out"]) == ("states", ["Good"], ["Worn"])
    assert (
        found["text"] == "it holds with availability taken over Good (Worn left out) (8 of 8 cells)"
    )


def test_another_set_of_failed_states(explain):
    (found,) = explain(table("T", "mtsf", "wear", [(x, f"{1 / x:.4f}") for x in WEAR]))
    assert (found["kind"], found["states"]) == ("states", ["Worn", "Down"])


def test_other_states_in_a_profit_with_a_swap_and_another_value(explain):
    def profit(m):
        return (
            1000 * (m["availability"] - m["servicing"]) - 200 * m["servicing"] - 50 * m["repairing"]
        )

    (found,) = explain(column("T", "profit", profit, repair=0.85))
    assert (found["kind"], found["in"], found["swap"]) == ("states", "availability", ["C1", "C2"])
    assert found["set"] == {"C1": 200, "C2": 50, "repair": 0.85}


def test_other_states_in_a_total(explain):
    generator = np.array([[-0.3, 0.3, 0], [0.6, -1, 0.4], [0.5, 0, -0.5]])
    rows = [
        (t, f"{quad(lambda u: expm(generator * u)[0, 0], 0, t)[0]:.5f}") for t in (1, 2, 3, 5, 8)
    ]
    (found,) = explain(table("T", "total(availability)", "t", rows))
    assert (found["kind"], found["left_out"]) == ("states", ["Worn"])


def test_two_changed_values(explain):
    (found,) = explain(column("T", "mtsf", lambda m: m["mtsf"], failure=0.25, service=0.9))
    assert (found["kind"], found["set"]) == ("parameter", {"failure": 0.25, "service": 0.9})


def jagged(values, label="T", of="mtsf"):
    return table(label, of, "wear", zip(WEAR, values, strict=False))


UP = [0.91234, 0.85121, 0.84377, 0.70912, 0.69455, 0.52318]
WORN = [0.11873, 0.10244, 0.23519, 0.24187, 0.39902, 0.31266]


@pytest.mark.parametrize(("revenue", "cost"), [(1000, 200), (750, 35)])
def test_a_profit_from_other_printed_tables(explain, revenue, cost):
    profit = [f"{revenue * a - cost * w:.2f}" for a, w in zip(UP, WORN, strict=True)]
    (found,) = explain(
        jagged(UP, "A", "availability"), jagged(WORN, "B", "servicing"), jagged(profit, of="profit")
    )
    assert (found["kind"], found["tables"]) == ("tables", ["A", "B"])
    assert found["coefficients"] == [revenue, -cost]


def test_a_table_is_not_explained_by_one_that_was_computed_from_it(explain):
    profit = [f"{1000 * a:.2f}" for a in UP]
    found = explain(jagged(UP, of="availability"), jagged(profit, "P", "profit"))
    assert [e["kind"] for e in found] == ["irregular"]


def test_a_jagged_column(explain):
    (found,) = explain(jagged(["30.112", "21.407", "20.981", "12.350", "11.874", "3.209"]))
    assert (found["kind"], found["changes"], found["derived_changes"]) == ("irregular", 3, 0)


def test_a_convex_column_with_a_kink(explain):
    values = [f"{40 - 30 * x + 9 * x**2 + 12 * abs(x - 0.5):.3f}" for x in np.arange(1, 10) / 10]
    values[1] = f"{float(values[1]) + 0.06:.3f}"
    (found,) = explain(table("T", "mtsf", "wear", zip(np.arange(1, 10) / 10, values, strict=True)))
    assert (found["kind"], found["order"]) == ("irregular", 3)


@pytest.mark.parametrize(
    "curve",
    [
        lambda x: 2 + 9 * math.exp(-(((x - 0.5) / 0.2) ** 2)),  # one peak, two inflections
        lambda x: 2 + 9 / (1 + math.exp(9 * (x - 0.5))),  # one inflection
        lambda x: 7.3 - 0.003337 * x,  # bent by rounding alone
    ],
)
def test_a_smooth_column_is_not_irregular(explain, curve):
    assert explain(jagged([f"{curve(x):.4f}" for x in WEAR])) == []


def test_one_short_cell_is_too_little_evidence(explain):
    assert explain(jagged(["22.5"])) == []  # Some value of each rate gives it.


def test_noise_is_not_explained():
    tally = trial([0])
    assert tally["unexplained"] == tally["tables that fail"] == 5
    assert tally["irregular"] >= 1
