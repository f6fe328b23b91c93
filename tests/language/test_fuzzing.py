"""Mutations of every printed notation are read, or refused with our own errors."""

import pytest

import derive
from tests.support.fuzzing import PRINTED, fuzz, model_text

COUNT = 200


@pytest.mark.parametrize("name", PRINTED)
def test_only_our_errors_get_out(name):
    derive.loads(model_text(name))
    outcome = fuzz(name, COUNT)
    assert outcome.escaped == []
    assert COUNT / 2 < outcome.refused < COUNT
