"""Stata, SPSS and SAS files. Extended and user-defined missing values arrive as nulls."""

import os
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

import polars as pl
import pyreadstat

from povertymap.inputs.archives import Content
from povertymap.inputs.decoding import codec, guess_encoding, guessed_note
from povertymap.inputs.errors import InputError
from povertymap.inputs.ids import id_text
from povertymap.inputs.project.table_keys import TableFormat
from povertymap.inputs.tables.formats.sas_formats import catalogue_labels
from povertymap.inputs.tables.raw import ROW, RawTable, batch_rows, limit_cells, limit_columns

READERS: dict[str, Callable[..., Any]] = {
    ".dta": pyreadstat.read_dta,
    ".sav": pyreadstat.read_sav,
    ".por": pyreadstat.read_por,
    ".sas7bdat": pyreadstat.read_sas7bdat,
    ".xpt": pyreadstat.read_xport,
}
_FAULTS = (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError, OverflowError)
# Every byte is a character in Latin-1, so text read that way can be decoded again by us.
_BYTES = "ISO-8859-1"


def open_stat_file(content: Content, suffix: str, file: IO[bytes], form: TableFormat) -> RawTable:
    """Trust the encoding that the file declares, unless it declares none or it proves wrong."""
    name = content.name
    # A transport file states no number of rows, but is always written in records of 80 bytes.
    if suffix == ".xpt" and file.seek(0, os.SEEK_END) % 80:
        raise InputError(f"{name} is incomplete. Copy or save it again.")
    reader = _Reader(name, suffix, file, form.encoding)
    meta = reader.read(metadataonly=True)[1]
    stored = list(meta.column_names)
    limit_columns(name, len(stored))
    if None in stored:
        raise InputError(f"{name} has a column with no name, so it is damaged. Save it again.")
    if suffix in (".sas7bdat", ".xpt"):
        formats = {
            key: it for key, it in meta.original_variable_types.items() if it and key in stored
        }
        meta.variable_value_labels = catalogue_labels(content, formats)
    labels = {
        stored.index(column): {
            id_text(code) or "": label for code, label in by_code.items() if id_text(label)
        }
        for column, by_code in meta.variable_value_labels.items()
    }
    single = {column for column, kind in meta.readstat_variable_types.items() if kind == "float"}

    def batches(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        limit_cells(name, meta.number_rows or 0, len(positions))
        step, start = batch_rows(positions), 0
        while True:
            wanted = [stored[at] for at in positions]
            values = reader.read(usecols=wanted, row_offset=start, row_limit=step)[0]
            batch = pl.DataFrame(
                [_series(str(at), values[stored[at]], stored[at] in single) for at in positions]
            )
            yield batch.with_row_index(ROW, offset=start + 1)
            start += batch.height
            if batch.height < step or start == meta.number_rows:
                break
        if start < (meta.number_rows or 0):
            raise InputError(
                f"{name} states {meta.number_rows:,} rows, but {start:,} could be read. "
                "Save it again."
            )
        if reader.guess not in (None, "utf-8"):
            table.notes.append(guessed_note(name, str(reader.guess)))

    titles = {at: it for at, it in enumerate(meta.column_labels or ()) if it}
    table = RawTable(name, stored, batches, labels, decimal=".", titles=titles)
    return table


def _series(name: str, values: list[Any], is_single: bool) -> pl.Series:
    is_text = isinstance(next((value for value in values if value is not None), 0), str)
    dtype = pl.String if is_text else pl.Float32 if is_single else pl.Float64
    return pl.Series(name, values, dtype, strict=False)


def _title(stored: str) -> str:
    """Variable labels are only hints, so they neither decide the encoding nor can fail it."""
    try:
        return stored.encode(_BYTES).decode()
    except UnicodeError:
        return stored


class _Reader:
    def __init__(self, name: str, suffix: str, file: IO[bytes], encoding: str | None) -> None:
        self.name, self.suffix, self.file, self.encoding = name, suffix, file, encoding
        self.guess: str | None = None
        self.stored_names: dict[str, str] = {}
        # Stata has declared an encoding only since format 118. SAS transport files never do.
        file.seek(0)
        head = file.read(40)
        is_undeclared = suffix == ".xpt" or (
            suffix == ".dta" and (b"<stata_dta>" not in head or b"<release>117" in head)
        )
        self.by_hand = suffix != ".por" and (is_undeclared or encoding is not None)

    def read(self, usecols: list[str] | None = None, **options: Any) -> tuple[Any, Any]:
        if usecols is not None:
            options["usecols"] = [self.stored_names.get(column, column) for column in usecols]
        if self.by_hand:
            options["encoding"] = _BYTES
        self.file.seek(0)
        try:
            values, meta = READERS[self.suffix](
                self.file, output_format="dict", disable_datetime_conversion=True, **options
            )
        except _FAULTS as error:
            is_encoding = isinstance(error, UnicodeError) or "encoding" in str(error)
            if is_encoding and not self.by_hand and self.suffix != ".por":
                self.by_hand = True
                options.pop("usecols", None)
                return self.read(usecols, **options)
            raise InputError(
                f"{self.name} cannot be read ({error}). It may be incomplete: save it again."
            ) from None
        return self._decoded(values, meta) if self.by_hand else (values, meta)

    def _decoded(self, values: dict[str, list[Any]], meta: Any) -> tuple[Any, Any]:
        labels = meta.variable_value_labels
        columns = [cells for cells in values.values() if cells and isinstance(cells[0], str | None)]
        texts = {*meta.column_names, *(cell for cells in columns for cell in cells)}
        texts |= {it for by_code in labels.values() for pair in by_code.items() for it in pair}
        raw = {it: it.encode(_BYTES) for it in texts if isinstance(it, str) and not it.isascii()}
        meta.column_labels = [it and _title(it) for it in meta.column_labels or ()]
        if not raw:
            return values, meta
        if self.encoding is None and self.guess in (None, "utf-8"):
            self.guess = guess_encoding(b"\n".join(sorted(raw.values())))
        encoding = self.encoding or str(self.guess)
        try:
            fixed = {text: data.decode(*codec(encoding)) for text, data in raw.items()}
        except UnicodeError:
            raise InputError(
                f"{self.name} has text that is not {encoding}. Set `encoding`."
            ) from None

        def fix(value: Any) -> Any:
            return fixed.get(value, value)

        self.stored_names |= {fix(column): column for column in meta.column_names}
        meta.column_names = [fix(column) for column in meta.column_names]
        formats = meta.original_variable_types
        meta.original_variable_types = {fix(column): it for column, it in formats.items()}
        meta.variable_value_labels = {
            fix(column): {fix(code): fix(label) for code, label in by_code.items()}
            for column, by_code in labels.items()
        }
        return {fix(column): list(map(fix, cells)) for column, cells in values.items()}, meta
