"""The columns of one file or frame, read as numbers, ids or categories."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import SEPARATOR
from povertymap.inputs.problems import Problems, suggestion
from povertymap.inputs.project.table_keys import TableFiles, TableFormat, TableSource
from povertymap.inputs.tables.columns import Column, ColumnReader, Kind, as_text
from povertymap.inputs.tables.formats.detect import open_table
from povertymap.inputs.tables.layout import find_column, header_key
from povertymap.inputs.tables.missing_codes import missing_codes
from povertymap.inputs.tables.numerals import NumberParser, file_mark
from povertymap.inputs.tables.raw import ROW, RawTable, frame_table, limit_cells

# What Earth Engine, R and pandas add to an export.
_BOOKKEEPING = re.compile(
    r"system[:._](index|time_start|time_end)|[._]geo|row\.?names|\.\.\.1|Unnamed: \d+"
    r"|__index_level_\d+__",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class NamedFrame:
    """A table that is already in memory, with what messages should call it."""

    name: str
    frame: pl.DataFrame
    form: TableFormat = field(default_factory=TableFormat)
    rows: pl.Series | None = None  # their numbers, if the frame is made from a file


Source = TableSource | TableFiles | NamedFrame


@dataclass(frozen=True)
class Origin:
    """A file that was joined on, and the row of it that each of the table's rows was given."""

    name: str
    rows: pl.Series


@dataclass(frozen=True)
class Table:
    name: str
    frame: pl.DataFrame
    rows: pl.Series  # each row's number in the file, for messages
    headers: Mapping[str, str]  # the file's name for each column of `frame`
    labels: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # by column, then code
    notes: tuple[Note, ...] = ()
    all_headers: Sequence[str] = ()
    origins: Mapping[str, Origin] = field(default_factory=dict)  # of columns that were joined on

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
        origins = {key: replace(it, rows=it.rows[positions]) for key, it in self.origins.items()}
        return replace(
            self, frame=self.frame[positions], rows=self.rows[positions], origins=origins
        )

    def filter(self, kept: ArrayLike) -> "Table":
        return self.take(np.flatnonzero(kept))

    def renamed(self, **columns: str) -> "Table":
        """Only some columns, each under a new key, as in `renamed(area="new")`."""
        headers = {new: self.headers[old] for new, old in columns.items()}
        labels = {new: self.labels[old] for new, old in columns.items() if old in self.labels}
        frame = self.frame.select(**columns)
        return replace(self, frame=frame, headers=headers, labels=labels, origins={})

    def where(self, column: str) -> str:
        return f"{self.origins.get(column, self).name}, column {self.headers[column]!r},"

    def rows_with(self, flags: pl.Series | NDArray[np.bool_], column: str = "") -> str:
        """Where to look for the flagged rows, without showing anything that they hold."""
        rows = self.origins.get(column, self).rows.filter(pl.Series(flags))
        shown = ", ".join(str(row) for row in rows[:5])
        return f"row {shown}" if len(rows) == 1 else f"rows {shown}{', ...' * (len(rows) > 5)}"


def read_file(
    source: NamedFrame | TableSource,
    columns: Mapping[str, Column],
    others: Kind | None,
    compact: bool,
    problems: Problems,
) -> Table:
    """The columns as one file or frame stores them. See `read_table`."""
    if isinstance(source, NamedFrame):
        raw = frame_table(source.name, source.frame, source.rows)
        return _read(raw, source.form, dict(columns), others, compact, problems)
    with open_table(source, [name for it in columns.values() for name in it.names]) as raw:
        return _read(raw, source, dict(columns), others, compact, problems)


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
        rest = _other_headers(raw, columns, found)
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
        alias: joined_ids([values[at, columns[alias].kind] for at in positions]).alias(alias)
        for alias, positions in found.items()
        if all((at, columns[alias].kind) in values for at in positions)
    }
    headers = {alias: ", ".join(raw.headers[at].strip() for at in found[alias]) for alias in series}
    single = {alias: found[alias][0] for alias in series if len(found[alias]) == 1}
    labels = {alias: raw.labels[at] for alias, at in single.items() if raw.labels.get(at)}
    for alias in series.keys() - single.keys():
        if any(parts := [raw.labels.get(at, {}) for at in found[alias]]):
            labels[alias] = _joined_labels(series[alias], parts)
    frame = pl.DataFrame(list(series.values()))
    return Table(
        raw.name, frame, rows, headers, labels, tuple(dict.fromkeys(raw.notes)), raw.headers
    )


def _other_headers(
    raw: RawTable, columns: Mapping[str, Column], found: Mapping[str, list[int]]
) -> list[str]:
    """Those without a role. A column that `derive` works from is still a column of its own."""
    taken = {at for alias in found if not columns[alias].is_derived_from for at in found[alias]}
    rest = [it.strip() for at, it in enumerate(raw.headers) if at not in taken and it.strip()]
    if spare := [it for it in rest if _BOOKKEEPING.fullmatch(it)]:
        message = f"{raw.name}: the row numbers or shapes in {examples(spare)} were left out."
        raw.notes.append(Note("table", message, "info"))
    return [it for it in rest if it not in spare]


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
    """The error's text, with a near name or the table's columns, but never a record."""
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
    uses = Counter(at for at, _ in readers)
    positions = sorted(uses)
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
        raw.plain_numbers.clear()
        for (at, _), reader in readers.items():
            if reader.parser.plain_type and uses[at] == 1:
                raw.plain_numbers[at] = reader.parser.plain_type
    if not total:
        raise InputError(f"{raw.name} has column names but no rows.")
    values = {}
    for key, reader in readers.items():
        with problems.gather():
            values[key] = reader.finish()
    return values, pl.concat(rows)


def _joined_labels(ids: pl.Series, parts: list[Mapping[str, str]]) -> dict[str, str]:
    """ "1/3" is "North/Central". A part without a label keeps its code."""
    split = {text: text.split(SEPARATOR) for text in ids.drop_nulls().unique()}
    return {
        text: SEPARATOR.join(part.get(code, code) for part, code in zip(parts, codes, strict=True))
        for text, codes in split.items()
        if len(codes) == len(parts)
    }


def joined_ids(parts: list[pl.Series]) -> pl.Series:
    """One id from several columns. It is null where any part is."""
    if len(parts) == 1:
        return parts[0]
    frame = pl.DataFrame([part.alias(str(at)) for at, part in enumerate(parts)])
    text = pl.concat_str(pl.all().cast(pl.String), separator=SEPARATOR)
    return frame.select(text.cast(parts[0].dtype)).to_series()
