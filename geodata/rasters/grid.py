"""Where a raster's pixels are, whatever its orientation and longitude convention."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from pyproj import Geod

from povertymap.geodata.vectors.projection import (
    LONLAT,
    Floats,
    Ints,
    is_geographic,
    move_points,
    near,
)

EARTH = Geod(ellps="WGS84")


class Window(NamedTuple):
    row: int
    column: int
    height: int
    width: int

    def padded(self, margin: int) -> "Window":
        row, column, height, width = self
        return Window(row - margin, column - margin, height + 2 * margin, width + 2 * margin)

    def inside(self, outer: "Window") -> tuple[slice, slice]:
        """Where it lies in an array of the pixels of `outer`."""
        top, left = self.row - outer.row, self.column - outer.column
        return slice(top, top + self.height), slice(left, left + self.width)

    @classmethod
    def around(cls, rows: Ints, columns: Ints) -> "Window":
        top, left = int(rows.min()), int(columns.min())
        return cls(top, left, int(rows.max()) - top + 1, int(columns.max()) - left + 1)


@dataclass(frozen=True)
class Grid:
    """x = a column + b row + c, and y = d column + e row + f, with `transform` = (a, ..., f)."""

    crs: str
    transform: tuple[float, ...]
    height: int
    width: int

    def to_world(self, row: Floats, column: Floats) -> tuple[Floats, Floats]:
        a, b, c, d, e, f = self.transform
        return a * column + b * row + c, d * column + e * row + f

    def to_pixels(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        a, b, c, d, e, f = self.transform
        x, y, determinant = x - c, y - f, a * e - b * d
        with np.errstate(invalid="ignore"):
            return (a * y - d * x) / determinant, (e * x - b * y) / determinant

    @property
    def middle_x(self) -> float:
        a, b, c = self.transform[:3]
        return c + (a * self.width + b * self.height) / 2

    def find(self, x: Floats, y: Floats, crs: str) -> tuple[Ints, Ints, Ints]:
        """Which of the points are on the grid, and the row and column of each of those."""
        x, y = move_points(x, y, crs, self.crs)
        row, column = self.to_pixels(near(x, self.middle_x) if is_geographic(self.crs) else x, y)
        on = np.flatnonzero(
            (row >= 0) & (row < self.height) & (column >= 0) & (column < self.width)
        )
        return on, row[on].astype(np.intp), column[on].astype(np.intp)

    def centres(self, window: Window) -> tuple[Floats, Floats]:
        row, column = np.indices((window.height, window.width)).reshape(2, -1) + 0.5
        return self.to_world(row + window.row, column + window.column)

    def steps(self, row: Floats, column: Floats) -> Floats:
        """Metres east and north, (2, 2, n), that one row and one column cover on the ground."""
        here = move_points(*self.to_world(row, column), self.crs, LONLAT)
        steps = []
        for down, across in (0.01, 0), (0, 0.01):
            there = move_points(*self.to_world(row + down, column + across), self.crs, LONLAT)
            bearing, _, metres = EARTH.inv(*(end.tolist() for end in (*here, *there)))
            bearing = np.radians(bearing)
            steps.append(100 * np.array(metres) * [np.sin(bearing), np.cos(bearing)])
        return np.array(steps)

    def steps_in(self, window: Window) -> Floats:
        """`steps` at every pixel of a window, (2, 2, height, width).

        They change slowly, so they are interpolated from a lattice that is fixed to the grid.
        """
        stride = max(1, min(32, min(self.height, self.width) // 64))
        rows, down = _lattice(window.row, window.height, stride)
        columns, across = _lattice(window.column, window.width, stride)
        row, column = np.meshgrid(rows + 0.5, columns + 0.5, indexing="ij")
        steps = self.steps(row.ravel(), column.ravel()).reshape(2, 2, *row.shape)
        for axis, position in (2, down), (3, across):
            before = position.astype(np.intp)
            share = np.expand_dims(position - before, () if axis == 3 else 1)
            steps = steps.take(before, axis) * (1 - share) + steps.take(before + 1, axis) * share
        return steps

    def km2_in(self, window: Window) -> Floats:
        """The ground area of every pixel of a window."""
        (a, b), (c, d) = self.steps_in(window)
        return np.abs(a * d - b * c) / 1e6

    def pixel_m2(self, x: Floats, y: Floats, crs: str) -> float:
        """The ground area of the pixel at one point."""
        steps = self.steps(*self.to_pixels(*move_points(x, y, crs, self.crs)))
        return abs(float(np.linalg.det(steps[..., 0])))


def _lattice(first: int, count: int, stride: int) -> tuple[Floats, Floats]:
    """Multiples of `stride` around a range of pixels, and each pixel's position among them."""
    nodes = np.arange(first // stride, (first + count - 1) // stride + 2) * float(stride)
    return nodes, (np.arange(first, first + count) - nodes[0]) / stride
