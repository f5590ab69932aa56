"""The rules for weights, household sizes and counts of people, in whichever table they stand."""

import numpy as np

from povertymap.estimators.data import Flags, Floats
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.problems import Problems, count
from povertymap.inputs.tables.read import Column, Source, Table, read_table

_COUNTS = {"weight": "weight", "size": "household size", "people": "count", "households": "count"}


def read_counted(
    source: Source, columns: dict[str, Column], problems: Problems, *, compact: bool = False
) -> Table:
    """As `read_table`, with negative weights, sizes and counts among the `problems`."""
    table = read_table(source, columns, compact=compact, problems=problems)
    for column, word in _COUNTS.items():
        if column in table and (is_negative := (table.frame[column] < 0).fill_null(False)).any():
            values = table.frame[column].filter(is_negative).unique().sort()
            problems.add(
                f"{table.where(column)} has {count(is_negative.sum(), f'negative {word}')}: "
                f"{examples(f'{value:g}' for value in values)} "
                f"({table.rows_with(is_negative, column)}). "
                "Correct the file, or list codes for no answer under `missing`."
            )
    return table


def usable_households(table: Table, notes: list[Note]) -> Flags:
    """False for a household that cannot be counted: no welfare, no weight or no members."""
    usable = np.ones(len(table), bool)
    for column, lack in (
        ("welfare", "no welfare"),
        ("weight", "a zero or missing weight"),
        ("size", "a zero or missing household size"),
    ):
        if column in table:
            values = table.frame[column].to_numpy()
            unusable = usable & (np.isnan(values) if column == "welfare" else ~(values > 0))
            if unusable.any():
                message = (
                    f"{table.where(column)} has {lack} for {count(unusable.sum(), 'household')}"
                )
                notes.append(Note("households", f"{message}: left out."))
            usable &= ~unusable
    return usable


def or_ones(table: Table, column: str) -> Floats:
    """(n,) the column, or ones if the table has none, as for weights and sizes."""
    return table.frame[column].to_numpy() if column in table else np.ones(len(table))
