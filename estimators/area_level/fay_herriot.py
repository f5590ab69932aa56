"""Models of direct estimates: of areas (Fay and Herriot 1979), or sub-areas (Torabi and Rao 2014).

Each indicator has its own covariates and its own fit.
"""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from povertymap.estimators.area_level import place_design
from povertymap.estimators.area_level.fay_herriot_mse import analytic_mse, variance_is_imprecise
from povertymap.estimators.area_level.links import Arcsine, Link, Plain
from povertymap.estimators.area_level.model import Solution
from povertymap.estimators.area_level.place_design import PlaceDesign
from povertymap.estimators.area_level.sampling_variances import SampledPlaces
from povertymap.estimators.covariates.candidates import dropped_notes
from povertymap.estimators.data import UNKNOWN, Floats
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import (
    EstimationInputs,
    FittedMethod,
    Replicate,
    SelectedModel,
)
from povertymap.estimators.mixed_model.reml import GroupMeans
from povertymap.estimators.mse.intervals import MseEstimate, symmetric
from povertymap.estimators.results import FittedSample, ModelSummary
from povertymap.inputs.errors import InputError, Note, examples


class PlaceModel:
    """The model of one indicator."""

    def __init__(
        self, inputs: EstimationInputs, i: int, candidates: PlaceDesign, cells: SampledPlaces
    ) -> None:
        spec, indicator = inputs.spec, inputs.indicators[i]
        self.name, self.adds_up = indicator.name, isinstance(indicator, Average)
        self._is_rate, self._axis, self._how = indicator.is_rate, inputs.axis, spec.fit
        arcsine = spec.transform == "arcsine" and indicator.is_rate and self.adds_up
        self.link: Link = Arcsine() if arcsine else Plain()
        self.observed = observed = cells.observe(i, arcsine)
        if not np.isfinite(observed.direct).all():
            names = inputs.population.geography.areas.names
            lacking = examples(names[a] for a in cells.area[~np.isfinite(observed.direct)])
            raise InputError(
                f"The Fay-Herriot model needs a direct estimate of {self.name!r} in every sampled "
                f'area, and there is none in {lacking}. Use model.method = "eb" for it.'
            )
        response = self.link.response(observed.direct)
        self.design, self.dropped = candidates.select(
            spec.selection, response, observed.sampling_variance
        )
        self.candidates = candidates.columns
        self._region, self._weight = cells.region, cells.weight
        self._wider = inputs.direct.estimate[i, self._axis.areas :]
        self._wider_se = inputs.direct.se[i, self._axis.areas :]
        # Where an area is not divided, it holds many clusters, and their effects average out.
        self._unshared = not inputs.population.geography.has_subareas

    @cached_property
    def solution(self) -> Solution:
        return self._fit(self.observed.direct)

    def _fit(self, direct: Floats, near: Solution | None = None) -> Solution:
        data = GroupMeans(self.design.by_group, direct, self.observed.sampling_variance)
        return self.link.fit(data, self.design.nesting, self._how, near.fit if near else None)

    def _bounded(self, values: Floats) -> Floats:
        return np.clip(values, 0, 1) if self._is_rate else values

    def by_place(self, solution: Solution, epoch: int) -> Floats:
        posterior = solution.posterior(self.design.targets(epoch))
        return self.link.mean(posterior.mean, posterior.variance)

    def _gather(self, by_place: Floats, wider: Floats) -> Floats:
        """(P,) What does not add up over areas takes the `wider` places' direct estimates."""
        design, axis = self.design, self._axis
        totals = np.bincount(design.place_area, design.people * by_place, axis.areas)
        values = axis.aggregate(self._bounded(totals / axis.area_people))
        if not self.adds_up:
            values[axis.areas :] = np.where(np.isnan(wider), values[axis.areas :], wider)
        return values

    def predict(self, solution: Solution, wider: Floats | None = None) -> Floats:
        """(T, P)"""
        wider, epochs = self._wider if wider is None else wider, len(self.design.by_place)
        return np.stack([self._gather(self.by_place(solution, t), wider) for t in range(epochs)])

    def errors(self) -> MseEstimate:
        """(P,) analytic errors, which only a model of areas has."""
        axis, estimate = self._axis, self.predict(self.solution)[-1]
        if self.design.nesting.group_effect or len(self.design.people) > axis.areas:
            return MseEstimate(*np.full((3, len(axis)), np.nan))
        targets = self.design.targets(-1)
        found = analytic_mse(self.solution, targets, self._how, self.link, axis, estimate)
        if self.adds_up:
            return found
        rmse = np.append(found.rmse[: axis.areas], self._wider_se)
        rmse = np.where(np.isnan(rmse), found.rmse, rmse)
        return symmetric(estimate, rmse)

    def replicate(self, rng: np.random.Generator) -> Replicate:
        """As in the household models, the variances are drawn about their estimates."""
        design, fit, regions = self.design, self.solution.fit, self._axis.regions
        variances = np.abs(rng.normal([fit.area_variance, fit.group_variance], fit.variance_errors))
        of_area = rng.normal(0, np.sqrt(variances[0]), self._axis.areas)
        of_group = rng.normal(0, np.sqrt(variances[1]), len(design.by_group))
        linear = design.by_place[-1] @ fit.coefficients + of_area[design.place_area]
        if self._unshared:
            truth = self.link.mean(linear, np.full_like(linear, variances[1]))
        else:
            fresh = rng.normal(0, np.sqrt(variances[1]), len(linear))
            sampled = design.place_group != UNKNOWN
            truth = self.link.back(linear + np.where(sampled, of_group[design.place_group], fresh))

        linear = design.by_group @ fit.coefficients + of_area[design.nesting.group_area] + of_group
        direct = self.link.observe(linear, self.observed.sampling_variance, rng)
        refit = self._fit(direct, self.solution)
        total = np.bincount(self._region, self._weight, regions)
        regional = np.bincount(self._region, self._weight * direct, regions)
        wider = self._wider + self._wider_se * rng.standard_normal(len(self._wider))
        return Replicate(
            self.predict(refit, wider),
            self._gather(truth, np.where(np.isnan(wider), np.nan, self._wider)),
            regional / np.where(total > 0, total, np.nan),
            refit.fit.converged,
        )

    def summary(self) -> ModelSummary:
        design, fit, nesting = self.design, self.solution.fit, self.design.nesting
        sample = FittedSample(
            response=self.solution.data.y,
            design=design.by_group + design.centre,
            area=nesting.group_area,
            group=np.arange(len(design.by_group)),
            area_effects=fit.area_effects(nesting),
            group_effects=fit.group_effects(nesting),
            sampling_variance=self.solution.data.sampling_variance,
        )
        return ModelSummary(
            terms=design.terms(self.solution),
            variances=fit.effect_variances(nesting),
            candidates=len(self.candidates),
            dropped=self.dropped,
            converged=fit.converged,
            sample=sample,
        )


