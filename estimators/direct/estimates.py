"""Direct estimates from the survey alone, with their design-based errors."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import UNKNOWN, Flags, Floats, Ints, Survey
from povertymap.estimators.direct.table import table_sizes, table_variances
from povertymap.estimators.indicators.definitions import Average, Indicator, Statistic, one_if_equal
from povertymap.estimators.indicators.measures import Measure
from povertymap.estimators.places import PlaceAxis

JACKKNIFE_GROUPS = 40
THIN_CLUSTERS = 5
THIN_HOUSEHOLDS = 20
LEAST_COVERED = 0.9  # of a place's people, for the mean of a table's areas to stand for it


def is_thin(clusters: Ints, households: Ints) -> Flags:
    """Places that were sampled, but too little for their own figure to be taken as it is."""
    return (households > 0) & ((clusters < THIN_CLUSTERS) | (households < THIN_HOUSEHOLDS))


@dataclass(frozen=True)
class DirectEstimates:
    """NaN marks a place with no sample."""

    estimate: Floats  # (I, P)
    se: Floats  # (I, P) clustered; NaN too where a place has a single cluster
    se_horvitz_thompson: Floats  # (I, P)
    households: Ints  # (P,)
    clusters: Ints  # (P,)
    effective_households: Floats  # (P,) Kish's size: what unequal weights leave
    degrees: Ints  # (P,) of freedom, of `se`


class Domains:
    """A survey cut into places, any of which may cross clusters and strata."""

    def __init__(self, survey: Survey, place: Ints, places: int) -> None:
        self.known = place != UNKNOWN
        self.place, self.places = place[self.known], places
        self.weight = (survey.weight * survey.size)[self.known]
        self.total = self._sum(self.weight)

        clusters = int(survey.cluster.max()) + 1
        strata = int(survey.stratum.max()) + 1
        cluster_stratum = np.zeros(clusters, dtype=np.intp)
        cluster_stratum[survey.cluster] = survey.stratum
        stratum_clusters = np.bincount(cluster_stratum[np.unique(survey.cluster)])

        # A cell is a place's part of a cluster; a block is its part of a stratum.
        keys = self.place * clusters + survey.cluster[self.known]
        cells, self.cell = np.unique(keys, return_inverse=True)
        keys = cells // clusters * strata + cluster_stratum[cells % clusters]
        blocks, self.cell_block = np.unique(keys, return_inverse=True)
        self.block_place, self.block_clusters = blocks // strata, stratum_clusters[blocks % strata]
        self.households = np.bincount(self.place, minlength=places)
        self.clusters = np.bincount(cells // clusters, minlength=places)
        in_strata = np.bincount(self.block_place, minlength=places)
        self.degrees = np.maximum(self.clusters - in_strata, self.clusters // 2)

        self._replicates, self._scales = None, np.array(survey.replicate_scales)
        if survey.replicate_weights is not None:
            self._replicates = (survey.replicate_weights * survey.size[:, None])[self.known]
            self.degrees = np.minimum(self.degrees, len(self._scales) - 1)

    def _sum(self, values: Floats) -> Floats:
        return np.bincount(self.place, values, self.places).astype(float, copy=False)

    def _over_total(self, values: Floats) -> Floats:
        return values / np.where(self.total > 0, self.total, np.nan)

    def members(self, welfare: Floats) -> Iterator[tuple[int, Ints]]:
        """Each sampled place, with its households' positions in the survey from the poorest up."""
        rows = np.flatnonzero(self.known)[np.lexsort((welfare[self.known], self.place))]
        parts = enumerate(np.split(rows, np.cumsum(self.households)[:-1]))
        return ((place, part) for place, part in parts if len(part))

    def mean(self, values: Floats) -> Floats:
        return self._over_total(self._sum(self.weight * values[self.known]))

    def clustered_se(self, values: Floats) -> Floats:
        """Linearised error of `mean`, for clusters drawn with replacement within strata.

        A stratum with a single cluster has no mean of its own to deviate from, so its cluster
        is measured against the place's mean, which errs on the large side. Replicate weights
        take the place of clusters and strata.
        """
        deviation = values[self.known] - self.mean(values)[self.place]
        if self._replicates is not None:
            return self._replicated_se(deviation, self._replicates)
        cell = np.bincount(self.cell, self.weight * deviation)
        squares, sums = np.bincount(self.cell_block, cell**2), np.bincount(self.cell_block, cell)
        n = self.block_clusters
        block = np.where(n > 1, (n * squares - sums**2) / np.maximum(n - 1, 1), squares)
        variance = np.bincount(self.block_place, np.maximum(block, 0), self.places)
        return np.where(self.clusters > 1, self._over_total(np.sqrt(variance)), np.nan)

    def _replicated_se(self, deviation: Floats, weights: Floats) -> Floats:
        """sqrt(sum scale (replicate's mean - mean)²), over the replicates that keep the place."""
        member = sum_matrix(self.place, self.places)
        totals, sums = member @ weights, member.multiply(deviation) @ weights
        se = np.sqrt((sums / np.where(totals != 0, totals, np.inf)) ** 2 @ self._scales)
        # Within one cluster all weights change together, and the mean never does.
        is_one_cluster = se < 1e-5 * self._over_total(self._sum(self.weight * np.abs(deviation)))
        return np.where((self.clusters > 1) & ~is_one_cluster, se, np.nan)

    def horvitz_thompson_se(self, values: Floats) -> Floats:
        """sqrt(sum w(w - 1)y^2) / sum w: households taken as independently drawn."""
        terms = self.weight * np.maximum(self.weight - 1, 0) * values[self.known] ** 2
        return self._over_total(np.sqrt(self._sum(terms)))

    def effective_households(self) -> Floats:
        return self.total**2 / np.maximum(self._sum(self.weight**2), np.finfo(float).tiny)


