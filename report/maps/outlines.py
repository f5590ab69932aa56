"""Area borders as the maps draw them: on an equal-area plane, simplified without gaps."""

from dataclasses import dataclass

import geopandas as gpd
import numpy as np
import pandas as pd
import shapely

from povertymap.estimators.data import Floats, Geography, Ints
from povertymap.geodata.subareas import SubAreas
from povertymap.geodata.vectors.projection import Shapes
from povertymap.report.maps.dissolve import dissolve

DETAIL = 2500  # the map's longer side over the smallest feature kept
MOST_VERTICES = 120_000  # about 1 MB in the page


@dataclass(frozen=True)
class Outlines:
    """Shapes in metres, in the geography's order. Outer rings run counter-clockwise."""

    areas: Shapes
    regions: Shapes
    uninhabited: Shapes  # one shape, often empty

    @property
    def bounds(self) -> Floats:
        return shapely.total_bounds(np.concatenate([self.areas, self.uninhabited]))


def subarea_shapes(table: gpd.GeoDataFrame, geography: Geography) -> gpd.GeoSeries:
    """The polygon of each of the geography's sub-areas, or None where the table has none."""
    rows = pd.Index(table["subarea"]).get_indexer(pd.Index(geography.subareas.ids))
    return gpd.GeoSeries(table.geometry.array.take(rows, allow_fill=True), crs=table.crs)


def whole_polygons(subareas: SubAreas) -> gpd.GeoDataFrame:
    """What areas are merged from. Grid cells would leave holes where no one lives."""
    return subareas.table if subareas.uncut is None else subareas.uncut


def area_shapes(subareas: SubAreas, geography: Geography) -> gpd.GeoSeries:
    """Exact borders in the boundaries' own CRS, with one more shape for the uninhabited areas."""
    table = whole_polygons(subareas)
    count = len(geography.areas)
    area = pd.Index(geography.areas.ids).get_indexer(pd.Index(table["area"]))
    merged = dissolve(table.geometry.to_numpy(), np.where(area < 0, count, area), count + 1)
    return gpd.GeoSeries(merged, crs=table.crs)


def outlines(areas: gpd.GeoSeries, plane: str, geography: Geography) -> Outlines:
    """From what `area_shapes` gives."""
    shapes = areas.to_crs(plane).to_numpy().copy()
    broken = ~shapely.is_valid(shapes)
    shapes[broken] = shapely.make_valid(shapes[broken], method="structure", keep_collapsed=False)
    drawn = ~shapely.is_empty(shapes)
    shapes[drawn] = _simplify(shapes[drawn])
    shapes = shapely.orient_polygons(shapes)
    regions = dissolve(shapes[:-1], geography.area_region, len(geography.regions))
    return Outlines(shapes[:-1], shapely.orient_polygons(regions), shapes[-1:])


def rings(shapes: Shapes) -> tuple[Floats, Ints, Ints]:
    """All vertices, the ring that each is on, and the shape that each ring belongs to."""
    parts, shape_of_part = shapely.get_parts(shapes, return_index=True)
    loops, part_of_ring = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(loops, return_index=True)
    return points, ring, shape_of_part[part_of_ring]


def label_points(shapes: Shapes) -> Floats:
    """A point well inside each shape's largest part; NaN for an empty shape."""
    points = np.full((len(shapes), 2), np.nan)
    for index in np.flatnonzero(~shapely.is_empty(shapes)):
        parts = shapely.get_parts(shapes[index])
        largest = parts[np.argmax(shapely.area(parts))]
        radius = shapely.maximum_inscribed_circle(largest, np.sqrt(largest.area) / 20)
        centre = largest.centroid
        roomy = largest.contains(centre) and largest.boundary.distance(centre) > radius.length / 2
        points[index] = shapely.get_coordinates(centre if roomy else radius)[0]
    return points


def _simplify(shapes: Shapes) -> Shapes:
    """Make neighbours share their vertices, then simplify each shared border once for both."""
    west, south, east, north = shapely.total_bounds(shapes)
    typical_width = float(np.sqrt(np.median(shapely.area(shapes))))
    tolerance = min(max(east - west, north - south) / DETAIL, typical_width / 20)
    cleaned = shapely.coverage_clean(shapes, gap_width=tolerance / 2, merge_strategy="min_area")
    for _ in range(8):
        cleaned = shapely.coverage_simplify(_without_specks(cleaned, tolerance), tolerance)
        if shapely.get_num_coordinates(cleaned).sum() <= MOST_VERTICES:
            break
        tolerance *= 2
    return cleaned


def _without_specks(shapes: Shapes, tolerance: float) -> Shapes:
    """Drop islets too small to see. An area's largest part stays, and so does any with a border."""
    parts, owner = shapely.get_parts(shapes, return_index=True)
    size = shapely.area(parts)
    largest = np.zeros(len(shapes))
    np.maximum.at(largest, owner, size)
    small = np.flatnonzero((size < tolerance**2) & (size < largest[owner]))
    touching = shapely.STRtree(parts).query(parts[small], predicate="intersects")[0]
    kept = np.full(len(parts), True)
    kept[small[np.bincount(touching, minlength=len(small)) <= 1]] = False
    empty = np.full(len(shapes), shapely.MultiPolygon(), object)
    return shapely.multipolygons(parts[kept], indices=owner[kept], out=empty)
