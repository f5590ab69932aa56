"""Direct estimates of areas or sub-areas, with variances steady enough to be taken as known.

A place's own clustered variance rests on few clusters, does not exist with one, and is zero at a
rate of 0 or 1. The smoothed variance is that of a weighted mean of clustered households,

    unit variance * (a * sum(household share^2) + b * sum(cluster share^2) * unseen),

with a and b pooled over the survey by analysis of variance. The unit variance of a rate is
p(1 - p), and 1 otherwise; `unseen` is the finite population correction.

An area's true value is itself a mean over so many households and sub-areas. The same formula over
all of them gives the variance that a small area has besides the model's effects.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from povertymap.estimators.by_group import group_sums
from povertymap.estimators.data import UNKNOWN, Flags, Floats, Ints
from povertymap.estimators.direct.estimates import Domains
from povertymap.estimators.direct.table import regional_rates, table_variances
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
    smoothed: Floats  # (G,) the likelier sampling variance, which intervals allow for
    finite: Floats | float = 0.0  # (C,) of each true value, for its population being finite


class Sampled(Protocol):
    """G direct estimates."""

    area: Ints
    region: Ints
    weight: Floats  # in its region's direct estimate

    def observe(self, i: int, arcsine: bool) -> Observed:
        """Indicator `i`, with its variances on the arcsine scale or the plain one."""


class SampledPlaces:
    """The sampled places of a model, numbered from 0, and the clusters within them."""

    def __init__(self, inputs: EstimationInputs, rows: Ints, place: Ints) -> None:
        survey = inputs.survey
        self.inputs, self.rows, self.place = inputs, rows, place
        self.area = np.zeros(place.max() + 1, dtype=np.intp)
        self.area[place] = survey.area[rows]
        self.region = inputs.axis.area_region[self.area]
        weight = (survey.weight * survey.size)[rows]
        self.weight = group_sums(place, weight)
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
            relative, finite = self._relative_variances(values, None)
            smoothed = self._blend(relative, self._between(values))
        else:
            direct = np.where(direct > 1 - 1e-12, 1.0, direct)
            usable &= (direct > 0) & (direct < 1)
            rate = regional_rates(direct, 1 / self._by_household, self.region, inputs.axis)
            relative, finite = self._relative_variances(values, rate)
            unit = np.full_like(rate, 1 / 4) if arcsine else rate * (1 - rate)
            smoothed, finite = relative * unit[self.area], finite * unit
            own = own / np.where(usable & arcsine, 4 * direct * (1 - direct), 1)
        used = smoothed if asked == "smoothed" else np.where(usable, own, smoothed)
        is_of_areas = inputs.spec.method != "subarea_fay_herriot"
        return Observed(direct, used, ~usable, smoothed, finite if is_of_areas else 0.0)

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

    def _relative_variances(self, values: Floats, rate: Floats | None) -> tuple[Floats, Floats]:
        """Over the unit variance: (G,) of the direct estimates, and (A,) of the true values."""
        count, households, clusters = self._count, self.households, self.clusters
        cluster_mean = np.bincount(self._cluster, values) / count
        mean = np.bincount(self.place, values) / households
        within = np.sum((values - cluster_mean[self._cluster]) ** 2)
        between = count @ (cluster_mean - mean[self._cluster_place]) ** 2
        if within + between <= 1e-20 * (values @ values):
            unit = values.var() if rate is None else 1.0
            return self._by_household * unit, np.zeros(self.inputs.axis.areas)

        concentration = np.bincount(self._cluster_place, count**2) / households**2
        unit = seen = np.ones_like(mean) if rate is None else mean * (1 - mean)
        of_areas = np.ones(self.inputs.axis.areas) if rate is None else _clustering_at(rate)
        clustering = of_areas[self.area]
        for _ in range(1 if rate is None else 20):
            inside = unit @ (households - clusters)
            across = (unit * clustering) @ (households * (1 - concentration))
            a = within / inside if inside > 0 else 0.0
            left = max(float(between - a * unit @ (clusters - 1)), 0)
            b = left / across if across > 0 else 0.0
            # A sample's p(1 - p) falls short of its place's by the variance of its p.
            unit = seen / np.maximum(1 - a / households - b * clustering * concentration, 0.25)
        unseen = self._unseen if a > 0 else 1.0
        relative = a * self._by_household + b * clustering * self._by_cluster * unseen
        finite = a / self._all_households + b * of_areas * self._by_subarea * (a > 0)
        return (relative, finite) if rate is None else (np.fmin(relative, 1), np.fmin(finite, 1))

    @cached_property
    def _all_households(self) -> Floats:
        """(A,) at least as many in all as the weights add up to, should counts be in thousands."""
        survey, population, axis = self.inputs.survey, self.inputs.population, self.inputs.axis
        count = axis.area_people / np.average(survey.size, weights=survey.weight)
        if population.households is not None:
            count = group_sums(population.geography.subarea_area, population.households, axis.areas)
        count = count * max(survey.weight.sum() / count.sum(), 1)
        return np.maximum(count, np.bincount(self.area, self.households, axis.areas).clip(1))

    @cached_property
    def _sampled_subareas(self) -> Ints | None:
        """Where the places are areas, and the survey's clusters are their sub-areas."""
        subarea = self.inputs.survey.subarea[self.rows]
        known = subarea != UNKNOWN
        pairs = np.unique(subarea[known] * len(self._count) + self._cluster[known])
        sampled, divided = np.unique(subarea[known]), len(np.unique(self.area)) < len(self.area)
        has_subareas = self.inputs.population.geography.has_subareas
        return (
            None
            if divided or not has_subareas or len(pairs) > SAME_UNITS * len(sampled)
            else sampled
        )

    @cached_property
    def _shares(self) -> Floats:
        """(S,) of each sub-area in its area's people."""
        population = self.inputs.population
        return population.people / self.inputs.axis.area_people[population.geography.subarea_area]

    @cached_property
    def _by_subarea(self) -> Floats | float:
        """(A,) sum(cluster share^2) over the population, where clusters are sub-areas."""
        area = self.inputs.population.geography.subarea_area
        return 0.0 if self._sampled_subareas is None else group_sums(area, self._shares**2)

    @cached_property
    def _unseen(self) -> Floats | float:
        """The share of each place's people outside its sampled clusters, if those are sub-areas."""
        if (sampled := self._sampled_subareas) is None:
            return 1.0
        area = self.inputs.population.geography.subarea_area[sampled]
        seen = np.bincount(area, self._shares[sampled], self.inputs.axis.areas)
        return np.maximum(1 - seen, 0)[self.area]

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
        smoothed, is_own = self._blend(pooled, own), inputs.spec.sampling_variance != "smoothed"
        return Observed(direct, np.where(usable & is_own, own, smoothed), ~usable, smoothed)


