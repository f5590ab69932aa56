"""Choosing a reader by what a file holds, since names such as .xls and .txt often mislead."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from typing import IO

import polars as pl
import pyarrow
import pyarrow.parquet

from povertymap.inputs.archives import DAMAGE, Content, open_content
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.table_keys import TableSource
from povertymap.inputs.tables.formats.delimited import open_delimited
from povertymap.inputs.tables.raw import ROW, RawTable, batch_rows, limit_cells, limit_columns

_SIGNATURES = {
    b"PAR1": ".parquet",
    b"PK\x03\x04": ".xlsx",
    b"\xd0\xcf\x11\xe0": ".xlsx",
    b"<stata_dta>": ".dta",
    b"$FL2": ".sav",
    b"$FL3": ".sav",
    b"HEADER RECORD*": ".xpt",
}
_UNSIGNED = (".dta", ".por", ".sas7bdat")
_RASTER = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"CDF\x01", b"CDF\x02", b"\x89HDF")
_MAP = (b"SQLite format 3", b"\0\0\x27\x0a", b"fgb\x03")
# GDAL goes by the suffix, so it gets a file only if that agrees with the start.
_VECTORS = {
    ".shp": rb"\0\0\x27\x0a",
    ".dbf": rb"(?s)[\x02-\x05\x30-\x32\x83\x8b\xf5].[\0-\x0c][\0-\x1f]",  # a version, and a date
    ".gpkg": rb"SQLite format 3",
    ".fgb": rb"fgb\x03",
    ".geojson": rb"(\xef\xbb\xbf)?\s*\{",
    ".json": rb'(?s)(\xef\xbb\xbf)?\s*\{.*"FeatureCollection"',
}
_R = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|A\r?\n[23]\r?\n\d{6}\r?\n|B\n[\2\3]\0\0\0")


@contextmanager
def open_table(source: TableSource, expected: Collection[str] = ()) -> Iterator[RawTable]:
    """`expected` names the columns wanted, which helps to find the sheet, delimiter and header."""
    try:
        with ExitStack() as stack:
            content = open_content(source.path)
            head = content.head(512)
            _refuse_lookalikes(content.name, head)
            signed = (suffix for start, suffix in _SIGNATURES.items() if head.startswith(start))
            suffix = next(signed, content.suffix if content.suffix in _UNSIGNED else None)
            if suffix is None:
                yield _opener(content, head)(content, source, expected)
                return
            file = stack.enter_context(content.seekable())
            if suffix == ".parquet":
                yield _open_parquet(content.name, file)
            elif suffix == ".xlsx":
                from povertymap.inputs.tables.formats.workbooks import open_workbook

                yield open_workbook(content.name, file, source, expected)
            else:
                from povertymap.inputs.tables.formats.stat_files import open_stat_file

                yield open_stat_file(content, suffix, file, source)
    except (*DAMAGE, pyarrow.ArrowException, UnicodeError) as error:
        raise InputError(
            f"{source.path.name} cannot be read ({error}). Check that it is complete, has no "
            "password, and is not open in another program."
        ) from error


def _opener(content: Content, head: bytes) -> Callable[..., RawTable]:
    if content.suffix in _VECTORS and re.match(_VECTORS[content.suffix], head):
        from povertymap.inputs.tables.formats.attributes import open_attributes

        return open_attributes
    if _R.match(head):
        from povertymap.inputs.tables.formats.r_files import open_r_file

        return open_r_file
    if head.startswith(_MAP):
        raise InputError(
            f"{content.name} is a map or a database. Give it its own suffix, such as .gpkg, or "
            "export its attributes as CSV."
        )
    return open_delimited


def _refuse_lookalikes(name: str, head: bytes) -> None:
    """These could pass for a CSV file, or for one in the wrong encoding."""
    if head.startswith(_RASTER):
        raise InputError(
            f"{name} is a raster, not a table. As a [population], it takes no `subarea` or `area`."
        )
    if head[257:262] == b"ustar" and head[262:263] in b"\0 " and b"\0" in head[:100]:
        raise InputError(f"{name} is a tar archive. Unpack it.")
    if re.match(rb"(\xef\xbb\xbf)?\s*<(\?xml|!doctype|html|table|meta)", head, re.IGNORECASE):
        raise InputError(
            f"{name} is a web page or XML, whatever its name. If a spreadsheet opens it, save it "
            "from there as .xlsx or CSV."
        )


def _open_parquet(name: str, file: IO[bytes]) -> RawTable:
    parquet = pyarrow.parquet.ParquetFile(file, pre_buffer=False, buffer_size=2**20)
    headers = parquet.schema_arrow.names
    limit_columns(name, len(headers))

    def batches(positions: Sequence[int]) -> Iterator[pl.DataFrame]:
        limit_cells(name, parquet.metadata.num_rows, len(positions))
        start, wanted = 1, [headers[at] for at in positions]
        for batch in parquet.iter_batches(batch_rows(positions), columns=wanted):
            columns = [pl.Series(str(at), batch[headers[at]]) for at in positions]
            yield pl.DataFrame(columns).with_row_index(ROW, offset=start)
            start += batch.num_rows

    return RawTable(name, headers, batches, decimal=".")
