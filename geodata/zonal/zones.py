"""A set of polygons, in whichever coordinates a job needs them."""

import hashlib
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from povertymap.geodata.rasters.grid import Grid
from povertymap.geodata.vectors import projection
from povertymap.geodata.vectors.projection import LONLAT, Floats, Ints, Shapes

NOWHERE = -1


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
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.on_plane)

    @cached_property
    def _cut_at_antimeridian(self) -> Shapes | None:
        if abs(self.middle[0]) < 90:
            return None
        return projection.cut_at_antimeridian(self.shapes, self.crs, self.middle[0])

    def containing(self, x: Floats, y: Floats, crs: str) -> Ints:
        """The zone of each point, or NOWHERE. A point on a border goes to the first zone."""
        x, y = projection.move_points(x, y, crs, self.crs)
        if projection.is_geographic(self.crs):
            x = projection.near(x, self.middle[0])
        found = np.full(len(x), len(self))
        known = np.flatnonzero(np.isfinite(x) & np.isfinite(y))
        for part in np.array_split(known, 1 + len(known) // 250_000):
            points = shapely.STRtree(shapely.points(x[part], y[part]))
            zone, point = points.query(self.shapes, predicate="intersects")
            np.minimum.at(found, part[point], zone)
        return np.where(found == len(self), NOWHERE, found)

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

    def in_pixels(self, grid: Grid) -> tuple[Shapes, Ints]:
        """Simple polygons with the grid's columns for x and rows for y, and the zone of each."""
        shapes, crs = self.shapes, self.crs
        geographic = projection.is_geographic(grid.crs)
        if not geographic and crs != grid.crs and self._cut_at_antimeridian is not None:
            shapes, crs = self._cut_at_antimeridian, LONLAT
        parts, zone = shapely.get_parts(shapes, return_index=True)
        xy, part = shapely.get_coordinates(parts, return_index=True)
        x, y = projection.move_points(xy[:, 0], xy[:, 1], crs, grid.crs)
        turns = [0]
        if geographic:
            x = projection.near(x, self.middle[0])
            turns = [-360, 0, 360]
        drawn = ~shapely.is_empty(parts)
        drawn[part[~(np.isfinite(x) & np.isfinite(y))]] = False
        polygons, zones = [parts[:0]], [zone[:0]]
        for turn in turns if drawn.any() else ():
            row, column = grid.to_pixels(x[drawn[part]] + turn, y[drawn[part]])
            spans = (column, grid.width), (row, grid.height)
            if all(along.max() > 0 and along.min() < size for along, size in spans):
                pixels = np.column_stack([column, row])
                polygons.append(shapely.set_coordinates(parts[drawn], pixels))
                zones.append(zone[drawn])
        return np.concatenate(polygons), np.concatenate(zones)
