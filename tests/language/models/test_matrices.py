"""Matrices as people save them, against long-run probabilities worked by hand."""

import io
import re

import numpy as np
import pytest
import scipy.sparse

import derive

# A birth-and-death chain with the weights 1, 1/4 and 1/16.
Q = np.array([[-0.1, 0.1, 0], [0.4, -0.9, 0.5], [0, 2, -2]])
LONG_RUN = [16 / 21, 4 / 21, 1 / 21]
R1, R2, R3 = "-0.1,0.1,0", "0.4,-0.9,0.5", "0,2,-2"
NAMED, NUMBERED = ["A", "B", "C"], ["0", "1", "2"]
BY_COLUMNS = "0,0.4,0\n0.1,0,2\n0,0.5,0\n"
STATEMENTS = ["# Sources = Columns", "# sources: columns", "% source in column", "sources=cols,,"]


def named(a, b, c):
    return f",{a},{b},{c}\n{a},,0.1,\n{b},0.4,,0.5\n{c},,2,\n"


@pytest.fixture
def read(tmp_path):
    def load(text, name="q.csv"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return derive.load(tmp_path / name)

    return load


def long_run(model):
    return list(model.evaluate().values())


def saved(matrix, **options):
    stream = io.StringIO()
    np.savetxt(stream, matrix, **options)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("text", "states"),
    [
        (",A,B,C\nA,-0.1,0.1,0\nB,0.4,-0.9,0.5\nC,0,2,-2\n", NAMED),
        ("state,A,B,C\nA,,0.1,\nB,0.4,,0.5\nC,,2,\n", NAMED),
        (",C,A,B\nA,0,-,0.1\nB,0.5,0.4,-\nC,-,0,2\n", NAMED),
        ("A,B,C\n0,0.1,0\n0.4,0,0.5\n0,2,0\n", NAMED),
        ("A,-0.1,0.1,0\nB,0.4,-0.9,0.5\nC,0,2,-2\n", NAMED),
        ("A B C\nA -0.1 0.1 0\nB 0.4 -0.9 0.5\nC 0 2 -2\n", NAMED),
        ("Pumps;;;\n;;;\n;A;B;C\nA;-0,1;0,1;0\nB;0,4;−0,9;1/2\nC;0;2;-2\n;;;\n", NAMED),
        (",0,1,2\n0,-0.1,0.1,0\n1,0.4,-0.9,0.5\n2,0,2,-2\n", NUMBERED),
        ("\t0.1\t\n0.4\t\t0.5\n\t2\t\n", NUMBERED),
        ("-0.1,0.1,0,\n0.4,-0.9,0.5,\n0,2,-2,\n", NUMBERED),
        (",A,B,C\n,-0.1,0.1,0\n,0.4,-0.9,0.5\n,0,2,-2\n", NAMED),
        (",a,b,ç\nA,-0.1,0.1,0\nB,0.4,-0.9,0.5\nÇ,0,2,-2\n", NAMED),
        (saved(Q), NUMBERED),
        (saved(Q, delimiter=",", header="A,B,C"), NAMED),
        (str(Q), NUMBERED),
        (f",A&B,B&C,C\nA&B,{R1}\nB&C,{R2}\nC,{R3}\n", ["A_B", "B_C", "C"]),
        (repr(Q), NUMBERED),
        (str(Q.tolist()), NUMBERED),
        ("Q = [-0.1 0.1 0; 0.4 -0.9 0.5; 0 2 -2];", NUMBERED),
        (
            "Q =\n\n  -0.1000  0.1000  0\n  0.4000  -0.9000  0.5000\n  0  2.0000  -2.0000\n",
            NUMBERED,
        ),
        (",2,1,0\n2,,0.1,0\n1,0.4,,0.5\n0,0,2,\n", ["2", "1", "0"]),
        (";10;20;30\n10;-;0,1;\n20;0,4;-;0,5\n30;;2;-\n", ["10", "20", "30"]),
        ("10,20,30\n,0.1,0\n0.4,,0.5\n0,2,\n", ["10", "20", "30"]),
        (f'"","V1","V2","V3"\n"1",{R1}\n"2",{R2}\n"3",{R3}\n', ["1", "2", "3"]),
        (f'"V1","V2","V3"\n"A",{R1}\n"B",{R2}\n"C",{R3}\n', NAMED),
        (f",In.use,X2.up,C\nIn use,{R1}\n2 up,{R2}\nC,{R3}\n", ["In_use", "S_2_up", "C"]),
        (f",A.,A..1,C\nA+,{R1}\nA-,{R2}\nC,{R3}\n", ["A_plus", "A_minus", "C"]),
        (f"A+,A-,C\n{R1}\n{R2}\n{R3}\n", ["A_plus", "A_minus", "C"]),
        (f"Działa,Отказ,故障\n{R1}\n{R2}\n{R3}\n", ["Działa", "Отказ", "故障"]),
        (f",A,B,C\n0,{R1}\n1,{R2}\n2,{R3}\n", NAMED),
        (",A,B,C\nA,NA,0.1,0\nB,0.4,NA,0.5\nC,0,2,NA\n", NAMED),
        (f"Pumps, line 2\nper hour\n,A,B,C\nA,{R1}\nB,{R2}\nC,{R3}\n\nSource: plant log\n", NAMED),
        (f",A,B,C,Notes\n,1/h,1/h,1/h,\nA,{R1},x\nB,{R2},\nC,{R3},y\nTotal,0.3,1.2,-1.5,\n", NAMED),
        (",A,B,C,Total\nA,,0.1,,0.1\nB,0.4,,0.5,0.9\nC,,2,,2\nTotal,0.4,2.1,0.5,\n", NAMED),
        (",A,B,Total\nA,,0.1,\nB,0.4,,0.5\nTotal,,2,\n", ["A", "B", "Total"]),
        ("C,B,A,\n0,0.1,-0.1,A\n0.5,-0.9,0.4,B\n-2,2,0,C\n", NAMED),
        (named("2/2", "1/2", "0/2"), ["S_2_2", "S_1_2", "S_0_2"]),
        (named("(1)", "(2)", "(3)"), ["1", "2", "3"]),
        (named("[A]", "[B]", "[C]"), NAMED),
        (named("2.0", "1.0", "0.0"), ["S_2_0", "S_1_0", "S_0_0"]),
        (named("-1", "0", "1"), ["minus_1", "0", "1"]),
        (named("<5", "5-9", ">=10"), ["5", "S_5_9", "10"]),
        (f"0,1,2+\n{R1}\n{R2}\n{R3}\n", ["0", "1", "2"]),
        (f"100%,{R1}\n50%,{R2}\n0%,{R3}\n", ["100", "50", "0"]),
        *((f"{line}\n{BY_COLUMNS}", NUMBERED) for line in STATEMENTS),
        (",from A,from B,from C\nto A,0,0.4,0\nto B,0.1,0,2\nto C,0,0.5,0\n", NAMED),
        (",To A,To B,To C\nA,,0.1,\nB,0.4,,0.5\nC,,2,\n", NAMED),
        (",,To,,\n,,A,B,C\nFrom,A,,0.1,\n,B,0.4,,0.5\n,C,,2,\n", NAMED),
        ("Pumps\n,,From,,\n,,A,B,C\n,A,,0.4,\nTo,B,0.1,,2\n,C,,0.5,\n", NAMED),
        (",From,,\nTo,A,B,C\nA,,0.4,\nB,0.1,,2\nC,,0.5,\n", NAMED),
        ("from,A,B,C\nto,,,\nA,,0.4,\nB,0.1,,2\nC,,0.5,\n", NAMED),
        (f"Row,Q1,Q2,Q3\nA,{R1}\nB,{R2}\nC,{R3}\n", NAMED),
        (f",state,A,B,C\n0,A,{R1}\n1,B,{R2}\n2,C,{R3}\n", NAMED),
        (",A,B,C,All\nA,0,0.1,0,0.1\nB,0.4,0,0.5,0.9\nC,0,2,0,2\nAll,0.4,2.1,0.5,3\n", NAMED),
        ("-0,1 0,1 0\n0,4 -0,9 0,5\n0 2 -2\n", NUMBERED),
        ("||A|B|C|\n|---|---|---|---|\n|A||10%||\n|B|40%||50%|\n|C||2||\n", NAMED),
    ],
)
def test_layouts(read, text, states):
    model = read(text)
    assert model.states == states
    assert long_run(model) == pytest.approx(LONG_RUN, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "states"),
    [
        (r"\begin{pmatrix} -a & a & 0 \\ 4a & -9a & 5a \\ 0 & 2 & -2 \end{pmatrix}", NUMBERED),
        (
            "% rates\n\\[ \\mathbf{Q} = \\begin{bmatrix*}[r]\n\\cdot & \\frac{1}{10} \\\\[2pt]\n"
            "0{,}4 & \\cdot & 5 \\times 10^{-1} \\\\ % repair\n & 20\\,a \\\\\n\\end{bmatrix*}. \\]",
            NUMBERED,
        ),
        (
            r"$Q=\left(\begin{array}{c|ccc} & \text{A} & B & C \\ \hline \text{A} & -a & a & 0 \\"
            r"B & 0.4 & -(0.4 + 5a) & 5a \\ C & 0 & 2 & -2 \end{array}\right)$",
            NAMED,
        ),
    ],
)
@pytest.mark.parametrize("name", ["q.tex", "q.txt", "q.toml"])
def test_latex(read, text, states, name):
    model = read(f"[matrix]\nrates = '''\n{text}\n'''" if name == "q.toml" else text, name)
    assert model.states == states
    assert long_run(model.replace({"a": 0.1})) == pytest.approx(LONG_RUN, rel=1e-12)


