"""What the non-normal families share: from the effects' posterior to predictions and realisations.

A score is x'b + u + v + e. The unit's effect u and the household's error e have any shape, and the
sub-area's effect v, which only the two-fold model has, is normal. Given the sample, u + v is
condensed to a Gauss rule for each sub-area, so the predictor sees a few shifted copies of e's
distribution.
"""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

import numpy as np

from povertymap.estimators.data import UNKNOWN, Floats, Ints
from povertymap.estimators.distributions.base import NORMAL, Component, Distribution
from povertymap.estimators.distributions.quadrature import QuadratureRule, standard_normal
from povertymap.estimators.distributions.tabulated import blend
from povertymap.estimators.families.base import BootstrapPopulation, HouseholdModel
from povertymap.estimators.families.effect_units import EffectUnits
from povertymap.estimators.families.normal import NormalModel
from povertymap.estimators.mixed_model.blup import Effects

MOST_POINTS = 40


class NonNormalModel(HouseholdModel):
    source: NormalModel  # of replicates; a replicate's own refit has none
    units: EffectUnits
    effect_distribution: Distribution  # of u, standardised
    error_distribution: Distribution  # of e, standardised
    conditions: bool  # False predicts every place as if it had no sample

    @abstractmethod
    def effect_posterior(self) -> QuadratureRule:
        """(units, points) u given the sample."""

    @abstractmethod
    def group_posterior(self, effect: Floats) -> QuadratureRule:
        """(G, J, points) v given the sample, at each of J values of u for the group's unit."""

    def points_for(self, variance: Floats | float) -> int:
        """How many points integrate e's distribution function over an effect this variable."""
        ratio = np.sqrt(np.max(variance, initial=0) / self.nested.residual_variance)
        return min(int(np.ceil(3 + 10 * ratio)), MOST_POINTS)

    def _condensed(self, quadrature: QuadratureRule) -> QuadratureRule:
        return quadrature.condensed(self.points_for(quadrature.variance))

    @cached_property
    def _effect(self) -> QuadratureRule:
        posterior = self.effect_posterior()
        if self.conditions:
            return self._condensed(posterior)
        return self._condensed(posterior[np.array([-1])])[np.zeros_like(posterior.mean, np.intp)]

    @cached_property
    def _subarea_sd(self) -> float:
        """Of v, where the map has sub-areas to share it."""
        shared = self.design.population.geography.has_subareas
        return float(np.sqrt(self.units.variances(self.nested)[1])) if shared else 0.0

    @cached_property
    def _informed(self) -> tuple[Ints, Ints, QuadratureRule] | None:
        """The sub-areas whose v the sample speaks of, their units, and v at each point of u."""
        subarea = self.design.sample.group_subarea
        groups = np.flatnonzero(subarea != UNKNOWN)
        if not (self.conditions and self._subarea_sd and len(groups)):
            return None
        unit = self.units.of_group
        posterior = self.group_posterior(self._effect.points[unit])
        return subarea[groups], unit[groups], posterior[groups]

    @cached_property
    def _places(self) -> tuple[Ints, Ints]:
        """The unit of each place that has its own u, and the place of each sub-area."""
        geography = self.design.population.geography
        area = geography.subarea_area
        place = area if self.units.are_areas else np.arange(len(area))
        return self.units.of_places(geography), place

    @property
    def _effect_is_shared(self) -> bool:
        """False if u belongs to clusters, of which each place on the map holds many."""
        return self.units.are_areas or self.design.population.geography.has_subareas

    @cached_property
    def _by_subarea(self) -> QuadratureRule:
        """(S, points) u + v given the sample."""
        unit, place = self._places
        rules, row = self._effect, unit[place]
        if not self._effect_is_shared:
            return QuadratureRule(np.zeros((len(row), 1)), np.ones((len(row), 1)))
        if self._subarea_sd:
            unknown = standard_normal(self.points_for(self._subarea_sd**2))
            rules = self._condensed(rules.plus(unknown.scaled(self._subarea_sd)))
        if self._informed:
            subarea, its_unit, known = self._informed
            row[subarea] = len(rules.points) + np.arange(len(subarea))
            rules = rules.followed_by(self._condensed(self._effect[its_unit].plus(known)))
        return rules[row]

    @cached_property
    def _own_error(self) -> tuple[float, Distribution]:
        """The scale and distribution of all that a row's households do not share."""
        unshared = float(self._normal_effects.unshared_variance)
        variance = self.nested.residual_variance + unshared
        if not unshared:
            return float(np.sqrt(variance)), self.error_distribution
        of_cluster = NORMAL if self.units.are_areas else self.effect_distribution
        blended = blend(self.error_distribution, of_cluster, unshared / variance)
        return float(np.sqrt(variance)), blended

    @cached_property
    def _normal_effects(self) -> Effects:
        return Effects(self.nested, self.design.sample, self.design.population.geography)

    @cached_property
    def _linear(self) -> list[Floats]:
        design = self.design
        return [design.linear(self.nested.coefficients, epoch) for epoch in range(design.epochs)]

    def _realisation(self, shared: Floats, epoch: int) -> Component:
        return Component(self._linear[epoch] + self.design.on_rows(shared), *self._own_error)

    def predictive(self, epoch: int = 0) -> Iterable[Component]:
        rules = self._by_subarea
        for points, weights in zip(rules.points.T, rules.weights.T, strict=True):
            yield replace(self._realisation(points, epoch), weight=self.design.on_rows(weights))

    def given_sample(self, rng: np.random.Generator, epoch: int = 0) -> Component:
        """Effects fall on the points of their Gauss rules, which serves any expectation."""
        unit, place = self._places
        point = self._effect[unit].pick(rng)
        within = self._subarea_sd * rng.standard_normal(len(place))
        if self._informed:
            subarea, _, known = self._informed
            rows, at = np.arange(len(subarea)), point[place[subarea]]
            given = QuadratureRule(known.points[rows, at], known.weights[rows, at])
            within[subarea] = given.points[rows, given.pick(rng)]
        effect = self._effect.points[unit, point][place] * self._effect_is_shared
        return self._realisation(effect + within, epoch)

    def simulate(self, rng: np.random.Generator) -> BootstrapPopulation:
        effect = self.effect_distribution
        shapes = (effect, NORMAL) if self.units.are_areas else (NORMAL, effect)
        population, mean, sd = self.source.draw_moments(rng, *shapes)
        scores = mean + sd * self.error_distribution.draw(rng, len(mean))
        return BootstrapPopulation(replace(population, distribution=self._own_error[1]), scores)
