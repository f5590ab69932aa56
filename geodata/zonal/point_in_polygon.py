"""Which polygon each of millions of points is in, without making a geometry of any point."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from povertymap.geodata.vectors.projection import Floats, Ints, Shapes

NOWHERE = -1

_MOST_BINS = 4_000_000


@dataclass(frozen=True)
class PolygonIndex:
    """Square bins over the polygons, each with those whose bounding boxes meet it."""

    shapes: Shapes
    boxes: Floats  # (4, polygons): west, south, east, north
    is_box: np.ndarray  # a grid's cells are their own bounding boxes
    corner: Floats  # south-west
    side: float
    shape: tuple[int, int]  # bins across and up
    starts: Ints  # (bins + 1,) in `members`
    members: Ints  # ascending within a bin

    @classmethod
    def of(cls, shapes: Shapes, points: int) -> "PolygonIndex":
        """Finer bins pay where there will be more `points`."""
        bounds = shapely.bounds(shapes)
        drawn = np.flatnonzero(np.isfinite(bounds).all(axis=1))
        boxes = bounds[drawn] if len(drawn) else np.array([[0.0, 0, 1, 1]])
        corner, far = boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)
        bins = min(max(len(shapes), points // 16, 1), _MOST_BINS)
        side = float((far - corner).max() / bins**0.5) or 1.0
        first, last = (((it - corner) / side).astype(np.intp) for it in np.hsplit(boxes, 2))
        across, up = (last.max(axis=0) + 1).tolist()
        spans = (last - first + 1)[: len(drawn)]
        counts = spans.prod(axis=1)
        owner = np.repeat(np.arange(len(drawn)), counts)
        within = np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
        row, column = np.divmod(within, spans[owner, 0])
        cell = (first[owner, 1] + row) * across + first[owner, 0] + column
        starts = np.append(0, np.cumsum(np.bincount(cell, minlength=across * up)))
        members = drawn[owner[np.argsort(cell, kind="stable")]]
        box_area = (bounds[:, 2:] - bounds[:, :2]).prod(axis=1)
        is_box = (shapely.get_num_coordinates(shapes) == 5) & (shapely.area(shapes) == box_area)
        return cls(shapes, bounds.T.copy(), is_box, corner, side, (across, up), starts, members)

    def containing(self, x: Floats, y: Floats) -> Ints:
        """The first polygon that each point is in or on, or NOWHERE."""
        found = np.full(len(x), NOWHERE)
        for point, polygon in self._candidates(x, y, found):
            is_in = self.is_box[polygon]
            unsure = np.flatnonzero(~is_in)
            shapes = self.shapes[polygon[unsure]]
            shapely.prepare(self.shapes[np.unique(polygon[unsure])])
            is_in[unsure] = shapely.intersects_xy(shapes, x[point[unsure]], y[point[unsure]])
            found[point[is_in]] = polygon[is_in]
        return found

    def _candidates(self, x: Floats, y: Floats, found: Ints) -> Iterator[tuple[Ints, Ints]]:
        """Round by round, the points not yet `found`, and the next polygon whose box holds each."""
        column, row = (x - self.corner[0]) / self.side, (y - self.corner[1]) / self.side
        across, up = self.shape
        point = np.flatnonzero((column >= 0) & (column < across) & (row >= 0) & (row < up))
        cell = row[point].astype(np.intp) * across + column[point].astype(np.intp)
        at, stop = self.starts[cell], self.starts[cell + 1]
        while len(left := np.flatnonzero((at < stop) & (found[point] == NOWHERE))):
            point, at, stop = point[left], at[left], stop[left]
            polygon, own_x, own_y = self.members[at], x[point], y[point]
            west, south, east, north = (edge[polygon] for edge in self.boxes)
            boxed = (own_x >= west) & (own_x <= east) & (own_y >= south) & (own_y <= north)
            yield point[boxed], polygon[boxed]
            at += 1
