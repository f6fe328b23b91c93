from tests.support.slips import trial


def test_random_slips_are_caught_and_repaired():
    tally = trial(48)
    assert tally["caught"] == tally["slips"] == 48
    assert tally["accepted"] == tally["rearrangements"] >= 48
    assert tally["repaired"] >= 0.9 * tally["slips"]
