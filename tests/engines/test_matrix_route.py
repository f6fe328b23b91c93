"""The matrix-geometric solution, against hand formulas and the solution of a long finite chain."""

from __future__ import annotations

import math
import warnings
from fractions import Fraction

import pytest

import derive
from derive.engines.kinds import evaluation_for
from derive.engines.matrix.far_values import OutOfReachError
from derive.engines.matrix.route import MatrixRoute
from derive.engines.truncation import Truncations
from derive.errors import NotApplicableError, UndefinedError, UnstableError
from derive.language.models.questions import read_question, symbolic_question
from derive.numeric.point import Point, SystemDescription
from derive.numeric.setting import Setting
from derive.runtime.core.errors import AccuracyWarning

LENGTH = "sum(n P[n], n, 0, inf)"
ARRIVALS = "P[n] -> P[n+1] : lambda, n >= 0\n"
SERVERS = ARRIVALS + "P[n] -> P[n-1] : min(n, c) mu, n >= 1"
SINGLE = ARRIVALS + "P[n] -> P[n-1] : mu, n >= 1"
GENERAL = ARRIVALS + "P[n] -> P[n-1] : G, n >= 1"
BATCHES = "P[n] -> P[n+k] : lambda mass(X, k), n >= 0, k >= 1\nP[n] -> P[n-1] : G, n >= 1"


@pytest.fixture
def read(tmp_path):
    def setting_of(transitions, laws=None, start="P[0]", head="", measures="", **values):
        text = head + "[parameters]\n"
        text += "".join(f"{name.rstrip('_')} = {value}\n" for name, value in values.items())
        text += "[laws]\n" + "".join(f'{name} = "{law}"\n' for name, law in (laws or {}).items())
        text += f'[diagram]\nstart = "{start}"\ntransitions = """\n{transitions}\n"""\n'
        (path := tmp_path / "queue.toml").write_text(f"{text}[measures]\n{measures}")
        with warnings.catch_warnings(action="ignore"):
            return Setting.defaults(derive.load(path)._record)

    return setting_of


def route_of(setting):
    return MatrixRoute(Point(SystemDescription(setting.model, []), setting))


def by_matrices(setting, text):
    measure = symbolic_question(setting.model, read_question(setting.model, text))
    return route_of(setting).value(measure)[0]


def evaluated(setting, text):
    with warnings.catch_warnings(action="error"):
        measure = read_question(setting.model, text)
        return evaluation_for(setting.model, [measure]).long_run(setting)[text]


def close(expected, rel=1e-11):
    return pytest.approx(float(expected), rel=rel, abs=0)


def erlang_delay(c, a):
    """Erlang's C from the recursion for his B."""
    loss = 1.0
    for k in range(1, c + 1):
        loss = a * loss / (k + a * loss)
    return c * loss / (c - a + a * loss)


@pytest.mark.parametrize(("c", "a"), [(1, 0.5), (40, 39.5), (1000, 999), (600, 300)])
def test_many_servers(read, c, a):
    setting = read(SERVERS, lambda_=a, mu=1, c=c)
    delay = erlang_delay(c, a)
    assert evaluated(setting, "sum(P[n], n, c, inf)") == close(delay)
    assert by_matrices(setting, "sum(max(n - c, 0) P[n], n, 0, inf)") == close(delay * a / (c - a))


def test_small_probabilities_keep_their_digits(read):
    setting = read(SERVERS, lambda_=300, mu=1, c=900)
    assert by_matrices(setting, "P[0]") == close(math.exp(-300))
    assert by_matrices(read(SINGLE, lambda_=0.5, mu=1), "P[700]") == close(2.0**-701)
    assert by_matrices(read(SINGLE, lambda_=1e-14, mu=1), "1 - P[0]") == close(1e-14)


@pytest.mark.parametrize("nines", [3, 6, 10, 15])
def test_any_load(read, nines):
    setting = read(SINGLE, lambda_="0." + "9" * nines, mu=1)
    assert by_matrices(setting, LENGTH) == close(10**nines - 1)


