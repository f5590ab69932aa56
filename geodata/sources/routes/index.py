"""Files that an index lists with their places: Google's, Microsoft's, AlphaEarth's, Overture's."""

import csv
import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from urllib.parse import urljoin

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import shapely

from povertymap.geodata.files.client import Missing, NetworkFault, shown
from povertymap.geodata.files.transfer import NoRanges, Ranges
from povertymap.geodata.sources.extent import quadkey_box
from povertymap.geodata.sources.items import Item, file_name
from povertymap.geodata.sources.request import UNCOVERED, Request, dated_items
from povertymap.geodata.sources.routes.files import file_items
from povertymap.geodata.sources.windows import ParquetRows, overlaps
from povertymap.geodata.vectors import read as vectors
from povertymap.geodata.vectors.projection import LONLAT, move
from povertymap.inputs.errors import InputError
from povertymap.inputs.period import Period

Row = tuple[str, shapely.Geometry]  # an address, and the ground that it covers

_BOUNDS = ("wgs84_west", "wgs84_south", "wgs84_east", "wgs84_north")
_QUADKEY_DIGITS = 9
_NEIGHBOURS_DEGREES = 0.01  # buildings just over the border are still neighbours


def items(request: Request) -> list[Item]:
    """The files that the source's index lists over the map, for the request's years."""
    index, years = request.address(), defaultdict(list)
    for year, (address, outline) in _rows(request, index):
        if request.extent().touches(outline):
            years[year].append((address if "://" in address else urljoin(index, address), outline))
    if not years:
        raise InputError(
            f"{shown(index)} lists no file over the map. The source does not cover it."
        )

    def of_year(period: Period | None) -> list[Item]:
        rows = dict(years[period.start.year if period else None])
        if not rows:
            raise Missing(f"{shown(index)} lists no file of {period} over the map.")
        missed = 1 - request.extent().share_in(shapely.union_all([*rows.values()]))
        if missed > UNCOVERED:
            when = f" of {period}" if period else ""
            request.warn(f"the index lists no file{when} for {missed:.0%} of the map.")
        try:
            return [it for key in sorted(rows) for it in _listed(request, key, period, rows[key])]
        except Missing as error:
            raise InputError(f"{error} The index lists this file.") from None

    if None in years:
        return of_year(None)
    dates = [Period.of(year) for year in range(min(years), max(years) + 1)]
    return dated_items(request, dates, of_year)


def _listed(
    request: Request, address: str, period: Period | None, outline: shapely.Geometry
) -> list[Item]:
    if request.source.lighter:
        with suppress(InputError):
            return file_items(request, address.replace(*request.source.lighter), period, outline)
    return file_items(request, address, period, outline)


def _rows(request: Request, index: str) -> list[tuple[Any, Row]]:
    """Each row's year, or None, with its address and outline."""
    column = request.source.column or ""
    try:
        if file_name(index).endswith(".parquet"):
            return _bounded_rows(request, index, column)
        with request.copy_of(index) as path:
            rows = _quadkey_rows(path, column) if path.suffix == ".csv" else outlines(path, column)
    except KeyError as error:
        raise InputError(f"{shown(index)} has no column {error}: its form has changed.") from None
    return [(None, it) for it in rows]


def outlines(path: Path, column: str) -> list[Row]:
    """A vector file's shapes in longitude and latitude, each with its text in `column`."""
    layer = vectors.one_layer(str(path), None, [column])
    field = layer.field(column) or column
    shapes, values = vectors.read_whole(layer, [field], None)
    shapes = move(shapely.segmentize(shapes, shapely.length(shapes) / 100), layer.crs(None), LONLAT)
    kept = shapely.is_valid(shapes)  # a corner can lie off the globe
    return [(str(name), it) for name, it, ok in zip(values[field], shapes, kept, strict=True) if ok]


def _quadkey_rows(path: Path, column: str) -> list[Row]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        return [
            (row[column], shapely.box(*quadkey_box(row["QuadKey"].zfill(_QUADKEY_DIGITS))))
            for row in csv.DictReader(file)
        ]


def _bounded_rows(request: Request, index: str, column: str) -> list[tuple[Any, Row]]:
    with _parquet(request, index) as file:
        wanted = [it for it in (column, "year", *_BOUNDS) if it in file.schema_arrow.names]
        table = file.read(wanted, use_threads=False)
    west, south, east, north = (table[it].to_numpy() for it in _BOUNDS)
    rows = []
    for box in request.extent().boxes:
        near = (west <= box[2]) & (east >= box[0]) & (south <= box[3]) & (north >= box[1])
        for row in table.filter(near).to_pylist():
            named = re.search(r"/((?:19|20)\d\d)/", row[column])
            year = row.get("year") or (named and named[1])
            outline = shapely.box(*(row[it] for it in _BOUNDS))
            rows.append((int(year) if year else None, (row[column], outline)))
    return rows


@contextmanager
def _parquet(request: Request, address: str) -> Iterator[pq.ParquetFile]:
    """Only the columns that are read get fetched, where the server takes ranges."""
    try:
        ranges = Ranges(request.client, address)
    except NoRanges:
        with request.copy_of(address) as path, pq.ParquetFile(path) as file:
            yield file
        return
    try:
        yield pq.ParquetFile(ranges.open(), pre_buffer=False)
    except (pa.ArrowException, OSError):
        raise ranges.fault or NetworkFault(f"{shown(address)} is damaged or cut short.") from None


def overture_items(request: Request) -> list[Item]:
    """The newest release's. Older ones are deleted, so only the cache can repeat a result."""
    catalog = request.address()
    index = urljoin(
        catalog, f"{_newest_release(request.json(catalog), catalog)}/collections.parquet"
    )
    with _parquet(request, index) as file:
        table = file.read(["collection", "bbox", "assets"], use_threads=False)
    table = table.filter(pc.field("collection") == request.source.collection)
    found: list[Item] = []
    for west, south, east, north in request.extent().boxes:
        more = _NEIGHBOURS_DEGREES
        box = west - more, south - more, east + more, north + more
        for address in sorted(map(_s3_address, table.filter(overlaps(box))["assets"].to_pylist())):
            found.append(ParquetRows(request.client, request.client.probe(address), box=box))
    if not found:
        raise InputError(f"{shown(index)} lists no {request.source.collection} over the map.")
    return found


def _newest_release(catalog: dict[str, Any], address: str) -> str:
    children = [it.get("href", "") for it in catalog.get("links", ()) if it.get("rel") == "child"]
    releases = re.findall(r"\d{4}-\d\d-\d\d\.\d+", " ".join(children))
    if not (catalog.get("latest") or releases):
        raise InputError(f"{shown(address)} names no release: its form has changed.")
    return catalog.get("latest") or max(releases)


def _s3_address(assets: dict[str, Any]) -> str:
    aws = assets.get("aws") or assets.get("aws-s3") or {}
    return ((aws.get("alternate") or {}).get("s3") or aws)["href"]
