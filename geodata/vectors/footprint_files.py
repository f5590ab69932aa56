"""Streaming building footprints, in the forms that their producers ship, as small partitions."""

import csv
import io
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from gzip import GzipFile
from pathlib import Path
from typing import Any, Literal

import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.csv
import shapely

from povertymap.geodata.files import archives
from povertymap.geodata.limits import MOST_LINE_BYTES
from povertymap.geodata.vectors import read as vectors
from povertymap.geodata.vectors.outlines import measure, measure_wkb
from povertymap.geodata.vectors.projection import LONLAT, Floats, move_points, settle_crs
from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.paths import is_address
from povertymap.inputs.project.layers import Layer

PARTITION_ROWS = 100_000
PARTITION_BYTES = 24_000_000

_TEXT = (".csv", ".geojsonl", ".geojsons", ".ndjson", ".jsonl")
_OPEN_BUILDINGS = "latitude,longitude,area_in_meters,confidence,geometry,full_plus_code"
_GEOMETRY_COLUMNS = ("geometry", "wkt", "geom", "the_geom")
_OSM_BUILDINGS = (
    "SELECT building FROM multipolygons WHERE building IS NOT NULL AND building <> 'no'"
)
_CONFIDENCE = r'"confidence"\s*:\s*([-+.\deE]+)'


@dataclass(frozen=True)
class Buildings:
    x: Floats  # of the centre, in the plane
    y: Floats
    m2: Floats
    unreadable: int = 0
    low_confidence: int = 0


@dataclass(frozen=True)
class Partition:
    """Part of a file, not yet parsed, so that a worker can do that."""

    file: str
    form: Literal["wkb", "csv", "geojson"]
    content: Any  # an Arrow array of WKB, or whole lines
    crs: str
    header: tuple[str, ...] = ()
    confidence: Floats | None = field(default=None, repr=False)


def partitions(location: str, layer: Layer) -> Iterator[Partition]:
    """Unparsed pieces of a file of buildings, each small enough to hand to a worker."""
    is_zip = archives.suffix(location) == ".zip"
    if is_address(location):
        yield from _vector_partitions(location, layer)
        return
    for name in archives.gdal_names(location, (*vectors.SUFFIXES, *_TEXT)):
        member = f"{location}/{archives.split_archive(name)[1]}" if is_zip else location
        if _is_lines(member):
            yield from _text_partitions(member, layer)
        else:
            yield from _vector_partitions(member, layer)


@contextmanager
def _stream(location: str) -> Iterator[io.BufferedIOBase]:
    archive, member = archives.split_archive(location)
    with archives.whole_archive(location), ExitStack() as stack:
        stream: Any
        if member:
            stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(archive)).open(member))
        else:
            stream = stack.enter_context(Path(archive).open("rb"))
        yield GzipFile(fileobj=stream) if stream.peek(2)[:2] == b"\x1f\x8b" else stream


def _is_lines(location: str) -> bool:
    if archives.suffix(location) not in (".geojson", ".json"):
        return archives.suffix(location) in _TEXT
    with _stream(location) as stream:
        first = stream.readline(100_000).strip()
    return first.endswith(b"}") and b"FeatureCollection" not in first


def _text_partitions(location: str, layer: Layer) -> Iterator[Partition]:
    """Microsoft's files are GeoJSON lines that are named .csv.gz, so go by the content."""
    file = archives.label(location)
    crs = settle_crs(LONLAT, layer.crs, file)
    if layer.where:
        raise InputError(f"{file} is text, which `where` cannot filter. Use `min_confidence`.")
    with _stream(location) as stream:
        start = _rest_of_line(stream, file).removeprefix(b"\xef\xbb\xbf")
        first = start.decode(errors="replace").strip()
        form: Literal["csv", "geojson"] = "geojson" if first.startswith(("{", "\x1e")) else "csv"
        header = _OPEN_BUILDINGS
        if form == "csv" and not first.lstrip("-")[:1].isdigit():
            header, start = first, b""
        names = tuple(name.strip().lower() for name in next(csv.reader([header[:9999]]), []))
        while lines := start + stream.read(PARTITION_BYTES) + _rest_of_line(stream, file):
            yield Partition(file, form, lines, crs, names)
            start = b""