def test_many_phases_give_the_mean_of_pollaczek_and_khinchine(read):
    setting = read(GENERAL, {"G": "erlang(60, 60)"}, lambda_=0.999)
    assert by_matrices(setting, LENGTH) == close(0.999 + 0.999**2 * (61 / 60) / 0.002)


def test_rounding_that_cannot_be_avoided_is_reported(read):
    moves = ARRIVALS + "P[n] -> P[n-1] : G, 1 <= n <= 40\nP[n] -> P[n-1] : G, n > 40"
    rho = 1 - Fraction(1, 10**9)
    setting = read(moves, {"G": "erlang(3, 3)"}, lambda_=0.999999999)
    measure = read_question(setting.model, LENGTH)
    value, error = route_of(setting).value(symbolic_question(setting.model, measure))
    assert abs(value - rho - rho**2 * Fraction(2, 3) / (1 - rho)) < error < 1e-4 * value
    with pytest.raises(AccuracyWarning, match="rounding may leave"):
        evaluated(setting, LENGTH)


def test_service_in_batches(read):
    """P[n] is geometric, with the root of mu r^(b+1) - (lambda + mu) r + lambda."""
    setting = read(ARRIVALS + "P[n] -> P[max(n - 5, 0)] : mu, n >= 1", lambda_=4.95, mu=1)
    low, high = 0.0, 1.0
    for _ in range(60):
        r = (low + high) / 2
        low, high = (r, high) if sum(r**k for k in range(1, 6)) < 4.95 else (low, r)
    assert evaluated(setting, LENGTH) == close(r / (1 - r))


def test_weights_that_are_powers(read):
    setting = read(SINGLE, lambda_=0.5, mu=1, z=1.9)
    assert by_matrices(setting, "sum(z^n P[n], n, 0, inf)") == close(10)
    assert by_matrices(setting, "sum(n (-1)^n P[n], n, 0, inf)") == close(-1 / 9)
    for z in (2, 3):
        with pytest.raises(UndefinedError, match=r"diverges.*\|z\| < 2$"):
            by_matrices(setting.moved("z", Fraction(z)), "sum(z^n P[n], n, 0, inf)")


@pytest.mark.parametrize(
    ("size", "mean", "square"),
    [
        ("geometric(0.01)", 100, 19900),
        ("poisson(3)", 3, 12),
        ("empirical(1, 2, 6)", 3, 41 / 3),
        ("mixture(0.5, geometric(0.5), 0.5, deterministic(4))", 3, 11),
    ],
)
def test_batches_of_any_size(read, size, mean, square):
    rate, rho = 0.999 / mean, 0.999
    setting = read(BATCHES, {"X": size, "G": "erlang(2, 2)"}, lambda_=rate)
    expected = rho + (rho**2 * 1.5 + rate * (square - mean)) / (2 * (1 - rho))
    assert by_matrices(setting, LENGTH) == close(expected, 1e-10)
    assert by_matrices(setting, "frequency(G)") == close(rho)
    with pytest.raises(UnstableError, match=r"rise at the mean rate 1\.998 and fall at 1\n"):
        by_matrices(setting.moved("lambda", 2 * setting.values["lambda"]), LENGTH)


def test_a_batch_by_its_formula(read):
    moves = "P[n] -> P[n+k] : lambda exp(-2) 2^k / k!, n >= 0, k >= 1\nP[n] -> P[n-1] : 1, n >= 1"
    assert by_matrices(read(moves, lambda_=0.45), LENGTH) == close(0.45 * (6 + 2) / 0.2)


