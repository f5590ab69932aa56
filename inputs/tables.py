"""Reading the columns that a project names from a table in any format."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from numpy.typing import NDArray

from povertymap.inputs.codes import column_notes, missing_codes
from povertymap.inputs.columns import Column, ColumnReader, Kind, as_text
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.formats import open_table
from povertymap.inputs.ids import SEPARATOR
from povertymap.inputs.layout import find_column, header_key
from povertymap.inputs.numerals import NumberParser, file_mark
from povertymap.inputs.problems import Problems, suggestion
from povertymap.inputs.raw import ROW, RawTable, frame_table, limit_cells
from povertymap.inputs.sources import TableFormat, TableSource

__all__ = ["ROW", "Column", "Kind", "NamedFrame", "Source", "Table", "read_table", "table_headers"]


@dataclass(frozen=True)
class NamedFrame:
    """A table that is already in memory, with what messages should call it."""

    name: str
    frame: pl.DataFrame
    form: TableFormat = field(default_factory=TableFormat)


Source = TableSource | NamedFrame


@dataclass(frozen=True)
class Table:
    name: str
    frame: pl.DataFrame
    rows: pl.Series  # each row's number in the file, for messages
    headers: Mapping[str, str]  # the file's name for each column of `frame`
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by column, then code
    notes: tuple[Note, ...] = ()
    all_headers: Sequence[str] = ()

    def __contains__(self, column: str) -> bool:
        return column in self.frame.columns

    def __len__(self) -> int:
        return len(self.rows)

    def has_header(self, name: str) -> bool:
        return header_key(name) in map(header_key, self.all_headers)

    def is_categorical(self, column: str) -> bool:
        """Text is, and so are codes when every one has a value label."""
        values, labels = self.frame[column], self.labels.get(column)
        if not values.dtype.is_float():
            return True
        return labels is not None and set(as_text(values.drop_nulls().unique())) <= set(labels)

    def take(self, positions: NDArray[np.intp]) -> "Table":
        return replace(self, frame=self.frame[positions], rows=self.rows[positions])

    def where(self, column: str) -> str:
        return f"{self.name}, column {self.headers[column]!r},"

    def rows_with(self, flags: pl.Series) -> str:
        """Where to look for the flagged rows, without showing anything that they hold."""
        rows = self.rows.filter(flags)
        shown = ", ".join(str(row) for row in rows[:5])
        return f"row {shown}" if len(rows) == 1 else f"rows {shown}{', ...' * (len(rows) > 5)}"


def read_table(
    source: Source,
    columns: Mapping[str, Column],
    *,
    others: Kind | None = None,
    compact: bool = False,
    problems: Problems | None = None,
) -> Table:
    """Read each of `columns` under its key in the mapping.

    `others` also reads every other named column, under its own header. `compact` keeps a very
    long table's variables in single precision. With `problems`, a faulty column is recorded
    there and left out; without, all faults are raised together.
    """
    gathered = problems or Problems()
    if isinstance(source, NamedFrame):
        raw = frame_table(source.name, source.frame)
        table = _read(raw, source.form, dict(columns), others, compact, gathered)
    else:
        with open_table(source, _names(columns)) as raw:
            table = _read(raw, source, dict(columns), others, compact, gathered)
    if problems is None:
        gathered.stop_if_any()
    return table


def table_headers(source: TableSource, columns: Mapping[str, Column]) -> Sequence[str]:
    with open_table(source, _names(columns)) as raw:
        return raw.headers


def _names(columns: Mapping[str, Column]) -> list[str]:
    return [name for column in columns.values() for name in column.names]


def _read(
    raw: RawTable,
    form: TableFormat,
    columns: dict[str, Column],
    others: Kind | None,
    compact: bool,
    problems: Problems,
) -> Table:
    found = _positions(raw, columns, problems)
    if others:
        taken = {at for positions in found.values() for at in positions}
        rest = [it.strip() for at, it in enumerate(raw.headers) if at not in taken and it.strip()]
        columns = columns | {name: Column(name, others) for name in rest if name not in columns}
        found = _positions(raw, columns, problems)
    of_file = None if form.decimal else file_mark(raw.sample)
    readers = {}
    for alias, positions in found.items():
        for at in positions:
            header, kind = raw.headers[at].strip(), columns[alias].kind
            parser = NumberParser(
                f"{raw.name}, column {header!r},", form.decimal, of_file, raw.decimal
            )
            missing = missing_codes(form, header, kind, raw.labels.get(at, {}))
            readers[at, kind] = ColumnReader(parser, columns[alias], missing, compact)
            if kind == "number" and at in raw.merged:
                problems.add(
                    f"{parser.where} has cells merged across rows, which could hold each row's "
                    "value or their sum. Unmerge them and fill in every row."
                )
    values, rows = _fill(raw, readers, problems)
    series = {
        alias: _joined([values[at, columns[alias].kind] for at in positions]).alias(alias)
        for alias, positions in found.items()
        if all((at, columns[alias].kind) in values for at in positions)
    }
    headers = {alias: ", ".join(raw.headers[at].strip() for at in found[alias]) for alias in series}
    single = {alias: found[alias][0] for alias in series if len(found[alias]) == 1}
    labels = {alias: raw.labels[at] for alias, at in single.items() if raw.labels.get(at)}
    notes = raw.notes + [
        note
        for alias, column in series.items()
        for note in column_notes(
            f"{raw.name}, column {headers[alias]!r},", column, columns[alias], labels.get(alias)
        )
    ]
    for name in form.missing if isinstance(form.missing, dict) else ():
        if header_key(name) not in map(header_key, raw.headers):
            notes.append(Note("table", no_such_column(raw.name, raw.headers, name, "missing")))
    frame = pl.DataFrame(list(series.values()))
    return Table(raw.name, frame, rows, headers, labels, tuple(dict.fromkeys(notes)), raw.headers)


def _positions(
    raw: RawTable, columns: Mapping[str, Column], problems: Problems
) -> dict[str, list[int]]:
    found = {}
    for alias, column in columns.items():
        with problems.gather():
            positions = {name: find_column(raw.name, raw.headers, name) for name in column.names}
            absent = [name for name, at in positions.items() if at is None]
            if not absent:
                found[alias] = [at for at in positions.values() if at is not None]
            for name in absent if column.required else []:
                problems.add(no_such_column(raw.name, raw.headers, name, column.key))
    return found


def no_such_column(table: str, headers: Sequence[str], name: str, key: str | None) -> str:
    named = [header.strip() for header in headers if header.strip()]
    # Without a header row, the first row would be a household's record.
    is_record = sum(header.lstrip("-")[:1].isdigit() for header in named) > len(named) / 3
    listing = (
        " No row of column names was found: add one, or set `header_row`."
        if is_record
        else f" Its columns are {examples((header[:40] for header in named), 12)}."
    )
    role = f" (`{key}`)" if key else ""
    return f"{table} has no column {name!r}{role}.{suggestion(name, named) or listing}"


def _fill(
    raw: RawTable, readers: dict[tuple[int, Kind], ColumnReader], problems: Problems
) -> tuple[dict[tuple[int, Kind], pl.Series], pl.Series]:
    """Feed every batch to every reader. A reader that fails drops out, and the rest go on."""
    positions = sorted({at for at, _ in readers})
    if not positions:
        return {}, pl.Series(dtype=pl.UInt32)
    rows, total = [], 0
    for batch in raw.batches(positions):
        rows.append(batch[ROW])
        limit_cells(raw.name, total := total + batch.height, len(positions))
        working, readers = readers, {}
        for (at, kind), reader in working.items():
            with problems.gather():
                reader.add(batch[str(at)], batch[ROW])
                readers[at, kind] = reader
    if not total:
        raise InputError(f"{raw.name} has column names but no rows.")
    values = {}
    for key, reader in readers.items():
        with problems.gather():
            values[key] = reader.finish()
    return values, pl.concat(rows)


def _joined(parts: list[pl.Series]) -> pl.Series:
    if len(parts) == 1:
        return parts[0]
    frame = pl.DataFrame([part.alias(str(at)) for at, part in enumerate(parts)])
    text = pl.concat_str(pl.all().cast(pl.String), separator=SEPARATOR)
    return frame.select(text.cast(parts[0].dtype)).to_series()
