"""The rings of polygons as plain arrays, which are far cheaper to move and cut than geometries."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import NDArray

from povertymap.geodata.vectors.projection import Floats, Ints, Shapes

_SHAPES_AT_ONCE = 2_000  # taking them apart copies them twice


@dataclass(frozen=True, eq=False)
class Rings:
    """Each ring ends on the vertex that it starts on, and may turn either way."""

    x: Floats  # (n,)
    y: Floats  # (n,)
    sizes: Ints  # (r,) how many vertices each has
    zone: Ints  # (r,) the position of the shape that each is from
    is_shell: NDArray[np.bool_]  # (r,) or else a hole

    @classmethod
    def of(cls, shapes: Shapes) -> "Rings":
        blocks = []
        for first in range(0, max(len(shapes), 1), _SHAPES_AT_ONCE):
            parts, zone = shapely.get_parts(
                shapes[first : first + _SHAPES_AT_ONCE], return_index=True
            )
            rings, part = shapely.get_rings(parts, return_index=True)
            sizes = shapely.get_num_coordinates(rings).astype(np.intp)
            is_shell = np.diff(part, prepend=-1) != 0
            x, y = shapely.get_coordinates(rings).T
            blocks.append(cls(x, y, sizes, zone[part] + first, is_shell))
        whole = cls.joined(blocks)
        return whole.take(np.flatnonzero(whole.sizes))

    @classmethod
    def joined(cls, several: list["Rings"]) -> "Rings":
        fields = [(it.x, it.y, it.sizes, it.zone, it.is_shell) for it in several]
        return cls(*map(np.concatenate, zip(*fields, strict=True)))

    def __len__(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Ints:
        return np.cumsum(self.sizes) - self.sizes

    @property
    def bounds(self) -> Floats:
        """(r, 4) the least x and y, then the greatest."""
        ends = np.minimum, np.maximum
        return np.array(
            [end.reduceat(it, self.starts) for end in ends for it in (self.x, self.y)]
        ).T

    def take(self, chosen: Ints) -> "Rings":
        """The rings at these increasing positions."""
        if len(chosen) == len(self):
            return self
        sizes = self.sizes[chosen]
        at = np.repeat(self.starts[chosen] - (np.cumsum(sizes) - sizes), sizes)
        at += np.arange(len(at))
        return Rings(self.x[at], self.y[at], sizes, self.zone[chosen], self.is_shell[chosen])

    def shown(self) -> "Rings":
        """Without the polygons that have a vertex which is not finite."""
        is_finite = np.logical_and.reduceat(np.isfinite(self.x) & np.isfinite(self.y), self.starts)
        polygon = np.cumsum(self.is_shell)
        return self.take(np.flatnonzero(~np.isin(polygon, polygon[~is_finite])))

    def blocks(self, vertices: int) -> Iterator["Rings"]:
        """Successive rings with about so many vertices, which share this one's arrays."""
        firsts = np.flatnonzero(np.diff(self.starts // vertices, prepend=-1)).tolist()
        for first, last in zip(firsts, [*firsts[1:], len(self)], strict=False):
            own = slice(first, last)
            at = slice(self.starts[first], self.starts[last - 1] + self.sizes[last - 1])
            yield Rings(self.x[at], self.y[at], self.sizes[own], self.zone[own], self.is_shell[own])
