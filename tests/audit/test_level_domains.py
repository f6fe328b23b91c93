"""Where a claim about a queue must be true. In M/M/1, P[n] = (1 - r) r^n with r = a / m."""

import pytest

import derive

QUEUE = """
[parameters]
a = 0.5
m = 1
z = 0.5
c = 2
[diagram]
start = "P[0]"
transitions = '''
P[n] -> P[n+1] : a, n >= 0
P[n] -> P[n-1] : SERVICE, n >= 1
'''
[measures]
length = "sum(n P[n], n, 0, inf)"
gf = "sum(z^n P[n], n, 0, inf)"
empty = "P[0]"
"""
SINGLE, SERVERS = (QUEUE.replace("SERVICE", rate) for rate in ("m", "min(n, c) m"))


@pytest.mark.parametrize(
    ("of", "values", "printed", "expected", "reason"),
    [
        ("length", "a = 3, m = 1", "-3/2", "undecided", "unstable: its load is 3"),
        ("length", "a = 100", "100 / (m - 100)", "holds", "provided"),
        ("gf", "a = 1, m = 2, z = 4", "-1/2", "undecided", "radius of convergence is 2"),
        ("gf", "a = 1, m = 2, z = 1.5", "2", "holds", ""),
        ("gf", "z = 4", "(m - a) / (m - 4 a)", "holds", "the sum converges"),
    ],
)
def test_set_values_must_leave_a_value(tmp_path, of, values, printed, expected, reason):
    (tmp_path / "queue.toml").write_text(SINGLE)
    path = tmp_path / "queue.claims.toml"
    claim = f'label = "1"\nof = "{of}"\nset = {{{values}}}\nprinted = "{printed}"'
    path.write_text(f'model = "queue.toml"\n[[formula]]\n{claim}')
    (verdict,) = derive.check(path)
    assert verdict.verdict == expected
    assert reason in verdict.reason


@pytest.mark.parametrize("size", ["sqrt(z^2)", "abs(z)"])
def test_z_may_be_negative(size):
    verdict = derive.loads(SINGLE).check("gf", f"(m - a) / (m - a {size})", budget=0)
    assert verdict.verdict == "fails"
    assert verdict.counterexample["set"]["z"] < 0


def test_the_right_formula_names_its_number_of_servers():
    verdict = derive.loads(SERVERS).check("empty", "(2 m - a) / (2 m + a)", budget=None)
    assert [e["text"][:10] for e in verdict.explanations] == ["for c = 3,"]
