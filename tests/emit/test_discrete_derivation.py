"""The derivation of a discrete model reads as one of discrete time."""

import re

import pytest

from derive.errors import UnsuitableError
from tests.support.step_chains import RANGED, RENEWAL, chain_text, load_text

CONTINUOUS = re.compile(
    r"laplace|transform(?! shape)|\brates?\b|densit|frac\{d\}|\\int|s = 0", re.IGNORECASE
)
INFINITE = RANGED.replace("0 <= n <= N-1", "n >= 0").replace("1 <= n <= N", "n >= 1")
STEADY = """
time = "discrete"
[parameters]
p = 0.1
r = 0.4
[differential]
equations = '''
P0 = (1 - p) P0 + r P1
P1 = p P0 + (1 - r) P1
P0 + P1 = 1
'''
"""


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        (chain_text("standby"), ["P_{0}(t+1)", r"\tilde{P}_{0}(z)", "Behaviour over time"]),
        (chain_text("delayed"), [r"\delta_{t,1}"]),
        (chain_text("with_z"), [r"\tilde{P}_{0}(h)"]),
        (RENEWAL, [r"\sum_{u=0}^{t-1}", r"\tilde{q}_{01}(z)"]),
        (RANGED, ["written out here for $N = 3$", "Every size"]),
        (STEADY, ["say nothing of the start"]),
        (INFINITE, ["P_{n}(t+1)", "Stability"]),
        (RANGED.replace("N = 3", "N = 20"), ["this is a summary", "Every size"]),
    ],
)
def test_no_word_is_of_continuous_time(tmp_path, text, parts):
    body = load_text(tmp_path, text).latex().partition(r"\begin{document}")[2]
    assert not CONTINUOUS.findall(body)
    assert "No values are given" not in body
    for part in parts:
        assert part in body


def test_a_diagram_is_not_written_by_regeneration_points(tmp_path):
    with pytest.raises(UnsuitableError, match="difference equations only"):
        load_text(tmp_path, chain_text("unit")).latex(method="regenerative")
