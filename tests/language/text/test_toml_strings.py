"""Backslashes and mending in the quoted text of a file."""

import pytest

from derive.language.text.toml_file import load_document


@pytest.mark.parametrize(
    "text",
    [
        r"Rates \beta and \theta",
        r"\nu",
        r"2\nu + \nu_1",
        r"\rho \tau \times \frac{\upsilon}{\nabla}\, \text{x}",
        r"\lambda \to \infty",
    ],
)
@pytest.mark.parametrize("key", ["title", "printed"])
@pytest.mark.parametrize("quotes", ['"{}"', '"""{}"""', "'{}'", "“{}”"])
def test_latex_is_kept_as_typed(key, text, quotes):
    assert load_document(f"{key} = {quotes.format(text)}", "f").data[key] == text


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (r"A -> B : a\nB -> A :\tb", "A -> B : a\nB -> A :\tb"),
        (r"d -> u : a\nu -> d : b", "d -> u : a\nu -> d : b"),
        (r"x = 1\nu = 2\ne = 3", "x = 1\nu = 2\ne = 3"),
        (r"u +\nu", "u +\nu"),
        (r"A -> B : \lambda\nB -> A : \nu", "A -> B : \\lambda\nB -> A : \\nu"),
        (r"\\beta \"b\" \u03bb", '\\beta "b" λ'),
        ("\taux", "\taux"),
    ],
)
def test_real_escapes_keep_their_meaning(written, meant):
    assert load_document(f'x = "{written}"', "f").table()["x"].raw().text == meant


def test_a_windows_path():
    assert load_document(r'file = "tables\new\b.csv"', "f").data["file"] == r"tables\new\b.csv"


def test_mending_leaves_strings_alone():
    about = "p = .5, λ = 1/2,\u00a0q = “x”"
    text = f"""λ = {{ value = .04, about = "{about}", latex = '\\ell', b = "\\rho" }} # it's = .5"""
    assert load_document(text, "f").data == {
        "λ": {"value": ".04", "about": about, "latex": r"\ell", "b": r"\rho"}
    }
