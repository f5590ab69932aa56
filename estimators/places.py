"""Areas, regions and the nation as one axis of P = A + R + 1 places."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from povertymap.estimators.data import UNKNOWN, Floats, Ints, Population, Survey
from povertymap.estimators.results import Level


@dataclass(frozen=True)
class PlaceAxis:
    area_region: Ints  # (A,)
    area_people: Floats  # (A,)
    regions: int

    @classmethod
    def of(cls, population: Population) -> "PlaceAxis":
        geography = population.geography
        people = np.bincount(geography.subarea_area, population.people, len(geography.areas))
        return cls(geography.area_region, people.astype(float), len(geography.regions))

    @property
    def areas(self) -> int:
        return len(self.area_region)

    def __len__(self) -> int:
        return self.areas + self.regions + 1

    @property
    def levels(self) -> dict[Level, slice]:
        end = self.areas + self.regions
        return {
            "area": slice(0, self.areas),
            "region": slice(self.areas, end),
            "nation": slice(end, end + 1),
        }

    @cached_property
    def people(self) -> Floats:
        regions = np.bincount(self.area_region, self.area_people, self.regions)
        return np.concatenate([self.area_people, regions, [regions.sum()]])

    @cached_property
    def share_of_region(self) -> Floats:
        return self.area_people / self.people[self.areas + self.area_region]

    def region_means(self, by_area: Floats) -> Floats:
        """(A,) to (R,), weighting by people."""
        means = np.bincount(self.area_region, self.share_of_region * by_area, self.regions)
        return means.astype(float, copy=False)

    def aggregate(self, by_area: Floats) -> Floats:
        """(A,) to (P,), weighting by people."""
        nation = by_area @ self.area_people / self.people[-1]
        return np.concatenate([by_area, self.region_means(by_area), [nation]])

    def of_households(self, survey: Survey) -> dict[Level, Ints]:
        """Each household's place within each level."""
        return {"area": survey.area, "region": survey.region, "nation": 0 * survey.region}

    def household_lines(self, line: Floats, survey: Survey) -> Floats:
        """Each household's line: its area's, or its region's mean where the area is unknown."""
        if (line == line[0]).all():
            return np.full(len(survey.area), line[0])
        regional = self.region_means(line)[survey.region]
        return np.where(survey.area == UNKNOWN, regional, line[survey.area])
