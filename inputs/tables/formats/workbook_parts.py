"""What calamine does not tell of an .xlsx file, read from the XML inside it."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import PurePosixPath
from xml.etree import ElementTree

from povertymap.inputs import limits
from povertymap.inputs.archives import limit_unpacking
from povertymap.inputs.errors import InputError

_CELL = rb'<(?:\w+:)?c\b[^>]*?\br="([A-Z]{1,3})([0-9]+)"[^>]*(?<!/)>'
_FILLED_CELL = re.compile(_CELL)
_BLANK_FORMULA = re.compile(_CELL + rb"<f\b[^<]*(?:</f>)?(?:<v>0?</v>|<v ?/>)?</c>")


def limit_size(name: str, archive: zipfile.ZipFile) -> None:
    """Raise if the workbook or a sheet's extent is too large to load."""
    parts = archive.infolist()
    unpacked = sum(part.file_size for part in parts)
    limit_unpacking(name, sum(part.compress_size for part in parts), unpacked)
    if unpacked > limits.MOST_WORKBOOK_BYTES:
        raise InputError(
            f"{name} unpacks to {unpacked / 2**30:.1f} GB; the limit for a workbook is "
            f"{limits.MOST_WORKBOOK_BYTES // 2**30} GB. Save the sheet as CSV."
        )
    for part in archive.namelist():
        if "worksheets/" in part and part.endswith(".xml"):
            _limit_extent(name, archive, part)


def uncalculated(archive: zipfile.ZipFile, sheet: str) -> Iterator[tuple[int, int]]:
    """The row and column, from 0, of each formula that a script wrote and nothing has worked out.

    Such a file asks to be calculated when it is opened, and holds 0 or nothing for each result.
    """
    try:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    except (KeyError, ElementTree.ParseError):
        return
    if book.find("{*}calcPr[@fullCalcOnLoad='1']") is None:
        return
    targets = {link.get("Id"): PurePosixPath(link.get("Target", "")).name for link in links}
    parts = {
        f"xl/worksheets/{targets.get(value)}"
        for entry in book.iterfind(".//{*}sheet")
        for key, value in entry.items()
        if entry.get("name") == sheet and key.endswith("}id")
    }
    for part in parts.intersection(archive.namelist()):
        for found in _matches(archive, part, _BLANK_FORMULA):
            yield from ((int(row) - 1, _column_number(letters) - 1) for letters, row in found)


def _limit_extent(name: str, archive: zipfile.ZipFile, part: str) -> None:
    """One stray cell far from the table would have every cell up to it allocated."""
    rows = columns = 0
    for found in _matches(archive, part, _FILLED_CELL):
        rows = max([rows, *map(int, {row for _, row in found})])
        columns = max([columns, *map(_column_number, {letters for letters, _ in found})])
        if rows * columns > limits.MOST_SHEET_CELLS:
            raise InputError(
                f"{name} has a sheet that spans {rows:,} rows by {columns:,} columns; the limit "
                f"is {limits.MOST_SHEET_CELLS:,} cells. Delete stray cells, or save it as CSV."
            )


def _matches(
    archive: zipfile.ZipFile, part: str, pattern: re.Pattern[bytes]
) -> Iterator[list[tuple[bytes, bytes]]]:
    """Block by block. Blocks overlap, so a cell may be found twice but is never missed."""
    carried = b""
    with archive.open(part) as xml:
        while block := xml.read(2**22):
            yield pattern.findall(carried + block)
            carried = block[-10_000:]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**at for at, letter in enumerate(reversed(letters)))
