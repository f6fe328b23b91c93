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
NAMED, NUMBERED = ["A", "B", "C"], ["0", "1", "2"]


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
    ],
)
def test_layouts(read, text, states):
    model = read(text)
    assert model.states == states
    assert long_run(model) == pytest.approx(LONG_RUN, rel=1e-12)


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
        ("0.9,0.1\n0.5,0.5\n", "discrete time"),
        ("1,-1\n-2,2\n", "is negative"),
        ("-1,1,0\n2,-2\n0,1,-1\n", "q.csv:2: this row has 2 cells"),
        ("-1,1,0\n2,-2,0\n", "2 rows of 3 cells"),
        ("0,nan\n1,0\n", "'nan' is not a rate"),
        ("0,1\n#REF!,0\n", "'#REF!' is not a rate"),
        ("0;1,500\n1;0\n", "decimal sign"),
        (",a,b\na,,c\nb,c,\n", "or are they rates"),
        (",Up,Down\nUp,-1,1\nDwn,1,-1\n", "'Dwn' has no column"),
        ("0,2 t\n1,0\n", "'t' is reserved"),
        ("To/From,A,B\nA,,1\nB,2,\n", "are the columns the sources"),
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
