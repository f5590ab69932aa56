"""Merge sub-areas into the areas that they make up."""

import numpy as np
import shapely

from povertymap.estimators.data import Ints
from povertymap.geodata.vectors.projection import Shapes


def dissolve(polygons: Shapes, labels: Ints, count: int) -> Shapes:
    """The union of the valid polygons under each label, as multipolygons that may be empty."""
    parts, owner = shapely.get_parts(polygons, return_index=True)
    kept = (shapely.get_type_id(parts) == shapely.GeometryType.POLYGON) & ~shapely.is_empty(parts)
    parts, label = parts[kept], labels[owner[kept]]
    order = np.argsort(label, kind="stable")
    groups = np.split(parts[order], np.searchsorted(label[order], np.arange(1, count)))
    merged = np.empty(count, object)
    for index, group in enumerate(groups):
        pieces = shapely.get_parts(_union(group)) if len(group) > 1 else group
        merged[index] = shapely.multipolygons(pieces) if len(pieces) else shapely.MultiPolygon()
    return merged


def _union(polygons: Shapes) -> shapely.Geometry:
    """The same as `shapely.union_all`, in a third of the time where most borders are shared.

    Real boundary files overlap here and there, which rules out a coverage union. But an edge that
    two polygons run along in opposite directions cannot be on the outline, so only the other edges
    are overlaid. Each face that they enclose is wholly inside the union or wholly outside.
    """
    edges = shapely.union_all(_unshared_edges(polygons))
    faces = shapely.get_parts(shapely.polygonize([edges]))
    points = shapely.point_on_surface(faces)
    inside = faces[np.unique(shapely.STRtree(polygons).query(points, predicate="intersects")[0])]
    try:
        merged = shapely.coverage_union_all(inside)
    except shapely.errors.GEOSException:
        return shapely.union_all(polygons)
    return merged if len(inside) == 1 or merged.is_valid else shapely.union_all(polygons)


def _unshared_edges(polygons: Shapes) -> Shapes:
    rings = shapely.get_rings(shapely.orient_polygons(polygons))
    points, ring = shapely.get_coordinates(rings, return_index=True)
    vertex = np.unique(points.view(complex).ravel(), return_inverse=True)[1]
    start, end = vertex[:-1], vertex[1:]
    direction = np.sign(end - start) * (ring[1:] == ring[:-1])
    key = np.minimum(start, end).astype(np.int64) * len(points) + np.maximum(start, end)
    edge = np.unique(key, return_inverse=True)[1]
    kept = np.flatnonzero((direction != 0) & (np.bincount(edge, direction)[edge] != 0))

    opens = np.concatenate([[True], np.diff(kept) > 1])
    closes = np.concatenate([opens[1:], [True]])
    line = np.cumsum(opens) - 1
    after = np.flatnonzero(closes) + 1
    return shapely.linestrings(
        points[np.insert(kept, after, kept[closes] + 1)],
        indices=np.insert(line, after, line[closes]),
    )