BREAKDOWNS = (
    GENERAL + "\nP[n] -> D[n] : 0.2 pause G, n >= 1\nD[n] -> D[n+1] : lambda, n >= 1\n"
    "D[n] -> P[n] : H, n >= 1"
)
LAWS = {"G": "erlang(2, 3)", "H": "hyperexponential(0.4, 1, 5)"}
VARIOUS = {
    "paused": (BREAKDOWNS, LAWS, "sum(n^2 (P[n] + D[n]), n, 1, inf)"),
    "repeated": (
        BREAKDOWNS.replace(" pause G", ""),
        LAWS,
        "frequency(H) / probability(D[n], n >= 2)",
    ),
    "paused batches": (
        BREAKDOWNS.replace(
            "[n+1] : lambda, n >= 1", "[n+k] : lambda 0.9 0.1^(k-1), n >= 1, k >= 1"
        ),
        LAWS,
        "sum(n D[n], n, 1, inf) + frequency(P[n] -> P[n-1], n >= 3)",
    ),
    "overlapping": (GENERAL.replace("lambda", "A"), {"A": "erlang(3, 1)", "G": LAWS["H"]}, LENGTH),
    "indexed law": (GENERAL.replace("G", "G[min(n, 3)]"), {'"G[n]"': "erlang(2, 2 n)"}, LENGTH),
    "disasters": (
        SINGLE.replace("mu", "0.2") + "\nP[n] -> F : 0.5, n >= 1\nF -> P[0] : H",
        {"H": LAWS["H"]},
        "F + sum(n P[n], n, 2, inf) frequency(P[n] -> F, n >= 3)",
    ),
    "transient phase": (
        SINGLE + "\nP[0] -> W[1] : 0\nW[n] -> W[n+1] : 5, n >= 1\nW[n] -> P[n] : 1, n >= 1",
        {},
        "sum(binomial(n, 2) P[n], n, 0, inf)",
    ),
    "even levels": ("P[n] -> P[n+2] : lambda, n >= 0\nP[n] -> P[n-2] : mu, n >= 2", {}, LENGTH),
    "pieces": (
        "a[n] = 2 / (n + 1), 0 <= n <= 4\na[n] = lambda, n >= 5\n"
        + SINGLE.replace("lambda", "a[n]"),
        {},
        "sum(a[n] P[n], n, 0, inf) + mean_time_in(P[n], n >= 4) + exp(-P[1])",
    ),
    "phases by an index": (
        "P[0] -> S[1,1] : lambda\nS[n,i] -> S[n+1,i] : lambda, n >= 1, 1 <= i <= 3\n"
        "S[n,i] -> S[n,i+1] : 4 i, n >= 1, 1 <= i <= 2\nS[n,3] -> S[n-1,1] : mu, n >= 2\n"
        "S[1,3] -> P[0] : mu",
        {},
        "sum(sum(i n S[n,i], i, 1, 3), n, 1, inf)",
    ),
}


@pytest.mark.parametrize("name", VARIOUS)
def test_agreement_with_long_finite_chains(read, name):
    transitions, laws, text = VARIOUS[name]
    setting = read(transitions, laws, lambda_=0.3, mu=2)
    truncations = Truncations(setting.model, [read_question(setting.model, text)])
    assert by_matrices(setting, text) == close(truncations.long_run(setting).values[0], 1e-9)


def test_discrete_time(read):
    setting = read(SINGLE, head='time = "discrete"\n', lambda_=0.4995, mu=0.5)
    assert by_matrices(setting, LENGTH) == close(999)


def test_rates_of_nothing(read):
    assert by_matrices(read(SERVERS, lambda_=0, mu=1, c=50), "P[0]") == 1
    with pytest.raises(UnstableError, match="rate 1 and fall at 0"):
        by_matrices(read(SERVERS, lambda_=1, mu=0, c=50), "P[0]")


def test_a_load_of_exactly_one_is_unstable(read):
    with pytest.raises(UnstableError, match=r"rise at the mean rate 4\.1 and fall at 4\.1"):
        evaluated(read(SERVERS, lambda_=4.1, mu=0.1, c=41), LENGTH)


