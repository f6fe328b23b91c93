"""Word files: native equations, their numbers, and users' text."""

import io
import re
import zipfile

import docx
import pytest

import derive
from derive.emit.word.conversion import word_file

MODEL = r'''
title = "Costs $5 & <b>more</b> $6"
[parameters]
lambda = { value = 0.1, about = "from $x$ to </script> \\input{y}" }
[laws]
G = "exponential(2)"
[diagram]
start = "Up"
transitions = """
Up -> Down : lambda
Down -> Up : G
"""
[measures]
availability = "probability(Up)"
'''


@pytest.fixture(scope="module")
def document(tmp_path_factory):
    path = tmp_path_factory.mktemp("word") / "unit.toml"
    path.write_text(MODEL)
    return docx.Document(io.BytesIO(derive.load(path).word()))


def test_equations_are_native_and_numbered_in_order(document):
    body = document.element
    names = body.xpath("//w:bookmarkStart[starts-with(@w:name, 'equation_')]/@w:name")
    assert len(names) > 5
    assert names == [f"equation_{n + 1}" for n in range(len(names))]
    assert len(body.xpath("//w:tr[.//m:oMathPara][.//w:instrText[contains(., 'SEQ')]]")) == len(
        names
    )
    assert body.xpath("//m:f")
    assert "\\" not in "".join(body.xpath("//m:t/text()"))
    targets = re.findall(r"REF (\w+)", " ".join(body.xpath("//w:instrText/text()")))
    assert targets
    assert set(targets) <= set(names)


def test_the_diagram_and_the_curve_are_pictures(document):
    assert len(document.inline_shapes) == 2


def test_users_text_stays_text(document):
    text = "".join(document.element.xpath("//w:t/text()"))
    assert "Costs $5 & <b>more</b> $6" in text
    assert r"from $x$ to </script> \input{y}" in text


def test_a_formula_that_cannot_be_converted_is_an_error():
    with pytest.raises(derive.DeriveError, match="Pandoc could not"):
        word_file("Title", r"$\nosuchcommand{x}$")


def test_the_audit_alone(run, tmp_path):
    (tmp_path / "unit.toml").write_text(MODEL)
    (tmp_path / "unit.claims.toml").write_text(
        'model = "unit.toml"\n[[formula]]\nlabel = "(7)"\nof = "availability"\n'
        'printed = "1 / (1 - lambda mean(G))"\n'
    )
    run("report", "unit.claims.toml", "-o", "audit.docx")
    markup = zipfile.ZipFile(tmp_path / "audit.docx").read("word/document.xml").decode()
    assert "fails" in markup
    assert "<m:oMath" in markup
