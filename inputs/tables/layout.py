"""Finding the table in a grid of text: the header under the titles, the data above the notes."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile

import polars as pl

from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import fold
from povertymap.inputs.problems import count
from povertymap.inputs.project.table_keys import TableFormat
from povertymap.inputs.tables.raw import ROW

HEAD_ROWS = 200
ROW_NAMES = "row.names"  # what R calls them once they are a column
_FOOTER_ROWS = 50
_TOTAL = re.compile(
    r"((grand|sub|national) ?)?(totals?|totale|totaal|totaux|sum|summe|gesamt|insgesamt|ensemble"
    r"|jumlah|toplam|итого|всего|合计|总计|المجموع)( g[eé]n?[eé]?ral| national| nacional)?:?"
)
_UNIT = re.compile(r"[-–—]+|\(.*\)|\[.*\]")
_HXL_TAG = re.compile(r"#(?!N[AV]$)[A-Za-z]\w*(\s*\+\s*[\w-]+)*")
_REMARK = re.compile(r"(sources?|notes?|fuente|fonte|notas?|quelle|источник) ?:|[#*]+ ")


@dataclass(frozen=True, order=True)
class Header:
    """The likeliest header of a grid. Of two readings of a file, the greater is the better."""

    names_found: int
    width: int
    index: int


def header_key(name: str) -> str:
    """What two spellings of one column's name share."""
    return fold(name.lstrip("\ufeff"))


def find_header(
    name: str, rows: Sequence[Sequence[str]], expected: Collection[str], stated_row: int | None
) -> Header:
    """The row with most of the `expected` names; failing that, the first that is well filled."""
    keys = {header_key(column) for column in expected}
    found = [len(keys & {header_key(cell) for cell in row}) for row in rows]
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    if not any(filled):
        raise InputError(f"{name} is empty.")
    if stated_row is not None:
        if stated_row > len(rows):
            raise InputError(f"{name} has no row {stated_row} to be its `header_row`.")
        return Header(found[stated_row - 1], filled[stated_row - 1], stated_row - 1)
    usual = Counter(width for width in filled if width).most_common(1)[0][0]
    at = max(range(len(rows)), key=lambda at: (found[at], filled[at] >= usual, -at))
    return Header(found[at], min(filled[at], usual), at)


def column_names(
    name: str, rows: Sequence[Sequence[str]], expected: Collection[str], form: TableFormat
) -> tuple[Sequence[str], int]:
    """The names, and how many rows come before the data. `columns` stands in for a header."""
    given = find_header(name, rows, form.columns, form.header_row)
    if not form.columns or 2 * given.names_found > len(form.columns):
        at = find_header(name, rows, [*expected, *form.columns], form.header_row).index
        return rows[at], at + 1
    titles = takewhile(lambda row: _is_title(row, len(form.columns)), rows)
    above = form.header_row or len(list(titles)) % len(rows)
    body = [row for row in rows[above:] if any(cell.strip() for cell in row)]
    width = Counter(map(len, body)).most_common(1)[0][0] if body else len(form.columns)
    if width < len(form.columns) or any(any(row[len(form.columns) :]) for row in body):
        raise InputError(
            f"{name} has {count(width, 'column')}, but `columns` names {len(form.columns)}, and no "
            "row holds those names. For a file without a header, name every column, in order."
        )
    return [*form.columns, *[""] * (width - len(form.columns))], above


def _is_title(row: Sequence[str], width: int) -> bool:
    cells = [cell.strip() for cell in row if cell.strip()]
    is_alone = len(cells) == 1 < width and (len(row) < width or " " in cells[0])
    return not cells or is_alone or is_remark(cells[0]) or cells[0].lower().startswith("sep=")


def best_part(
    name: str,
    key: str,
    stated: str | None,
    headers: Mapping[str, Sequence[str]],
    expected: Collection[str],
) -> str:
    """Of a file's tables, the one that `key` states, or else that with most `expected` names."""
    wanted = set(map(header_key, expected))
    found = {part: len(wanted & set(map(header_key, it))) for part, it in headers.items()}
    best = [part for part in found if found[part] == max(found.values())]
    if stated is not None and list(headers) != [""]:
        best = [it for it in headers if it == stated]
        best = best or [it for it in headers if fold(it) == fold(stated)]
    if len(best) != 1:
        fault = "several tables that could be meant" if best else f"no {key} {stated!r}"
        raise InputError(f"{name} has {fault}. Set `{key}` to one of {examples(headers, 12)}.")
    return best[0]


