"""The skew-normal distribution with mean 0 and variance 1, indexed by its skewness.

Azzalini's shape lambda has no information at zero, which stalls a search. The skewness has.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_ndtr, ndtr, owens_t

from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.mills import log_cdf_derivatives
from povertymap.estimators.distributions.tabulated import Tabulated

MOST_SKEWNESS = 0.95  # a shape of 9.3; the half-normal limit is 0.995
TABLE_STEP = 1 / 256
SKEWNESS_STEP = 1e-4
LOG_ROOT_2PI = np.log(2 * np.pi) / 2


@dataclass(frozen=True)
class SkewNormal:
    """The density at z is 2 phi(t) Phi(shape * t) / scale, where t = (z - location) / scale."""

    skewness: float

    @cached_property
    def location(self) -> float:
        return -float(np.cbrt(2 * self.skewness / (4 - np.pi)))

    @cached_property
    def scale(self) -> float:
        return float(np.hypot(1, self.location))

    @cached_property
    def shape(self) -> float:
        delta = -self.location / self.scale * np.sqrt(np.pi / 2)
        return float(delta / np.sqrt(1 - delta**2))

    def log_density(self, z: Floats) -> Floats:
        t = (z - self.location) / self.scale
        return log_ndtr(self.shape * t) - t**2 / 2 + np.log(2 / self.scale) - LOG_ROOT_2PI

    def derivatives(self, z: Floats) -> tuple[Floats, Floats]:
        """The log density's first and second."""
        t = (z - self.location) / self.scale
        mills, bend = log_cdf_derivatives(self.shape * t)
        return (self.shape * mills - t) / self.scale, -(1 + self.shape**2 * bend) / self.scale**2

    def skewness_score(self, z: Floats) -> Floats:
        """The log density's derivative in the skewness; its formula is 0 / 0 at zero."""
        up, down = (SkewNormal(self.skewness + sign * SKEWNESS_STEP) for sign in (1, -1))
        return (up.log_density(z) - down.log_density(z)) / (2 * SKEWNESS_STEP)

    def information(self) -> Floats:
        """(3, 3) of one value, on its mean, the log of its variance, and its skewness."""
        z = np.linspace(-9, 9, 361)
        slope, _ = self.derivatives(z)
        scores = np.array([-slope, -(1 + z * slope) / 2, self.skewness_score(z)])
        return scores * np.exp(self.log_density(z)) @ scores.T * (z[1] - z[0])

    def cdf(self, z: Floats) -> Floats:
        t = (z - self.location) / self.scale
        return ndtr(t) - 2 * owens_t(t, self.shape)

    def distribution(self) -> Tabulated:
        return Tabulated.of_cdf(self.cdf, reach=7 * self.scale)


class DensityTable:
    """A skew-normal's log density and derivatives on a lattice: five times faster to look up."""

    def __init__(self, distribution: SkewNormal, reach: float) -> None:
        self._step = TABLE_STEP * max(1, reach / 32)
        self._half = int(np.ceil(reach / self._step))
        z = self._step * np.arange(-self._half, self._half + 1, dtype=np.float64)
        self._value, self._score = distribution.log_density(z), distribution.skewness_score(z)
        self._slope, bend = distribution.derivatives(z)
        self._half_bend = bend / 2

    def at(self, z: Floats) -> tuple[Floats, Floats, Floats]:
        """The log density, its slope, and the skewness score. Overwrites `z`.

        Each comes from the parabola at the nearest lattice point, so the ends extrapolate soundly.
        """
        cell = np.rint(z / self._step)
        np.clip(cell, -self._half, self._half, out=cell)
        index = cell.astype(np.intp)
        index += self._half
        cell *= self._step
        z -= cell
        bent = self._half_bend.take(index)
        bent *= z
        slope = self._slope.take(index)
        slope += bent
        z *= slope
        z += self._value.take(index)
        slope += bent
        return z, slope, self._score.take(index)
