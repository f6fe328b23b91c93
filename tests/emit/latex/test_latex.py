"""Derivations compile within the margins, and say what they should."""

import re

import pytest

import derive
from derive.emit.latex.symbols import symbol
from tests.support.diagrams import RandomDiagram
from tests.support.running import ROOT, assert_typesets, need, unit

pytestmark = pytest.mark.filterwarnings("ignore::derive.ModelWarning")


@pytest.mark.parametrize("name", derive.bundled())
def test_the_committed_derivation_is_current_and_compiles(name):
    source = derive.load(name).latex()
    assert source == (ROOT / "output" / f"{name}.tex").read_text(), "run derive build"
    # No formula is shrunk. A block diagram defines a macro to fit its labels to their boxes.
    assert "resizebox" not in re.sub(r"^\\def\\fitted.*", "", source, flags=re.M)
    assert_typesets(source)


@pytest.mark.parametrize("seed", [seed for seed in range(16) if RandomDiagram(seed).differential()])
def test_random_diagrams_compile(seed):
    assert_typesets(
        derive.loads(RandomDiagram(seed).diagram()).latex(
            method=["supplementary", "regenerative"][seed % 2]
        )
    )


def test_the_order_of_the_sections():
    sections = re.findall(r"\\section\{(.*)\}", derive.load("warranty_1").latex("availability"))
    assert sections == [
        "Results",
        "States and notation",
        "The equations",
        "The Laplace transforms",
        "Integration over the age",
        "The solved transforms",
        "Conservation of probability",
        "The long run",
        "The measures",
        "The special case",
        "The transforms in the special case",
        "Behaviour over time",
        "Numerical results",
    ]


@pytest.mark.parametrize("name", derive.bundled())
def test_every_step_that_is_used_is_defined(name):
    source = (ROOT / "output" / f"{name}.tex").read_text()
    declared = {
        symbol(word) for word in re.findall(r"\w+", (ROOT / "models" / f"{name}.toml").read_text())
    }
    body = source[
        re.search(
            r"\\section\{The (difference equations|equations|model|system)\}", source
        ).start() :
    ]
    used = set(re.findall(r"(?<![\w\\])[abcdDINXE]_\{\d+\}", body)) - declared
    used = {name for name in used if name[0] + "_{n} & =" not in body}  # Members of a ranged step.
    assert {
        name for name in used if not re.search(re.escape(name) + r"(\([stz]\))? & =", body)
    } == set()


def test_fragments_go_into_one_narrow_article():
    parts = [
        derive.load(name).latex(fragment=True) for name in ("warranty_2", "standby_inspection")
    ]
    assert "documentclass" not in parts[0]
    preamble = (
        "\\documentclass{article}\\usepackage{amsmath, amssymb, array, booktabs, longtable, tikz}"
    )
    assert_typesets(preamble + "\\begin{document}\n" + "\n".join(parts) + "\\end{document}")


def test_users_text_stays_text(tmp_path):
    need("pdflatex")
    hostile = r"\input{secret} \write18{x} } ] $ & % # _ ^^5c ~ <b> é λ 日本 " + "w" * 150
    text = f"title = '{hostile}'\nsource = '{hostile}'\nnotes = '{hostile}'" + unit(
        extra=f"a_very_long_name_for_a_cost = {{ value = 1, about = '{hostile}' }}"
    )
    with pytest.warns(derive.ModelWarning, match="no font for 日本"):
        source = derive.loads(text, name="odd %name#").latex()
    assert not re.search(r"\\(input|write)", source)
    assert_typesets(source)


@pytest.mark.parametrize(
    "latex",
    [r"\input{x}", r"\mu$", r"^^5cinput", r"{\mu", r"a_b_c", r"\bar", "a%", r"\csname", "a\\"],
)
def test_a_symbol_cannot_carry_commands(latex):
    with pytest.raises(derive.DeriveError, match="the latex of k"):
        derive.loads(unit(extra=f"k = {{ latex = '{latex}' }}"))


def test_a_long_chain_of_standby_units_stays_within_the_margins():
    builder = (
        derive.Builder("Standby")
        .parameter("lambda", 0.1)
        .law("G", "deterministic(3)")
        .measure("availability", "probability", range(7))
    )
    for i in range(7):
        builder.rate(i, i + 1, "lambda").clock(i + 1, i, "G")
    assert_typesets(builder.build().latex())


def test_a_huge_model_is_summarised():
    builder = (
        derive.Builder("Queue")
        .parameter("a", 1)
        .parameter("b", 2)
        .measure("idle", "probability(0)")
    )
    for i in range(400):
        builder.rate(i, i + 1, "a").rate(i + 1, i, "b")
    source = builder.build().latex()
    assert ("this is a summary" in source, "$0.5$" in source, len(source) < 5000) == (
        True,
        True,
        True,
    )
    assert_typesets(source)
