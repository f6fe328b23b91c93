from tests.support.slips import trial


def test_random_slips_are_caught_and_repaired():
    tally = trial(11)
    assert tally["caught"] == tally["wrong"] >= 14
    assert tally["accepted"] == tally["rearrangements"] == 11
    assert tally[1, "repaired"] >= 0.9 * tally[1, "tried"]
    assert tally[2, "repaired"] >= 0.6 * tally[2, "tried"] > 0
