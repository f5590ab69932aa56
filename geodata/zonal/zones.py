"""A set of polygons, in whichever coordinates a job needs them."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from povertymap.geodata.rasters.grid import Grid
from povertymap.geodata.vectors import projection
from povertymap.geodata.vectors.projection import LONLAT, Floats, Ints, Shapes
from povertymap.geodata.zonal.point_in_polygon import NOWHERE, PolygonIndex
from povertymap.geodata.zonal.rings import Rings

_VERTICES_AT_ONCE = _POINTS_AT_ONCE = 32_768


@dataclass(frozen=True, eq=False)
class Zones:
    shapes: Shapes  # valid polygons; a zone that could not be drawn is empty
    crs: str
    middle: tuple[float, float]  # longitude and latitude

    def __len__(self) -> int:
        return len(self.shapes)

    @property
    def plane(self) -> str:
        """An equal-area projection in metres, centred on the country."""
        return projection.equal_area_plane(*self.middle)

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(self.crs.encode())
        digest.update(b"".join(shapely.to_wkb(self.shapes)))
        return digest.hexdigest()

    @cached_property
    def on_plane(self) -> Shapes:
        return projection.move(self.shapes, self.crs, self.plane)

    @cached_property
    def measures(self) -> Floats:
        """(3, n) each zone's square kilometres, and its centre's x and y in km. NaN if empty."""
        km2 = np.where(shapely.is_empty(self.shapes), np.nan, shapely.area(self.on_plane) / 1e6)
        return np.vstack([km2, shapely.bounds(shapely.centroid(self.on_plane))[:, :2].T / 1000])

    def knowing(self, fingerprint: str, measures: Floats) -> "Zones":
        """These zones, spared from finding what an earlier run stored."""
        vars(self).update(fingerprint=fingerprint, measures=measures)
        return self

    @cached_property
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.on_plane)

    @cached_property
    def _rings(self) -> Rings:
        return Rings.of(self.shapes)

    @cached_property
    def _cut_at_antimeridian(self) -> Rings | None:
        if abs(self.middle[0]) < 90:
            return None
        shapes = projection.cut_at_antimeridian(self.shapes, self.crs, self.middle[0])
        return None if shapes is None else Rings.of(shapes)

    def containing(self, x: Floats, y: Floats, crs: str) -> Ints:
        """The zone of each point, or NOWHERE. A point on a border goes to the first zone."""
        index, found = PolygonIndex.of(self.shapes, len(x)), np.empty(len(x), np.intp)
        for start in range(0, len(x), _POINTS_AT_ONCE):
            part = slice(start, start + _POINTS_AT_ONCE)
            east, north = projection.move_points(x[part], y[part], crs, self.crs)
            if projection.is_geographic(self.crs):
                east = projection.near(east, self.middle[0])
            found[part] = index.containing(east, north)
        shapely.destroy_prepared(self.shapes)
        return found

    def nearest(self, x: Floats, y: Floats, crs: str, metres: float) -> Ints:
        """The zone that each point is in, or else the nearest within `metres`, or NOWHERE."""
        found = self.containing(x, y, crs)
        outside = np.flatnonzero(found == NOWHERE)
        x, y = projection.move_points(x[outside], y[outside], crs, self.plane)
        known = np.isfinite(x) & np.isfinite(y)
        if known.any():
            points = shapely.points(x[known], y[known])
            point, zone = self.tree.query_nearest(points, max_distance=metres, all_matches=False)
            found[outside[known][point]] = zone
        return found

    def in_pixels(self, grid: Grid) -> Rings:
        """With the grid's columns for x and rows for y. What its CRS cannot show is left out."""
        rings, crs = self._rings, self.crs
        geographic = projection.is_geographic(grid.crs)
        if not geographic and crs != grid.crs and self._cut_at_antimeridian is not None:
            rings, crs = self._cut_at_antimeridian, LONLAT
        found = [rings.take(rings.zone[:0])]
        x, y = projection.move_points(rings.x, rings.y, crs, grid.crs)
        for block in replace(rings, x=x, y=y).shown().blocks(_VERTICES_AT_ONCE):
            x = projection.near(block.x, self.middle[0]) if geographic else block.x
            corners = np.meshgrid([x.min(), x.max()], [block.y.min(), block.y.max()])
            for turn in (-360, 0, 360) if geographic else (0,):
                row, column = grid.to_pixels(corners[0] + turn, corners[1])
                spans = (column, grid.width), (row, grid.height)
                if all(along.max() > 0 and along.min() < size for along, size in spans):
                    row, column = grid.to_pixels(x + turn, block.y)
                    found.append(replace(block, x=column, y=row))
        return Rings.joined(found)
