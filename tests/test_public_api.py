"""A program written against any release keeps working."""

import json

import pytest

from tests.public_api import RECORD, broken, current

RECORDED = json.loads(RECORD.read_text())


def test_no_released_name_or_argument_is_gone_or_changed():
    assert broken(RECORDED, current()) == []


def test_whatever_is_new_is_recorded():
    assert current() == RECORDED, "Run python -m tests.public_api, and commit the record."


@pytest.mark.parametrize(
    ("new", "is_break"),
    [
        (["a", "b=1", "*", "c=2"], False),
        (["a", "b=1", "*", "d=3", "c=2"], False),
        (["a=0", "b=1", "*", "c=2"], False),
        (["a", "b", "*", "c=2"], True),
        (["a", "b=1", "*", "c=2", "required"], True),
        (["a", "renamed=1", "*", "c=2"], True),
        (["a", "b=5", "*", "c=2"], True),
        (["a", "*", "b=1", "c=2"], True),
        (["a", "inserted=0", "b=1", "*", "c=2"], True),
        (["a", "b=1"], True),
        (None, True),
    ],
)
def test_a_signature_may_only_gain_optional_keywords(new, is_break):
    assert broken({"f": ["a", "b=1", "*", "c=2"]}, {"f": new}) == (["f"] if is_break else [])


def test_a_name_that_is_gone_is_a_break():
    assert broken({"f": [], "g": None}, {"h": []}) == ["f", "g"]
