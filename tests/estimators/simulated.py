"""Simulated populations with a known truth, as the estimators take them."""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import (
    Census,
    Covariates,
    Geography,
    Line,
    Places,
    Population,
    Survey,
)


def places(prefix, count):
    ids = tuple(f"{prefix}{k}" for k in range(count))
    return Places(ids, ids)


def named(values, prefix="x"):
    names = tuple(f"{prefix}{j}" for j in range(values.shape[1]))
    return Covariates(names, names, values)


def geography(subarea_area, area_region, centres=None):
    return Geography(
        places("s", len(subarea_area)),
        places("a", len(area_region)),
        places("r", area_region.max() + 1),
        subarea_area,
        area_region,
        centres,
    )


@dataclass
class Country:
    population: Population
    subarea: np.ndarray  # of each household
    welfare: np.ndarray
    line: float
    household_x: np.ndarray

    @property
    def area(self):
        return self.population.geography.subarea_area[self.subarea]

    def truth(self, values=None):
        values = self.welfare < self.line if values is None else values
        return np.bincount(self.area, values) / np.bincount(self.area)

    def survey(self, rng, clusters=120, households=8, skip_areas=()):
        """A simple random sample of sub-areas, then of households in each."""
        shape = self.population.geography
        allowed = np.flatnonzero(~np.isin(shape.subarea_area, skip_areas))
        chosen = np.sort(rng.choice(allowed, clusters, replace=False))
        each = len(self.subarea) // len(shape.subareas)
        rows = np.concatenate([s * each + rng.choice(each, households, False) for s in chosen])
        subarea = self.subarea[rows]
        return Survey(
            welfare=self.welfare[rows],
            weight=np.full(len(rows), len(self.subarea) / len(rows)),
            size=np.ones(len(rows)),
            cluster=np.repeat(np.arange(clusters), households),
            stratum=np.zeros(len(rows), dtype=np.intp),
            subarea=subarea,
            area=shape.subarea_area[subarea],
            region=shape.subarea_region[subarea],
            lines=(Line("", np.full(len(shape.areas), self.line)),),
            covariates=named(self.household_x[rows], "h") if self.population.census else None,
        )


def country(
    rng,
    areas=40,
    subareas=12,
    households=40,
    regions=4,
    covariates=5,
    household_covariates=0,
    sds=(0.2, 0.2, 0.5),
    poor=0.25,
):
    """Log welfare follows the two-fold normal model; the first two covariates matter."""
    count = areas * subareas
    subarea_area = np.repeat(np.arange(areas), subareas)
    centres = rng.uniform(0, 100, (areas, 2))[subarea_area] + rng.normal(0, 3, (count, 2))
    x = rng.normal(size=(count, covariates)) + rng.normal(size=(areas, covariates))[subarea_area]
    subarea = np.repeat(np.arange(count), households)
    own = rng.normal(size=(len(subarea), household_covariates))
    shared = 0.2 * x[:, 0] - 0.15 * x[:, 1] + rng.normal(0, sds[1], count)
    shared += rng.normal(0, sds[0], areas)[subarea_area]
    welfare = np.exp(5 + shared[subarea] + 0.3 * own.sum(axis=1) + rng.normal(0, sds[2], len(own)))
    people = np.full(count, float(households))
    census = Census(subarea, np.ones(len(own)), named(own, "h")) if household_covariates else None
    shape = geography(subarea_area, np.arange(areas) * regions // areas, centres)
    population = Population(shape, people, people, named(x), census)
    return Country(population, subarea, welfare, float(np.quantile(welfare, poor)), own)
