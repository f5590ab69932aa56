"""The distribution of transformed welfare, as the predictor sees it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, ndtr

from povertymap.estimators.data import Floats

BULK = 2**16  # values; a block of this many stays in the processor's cache


class Distribution(ABC):
    """A distribution of household errors with mean about 0 and variance about 1."""

    reach = 8.0  # the probability beyond this distance from zero is negligible

    @abstractmethod
    def cdf(self, values: Floats) -> Floats: ...

    def bulk_cdf(self, values: Floats) -> Floats:
        """`cdf` to within 1e-6, which may be quicker for the rows of a census."""
        return self.cdf(values)

    @abstractmethod
    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats: ...


def _log_odds_against() -> Floats:
    """The polynomial P, highest power first, for which Phi(z) = 1 / (1 + exp(z P(z^2)))."""
    z = np.linspace(0.01, Distribution.reach, 400)
    return np.polyfit(z**2, (log_ndtr(-z) - log_ndtr(z)) / z, 8, w=z * (ndtr(-z) + 1e-4))


_LOG_ODDS = _log_odds_against().astype(np.float32)


@dataclass(frozen=True)
class Normal(Distribution):
    def cdf(self, values: Floats) -> Floats:
        return ndtr(values)

    def bulk_cdf(self, values: Floats) -> Floats:
        """In single precision and without branches, so that it is vectorised, as ndtr is not."""
        if len(values) < BULK:
            return ndtr(values)
        found = np.empty(len(values))
        for start in range(0, len(values), BULK):
            z = np.clip(values[start : start + BULK], -self.reach, self.reach).astype(np.float32)
            square, odds = z * z, np.full_like(z, _LOG_ODDS[0])
            for coefficient in _LOG_ODDS[1:]:
                odds *= square
                odds += coefficient
            odds *= z
            found[start : start + BULK] = 1 / (1 + np.exp(odds, out=odds))
        return found

    def draw(self, rng: np.random.Generator, shape: int | tuple[int, ...]) -> Floats:
        return rng.standard_normal(shape)


NORMAL = Normal()


@dataclass(frozen=True)
class Component:
    """A household of each of the population's rows has the score location + scale * error.

    One component is a realisation whose shared effects are all drawn. Several, with weights that
    sum to 1 in each row, are the distribution of a household's score given the sample.
    """

    location: Floats  # (rows,)
    scale: Floats | float
    distribution: Distribution = NORMAL
    weight: Floats | float = 1.0
