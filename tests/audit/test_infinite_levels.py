"""Claims about infinite levels have the judge of all formulas. The values are those of M/G/1 and M/M/c."""

import pytest

import derive
from tests.support.queues import queue_text

LENGTH = "lambda mean(G) + lambda^2 moment(G, 2) / (2 (1 - lambda mean(G)))"
BUSY_SERVERS = "sum(min(n, c) B[n], n, 0, inf)"


def queue(name):
    return derive.loads(queue_text(name))


def verdict_in_file(folder, model, claim):
    (folder / "queue.toml").write_text(model)
    path = folder / "queue.claims.toml"
    path.write_text(f'model = "queue.toml"\n[[formula]]\nlabel = "1"\n{claim}')
    (verdict,) = derive.check(path)
    return verdict


@pytest.mark.parametrize(
    ("name", "subject", "printed", "expected"),
    [
        ("plain", "busy / 3", "0.333 lambda mean(G)", "close"),
        ("plain", "busy / 3", "0.335 lambda mean(G)", "fails"),
        ("servers", f"{BUSY_SERVERS} / 3", "0.333 lambda / mu", "close"),
        ("servers", f"{BUSY_SERVERS} / 3", "0.333 lambda / mu + max(0, c - 13)", "fails"),
        ("plain", "length", f"{LENGTH} + 1 / 10^30", "fails"),
        ("plain", "length", "lambda s", "fails"),
        ("plain", "length", "lambda t", "fails"),
    ],
)
def test_verdicts(name, subject, printed, expected):
    assert queue(name).check(subject, printed, budget=0).verdict == expected


def test_a_slip_is_found():
    verdict = queue("plain").check("length", LENGTH.replace("1 - ", "1 + "), budget=None)
    assert [(e["kind"], e["corrected"]) for e in verdict.explanations] == [("edit", LENGTH)]


def test_an_edit_that_mends_one_number_of_servers_only_is_not_offered():
    verdict = queue("servers").check("empty", "(2 mu + lambda) / (2 mu + lambda + mu)", budget=None)
    assert [e["kind"] for e in verdict.explanations] == ["formula"]


def test_a_counterexample_is_stable_where_round_values_are_not():
    model = derive.loads(queue_text("plain").replace("erlang(2, 3)", "deterministic(40)"))
    found = model.check("busy", "41 lambda", laws="default", budget=0).counterexample
    assert found["derived"] == pytest.approx(40 * found["set"]["lambda"])
    assert found["derived"] < 1


@pytest.mark.parametrize(
    ("name", "of", "printed", "small", "expected"),
    [
        ("plain", "length", "lambda mean(G)", "lambda", "close"),
        ("plain", "length", "2 lambda mean(G)", "lambda", "fails"),
        # The leading term of lambda / (mu - lambda), at loads far above 1.
        ("servers", "length", "-1", "mu", "undecided"),
    ],
)
def test_approximations(tmp_path, name, of, printed, small, expected):
    claim = f'of = "{of}"\nprinted = "{printed}"\nsmall = ["{small}"]\n'
    claim += "set = { c = 1 }" if name == "servers" else ""
    assert verdict_in_file(tmp_path, queue_text(name), claim).verdict == expected


def test_a_wrong_derivation_gives_no_verdict(monkeypatch):
    from derive.methods.levels.closed_forms import LevelDerivation

    normalised = LevelDerivation.normalised
    monkeypatch.setattr(LevelDerivation, "normalised", lambda *both: 2 * normalised(*both))
    verdict = queue("servers").check(BUSY_SERVERS, "2 lambda / mu", budget=0)
    assert verdict.verdict == "undecided"
    assert "disagrees with the numerical solution" in verdict.reason
