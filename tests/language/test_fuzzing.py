"""Mutations of every printed notation are read, or refused with our own errors."""

import pytest

import derive
from tests.support.fuzzing import PRINTED, fuzz, model_text

COUNT = 200
RANGED_COUNT = 60  # Each of these is unrolled as well.


@pytest.mark.parametrize("name", PRINTED)
def test_only_our_errors_get_out(name):
    derive.loads(model_text(name))
    count = RANGED_COUNT if name.startswith("ranged") else COUNT
    outcome = fuzz(name, count)
    assert outcome.escaped == []
    assert count / 2 < outcome.refused < count
