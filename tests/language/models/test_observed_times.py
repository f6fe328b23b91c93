"""Times from CSV files, as spreadsheets save them."""

from fractions import Fraction

import pytest

from derive.errors import DeriveError
from derive.language.models.observed_times import read_times


@pytest.mark.parametrize(
    ("data", "column"),
    [
        (b"1.5\n2\n", None),
        (b"\xef\xbb\xbfhours\r\n1,5\r\n\r\n2\r\n", None),
        (b'unit,hours\n"a, b",1.5\nc,2\n,\n', None),
        (b"id;hours\n1;1,5\n2;2\n3;\n", "hours"),
        (b"sep=;\nid;hours\n1;1,5\n2;2\n", 2),
        ("id\thours\n1\t1.5\n2\t2E+00\n".encode("utf-16"), "hours"),
    ],
)
def test_dialects(tmp_path, data, column):
    (tmp_path / "times.csv").write_bytes(data)
    assert read_times(tmp_path / "times.csv", column) == [Fraction(3, 2), 2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1,5\n2,5\n", "several columns"),
        ('hours\n"1,250"\n900\n', "decimals or thousands"),
        ("hours\n1\n#N/A\n", "is not a time"),
        ("hours\n-1\n", "is not a time"),
        ("", "no times"),
    ],
)
def test_doubtful_files_are_refused(tmp_path, text, cause):
    (tmp_path / "times.csv").write_text(text)
    with pytest.raises(DeriveError, match=cause):
        read_times(tmp_path / "times.csv", None)
