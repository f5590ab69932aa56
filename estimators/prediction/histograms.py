"""The distribution of scores in each area of one realisation, on an evenly spaced lattice.

A measure of a distribution needs no households, only how many people have each score. Simulated
households are counted into cells. Rows too many to simulate are counted by location and scale, and
one matrix product then spreads them by the distribution of the errors: no sorting, and no noise.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from povertymap.estimators.data import Floats, Ints
from povertymap.estimators.distributions.base import Component

SCALE_STEP = 0.1  # between the logs of the scales at which errors are spread


@dataclass(frozen=True)
class Lattice:
    start: float  # the score in the middle of the first cell
    step: float
    cells: int

    @classmethod
    def over(cls, low: float, high: float, step: float, phase: float) -> "Lattice":
        """Cells whose middles lie at (k + phase) * step."""
        start = (np.floor(low / step - phase) + phase) * step
        return cls(float(start), step, int((high - start) / step) + 3)

    @property
    def scores(self) -> Floats:
        return self.start + self.step * np.arange(self.cells)

    def finer(self, parts: int) -> "Lattice":
        step = self.step / parts
        return Lattice(self.start - (self.step - step) / 2, step, self.cells * parts)

    def count(self, scores: Floats, weight: Floats, area: Ints, shares: Floats) -> None:
        """Add the weight of households in each cell to the contiguous (A, cells) `shares`."""
        cell = self._position(scores, 0.5, self.cells - 1).astype(np.intp)
        cell += area * self.cells
        _add_at(shares.reshape(-1), cell, weight)

    def _position(self, scores: Floats, shift: float, last: int) -> Floats:
        position = scores - (self.start - shift * self.step)
        position *= 1 / self.step
        return position.clip(0, last, out=position)

    def spread(self, rows: Component, area: Ints, areas: int) -> Floats:
        """(A, cells) the expected weight in each cell. The end cells take the tails."""
        across = self._position(rows.location, 0, self.cells - 2)
        node = across.astype(np.intp)
        across -= node
        first = int(node.min())
        width = int(node.max()) - first + 2
        variances, level, down = _scale_levels(np.atleast_1d(rows.scale))
        variances /= self.step**2
        node += level * width - first

        # Each row is shared among the four nearest nodes, which keeps its mean and variance.
        is_used = np.bincount(node, minlength=len(variances) * width) > 0
        is_used[1:] |= is_used[:-1]
        is_used[width:] |= is_used[:-width]
        used, column = np.flatnonzero(is_used), np.cumsum(is_used) - 1
        by_node: Floats = np.zeros(areas * len(used))
        row = area * len(used)
        weights = [rows.weight]
        if len(variances) > 1:
            weights = [rows.weight - (upper := rows.weight * down), upper]
        for above, weight in enumerate(weights):
            at, right = column[above * width :].take(node), weight * across
            at += row
            _add_at(by_node[1:], at, right)
            _add_at(by_node, at, np.subtract(weight, right, out=right))
        by_node = by_node.reshape(areas, -1)

        # Sharing between nodes adds 1/6 to a variance, and rounding to cells adds 1/12.
        scales = np.sqrt(np.maximum(variances - 0.25, variances / 2))
        edges = np.arange(-first - width + 1, self.cells - first - 1) + 0.5
        below = rows.distribution.cdf(edges / scales[:, None])
        between = _single(below[:, 1:] - below[:, :-1])
        level, start = used // width, width - 1 - used % width
        kernel = np.empty((len(used), self.cells), np.float32)
        kernel[:, 1:-1] = sliding_window_view(between, self.cells - 2, axis=1)[level, start]
        kernel[:, 0] = _single(below[level, start])
        kernel[:, -1] = _single(1 - below[level, start + self.cells - 2])
        shares = (by_node.astype(np.float32) @ kernel).astype(float)
        shares *= (by_node.sum(axis=1) / np.maximum(shares.sum(axis=1), 1e-300))[:, None]
        return shares


def _add_at(total: Floats, at: Ints, weight: Floats) -> None:
    """The views make dtypes NumPy's own again: with an unpickled one, `at` is ten times slower."""
    np.add.at(total, at.view(np.intp), np.asarray(weight, float).view(float))


def _single(chances: Floats) -> NDArray[np.float32]:
    """Halves the cost of a product. Subnormal numbers would multiply it, so they become zero."""
    return np.where(chances > 1e-20, chances, 0).astype(np.float32)


def _scale_levels(scale: Floats) -> tuple[Floats, Ints, Floats]:
    """Variances that bracket the rows', each row's lower one, and its share in the next."""
    least = scale.min()
    if (span := np.log(scale.max() / least)) < 1e-9:
        return np.array([least**2]), np.zeros(1, dtype=np.intp), np.zeros(1)
    gaps = int(np.ceil(span / SCALE_STEP))
    variances = least**2 * np.exp(2 * span * np.arange(gaps + 1) / gaps)
    # Single precision can only mistake the level of a row that is on the border of two.
    steps = np.log((scale * (1 / least)).astype(np.float32)) * np.float32(gaps / span)
    level = steps.clip(0, gaps - 1, out=steps).astype(np.intp)
    down = scale * scale
    down *= (1 / variances).take(level)
    down -= 1
    down *= 1 / np.expm1(2 * span / gaps)
    return variances, level, down.clip(0, 1, out=down)
