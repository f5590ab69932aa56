"""Calibrate measures of inequality to the survey, since they cannot be benchmarked.

A Gini rests on the tails of the model, which nothing else checks. A place's direct estimate is no
target: from a small sample it is biased low. But the same households in a simulated survey have the
same bias. So each level's estimates are multiplied by the ratio of its real direct estimates to
their mean over simulated surveys (indirect inference: Gourieroux, Monfort and Renault 1993).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Floats, Ints
from povertymap.estimators.indicators.definitions import Statistic
from povertymap.estimators.method_interface import EstimationInputs

SURVEYS = 40
FEWEST_HOUSEHOLDS = 5  # in a place whose direct estimate counts

# The (n,) welfare of the sample's households in a simulated survey, and factors on their weights.
Simulate = Callable[[], tuple[Floats, Floats | float]]


@dataclass(frozen=True)
class Calibration:
    """Both are (I, P), and zero for indicators that are left alone."""

    log_factor: Floats
    error: Floats  # the root mean squared error of `log_factor`

    def applied_to(self, estimate: Floats) -> Floats:
        return estimate * np.exp(self.log_factor)

    def draw_error(self, rng: np.random.Generator) -> Floats | float:
        """A factor on a replicate's estimates."""
        return np.exp(self.error * rng.standard_normal()) if self.error.any() else 1.0


def calibrate(inputs: EstimationInputs, rows: Ints, simulate: Simulate) -> Calibration:
    """For the survey's `rows`. The plain models and full EB stay as their papers have them."""
    survey, axis = inputs.survey, inputs.axis
    found = Calibration(*np.zeros((2, len(inputs.indicators), len(axis))))
    measures = {
        i: each
        for i, each in enumerate(inputs.indicators)
        if isinstance(each, Statistic) and np.isfinite(each.floor)
    }
    if not measures or inputs.spec.shrinkage != "ridge" or survey.census_row is not None:
        return found
    people = (survey.weight * survey.size)[rows]
    surveys = [(survey.welfare[rows], 1.0), *(simulate() for _ in range(SURVEYS))]
    for level, place in axis.of_households(survey).items():
        large = np.flatnonzero(np.bincount(place[rows]) >= FEWEST_HOUSEHOLDS)
        members = [np.flatnonzero(place[rows] == each) for each in large]
        for i, measure in measures.items():
            values = np.array([_direct(measure, y, people * f, members) for y, f in surveys])
            at = i, axis.levels[level]
            found.log_factor[at], found.error[at] = _log_ratio(values)
    return found


def _direct(measure: Statistic, welfare: Floats, people: Floats, members: list[Ints]) -> Floats:
    welfare = np.maximum(welfare, measure.floor)
    return np.array([measure.of(welfare[each], people[each], np.nan) for each in members])


def _log_ratio(values: Floats) -> tuple[float, float]:
    """Of the first row's total to the others', shrunk by its share of signal; and its error.

    The error is not shrunk: a misfit of that size would have gone unseen.
    """
    totals = values[:, np.isfinite(values).all(axis=0)].sum(axis=1)
    if (totals <= 0).any():
        return 0.0, 0.0
    real, simulated = np.log(totals[0]), np.log(totals[1:])
    gap, variance = real - simulated.mean(), simulated.var(ddof=1) * (1 + 1 / len(simulated))
    signal = max(gap**2 - variance, 0) / max(gap**2, 1e-300)
    return float(signal * gap), float(np.sqrt(variance))
