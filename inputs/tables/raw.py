"""What every file format's reader gives back: a table whose cells are not yet interpreted."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import polars as pl

from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.limits import MOST_CELLS, MOST_COLUMNS

# The column of each batch that holds the number of the row, as the user's program shows it.
ROW = "\0row"
BATCH_CELLS = 4_000_000


@dataclass
class RawTable:
    """`batches(positions)` yields those columns, each named by its position, and ROW."""

    name: str
    headers: Sequence[str]
    batches: Callable[[Sequence[int]], Iterator[pl.DataFrame]]
    labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)  # by position, then code
    notes: list[Note] = field(default_factory=list)  # complete once the batches have been read
    sample: pl.DataFrame | None = None  # the first rows of all columns, where cells are text
    decimal: str | None = None  # the mark that the format makes likely
    merged: Collection[int] = ()  # columns in which a cell stands for several rows
    titles: Mapping[int, str] = field(default_factory=dict)  # variable labels, by position
    # Set by whoever reads the batches: columns of text that may come as numbers from now on.
    plain_numbers: dict[int, type[pl.DataType]] = field(default_factory=dict)


def limit_columns(name: str, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns; the limit is {MOST_COLUMNS:,}. "
            "Save a copy with only the columns that the project uses."
        )


def limit_cells(name: str, rows: int, columns: int) -> None:
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"{name} comes to {rows:,} rows by {columns:,} columns; the limit is {MOST_CELLS:,} "
            "cells. Use fewer covariates, or make a project for each part of the country."
        )


def frame_table(name: str, frame: pl.DataFrame, rows: pl.Series | None = None) -> RawTable:
    """A frame that is already in memory."""
    limit_columns(name, frame.width)

    def batches(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        chosen = frame.select(pl.nth(at).alias(str(at)) for at in positions)
        numbers = pl.int_range(1, frame.height + 1, dtype=pl.UInt32) if rows is None else rows
        yield from chosen.with_columns(numbers.alias(ROW)).iter_slices(batch_rows(positions))

    return RawTable(name, frame.columns, batches, decimal=".")


def batch_rows(positions: Sequence[int]) -> int:
    """How many rows of the columns at `positions` to read at once."""
    return max(BATCH_CELLS // max(len(positions), 8), 1)
