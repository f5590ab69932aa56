"""The population as rows: census households, or else whole sub-areas."""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Floats, Ints, Population, Survey


@dataclass(frozen=True)
class Rows:
    subarea: Ints
    area: Ints
    share: Floats  # of the area's people
    households: Floats  # how many independent households of equal size the row is worth
    areas: int
    sampled: bool  # the rows are a second survey, so their mix is uncertain too

    @classmethod
    def of(cls, population: Population, survey: Survey) -> "Rows":
        census, geography = population.census, population.geography
        if census is None:
            subarea, people = np.arange(len(population.people)), population.people
            size = np.average(survey.size, weights=survey.weight)
            counted = people / size if population.households is None else population.households
            # Unequal sizes make a share of people noisier than a share of households.
            households = counted * size**2 / np.average(survey.size**2, weights=survey.weight)
        else:
            households = np.ones(len(census.size)) if census.weight is None else census.weight
            subarea, people = census.subarea, census.size * households
        area, areas = geography.subarea_area[subarea], len(geography.areas)
        share = people / np.bincount(area, people, areas)[area]
        sampled = census is not None and census.weight is not None
        return cls(subarea, area, share, np.maximum(households, 1), areas, sampled)

    def area_sums(self, values: Floats) -> Floats:
        return np.bincount(self.area, values, self.areas).astype(float, copy=False)

    def area_means(self, values: Floats) -> Floats:
        return self.area_sums(self.share * values)
