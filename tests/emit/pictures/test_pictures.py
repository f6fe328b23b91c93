"""Diagrams, plots and the web page."""

import os
import re
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import derive
from tests.support.running import assert_typesets, need, unit


def test_a_diagram_tells_its_states_apart():
    dot = derive.load("two_unit_standby").draw("dot").decode()
    style = {
        name: re.search(rf"\n\t{name}\s+\[(.*?)\]", dot, re.S)[1]
        for name in ("Ready", "Repairing", "Down")
    }
    assert ["shape=box" in s for s in style.values()] == [False, False, True]
    assert ["dashed" in s for s in style.values()] == [False, False, True]
    assert "λ" in dot


def test_both_forms_of_the_standby_system_have_the_same_arrows():
    arrows = [
        set(re.findall(r"S?(\d+) -> S?(\d+)", derive.load(name).draw("dot").decode()))
        for name in ("standby_inspection", "standby_inspection_diagram")
    ]
    assert arrows[0] == arrows[1]
    assert len(arrows[0]) == 26


def test_every_format_of_diagram(run):
    for name, start in (
        ("d.png", b"\x89PNG"),
        ("d.pdf", b"%PDF"),
        ("d.svg", b"<?xml"),
        ("d.dot", b"digraph"),
    ):
        assert run("draw", "deterioration", "-o", name) == (0, "", "")
        assert Path(name).read_bytes().startswith(start)
    assert "P5" in "".join(ElementTree.parse("d.svg").getroot().itertext())
    picture = run("draw", "deterioration", "--format", "tikz").out
    assert_typesets(
        "\\documentclass{article}\\usepackage{tikz}\\begin{document}\n"
        + picture
        + "\\end{document}"
    )


def test_a_plot_has_the_right_curves_and_labels():
    (axes,) = derive.plot(
        derive.loads(unit()), {"t": "0:10", "lambda": [0.1, 0.3]}, "availability", log=True
    ).axes
    for line, rate in zip(axes.lines, (0.1, 0.3), strict=True):
        t, y = line.get_xydata().T
        assert y == pytest.approx((0.5 + rate * np.exp(-(0.5 + rate) * t)) / (0.5 + rate))
    assert (axes.get_xlabel(), axes.get_ylabel(), axes.get_yscale()) == ("$t$", "$A(t)$", "log")
    assert axes.lines[1].get_label() == r"$\lambda$ $= 0.3$"


@pytest.mark.parametrize(
    ("name", "start"), [("p.png", b"\x89PNG"), ("p.svg", b"<?xml"), ("p.pdf", b"%PDF")]
)
def test_plots_by_law_and_by_model(run, name, start):
    laws = ["--law", "G2=deterministic(1)", "--law", "G2=erlang(2, 1)"]
    assert (
        run(
            "plot", "repairman_1", "-m", "availability", "--sweep", "a=0.1:1:0.1", *laws, "-o", name
        ).status
        == 0
    )
    assert Path(name).read_bytes().startswith(start)
    assert run("plot", "warranty_1", "warranty_2", "-o", name).status == 0


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.links += [
            value for name, value in attrs if name.endswith(("src", "href")) and value[0] != "#"
        ]

    def handle_data(self, data):
        self.text += data


def test_users_text_stays_text_in_a_report():
    hostile = "<script>alert(1)</script> $x$ & <img src=x>"
    page = Page(
        derive.loads(
            f"title = '{hostile}'\nnotes = '{hostile}'"
            + unit(extra=f"k = {{ about = '{hostile}' }}")
        ).report()
    )
    assert ({"script", "img"} & set(page.tags), page.links, page.text.count(hostile)) == (
        set(),
        [],
        4,
    )


@pytest.mark.parametrize("name", ["warranty_1", "repairman_2"])
def test_a_report_stands_alone_and_renders_in_a_browser(run, tmp_path, name):
    assert run("report", name, "-o", "r.html").status == 0
    markup = Path("r.html").read_text(encoding="utf-8")
    page = Page(markup)
    assert (page.links, "The audit" in page.text, "\\" in page.text) == ([], True, False)
    assert page.tags.count("svg") >= 4
    browser = need("chromium", "chromium-browser", "google-chrome")
    probe = """<script>
    const formulas = [...document.querySelectorAll("math")];
    const stacked = [...document.querySelectorAll("mfrac")].every(
        f => f.children[0].getBoundingClientRect().bottom <= f.children[1].getBoundingClientRect().top + 1);
    const displays = [...document.querySelectorAll(".display")];
    const wide = displays.filter(d => d.scrollWidth > d.clientWidth + 1).length;
    const fits = document.body.scrollWidth <= innerWidth;
    document.title = JSON.stringify([formulas.length > 100, stacked, wide, fits]);
    </script>"""
    Path("probe.html").write_text(
        re.sub(r"<meta http-equiv.*", "", markup) + probe, encoding="utf-8"
    )
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run "
        "--disable-background-networking --disable-component-update --disable-sync"
    )
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *flags.split(),
        *as_root,
        f"--user-data-dir={tmp_path / 'profile'}",
        "--window-size=1100,900",
        "--dump-dom",
    ]
    done = subprocess.run(
        [*command, (tmp_path / "probe.html").as_uri()], capture_output=True, text=True, timeout=120
    )
    assert re.search(r"<title>(.*?)</title>", done.stdout)[1] == "[true,true,0,true]"


def test_states_are_named_as_in_the_pdf():
    model = derive.load("warranty_1")
    svg = ElementTree.fromstring(model.draw("svg"))
    shown = [g.find("{*}text").text for g in svg.findall(".//{*}g[@class='node']")]
    assert shown == re.findall(r"\\node at \S+ \{(.*?)\};", model.draw("tikz").decode())
    assert shown == ["0", "1", "2", "3", "4"]
