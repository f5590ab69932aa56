"""Random effects. A model is a tuple of them; to add one, give its precision matrix.

A cell is a place in one period. An effect has a value for each of its levels, such as areas, with
covariance variance * inverse(Q(rho)), and every cell takes the value of one level.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from povertymap.estimators.area_level.engine.banded import Pattern
from povertymap.estimators.data import Floats, Ints


class Precision(ABC):
    """A sparse symmetric Q(rho), by its entries in both triangles. Repeats add up."""

    name: str  # of rho
    size: int
    start = 0.5  # where the search for rho begins
    # Whether the variance that is fitted is 1 / (1 - rho^2) times the innovations'. The papers
    # give the latter, but it bends the likelihood into a ridge that is slow to climb.
    is_stationary = False
    rows: Ints
    columns: Ints

    @abstractmethod
    def values(self, rho: complex) -> np.ndarray:
        """Q at the entries. It is differentiated by a complex step, so it must take one."""

    def slope(self, rho: float) -> Floats:
        """dQ / d rho at the entries."""
        return self.values(rho + 1e-20j).imag * 1e20

    def second_derivative(self, rho: float) -> Floats:
        return (self.slope(rho + 1e-6) - self.slope(rho - 1e-6)) / 2e-6

    def matrix(self, values: Floats) -> sparse.coo_array:
        return sparse.coo_array((values, (self.rows, self.columns)), (self.size, self.size))

    @cached_property
    def pattern(self) -> Pattern:
        return Pattern(self.rows, self.columns, self.size)


class Spatial(Precision):
    """Simultaneous autoregression, Q = (I - rho W)'(I - rho W) (Pratesi and Salvati 2008)."""

    name = "spatial_correlation"

    def __init__(self, proximity: sparse.csr_array) -> None:
        self.size = proximity.shape[0]
        terms = (sparse.identity(self.size), -proximity - proximity.T, proximity.T @ proximity)
        self._terms = [sparse.coo_array(term) for term in terms]
        self.rows = np.concatenate([term.row for term in self._terms]).astype(np.intp)
        self.columns = np.concatenate([term.col for term in self._terms]).astype(np.intp)

    def values(self, rho: complex) -> np.ndarray:
        return np.concatenate([term.data * rho**power for power, term in enumerate(self._terms)])


class Autoregressive(Precision):
    """A stationary AR(1) for each area, with correlation rho^lag (Rao and Yu 1994).

    It is seen at whole `times`, which need not be evenly spaced. Levels run by area, then time.
    """

    name, is_stationary = "time_correlation", True

    def __init__(self, areas: int, times: Ints) -> None:
        self.size, self._areas, self._lags = areas * len(times), areas, np.diff(times)
        self.start = 0.5 ** (1 / self._lags.min())
        level = np.arange(self.size).reshape(areas, -1)
        self.rows = np.hstack([level, level[:, 1:], level[:, :-1]]).ravel()
        self.columns = np.hstack([level, level[:, :-1], level[:, 1:]]).ravel()

    def values(self, rho: complex) -> np.ndarray:
        kept = np.array([_power(rho, int(lag)) for lag in self._lags])
        weight = 1 / (1 - kept**2)
        diagonal = np.append(1, weight) + np.append(kept**2 * weight, 0)
        one = np.concatenate([diagonal, -kept * weight, -kept * weight])
        return np.tile(one, self._areas)


def _power(base: complex, exponent: int) -> np.ndarray:
    """By products, since the polar form loses a complex step at a negative base."""
    return np.prod(np.full(exponent, base))


@dataclass(frozen=True)
class Effect:
    name: str  # of its variance
    level: Ints | None = None  # (C,) each cell's; None gives every cell a value of its own
    precision: Precision | None = None  # None for independent values
