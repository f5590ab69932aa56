"""From a distribution of transformed welfare to indicators by place, for any error family."""

from collections.abc import Iterable

import numpy as np

from povertymap.estimators.by_group import weighted_means
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.indicators.definitions import Average, Statistic
from povertymap.estimators.method_interface import EstimationInputs, SubareaValues
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.prediction.expected_indicators import expected_indicator
from povertymap.estimators.prediction.rows import Rows
from povertymap.estimators.prediction.second_survey import second_survey
from povertymap.estimators.prediction.simulator import Draw, Simulator
from povertymap.estimators.transforms.base import Transform
from povertymap.inputs.errors import Note, examples

DRAWS = (200, 1000)  # the default's range, for the largest populations and the smallest
ROWS_DRAWN = 2e8


class Predictor:
    """Every result is (I, P). `scores` are the sample's in a replicate, and None for the real ones.

    Census households that are linked to the survey keep their own score, which is full EB.
    A replicate that must go below the areas passes its `subareas`, to be filled on the way.
    """

    def __init__(self, inputs: EstimationInputs, sample: Sample, transform: Transform) -> None:
        survey, population = inputs.survey, inputs.population
        self.rows = rows = Rows.of(population, survey)
        self._axis, self._indicators, self._area = inputs.axis, inputs.indicators, sample.area
        self._subareas = len(population.people)
        self._scores = scores = transform.forward(survey.welfare[sample.rows])
        self._positive = transform.positive
        self._expectations = {
            i: expected_indicator(indicator, transform, rows.area, scores)
            for i, indicator in enumerate(inputs.indicators)
            if isinstance(indicator, Average)
        }
        self._region = survey.region[sample.rows]
        self._weight = (survey.weight * survey.size)[sample.rows]
        self._squared_shares = rows.share**2 / rows.households
        self._second_survey = second_survey(population, rows)

        others = {i: each for i, each in enumerate(self._indicators) if isinstance(each, Statistic)}
        self._others = list(others)
        self._simulator = Simulator(others, rows, self._axis, transform, scores) if others else None
        self._draws = inputs.spec.draws or int(np.clip(ROWS_DRAWN / len(rows.area), *DRAWS))
        floored = [each.name for each in others.values() if np.isfinite(each.floor)]
        self.notes = () if transform.positive or not floored else (_floor_note(floored),)

    def _blank(self) -> Floats:
        return np.full((len(self._indicators), len(self._axis)), np.nan)

    def _known(self, scores: Floats | None) -> Floats:
        return (self._scores if scores is None else scores)[self.rows.link]

    def _by_row(self, parts: Iterable[Component], scores: Floats | None) -> dict[int, Floats]:
        means: dict[int, Floats] = {}
        for part in parts if self._expectations else ():
            whole = np.ndim(part.weight) == 0 and part.weight == 1
            for i, expectation in self._expectations.items():
                term = expectation.mean(part)
                if not whole:
                    term *= part.weight
                means[i] = np.add(means[i], term, out=term) if i in means else term
        if len(linked := self.rows.linked):
            for i, expectation in self._expectations.items():
                means[i][linked] = expectation.at(self._known(scores), self.rows.area[linked])
        return means

    def expected(
        self,
        parts: Iterable[Component],
        scores: Floats | None = None,
        subareas: SubareaValues | None = None,
    ) -> Floats:
        """Each average's mean under the mixture `parts`; NaN for the other indicators."""
        values = self._blank()
        for i, means in self._by_row(parts, scores).items():
            values[i] = self._axis.aggregate(self.rows.area_means(means))
            if subareas:
                subareas.estimate[i] = self.rows.subarea_means(means)
        return values

    def best(
        self,
        parts: Iterable[Component],
        draw: Draw,
        rng: np.random.Generator,
        scores: Floats | None = None,
        quick: bool = False,
        subareas: SubareaValues | None = None,
    ) -> Floats:
        """The best predictor: averages from `parts`, and the rest from the realisations of `draw`.

        A replicate's predictor is `quick`: it takes fewer realisations.
        """
        values = self.expected(parts, scores, subareas)
        if self._simulator:
            known = self._known(scores)
            values[self._others] = self._simulator.expected(draw, rng, known, self._draws, quick)
        return values

    def plan_replicates(
        self, draw: Draw, rng: np.random.Generator, scores: Floats | None = None
    ) -> None:
        """Find how few realisations a `quick` predictor needs, from the real sample's model."""
        if self._simulator:
            self._simulator.try_pairs(draw, rng, self._known(scores))

    def expected_by_subarea(
        self, parts: Iterable[Component], scores: Floats | None = None
    ) -> Floats:
        """(I, S); NaN where a census has nobody, and for indicators that are not averages."""
        rows, values = self.rows, np.full((len(self._indicators), self._subareas), np.nan)
        weight = rows.share + 1e-300
        for i, means in self._by_row(parts, scores).items():
            values[i] = weighted_means(rows.subarea, self._subareas, weight, means)
        return values

    def realised(
        self,
        realisation: Component,
        rng: np.random.Generator,
        scores: Floats | None = None,
        subareas: SubareaValues | None = None,
    ) -> Floats:
        """The true values in one finite population drawn from `realisation`.

        Given the shared effects, households are independent. So an area's average is drawn at
        once, from its exact mean and variance, and no household is simulated.
        """
        rows, values = self.rows, self._blank()
        mix = self._second_survey.draw_mix(rng) if self._second_survey else None
        people: Floats | float = 1.0
        if subareas and mix is not None:
            people = subareas.people = np.maximum(rows.subarea_means(mix), 1e-300)
        for i, means in self._by_row([realisation], scores).items():
            variances = self._expectations[i].variance(realisation, means)
            variances[rows.linked] = 0
            means = means if mix is None else mix * means
            if subareas:
                subareas.truth[i] = rows.subarea_means(means) / people
                subareas.variance[i] = rows.subarea_variances(variances)
            variances *= self._squared_shares
            mean = rows.area_means(means)
            drawn = self._draw(mean, rows.area_sums(variances), self._indicators[i].is_rate, rng)
            values[i] = self._axis.aggregate(drawn)
        if self._simulator:
            values[self._others] = self._simulator.realised(
                realisation, rng, self._known(scores), mix
            )
        return values

    def _draw(
        self, mean: Floats, variance: Floats, is_rate: bool, rng: np.random.Generator
    ) -> Floats:
        """From a beta, lognormal or normal, so as to keep both moments and stay in range."""
        if not (is_rate or self._positive):
            return rng.normal(mean, np.sqrt(variance))
        room = mean * (1 - mean) if is_rate else mean**2
        varies = (variance > 1e-20 * room) & (room > 1e-100)
        size, centre, drawn = room[varies] / variance[varies], mean[varies], mean.copy()
        if is_rate:
            size = np.maximum(size - 1, 1e-3)
            drawn[varies] = rng.beta(centre * size, (1 - centre) * size)
            return np.clip(drawn, 0, 1)
        spread = np.log1p(1 / size)
        drawn[varies] = rng.lognormal(np.log(centre) - spread / 2, np.sqrt(spread))
        return drawn

    def regional_direct(self, scores: Floats, factor: Floats | float = 1.0) -> Floats:
        """(I, R) direct estimates of averages from these scores, and the weights times `factor`."""
        regions, weight = self._axis.regions, self._weight * factor
        values = np.full((len(self._indicators), regions), np.nan)
        for i, expectation in self._expectations.items():
            values[i] = weighted_means(
                self._region, regions, weight, expectation.at(scores, self._area)
            )
        return values


def _floor_note(names: list[str]) -> Note:
    message = (
        f"This transform lets simulated welfare reach zero or less. For {examples(names)} it is "
        "held at the least that the survey shows and the measure allows."
    )
    return Note("indicators", message, "info")
