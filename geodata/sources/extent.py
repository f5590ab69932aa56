"""Where the map is: the tiles that it touches, and the box that a server may be told."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import shapely

from povertymap.geodata.vectors.projection import LONLAT, Shapes, cut_at_antimeridian, move
from povertymap.inputs.project.boundaries import Boundaries

Box = tuple[float, float, float, float]  # west, south, east, north

_HAIR = 1e-5  # degrees. A map that ends on a tile's edge does not need the next tile.
_MOLLWEIDE = "ESRI:54009"
_GHSL_CORNER, _GHSL_METRES = (-18_041_000, 9_000_000), 1_000_000


class Extent:
    """The map's polygons in longitude and latitude, none of which crosses 180 degrees."""

    def __init__(self, shapes: Shapes) -> None:
        parts = shapely.get_parts(shapes)
        self.shapes = parts[~shapely.is_empty(parts)]

    @classmethod
    def of(cls, boundaries: Boundaries) -> "Extent":
        from povertymap.geodata.boundaries.read import read_map

        zones = read_map(boundaries).zones
        cut = cut_at_antimeridian(zones.shapes, zones.crs, zones.middle[0])
        return cls(move(zones.shapes, zones.crs, LONLAT) if cut is None else cut)

    @cached_property
    def _tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.shapes)

    @cached_property
    def boxes(self) -> list[Box]:
        """The bounds, or those on each side of the antimeridian."""
        west, _, east, _ = shapely.total_bounds(self.shapes)
        is_west = (shapely.bounds(self.shapes)[:, 0] < 0) & (east - west > 180)
        sides = (self.shapes[is_west], self.shapes[~is_west])
        return [tuple(shapely.total_bounds(it).tolist()) for it in sides if len(it)]

    @property
    def public_boxes(self) -> list[Box]:
        """Rounded outward to a tenth of a degree. No request says more about the map."""
        return [
            (
                *(math.floor(10 * it) / 10 for it in box[:2]),
                *(math.ceil(10 * it) / 10 for it in box[2:]),
            )  # type: ignore[misc]
            for box in self.boxes
        ]

    def touches(self, shape: shapely.Geometry) -> bool:
        inner = shapely.buffer(shape, -_HAIR, join_style="mitre")
        return bool(self._tree.query(inner, predicate="intersects").size)

    def boxes_within(self, shape: shapely.Geometry | None) -> list[Box]:
        """The bounds of the map's part in a tile."""
        if shape is None:
            return self.boxes
        near = self.shapes[self._tree.query(shape, predicate="intersects")]
        return Extent(near).boxes if len(near) else []

    def share_in(self, shape: shapely.Geometry) -> float:
        """Roughly how much of the map's area lies in a shape."""
        near = self.shapes[self._tree.query(shape, predicate="intersects")]
        shapely.prepare(shape)
        cut = ~shapely.contains(shape, near)
        near[cut] = shapely.intersection(shapely.make_valid(near[cut]), shape)
        return float(shapely.area(near).sum() / shapely.area(self.shapes).sum())

    def tiles(self, scheme: str) -> dict[str, shapely.Geometry]:
        """The name and outline of each tile that the map touches."""
        if scheme == "ghsl":
            return dict(self._ghsl_tiles())
        degrees, name = _DEGREE_TILES[scheme]
        squares = {
            name(x, y): shapely.box(x, y, x + degrees, y + degrees)
            for west, south, east, north in self.boxes
            for x in range(degrees * math.floor(west / degrees), math.ceil(east), degrees)
            for y in range(degrees * math.floor(south / degrees), math.ceil(north), degrees)
        }
        return {key: it for key, it in squares.items() if self.touches(it)}

    def _ghsl_tiles(self) -> Iterator[tuple[str, shapely.Geometry]]:
        tree = shapely.STRtree(move(self.shapes, LONLAT, _MOLLWEIDE))
        for row, column in np.ndindex(18, 36):
            left, top = (
                _GHSL_CORNER[0] + column * _GHSL_METRES,
                _GHSL_CORNER[1] - row * _GHSL_METRES,
            )
            square = shapely.box(left + 1, top - _GHSL_METRES + 1, left + _GHSL_METRES - 1, top - 1)
            if (found := tree.query(square, predicate="intersects")).size:
                bounds = shapely.total_bounds(self.shapes[found])
                yield f"R{row + 1}_C{column + 1}", shapely.box(*bounds)


def quadkey_box(quadkey: str) -> Box:
    """The bounds, in degrees, of a Bing Maps tile."""
    x = y = 0
    for digit in map(int, quadkey):
        x, y = 2 * x + digit % 2, 2 * y + digit // 2
    across = 2 ** len(quadkey)
    south, north = (
        math.degrees(math.atan(math.sinh(math.pi * (1 - 2 * it / across)))) for it in (y + 1, y)
    )
    return 360 * x / across - 180, south, 360 * (x + 1) / across - 180, north


def _corner(x: int, y: int) -> tuple[str, str]:
    return f"{'SN'[y >= 0]}{abs(y):02}", f"{'WE'[x >= 0]}{abs(x):03}"


_DEGREE_TILES: dict[str, tuple[int, Callable[[int, int], str]]] = {
    "copernicus": (1, lambda x, y: "{}_00_{}_00".format(*_corner(x, y))),
    "worldcover": (3, lambda x, y: "".join(_corner(x, y))),
    "black_marble": (10, lambda x, y: f"h{(x + 180) // 10:02}v{(80 - y) // 10:02}"),
}