@pytest.mark.parametrize(
    ("text", "said", "states"),
    [
        ("lambda + mu,nu\n0,1\n2,0\n", "no part of the matrix", ["0", "1"]),
        (",1,0\n1,,2\n0,3,\n", "read as the names", ["1", "0"]),
        (",0.5,2\n0.5,,1\n2,3,\n", "read as rates", NUMBERED),
        (",1/2,1/3\n1/2,,1\n1/3,3,\n", "read as rates", NUMBERED),
        (named("1.0", "2.0", "3.0"), "read as rates", [*NUMBERED, "3"]),
        (f"# transposed\n{BY_COLUMNS}", "despite 'transposed'", NUMBERED),
        (f",A,B,C,,draft\nA,{R1},,\nB,{R2},,\nC,{R3},,\n", "'draft' is taken as no part", NAMED),
        ("0,0.5,0.5\n1,0,0\n0,1,0\n", "add up to 1", NUMBERED),
    ],
)
def test_a_reading_that_is_in_doubt_is_named(read, text, said, states):
    with pytest.warns(derive.ModelWarning, match=said):
        assert read(text).states == states


def test_latex_between_double_quotes(read):
    rates = r"\begin{pmatrix} -\beta & \beta \\ \nu & -\nu \end{pmatrix}"
    model = read(f'[matrix]\nrates = """\n{rates}\n"""', "q.toml")
    assert long_run(model.replace({"beta": 1, "nu": 3})) == pytest.approx([0.75, 0.25])


