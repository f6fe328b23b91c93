"""Sizes that are set, swept, plotted and optimised, and optima under constraints."""

import itertools
import json

import pytest
from scipy.optimize import brentq

import derive
from derive.cli.main import main
from tests.support.sized_models import WORKSHOP, workshop_availability

pytestmark = pytest.mark.filterwarnings("ignore:the best value lies")


@pytest.fixture(scope="module")
def workshop():
    return derive.loads(WORKSHOP)


def test_sizes_are_set_and_swept(workshop):
    value = workshop.replace(M=7, S=3).evaluate()["availability"]
    assert value == pytest.approx(workshop_availability(7, 3, 1), rel=1e-12)
    table = workshop.sweep({"S": "0:3", "R": [1, 2]}, "availability")
    expected = [workshop_availability(4, s, r) for s in range(4) for r in (1, 2)]
    assert table.column("availability") == pytest.approx(expected, rel=1e-12)
    (precise,) = workshop.sweep({"S": [3]}, "availability", digits=20)
    assert float(precise["availability"]) == pytest.approx(expected[6], rel=1e-14)


def test_a_size_must_be_whole(workshop):
    with pytest.raises(derive.DeriveError, match="whole number"):
        workshop.sweep({"S": [1.5]})


def test_a_plot_has_the_whole_numbers_of_its_range(workshop):
    (line,) = derive.plot(workshop, {"S": "0:3"}, "availability").axes[0].lines
    assert list(line.get_xdata()) == [0, 1, 2, 3]
    assert line.get_ydata()[3] == pytest.approx(workshop_availability(4, 3, 1))


def test_sensitivity_by_a_count_is_a_difference(workshop):
    rows = {row["parameter"]: row for row in workshop.elasticities("availability", "S", "R")}
    base = workshop_availability(4, 1, 1)
    assert rows["S"]["derivative"] == pytest.approx(workshop_availability(4, 2, 1) - base)
    assert rows["R"]["derivative"] == pytest.approx(workshop_availability(4, 1, 2) - base)
    assert {row["method"] for row in rows.values()} == {"forward difference"}
    with pytest.raises(derive.NotApplicableError, match="whole number"):
        workshop.derivative("availability", "S")


def test_the_cheapest_spares_and_repairmen(tmp_path, capsys):
    (path := tmp_path / "workshop.toml").write_text(WORKSHOP)
    command = "-m cost --min --over S=0:6 --over R=1:4 --format json --subject-to"
    assert main(["optimize", str(path), *command.split(), "availability >= 0.99"]) == 0
    choices = itertools.product(range(7), range(1, 5))
    cost, spares, crews = min(
        (3 * s + 5 * r + 2, s, r) for s, r in choices if workshop_availability(4, s, r) >= 0.99
    )
    availability = workshop_availability(4, spares, crews)
    expected = {"S": spares, "R": crews, "cost": cost, "availability": availability}
    assert json.loads(capsys.readouterr().out) == [pytest.approx(expected)]


def test_whole_and_real_parameters_together(workshop):
    def least_rate(spares):
        return brentq(lambda mu: workshop_availability(4, spares, 1, mu) - 0.99, 0.5, 9, xtol=1e-13)

    cost, spares = min((3 * s + 5 + 4 * least_rate(s), s) for s in (1, 2, 3))
    over = {"S": (1, 3), "mu": (0.2, 5)}
    (best,) = workshop.optimize("cost", over, maximize=False, subject_to="availability ≥ 0.99")
    assert (best["S"], best["cost"]) == pytest.approx((spares, cost), rel=1e-8)
    assert best["availability"] >= 0.99 - 1e-13


def test_two_real_parameters_on_a_constraint(workshop):
    over = {"lambda": "0.1:3", "mu": "0.1:3"}
    (best,) = workshop.optimize("lambda mu", over, maximize=True, subject_to="lambda + 2 mu <= 4")
    assert (best["lambda"], best["mu"]) == pytest.approx((2, 1), rel=1e-6)


@pytest.mark.parametrize(
    ("over", "constraint", "cause"),
    [
        ({"S": "0:1"}, "availability > 0.999", "no point that was tried"),
        ({"S": "0:1"}, "availability = 0.9", "not an inequality"),
        ({"S": "0.2:0.8"}, "S <= 3", "no whole number"),
        ({"S": "0:1"}, "availabilty >= 0.5", "has no measure"),
    ],
)
def test_refusals(workshop, over, constraint, cause):
    with pytest.raises(derive.DeriveError, match=cause):
        workshop.optimize("cost", over, maximize=False, subject_to=constraint)
