"""Normal effects and errors with one household variance: Molina and Rao's (2010) model."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from povertymap.estimators.covariates.design import Design, values_by_group
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import Component, Distribution
from povertymap.estimators.families.base import BootstrapPopulation, HouseholdModel
from povertymap.estimators.mixed_model.area_slopes import slope_variance
from povertymap.estimators.mixed_model.blup import Effects
from povertymap.estimators.mixed_model.fitters import Fitter
from povertymap.estimators.mixed_model.reml import NestedFit


@dataclass(frozen=True)
class FixedPart:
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
        self._fixed = [FixedPart(design, self.nested.coefficients, t) for t in range(design.epochs)]

    def _component(
        self, fixed: FixedPart, effect: Floats, variance: Floats | float, weight: float = 1.0
    ) -> Component:
        on_rows, scale = self.design.on_rows, np.sqrt(variance + self.effects.unshared_variance)
        sd = on_rows(scale) if np.ndim(scale) else float(scale)
        return Component(fixed.by_row + on_rows(effect), sd, weight=weight)

    def predictive(self, epoch: int = 0) -> Iterable[Component]:
        effect, posterior_variance = self.effects.for_subareas()
        variance = posterior_variance + self.nested.residual_variance
        return [self._component(self._fixed[epoch], effect, variance)]

    def given_sample(self, rng: np.random.Generator, epoch: int = 0) -> Component:
        return self.given_effects(self.effects.draw_given_sample(rng), rng, epoch)

    def given_effects(self, effect: Floats, rng: np.random.Generator, epoch: int) -> Component:
        """A draw given the sample, at these (S,) sums of the area and sub-area effects."""
        return self._component(self._fixed[epoch], effect, self.nested.residual_variance)

    def _draw_variances(
        self, rng: np.random.Generator, fixed: FixedPart, effect: Floats, sample_mean: Floats
    ) -> tuple[Floats | float, Floats | float]:
        """Household variances, for the (S,) sub-areas and the (n,) sample of a replicate."""
        return self.nested.residual_variance, self.nested.residual_variance

    def draw_moments(
        self, rng: np.random.Generator, *shapes: Distribution
    ) -> tuple[Component, Floats, Floats]:
        """A bootstrap population, and the (n,) mean and sd of the sample's scores in it.

        `shapes` are those of the area and sub-area effects.
        """
        design, fixed = self.design, self._fixed[-1]
        if design.priors:
            areas = design.sample.nesting.areas
            slopes = rng.normal(0, self._slope_sd, areas) if self._slope_sd else None
            fixed = FixedPart(design, self.nested.draw_coefficients(rng), -1, slopes)
        effect, of_group = self.effects.draw(rng, *shapes)
        mean = fixed.of_sample + of_group[design.sample.group]
        variance, of_sample = self._draw_variances(rng, fixed, effect, mean)
        mean += self.effects.draw_clusters(rng)
        return self._component(fixed, effect, variance), mean, np.sqrt(of_sample)

    def simulate(self, rng: np.random.Generator) -> BootstrapPopulation:
        population, mean, sd = self.draw_moments(rng)
        return BootstrapPopulation(population, mean + sd * rng.standard_normal(len(mean)))

    def refit(self, design: Design, scores: Floats) -> HouseholdModel:
        return NormalModel(design, scores, self.fitter, self.nested, self.conditions)

    @property
    def parameters(self) -> Mapping[str, float]:
        return {"area_slope_sd": self._slope_sd} if self._slope_sd else {}
