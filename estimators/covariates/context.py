"""Candidates that describe a sub-area's surroundings. Arrays are (T epochs, S, columns)."""

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from povertymap.estimators.by_group import mean_matrix
from povertymap.estimators.data import Floats

NEIGHBOURS = 8
MOST_KNOTS = 60
AREAS_PER_KNOT = 4
SKEWED = 2.0


def logs_of_skewed(values: Floats) -> dict[int, Floats]:
    """log(x + c) of each non-negative column with a long right tail and more than two values.

    c is half the 5th percentile of the positive values, so that units do not matter and zeros
    lie just below the smallest usual values.
    """
    logs = {}
    for j, column in enumerate(map(np.ascontiguousarray, values[0].T)):
        centred = column - column.mean()
        squares = centred * centred
        skewed = np.mean(squares * centred) > SKEWED * np.mean(squares) ** 1.5
        if skewed and column.min() >= 0 and ((column > 0) & (column < column.max())).any():
            offset = np.quantile(column[column > 0], 0.05) / 2
            logs[j] = np.log(np.maximum(values[:, :, j], 0) + offset)
    return logs


def neighbour_means(values: Floats, centres: Floats) -> Floats:
    """(T, S, k) means of `values` over each sub-area's nearest others, from (S, 2) `centres`."""
    count = min(NEIGHBOURS, len(centres) - 1)
    nearest = KDTree(centres).query(centres, range(2, count + 2))[1]
    rows = np.repeat(np.arange(len(centres)), count)
    entries = (np.full(len(rows), 1 / count), (rows, nearest.ravel()))
    average = sparse.csr_array(entries, shape=(len(centres), len(centres)))
    return np.stack([average @ epoch for epoch in values])


def radial_basis(centres: Floats, areas: int) -> Floats:
    """(S, knots) Gaussian radial basis functions over the map, as wide as the gaps between them.

    Knots start farthest-first and are then moved to the middle of the sub-areas nearest to them,
    so there is no random choice and they are closer together where sub-areas are.
    """
    count = min(MOST_KNOTS, areas // AREAS_PER_KNOT, len(np.unique(centres @ [1, 1j])))
    if count < 3:
        return np.empty((len(centres), 0))
    chosen = [int(cdist([centres.mean(axis=0)], centres).argmin())]
    gap = np.full(len(centres), np.inf)
    for _ in range(count - 1):
        gap = np.minimum(gap, cdist(centres[chosen[-1:]], centres)[0])
        chosen.append(int(gap.argmax()))
    knots = centres[chosen]
    for _ in range(5):
        nearest = cdist(centres, knots).argmin(axis=1)
        moved = mean_matrix(nearest, count, np.ones(len(centres))) @ centres
        knots = np.where(np.bincount(nearest, minlength=count)[:, None] > 0, moved, knots)
    width = 0.7 * np.median(np.sort(cdist(knots, knots), axis=1)[:, 1])
    exponent = cdist(centres, knots, "sqeuclidean")
    exponent /= -2 * width**2
    return np.exp(exponent, out=exponent)
