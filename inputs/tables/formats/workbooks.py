"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Collection, Iterator, Sequence
from typing import IO, Any

import polars as pl
from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook, SheetVisibleEnum

from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.project.table_keys import TableFormat
from povertymap.inputs.tables.formats.workbook_parts import limit_size, uncalculated
from povertymap.inputs.tables.layout import (
    HEAD_ROWS,
    best_part,
    column_names,
    data_rows,
    find_header,
    text_frame,
)
from povertymap.inputs.tables.raw import ROW, RawTable, batch_rows

# Excel keeps 15 digits of a number.
_EXACT_BELOW = 1e15
_UNCALCULATED = "=uncalculated"


def open_workbook(
    name: str, file: IO[bytes], form: TableFormat, expected: Collection[str]
) -> RawTable:
    """The stated sheet or the one with the `expected` columns, with merged cells filled."""
    archive = zipfile.ZipFile(file) if zipfile.is_zipfile(file) else None
    if archive:
        limit_size(name, archive)
    file.seek(0)
    try:
        book = CalamineWorkbook.from_filelike(file)
        sheet = book.get_sheet_by_name(_choose_sheet(name, book, form, expected))
        cells: list[list[Any]] = sheet.to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(
            f"{name} cannot be read as a workbook ({error}). Remove any password and save it again."
        ) from None
    name = f"{name} (sheet {sheet.name})" if len(book.sheet_names) > 1 else name
    for row, column in uncalculated(archive, sheet.name) if archive else ():
        if row < len(cells) and column < len(cells[row]):
            cells[row][column] = _UNCALCULATED
    merged = _fill_merged(sheet, cells)
    head = _as_text(cells[: (form.header_row or 0) + HEAD_ROWS])
    (headers, above), notes = column_names(name, head, expected, form), list[Note]()

    def grids(step: int) -> Iterator[pl.DataFrame]:
        for start in range(above, len(cells), step):
            rows = _as_text(cells[start : start + step], form.decimal or ".")
            yield text_frame(rows, range(start + 1, start + 1 + len(rows)), len(headers))

    def batches(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        step = batch_rows(range(len(headers)))
        for batch in data_rows(name, grids(step), headers, positions, notes):
            for position in positions:
                if (batch[str(position)] == _UNCALCULATED).any():
                    raise InputError(
                        f"{name}, column {headers[position]!r}, has formulas whose results are not "
                        "stored. Open the workbook in a spreadsheet, recalculate it and save it."
                    )
            yield batch

    # Only numbers that were typed as text can tell how the others typed as text are written.
    typed = [[it if isinstance(it, str) else "" for it in row] for row in cells[above:HEAD_ROWS]]
    sample = text_frame(typed, range(len(typed)), len(headers)).drop(ROW)
    in_body = {column for row, column in merged if row >= above}
    return RawTable(name, headers, batches, notes=notes, sample=sample, merged=in_body)


def _fill_merged(sheet: CalamineSheet, cells: list[list[Any]]) -> list[tuple[int, int]]:
    """A cell merged down several rows is stored in the first alone. Gives where each starts."""
    starts = []
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        if top < min(bottom, len(cells)) and column < len(cells[top]) and cells[top][column] != "":
            starts.append((top, column))
            for row in cells[top + 1 : bottom + 1]:
                row[column] = cells[top][column]
    return starts


def _choose_sheet(
    name: str, book: CalamineWorkbook, form: TableFormat, expected: Collection[str]
) -> str:
    sheets = book.sheet_names
    if form.sheet is not None or len(sheets) == 1:
        return best_part(name, "sheet", form.sheet, dict.fromkeys(sheets, ()), ())
    found = {}
    hidden = {it.name for it in book.sheets_metadata if it.visible != SheetVisibleEnum.Visible}
    for sheet in sheets:
        head = _as_text(book.get_sheet_by_name(sheet).to_python(nrows=HEAD_ROWS))
        if any(cell.strip() for row in head for cell in row):
            found[sheet] = find_header(name, head, expected, None).names_found, sheet not in hidden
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