class TableDomains(Domains):
    """The same for a table, whose rows are areas that were sampled independently."""

    def __init__(self, survey: Survey, place: Ints, people: Floats, axis: PlaceAxis) -> None:
        super().__init__(survey, place, len(people))
        found, known = table_variances(survey, axis), self.known
        self._share, self._rows = self.weight / self.total[self.place], self.households
        self._covered = self.total / np.maximum(people, np.finfo(float).tiny)
        self._variance, self._replaced = found.variance[known], 1.0 * found.replaced[known]
        self.households, self.clusters = (
            self._sum(np.rint(it[known])).astype(np.intp) for it in table_sizes(survey, found)
        )
        self.degrees = np.maximum(self.clusters - self._rows, self.clusters // 2)
        self._size = self.households.astype(np.float64)
        if survey.table and survey.table.is_rate:
            relative = self._sum(self._share**2 * found.relative[known])
            self._size = 1 / np.where(relative > 0, relative, np.inf)

    def mean(self, values: Floats) -> Floats:
        return np.where(self._covered >= LEAST_COVERED, super().mean(values), np.nan)

    def clustered_se(self, values: Floats) -> Floats:
        """Areas with no figure count as one, which may differ as much as any two areas do."""
        missed = (1 - self._covered) ** 2 * values.var() * (1 + self._sum(self._share**2))
        se = np.sqrt(self._sum(self._share**2 * self._variance) + missed)
        has_own = self._sum(self._replaced) < self._rows
        return np.where(has_own & (self._covered >= LEAST_COVERED), se, np.nan)

    def effective_households(self) -> Floats:
        return self._size


def domains_of(survey: Survey, place: Ints, people: Floats, axis: PlaceAxis) -> Domains:
    """`place` is each row's, among places with these `people`."""
    if survey.table:
        return TableDomains(survey, place, people, axis)
    return Domains(survey, place, len(people))


def _measure(measure: Measure, survey: Survey, level: Domains) -> Floats:
    estimate, influence = np.full(level.places, np.nan), np.zeros(len(survey.welfare))
    people = survey.weight * survey.size
    with np.errstate(divide="ignore", invalid="ignore"):
        for place, rows in level.members(survey.welfare):
            welfare, weights = survey.welfare[rows], people[rows] / level.total[place]
            if np.isfinite(value := measure.value(welfare, weights)):
                estimate[place], values = value, measure.influence(welfare, weights)
                influence[rows] = values - weights @ values
    errors = np.array([level.clustered_se(influence), level.horvitz_thompson_se(influence)])
    # Linearisation sees no error at all in two households, or in identical ones.
    usable = np.isfinite(estimate) & (level.households > 2) & (errors > 1e-12 * np.abs(estimate))
    return np.vstack([estimate, np.where(usable, errors, np.nan)])


def _own_function(indicator: Statistic, survey: Survey, lines: Floats, level: Domains) -> Floats:
    """The error is a jackknife that deals a place's clusters, stratum by stratum, into groups.

    Replicate weights take its place.
    """

    def value(rows: Ints, weight: Floats = survey.weight) -> float:
        if not len(rows := rows[weight[rows] != 0]):
            return np.nan
        weights = weight[rows] * survey.size[rows]
        return indicator.of(survey.welfare[rows], weights, one_if_equal(lines[rows]))

    found = np.full((3, level.places), np.nan)
    key = survey.stratum * (survey.cluster.max() + 1) + survey.cluster
    for place, rows in level.members(survey.welfare):
        found[0, place] = value(rows)
        group = np.unique(key[rows], return_inverse=True)[1] % JACKKNIFE_GROUPS
        if survey.replicate_weights is not None:
            again = np.array([value(rows, weight) for weight in survey.replicate_weights.T])
            variance = np.nansum((again - found[0, place]) ** 2 * survey.replicate_scales)
            found[1, place] = np.sqrt(variance) or np.nan
        elif others := int(group.max()):
            without = np.array([value(rows[group != k]) for k in range(others + 1)])
            if np.isfinite(without).all():
                found[1, place] = np.sqrt(others * without.var())
    return np.where(np.isfinite(found), found, np.nan)


def domain_estimates(indicator: Indicator, survey: Survey, lines: Floats, level: Domains) -> Floats:
    """(3, places) the estimate, its clustered error and its Horvitz-Thompson error."""
    if isinstance(indicator, Average):
        y = indicator.of(survey.welfare, lines)
        return np.array([level.mean(y), level.clustered_se(y), level.horvitz_thompson_se(y)])
    if isinstance(indicator.of, Measure):
        return _measure(indicator.of, survey, level)
    return _own_function(indicator, survey, lines, level)


def direct_estimates(
    survey: Survey, indicators: Sequence[Indicator], axis: PlaceAxis
) -> DirectEstimates:
    """(I, P) Hájek estimates, sum(w y) / sum(w) over people, with their standard errors."""
    levels = [
        domains_of(survey, place, axis.people[axis.levels[level]], axis)
        for level, place in axis.of_households(survey).items()
    ]
    estimate, se, se_ht = found = np.empty((3, len(indicators), len(axis)))
    for i, indicator in enumerate(indicators):
        lines = axis.household_lines(indicator.line, survey)
        found[:, i] = np.hstack(
            [domain_estimates(indicator, survey, lines, level) for level in levels]
        )
    return DirectEstimates(
        estimate,
        se,
        se_ht if survey.weighted else np.full_like(se_ht, np.nan),
        households=np.concatenate([level.households for level in levels]),
        clusters=np.concatenate([level.clusters for level in levels]),
        effective_households=np.concatenate([level.effective_households() for level in levels]),
        degrees=np.concatenate([level.degrees for level in levels]),
    )
