"""`estimates.xlsx`. Text is always written as text, so no name can become a formula or a link."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import polars as pl
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.format import Format
from xlsxwriter.worksheet import Worksheet

from povertymap.report.exhibits import record
from povertymap.report.exhibits.comparisons import comparisons
from povertymap.report.exhibits.definitions import column_meanings, definitions
from povertymap.report.exhibits.exhibit import MISSING, Cell, Exhibit, Number
from povertymap.report.exhibits.findings import findings
from povertymap.report.exhibits.model_tables import model_exhibits, shrunk_coefficients
from povertymap.report.exhibits.priorities import every_area
from povertymap.report.exhibits.summary import headline, precision_summary
from povertymap.report.publication import Publication
from povertymap.report.tables.further import FurtherTable
from povertymap.report.tables.groups import IN_UNITS
from povertymap.report.wording.language import N_
from povertymap.report.wording.messages import _

HEADER = {"bold": True, "font_color": "#ffffff", "bg_color": "#14304f"}
GRADE_FILLS = {"caution": "#fff3cd", "unreliable": "#f8d7da"}
Styles = Callable[..., Format]  # from a format's properties
WIDTHS = {"level": 9, "name": 28, "indicator": 16, "caveat": 60}
PROJECTION_FOOTER = N_("Projection, not a survey estimate. See the Notes sheet.")
EXHIBIT_WIDTHS = {"Notes": (32, 70, 60, 14, 4, 4), "Summary": (32, *[15] * 7)}
CHARACTERS_A_LINE = 120
SHEET_ROWS = 1_048_576  # Excel's limit, past which XlsxWriter drops cells without raising


def write_workbook(publication: Publication, path: Path) -> None:
    """Sheets, and the columns of data sheets, keep their English names in every language."""
    with publication.wording.in_force():
        _write(publication, path)


def _write(publication: Publication, path: Path) -> None:
    book = Workbook(path, {"in_memory": True})
    book.set_properties(
        {
            "title": publication.title,
            "author": publication.settings.publisher or "",
            "comments": publication.shown_caveat or "",
        }
    )
    style = cache(lambda **properties: book.add_format(properties))
    estimates = FurtherTable(
        "estimates", "Estimates", "", publication.table, {}, {"cv": "0.0%"}, IN_UNITS
    )
    for data in (estimates, *publication.further_tables.values()):
        for name, rows in _sheets_of(data.sheet, data.frame):
            _table(book.add_worksheet(name), replace(data, frame=rows), publication, style)

    compared, changed = [], []
    for indicator in publication.indicators:
        compared += [(indicator.label, found) for found in comparisons(publication, indicator)]
        changed.append((indicator.label, record.changes(publication, indicator)))
    notes: list[Exhibit | None] = [column_meanings()]
    notes += map(_column_meanings, publication.further_tables.values())
    notes += [definitions(publication), record.notes(publication), record.checks(publication)]
    notes.append(record.sources(publication))
    model = [*model_exhibits(publication), *shrunk_coefficients(publication)]
    sheets = {
        "Model": [("", exhibit) for exhibit in model],
        "Diagnostics": [("", found) for found in findings(publication)] + compared,
        "Notes": [("", note) for note in notes if note]
        + (changed if publication.previous is not None else [])
        + [("", record.provenance(publication))],
        "Summary": _summary(publication),
    }
    for name, exhibits in sheets.items():
        _exhibits(book.add_worksheet(name), publication, exhibits, style)
    footer = "&L" + _(PROJECTION_FOOTER).replace("&", "&&") if publication.result.projected else ""
    for sheet in book.worksheets():
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        sheet.set_footer(f"{footer}&R&P")
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None


def _summary(publication: Publication) -> list[tuple[str, Exhibit]]:
    """The report's first screen in words, and its table of areas for the opening indicator."""
    exhibits = []
    for it in publication.indicators:
        text = " ".join([headline(publication, it), *precision_summary(publication, it)])
        exhibits.append(("", Exhibit("summary", it.label, text)))
    opening = publication.indicators[0]
    return [*exhibits, (opening.label, every_area(publication, opening))]


def _sheets_of(name: str, table: pl.DataFrame) -> list[tuple[str, pl.DataFrame]]:
    """A table too long for one sheet goes on in "Name 2", and so on, each under its own header."""
    parts = list(table.iter_slices(SHEET_ROWS - 1)) or [table]
    return [(f"{name} {at}" if at > 1 else name, part) for at, part in enumerate(parts, 1)]


def _column_meanings(table: FurtherTable) -> Exhibit:
    rows = list(table.meanings.items())
    return Exhibit(table.name, table.sheet, table.description, column_meanings().header, rows)


