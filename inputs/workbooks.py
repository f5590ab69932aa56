"""Excel and OpenDocument workbooks."""

import re
import zipfile
from collections.abc import Collection, Iterator, Sequence
from typing import IO, Any

import polars as pl
from python_calamine import CalamineError, CalamineWorkbook

from povertymap.inputs import limits
from povertymap.inputs.archives import limit_unpacking
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import fold
from povertymap.inputs.layout import HEAD_ROWS, data_rows, find_header, text_frame
from povertymap.inputs.raw import ROW, RawTable, batch_rows
from povertymap.inputs.sources import TableFormat

# Excel keeps 15 digits of a number.
_EXACT_BELOW = 1e15
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,3})([0-9]+)"[^>]*(?<!/)>')


def open_workbook(
    name: str, file: IO[bytes], form: TableFormat, expected: Collection[str]
) -> RawTable:
    if zipfile.is_zipfile(file):
        _limit_size(name, file)
    file.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(file)
        sheet = _choose_sheet(name, book, form, expected)
        cells = book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Remove any password and save it again."
        ) from None
    name = f"{name} (sheet {sheet})" if len(book.sheet_names) > 1 else name
    head = _as_text(cells[: (form.header_row or 0) + HEAD_ROWS])
    at = find_header(name, head, expected, form.header_row).index
    headers, notes = head[at], list[Note]()

    def grids(step: int) -> Iterator[pl.DataFrame]:
        for start in range(at + 1, len(cells), step):
            rows = _as_text(cells[start : start + step], form.decimal or ".")
            yield text_frame(rows, range(start + 1, start + 1 + len(rows)), len(headers))

    def batches(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        return data_rows(name, grids(batch_rows(range(len(headers)))), headers, positions, notes)

    # Only numbers that were typed as text can tell how the others typed as text are written.
    typed = [[it if isinstance(it, str) else "" for it in row] for row in cells[at + 1 : HEAD_ROWS]]
    sample = text_frame(typed, range(len(typed)), len(headers)).drop(ROW)
    return RawTable(name, headers, batches, notes=notes, sample=sample)


def _choose_sheet(
    name: str, book: CalamineWorkbook, form: TableFormat, expected: Collection[str]
) -> str:
    sheets = book.sheet_names
    if form.sheet is not None:
        chosen = [sheet for sheet in sheets if fold(sheet) == fold(form.sheet)]
        if not chosen:
            raise InputError(
                f"{name} has no sheet {form.sheet!r}. Set `sheet` to one of {examples(sheets, 12)}."
            )
        return chosen[0]
    if len(sheets) == 1:
        return sheets[0]
    found = {}
    for sheet in sheets:
        head = _as_text(book.get_sheet_by_name(sheet).to_python(nrows=HEAD_ROWS))
        if any(cell.strip() for row in head for cell in row):
            found[sheet] = find_header(name, head, expected, None).names_found
    if not found:
        raise InputError(f"{name} is empty.")
    best = [sheet for sheet in found if found[sheet] == max(found.values())]
    if len(best) > 1:
        raise InputError(
            f"{name} has several sheets that could be meant: {examples(best, 12)}. Set `sheet`."
        )
    return best[0]


def _as_text(rows: list[list[Any]], mark: str = ".") -> list[list[str]]:
    return [[_cell_text(cell, mark) for cell in row] for row in rows]


def _cell_text(cell: Any, mark: str) -> str:
    """A cell as text that reads back to the same value, and never as thousands."""
    if isinstance(cell, bool) or not isinstance(cell, int | float):
        return str(cell)
    if not abs(cell) < _EXACT_BELOW:
        return f"{cell:.14E}".replace(".", mark)
    if cell == int(cell):
        return str(int(cell))
    text = repr(cell).replace(".", mark)
    return f"{text}0" if text[-4:-3] == mark and "e" not in text else text


def _limit_size(name: str, file: IO[bytes]) -> None:
    with zipfile.ZipFile(file) as archive:
        parts = archive.infolist()
        unpacked = sum(part.file_size for part in parts)
        limit_unpacking(name, sum(part.compress_size for part in parts), unpacked)
        if unpacked > limits.MOST_WORKBOOK_BYTES:
            raise InputError(
                f"{name} unpacks to {unpacked / 2**30:.1f} GB; the limit for a workbook is "
                f"{limits.MOST_WORKBOOK_BYTES // 2**30} GB. Save the sheet as CSV."
            )
        for part in parts:
            if "worksheets/" in part.filename and part.filename.endswith(".xml"):
                with archive.open(part) as sheet:
                    _limit_extent(name, sheet)


def _limit_extent(name: str, sheet: IO[bytes]) -> None:
    """One stray cell far from the table would have every cell up to it allocated."""
    rows = columns = 0
    carried = b""
    while block := sheet.read(2**22):
        found = _FILLED_CELL.findall(carried + block)
        carried = block[-200:]
        rows = max([rows, *(int(row) for row in {row for _, row in found})])
        for letters in {letters for letters, _ in found}:
            number = sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))
            columns = max(columns, number)
        if rows * columns > limits.MOST_SHEET_CELLS:
            raise InputError(
                f"{name} has a sheet that spans {rows:,} rows by {columns:,} columns; the limit "
                f"is {limits.MOST_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
            )
