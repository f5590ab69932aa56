"""Vector files: any that GDAL reads, plain or in an archive, and GeoParquet."""

import json
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyogrio
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from povertymap.geodata.files import archives, remote
from povertymap.geodata.vectors.projection import Shapes, settle_crs
from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.ids import fold
from povertymap.inputs.paths import is_address
from povertymap.inputs.tables.formats.attributes import as_utf8

SUFFIXES = (
    ".shp",
    ".gpkg",
    ".geojson",
    ".json",
    ".geojsonl",
    ".fgb",
    ".kml",
    ".gml",
    ".tab",
    ".gdb",
)
PARQUET = (".parquet", ".geoparquet", ".pq")


@dataclass(frozen=True)
class VectorLayer:
    location: str
    name: str  # GDAL's, or the path of a GeoParquet file
    layer: str | None
    fields: tuple[str, ...]
    declared_crs: Any
    geometry: str | None = None  # a GeoParquet file's column

    @property
    def label(self) -> str:
        return archives.label(self.location)

    def crs(self, given: str | None) -> str:
        return settle_crs(self.declared_crs, given, self.label)

    def field(self, wanted: str) -> str | None:
        """The field of this name, whatever its case, or as a shapefile cuts it to ten letters."""
        alike = [name for name in self.fields if fold(name) == fold(wanted)]
        cut = [name for name in self.fields if len(name) == 10 and fold(name) == fold(wanted)[:10]]
        return wanted if wanted in self.fields else next(iter(alike or cut), None)


@contextmanager
def ogr(location: str) -> Iterator[None]:
    """Turn a reader's failures into ours. Its warnings are about rings that we then repair."""
    pyogrio.set_gdal_config_options(remote.gdal_options())  # pyogrio has a GDAL of its own
    try:
        with warnings.catch_warnings(), archives.whole_archive(location):
            warnings.filterwarnings("ignore", module="pyogrio")
            warnings.simplefilter("ignore", RuntimeWarning)
            yield
    except (DataSourceError, DataLayerError, pa.ArrowException, UnicodeError) as error:
        if is_address(location):
            remote.remote_version(archives.split_archive(location)[0])
        reason = remote.without_secrets(str(error), location)
        raise InputError(
            f"{archives.label(location)} could not be read as a vector file ({reason}). A "
            "shapefile needs its .shx and .dbf beside it, and accents may need `encoding`."
        ) from None


def vector_layers(location: str, layer: str | None = None) -> list[VectorLayer]:
    """The layers with geometry at a location, or the one that `layer` names."""
    if archives.suffix(location) in PARQUET:
        return [_parquet_layer(location)]
    found, names = [], []
    for name in archives.gdal_names(location, SUFFIXES):
        _refuse_short_shapefile(name)
        with ogr(location):
            for inner, geometry in pyogrio.list_layers(name):
                names += [inner] if geometry else []
                if geometry and (layer is None or fold(layer) == fold(inner)):
                    info = pyogrio.read_info(name, layer=inner)
                    found.append(
                        VectorLayer(location, name, inner, tuple(info["fields"]), info["crs"])
                    )
    if not found:
        wanted = f"no layer {layer!r}. Its layers are {examples(names)}" if names else "no geometry"
        raise InputError(f"{archives.label(location)} has {wanted}.")
    return found


def _refuse_short_shapefile(name: str) -> None:
    """GDAL would hand over the missing shapes as nulls. The header has the length, in words."""
    path = Path(name)
    if path.suffix.lower() == ".shp" and path.is_file():
        with path.open("rb") as file:
            length = 2 * int.from_bytes(file.read(28)[24:])
        if path.stat().st_size < length:
            raise InputError(f"{path.name} is cut short (truncated). Copy or download it again.")


def _parquet_layer(location: str) -> VectorLayer:
    [path] = archives.gdal_names(location, PARQUET)
    with ogr(location):
        schema = pq.read_schema(path)
    geo = json.loads((schema.metadata or {}).get(b"geo", "{}"))
    column = geo.get("primary_column", "geometry")
    if column not in schema.names:
        raise InputError(
            f"{archives.label(location)} has no geometry column. Save it as GeoParquet."
        )
    # GeoParquet: an absent "crs" means longitude and latitude, and null means unknown.
    crs = geo["columns"][column].get("crs", "OGC:CRS84") if geo else None
    fields = tuple(name for name in schema.names if name != column)
    crs = json.dumps(crs) if isinstance(crs, dict) else crs
    return VectorLayer(location, path, None, fields, crs, column)


