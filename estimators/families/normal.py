"""Normal effects and errors with one household variance: Molina and Rao's (2010) model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from povertymap.estimators.covariates.design import Design, values_by_group
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.families.base import BootstrapPopulation, HouseholdModel
from povertymap.estimators.mixed_model.area_slopes import slope_variance
from povertymap.estimators.mixed_model.blup import Effects
from povertymap.estimators.mixed_model.fitters import Fitter
from povertymap.estimators.mixed_model.reml import NestedFit


@dataclass(frozen=True)
class Fixed:
    """x'b over the population, in one epoch."""

    design: Design
    beta: Floats
    epoch: int
    slopes: Floats | None = None  # (A,) see `area_slopes`

    @cached_property
    def _plain(self) -> Floats:
        return self.design.linear(self.beta, self.epoch)

    @cached_property
    def by_row(self) -> Floats:
        if self.slopes is None:
            return self._plain
        on_rows = self.design.on_rows
        slopes = self.slopes[self.design.population.geography.subarea_area]
        return self._plain * on_rows(1 + slopes) - on_rows(slopes * self.by_subarea)

    @property
    def of_sample(self) -> Floats:
        """(n,) under the survey's own covariates."""
        design, sample = self.design, self.design.sample
        fitted = design.fitted(self.beta)
        if self.slopes is None:
            return fitted
        change = design.subarea_part(self.beta) - design.subarea_part(self.beta, self.epoch)
        centre = values_by_group(self.by_subarea + change, sample, design.population)
        return fitted + self.slopes[sample.area] * (fitted - centre[sample.group])

    @cached_property
    def by_subarea(self) -> Floats:
        return self.design.subarea_means(self._plain)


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
        has_slopes = near is None and design.priors and design.varies_within_groups
        self._slope_sd = slope_variance(design, self.nested, scores) ** 0.5 if has_slopes else 0.0
        self._fixed = [Fixed(design, self.nested.coefficients, t) for t in range(design.epochs)]

    def _component(
        self, fixed: Fixed, effect: Floats, variance: Floats | float, weight: float = 1.0
    ) -> Component:
        on_rows, scale = self.design.on_rows, np.sqrt(variance + self.effects.unshared_variance)
        sd = on_rows(scale) if np.ndim(scale) else float(scale)
        return Component(fixed.by_row + on_rows(effect), sd, weight=weight)

    def predictive(self, epoch: int = 0) -> Iterable[Component]:
        effect, posterior_variance = self.effects.for_subareas()
        variance = posterior_variance + self.nested.residual_variance
        return [self._component(self._fixed[epoch], effect, variance)]

    def given_sample(self, rng: np.random.Generator, epoch: int = 0) -> Component:
        effect = self.effects.draw_given_sample(rng)
        return self._component(self._fixed[epoch], effect, self.nested.residual_variance)

    def _draw_means(self, rng: np.random.Generator) -> tuple[Fixed, Floats, Floats]:
        """A bootstrap population's x'b and sub-area effects, and the sample's mean scores."""
        design, fixed = self.design, self._fixed[-1]
        if design.priors:
            areas = design.sample.nesting.areas
            slopes = rng.normal(0, self._slope_sd, areas) if self._slope_sd else None
            fixed = Fixed(design, self.nested.draw_coefficients(rng), -1, slopes)
        of_subarea, of_group = self.effects.draw(rng)
        return fixed, of_subarea, fixed.of_sample + of_group[design.sample.group]

    def simulate(self, rng: np.random.Generator) -> BootstrapPopulation:
        fixed, effect, location = self._draw_means(rng)
        location += self.effects.draw_clusters(rng)
        variance = self.nested.residual_variance
        scores = location + np.sqrt(variance) * rng.standard_normal(len(location))
        return BootstrapPopulation(self._component(fixed, effect, variance), scores)

    def refit(self, design: Design, scores: Floats) -> HouseholdModel:
        return NormalModel(design, scores, self.fitter, self.nested, self.conditions)

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"area_slope_sd": self._slope_sd} if self._slope_sd else {}
