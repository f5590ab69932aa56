"""Diallo and Rao's (2018) two forms of ELL, in which an area keeps its own estimated effect.

`ell_modified` takes the area's mean OLS residual as that effect, and `ell_moments` shrinks it by
Fuller and Battese's variances. Household errors follow the residuals that are left.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import NORMAL, Component, Distribution
from povertymap.estimators.distributions.tabulated import Tabulated
from povertymap.estimators.families.alpha import effect_units, household_residuals
from povertymap.estimators.families.base import BootstrapPopulation, HouseholdModel
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mixed_model.blup import Effects
from povertymap.estimators.mixed_model.least_squares import least_squares
from povertymap.estimators.mixed_model.reml import fit_reml


class ModifiedEll(HouseholdModel):
    def __init__(self, design: Design, scores: Floats, shrunk: bool, empirical: bool) -> None:
        self.design, self._scores, self._shrunk, self._empirical = design, scores, shrunk, empirical
        fit, area = least_squares(design, scores, None, None), design.sample.area
        total = scores - design.fitted(fit.coefficients)
        count = np.bincount(area, minlength=len(fit.area_blup))
        if not shrunk:
            means = np.bincount(area, total, len(count)) / np.maximum(count, 1)
            fit = replace(fit, area_blup=means)
        self.nested, self._total, self._errors = fit, total, total - fit.area_blup[area]
        self._error_distribution = self._distribution(self._errors)
        self._subarea_area, self._sampled = design.population.geography.subarea_area, count > 0
        self._linear: dict[int, Floats] = {}

    def _distribution(self, residuals: Floats) -> Distribution:
        return Tabulated.of_values(residuals) if self._empirical else NORMAL

    def _location(self, by_subarea: Floats, epoch: int) -> Floats:
        if epoch not in self._linear:
            self._linear[epoch] = self.design.linear(self.nested.coefficients, epoch)
        return self._linear[epoch] + self.design.on_rows(by_subarea)

    def predictive(self, epoch: int = 0) -> Iterable[Component]:
        """An area with no sample has no effect of its own, and takes the total residuals."""
        location = self._location(self.nested.area_blup[self._subarea_area], epoch)
        own = Component(location, float(self._errors.std()), self._error_distribution)
        if self._sampled.all():
            return [own]
        weight = self.design.on_rows(self._sampled[self._subarea_area].astype(float))
        total = self._distribution(self._total)
        other = Component(location, float(self._total.std()), total, 1 - weight)
        return [replace(own, weight=weight), other]

    def given_sample(self, rng: np.random.Generator, epoch: int = 0) -> Component:
        spread = np.sqrt(max(self._total.var() - self._errors.var(), 0))
        fresh = rng.normal(0, spread, len(self._sampled))
        effects = np.where(self._sampled, self.nested.area_blup, fresh)
        location = self._location(effects[self._subarea_area], epoch)
        return Component(location, float(self._errors.std()), self._error_distribution)

    @cached_property
    def _truth(self) -> tuple[Effects, Distribution]:
        """What the bootstrap draws from. Without sub-area effects its errors would be too small."""
        design, sample = self.design, self.design.sample
        divided = self._sampled.sum() < sample.groups < len(sample.rows)
        sample = replace(sample, nesting=replace(sample.nesting, group_effect=bool(divided)))
        fit = fit_reml(design.group_means(self._scores), sample.nesting)
        errors = household_residuals(self._total, effect_units(replace(design, sample=sample)))
        effects = Effects(fit, sample, design.population.geography)
        return effects, self._distribution(errors[~np.isnan(errors)])

    def simulate(self, rng: np.random.Generator) -> BootstrapPopulation:
        design, (effects, distribution) = self.design, self._truth
        of_subarea, of_group = effects.draw(rng)
        sd = float(np.sqrt(effects.fit.residual_variance))
        scores = design.fitted(self.nested.coefficients) + of_group[design.sample.group]
        scores += sd * distribution.draw(rng, len(scores))
        population = Component(self._location(of_subarea, -1), sd, distribution)
        return BootstrapPopulation(population, scores)

    def refit(self, design: Design, scores: Floats) -> HouseholdModel:
        return ModifiedEll(design, scores, self._shrunk, self._empirical)


def modified_ell(inputs: EstimationInputs, design: Design, scores: Floats) -> HouseholdModel:
    """The model of (n,) transformed welfare `scores`, in the variant that the spec asks for."""
    spec = inputs.spec
    return ModifiedEll(design, scores, spec.method == "ell_moments", spec.residuals == "empirical")
