"""Distance to points, lines or polygons, such as markets, roads or lakes, in metres."""

import numpy as np
import shapely

from povertymap.geodata.files import archives
from povertymap.geodata.layers.kinds.base import Job, Kind, Values, chosen
from povertymap.geodata.layers.kinds.table import table_source
from povertymap.geodata.rasters.grid import EARTH
from povertymap.geodata.vectors import read as vectors
from povertymap.geodata.vectors.points import read_points
from povertymap.geodata.vectors.projection import LONLAT, Floats, Shapes, move, move_points
from povertymap.geodata.zonal.fractions import totals
from povertymap.geodata.zonal.zones import Zones
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.project.table_keys import TableFormat

_STATS = ("distance", "edge_distance", "count", "length")
_FARTHEST_METRES = 1_000_000


def _read(job: Job, location: str) -> Shapes:
    layer, plane = job.layer, job.subareas.zones.plane
    if layer.longitude or layer.latitude or archives.suffix(location) in (".csv", ".xlsx", ".dta"):
        longitude, latitude = layer.longitude or "longitude", layer.latitude or "latitude"
        points = read_points(table_source(layer, location), longitude, latitude, layer.crs, {})
        x = np.where((points.x == 0) & (points.y == 0), np.nan, points.x)
        return shapely.points(*move_points(x, points.y, points.crs, plane))
    if layer.derive:
        raise InputError("`derive` needs a table. Write the condition out in `where`.")
    source = vectors.one_layer(location, layer.layer)
    options = {"where": layer.where} if layer.where else {}
    if archives.suffix(location) in (".pbf", ".osm"):  # spares GDAL from holding the other layers
        options = {"sql": f"SELECT * FROM {source.layer} WHERE {layer.where or '1 = 1'}"}
    crs, parts = source.crs(layer.crs), vectors.batches(source, [], 100_000, **options)
    return np.concatenate(
        [np.empty(0, object), *(move(vectors.from_wkb(p), crs, plane) for p, _ in parts)]
    )


def _features(job: Job) -> tuple[Shapes, list[Note]]:
    with np.errstate(invalid="ignore"):
        shapes = np.concatenate([_read(job, location) for location in job.newest()])
        placed = np.isfinite(shapely.bounds(shapes)).all(axis=1)
    file = archives.label(job.newest()[0])
    extent = shapely.box(*shapely.total_bounds(job.subareas.zones.on_plane))
    if not shapely.dwithin(extent, shapely.envelope(shapes[placed]), _FARTHEST_METRES).any():
        raise InputError(
            f"{file} has no feature within {_FARTHEST_METRES // 1000:,} km of the boundaries. "
            "Check its `crs`, `where`, `longitude` and `latitude`."
        )
    message = f"{file}: {(~placed).sum():,} features with no position were left out."
    return shapes[placed], [] if placed.all() else [Note("layers", message)]


def _compute(job: Job) -> Values:
    stats = chosen(job.layer.stats or _STATS[:1], _STATS, "stats")
    (features, notes), zones, table = _features(job), job.subareas.zones, job.subareas.table
    tree, columns = shapely.STRtree(features), {}
    for stat in stats:
        if stat == "distance":
            centres = shapely.points(1000 * table[["x_km", "y_km"]].to_numpy())
            columns[stat] = _metres_to_nearest(centres, tree, zones)
        elif stat == "edge_distance":
            columns[stat] = _metres_to_nearest(zones.on_plane, tree, zones)
        elif stat == "count":
            x, y = shapely.bounds(shapely.point_on_surface(features))[:, :2].T
            zone = zones.containing(x, y, zones.plane)
            columns[stat] = totals(zone[zone >= 0], groups=len(zones))
        else:
            columns[stat] = _length_inside(tree, zones)
    return Values(columns, notes)


def _metres_to_nearest(shapes: Shapes, tree: shapely.STRtree, zones: Zones) -> Floats:
    """The nearest point is found in the plane, and the way to it is measured on the ellipsoid."""
    which, feature = tree.query_nearest(shapes, all_matches=False)
    x, y = shapely.get_coordinates(shapely.shortest_line(shapes[which], tree.geometries[feature])).T
    longitude, latitude = move_points(x, y, zones.plane, LONLAT)
    metres = np.full(len(shapes), np.nan)
    metres[which] = EARTH.line_lengths(longitude, latitude)[::2]
    return metres


def _length_inside(tree: shapely.STRtree, zones: Zones) -> Floats:
    outlines = shapely.make_valid(zones.on_plane)
    zone, feature = tree.query(outlines, predicate="intersects")
    is_line = shapely.get_dimensions(tree.geometries[feature]) == 1
    zone, feature = zone[is_line], feature[is_line]
    pieces = shapely.intersection(outlines[zone], tree.geometries[feature])
    return totals(zone, shapely.length(pieces), len(zones))


def _inspect(job: Job) -> list[Note]:
    chosen(job.layer.stats, _STATS, "stats")
    return _features(job)[1]


_KEYS = ("stats", "crs", "longitude", "latitude", "dates", *TableFormat.model_fields)
KIND = Kind(_KEYS, _compute, _inspect)
