"""Two or three slips in one formula. The right MTSF of cold standby is the textbook's."""

import pytest

import derive

STANDBY = derive.load("two_unit_standby")


def explanation(printed, **options):
    (found,) = STANDBY.check("mtsf", printed, **options).explanations
    return found


@pytest.mark.parametrize(
    ("printed", "count"),
    [
        ("(2 + G~(lambda)) / (1 - G~(lambda))", 2),
        ("(2 + G~(lambda)) / (lambda (1 + G~(lambda)))", 2),
        ("(3 + G~(lambda)) / (lambda (1 + G~(lambda)))", 3),
    ],
)
def test_the_slips_are_listed_and_the_correction_holds(printed, count):
    found = explanation(printed)
    assert found["kind"] == "edits"
    assert len(found["edits"]) == count
    for slip in found["edits"]:
        assert slip["printed"] == printed
        assert STANDBY.check("mtsf", slip["corrected"]).verdict == "holds"


def test_slips_in_two_definitions():
    found = explanation("N / D", where=["N = 2 + G~(lambda)", "D = lambda (1 + G~(lambda))"])
    assert {slip["in"]: slip["corrected"] for slip in found["edits"]} == {
        "N": "N = 2 - G~(lambda)",
        "D": "D = lambda (1 - G~(lambda))",
    }


def test_a_lost_sign_is_one_slip():
    found = explanation("(2 G~(lambda)) / (lambda (1 - G~(lambda)))")
    assert found["corrected"] == "(2 - G~(lambda)) / (lambda (1 - G~(lambda)))"


def test_another_formula_altogether_is_not_called_a_few_slips():
    assert explanation("1 / lambda")["kind"] != "edits"


def test_a_factor_that_only_one_term_has_kept():
    found = explanation("(2 - G~(lambda)) / (2 lambda - 1 - G~(lambda))")
    assert found["corrected"] == "(2 - G~(lambda)) / (2 lambda - lambda * 1 - lambda G~(lambda))"