def test_savetxt_gives_the_decimals_that_were_typed(read):
    assert str(read(saved(Q), "q.txt").formula("probability(0)").expression) == "16/21"


def test_an_empty_row_is_a_state_that_is_never_left(read):
    assert read(",2,\n,,4\n,,\n").evaluate("mean_time_to(2)")["mean_time_to(2)"] == 0.75


def test_names_in_cells_are_parameters(read):
    model = read(",Both up,One up\nBoth up,-2λ,2 lambda\nOne up,mu,-mu\n")
    assert model.replace({"lambda": 1, "mu": 6}).evaluate("Both_up")["Both_up"] == 0.75


def test_columns_that_add_up_to_zero_are_the_sources(read):
    with pytest.warns(derive.ModelWarning, match="the columns add up to 0"):
        assert long_run(read(saved(Q.T))) == pytest.approx(LONG_RUN)


def test_a_matrix_that_reads_both_ways_needs_an_answer(read):
    cycle = "-1,1,0\n0,-1,1\n1,0,-1\n"
    with pytest.raises(derive.DeriveError, match="which are the sources"):
        read(cycle)
    for sources, time in [("rows", 1), ("columns", 2)]:
        model = read(f"# sources = {sources}\n{cycle}")
        assert model.evaluate("mean_time_to(1)")["mean_time_to(1)"] == pytest.approx(time)