def _rest_of_line(stream: io.BufferedIOBase, file: str) -> bytes:
    line = stream.readline(MOST_LINE_BYTES)
    if len(line) == MOST_LINE_BYTES:
        raise InputError(
            f"{file} has a line of more than {MOST_LINE_BYTES / 1e6:g} MB, which is the limit. "
            "Footprints in text need one building to a line."
        )
    return line


def _vector_partitions(location: str, layer: Layer) -> Iterator[Partition]:
    options = {"where": layer.where} if layer.where else {}
    is_osm = archives.suffix(location) in (".pbf", ".osm") and not layer.layer
    source = vectors.one_layer(location, "multipolygons" if is_osm else layer.layer, streamed=True)
    if is_osm:  # a query spares GDAL from holding the other layers in memory
        options = {"sql": _OSM_BUILDINGS + (f" AND ({layer.where})" if layer.where else "")}
    crs, scores = source.crs(layer.crs), source.field("confidence")
    fields = [scores] if scores and layer.min_confidence is not None else []
    for stored, batch in vectors.batches(source, fields, PARTITION_ROWS, **options):
        confidence = batch[0].cast(pa.float64()).to_numpy(zero_copy_only=False) if fields else None
        yield Partition(source.label, "wkb", stored, crs, confidence=confidence)


def parse(partition: Partition, plane: str, min_confidence: float | None) -> Buildings:
    """Each building's centre and m² on the equal-area `plane`, and counts of those dropped."""
    confidence = partition.confidence
    if partition.form == "csv":
        (x, y, m2), confidence = _parse_csv(partition, plane)
    elif partition.form == "geojson":
        text = partition.content.decode(errors="replace")
        lines = pl.Series(text.split("\n")).str.strip_chars("\x1e\r ,")
        lines = lines.filter(lines != "")
        shapes = shapely.from_geojson(lines.to_numpy(), on_invalid="ignore")
        x, y, m2 = measure(shapes, partition.crs, plane)
        confidence = lines.str.extract(_CONFIDENCE).cast(pl.Float64, strict=False).to_numpy()
    else:
        x, y, m2 = measure_wkb(partition.content, partition.crs, plane)

    keep = readable = np.isfinite(x) & np.isfinite(y) & (m2 > 0)
    if min_confidence is not None:
        if confidence is None:
            raise InputError(f"{partition.file} has no 'confidence' column for `min_confidence`.")
        # Microsoft writes -1 where it has no score. Scores kept as float32 are a little short.
        keep = readable & ~((confidence >= 0) & (confidence < min_confidence - 1e-7))
    dropped = int((~readable).sum()), int((readable & ~keep).sum())
    return Buildings(x[keep], y[keep], m2[keep], *dropped)


def _parse_csv(partition: Partition, plane: str) -> tuple[Floats, Floats | None]:
    header = partition.header
    geometry = next((name for name in _GEOMETRY_COLUMNS if name in header), None)
    stated = ["longitude", "latitude", "area_in_meters"]
    wanted = stated if set(stated) <= set(header) or geometry is None else [geometry]
    if not set(wanted) <= set(header):
        raise InputError(
            f"{partition.file} needs a 'geometry' column of WKT, or {examples(stated)}, with "
            f"commas between columns. It has {examples(header, 8)}."
        )
    wanted = wanted + ["confidence"] * ("confidence" in header)
    try:
        table = pa.csv.read_csv(
            pa.BufferReader(partition.content),
            pa.csv.ReadOptions(column_names=header, use_threads=False, block_size=MOST_LINE_BYTES),
            convert_options=pa.csv.ConvertOptions(
                include_columns=wanted,
                column_types={n: pa.string() if n == geometry else pa.float64() for n in wanted},
            ),
        )
    except pa.ArrowException as error:
        raise InputError(
            f"{partition.file} is cut short or malformed: {str(error)[:150]}"
        ) from None
    columns = {name: table[name].to_numpy() for name in wanted}
    if geometry in columns:
        shapes = shapely.from_wkt(columns[geometry], on_invalid="fix")
        return measure(shapes, partition.crs, plane), columns.get("confidence")
    x, y = move_points(columns["longitude"], columns["latitude"], partition.crs, plane)
    return np.stack([x, y, columns["area_in_meters"]]), columns.get("confidence")
