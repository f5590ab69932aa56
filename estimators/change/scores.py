"""Households' outcomes as scores with a steady variance, and the way back to an indicator."""

from collections.abc import Sequence

import numpy as np

from povertymap.estimators.data import Floats, Survey
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.mse.intervals import ARCSINE
from povertymap.estimators.prediction.expected_indicators import expected_indicator
from povertymap.estimators.prediction.rows import Rows
from povertymap.estimators.transforms.ordered_quantile import OrderedQuantile

EDGE = 0.01  # rates nearer to 0 or 1 than this have no steady slope on the arcsine scale


class NormalScores:
    """Of one round's own welfare, so that prices need not be the same in both."""

    def __init__(self, survey: Survey) -> None:
        self._transform = OrderedQuantile(survey.welfare, survey.weight * survey.size)
        self.values = self._transform.forward(survey.welfare)

    def levels(
        self, indicator: Average, rows: Rows, draws: Sequence[Component]
    ) -> tuple[Floats, Floats]:
        """(B, A) expected values, and (A,) the spread about them of finitely many households."""
        expected = expected_indicator(indicator, self._transform, rows.area, self.values)
        some = draws[:: len(draws) // 10]
        variance = np.mean([expected.variance(it, expected.mean(it)) for it in some], axis=0)
        means = np.array([rows.area_means(expected.mean(it)) for it in draws])
        return means, _spread(rows, variance)


class ArcsineScores:
    """An outcome of 0 or 1 on twice the arcsine scale, linearised at its area's (A,) `rate`."""

    def __init__(self, survey: Survey, rate: Floats) -> None:
        self._rate = np.clip(rate, EDGE, 1 - EDGE)
        own = self._rate[survey.area]
        self.values = 2 * ARCSINE.forward(own) + (survey.welfare - own) / np.sqrt(own * (1 - own))

    def levels(
        self, indicator: Average, rows: Rows, draws: Sequence[Component]
    ) -> tuple[Floats, Floats]:
        """As `NormalScores.levels`."""
        rates = ARCSINE.back(np.array([rows.area_means(it.location) for it in draws]) / 2)
        return rates, _spread(rows, (self._rate * (1 - self._rate))[rows.area])


Scores = NormalScores | ArcsineScores


def _spread(rows: Rows, variance: Floats) -> Floats:
    return np.sqrt(rows.area_sums(variance * rows.share**2 / rows.households))
