"""The table in docs/papers.md from the papers' results to our equations is true.

After a change to the derivations, `python -m tests.emit.latex.test_paper_equations` rewrites it.
"""

import functools
import re
import warnings

import derive
from tests.support.running import ROOT

PAGE = ROOT / "docs" / "papers.md"
HEAD = "| model | in the paper | result | our equations |\n|---|---|---|---|\n"
SOLVED, KERNEL = "The solved transforms", "Transition probabilities and mean sojourn times"
SPECIAL, IN_S = "The special case", "The transforms in the special case"
IN_T, NUMBERS, MTSF = "Behaviour over time", "Numerical results", "Mean time to system failure"
STATE, LIMIT, TOTAL = r"\\tilde\{[Pp]\}", r".*\(\\infty\)", r"\\int_0|\\mathrm\{total"
MEAN, TRANSFORM = r"\\mathrm\{MTSF", r"\\widetilde|\\mathcal\{L\}"


def warranty(states, availability, unavailability, reliability, mtsf, in_s, in_t):
    return [
        (states, "transforms of the states", SOLVED, STATE),
        (availability, "availability: transform and limit", "Availability", f"{TRANSFORM}|{LIMIT}"),
        (unavailability, "unavailability: the same", "Unavailability", f"{TRANSFORM}|{LIMIT}"),
        (reliability, "reliability", IN_T, r"R\(t\)"),
        (mtsf, "MTSF", MTSF, MEAN),
        (in_s, "exponential case: transforms", IN_S, f"{STATE}|{TRANSFORM}"),
        (in_t, "availability at t", IN_T, r"A\(t\)"),
        ("section 9", "up time and profit over (0, t]", IN_T, TOTAL),
    ]


def renewal(kernel, mtsf, availability, busy, visits, server="repairman"):
    both = f"{TRANSFORM}|{LIMIT}"
    return [
        (kernel, "transition probabilities and sojourn times", KERNEL, r"p_\{\d+\} & = \\|\\mu"),
        (mtsf, "MTSF", MTSF, MEAN),
        (availability, "availability: transform and limit", "Availability", both),
        (busy, "busy period: the same", f"Probability that the {server} is busy", both),
        (visits, "visits: the same", "Rate of visits", both),
    ]


# By model: the paper's label, the result, our heading, and how the equations' left sides begin.
RESULTS = {
    "warranty_1": warranty(
        "(21)–(30)", "(32), (34)", "(33), (35)", "(42)", "(43)", "(58)–(62)", "(63)"
    ),
    "warranty_2": warranty(
        "(48)–(52)", "(54), (56)", "(55), (57)", "section 7.4", "section 7.4", "(64)–(68)", "(69)"
    ),
    "deterioration": [
        ("(5-14)–(5-22)", "transforms of the states", SOLVED, STATE),
        ("(6-1)", "transform of the availability", "Availability", TRANSFORM),
        ("(6-3)", "long-run probabilities", "The long run", r"P_"),
        ("(6-5)", "MTSF", MTSF, MEAN),
        ("(7-1)–(7-5)", "exponential case: states", IN_S, STATE),
        ("(7-6), (7-7)", "exponential case: measures", IN_S, TRANSFORM),
        ("(7-9)–(7-12)", "single fractions", SPECIAL, f"{MEAN}|{LIMIT}"),
        ("(7-13)", "profit", "Profit per unit time", LIMIT),
        ("(8-2)", "availability at t, in numbers", NUMBERS, r"A\(t\)"),
        ("(8-4)–(8-6)", "up time and busy times over (0, t], in numbers", NUMBERS, r"\\int_0"),
    ],
    "repairman_1": renewal("(4.3), (4.4)", "(4.6)", "section 4.6", "section 4.7", "section 4.8"),
    "repairman_2": renewal(*(f"section 4.{n}" for n in (9, 9, 10, 11, 12))),
    "standby_inspection": [
        *renewal("its kernel", "special case", "(3), (4)", "(7)–(9)", "(11)–(14)", "server"),
        ("special case", "exponential case: probabilities and means", SPECIAL, r"\\mu|p_"),
    ],
}


@functools.cache
def equations(model):
    """The heading, text and number of each numbered equation."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        source = derive.load(model).latex()
    parts = re.split(r"\\(?:sub)?section\{(.*)\}", source)[1:]
    return [
        (heading, text.strip().removeprefix("\\\\").strip().removeprefix("& "), int(number))
        for heading, body in zip(parts[::2], parts[1::2], strict=True)
        for display in re.findall(r"\\begin\{align\}(.*?)\\end\{align\}", body, re.S)
        for text, number in re.findall(r"(.*?)\\label\{[^}]*:(\d+)\}", display, re.S)
    ]


def numbers(model, heading, left):
    pattern = re.compile(left.replace(".*", "[^=]*"))
    found = [n for title, text, n in equations(model) if title == heading and pattern.match(text)]
    assert found, (model, heading, left)
    if len(found) > 2 and found == list(range(found[0], found[-1] + 1)):
        return f"({found[0]})–({found[-1]})"
    return ", ".join(f"({n})" for n in found)


def current_page():
    rows = [
        f"| `{model}` | {label} | {result} | {numbers(model, heading, left)} |\n"
        for model, results in RESULTS.items()
        for label, result, heading, left in results
    ]
    before, after = PAGE.read_text(encoding="utf-8").split(HEAD)
    return before + HEAD + "".join(rows) + re.sub(r"\A(\|.*\n)*", "", after)


def test_the_table_has_the_numbers_of_the_derivations():
    assert PAGE.read_text(encoding="utf-8") == current_page(), __doc__


if __name__ == "__main__":
    PAGE.write_text(current_page(), encoding="utf-8")
