"""Every route to an answer agrees with the others, refuses or warns.

These seeds are a quick sample. `python3 start benchmark routes` tries hundreds, and with
`--family NAME --seed N --questions 1` it shows one model whole.
"""

from functools import cache

import pytest

from tests.support import routes
from tests.support.questions import MEASURES, VALUES, question

pytestmark = pytest.mark.xdist_group("routes")

LONG_RUN = [26, 30, 31, 32, 33, 43, 46, 47, 53, 54, 57, 59, 60, 63, 75, 77, 78, 92, 97, 98]
LONG_RUN += [101, 108, 119, 136, 141, 145, 156, 161, 165, 168, 177]
OVER_TIME = [14, 28, 35, 36, 41, 96, 104, 114, 139, 166, 175, 179, 187]
BESIDE_A_JUMP = [16, 62, 64, 81, 82, 91, 102, 113, 142, 157, 173]
SEEDS = LONG_RUN + OVER_TIME + BESIDE_A_JUMP
SAMPLE = {
    "finite": SEEDS,
    "ranged": [0, 1, 2, 4, 6, 7, 8, 9, 10, 11],
    "infinite": [1, 3, 5, 9, 11, 12],
    "prism": [0, 1, 2, 3, 5, 7, 9, 10, 12],
    "discrete": list(range(8)),
}
ASKED = [(family, seed) for family, seeds in SAMPLE.items() for seed in seeds]


@cache
def outcomes(seed, family="finite"):
    return list(routes.outcomes(routes.FAMILIES[family](seed)))


@pytest.mark.parametrize(("family", "seed"), ASKED)
def test_routes_agree(family, seed):
    found = outcomes(seed, family)
    assert not [outcome for outcome in found if outcome.status in routes.FAULTS]
    assert any(outcome.status == "agrees" for outcome in found), found


def test_a_limit_that_one_route_refuses_is_refused_by_all():
    assert {outcome.status for outcome in outcomes(51)} == {"refuses"}


def test_the_sample_reaches_every_route_measure_and_regime():
    compared = [
        outcome.route
        for family, seed in ASKED
        for outcome in outcomes(seed, family)
        if outcome.status in ("agrees", "is the reference")
    ]
    assert set(compared) == set(routes.ROUTES)
    assert {question(seed).kind for seed in SEEDS} == set(MEASURES)
    assert {question(seed).regime for seed in SEEDS} == set(VALUES)


@pytest.mark.parametrize("factor", [1 + 1e-8, float("inf"), float("nan")])
def test_a_wrong_answer_is_noticed(monkeypatch, factor):
    def wrong(asked, model):
        return routes.usual(asked, factor * model.evaluate("x")["x"])

    monkeypatch.setitem(routes.ROUTES, "module", wrong)
    found = routes.outcomes(question(177), ["digits", "eval", "module"])
    assert [outcome.status for outcome in found] == ["is the reference", "agrees", "disagrees"]
