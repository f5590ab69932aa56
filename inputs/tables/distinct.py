"""The distinct rows of a long table of categories, found by counting instead of hashing."""

import numpy as np
import polars as pl
from numpy.typing import NDArray


def distinct_rows(frame: pl.DataFrame) -> tuple[pl.DataFrame, NDArray[np.int32]]:
    """Those rows, in no set order, and which of them each row is. Null is a value like another."""
    row, kinds = _numbered(_codes(frame.to_series()))
    for column in frame.get_columns()[1:]:
        own, own_kinds = _numbered(_codes(column))
        row, kinds = _numbered(np.int64(own_kinds) * row + own)
    example = np.empty(kinds, np.uint32)
    example[row] = np.arange(len(row), dtype=np.uint32)
    return frame[example], row


def _codes(column: pl.Series) -> NDArray[np.integer]:
    codes = column.to_physical() if column.dtype == pl.Categorical else column.rank("dense")
    return (codes + 1).fill_null(0).to_numpy()


def _numbered(keys: NDArray[np.integer]) -> tuple[NDArray[np.int32], int]:
    """The keys renumbered from 0 without gaps, and how many there are."""
    if (span := int(keys.max(initial=0)) + 1) > 4 * len(keys):
        distinct, numbers = np.unique(keys, return_inverse=True)
        return numbers.astype(np.int32), len(distinct)
    is_used = np.zeros(span, bool)
    is_used[keys] = True
    used = np.flatnonzero(is_used)
    number = np.empty(span, np.int32)
    number[used] = np.arange(len(used))
    return number[keys], len(used)
