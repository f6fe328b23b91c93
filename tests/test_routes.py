"""Every route to an answer agrees with the others, refuses or warns.

These seeds are a quick sample. `python3 start benchmark routes` tries hundreds, and with
`--seed N --questions 1` it shows one model whole.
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


@cache
def outcomes(seed):
    return list(routes.outcomes(question(seed)))


@pytest.mark.parametrize("seed", SEEDS)
def test_routes_agree(seed):
    found = outcomes(seed)
    assert not [outcome for outcome in found if outcome.status in routes.FAULTS], question(seed)
    assert any(outcome.status == "agrees" for outcome in found), found


def test_a_limit_that_one_route_refuses_is_refused_by_all():
    assert {outcome.status for outcome in outcomes(51)} == {"refuses"}


def test_the_sample_reaches_every_route_measure_and_regime():
    compared = [
        outcome.route
        for seed in SEEDS
        for outcome in outcomes(seed)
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
