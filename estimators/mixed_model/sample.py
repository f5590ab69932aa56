"""The households that enter a model, arranged in groups within areas."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import UNKNOWN, Floats, Geography, Ints, Survey
from povertymap.estimators.mixed_model.clusters import Clusters
from povertymap.estimators.mixed_model.reml import Nesting

ENOUGH_SPREADS = 10


@dataclass(frozen=True)
class Sample:
    """A group is a sampled sub-area or, where the sub-area is not known, a survey cluster."""

    rows: Ints  # (n,) positions in the survey of the households whose area is known
    group: Ints  # (n,) non-decreasing
    group_subarea: Ints  # (G,) UNKNOWN for a cluster
    nesting: Nesting
    clusters: Clusters | None = None  # inside the groups, in the three-fold model

    @classmethod
    def of(cls, survey: Survey, geography: Geography, effects: str) -> "Sample":
        """`survey` must be in canonical order."""
        rows = np.flatnonzero(survey.area != UNKNOWN)
        area, subarea = survey.area[rows], survey.subarea[rows]
        if not geography.has_subareas:
            whole_area = np.argsort(geography.subarea_area)[area]
            subarea = whole_area if effects == "area" else np.full_like(area, UNKNOWN)
        cluster = np.where(subarea == UNKNOWN, survey.cluster[rows], 0)
        changes = (np.diff(area) != 0) | (np.diff(subarea) != 0) | (np.diff(cluster) != 0)
        starts = np.concatenate([[True], changes])
        nesting = Nesting(
            area[starts], len(geography.areas), effects != "subarea", effects != "area"
        )
        group = np.cumsum(starts) - 1
        clusters = Clusters.within(group, survey.cluster[rows]) if effects == "three_fold" else None
        return cls(rows, group, subarea[starts], nesting, clusters)

    @property
    def groups(self) -> int:
        return len(self.group_subarea)

    @property
    def shows_spread(self) -> bool:
        """Whether enough groups and areas hold two households to show how variances differ."""
        area, has_two = self.nesting.group_area, self.degrees > 0
        found = ((has_two.sum(), self.groups), (len(set(area[has_two])), len(set(area))))
        return all(some >= min(ENOUGH_SPREADS, 2 * every / 3) for some, every in found)

    @cached_property
    def area(self) -> Ints:
        return self.nesting.group_area[self.group]

    @cached_property
    def count(self) -> Floats:
        return np.bincount(self.group).astype(float)

    @property
    def information(self) -> Floats:
        """(G,) the household variance over the sampling variance of each group's mean."""
        return self.clusters.information if self.clusters else self.count

    @property
    def degrees(self) -> Floats:
        """(G,) of freedom for the household variance."""
        return self.count - (np.bincount(self.clusters.group) if self.clusters else 1)

    def deviations(self, values: Floats) -> Floats:
        """(n,) from the mean of the smallest place that has an effect."""
        clusters = self.clusters
        return values - (clusters.means(values) if clusters else self.means(values)[self.group])

    def split(self, values: Floats, precision: Floats) -> tuple[Floats, Floats, Floats]:
        """From (n, k) `values`: the groups' (G, k) means and (G,) precisions, and deviations."""
        if self.clusters:
            return self.clusters.split(values, precision)
        total = self.total(precision)
        means = self.by_group @ (precision[:, None] * values) / total[:, None]
        return means, total, values - means.take(self.group, axis=0)

    @cached_property
    def by_group(self) -> sparse.csr_array:
        return sum_matrix(self.group, self.groups)

    def total(self, values: Floats) -> Floats:
        return np.bincount(self.group, values, self.groups).astype(float, copy=False)

    def means(self, values: Floats) -> Floats:
        return self.total(values) / self.count
