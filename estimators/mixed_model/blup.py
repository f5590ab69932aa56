"""The BLUPs of normal area and sub-area effects and their variances, laid out on the map."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from povertymap.estimators.data import UNKNOWN, Floats, Geography
from povertymap.estimators.distributions.base import NORMAL, Distribution
from povertymap.estimators.mixed_model.reml import NestedFit
from povertymap.estimators.mixed_model.sample import Sample


@dataclass(frozen=True)
class Effects:
    """The sum of the two effects of one fit, for sub-areas (S,) and sampled groups (G,).

    On a map without sub-areas the second effect is a cluster's. An area holds many clusters, so
    their effects are not shared: `unshared_variance` adds them to the households' own errors. So
    it does the effects of clusters inside sub-areas.
    """

    fit: NestedFit
    sample: Sample
    geography: Geography

    @cached_property
    def _multiplier(self) -> Floats:
        """(A,) what each area's variances are multiplied by."""
        given = self.fit.variance_multiplier
        return np.ones(len(self.geography.areas)) if given is None else given

    @property
    def _cluster_variance(self) -> float:
        clusters = self.sample.clusters
        return clusters.ratio * self.fit.residual_variance if clusters else 0.0

    @cached_property
    def unshared_variance(self) -> Floats | float:
        if self.geography.has_subareas:
            return self._cluster_variance
        if self.fit.variance_multiplier is None:
            return self.fit.group_variance
        return self.fit.group_variance * self._multiplier[self.geography.subarea_area]

    @cached_property
    def _shared_variance(self) -> Floats:
        own = self.fit.group_variance * self._multiplier[self.geography.subarea_area]
        return own * self.geography.has_subareas

    def _on_subareas(self, by_group: Floats) -> Floats:
        values = np.zeros(len(self.geography.subareas))
        known = self.sample.group_subarea != UNKNOWN
        values[self.sample.group_subarea[known]] = by_group[known]
        return values

    def for_groups(self) -> tuple[Floats, Floats]:
        """(G,) the BLUP of u + v, and its variance (1 - gamma)² var(u | y) + (1 - gamma) var(v)."""
        fit, area = self.fit, self.sample.nesting.group_area
        left = 1 - fit.shrinkage
        own = fit.group_variance * self._multiplier[area]
        variance = left**2 * fit.area_posterior_variance[area] + left * own
        return fit.area_blup[area] + fit.group_effects(self.sample.nesting), variance

    def for_households(self, residuals: Floats) -> tuple[Floats, Floats]:
        """(n,) mean and variance of all a household's effects, given its score less x'b."""
        mean, variance = (each[self.sample.group] for each in self.for_groups())
        if not (clusters := self.sample.clusters):
            return mean, variance
        left = 1 - clusters.shrinkage()
        mean = left * mean + (1 - left) * clusters.means(residuals)
        return mean, left**2 * variance + left * self._cluster_variance

    def for_subareas(self) -> tuple[Floats, Floats]:
        """(S,) as `for_groups`, where a sub-area with no sample has a shrinkage gamma of 0."""
        fit, area = self.fit, self.geography.subarea_area
        left = 1 - self._on_subareas(fit.shrinkage)
        mean = fit.area_blup[area] + self._on_subareas(fit.group_effects(self.sample.nesting))
        return mean, left**2 * fit.area_posterior_variance[area] + left * self._shared_variance

    @cached_property
    def _given_sample(self) -> tuple[Floats, Floats, Floats]:
        left = 1 - self._on_subareas(self.fit.shrinkage)
        return self.for_subareas()[0], left, np.sqrt(left * self._shared_variance)

    def draw_given_sample(self, rng: np.random.Generator) -> Floats:
        """(S,) one joint draw of u + v from their distribution given the sample."""
        mean, left, own_sd = self._given_sample
        of_area = rng.normal(0, np.sqrt(self.fit.area_posterior_variance))
        shared = left * of_area[self.geography.subarea_area]
        return mean + shared + own_sd * rng.standard_normal(len(mean))

    def draw_clusters(self, rng: np.random.Generator) -> Floats | float:
        """(n,) fresh effects of the sample's clusters, where they are a level of their own."""
        if not (clusters := self.sample.clusters):
            return 0.0
        return rng.normal(0, np.sqrt(self._cluster_variance), len(clusters))[clusters.of_household]

    def draw(
        self,
        rng: np.random.Generator,
        of_areas: Distribution = NORMAL,
        of_groups: Distribution = NORMAL,
    ) -> tuple[Floats, Floats]:
        """Fresh effects for sub-areas and for groups.

        Their variances are drawn too, about the estimates. Otherwise an area variance that a
        small survey puts at or near zero would be taken as certain, and intervals would collapse.
        """
        fit, geography, sample = self.fit, self.geography, self.sample
        variances = rng.normal([fit.area_variance, fit.group_variance], fit.variance_errors)
        area_sd, group_sd = np.sqrt(np.abs(variances))
        of_area = area_sd * of_areas.draw(rng, len(geography.areas))
        subarea_sd = group_sd if geography.has_subareas else 0.0
        of_subarea = subarea_sd * of_groups.draw(rng, len(geography.subareas))
        of_cluster = group_sd * of_groups.draw(rng, sample.groups)
        known = sample.group_subarea != UNKNOWN
        of_group = np.where(known, of_subarea[sample.group_subarea], of_cluster)
        stretch = np.sqrt(self._multiplier)
        area, group_area = geography.subarea_area, sample.nesting.group_area
        by_subarea = stretch[area] * (of_area[area] + of_subarea)
        return by_subarea, stretch[group_area] * (of_area[group_area] + of_group)