def test_a_rounded_diagonal_is_worked_out_with_a_warning(read):
    with pytest.warns(derive.ModelWarning, match="taken as rounding"):
        assert long_run(read("-0.3333,1/3\n1,-1\n")) == pytest.approx([0.75, 0.25])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("-1,1\n2,-3\n", "q.csv:2: the row of state 1 adds up to -1, not 0"),
        ("-a,a\nb,-c\n", "the row of state 1 adds up to"),
        (",0.1\n0.5,0.5\n", "adds up to 0.1, not 1"),
        ("90,10\n50,50\n", "Is this a matrix of probabilities"),
        ("Q =\n\n1.0e-03 *\n\n-1 1\n2 -2\n", "cells"),
        (",A,B,C\nA,-a,a,0\nB,b,-b-c,c\n", "square"),
        (r"\lambda \begin{pmatrix} -1 & 1 \\ 2 & -2 \end{pmatrix}", "lambda' beside the matrix"),
        (r"Q = -\left(\begin{matrix} 0 & 1 \\ 2 & 0 \end{matrix}\right)", "'-' beside"),
        (r"\begin{pmatrix} 0 & 1 \\ 2 & 0 \end{pmatrix}^T", "'^T' beside the matrix"),
        (r"\begin{pmatrix} 0 & 1 \\ 2 & \ddots \end{pmatrix}", "dots stand for"),
        (r"\begin{pmatrix} 0 & 1 \\ 2 & 0 \end{bmatrix}", "never ended"),
        ("1,-1\n-2,2\n", "is negative"),
        ("-1,1,0\n2,-2\n0,1,-1\n", "q.csv:2: this row has 2 cells"),
        ("-1,1,0\n2,-2,0\n", "2 rows of 3 cells"),
        ("0,nan\n1,0\n", "'nan' is not a rate"),
        ("0,1\n#REF!,0\n", "'#REF!' is not a rate"),
        ("0;1,500\n1;0\n", "decimal sign"),
        (",a,b\na,,c\nb,c,\n", "or are they rates"),
        (",Up,Down\nUp,-1,1\nDwn,1,-1\n", "'Dwn' has no column"),
        ("0,2 s\n1,0\n", "'s' is reserved"),
        ("To/From,A,B\nA,,1\nB,2,\n", "are the columns the sources"),
        (r"Q^T=\begin{pmatrix} 0 & 1 \\ 2 & 0 \end{pmatrix}", "marks a transpose"),
        (r"Q^{\top} = \begin{pmatrix} 0 & 1 \\ 2 & 0 \end{pmatrix}", "marks a transpose"),
        (",A,B\n,%,%\nA,,1\nB,2,\n", "square"),
        ("", "no matrix"),
    ],
)
def test_faults(read, text, cause):
    with pytest.raises(derive.DeriveError, match=re.escape(cause)):
        read(text)


@pytest.mark.parametrize(
    "rates",
    ['rates = """\n-a, a\n3, -3\n"""', 'rates = [["", "a"], [3.0, ""]]', 'file = "unit.csv"'],
)
def test_a_section(read, tmp_path, rates):
    (tmp_path / "unit.csv").write_text("0,a\n3,0\n")
    text = f'[parameters]\na = 1\n[matrix]\nstates = ["U", "D"]\nstart = "D"\n{rates}\n'
    model = read(text + '[measures]\nup = "probability(U)"\n', "unit.toml")
    assert model.evaluate(at=0.5)["up"] == pytest.approx(0.75 * (1 - np.exp(-2)))


@pytest.mark.parametrize("form", [np.array, np.ndarray.tolist, scipy.sparse.csr_array])
def test_an_array(form):
    assert long_run(derive.from_matrix(form(Q))) == pytest.approx(LONG_RUN)