def select_fay_herriot(inputs: EstimationInputs) -> SelectedModel:
    """Each indicator's direct estimates, and the covariates selected for them."""
    divided = inputs.spec.method == "subarea_fay_herriot"
    in_subareas = [divided and isinstance(it, Average) for it in inputs.indicators]
    builders = {False: place_design.by_area, True: place_design.by_subarea}
    designs = {key: builders[key](inputs) for key in sorted(set(in_subareas))}
    models = [PlaceModel(inputs, i, *designs[key][:2]) for i, key in enumerate(in_subareas)]
    fit = partial(FayHerriot, inputs, models, in_subareas, designs[in_subareas[0]][2])
    return SelectedModel(fit, len(models[0].design.columns), len(models[0].candidates))


class FayHerriot(FittedMethod):
    def __init__(
        self,
        inputs: EstimationInputs,
        models: list[PlaceModel],
        in_subareas: list[bool],
        notes: tuple[Note, ...],
    ) -> None:
        self._models = models
        self.estimate = np.stack([m.predict(m.solution) for m in self._models], axis=1)
        errors = [model.errors() for model in self._models]
        stacked = np.stack([(e.rmse, e.lower, e.upper) for e in errors], axis=1)
        self.analytic_mse = MseEstimate(*stacked)
        if any(in_subareas) and inputs.population.geography.has_subareas:
            self.subareas = np.full((len(in_subareas), len(inputs.population.people)), np.nan)
            for i in np.flatnonzero(in_subareas):
                values = self._models[i].by_place(self._models[i].solution, -1)
                self.subareas[i] = np.clip(values, 0, 1) if inputs.indicators[i].is_rate else values
        converged = all(model.solution.fit.converged for model in self._models)
        self.model = replace(self._models[0].summary(), converged=converged)
        self.notes = (*notes, *_notes(inputs, self._models))

    def replicate(self, rng: np.random.Generator) -> Replicate:
        # Every indicator gets the same stream, so that none depends on which others are asked for.
        seed = rng.integers(2**63)
        drawn = [model.replicate(np.random.default_rng(seed)) for model in self._models]
        return Replicate(
            np.stack([each.estimate for each in drawn], axis=1),
            np.stack([each.truth for each in drawn]),
            np.stack([each.direct for each in drawn]),
            all(each.converged for each in drawn),
        )


def _notes(inputs: EstimationInputs, models: list[PlaceModel]) -> list[Note]:
    first, notes = models[0], []
    if len(models) > 1:
        message = f"Each indicator has its own Fay-Herriot model; the one shown is {first.name}'s."
        notes.append(Note("model", message, "info"))
    notes += dropped_notes(first.dropped, first.candidates)
    if others := [model.name for model in models if not model.adds_up]:
        message = (
            f"{examples(others, 12)}: modelled by area, and direct for regions and the nation. The "
            'direct estimates of small samples are biased for these; model.method = "eb" is not.'
        )
        notes.append(Note("model", message))
    for indicator, model in zip(inputs.indicators, models, strict=True):
        replaced, name = model.observed.replaced, model.name
        by_area = not np.isnan(model.errors().rmse[0])
        if replaced.any() and (by_area or inputs.spec.sampling_variance != "smoothed"):
            message = (
                f"{replaced.sum():,} of {len(replaced):,} direct estimates of {name} are 0 or 1 or "
                "rest on one cluster. The Fay-Herriot model gives them smoothed variances."
            )
            notes.append(Note("model", message, "info"))
        if by_area and variance_is_imprecise(model.solution):
            message = (
                f"The Fay-Herriot area variance of {name} is less than its standard error, so the "
                "estimates rest mostly on covariates. Their errors allow for a larger variance."
            )
            notes.append(Note("model", message, "info"))
        values = model.by_place(model.solution, -1)
        if indicator.is_rate and by_area and (outside := int(((values < 0) | (values > 1)).sum())):
            message = (
                f"The linear Fay-Herriot model put {name} outside 0 to 1 in {outside:,} areas, "
                'which are set to the bound. model.transform = "arcsine" avoids that.'
            )
            notes.append(Note("model", message))
    return notes
