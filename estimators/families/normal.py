"""Normal effects and errors with one household variance: Molina and Rao's (2010) model."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.families.base import BootstrapPopulation, HouseholdModel
from povertymap.estimators.mixed_model.blup import Effects
from povertymap.estimators.mixed_model.fitters import Fitter
from povertymap.estimators.mixed_model.reml import NestedFit


@dataclass(frozen=True)
class Fixed:
    """x'b over the population, in one epoch."""

    design: Design
    beta: Floats
    epoch: int

    @cached_property
    def by_row(self) -> Floats:
        return self.design.linear(self.beta, self.epoch)

    @cached_property
    def by_subarea(self) -> Floats:
        return self.design.subarea_means(self.by_row)


def _without_sample(fit: NestedFit) -> NestedFit:
    zero, prior = np.zeros_like(fit.area_blup), np.full_like(fit.area_blup, fit.area_variance)
    return replace(fit, shrinkage=0 * fit.shrinkage, area_blup=zero, area_posterior_variance=prior)


class NormalModel(HouseholdModel):
    def __init__(
        self,
        design: Design,
        scores: Floats,
        fitter: Fitter,
        near: NestedFit | None = None,
        conditions: bool = True,  # False predicts every place as if it had no sample
    ) -> None:
        self.design, self.fitter, self.conditions = design, fitter, conditions
        self.nested = fitter(design, scores, None, near)
        known = self.nested if conditions else _without_sample(self.nested)
        self.effects = Effects(known, design.sample, design.population.geography)
        self._by_epoch = [Fixed(design, self.nested.coefficients, t) for t in range(design.epochs)]

    def _fixed(self, epoch: int) -> Fixed:
        return self._by_epoch[epoch]

    def _component(
        self, fixed: Fixed, effect: Floats, variance: Floats | float, weight: float = 1.0
    ) -> Component:
        on_rows, scale = self.design.on_rows, np.sqrt(variance + self.effects.unshared_variance)
        sd = on_rows(scale) if np.ndim(scale) else float(scale)
        return Component(fixed.by_row + on_rows(effect), sd, weight=weight)

    def predictive(self, epoch: int = 0) -> Iterable[Component]:
        effect, posterior_variance = self.effects.for_subareas()
        variance = posterior_variance + self.nested.residual_variance
        return [self._component(self._fixed(epoch), effect, variance)]

    def given_sample(self, rng: np.random.Generator, epoch: int = 0) -> Component:
        effect = self.effects.draw_given_sample(rng)
        return self._component(self._fixed(epoch), effect, self.nested.residual_variance)

    def _draw_means(self, rng: np.random.Generator) -> tuple[Fixed, Floats, Floats]:
        """A bootstrap population's x'b and sub-area effects, and the sample's mean scores."""
        design, fixed = self.design, self._fixed(-1)
        if design.priors:
            fixed = Fixed(design, self.nested.draw_coefficients(rng), epoch=-1)
        of_subarea, of_group = self.effects.draw(rng)
        return fixed, of_subarea, design.fitted(fixed.beta) + of_group[design.sample.group]

    def simulate(self, rng: np.random.Generator) -> BootstrapPopulation:
        fixed, effect, location = self._draw_means(rng)
        location += self.effects.draw_clusters(rng)
        variance = self.nested.residual_variance
        scores = location + np.sqrt(variance) * rng.standard_normal(len(location))
        return BootstrapPopulation(self._component(fixed, effect, variance), scores)

    def refit(self, design: Design, scores: Floats) -> HouseholdModel:
        return NormalModel(design, scores, self.fitter, self.nested, self.conditions)
