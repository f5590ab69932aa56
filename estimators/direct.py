"""Direct estimates from the survey alone, with their design-based errors."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import UNKNOWN, Floats, Ints, Survey
from povertymap.estimators.indicators import Average, Indicator
from povertymap.estimators.places import PlaceAxis


@dataclass(frozen=True)
class Direct:
    """NaN marks a place with no sample."""

    estimate: Floats  # (I, P)
    se: Floats  # (I, P) clustered; NaN too where a place has a single cluster
    se_horvitz_thompson: Floats  # (I, P)
    households: Ints  # (P,)
    clusters: Ints  # (P,)
    effective_households: Floats  # (P,) Kish's size: what unequal weights leave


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

    def _sum(self, values: Floats) -> Floats:
        return np.bincount(self.place, values, self.places).astype(float, copy=False)

    def _over_total(self, values: Floats) -> Floats:
        return values / np.where(self.total > 0, self.total, np.nan)

    def mean(self, values: Floats) -> Floats:
        return self._over_total(self._sum(self.weight * values[self.known]))

    def clustered_se(self, values: Floats) -> Floats:
        """Linearised error of `mean`, for clusters drawn with replacement within strata.

        A stratum with a single cluster has no mean of its own to deviate from, so its cluster
        is measured against the place's mean, which errs on the large side.
        """
        deviation = values[self.known] - self.mean(values)[self.place]
        cell = np.bincount(self.cell, self.weight * deviation)
        squares, sums = np.bincount(self.cell_block, cell**2), np.bincount(self.cell_block, cell)
        n = self.block_clusters
        block = np.where(n > 1, (n * squares - sums**2) / np.maximum(n - 1, 1), squares)
        variance = np.bincount(self.block_place, np.maximum(block, 0), self.places)
        return np.where(self.clusters > 1, self._over_total(np.sqrt(variance)), np.nan)

    def horvitz_thompson_se(self, values: Floats) -> Floats:
        """sqrt(sum w(w - 1)y^2) / sum w: households taken as independently drawn."""
        terms = self.weight * np.maximum(self.weight - 1, 0) * values[self.known] ** 2
        return self._over_total(np.sqrt(self._sum(terms)))

    def effective_households(self) -> Floats:
        return self.total**2 / np.maximum(self._sum(self.weight**2), np.finfo(float).tiny)


def direct_estimates(survey: Survey, indicators: Sequence[Indicator], axis: PlaceAxis) -> Direct:
    levels = [
        Domains(survey, place, axis.levels[level].stop - axis.levels[level].start)
        for level, place in axis.of_households(survey).items()
    ]
    estimate, se, se_ht = np.full((3, len(indicators), len(axis)), np.nan)
    for i, indicator in enumerate(indicators):
        if isinstance(indicator, Average):
            values = indicator.of(survey.welfare, axis.household_lines(indicator.line, survey))
            estimate[i] = np.concatenate([level.mean(values) for level in levels])
            se[i] = np.concatenate([level.clustered_se(values) for level in levels])
            se_ht[i] = np.concatenate([level.horvitz_thompson_se(values) for level in levels])
    return Direct(
        estimate,
        se,
        se_ht if survey.weighted else np.full_like(se_ht, np.nan),
        households=np.concatenate([level.households for level in levels]),
        clusters=np.concatenate([level.clusters for level in levels]),
        effective_households=np.concatenate([level.effective_households() for level in levels]),
    )
