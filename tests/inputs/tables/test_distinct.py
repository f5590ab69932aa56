import polars as pl
from hypothesis import given
from hypothesis import strategies as st

from povertymap.inputs.tables.distinct import distinct_rows

words = st.none() | st.text("abc", max_size=2)
SCHEMA = {"place": pl.Categorical, "name": pl.String, "code": pl.Float64}


@given(st.lists(st.tuples(words, words, st.sampled_from([None, -1.5, 2.0])), max_size=60))
def test_each_row_is_found_among_rows_that_all_differ(rows):
    distinct, row = distinct_rows(pl.DataFrame(rows, SCHEMA, orient="row"))
    assert distinct[row].rows() == rows
    assert distinct.height == len(set(rows))