@pytest.mark.parametrize(
    "transitions",
    [
        ARRIVALS + "P[n] -> P[n-1] : n mu, n >= 1",
        SINGLE + "\nP[1] -> A : 1\nP[2] -> B : 1",
        SINGLE + "\nP[n] -> F[n] : 1, n >= 1",
    ],
)
def test_what_is_out_of_reach(read, transitions):
    with pytest.raises(OutOfReachError):
        by_matrices(read(transitions, lambda_=0.5, mu=1), "P[0]")


def test_other_sizes_digits_and_slopes(read):
    text = "sum(P[n], n, c, inf)"
    setting = read(SERVERS, measures=f'wait = "{text}"', lambda_=39, mu=1, c=40)
    measure = setting.model.measures["wait"]
    evaluation = evaluation_for(setting.model, [measure])
    for c in (41, 70):
        found = evaluation.long_run(setting.moved("c", Fraction(c)))
        assert found == {"wait": close(erlang_delay(c, 39))}
    sized, setting = evaluation.sized(setting)
    loss = Fraction(1)
    for k in range(1, 41):
        loss = 39 * loss / (k + 39 * loss)
    exact = 40 * loss / (1 + 39 * loss)
    found = sized.precise(setting, measure, 30, None)
    assert abs(found.man * Fraction(2) ** found.exp - exact) < 1e-30
    slope = (erlang_delay(40, 39 + 1e-5) - erlang_delay(40, 39 - 1e-5)) / 2e-5
    assert sized.exact_slope(setting, "lambda", float(exact)) == close(slope, 1e-7)


@pytest.mark.parametrize(
    ("law", "mean", "square"),
    [
        ("deterministic(1)", 1, 1),
        ("uniform(0, 2)", 1, 4 / 3),
        ("gamma(0.5, 0.5)", 1, 3),
        ("weibull(2, 1)", math.sqrt(math.pi) / 2, 1),
        ("lognormal(0, 0.3)", math.exp(0.045), math.exp(0.18)),
        ("erlang(2000, 2000)", 1, 1.0005),
    ],
)
def test_a_clock_with_no_phases(read, law, mean, square):
    rate = 0.99 / mean
    setting = read(GENERAL, {"G": law}, lambda_=rate)
    assert by_matrices(setting, LENGTH) == close(0.99 + rate**2 * square / 0.02, 1e-10)
    assert by_matrices(setting, "frequency(G)") == close(rate)


def test_fixed_times_between_arrivals(read):
    """P[n] = rho (1 - x) x^(n-1), where x = exp(-(1 - x) / rho)."""
    setting = read(SINGLE.replace("lambda", "A"), {"A": "deterministic(1.25)"}, mu=1)
    x = 0.0
    for _ in range(300):
        x = math.exp(-1.25 * (1 - x))
    assert by_matrices(setting, LENGTH) == close(0.8 / (1 - x))


@pytest.mark.parametrize(
    ("transitions", "laws", "text"),
    [
        (BREAKDOWNS, {"G": "uniform(0, 1)", "H": "erlang(2, 4)"}, VARIOUS["paused"][2]),
        (ARRIVALS + "P[n] -> P[max(n - 3, 0)] : G, n >= 1", {"G": "deterministic(3)"}, LENGTH),
        (SERVERS.replace("lambda", "G").replace("c)", "3)"), {"G": "weibull(2, 0.4)"}, LENGTH),
    ],
)
def test_general_clocks_agree_with_long_finite_chains(read, transitions, laws, text):
    setting = read(transitions, laws, lambda_=0.3, mu=2)
    truncations = Truncations(setting.model, [read_question(setting.model, text)])
    assert by_matrices(setting, text) == close(truncations.long_run(setting).values[0], 1e-9)


def test_a_periodic_queue_has_no_limit_of_a_square(read):
    moves = SERVERS.replace("lambda", "A")
    setting = read(moves, {"A": "deterministic(0.1)"}, mu=1, c=12)
    assert evaluated(setting, "sum(min(n, c) P[n], n, 0, inf)") == close(10)
    with pytest.raises(NotApplicableError, match="repeats itself"):
        evaluated(setting, "P[10]^2")
