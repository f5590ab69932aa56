"""A table that comes as several files, joined so that the first keeps its rows."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import polars as pl

from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.matching import Values, match_values
from povertymap.inputs.problems import Problems, count
from povertymap.inputs.project.table_keys import TableFile
from povertymap.inputs.tables.columns import Column
from povertymap.inputs.tables.table_file import Origin, Table, no_such_column

_OWN_KEY, _FIRST_KEY = "\0own key", "\0first key"


def read_joined(
    files: Sequence[TableFile],
    columns: Mapping[str, Column],
    read: Callable[[TableFile, Mapping[str, Column]], Table],
    is_private: bool,
    problems: Problems,
) -> Table:
    """A column comes from the first file that has it. No message shows `is_private` ids."""
    keys = [Column(file.join_on or (), "text", "join_on") for file in files]
    links = {f"\0key {at}": key for at, key in enumerate(keys) if at}
    pending = {alias: replace(it, required=False) for alias, it in {**columns, **links}.items()}
    tables, unread = [], Problems()
    for at, file in enumerate(files):
        pending.pop(f"\0key {at}", None)
        own = {_OWN_KEY: keys[at]} if at else {_FIRST_KEY: replace(keys[0], required=False)}
        with unread.gather():
            tables.append(table := read(file, pending | (own if keys[at].names else {})))
            pending = {
                key: it for key, it in pending.items() if not all(map(table.has_header, it.names))
            }
    unread.stop_if_any()
    name = " + ".join(table.name for table in tables)
    headers = list(dict.fromkeys(header for table in tables for header in table.all_headers))
    for alias, column in pending.items():
        if columns[alias].required:
            problems.add(no_such_column(name, headers, ", ".join(column.names), column.key))
    joined = tables[0]
    for at, table in enumerate(tables[1:], 1):
        with problems.gather():
            key = _left_key(joined, tables[0], keys, at)
            if _OWN_KEY in table:
                joined = _join(joined, key, table, is_private)
    frame = joined.frame.drop(*links, _FIRST_KEY, strict=False)
    return replace(joined, name=name, all_headers=headers, frame=frame)


def _left_key(joined: Table, first: Table, keys: list[Column], at: int) -> str:
    """The column of the same name in the first file, else in an earlier one, else `join_on`."""
    alias, names = f"\0key {at}", keys[at].names
    # Two files with the same key both pair with the first, whatever rows the other lacks.
    twin = next(it for it in range(1, at + 1) if keys[it].names == names)
    if (alias := alias if alias in first else f"\0key {twin}") in joined:
        return alias
    if _FIRST_KEY in first and len(keys[0].names) == len(names):
        return _FIRST_KEY
    if _FIRST_KEY in first:
        raise InputError(
            f"{first.name} has no column {examples(names)}, and the section's `join_on` has "
            "another number of columns to pair with it. Give the other file the first one's name "
            'for it, as in derive = { psu = "DHSCLUST" }, join_on = "psu".'
        )
    lacking = next(it for it in (*keys[0].names, *names) if not first.has_header(it))
    raise InputError(
        f"{no_such_column(first.name, first.all_headers, lacking, 'join_on')} The section's "
        "`join_on` names the first file's column, and a later file can have its own."
    )


def _join(first: Table, key: str, other: Table, is_private: bool) -> Table:
    ids = other.frame[_OWN_KEY]
    values = other.frame.with_row_index("\0at").filter(ids.is_not_null())
    # A person-level file may repeat a household's row, which does no harm while they agree.
    values = values.unique(other.frame.columns, keep="first", maintain_order=True)
    if (clashes := values[_OWN_KEY].filter(values[_OWN_KEY].is_duplicated())).len():
        raise InputError(
            f"{other.where(_OWN_KEY)} repeats ids with different values "
            f"({other.rows_with(ids.is_in(clashes.implode()))}). List first the file with a row "
            "for each household or place, and add columns to `join_on` until it tells these rows "
            "apart, or give this file a `where`."
        )
    notes = [*first.notes, *other.notes]
    at = _positions(first, key, other, values[_OWN_KEY], is_private, notes)
    if unused := values.height - at.drop_nulls().n_unique():
        message = (
            f"{count(unused, 'row')} of {other.name} found no match in {first.name}: left out."
        )
        notes.append(Note("join", message))
    added = values.select(pl.exclude("\0at", _OWN_KEY).gather(at))
    origin = Origin(other.name, other.rows.gather(values["\0at"].gather(at)))
    return replace(
        first,
        frame=first.frame.hstack(added.get_columns()),
        headers={**other.headers, **first.headers},
        labels={**other.labels, **first.labels},
        origins={**dict.fromkeys(added.columns, origin), **first.origins},
        notes=tuple(notes),
    )


def _positions(
    first: Table, key: str, other: Table, ids: pl.Series, is_private: bool, notes: list[Note]
) -> pl.Series:
    """For each row of `first`, its position among `ids`, or null."""
    wanted, unmatched = first.frame[key].drop_nulls().unique(), ""
    labels = first.labels.get(key), other.labels.get(_OWN_KEY)
    if len(wanted) and not any(labels) and wanted.is_in(ids.implode()).all():
        codes, positions = ids, pl.int_range(len(ids), eager=True)  # spares a census the search
    else:
        ours = Values.of(first.where(key), wanted.sort(), labels[0], is_private)
        theirs = Values.of(other.where(_OWN_KEY), ids, labels[1], is_private)
        matching = match_values(ours, theirs, "join")
        notes += matching.notes
        unmatched = "" if is_private else f" Unmatched: {matching.unmatched()}."
        if not (found := matching.by_code):
            raise InputError(
                f"{theirs.where} has no id in common with {ours.name}. Check `join_on`.{unmatched}"
            )
        codes, positions = pl.Series(list(found)), pl.Series(list(found.values()))
    at = first.frame[key].replace_strict(codes, positions, default=None, return_dtype=pl.UInt32)
    if at.null_count():
        message = (
            f"{count(at.null_count(), 'row')} of {first.name} found no match in {other.name}, "
            f"so its columns are missing for them.{unmatched}"
        )
        notes.append(Note("join", message))
    return at
