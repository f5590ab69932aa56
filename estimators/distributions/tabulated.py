"""An error of any shape, as its distribution function on a fine lattice."""

from collections.abc import Callable

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import Distribution

STEP = 1 / 128  # of a standard deviation


class Tabulated(Distribution):
    """Uniform within cells centred on the multiples of STEP, as many on each side of zero."""

    def __init__(self, masses: Floats) -> None:
        self._masses = masses / masses.sum()
        self._below = np.minimum(np.concatenate([[0], np.cumsum(self._masses)]), 1)
        self.reach = STEP * len(masses) / 2

    @classmethod
    def of_cdf(cls, cdf: Callable[[Floats], Floats], reach: float) -> "Tabulated":
        return cls(_masses(cdf, reach))

    @classmethod
    def of_values(cls, values: Floats) -> "Tabulated":
        """The empirical distribution of `values`, given mean 0 and variance 1."""
        cells = np.rint((values - values.mean()) / (STEP * (values.std() or 1))).astype(np.intp)
        half = np.abs(cells).max()
        return cls(np.bincount(cells + half, minlength=2 * half + 1).astype(float))

    def cdf(self, values: Floats) -> Floats:
        position = np.clip((values + self.reach) / STEP, 0, len(self._masses) - 1e-9)
        cell = position.astype(np.intp)
        return np.minimum(self._below[cell] + (position - cell) * self._masses[cell], 1)

    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
        edges = STEP * np.arange(len(self._below)) - self.reach
        return np.interp(rng.random(shape), self._below, edges)


def blend(first: Distribution, second: Distribution, share: float) -> Tabulated:
    """The sum of two independent errors, of whose variance `second` makes up `share`."""

    def masses(distribution: Distribution, sd: float) -> Floats:
        return _masses(lambda values: distribution.cdf(values / sd), distribution.reach * sd)

    return Tabulated(np.convolve(masses(first, np.sqrt(1 - share)), masses(second, np.sqrt(share))))


def _masses(cdf: Callable[[Floats], Floats], reach: float) -> Floats:
    half = int(np.ceil(reach / STEP))
    return np.maximum(np.diff(cdf(STEP * np.arange(-half - 0.5, half + 1))), 0)