class TabledAreas:
    """The sampled areas of a round that is a table."""

    def __init__(self, inputs: EstimationInputs) -> None:
        self.inputs, survey = inputs, inputs.survey
        self.area, self.region, self.weight = survey.area, survey.region, survey.weight

    def observe(self, i: int, arcsine: bool) -> Observed:
        survey, axis, table = self.inputs.survey, self.inputs.axis, self.inputs.survey.table
        assert table is not None
        is_smoothed = self.inputs.spec.sampling_variance == "smoothed"
        found = table_variances(survey, axis)
        own = found.relative / 4 if arcsine else found.variance
        smoothed = found.smoothed * (1 / 4 if arcsine else found.typical_unit)
        observed = Observed(
            survey.welfare, smoothed if is_smoothed else own, found.replaced, smoothed
        )
        households = self.inputs.population.households
        if not (table.is_rate and table.counts_people):
            return observed
        count = axis.area_people
        if households is not None:
            count = group_sums(self.inputs.population.geography.subarea_area, households)
        unit = 1 / 4 if arcsine else found.typical_unit.mean()
        return replace(observed, finite=found.design_effect * unit / np.maximum(count, 1))


def _clustering_at(rate: Floats) -> Floats:
    """How the correlation of poverty within clusters grows with the rate, for normal welfare."""
    return np.exp(-(ndtri(rate) ** 2)) / (rate * (1 - rate))
