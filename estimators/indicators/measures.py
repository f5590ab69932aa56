"""Quantiles and measures of inequality, with the influence functions behind their direct errors.

Welfare is (K,) and increasing. Weights are (..., K), a row for each place, and sum to 1.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from scipy.special import xlogy

from povertymap.estimators.data import Floats

ROUNDING = 1e-11
FIFTH = 0.2


class Measure(ABC):
    @abstractmethod
    def value(self, welfare: Floats, weights: Floats) -> Floats: ...

    @abstractmethod
    def influence(self, welfare: Floats, weights: Floats) -> Floats:
        """For one place: values whose weighted mean errs as the measure does, to first order."""

    def __call__(self, welfare: Floats, weights: Floats, line: object = None) -> float:
        """The measure of households in any order, with weights on any scale."""
        order = np.argsort(welfare)
        with np.errstate(divide="ignore", invalid="ignore"):
            return float(self.value(welfare[order], weights[order] / weights.sum()))


@dataclass(frozen=True)
class Quantile(Measure):
    """The least welfare that `share` of people reach; midway to the next if they split exactly."""

    share: float

    def value(self, welfare: Floats, weights: Floats) -> Floats:
        through = np.cumsum(weights, axis=-1)
        first = (through >= self.share * (1 - ROUNDING)).argmax(axis=-1)
        last = (through > self.share * (1 + ROUNDING)).argmax(axis=-1)
        return (welfare[first] + welfare[last]) / 2

    def influence(self, welfare: Floats, weights: Floats) -> Floats:
        """Woodruff's (1952) method: the slope of the quantile function over a 95% interval."""
        half = 1.96 * np.sqrt(self.share * (1 - self.share) * (weights @ weights))
        ends = np.clip([self.share - half, self.share + half], 0, 1)
        low, high = np.interp(ends, np.cumsum(weights) - weights / 2, welfare)
        # Households at the quantile itself count as half, or an extreme one would show no error.
        side = np.sign(welfare - self.value(welfare, weights)) / 2
        return side * (high - low) / (ends[1] - ends[0])


class Gini(Measure):
    def value(self, welfare: Floats, weights: Floats) -> Floats:
        """The lesser of two people's welfare has the mean (1 - Gini) * mean."""
        above = np.cumsum(weights[..., ::-1], axis=-1)
        above *= above
        return 1 - above @ np.diff(welfare, prepend=0)[::-1].copy() / (weights @ welfare)

    def influence(self, welfare: Floats, weights: Floats) -> Floats:
        mean = weights @ welfare
        distance = 2 * (welfare * np.cumsum(weights) - np.cumsum(weights * welfare))
        distance += mean - welfare
        return (distance - self.value(welfare, weights) * welfare) / mean


class MeanLogDeviation(Measure):
    def value(self, welfare: Floats, weights: Floats) -> Floats:
        return np.log(weights @ welfare) - weights @ np.log(welfare)

    def influence(self, welfare: Floats, weights: Floats) -> Floats:
        return welfare / (weights @ welfare) - np.log(welfare)


class Theil(Measure):
    def value(self, welfare: Floats, weights: Floats) -> Floats:
        mean = weights @ welfare
        return weights @ xlogy(welfare, welfare) / mean - np.log(mean)

    def influence(self, welfare: Floats, weights: Floats) -> Floats:
        relative = welfare / (weights @ welfare)
        return xlogy(relative, relative) - (self.value(welfare, weights) + 1) * relative


class QuintileShare(Measure):
    """The richest fifth's welfare over the poorest's. A household on a boundary is divided."""

    def _fifths(self, welfare: Floats, weights: Floats) -> tuple[Floats, Floats]:
        through = np.cumsum(weights, axis=-1)
        steps = np.diff(welfare, append=welfare[-1])
        poorest = FIFTH * welfare[0] + np.maximum(FIFTH - through, 0) @ steps
        richest = FIFTH * welfare[0] + np.clip(1 - through, 0, FIFTH) @ steps
        return np.where(poorest > 0, poorest, np.nan), richest

    def value(self, welfare: Floats, weights: Floats) -> Floats:
        poorest, richest = self._fifths(welfare, weights)
        return richest / poorest

    def influence(self, welfare: Floats, weights: Floats) -> Floats:
        poorest, richest = self._fifths(welfare, weights)
        below = np.minimum(welfare - Quantile(FIFTH).value(welfare, weights), 0)
        above = np.maximum(welfare - Quantile(1 - FIFTH).value(welfare, weights), 0)
        return (above - richest / poorest * below) / poorest
