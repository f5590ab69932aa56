"""Values at points, such as the Relative Wealth Index, summarised by sub-area."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import KDTree

from povertymap.geodata.files import archives
from povertymap.geodata.layers.kinds.base import Job, Kind, Values, chosen
from povertymap.geodata.layers.kinds.table import is_vector, table_source, tidy_name
from povertymap.geodata.vectors import read as vectors
from povertymap.geodata.vectors.points import Points, coordinate_columns, read_points
from povertymap.geodata.vectors.projection import Floats, Ints, move_points
from povertymap.geodata.zonal.zones import NOWHERE, Zones
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.table_keys import TableFormat
from povertymap.inputs.tables.read import Column, read_table, table_headers

_STATS = ("mean", "median", "min", "max", "std", "sum", "count")
_NOT_VALUES = re.compile(r"(.*_)?(quadkey|f?id|objectid|error|se)|index|unnamed.*", re.I)
_SPACING_SAMPLE = 10_000


def _read(layer: Layer, location: str) -> Points:
    source, columns = table_source(layer, location), list(layer.columns)
    if is_vector(location) and not layer.longitude:
        columns = columns or [*_numbers_in_vector(layer, location), *layer.derive]
        wanted = {name: name for name in columns}
        return read_points(source, None, None, layer.crs, wanted)
    headers = table_headers(source, {})
    if not columns and {"geometry", "area_in_meters"} <= set(headers):
        raise InputError(f'{source.path.name} holds buildings. Set kind = "footprints".')
    guessed = coordinate_columns(headers) or (None, None)
    longitude, latitude = layer.longitude or guessed[0], layer.latitude or guessed[1]
    if longitude is None or latitude is None:
        raise InputError(
            f"{source.path.name} is a table. For values at points, give `longitude` and "
            f"`latitude`; for values by place, `subarea` or `area`. Its columns are "
            f"{examples(headers, 12)}."
        )
    columns = [it for it in columns if it not in (longitude, latitude)]
    if not columns:
        place = {name: Column(name, "any") for name in (longitude, latitude)}
        table = read_table(source, place, others="variable")
        columns = _values([it for it in table.frame.columns if not table.is_categorical(it)])
    # A value's column may be called x or y, as the coordinates are inside `read_points`.
    points = read_points(source, longitude, latitude, layer.crs, {f" {it}": it for it in columns})
    return replace(points, values={key[1:]: it for key, it in points.values.items()})


def _numbers_in_vector(layer: Layer, location: str) -> list[str]:
    found = vectors.one_layer(location, layer.layer)
    frame = pd.DataFrame(vectors.read_whole(found, found.fields, layer.encoding)[1])
    coordinates = coordinate_columns(found.fields) or ()
    return _values([it for it in frame.select_dtypes("number") if it not in coordinates])


def _values(numbers: list[str]) -> list[str]:
    return [name for name in numbers if not _NOT_VALUES.fullmatch(name)]


def _gathered(job: Job) -> tuple[Floats, Floats, pd.DataFrame, list[Note]]:
    """The points of every tile on the country's plane, in an order that owes nothing to files."""
    label, plane = archives.label(job.newest()[0]), job.subareas.zones.plane
    tiles = [_read(job.layer, location) for location in job.newest()]
    values = pd.concat([pd.DataFrame(tile.values) for tile in tiles], ignore_index=True)
    if values.columns.empty:
        raise InputError(f"{label} has no column of numbers. Name the values in `columns`.")
    x, y = np.hstack([move_points(tile.x, tile.y, tile.crs, plane) for tile in tiles])
    placed = np.isfinite(x + y) & np.hstack([(it.x != 0) | (it.y != 0) for it in tiles])
    notes = [note for tile in tiles for note in tile.notes]
    if not job.layer.columns:
        message = f"{label}: the values are {examples(values.columns)}. `columns` chooses others."
        notes.append(Note("layers", message, "info"))
    if not placed.all():
        message = f"{label}: {(~placed).sum():,} points with no position were left out."
        notes.append(Note("layers", message))
    order = np.lexsort((*values.to_numpy().T, y, x))
    order = order[placed[order]]
    return x[order], y[order], values.iloc[order].reset_index(drop=True), notes


def _compute(job: Job) -> Values:
    stats, zones = chosen(job.layer.stats or _STATS[:1], _STATS, "stats"), job.subareas.zones
    x, y, values, notes = _gathered(job)
    zone = zones.containing(x, y, zones.plane)
    if (zone == NOWHERE).all():
        raise InputError(
            f"None of the points in {archives.label(job.newest()[0])} is inside the boundaries. "
            "Check its `longitude`, `latitude` and `crs`."
        )
    columns = {}
    for name in values:
        known = np.flatnonzero(values[name].notna())
        value = values[name].to_numpy()[known]
        empty, nearest = _stand_ins(zones, x[known], y[known], zone[known])
        if len(empty):
            message = f"{len(empty):,} sub-areas hold no point, and take the nearest one's value."
            notes.append(Note("layers", message, "info"))
        inside = pd.Series(value).groupby(zone[known])
        either = pd.Series(np.r_[value, value[nearest]]).groupby(np.r_[zone[known], empty])
        prefix = f"{tidy_name(name)}_" * (len(values.columns) > 1)
        for stat in stats:
            if stat in ("sum", "count"):
                found = inside.agg(stat).reindex(range(len(zones)), fill_value=0)
            else:
                found = either.std(ddof=0) if stat == "std" else either.agg(stat)
            columns[prefix + stat] = found.reindex(range(len(zones))).to_numpy(float)
    return Values(columns, notes)


def _stand_ins(zones: Zones, x: Floats, y: Floats, zone: Ints) -> tuple[Ints, Ints]:
    """Sub-areas that fall between the points, and the point nearest to the middle of each.

    A point stands for the ground around it, as far as the usual distance to the next point.
    """
    empty = np.setdiff1d(np.flatnonzero(~shapely.is_empty(zones.shapes)), zone)
    places, first = np.unique(np.column_stack([x, y]), axis=0, return_index=True)
    if len(places) < 2 or not len(empty):
        return empty[:0], empty[:0]
    tree = KDTree(places)
    spacing = np.median(tree.query(places[:: 1 + len(places) // _SPACING_SAMPLE], k=2)[0][:, 1])
    nearest = tree.query(shapely.get_coordinates(shapely.centroid(zones.on_plane[empty])))[1]
    close = shapely.dwithin(zones.on_plane[empty], shapely.points(places[nearest]), spacing)
    return empty[close], first[nearest[close]]


_KEYS = ("stats", "longitude", "latitude", "crs", "dates", *TableFormat.model_fields)
KIND = Kind(_KEYS, _compute, lambda job: _compute(job).notes)