def one_layer(
    location: str, layer: str | None, columns: Iterable[str] = (), *, streamed: bool = False
) -> VectorLayer:
    """The only layer that has all of `columns`."""
    if not streamed:
        archives.refuse_oversized(location)
    layers, columns = vector_layers(location, layer), list(dict.fromkeys(columns))
    fit = [found for found in layers if all(found.field(column) for column in columns)]
    if len(fit) > 1:
        names = examples([found.layer for found in fit], 12)
        raise InputError(f"{fit[0].label} has several layers. Set `layer` to one of {names}.")
    if not fit:
        fields = list(dict.fromkeys(name for found in layers for name in found.fields))
        missing = [column for column in columns if not layers[0].field(column)]
        raise InputError(
            f"{layers[0].label} has no column {examples(missing)}. "
            f"Its columns are {examples(fields, 30)}."
        )
    return fit[0]


def batches(
    source: VectorLayer, fields: Sequence[str], size: int, **options: Any
) -> Iterator[tuple[pa.Array, pa.RecordBatch]]:
    """Stream the geometry, as WKB, and `fields`. `options` go to GDAL."""
    if source.geometry and options.get("where"):
        raise InputError(f"{source.label} is Parquet, which `where` cannot filter.")
    with ogr(source.location):
        if source.geometry:
            yield from _parquet_batches(source, source.geometry, fields, size)
            return
        if "sql" not in options:
            options |= {"layer": source.layer, "columns": None if options.get("where") else fields}
        try:
            opened = pyogrio.open_arrow(source.name, batch_size=size, use_pyarrow=True, **options)
            with opened as (meta, reader):
                for batch in reader:
                    shapes = batch[meta["geometry_name"] or "wkb_geometry"]
                    yield getattr(shapes, "storage", shapes), batch.select(fields)
        except (ValueError, OSError, DataLayerError) as error:
            if options.get("where") or "sql" in options:
                raise InputError(
                    f"{source.label} could not be read with this filter ({error}). Check `where`, "
                    f"which is SQL. The columns are {examples(source.fields, 12)}."
                ) from None
            raise DataLayerError(str(error)) from error


def _parquet_batches(
    source: VectorLayer, geometry: str, fields: Sequence[str], size: int
) -> Iterator[tuple[pa.Array, pa.RecordBatch]]:
    with pq.ParquetFile(source.name, pre_buffer=False, buffer_size=1 << 22) as file:
        for batch in file.iter_batches(size, columns=[geometry, *fields]):
            shapes = getattr(batch[geometry], "storage", batch[geometry])
            if not (pa.types.is_binary(shapes.type) or pa.types.is_large_binary(shapes.type)):
                native = gpd.GeoDataFrame.from_arrow(pa.table(batch.select([geometry])))
                shapes = pa.array(shapely.to_wkb(native.geometry.array), pa.large_binary())
            yield shapes, batch.select(fields)


def from_wkb(stored: pa.Array | np.ndarray) -> Shapes:
    """Flat shapes. An open ring is closed, and what cannot be read at all is None."""
    stored = stored if isinstance(stored, np.ndarray) else stored.to_numpy(zero_copy_only=False)
    with np.errstate(invalid="ignore"):
        shapes = shapely.from_wkb(stored, on_invalid="fix")
    raised = shapely.has_z(shapes)
    shapes[raised] = shapely.force_2d(shapes[raised])
    return shapes


def read_whole(
    source: VectorLayer, fields: Sequence[str], encoding: str | None = None
) -> tuple[Shapes, dict[str, list[Any]]]:
    """Every feature's shape, and the values of `fields`, with long ids kept exact."""
    fields = list(dict.fromkeys(fields))
    if not source.geometry:
        with ogr(source.location):
            options = {"layer": source.layer, "columns": fields, "encoding": encoding}
            meta, _, stored, arrays = pyogrio.raw.read(source.name, **options)
        # Whole numbers with a blank among them arrive as floats, which long ids overflow.
        if not any(array.dtype.kind == "f" and (np.abs(array) > 2**53).any() for array in arrays):
            columns = dict(zip(meta["fields"], (array.tolist() for array in arrays), strict=True))
            return from_wkb(stored), columns if encoding else as_utf8(columns)
    parts = list(batches(source, fields, 100_000))
    shapes = np.concatenate([np.empty(0, object), *(from_wkb(stored) for stored, _ in parts)])
    return shapes, {f: [x for _, batch in parts for x in batch[f].to_pylist()] for f in fields}
