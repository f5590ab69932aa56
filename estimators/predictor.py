"""From a distribution of transformed welfare to indicators by place, for any error family."""

from collections.abc import Iterable

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.indicators import Average
from povertymap.estimators.laws import Component
from povertymap.estimators.payoffs import payoff_of
from povertymap.estimators.problem import Problem
from povertymap.estimators.rows import Rows
from povertymap.estimators.sample import Sample
from povertymap.estimators.transforms.base import Transform


class Predictor:
    """Handles the indicators that are averages over people; others are left as NaN."""

    def __init__(self, problem: Problem, sample: Sample, transform: Transform) -> None:
        survey = problem.survey
        self.rows = Rows.of(problem.population, survey)
        self._axis, self._indicators, self._area = problem.axis, problem.indicators, sample.area
        self._subareas = len(problem.population.people)
        scores = transform.forward(survey.welfare[sample.rows])
        self._payoffs = {
            i: payoff_of(indicator, transform, self.rows.area, scores)
            for i, indicator in enumerate(problem.indicators)
            if isinstance(indicator, Average)
        }
        self._region = survey.region[sample.rows]
        self._weight = (survey.weight * survey.size)[sample.rows]

    def _by_row(self, parts: Iterable[Component]) -> dict[int, Floats]:
        means: dict[int, Floats] = {}
        for part in parts:
            for i, payoff in self._payoffs.items():
                means[i] = means.get(i, 0) + part.weight * payoff.mean(part)
        return means

    def expected(self, parts: Iterable[Component]) -> Floats:
        """(I, P) the best predictor: each indicator's mean under the mixture `parts`."""
        values = np.full((len(self._indicators), len(self._axis)), np.nan)
        for i, means in self._by_row(parts).items():
            values[i] = self._axis.aggregate(self.rows.area_means(means))
        return values

    def expected_by_subarea(self, parts: Iterable[Component]) -> Floats:
        """(I, S); NaN where a census has nobody."""
        rows, values = self.rows, np.full((len(self._indicators), self._subareas), np.nan)
        weight = rows.share + 1e-300
        total = np.bincount(rows.subarea, weight, self._subareas)
        for i, means in self._by_row(parts).items():
            sums = np.bincount(rows.subarea, weight * means, self._subareas)
            values[i] = sums / np.where(total > 0, total, np.nan)
        return values

    def realised(self, world: Component, rng: np.random.Generator) -> Floats:
        """(I, P) the true values in one finite population drawn from `world`.

        Given the shared effects, households are independent. So an area's average is drawn at
        once, from its exact mean and variance, and no household is simulated.
        """
        rows = self.rows
        values = np.full((len(self._indicators), len(self._axis)), np.nan)
        luck = rng.standard_normal(rows.areas)
        for i, payoff in self._payoffs.items():
            means = payoff.mean(world)
            mean = rows.area_means(means)
            variances = payoff.variance(world, means) / rows.households
            if rows.sampled:
                variances += (means - mean[rows.area]) ** 2
            drawn = mean + luck * np.sqrt(rows.area_sums(rows.share**2 * variances))
            bounded = np.clip(drawn, 0, 1) if self._indicators[i].is_rate else drawn
            values[i] = self._axis.aggregate(bounded)
        return values

    def regional_direct(self, scores: Floats) -> Floats:
        """(I, R) the direct estimates from a sample with these scores."""
        regions = self._axis.regions
        total = np.bincount(self._region, self._weight, regions)
        values = np.full((len(self._indicators), regions), np.nan)
        for i, payoff in self._payoffs.items():
            sums = np.bincount(self._region, self._weight * payoff.at(scores, self._area), regions)
            values[i] = sums / np.where(total > 0, total, np.nan)
        return values
