"""The exact share of each pixel that each polygon covers, as runs along rows.

By Green's theorem, a piece of edge that falls by dy inside one pixel adds dy to every pixel on
its right, and to its own pixel dy times the width on its right. Summing over the pieces of a closed
ring leaves the covered area. Only pixels on an edge are visited: between two of them the
coverage is constant, so the matrix grows with the polygons' perimeter and not with their area.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.vectors.projection import Floats, Ints
from povertymap.geodata.zonal.rings import Rings

RUN = np.dtype(
    [("zone", "i4"), ("row", "i4"), ("column", "i4"), ("length", "i4"), ("weight", "f8")]
)
Runs = NDArray[np.void]

_ROUNDING_ERROR = 1e-11
_VERTICES_AT_ONCE = 32_768  # whose arrays stay in the processor's cache

# Each piece's ring, row and column, its fall dy, and dy times the pixel's width on its left.
_Pieces = tuple[Ints, Ints, Ints, Floats, Floats]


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
    """Runs of pixels along a row, as one record array sorted by zone."""
    runs = np.empty(len(zone), RUN)
    for key, values in zip(RUN.names or (), (zone, row, column, length, weight), strict=True):
        runs[key] = values
    return runs[np.argsort(zone, kind="stable")]


def cover(rings: Rings, window: Window) -> Runs:
    """Cover `window` with the rings of valid polygons whose x is the column and y the row."""
    if not len(rings):
        return np.empty(0, RUN)
    stride, pieces = window.width + 2, []
    for block in rings.blocks(_VERTICES_AT_ONCE):
        x, y = block.x - window.column, block.y - window.row
        sign = np.where(_is_anticlockwise(x, y, block.starts) == block.is_shell, -1.0, 1.0)
        for ring, row, column, fall, short in _pieces(x, y, block.starts, window):
            key = (block.zone[ring] * window.height + row) * stride + column + 1
            pieces.append((key, fall * sign[ring], short * sign[ring]))
    key, fall, short = map(np.concatenate, zip(*pieces, strict=True))
    del pieces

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


def _is_anticlockwise(x: Floats, y: Floats, starts: Ints) -> NDArray[np.bool_]:
    swept = np.zeros_like(x)
    np.multiply(y[1:] - y[:-1], x[1:] + x[:-1], out=swept[:-1])
    swept[starts - 1] = 0
    return np.add.reduceat(swept, starts) > 0


def _pieces(x: Floats, y: Floats, starts: Ints, window: Window) -> tuple[_Pieces, _Pieces]:
    """The stretches of ring that stay in one pixel, and the parts of the edges between those.

    Columns -1 and `width` gather all that lies to the left and to the right of the window.
    """
    row = np.clip(np.floor(y), -1, window.height)
    column = np.clip(np.floor(x), -1, window.width)
    is_last = np.ones(len(x), dtype=bool)
    is_last[:-1] = (row[1:] != row[:-1]) | (column[1:] != column[:-1])
    is_last[starts - 1] = True
    last = np.flatnonzero(is_last)
    first, ring = np.append(0, last[:-1] + 1), np.searchsorted(starts, last, side="right") - 1

    short = np.zeros_like(x)
    np.multiply(y[1:] - y[:-1], (x[1:] + x[:-1]) / 2 - column[:-1], out=short[:-1])
    short[last] = 0
    kept = np.flatnonzero((last > first) & (row[last] >= 0) & (row[last] < window.height))
    end, short = last[kept], np.add.reduceat(short, first)[kept]
    pixel = row[end].astype(np.intp), column[end].astype(np.intp)
    within = ring[kept], *pixel, y[end] - y[first[kept]], short

    goes_on = np.flatnonzero(ring[1:] == ring[:-1])
    at = last[goes_on]
    cut = _cut(x[at], y[at], x[at + 1], y[at + 1], window)
    return within, (ring[goes_on][cut[0]], *cut[1:])


def _cut(x0: Floats, y0: Floats, x1: Floats, y1: Floats, window: Window) -> _Pieces:
    """Edges cut at the borders of pixels. A piece names its edge, in place of its ring."""
    low, high = np.minimum(y0, y1), np.maximum(y0, y1)
    falls = np.flatnonzero((high > 0) & (low < window.height) & (high - low > 1e-200))
    edge, row, top, bottom = _split(low[falls], high[falls], 0, window.height - 1)
    top, bottom, edge = np.maximum(top, 0), np.minimum(bottom, window.height), falls[edge]
    x, y, down = x0[edge], y0[edge], (y1 - y0)[edge]
    slope = (x1 - x0)[edge] / down
    xa, xb = x + (top - y) * slope, x + (bottom - y) * slope
    fall: Floats = np.copysign(bottom - top, down)

    low, high = np.minimum(xa, xb), np.maximum(xa, xb)
    piece, column, left, right = _split(low, high, -1, window.width)
    span = (high - low)[piece]
    fall = fall[piece] * np.divide(right - left, span, out=np.ones_like(span), where=span > 0)
    return edge[piece], row[piece], column, fall, fall * ((left + right) / 2 - column)


def _split(low: Floats, high: Floats, least: int, most: int) -> tuple[Ints, Ints, Floats, Floats]:
    """Cut intervals at whole numbers. Cells `least` and `most` reach out without end."""
    first = np.clip(np.floor(low), least, most).astype(np.intp)
    count = np.clip(np.floor(high), least, most).astype(np.intp) - first + 1
    source = np.repeat(np.arange(len(low)), count)
    cell = np.arange(len(source)) + np.repeat(first - (np.cumsum(count) - count), count)
    start = np.where(cell == least, low[source], np.maximum(low[source], cell))
    stop = np.where(cell == most, high[source], np.minimum(high[source], cell + 1))
    return source, cell, start, stop
