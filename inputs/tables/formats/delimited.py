"""CSV and its relatives, read a block at a time so that a census need not fit in memory as text.

`plain_blocks` has the quickest way. Arrow parses the other blocks that hold one complete row on
each line. Python's csv module, slower but able to say which line is wrong, parses the rest.
"""

import csv
import io
import re
from collections.abc import Collection, Generator, Iterator, Mapping, Sequence
from contextlib import closing
from functools import partial
from itertools import islice
from typing import Any

import polars as pl
import pyarrow
import pyarrow.csv

from povertymap.inputs import limits
from povertymap.inputs.archives import Content
from povertymap.inputs.decoding import MIXED, codec, guess_encoding, guessed_note, marked_encoding
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.problems import count
from povertymap.inputs.project.table_keys import TableFormat
from povertymap.inputs.tables.formats.plain_blocks import plain_grid
from povertymap.inputs.tables.layout import (
    HEAD_ROWS,
    ROW_NAMES,
    column_names,
    data_rows,
    find_header,
    is_remark,
    text_frame,
)
from povertymap.inputs.tables.raw import ROW, RawTable, limit_columns

BLOCK_CHARACTERS = 2**23
_MOST_REFUSALS = 5  # in a row, after which the quick way is no longer tried
_DELIMITERS = ",;\t|"
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")
_EXCEL_HINT = re.compile(r'"?sep=(.)"?\1*\n', re.IGNORECASE)


