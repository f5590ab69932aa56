"""A round that is a table of direct estimates: its variances, and its figures for regions.

A variance is a unit variance, p(1 - p) for a rate and 1 otherwise, times a relative one, which is
1 / effective sample size. With sample sizes, the relative variances are smoothed towards
a / households + b / clusters, fitted over all areas. Without them, only a rate's are smoothed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from povertymap.estimators.data import UNKNOWN, Flags, Floats, Ints, Survey
from povertymap.estimators.places import PlaceAxis
from povertymap.estimators.results import SampleSizes

POOLED_DEGREES = 20  # what the fitted variance counts for, beside an area's own clusters
POOLED_BY_PEOPLE = 4  # the same, where it is fitted to populations for want of sample sizes
EFFECTIVE_CLUSTER = 5  # households that a usual cluster is worth, if they were independent
USUAL_CLUSTER = 10  # households, where a table does not count clusters
NOISIEST = 0.9  # the quantile of the others that stands for a variance, without sample sizes


@dataclass(frozen=True)
class TableVariances:
    """(G,) for the sampled areas."""

    unit: Floats
    typical_unit: Floats  # at the region's rate
    relative: Floats  # as given, but the smoothed one where `replaced`
    smoothed: Floats
    replaced: Flags  # the table's own is zero or missing, or the rate is 0 or 1
    design_effect: float

    @property
    def variance(self) -> Floats:
        return self.relative * np.where(self.replaced, self.typical_unit, self.unit)


def is_usable(se: Floats) -> Flags:
    """Not where an error is missing or zero, nor the 1e-17 that programs print for zero."""
    return se > 1e-7 * np.nanmax(se, initial=0)


def regional_rates(direct: Floats, size: Floats, region: Ints, axis: PlaceAxis) -> Floats:
    """(A,) stands for each area's rate. With its own, an area would weigh more for being low."""
    poor, total = (np.bincount(region, it, axis.regions) for it in (size * direct, size))
    overall = (poor.sum() + 0.5) / (total.sum() + 1)
    return np.where(total > 0, (poor + 0.5) / (total + 1), overall)[axis.area_region]


def table_variances(survey: Survey, axis: PlaceAxis) -> TableVariances:
    """(G,) a table's sampling variances, as given and smoothed.

    With sample sizes, the generalised variance function is a / households + b / clusters.
    """
    table, area, direct = survey.table, survey.area, survey.welfare
    assert table is not None
    variance, unit = table.variance[area], np.ones(len(area))
    usable = is_usable(np.sqrt(variance))
    if table.is_rate:
        inside = (direct > 0) & (direct < 1)
        # An error that is given for a rate of 0 or 1 is one at a typical rate.
        unit = np.where(
            inside, direct * (1 - direct), max(direct.mean() * (1 - direct.mean()), 1e-4)
        )
    own = np.where(usable, variance / unit, np.nan)
    fitted = np.full(len(area), np.nanquantile(own, NOISIEST))
    smoothed, design_effect = np.where(usable, own, fitted), 1.0
    if table.households is not None:
        households = table.households[area]
        clusters = households / USUAL_CLUSTER if table.clusters is None else table.clusters[area]
        degrees = usable * np.maximum(clusters - 1, 1)
        # An error that is centred on the mean of k clusters has (k - 1) / k of the variance.
        unbiased = np.nan_to_num(own) * (degrees + 1) / np.maximum(degrees, 1)
        # A sample's p(1 - p) falls short of its area's by the relative variance.
        unbiased /= 1 + unbiased * table.is_rate
        terms = 1 / np.column_stack([households, clusters])
        weight = np.sqrt(degrees) * np.sqrt(households * clusters)
        fitted = terms @ optimize.nnls(weight[:, None] * terms, weight * unbiased)[0]
        smoothed = (POOLED_DEGREES * fitted + degrees * unbiased) / (POOLED_DEGREES + degrees)
        design_effect = float(np.median(smoothed * households))
    elif table.is_rate:
        smoothed[usable] = _smoothed_by_people(own[usable], survey.weight[usable])
    typical = unit
    if table.is_rate:
        rate = regional_rates(direct, 1 / smoothed, survey.region, axis)[area]
        typical = rate * (1 - rate)
    relative = np.where(usable, own, fitted)
    return TableVariances(unit, typical, relative, smoothed, ~usable, design_effect)


def _smoothed_by_people(own: Floats, people: Floats) -> Floats:
    """Relative variances of rates, drawn towards a power of the areas' populations.

    That line implies a number of clusters. Where those are many, an area keeps its own variance.
    """
    centred = np.log(people) - np.log(people).mean()
    power = np.clip(centred @ np.log(own) / max(centred @ centred, 1e-9), -1, 0)
    fitted = np.exp(power * centred) * np.mean(own / np.exp(power * centred))
    degrees = np.maximum(1 / (fitted * EFFECTIVE_CLUSTER) - 1, 1)
    blend = (POOLED_BY_PEOPLE * fitted + degrees * own) / (POOLED_BY_PEOPLE + degrees)
    return blend * (degrees + 1) / degrees


def table_sizes(survey: Survey, found: TableVariances) -> tuple[Floats, Floats]:
    """(G,) households and clusters. What the table does not count is never taken as thin."""
    table, area = survey.table, survey.area
    assert table is not None
    clusters = np.clip(10 * np.median(found.smoothed) / found.smoothed, 5, 1e4)
    if table.households is not None:
        clusters = np.maximum(table.households[area] / USUAL_CLUSTER, 5)
    clusters = clusters if table.clusters is None else table.clusters[area]
    households = USUAL_CLUSTER * clusters if table.households is None else table.households[area]
    return households, clusters


def sample_sizes(survey: Survey, people: Floats, households: Ints, clusters: Ints) -> SampleSizes:
    """The sizes to publish, without those that only stand in for what a table does not give."""
    if (table := survey.table) is None:
        return SampleSizes(people, households, clusters)
    unknown = np.where(households > 0, UNKNOWN, 0)
    return SampleSizes(
        people if table.counts_people else np.full(len(people), np.nan),
        unknown if table.households is None else households,
        unknown if table.clusters is None else clusters,
    )
