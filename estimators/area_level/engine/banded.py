"""Sparse positive definite matrices, ordered into a band and factorised in dense blocks.

After reverse Cuthill-McKee ordering a map's precision matrix is block tridiagonal, with blocks of
a few times the root of its size. Elimination then gives the determinant, solves many right-hand
sides at the speed of dense products, and gives the inverse's entries inside the band (Takahashi,
Fagan and Chin 1973). SciPy's sparse LU lacks the last, which traces and posterior variances need.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

from povertymap.estimators.by_group import group_sums
from povertymap.estimators.data import Floats, Ints

SMALLEST_BLOCK = 48


class Pattern:
    """Where a symmetric matrix has entries. Both triangles are listed, and repeats add up.

    Panel k holds block k of the diagonal, with the block under it.
    """

    def __init__(self, rows: Ints, columns: Ints, size: int) -> None:
        graph = sparse.csr_matrix((np.ones(len(rows)), (rows, columns)), (size, size))
        self.order = reverse_cuthill_mckee(graph, symmetric_mode=True)
        self.rank = np.argsort(self.order)
        rows, columns = self.rank[rows], self.rank[columns]
        reach = np.arange(size)
        np.maximum.at(reach, rows, columns)
        reach, ends = np.maximum.accumulate(reach) + 1, [0, min(size, SMALLEST_BLOCK)]
        while ends[-1] < size:
            ends.append(min(size, max(reach[ends[-1] - 1], ends[-1] + SMALLEST_BLOCK)))
        self.blocks = [slice(*pair) for pair in pairwise(ends)]
        edges, self._widths = np.array(ends), np.diff(ends)
        heights = self._widths + np.append(self._widths[1:], 0)
        self._starts = np.append(0, np.cumsum(heights * self._widths))
        high, low = np.maximum(rows, columns), np.minimum(rows, columns)
        k = np.searchsorted(edges, low, side="right") - 1
        self.position = self._starts[k] + (high - edges[k]) * self._widths[k] + low - edges[k]
        self._lower = rows >= columns

    def panels(self, values: Floats) -> list[Floats]:
        flat = group_sums(self.position, values * self._lower, self._starts[-1])
        parts = zip(pairwise(self._starts), self._widths, strict=True)
        return [flat[start:stop].reshape(-1, width) for (start, stop), width in parts]


class Factor:
    """Block LDL' of the matrix that has `values` at the entries of `pattern`."""

    def __init__(self, pattern: Pattern, values: Floats) -> None:
        self.pattern, self.log_determinant = pattern, 0.0
        self._inverses: list[Floats] = []
        self._multipliers: list[Floats] = []
        update: Floats | float = 0.0
        for panel in pattern.panels(values):
            width = panel.shape[1]
            root = linalg.cholesky(panel[:width] - update, lower=True, check_finite=False)
            self.log_determinant += 2 * float(np.log(root.diagonal()).sum())
            inverse_root = linalg.lapack.dtrtri(root, lower=1)[0]
            self._inverses.append(inverse_root.T @ inverse_root)
            self._multipliers.append(panel[width:] @ self._inverses[-1])
            update = self._multipliers[-1] @ panel[width:].T

    def solve(self, values: Floats) -> Floats:
        """inverse(matrix) @ values, for (n,) or (n, k) values."""
        found, blocks = values[self.pattern.order], self.pattern.blocks
        for k in range(len(blocks) - 1):
            found[blocks[k + 1]] -= self._multipliers[k] @ found[blocks[k]]
        for k in reversed(range(len(blocks))):
            found[blocks[k]] = self._inverses[k] @ found[blocks[k]]
            if k + 1 < len(blocks):
                found[blocks[k]] -= self._multipliers[k].T @ found[blocks[k + 1]]
        return found[self.pattern.rank]

    def draw(self, normal: Floats) -> Floats:
        """Turn (n,) standard normals into a vector that has this matrix as its precision."""
        found, later = np.empty_like(normal), np.empty(0)
        for k, block in reversed(list(enumerate(self.pattern.blocks))):
            found[block] = later = self._roots[k] @ normal[block] - self._multipliers[k].T @ later
        return found[self.pattern.rank]

    @cached_property
    def _roots(self) -> list[np.ndarray]:
        return [np.linalg.cholesky(inverse) for inverse in self._inverses]

    @cached_property
    def inverse_entries(self) -> Floats:
        """The inverse, at each entry of the pattern."""
        diagonal, parts = np.empty((0, 0)), []
        for inverse, multiplier in zip(self._inverses[::-1], self._multipliers[::-1], strict=True):
            under = -diagonal @ multiplier
            diagonal = inverse - multiplier.T @ under
            parts += [under.ravel(), diagonal.ravel()]
        return np.concatenate(parts[::-1])[self.pattern.position]
