"""The population as rows: census households, or else whole sub-areas."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import UNKNOWN, Floats, Ints, Population, Survey


@dataclass(frozen=True)
class Rows:
    subarea: Ints
    area: Ints
    share: Floats  # of the area's people
    households: Floats  # how many independent households of equal size the row is worth
    areas: int
    linked: Ints  # the rows that are surveyed households
    link: Ints  # where each of those stands among the households whose area is known
    subareas: int | None  # how many there are; None where the rows are the sub-areas

    @classmethod
    def of(cls, population: Population, survey: Survey) -> "Rows":
        census, geography = population.census, population.geography
        if census is None:
            subarea, people = np.arange(len(population.people)), population.people
            size = np.average(survey.size, weights=survey.weight)
            counted = people / size if population.households is None else population.households
            # Unequal sizes make a share of people noisier than a share of households.
            households = counted * size**2 / np.average(survey.size**2, weights=survey.weight)
            households = np.maximum(households, 1)
        elif census.weight is None:
            subarea, people = census.subarea, census.size
            households = np.broadcast_to(1.0, len(people))
        else:
            subarea, people = census.subarea, census.people
            households = np.maximum(census.weight, 1)
        area, areas = geography.subarea_area[subarea], len(geography.areas)
        share = people / np.bincount(area, people, areas)[area]
        row = np.empty(0, dtype=np.intp)
        if survey.census_row is not None:
            row = survey.census_row[survey.area != UNKNOWN]
        link = np.flatnonzero(row != UNKNOWN)
        subareas = len(population.people) if census else None
        return cls(subarea, area, share, households, areas, row[link], link, subareas)

    @cached_property
    def _runs(self) -> Ints:
        """Where each stretch of rows in one area starts."""
        return np.flatnonzero(np.diff(self.area, prepend=-1))

    def area_sums(self, values: Floats) -> Floats:
        runs = np.add.reduceat(values, self._runs)
        return np.bincount(self.area[self._runs], runs, self.areas).astype(float, copy=False)

    def area_means(self, values: Floats) -> Floats:
        return self.area_sums(self.share * values)

    @cached_property
    def _within(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """(S, rows) weights for a sub-area's mean, and for that mean's variance."""
        weight = self.share + 1e-300
        weight /= np.bincount(self.subarea, weight)[self.subarea]
        by_subarea = partial(sum_matrix, self.subarea, self.subareas)
        return by_subarea(weight), by_subarea(weight**2 / self.households)

    def subarea_means(self, values: Floats) -> Floats:
        """(S,) with 0 where a census has nobody."""
        return values if self.subareas is None else self._within[0] @ values

    def subarea_variances(self, variances: Floats) -> Floats:
        """(S,) of the means of independent households with these variances."""
        return variances / self.households if self.subareas is None else self._within[1] @ variances
