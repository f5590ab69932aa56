import re

import polars as pl
import pytest

from povertymap.inputs.tables.columns import Column
from povertymap.inputs.tables.missing_codes import column_notes


def flagged(values, key="covariates", labels=None):
    column = Column("item", "variable", key)
    notes = column_notes("", pl.Series(values, dtype=pl.Float64), column, labels)
    return [float(re.search(r"has (\S+) in", note.message)[1]) for note in notes]


@pytest.mark.parametrize(
    ("answers", "codes"),
    [
        ([1, 4, 7], [98, 99]),
        ([1, 4, 9], [97, 98, 99]),
        ([1, 4, 7], [88, 99, 999]),
        ([500, 1507.5], [9999998, 9999999]),
        ([20, 60, 99], [998, 999]),
        ([0.5, 12], [99.8, 99.9]),
        ([0, 1], [9]),
        ([1, 2], [8, 9]),
        ([0, 1], [-9, 9, 99]),
        ([0, 1], [-99, -98]),
        ([0, 3, 250], [-9, -8]),
        ([1, 2, 4, 9], []),
        ([50, 96, 97, 98, 99], []),
        ([7, 8, 9], []),
        ([-9, -3.5, 2], []),
        ([10, 96], []),
    ],
)
def test_each_code_of_a_group_is_pointed_out(answers, codes):
    assert flagged([*answers, *codes, None]) == codes


def test_a_household_of_nine_is_no_code():
    assert flagged([1, 2, 9], "household_size") == []


def test_the_advice_for_one_digit_spares_other_columns():
    (note,) = column_notes("", pl.Series([0.0, 1, 9]), Column("tv", "variable", "assets"), None)
    assert 'missing = { "tv" = [9] }' in note.message


def test_labelled_answers_are_no_codes():
    assert flagged([0, 1, 9], labels={"0": "no", "1": "yes", "9": "missing"}) == [9]
    roofs = {"1": "thatch", "2": "iron", "3": "tile", "96": "other", "99": "missing"}
    assert flagged([1, 2, 3, 96, 99], labels=roofs) == [99]
