"""Points with numbers attached, from a table with coordinates or from a vector file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from povertymap.geodata.vectors import read as vectors
from povertymap.geodata.vectors.features import is_reshaped, read_features
from povertymap.geodata.vectors.projection import LONLAT, Floats, settle_crs
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.project.table_keys import LeadingFile, TableSource
from povertymap.inputs.tables.read import Column, read_table

# From the plainest names to the least sure.
_COORDINATES = (
    ("longitude|longitud|long?|lng|longnum", "latitude|latitud|lat|latnum"),
    (r"(.*[_ -])?(longitude|long?|lng)([_ -].*)?", r"(.*[_ -])?(latitude|lat)([_ -].*)?"),
    ("(point_|gps_)?x(_?coord)?", "(point_|gps_)?y(_?coord)?"),
)


@dataclass(frozen=True)
class Points:
    x: Floats  # NaN where missing
    y: Floats
    crs: str
    values: dict[str, Floats]
    notes: tuple[Note, ...] = ()


def coordinate_columns(headers: Sequence[str]) -> tuple[str, str] | None:
    """The columns of longitude and latitude, where their names leave no doubt."""
    for patterns in _COORDINATES:
        x, y = ([it for it in headers if re.fullmatch(p, it.strip(), re.I)] for p in patterns)
        if len(x) == len(y) == 1:
            return x[0], y[0]
    return None


def read_points(
    source: TableSource | LeadingFile,
    longitude: str | None,
    latitude: str | None,
    crs: str | None,
    columns: Mapping[str, str],
) -> Points:
    """`columns` maps our name for each number to the file's."""
    if longitude is None or latitude is None:
        return _from_vector(source, crs, columns)
    wanted = {"x": longitude, "y": latitude, **columns}
    table = read_table(source, {key: Column(name, "number") for key, name in wanted.items()})
    x, y, *numbers = (table.frame[key].to_numpy().astype(float) for key in wanted)
    if crs is None and (np.abs(x) > 360).sum() > len(x) / 2:
        raise InputError(
            f"{source.path.name}: {longitude!r} and {latitude!r} are not degrees. "
            'Give their coordinate system, as in crs = "EPSG:32736".'
        )
    values = dict(zip(columns, numbers, strict=True))
    return Points(x, y, settle_crs(LONLAT, crs, source.path.name), values, tuple(table.notes))


def _from_vector(
    source: TableSource | LeadingFile, crs: str | None, columns: Mapping[str, str]
) -> Points:
    if is_reshaped(source):
        wanted = {key: Column(name, "number") for key, name in columns.items()}
        layer, shapes, table = read_features(source, wanted)
        x, y = shapely.bounds(shapely.point_on_surface(shapes))[:, :2].T
        values = {key: table.frame[key].to_numpy() for key in columns}
        return Points(x, y, layer.crs(crs), values, table.notes)
    try:
        layer = vectors.one_layer(str(source.path), source.layer, columns.values())
    except InputError as error:
        raise InputError(
            f"{error} For a table, give `subarea`, `area`, or `longitude` and `latitude`."
        ) from None
    fields = {key: layer.field(name) or name for key, name in columns.items()}
    shapes, stored = vectors.read_whole(layer, list(fields.values()), source.encoding)
    x, y = shapely.bounds(shapely.point_on_surface(shapes))[:, :2].T
    try:
        values = {key: np.array(stored[field], dtype=float) for key, field in fields.items()}
    except ValueError as error:
        raise InputError(f"{layer.label}: the values must be numbers ({error}).") from None
    return Points(x, y, layer.crs(crs), values)