def text_frame(rows: Sequence[Sequence[str]], numbers: Sequence[int], width: int) -> pl.DataFrame:
    """Rows of any length as `width` columns named by position, and ROW."""
    padded = (row if len(row) == width else [*row, *[""] * width][:width] for row in rows)
    columns = list(zip(*padded, strict=True)) or [()] * width
    frame = pl.DataFrame([pl.Series(str(at), it, pl.String) for at, it in enumerate(columns)])
    return frame.with_columns(pl.Series(ROW, numbers, pl.UInt32))


def data_rows(
    name: str,
    grids: Iterable[pl.DataFrame],
    headers: Sequence[str],
    positions: Sequence[int],
    notes: list[Note],
) -> Iterator[pl.DataFrame]:
    """The chosen columns, without blank rows, repeats of the header, or footers.

    A grid with columns of numbers is known to have none of those.
    """
    kept = [*map(str, positions), ROW]
    cells = [pl.col(str(at)).fill_null("").str.strip_chars() for at in range(len(headers))]
    is_header = pl.all_horizontal(cells[at] == headers[at].strip() for at in positions)
    tail = None
    for grid in grids:
        if tail is not None and grid.dtypes != tail.dtypes:
            yield from (it.select(kept) for it in (tail, grid) if it.height)
            tail = tail.clear()
            continue
        # Few rows start with a blank, so only those have their other cells looked at.
        suspects = grid.filter(cells[0] == "")
        blank = suspects.filter(pl.all_horizontal(cell == "" for cell in cells))[ROW]
        grid = grid.filter(~pl.col(ROW).is_in(blank.implode()) & ~is_header)
        while tail is None and grid.height and (held := _legend(grid.drop(ROW).row(0))):
            notes.append(Note("table", f"{name}, row {grid[ROW][0]}, holds {held}: left out."))
            grid = grid[1:]
        grid = grid if tail is None else pl.concat([tail, grid])
        tail = grid.tail(_FOOTER_ROWS)
        if grid.height > tail.height:
            yield grid.head(-tail.height).select(kept)
    if tail is not None and tail.height:
        yield _without_footer(name, tail, headers, notes).select(kept)


def _legend(row: Sequence[str]) -> str | None:
    """Printed tables have (1), (2), (3) or (persons), (km) under their column names."""
    cells = [cell.strip() for cell in row if cell.strip()]
    is_numbering = len(cells) > 4 and cells == [str(at + 1) for at in range(len(cells))]
    if is_numbering or (len(row) > 1 and all(map(_UNIT.fullmatch, cells))):
        return "units or column numbers"
    tags = sum(bool(_HXL_TAG.fullmatch(cell)) for cell in cells)
    return "HXL hashtags" if 2 * tags > len(cells) else None


def _without_footer(
    name: str, tail: pl.DataFrame, headers: Sequence[str], notes: list[Note]
) -> pl.DataFrame:
    rows = tail.drop(ROW).rows()
    end = len(rows)
    while end and is_footer(rows[end - 1], headers):
        end -= 1
    if end < len(rows):
        message = (
            f"{name}: {count(len(rows) - end, 'row')} of notes or totals at the end "
            f"(from row {tail[ROW][end]:,}) left out."
        )
        notes.append(Note("table", message, "info"))
    return tail.head(end)


def is_total(cell: str) -> bool:
    """Whether a place is called "Total", "Subtotal North" or the like."""
    text = fold(cell)
    return bool(_TOTAL.fullmatch(text) or re.search(r"^(sub[- ]?)?total\b|\btotal$", text))


def is_remark(cell: str) -> bool:
    """Whether a cell begins as a note or a source line under a table does."""
    return _REMARK.match(fold(cell)) is not None


def is_footer(row: Sequence[str | None], headers: Sequence[str]) -> bool:
    """Whether a row at the end of a table is blank, a total or a note, and so not data."""
    cells = [fold(cell) for cell in row if cell and cell.strip()]
    width = sum(bool(header.strip()) for header in headers)
    if not cells or _TOTAL.fullmatch(cells[0]) or cells == ["```"]:
        return True
    is_prose = " " in cells[0] and any(letter.isalpha() for letter in cells[0])
    if len(cells) == 1 and width > 1:
        return is_prose or is_remark(cells[0]) or width > 2
    return is_remark(cells[0]) and (is_prose or len(cells) < width)


def find_column(name: str, headers: Sequence[str], wanted: str) -> int | None:
    """The position of a column, by its exact name or else whatever its case and spacing."""
    exact = [at for at, header in enumerate(headers) if header == wanted]
    key = header_key(wanted)
    alike = exact or [at for at, header in enumerate(headers) if header_key(header) == key]
    if len(alike) > 1:
        raise InputError(
            f"{name} has {len(alike)} columns that could be {wanted!r}: "
            f"{examples(headers[at] for at in alike)}. Rename all but one."
        )
    return alike[0] if alike else None
