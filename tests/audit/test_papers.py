"""The audits of the four papers: the verdicts, the main findings, and the committed reports."""

import json
from functools import cache

import pytest

import derive
from tests.support.running import PAPERS, ROOT, assert_typesets

# For each paper, the beginnings of the labels of the claims that fail, by a reading of the paper.
_REPAIRMAN = [
    "Section 4.13, the down time",  # The repairman is not busy exactly when the unit is down.
    "Section 4.13, the transform of the up time",
    "Table",
    "Conclusion",  # Model 1 earns more, whichever failure rate varies.
]
FAILING = {
    "warranty_1": [
        *["(23)", "(27)", "(29)", "(32)", "(33)", "(62)"],
        *["Table 2", "Table 4", "Conclusion"],
    ],
    "warranty_2": [
        *["(48)", "Section 7.1, p3", "Section 7.1, p4", "(50)", "(51)", "(54)", "(55)"],
        *["(64)", "(66)", "(68)", "(69)", "Section 9", "Table", "Conclusion"],
    ],
    "repairman_1": [
        *["(4.2), q02", "(4.2), q23", "(4.4), mu5", "(4.5)", "(4.6)"],
        *["Section 4.6", "Section 4.7", "Section 4.8", *_REPAIRMAN],
    ],
    "repairman_2": [
        *["Section 4.9, MTSF", "Section 4.10", "Section 4.11", "Section 4.12", *_REPAIRMAN],
    ],
    "standby_inspection": [
        *["(4)", "After (9), the idle time", "(12)", "(14)", "Table"],
        *(f"(6), V{i}" for i in range(2, 8)),
        *(f"Special case, {name}" for name in ("p24", "p28", "p2_10", "p4_10", "mu2", "b30")),
    ],
    "deterioration": [
        *["(5-16)", "(5-17)", "(5-21)", "(5-22)", "(6-1)", "(6-2)", "(6-5)"],
        *["(7-5)", "(7-9)", "(7-10)", "(7-11)", "(8-", "Section"],
        *(f"(6-3), P{i}" for i in (1, 4, 5)),
        *(f"(6-4), {name}" for name in ("A3", "N3", "N4")),
        *(f"Table {i}" for i in (1, 2, 3, 4, 5, 6, 8, 9, 10, 11)),
        *(f"Table 7, alpha{i}1" for i in (2, 3, 4)),
    ],
}


@cache
def audit(name):
    return derive.check(name, budget=None)


def said(name, label):
    return audit(name)[label].explanations


def explanations(name, labels, kind):
    """Those of one kind, under the claims whose labels begin so."""
    chosen = [verdict for verdict in audit(name) if verdict.label.startswith(labels)]
    return [e for verdict in chosen for e in verdict.explanations if e["kind"] == kind]


def spoilt_by(name, origin):
    faults = json.loads(audit(name).format("json"))["summary"]["faults"]
    return next(fault["spoils"] for fault in faults if fault.get("origin") == origin)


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
def test_warranty_1():
    assert said("warranty_1", "(23)-(24)")[0]["text"] == "in A(s), the term + lambda_m is missing"
    assert spoilt_by("warranty_1", "(23)-(24)") == [
        "(23)-(24)",
        "(27)-(28)",
        "(29)-(30)",
        "(32)",
        "(33)",
    ]
    found = explanations("warranty_1", "Table 2", "rounded")
    assert [(e["digits"], e["fits"]) for e in found] == [(4, 8)] * 4
    table = audit("warranty_1")["Table 4"]
    assert table.cells[0]["derived"] == pytest.approx(3804.700 - 3804.743, abs=1e-3)
    assert any("sign" in e["text"] for e in table.explanations)


@on("warranty_2")
def test_warranty_2():
    assert len(explanations("warranty_2", "Table 3", "rounded")) == 5


@on("deterioration")
def test_deterioration():
    assert said("deterioration", "Table 4, beta15")[0]["set"] == {"alpha51": 0.2}
    assert said("deterioration", "Table 1")[0]["set"] == {"alpha51": 0.8}
    assert audit("deterioration")["Table 3, beta15"].cells[1]["derived"] == pytest.approx(
        62.051, abs=1e-3
    )
    assert not explanations("deterioration", "Table 3", "cell")
    assert {"(5-21)", "(5-22)", "(6-1)"} <= set(spoilt_by("deterioration", "(5-16)"))


@on("deterioration")
@pytest.mark.parametrize(
    ("tables", "cells"),
    [(("Table 6", "Table 7"), 66), ("Table 10", 42)],
)
def test_deterioration_tables_leave_out_a_state(tables, cells):
    found = explanations("deterioration", tables, "states")
    assert sum(e["fits"] for e in found) == cells
    assert all(e["left_out"] == ["P2"] for e in found)


@on("deterioration")
def test_deterioration_tables_9_and_11():
    found = explanations("deterioration", "Table 9", "formula_used")
    assert sum(e["fits"] for e in found) == 37
    assert all(e["label"] == "(7-12)" for e in found)
    assert len(explanations("deterioration", "Table 11", "tables")) == 4


@on("repairman_1")
def test_repairman():
    assert said("repairman_1", "(4.6)")[0]["text"] == "in N1, p23 should be p31"
    assert said("repairman_1", "Section 4.6, availability")[0]["text"] == "in D2, mu2 should be mu3"
    assert explanations("repairman_1", "Table 4.1", "irregular")


@on("standby_inspection")
def test_standby():
    first = said("standby_inspection", "Table 1")[0]
    assert (first["kind"], first["cells"][0], first["bound"]) == ("impossible", "1524.83", 1000)
    assert said("standby_inspection", "(12)")[0]["text"] == "in D2(s), b30(s) should be b32(s)"


def test_warranty_68_holds_once_a0_and_b1_have_the_missing_term(tmp_path):
    text = (ROOT / "models" / "warranty_2.claims.toml").read_text()
    for name in ("a0", "b1"):
        text = text.replace(f"\n{name} = ", f"\n{name} = lambda2 mu1 mu2 mu3 + ")
    (tmp_path / "c.toml").write_text(text.replace('"warranty_2.toml"', '"warranty_2"'))
    assert derive.check(tmp_path / "c.toml", only="(68)", budget=0).passed


def test_a_label_picks_whole_numbers():
    picked = derive.check("deterioration", only="Table 1", budget=0)
    assert [verdict.label for verdict in picked] == ["Table 1"]
