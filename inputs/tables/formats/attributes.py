"""The attributes of a shapefile, a .dbf, a GeoPackage or another vector file, as a table."""

import warnings
from collections.abc import Collection
from typing import Any

import polars as pl
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from povertymap.inputs.archives import Content
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.table_keys import TableFormat
from povertymap.inputs.tables.layout import best_part, header_key
from povertymap.inputs.tables.raw import RawTable, frame_table

_POSITION = ("longitude", "latitude")


def open_attributes(content: Content, form: TableFormat, expected: Collection[str]) -> RawTable:
    """Points also give `longitude` and `latitude`, if those are asked for and no field has them."""
    path = content.path.absolute()
    packed = f"/vsizip/{path}/{content.member}" if content.member else f"/vsigzip/{path}"
    location = packed if content.unpack else str(path)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            infos = {
                name: pyogrio.read_info(location, layer=name)
                for name, _ in pyogrio.list_layers(location)
            }
            fields = {name: list(info["fields"]) for name, info in infos.items()}
            layer = best_part(content.name, "layer", form.layer, fields, expected)
            asked = set(map(header_key, expected)) - set(map(header_key, fields[layer]))
            is_placed = set(_POSITION) <= asked and "Point" in str(infos[layer]["geometry_type"])
            meta, _, shapes, arrays = pyogrio.raw.read(
                location, layer=layer, encoding=form.encoding, read_geometry=is_placed
            )
    except (DataSourceError, DataLayerError) as error:
        raise InputError(
            f"{content.name} cannot be read ({error}). A shapefile needs its .shx and .dbf beside "
            "it, and accents may need `encoding`."
        ) from None
    columns = dict(zip(meta["fields"], (array.tolist() for array in arrays), strict=True))
    columns = columns if form.encoding else as_utf8(columns)
    columns |= _positions(content.name, shapes, meta["crs"]) if is_placed else {}
    if not columns:
        raise InputError(f"{content.name} has no attributes. A shapefile keeps them in its .dbf.")
    name = f"{content.name} (layer {layer})" if len(infos) > 1 else content.name
    return frame_table(name, attribute_frame(columns))


def attribute_frame(columns: dict[str, list[Any]]) -> pl.DataFrame:
    """A map's attributes as a frame, with null for NaN."""
    return pl.DataFrame(columns, strict=False).with_columns(pl.col(pl.Float64).fill_nan(None))


def as_utf8(columns: dict[str, list[Any]]) -> dict[str, list[Any]]:
    """A shapefile with no .cpg is read as Latin-1. Text that is valid UTF-8 is no accident."""
    try:
        return {
            name: [x.encode("latin-1").decode() if isinstance(x, str) else x for x in values]
            for name, values in columns.items()
        }
    except UnicodeError:
        return columns


def _positions(name: str, stored: Any, crs: str | None) -> dict[str, list[float]]:
    import shapely
    from pyproj import Transformer

    if crs is None:
        raise InputError(f"{name} has no coordinate system, so its points have no longitude.")
    x, y = shapely.bounds(shapely.centroid(shapely.from_wkb(stored)))[:, :2].T
    moved = Transformer.from_crs(crs, "EPSG:4326", always_xy=True).transform(x, y)
    return {key: it.tolist() for key, it in zip(_POSITION, moved, strict=True)}