def _table(sheet: Worksheet, data: FurtherTable, publication: Publication, style: Styles) -> None:
    """The header is the first row, so that programs read the sheet as they read the CSV."""
    formats = {i.key: style(num_format=_number_format(i.number(0))) for i in publication.indicators}
    table = data.frame
    by_row = [formats[key] for key in table["indicator"]]
    for column, series in enumerate(table.iter_columns()):
        name, is_text = series.name, series.dtype == pl.String
        sheet.set_column(column, column, WIDTHS.get(name, max(12, len(name) + 5)))
        side = {"align": "left", "indent": 1} if is_text else {"align": "right"}
        # The indent keeps a heading clear of its filter button.
        sheet.write_string(0, column, name, style(**HEADER | {"indent": 2} | side))
        plain = style(num_format="@" if is_text else data.formats.get(name, "#,##0"), **side)
        for row, value in enumerate(series.to_list(), 1):
            if value is None:
                continue
            if not is_text:
                shown = by_row[row - 1] if name in data.in_indicator_units else plain
                sheet.write_number(row, column, value, shown)
            elif name == "quality" and value in GRADE_FILLS:
                sheet.write_string(row, column, value, style(bg_color=GRADE_FILLS[value], **side))
            else:
                _write_text(sheet, row, column, value, plain)
    sheet.freeze_panes(1, 3)
    sheet.autofilter(0, 0, table.height, table.width - 1)
    sheet.repeat_rows(0)
    sheet.ignore_errors({"number_stored_as_text": f"A1:D{table.height + 1}"})
    printed = table.width - ("caveat" in table.columns)  # the footer stands in for a caveat
    sheet.print_area(0, 0, table.height, printed - 1)


def _exhibits(
    sheet: Worksheet,
    publication: Publication,
    exhibits: Sequence[tuple[str, Exhibit]],
    style: Styles,
) -> None:
    widths = EXHIBIT_WIDTHS.get(sheet.get_name(), (38, 24, 20, 22, 16, 16))
    for column, width in enumerate(widths):
        sheet.set_column(column, column, width)
    sheet.hide_gridlines(2)

    def paragraph(row: int, text: str, **look: Any) -> int:
        shown = style(text_wrap=True, valign="top", **look)
        sheet.merge_range(row, 0, row, len(widths) - 1, "", shown)
        _write_text(sheet, row, 0, text.replace("`", ""), shown)
        sheet.set_row(row, 15 * (1 + len(text) // CHARACTERS_A_LINE) + 3)
        return row + 1

    _write_text(sheet, 0, 0, publication.title, style(bold=True, font_size=14))
    row = paragraph(
        1,
        _("Round {round}, release {release}", round=publication.round, release=publication.release),
    )
    if publication.shown_caveat:
        row = paragraph(row, publication.shown_caveat, bg_color=GRADE_FILLS["caution"])
    for subject, exhibit in exhibits:
        if not (exhibit.reading or exhibit.rows or exhibit.warnings):
            continue
        title = (
            _("{label}: {value}", label=subject, value=exhibit.title) if subject else exhibit.title
        )
        _write_text(sheet, row + 1, 0, title, style(bold=True, font_size=12))
        row += 2
        if exhibit.reading:
            row = paragraph(row, exhibit.reading, font_color="#555555")
        for warning in exhibit.warnings:
            row = paragraph(
                row,
                _("{label}: {value}", label=_("Warning"), value=warning),
                bg_color=GRADE_FILLS["caution"],
            )
        if not exhibit.rows:
            continue
        sides = ["right" if numeric else "left" for numeric in exhibit.numeric_columns]
        for cells, look in [(exhibit.header, HEADER), *((cells, {}) for cells in exhibit.rows)]:
            for column, (cell, side) in enumerate(zip(cells, sides, strict=True)):
                indent = int(side == "left" and column > 0)
                place = {"align": side, "valign": "top", "indent": indent}
                _write_cell(sheet, row, column, cell, style, **place, **look)
            lines = max(1 + len(str(c)) // (w - 2) for c, w in zip(cells, widths, strict=False))
            sheet.set_row(row, 15 * lines)
            row += 1


def _write_cell(
    sheet: Worksheet, row: int, column: int, cell: Cell, style: Styles, **look: Any
) -> None:
    if isinstance(cell, str):
        _write_text(sheet, row, column, cell, style(text_wrap=True, num_format="@", **look))
    elif cell.value is not None and cell.exists:
        value = float(cell.value) * (100 if cell.unit == " pp" else 1)
        sheet.write_number(row, column, value, style(num_format=_number_format(cell), **look))
    else:
        sheet.write_string(row, column, MISSING, style(**look))


def _write_text(sheet: Worksheet, row: int, column: int, text: str, look: Format) -> None:
    """XlsxWriter takes text in <r></r> for its own rich text, and would copy it in as XML."""
    if text.startswith("<r>") and text.endswith("</r>"):
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], look)
    else:
        sheet.write_string(row, column, text, look)


def _number_format(number: Number) -> str:
    digits = "#,##0" + ("." + "0" * number.decimals if number.decimals else "")
    unit = " " + _("pp").replace('"', "") if number.unit == " pp" else number.unit
    bound = f'"{number.bound}"' if number.bound else ""
    return bound + digits + (unit if unit in ("%", "") else f'"{unit}"')
