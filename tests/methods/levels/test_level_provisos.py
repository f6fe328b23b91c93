"""Where the formula of an infinite queue holds, and the reason that is given where it does not."""

import pytest

import derive
from derive.cli.main import main
from derive.errors import DeriveError, UnstableError

QUEUE = '''
[parameters]
lambda = 0.2
mu = 1
z = 0.5
r = 0.25
w = 1
[laws]
G = "det(1)"
[diagram]
start = "P[0]"
transitions = """
{arrivals}
P[n] -> P[n-1] : {service}, n >= 1
"""
[measures]
L = "sum(n P[n], n, 0, inf)"
gf = "sum(z^n P[n], n, 0, inf)"
'''
SINGLE = "P[n] -> P[n+1] : lambda, n >= 0"
BATCHES = "b_k = w (1 - r) r^(k-1), k >= 1\nP[n] -> P[n+k] : lambda b_k, n >= 0, k >= 1"


@pytest.fixture
def queue(tmp_path):
    def load(arrivals=SINGLE, service="mu"):
        path = tmp_path / "queue.toml"
        path.write_text(QUEUE.format(arrivals=arrivals, service=service))
        return derive.load(path)

    return load


def test_a_fixed_load_of_one_or_more_is_unstable(queue):
    with pytest.raises(UnstableError, match="load is 2, but must be below 1"):
        queue().fix({"lambda": "2 mu"}).formula("L")
    with pytest.raises(UnstableError, match="load is 1, but must be below 1"):
        queue(service="G").fix({"lambda": 1}).formula("L", laws="default")


def test_a_fixed_argument_must_be_within_the_radius(queue):
    half = queue().fix({"lambda": 1, "mu": 2})
    with pytest.raises(DeriveError, match="diverges: its radius of convergence is 2"):
        half.fix(z=3).formula("gf")
    assert str(half.fix(z=1.5).formula("gf")) == "gf = 2"
    assert "its radius must exceed 3" in str(queue().fix(z=3).formula("gf"))


def test_the_masses_must_add_up_to_one(queue):
    model = queue(BATCHES)
    assert "provided w = 1" in str(model.formula("L"))
    assert "masses" not in str(model.fix(w=1).formula("L"))
    with pytest.raises(DeriveError, match="must be 1"):
        model.fix(w=0.9).formula("L")


def test_wrong_masses_are_named_in_whole_words(queue, tmp_path, capsys):
    queue(BATCHES)
    path, module = str(tmp_path / "queue.toml"), tmp_path / "batches.py"
    assert main(["eval", path, "--set", "w=0.9"]) == 2
    assert "b has a wrong sum: w is 0.9, but must be 1" in capsys.readouterr().err
    assert main(["python", path, "-o", str(module)]) == 0
    assert "the weights of a series do not fall: 1 / (1 - r)" in module.read_text()


def test_geometric_batches_of_ratio_zero_are_single_arrivals(queue):
    formula = queue(BATCHES).fix(r=0, w=1).formula("L")
    assert formula.expression.subs({"lambda": 3, "mu": 4}) == 3


def test_a_queue_with_no_arrivals_is_not_called_periodic(queue):
    with pytest.raises(DeriveError, match="no arrivals"):
        queue(service="G").fix({"lambda": 0}).formula("L")
