"""The exact share of each pixel that each polygon covers, as runs along rows.

By Green's theorem, a piece of edge that falls by dy inside one pixel adds dy to every pixel on
its right, and to its own pixel dy times the width on its right. Summing over the pieces of a closed
ring leaves the covered area. Only pixels on an edge are visited: between two of them the
coverage is constant, so the matrix grows with the polygons' perimeter and not with their area.
"""

from dataclasses import dataclass

import numpy as np
import shapely
from numpy.typing import NDArray

from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.vectors.projection import Floats, Ints, Shapes

RUN = np.dtype(
    [("zone", "i4"), ("row", "i4"), ("column", "i4"), ("length", "i4"), ("weight", "f8")]
)
Runs = NDArray[np.void]

_ROUNDING_ERROR = 1e-11


@dataclass(frozen=True)
class Cells:
    """A sparse matrix of zones by the pixels of `window`, in compressed-row form."""

    window: Window
    zones: Ints  # (z,) ascending
    starts: Ints  # (z,) each zone's first entry
    pixel: Ints  # (n,) position in the flattened window
    weight: Floats  # (n,)

    @classmethod
    def of(cls, runs: Runs) -> "Cells":
        row, column, length = (runs[key].astype(np.intp) for key in ("row", "column", "length"))
        window = Window.around(row, np.concatenate([column, column + length - 1]))
        before = np.cumsum(length) - length
        first = (row - window.row) * window.width + column - window.column
        pixel = np.repeat(first - before, length)
        pixel += np.arange(len(pixel))
        opens = np.flatnonzero(np.diff(runs["zone"], prepend=-1))
        zones = runs["zone"][opens].astype(np.intp)
        return cls(window, zones, before[opens], pixel, np.repeat(runs["weight"], length))

    @property
    def counts(self) -> Ints:
        return np.diff(self.starts, append=len(self.pixel))

    def total(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts)

    def centres(self) -> tuple[Floats, Floats]:
        """The row and column, on the whole grid, of the middle of each entry's pixel."""
        row, column = np.divmod(self.pixel, self.window.width)
        return row + (self.window.row + 0.5), column + (self.window.column + 0.5)


def totals(group: Ints, values: Floats | None = None, groups: int = 0) -> Floats:
    """The sum of `values` in each group, or else the count."""
    return np.bincount(group, values, groups).astype(float, copy=False)


def as_runs(zone: Ints, row: Ints, column: Ints, length: Ints | int, weight: Floats) -> Runs:
    runs = np.empty(len(zone), RUN)
    for key, values in zip(RUN.names or (), (zone, row, column, length, weight), strict=True):
        runs[key] = values
    return runs[np.argsort(zone, kind="stable")]


def cover(polygons: Shapes, zones: Ints, window: Window) -> Runs:
    """Cover `window` with valid simple polygons whose x is the column and whose y is the row."""
    owner, x0, y0, x1, y1, sign = _edges(polygons, window)

    edge, row, top, bottom = _split(np.minimum(y0, y1), np.maximum(y0, y1), 0, window.height - 1)
    top, bottom = np.maximum(top, 0), np.minimum(bottom, window.height)
    slope = ((x1 - x0) / (y1 - y0))[edge]
    xa, xb = x0[edge] + (top - y0[edge]) * slope, x0[edge] + (bottom - y0[edge]) * slope
    fall: Floats = (bottom - top) * sign[edge]

    # Columns -1 and `width` gather all that lies to the left and to the right of the window.
    low, high = np.minimum(xa, xb), np.maximum(xa, xb)
    piece, column, left, right = _split(low, high, -1, window.width)
    span = (high - low)[piece]
    fall = fall[piece] * np.divide(right - left, span, out=np.ones_like(span), where=span > 0)
    short: Floats = fall * ((left + right) / 2 - column)

    stride = window.width + 2
    key = (zones[owner][edge] * window.height + row)[piece] * stride + column + 1
    key, cell = np.unique(key, return_inverse=True)
    line, column = np.divmod(key, stride)
    column -= 1
    fall, short = totals(cell, fall), totals(cell, short)
    carried = np.cumsum(fall)
    opens = np.flatnonzero(np.diff(line, prepend=-1))
    carried -= np.repeat((carried - fall)[opens], np.diff(opens, append=len(line)))

    gap = np.where(np.diff(line, append=-1) == 0, np.diff(column, append=0) - 1, 0)
    length = np.column_stack([(column >= 0) & (column < window.width), gap]).ravel()
    weight = np.column_stack([carried - short, carried]).ravel()
    keep = np.flatnonzero((length > 0) & (weight > _ROUNDING_ERROR))
    zone, row = np.divmod(line[keep // 2], window.height)
    column = column[keep // 2] + keep % 2
    weight = np.where(weight[keep] > 1 - _ROUNDING_ERROR, 1, weight[keep])
    return as_runs(zone, row + window.row, column + window.column, length[keep], weight)


def _edges(polygons: Shapes, window: Window) -> tuple[Ints, Floats, Floats, Floats, Floats, Floats]:
    """The edges that cross the window's rows. An edge's sign is 1 if the inside is on its right."""
    rings, owner = shapely.get_rings(polygons, return_index=True)
    is_shell = np.diff(owner, prepend=-1) != 0
    turn = np.where(shapely.is_ccw(rings) == is_shell, -1.0, 1.0)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    x, y = xy[:, 0] - window.column, xy[:, 1] - window.row
    y0, y1 = y[:-1], y[1:]
    crosses = (np.maximum(y0, y1) > 0) & (np.minimum(y0, y1) < window.height)
    at = np.flatnonzero((ring[:-1] == ring[1:]) & (np.abs(y1 - y0) > 1e-200) & crosses)
    sign = turn[ring[at]] * np.sign(y1[at] - y0[at])
    return owner[ring[at]], x[at], y0[at], x[at + 1], y1[at], sign


def _split(low: Floats, high: Floats, least: int, most: int) -> tuple[Ints, Ints, Floats, Floats]:
    """Cut intervals at whole numbers. Cells `least` and `most` reach out without end."""
    first = np.clip(np.floor(low), least, most).astype(np.intp)
    count = np.clip(np.floor(high), least, most).astype(np.intp) - first + 1
    source = np.repeat(np.arange(len(low)), count)
    cell = np.arange(len(source)) + np.repeat(first - (np.cumsum(count) - count), count)
    start = np.where(cell == least, low[source], np.maximum(low[source], cell))
    stop = np.where(cell == most, high[source], np.minimum(high[source], cell + 1))
    return source, cell, start, stop
