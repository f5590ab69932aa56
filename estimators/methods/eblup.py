"""The nested-error EBLUP of means (Battese, Harter and Fuller 1988).

Each average gets a linear model of its own values: welfare for the mean, 0 or 1 for the headcount.
An area's estimate is X'b + effects, plus the sample's own residuals over the area's population.
That needs only the population's covariate means, and no link to the census.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from povertymap.estimators.by_group import weighted_means
from povertymap.estimators.covariates.design import Design, values_by_group
from povertymap.estimators.data import Floats
from povertymap.estimators.indicators.definitions import Average, Statistic
from povertymap.estimators.method_interface import (
    EstimationInputs,
    FittedMethod,
    Replicate,
    SelectedModel,
    SubareaValues,
)
from povertymap.estimators.mixed_model.blup import Effects
from povertymap.estimators.mixed_model.fitters import choose_fitter
from povertymap.estimators.mixed_model.preparation import Prepared, prepare
from povertymap.estimators.mixed_model.reml import NestedFit
from povertymap.estimators.prediction.rows import Rows
from povertymap.estimators.prediction.second_survey import second_survey
from povertymap.inputs.errors import InputError, Note, examples


@dataclass(frozen=True)
class _Model:
    prepared: Prepared
    fit: NestedFit
    bounds: tuple[float, float]

    @property
    def shift(self) -> float:
        """From a mean over households to one over people, where no census gives their sizes."""
        return float(self.prepared.transform.inverse(np.zeros(1))[0])


def select_eblup(inputs: EstimationInputs) -> SelectedModel:
    """Each indicator selects the covariates of its own values."""
    if others := [each.name for each in inputs.indicators if isinstance(each, Statistic)]:
        raise InputError(
            f'model.predictor = "eblup" estimates only averages, and not {examples(others)}. '
            "Take those out of model.indicators, or leave model.predictor at its default."
        )
    each = [_prepare(inputs, it) for it in inputs.indicators if isinstance(it, Average)]
    return SelectedModel(partial(Eblup, inputs, each), each[0].selected, each[0].candidates)


def _prepare(inputs: EstimationInputs, indicator: Average) -> Prepared:
    survey = inputs.survey
    values = indicator.of(survey.welfare, inputs.axis.household_lines(indicator.line, survey))
    if np.ptp(values) == 0:
        raise InputError(
            f"Every surveyed household has the same {indicator.name}, so the EBLUP has nothing "
            "to model. Check the poverty line, or leave model.predictor at its default."
        )
    return prepare(replace(inputs, survey=replace(survey, welfare=values)))


class Eblup(FittedMethod):
    def __init__(self, inputs: EstimationInputs, prepared: list[Prepared]) -> None:
        survey, population = inputs.survey, inputs.population
        self._fitter, self._axis = choose_fitter(inputs), inputs.axis
        bounds = [(0, 1) if it.is_rate else (-np.inf, np.inf) for it in inputs.indicators]
        self._models = [
            _Model(each, self._fitter(each.design, each.scores, None, None), limits)
            for each, limits in zip(prepared, bounds, strict=True)
        ]
        first = self._models[0]
        sample, area = first.prepared.design.sample, population.geography.subarea_area
        self._rows = rows = Rows.of(population, survey)
        self._subarea_share = population.people / self._axis.area_people[area]
        census, subareas = population.census, len(population.people)
        self._census_means = (
            census.covariate_means(census.people, subareas) if census else np.empty((subareas, 0))
        )
        self._second_survey = second_survey(population, rows)

        size, self._region = survey.size[sample.rows], survey.region[sample.rows]
        self._weight = size * survey.weight[sample.rows]
        surveyed = np.bincount(sample.area, size, rows.areas)
        self._own_share = size / np.maximum(self._axis.area_people, surveyed)[sample.area]
        self._unsurveyed = 1 - np.bincount(sample.area, self._own_share, rows.areas)
        seen = np.bincount(sample.area, self._own_share**2, rows.areas)
        self._unseen = np.maximum(rows.area_sums(rows.share**2 / rows.households) - seen, 0)

        found = [self._predict(model, model.fit, model.prepared.scores) for model in self._models]
        self.estimate = self._bounded(found)
        self.subareas = np.array([self._by_subarea(model) for model in self._models])
        self._blank_subareas = SubareaValues.if_wanted(inputs)
        self.model = first.prepared.summary(first.fit, {}, first.fit.converged)
        self.notes = (*first.prepared.notes, *self._range_notes(inputs, found))

    def _linear(self, design: Design, beta: Floats, epoch: int) -> Floats:
        """(S,) the mean of x'b over each sub-area's people."""
        own = beta[len(beta) - len(design.census_columns) :]
        return design.subarea_part(beta, epoch) + self._census_means[:, design.census_columns] @ own

    def _areas(self, model: _Model, beta: Floats, effects: Floats, scores: Floats) -> Floats:
        """(T, A) the model's means, with the surveyed households at their own values."""
        design = model.prepared.design
        sample, population, areas = design.sample, design.population, self._axis.areas
        shared = values_by_group(effects, sample, population)[sample.group]
        residual = scores - design.fitted(beta) - shared
        surveyed = np.bincount(sample.area, self._own_share * residual, areas)
        own = surveyed + model.shift * self._unsurveyed
        area, share = population.geography.subarea_area, self._subarea_share
        means = (self._linear(design, beta, epoch) + effects for epoch in range(design.epochs))
        return np.array([own + np.bincount(area, share * mean, areas) for mean in means])

    def _predict(self, model: _Model, fit: NestedFit, scores: Floats) -> Floats:
        effects = _effects(model.prepared.design, fit).for_subareas()[0]
        return self._areas(model, fit.coefficients, effects, scores)

    def _bounded(self, found: list[Floats]) -> Floats:
        """A (T, A) for each indicator to (T, I, P)."""
        clipped = [np.clip(f, *model.bounds) for f, model in zip(found, self._models, strict=True)]
        places = [[self._axis.aggregate(areas) for areas in epochs] for epochs in clipped]
        return np.array(places).swapaxes(0, 1)

    def _by_subarea(self, model: _Model) -> Floats:
        design, fit = model.prepared.design, model.fit
        means = self._linear(design, fit.coefficients, -1) + _effects(design, fit).for_subareas()[0]
        return np.clip(means + model.shift, *model.bounds)

    def _range_notes(self, inputs: EstimationInputs, found: list[Floats]) -> list[Note]:
        return [
            Note(
                "model",
                f"The linear model puts {indicator.name} outside 0 to 1 in {count:,} areas, which "
                "are set to the nearer end. The default model.predictor cannot leave that range.",
            )
            for indicator, areas in zip(inputs.indicators, found, strict=True)
            if indicator.is_rate and (count := int(((areas[-1] < 0) | (areas[-1] > 1)).sum()))
        ]

    def replicate(self, rng: np.random.Generator) -> Replicate:
        estimates, truths, direct, converged = [], [], [], True
        subareas = self._blank_subareas()
        for i, model in enumerate(self._models):
            design, fit = model.prepared.design, model.fit
            beta, effects = fit.coefficients, _effects(design, fit)
            of_subarea, of_group = effects.draw(rng)
            location = design.fitted(beta) + of_group[design.sample.group]
            location += effects.draw_clusters(rng)
            scores = rng.normal(location, np.sqrt(fit.residual_variance))
            truth = self._areas(model, beta, of_subarea, scores)[-1]
            variance = fit.residual_variance + effects.unshared_variance
            truth += rng.normal(0, np.sqrt(self._unseen * variance))
            if self._second_survey:
                rows = design.linear(beta, -1) + design.on_rows(of_subarea)
                truth += self._rows.area_means((self._second_survey.draw_mix(rng) - 1) * rows)
            refit = self._fitter(design, scores, None, fit)
            if subareas:
                subareas.estimate[i] = self._by_subarea(replace(model, fit=refit))
                means = self._linear(design, beta, -1) + of_subarea + model.shift
                subareas.truth[i] = np.clip(means, *model.bounds)
                subareas.variance[i] = variance * self._rows.subarea_variances(
                    np.ones(len(self._rows.area))
                )
            converged &= refit.converged
            estimates.append(self._predict(model, refit, scores))
            truths.append(truth[None])
            regional = weighted_means(self._region, self._axis.regions, self._weight, scores)
            direct.append(model.shift + regional)
        estimate, truth = self._bounded(estimates), self._bounded(truths)[0]
        return Replicate(estimate, truth, np.array(direct), converged, subareas)


def _effects(design: Design, fit: NestedFit) -> Effects:
    return Effects(fit, design.sample, design.population.geography)
