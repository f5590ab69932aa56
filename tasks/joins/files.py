"""A survey round that comes as several files, joined into one table."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.ids import match_ids
from povertymap.inputs.problems import Problems, count
from povertymap.inputs.sources import RoundFile
from povertymap.inputs.tables import Column, Source, Table, no_such_column, read_table
from povertymap.tasks.joins.counts import refuse_negatives


def read_joined(
    files: Sequence[Source], columns: Mapping[str, Column], problems: Problems
) -> Table:
    """The first file has a row for each household. A column comes from the first file with it."""
    if len(files) == 1:
        table = read_table(files[0], columns, problems=problems)
        refuse_negatives(table, problems)
        return table
    keys = {
        f"key:{at}": Column(file.join_on, "text", "join_on")
        for at, file in enumerate(files[1:], 1)
        if isinstance(file, RoundFile) and file.join_on
    }
    pending = {alias: replace(column, required=False) for alias, column in columns.items()}
    tables, unread = [], Problems()
    for at, file in enumerate(files):
        with unread.gather():
            own_keys = {f"key:{at}": keys[f"key:{at}"]} if at else keys
            tables.append(table := read_table(file, pending | own_keys, problems=problems))
            refuse_negatives(table, problems)
            pending = {
                alias: it
                for alias, it in pending.items()
                if not all(map(table.has_header, it.names))
            }
    unread.stop_if_any()
    name = " + ".join(table.name for table in tables)
    headers = [header for table in tables for header in table.all_headers]
    for alias, column in pending.items():
        if columns[alias].required:
            problems.add(no_such_column(name, headers, ", ".join(column.names), column.key))
    joined = tables[0]
    for key, table in zip(keys, tables[1:], strict=True):
        if key in joined and key in table:
            with problems.gather():
                joined = _join(joined, table, key)
    return replace(
        joined, name=name, all_headers=headers, frame=joined.frame.drop(keys, strict=False)
    )


def _join(first: Table, other: Table, key: str) -> Table:
    ids = other.frame[key]
    values = other.frame.with_row_index("at").filter(ids.is_not_null())
    # A person-level file may repeat a household's row, which does no harm while they agree.
    values = values.unique(other.frame.columns, keep="first")
    if (clashes := values[key].filter(values[key].is_duplicated())).len():
        raise InputError(
            f"{other.where(key)} repeats ids with different values "
            f"({other.rows_with(ids.is_in(clashes.implode()))}). List first the file with a row "
            "for each household, and add columns to `join_on` until it tells these rows apart."
        )
    matches = match_ids(first.frame[key].drop_nulls(), values[key].to_list())
    if not matches:
        raise InputError(
            f"{other.where(key)} has no id in common with {first.name}. Check `join_on`."
        )
    at = first.frame[key].replace_strict(matches, default=None, return_dtype=pl.UInt32)
    notes = [*first.notes, *other.notes]
    if at.null_count():
        message = (
            f"{count(at.null_count(), 'row')} of {first.name} found no match in {other.name}, "
            "so its columns are missing for them."
        )
        notes.append(Note("join", message))
    if unused := values.height - at.drop_nulls().n_unique():
        message = (
            f"{count(unused, 'row')} of {other.name} found no match in {first.name}: left out."
        )
        notes.append(Note("join", message))
    return replace(
        first,
        frame=first.frame.hstack(values.select(pl.exclude("at", key).gather(at))),
        headers={**other.headers, **first.headers},
        labels={**other.labels, **first.labels},
        notes=tuple(notes),
    )
