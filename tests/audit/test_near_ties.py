"""Comparisons whose sides differ by less than the accuracy of their values."""

import derive

MODEL = '''
[parameters]
a = 1e-6
[diagram]
start = "U"
transitions = """
U -> D : a
D -> U : 0.7
D -> F : a
"""
[measures]
R = "reliability(F)"
'''


def test_a_tie_that_leans_the_wrong_way_supports_nothing(tmp_path):
    (tmp_path / "m.toml").write_text(MODEL)
    claims = tmp_path / "c.toml"
    lines = ["[[comparison]]", 'label = "x"', 'printed = "R >= 1"', "over = { t = [1, 100] }"]
    claims.write_text("\n".join(['model = "m.toml"', *lines]))
    assert [found.verdict for found in derive.check(claims)] == ["undecided"]
