"""The runtime as the source of one module."""

from collections import Counter

from derive.emit.python.bundling import _runtime


def test_no_two_files_define_one_name():
    counts = Counter(name for definition in _runtime()[0] for name in definition.names)
    assert [name for name, count in counts.items() if count > 1] == []
