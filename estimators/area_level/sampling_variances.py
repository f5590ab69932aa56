"""Direct estimates of areas or sub-areas, with variances steady enough to be taken as known.

A place's own clustered variance rests on few clusters, does not exist with one, and is zero at a
rate of 0 or 1. The smoothed variance is that of a weighted mean of clustered households,

    unit variance * (a * sum(household share^2) + b * sum(cluster share^2) * unseen),

with a and b pooled over the survey by analysis of variance. The unit variance of a rate is
p(1 - p), and 1 otherwise; `unseen` is the finite population correction.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from povertymap.estimators.data import UNKNOWN, Flags, Floats, Ints
from povertymap.estimators.direct.estimates import Domains
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.inputs.errors import InputError

# For what is not a rate, the pooled variance counts as this many of a place's own clusters.
POOLED_DEGREES = 20
# Sub-areas are taken to be the survey's clusters up to this many clusters in a sampled sub-area.
SAME_UNITS = 1.1


@dataclass(frozen=True)
class Observed:
    direct: Floats  # (G,)
    sampling_variance: Floats  # (G,) on the model's scale
    replaced: Flags  # (G,) where the place's own variance was unusable


class SampledPlaces:
    """The sampled places of a model, numbered from 0, and the clusters within them."""

    def __init__(self, inputs: EstimationInputs, rows: Ints, place: Ints) -> None:
        survey = inputs.survey
        self.inputs, self.rows, self.place = inputs, rows, place
        self.area = np.zeros(place.max() + 1, dtype=np.intp)
        self.area[place] = survey.area[rows]
        self.region = inputs.axis.area_region[self.area]
        weight = (survey.weight * survey.size)[rows]
        self.weight = np.bincount(place, weight)
        self._share = weight / self.weight[place]
        keys = place * (survey.cluster.max() + 1) + survey.cluster[rows]
        _, first, self._cluster = np.unique(keys, return_index=True, return_inverse=True)
        self._cluster_place, self._count = place[first], np.bincount(self._cluster)
        self.households, self.clusters = np.bincount(place), np.bincount(place[first])
        self._by_household = np.bincount(place, self._share**2)
        self._by_cluster = np.bincount(place[first], np.bincount(self._cluster, self._share) ** 2)

    def observe(self, i: int, arcsine: bool) -> Observed:
        """Indicator `i`. One that is not an average needs the places to be areas."""
        inputs, indicator = self.inputs, self.inputs.indicators[i]
        if not isinstance(indicator, Average):
            return self._statistic(i)
        survey, asked = inputs.survey, inputs.spec.sampling_variance
        everyone = indicator.of(survey.welfare, inputs.axis.household_lines(indicator.line, survey))
        values = everyone[self.rows]
        direct = np.bincount(self.place, self._share * values).astype(float)
        own = self._own_variance(everyone, asked)
        usable = own > 1e-20 * np.mean(values**2)
        if not indicator.is_rate:
            smoothed = self._blend(self._relative_variance(values, None), self._between(values))
        else:
            direct = np.where(direct > 1 - 1e-12, 1.0, direct)
            usable &= (direct > 0) & (direct < 1)
            rate = self._regional_rate(direct)
            relative = self._relative_variance(values, rate)
            smoothed = relative * (1 / 4 if arcsine else rate * (1 - rate))
            own = own / np.where(usable & arcsine, 4 * direct * (1 - direct), 1)
        sampling_variance = smoothed if asked == "smoothed" else np.where(usable, own, smoothed)
        return Observed(direct, sampling_variance, ~usable)

    def _own_variance(self, values: Floats, asked: str) -> Floats:
        survey = self.inputs.survey
        place = np.full(len(values), UNKNOWN)
        place[self.rows] = self.place
        domains = Domains(survey, place, len(self.area))
        if asked != "horvitz_thompson":
            return domains.clustered_se(values) ** 2
        if not survey.weighted:
            raise InputError(
                'model.sampling_variance = "horvitz_thompson" needs survey weights. Give the '
                'round a weight column, or use "smoothed".'
            )
        return domains.horvitz_thompson_se(values) ** 2

    def _relative_variance(self, values: Floats, rate: Floats | None) -> Floats:
        """Each direct estimate's variance over the unit variance: 1 / effective sample size."""
        count, households, clusters = self._count, self.households, self.clusters
        cluster_mean = np.bincount(self._cluster, values) / count
        mean = np.bincount(self.place, values) / households
        within = np.sum((values - cluster_mean[self._cluster]) ** 2)
        between = count @ (cluster_mean - mean[self._cluster_place]) ** 2
        if within + between <= 1e-20 * (values @ values):
            return self._by_household * (values.var() if rate is None else 1.0)

        concentration = np.bincount(self._cluster_place, count**2) / households**2
        unit = seen = np.ones_like(mean) if rate is None else mean * (1 - mean)
        clustering = np.ones_like(mean) if rate is None else _clustering_at(rate)
        for _ in range(1 if rate is None else 20):
            inside = unit @ (households - clusters)
            across = (unit * clustering) @ (households * (1 - concentration))
            a = within / inside if inside > 0 else 0.0
            left = max(float(between - a * unit @ (clusters - 1)), 0)
            b = clustering * (left / across if across > 0 else 0.0)
            # A sample's p(1 - p) falls short of its place's by the variance of its p.
            unit = seen / np.maximum(1 - a / households - b * concentration, 0.25)
        unseen = self._unseen if a > 0 else 1.0
        relative = a * self._by_household + b * self._by_cluster * unseen
        return relative if rate is None else np.minimum(relative, 1)

    def _regional_rate(self, direct: Floats) -> Floats:
        """Stands for each place's p. With its own, a place would weigh more for being low."""
        size = 1 / self._by_household
        poor, total = np.bincount(self.region, size * direct), np.bincount(self.region, size)
        return ((poor + 0.5) / (total + 1))[self.region]

    @cached_property
    def _unseen(self) -> Floats | float:
        """The share of each place's people outside its sampled clusters, if those are sub-areas."""
        survey, population = self.inputs.survey, self.inputs.population
        subarea, geography = survey.subarea[self.rows], population.geography
        known = subarea != UNKNOWN
        pairs = np.unique(subarea[known] * len(self._count) + self._cluster[known])
        sampled = np.unique(subarea[known])
        divided = len(np.unique(self.area)) < len(self.area)
        if divided or not geography.has_subareas or len(pairs) > SAME_UNITS * len(sampled):
            return 1.0
        areas = len(geography.areas)
        seen = np.bincount(geography.subarea_area[sampled], population.people[sampled], areas)
        return np.maximum(1 - seen / self.inputs.axis.area_people, 0)[self.area]

    def _between(self, values: Floats) -> Floats:
        """Each place's variance from its own clusters alone; zero with one."""
        mean = np.bincount(self.place, self._share * values)
        totals = np.bincount(self._cluster, self._share * (values - mean[self.place]))
        squares = np.bincount(self._cluster_place, totals**2)
        return squares * self.clusters / np.maximum(self.clusters - 1, 1)

    def _blend(self, pooled: Floats, own: Floats) -> Floats:
        degrees = np.where(own > 0, self.clusters - 1, 0)
        return (POOLED_DEGREES * pooled + degrees * own) / (POOLED_DEGREES + degrees)

    def _statistic(self, i: int) -> Observed:
        inputs = self.inputs
        direct, own = inputs.direct.estimate[i, self.area], inputs.direct.se[i, self.area] ** 2
        usable, name = own > 0, inputs.indicators[i].name
        if inputs.spec.sampling_variance == "horvitz_thompson" or not usable.any():
            raise InputError(
                f"The Fay-Herriot model of {name!r} needs clustered errors of its direct "
                "estimates: areas with two clusters or more, and model.sampling_variance = "
                '"smoothed" or "clustered". Change these, or use model.method = "eb".'
            )
        own, degrees = np.where(usable, own, 0), usable * (self.clusters - 1)
        pooled = self._by_household * (degrees @ (own / self._by_household)) / degrees.sum()
        if inputs.spec.sampling_variance == "smoothed":
            return Observed(direct, self._blend(pooled, own), ~usable)
        return Observed(direct, np.where(usable, own, pooled), ~usable)


def _clustering_at(rate: Floats) -> Floats:
    """How the correlation of poverty within clusters grows with the rate, for normal welfare."""
    return np.exp(-(ndtri(rate) ** 2)) / (rate * (1 - rate))