def open_delimited(content: Content, form: TableFormat, expected: Collection[str]) -> RawTable:
    """Detect encoding, delimiter and header, with the help of the `expected` column names."""
    name, notes = content.name, list[Note]()
    stated = marked_encoding(content.head(4096)) or form.encoding
    encoding = stated or _unmarked_encoding(content)
    if not stated and encoding != "utf-8":
        notes.append(guessed_note(name, encoding))
    with closing(_blocks(content, encoding)) as blocks:
        lines = next(blocks, "").split("\n", (form.header_row or 0) + HEAD_ROWS)[:-1]
    if len(_CONTROL.findall(head := "".join(lines))) > len(head) / 20:
        raise InputError(
            f"{name} is not a table that can be read. Save it as CSV, Excel, Stata, SPSS, SAS or "
            "Parquet."
        )
    delimiter = form.delimiter or _delimiter(name, lines, expected, form)
    records = list(_lenient_records(lines, delimiter))
    rows = [row for _, row in records]
    if not form.columns and (note := _add_row_names(name, lines, rows, delimiter)):
        notes.append(note)
    headers, above = column_names(name, rows, expected, form)
    first_line = records[above - 1][0] + 1 if above else 1
    limit_columns(name, len(headers))

    def batches(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        parser = _Parser(name, delimiter, headers, raw.plain_numbers)
        grids = parser.grids(_blocks(content, encoding), first_line)
        yield from data_rows(name, grids, headers, positions, notes)
        notes.extend(parser.notes())

    sample = text_frame(rows[above:], range(len(rows) - above), len(headers)).drop(ROW)
    decimal = "." if delimiter == "," else None
    raw = RawTable(name, headers, batches, notes=notes, sample=sample, decimal=decimal)
    return raw


def _add_row_names(
    name: str, lines: list[str], rows: list[list[str]], delimiter: str
) -> Note | None:
    """R's write.table starts each row with its name, for which the header lacks a cell."""
    body = [row for row in rows[1:] if any(cell.strip() for cell in row)]
    if not body or {len(row) for row in body} != {len(rows[0]) + 1}:
        return None
    names = {row[0] for row in body}
    is_quoted = all(line.startswith('"') for line in lines if line.strip(f"{delimiter} "))
    is_quoted &= lines[0].endswith('"')
    # Without quotes, a comma too many is more likely a decimal comma.
    is_numbered = delimiter != "," and all(map(str.isdigit, names))
    if len(names) < len(body) or not (is_quoted or is_numbered):
        return None
    if not any(row[-1] for row in body):
        message = (
            f"{name} has an empty cell at the end of each row, beyond its header. If R wrote it "
            "with row names, the columns are read one place off: write it with row.names = FALSE."
        )
        return Note("table", message) if is_quoted and all(map(str.isdigit, names)) else None
    rows[0].insert(0, ROW_NAMES)
    message = (
        f"{name} has one more cell in each row than in its header. The first was taken as the "
        "row's name, as R writes it."
    )
    return Note("table", message, "info" if is_quoted else "warning")


def _unmarked_encoding(content: Content) -> str:
    has_utf8 = False
    with content.open() as stream:
        while block := stream.read(2**22) + stream.readline(limits.MOST_LINE_BYTES):
            if not block.isascii():
                if (encoding := guess_encoding(block)) != "utf-8":
                    return MIXED if has_utf8 else encoding
                has_utf8 = True
    return "utf-8"


def _blocks(content: Content, encoding: str) -> Generator[str, None, None]:
    """The text in pieces that end with a line, and outside quotes where that can be told."""
    with io.TextIOWrapper(content.open(), *codec(encoding)) as text:
        lines = iter(partial(text.readline, limits.MOST_LINE_BYTES), "")
        try:
            while block := text.read(BLOCK_CHARACTERS):
                pieces, quotes = [block], block.count('"') if '"' in block else 0
                for line in islice(lines, 100):
                    if len(line) >= limits.MOST_LINE_BYTES:
                        raise InputError(
                            f"{content.name} has a line longer than the limit of "
                            f"{limits.MOST_LINE_BYTES // 2**20} MB. Is it a table?"
                        )
                    pieces.append(line)
                    if (quotes := quotes + line.count('"')) % 2 == 0:
                        break
                block = "".join(pieces)
                block = (block.replace("\0", "") if "\0" in block else block).rstrip("\x1a")
                yield block if block.endswith("\n") else block + "\n"
        except UnicodeError:
            raise InputError(
                f"{content.name} is not valid {encoding} text throughout. "
                "Set `encoding`, or save the file as UTF-8."
            ) from None


def _delimiter(name: str, lines: list[str], expected: Collection[str], form: TableFormat) -> str:
    if lines and (hint := _EXCEL_HINT.fullmatch(lines[0] + "\n")) and hint[1] in _DELIMITERS:
        return hint[1]

    def fit(delimiter: str) -> tuple[int, int]:
        rows = [row for _, row in _lenient_records(lines, delimiter)]
        if not any(cell.strip() for row in rows for cell in row):
            return 0, 0
        header = find_header(name, rows, expected, form.header_row)
        is_as_named = sum(len(row) == len(form.columns) for row in rows if row) > len(rows) / 2
        # Titles have spaces too, so only the columns' names can speak for a space.
        return header.names_found + is_as_named, header.width * (delimiter != " ")

    return max(_DELIMITERS + " ", key=fit)


def _reader(lines: list[str], delimiter: str, strict: bool) -> Any:
    csv.field_size_limit(max(csv.field_size_limit(), 4 * limits.MOST_LINE_BYTES))
    ended = (f"{line.strip() if delimiter == ' ' else line}\n" for line in lines)
    return csv.reader(ended, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _lenient_records(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record with the number of its last line."""
    reader = _reader(lines, delimiter, strict=False)
    return ((reader.line_num, row) for row in reader)


def _numbered(grid: pl.DataFrame, line: int) -> pl.DataFrame:
    return grid.with_columns(pl.int_range(line, line + grid.height, dtype=pl.UInt32).alias(ROW))


class _Parser:
    def __init__(
        self,
        name: str,
        delimiter: str,
        headers: Sequence[str],
        numbers: Mapping[int, type[pl.DataType]],
    ) -> None:
        self.headers, self.numbers, self.refusals = headers, numbers, 0
        self.name, self.delimiter, self.width = name, delimiter, len(headers)
        self.named = max((at + 1 for at, it in enumerate(headers) if it.strip()), default=0)
        self.short_rows: list[int] = []

    def grids(self, blocks: Iterator[str], first_line: int) -> Iterator[pl.DataFrame]:
        line = 1
        for block in blocks:
            if line < first_line:
                *skipped, block = block.split("\n", first_line - line)
                line += len(skipped)
            if block and (plain := self._plain(block)) is not None:
                yield _numbered(plain, line)
                line += plain.height
            elif block:
                regular = self._regular(block, line)
                yield self._irregular(block, line) if regular is None else regular
                line += block.count("\n")

    def notes(self) -> list[Note]:
        if not self.short_rows:
            return []
        message = (
            f"{self.name} has {count(len(self.short_rows), 'row')} with fewer cells than the "
            f"header, first at row {self.short_rows[0]:,}. Their last cells were taken as empty; "
            "check that the file is complete."
        )
        return [Note("table", message)]

    def _plain(self, block: str) -> pl.DataFrame | None:
        is_suitable = self.numbers and self.delimiter != " " and self.delimiter.isascii()
        if not is_suitable or self.refusals >= _MOST_REFUSALS:
            return None
        grid = plain_grid(block, self.delimiter, self.headers, self.numbers)
        self.refusals = self.refusals + 1 if grid is None else 0
        return grid

    def _regular(self, block: str, line: int) -> pl.DataFrame | None:
        last_line = block[block.rfind("\n", 0, -1) + 1 :]
        is_padded = self.delimiter == " " or f'{self.delimiter} "' in block
        if is_padded or last_line.count('"') % 2:
            return None
        names, data = [str(at) for at in range(self.width)], block.encode()
        try:
            table = pyarrow.csv.read_csv(
                pyarrow.py_buffer(data),
                pyarrow.csv.ReadOptions(
                    use_threads=False, block_size=len(data) + 1, column_names=names
                ),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter, newlines_in_values=True),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
            )
        except pyarrow.ArrowInvalid:
            return None
        if table.num_rows != block.count("\n"):
            return None
        return _numbered(pl.DataFrame(table), line)

    def _irregular(self, block: str, line: int) -> pl.DataFrame:
        lines = block.split("\n")[:-1]
        rows, numbers, done = [], [], 0
        for end, row in _lenient_records(lines, self.delimiter):
            number = line + done
            if end > done + 1 or (row and row[-1].endswith("\n")):
                self._require_closed_quotes(lines[done:end], number)
            done = end
            if not any(row):
                continue
            if len(row) > self.width and any(cell.strip() for cell in row[self.named :]):
                self._refuse_long_row(row, number)
            if 1 < len(row) < self.named:
                self.short_rows.append(number)
            rows.append(row)
            numbers.append(number)
        return text_frame(rows, numbers, self.width)

    def _require_closed_quotes(self, lines: list[str], number: int) -> None:
        try:
            list(_reader(lines, self.delimiter, strict=True))
        except csv.Error:
            raise InputError(
                f"{self.name}, row {number:,}, opens a quotation mark that is not closed where "
                "its cell ends. Close or remove it."
            ) from None

    def _refuse_long_row(self, row: list[str], number: int) -> None:
        if not is_remark(row[0]):
            raise InputError(
                f"{self.name}, row {number:,}, has {len(row):,} cells but the header names "
                f"{self.named:,}. Put quotes round any value that holds {self.delimiter!r}, name "
                "every column, or set `delimiter` or `header_row`."
            )
