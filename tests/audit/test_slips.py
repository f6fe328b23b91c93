from tests.support.slips import trial


def test_random_slips_are_caught_and_repaired():
    tally = trial(22)
    assert tally["caught"] == tally["wrong"] >= 30
    assert tally["accepted"] == tally["rearrangements"] == 22
    assert tally[1, "repaired"] >= 0.9 * tally[1, "tried"]
    assert tally[2, "repaired"] >= 0.8 * tally[2, "tried"] > 0
