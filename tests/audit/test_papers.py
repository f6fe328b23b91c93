"""The audits of the four papers: the verdicts, the main findings, and the committed reports."""

from functools import cache

import pytest

import derive
from tests.support.running import PAPERS, ROOT, assert_typesets

# For each paper, the beginnings of the labels of the claims that fail. All the others hold.
FAILING = {
    "warranty_1": ["(23)", "(27)", "(29)", "(32)", "(33)", "(62)", "Table 2", "Table 4"],
    "warranty_2": [
        "(48)",
        "Section 7.1, p3",
        "Section 7.1, p4",
        "(50)",
        "(51)",
        "(54)",
        "(55)",
        "(64)",
        "(66)",
        "(68)",
        "(69)",
        "Table",
    ],
    "repairman_1": ["(4.2), q02", "(4.2), q23", "(4.4), mu5", "(4.5)", "(4.6)", "Section", "Table"],
    "repairman_2": ["Section 4.9, MTSF", "Section 4.1", "Table"],
    "standby_inspection": [
        *["(4)", "(8)", "Table"],
        *(f"(6), V{i}" for i in range(2, 8)),
        *(f"Special case, {name}" for name in ("p24", "p28", "p2_10", "p4_10", "mu2", "b30")),
    ],
    "deterioration": [
        *[
            "(5-16)",
            "(5-17)",
            "(5-22)",
            "(6-1)",
            "(6-2)",
            "(6-5)",
            "(7-5)",
            "(7-9)",
            "(7-10)",
            "(7-11)",
            "(8-",
            "Section",
        ],
        *(f"(6-3), P{i}" for i in (1, 4, 5)),
        *(f"(6-4), {name}" for name in ("A3", "N3", "N4")),
        *(f"Table {i}" for i in (1, 2, 3, 4, 5, 6, 8, 9)),
        *(f"Table 7, alpha{i}1" for i in (2, 3, 4)),
    ],
}


@cache
def audit(name):
    return derive.check(name, budget=None)


def said(name, label):
    return audit(name)[label].explanations


def on(name):
    """Tests of one paper share a worker, and so its audit."""
    return pytest.mark.xdist_group(name)


@pytest.mark.parametrize("name", [pytest.param(name, marks=on(name)) for name in PAPERS])
def test_verdicts_and_reports(name):
    verdicts = {verdict.label: verdict.verdict for verdict in audit(name)}
    assert verdicts == {
        label: "fails" if label.startswith(tuple(FAILING[name])) else "holds" for label in verdicts
    }
    report = audit(name).format("latex")
    assert report == (ROOT / "output" / f"{name}.audit.tex").read_text(), (
        "run derive build --audits"
    )
    assert_typesets(report)


@on("warranty_1")
def test_warranty():
    assert said("warranty_1", "(23)-(24)")[0]["text"] == "in A(s), the term + lambda_m is missing"
    table = audit("warranty_1")["Table 4"]
    assert table.cells[0]["derived"] == pytest.approx(3804.700 - 3804.743, abs=1e-3)
    assert table.explanations[0]["kind"] == "sign"


@on("deterioration")
def test_deterioration():
    assert said("deterioration", "Table 4, beta15")[0]["set"] == {"alpha51": 0.2}
    assert said("deterioration", "Table 1")[0]["set"] == {"alpha51": 0.8}
    assert said("deterioration", "Table 3, beta15")[0]["set"] == {"beta13": 0}
    assert audit("deterioration")["Table 3, beta15"].cells[1]["derived"] == pytest.approx(
        62.051, abs=1e-3
    )


@on("repairman_1")
def test_repairman():
    assert said("repairman_1", "(4.6)")[0]["text"] == "in N1, p23 should be p31"
    assert said("repairman_1", "Section 4.6, availability")[0]["text"] == "in D2, mu2 should be mu3"


@on("standby_inspection")
def test_standby():
    first = said("standby_inspection", "Table 1")[0]
    assert (first["kind"], first["cells"][0], first["bound"]) == ("impossible", "1524.83", 1000)


def test_a_label_picks_whole_numbers():
    picked = derive.check("deterioration", only="Table 1", budget=0)
    assert [verdict.label for verdict in picked] == ["Table 1"]
