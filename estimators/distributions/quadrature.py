"""Distributions on a few points, many at once: the quadrature rules of non-normal effects."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from povertymap.estimators.data import Floats, Ints


@dataclass(frozen=True)
class QuadratureRule:
    """The last axis runs over the points of one distribution, whose weights sum to 1."""

    points: Floats
    weights: Floats

    def __getitem__(self, rows: Ints) -> "QuadratureRule":
        return QuadratureRule(self.points[rows], self.weights[rows])

    @property
    def mean(self) -> Floats:
        return np.vecdot(self.weights, self.points)

    @property
    def variance(self) -> Floats:
        return np.vecdot(self.weights, (self.points - self.mean[..., None]) ** 2)

    def scaled(self, factor: float) -> "QuadratureRule":
        return QuadratureRule(factor * self.points, self.weights)

    def plus(self, other: "QuadratureRule") -> "QuadratureRule":
        """The sum with a variable whose distribution at each of these points is `other`."""
        points = self.points[..., None] + other.points
        weights = np.broadcast_to(self.weights[..., None] * other.weights, points.shape)
        shape = (*points.shape[:-2], points.shape[-2] * points.shape[-1])
        return QuadratureRule(points.reshape(shape), weights.reshape(shape))

    def condensed(self, count: int) -> "QuadratureRule":
        """Each row's Gauss rule: `count` points with the same first 2 * count - 1 moments.

        Lanczos steps give the Jacobi matrix, whose eigenvalues are the points (Golub and Welsch
        1969). A row with fewer distinct points than `count` gets weights of zero.
        """
        mean = self.mean[:, None]
        centred = self.points - mean
        negligible = 1e-9 * (np.abs(centred).max(axis=1) + 1e-3 * np.abs(mean[:, 0]))
        jacobi = np.zeros((len(mean), count, count))
        vector, previous = np.sqrt(self.weights), np.zeros_like(centred)
        for k in range(count):
            following = centred * vector - previous
            jacobi[:, k, k] = np.vecdot(following, vector)
            if k + 1 < count:
                following -= jacobi[:, k, k, None] * vector
                norm = np.sqrt(np.vecdot(following, following))
                jacobi[:, k + 1, k] = np.where(norm > negligible, norm, 0)
                previous = jacobi[:, k + 1, k, None] * vector
                vector = following / np.where(norm > negligible, norm, np.inf)[:, None]
        points, vectors = np.linalg.eigh(jacobi)
        return QuadratureRule(mean + points, vectors[:, 0] ** 2)

    def followed_by(self, other: "QuadratureRule") -> "QuadratureRule":
        """These rows and then `other`'s. The shorter rows repeat a point, with no weight."""
        width = max(self.points.shape[1], other.points.shape[1])
        padded = [(part, ((0, 0), (0, width - part.points.shape[1]))) for part in (self, other)]
        return QuadratureRule(
            np.vstack([np.pad(part.points, pad, mode="edge") for part, pad in padded]),
            np.vstack([np.pad(part.weights, pad) for part, pad in padded]),
        )

    def pick(self, rng: np.random.Generator) -> Ints:
        """The position of a random point in each row."""
        below = np.cumsum(self.weights[:, :-1], axis=1)
        return (below < rng.random((len(below), 1))).sum(axis=1)


@cache
def standard_normal(count: int) -> QuadratureRule:
    """The Gauss-Hermite rule."""
    points, weights = np.polynomial.hermite_e.hermegauss(count)
    return QuadratureRule(points, weights / weights.sum())


def normalised(log_weights: Floats, axis: int = -1) -> tuple[Floats, Floats]:
    """Weights that sum to 1 along `axis`, and the log of what they summed to."""
    top = log_weights.max(axis=axis, keepdims=True)
    weights = np.exp(log_weights - top)
    total = weights.sum(axis=axis, keepdims=True)
    return weights / total, (top + np.log(total)).squeeze(axis)
