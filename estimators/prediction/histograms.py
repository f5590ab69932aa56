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

    def count(self, scores: Floats, weight: Floats, area: Ints, areas: int) -> Floats:
        """(A, cells) the weight of households in each cell."""
        cell = np.clip((scores - self.start) / self.step + 0.5, 0, self.cells - 1).astype(np.intp)
        counts = np.bincount(area * self.cells + cell, weight, areas * self.cells)
        return counts.reshape(areas, self.cells).astype(float, copy=False)

    def spread(self, rows: Component, area: Ints, areas: int) -> Floats:
        """(A, cells) the expected weight in each cell. The end cells take the tails."""
        position = np.clip((rows.location - self.start) / self.step, 0, self.cells - 2)
        cell = position.astype(np.intp)
        across, first = position - cell, int(cell.min())
        width = int(cell.max()) - first + 2
        variances, level, down = _scale_levels(np.atleast_1d(rows.scale) / self.step)

        # Each row is shared among the four nearest nodes, which keeps its mean and variance.
        right = rows.weight * across
        node = level * width + (cell - first) + np.array([[0], [1]])
        weight = np.array([rows.weight - right, right])
        if len(variances) > 1:
            node, weight = np.array([node, node + width]), np.array([weight, weight * down])
            weight[0] -= weight[1]
        is_used = np.bincount(node.ravel()) > 0
        used, column = np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[node]
        column += area * len(used)
        by_node = np.bincount(column.ravel(), weight.ravel(), areas * len(used)).reshape(areas, -1)

        # Sharing between nodes adds 1/6 to a variance, and rounding to cells adds 1/12.
        scales = np.sqrt(np.maximum(variances - 0.25, variances / 2))
        edges = np.arange(-first - width + 1, self.cells - first - 1) + 0.5
        below = rows.distribution.cdf(edges / scales[:, None])
        between = np.diff(below, prepend=0, append=1)
        level, start = used // width, width - 1 - used % width
        kernel = sliding_window_view(_single(between), self.cells, axis=1)[level, start]
        kernel[:, 0] = _single(below[level, start])
        kernel[:, -1] = _single(1 - below[level, start + self.cells - 2])
        shares = (by_node.astype(np.float32) @ kernel).astype(float)
        shares *= (by_node.sum(axis=1) / np.maximum(shares.sum(axis=1), 1e-300))[:, None]
        return shares


def _single(chances: Floats) -> NDArray[np.float32]:
    """Halves the cost of a product. Subnormal numbers would multiply it, so they become zero."""
    return np.where(chances > 1e-20, chances, 0).astype(np.float32)


def _scale_levels(scale: Floats) -> tuple[Floats, Ints, Floats]:
    """Variances that bracket the rows', each row's lower one, and its share in the next."""
    least, span = scale.min(), np.log(scale.max() / scale.min())
    if span < 1e-9:
        return np.array([least**2]), np.zeros(1, dtype=np.intp), np.zeros(1)
    gaps = int(np.ceil(span / SCALE_STEP))
    variances = least**2 * np.exp(2 * span * np.arange(gaps + 1) / gaps)
    level = np.minimum(np.log(scale / least) * (gaps / span), gaps - 1).astype(np.intp)
    return variances, level, (scale**2 - variances[level]) / np.diff(variances)[level]
