"""Simulated countries that are seen at several dates, with every household's welfare known."""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import (
    Covariates,
    Floats,
    Geography,
    Ints,
    Line,
    Places,
    Population,
    Survey,
)

LINE = 0.62
NAMES = ("lights", "built", "roads", "rain", "slope", "forest")
SLOPES = np.array([0.25, 0.12, -0.08, 0.1, 0, 0])


@dataclass(frozen=True)
class World:
    """Log welfare is x'b, plus effects of the area, sub-area and household that persist."""

    persistence: float = 0.5  # of area and sub-area effects, from one date to the next
    tracking: float = 1.0  # the share of the change in lights that welfare follows
    growth: float = 0.0  # the spread of that change, in standard deviations of lights
    areas: int = 120
    regions: int = 8
    subareas: int = 15  # in an area
    households: int = 60  # in a sub-area
    clusters: int = 400
    take: int = 10

    def dates(self, rng: np.random.Generator, count: int) -> list["Date"]:
        """Rain matters as a climate. Each date's weather, which does not, is in the imagery."""
        area = np.repeat(np.arange(self.areas), self.subareas)
        region = np.arange(self.areas) * self.regions // self.areas
        geography = Geography(
            _places(len(area)), _places(self.areas), _places(self.regions), area, region
        )

        def field(*shape: int) -> Floats:
            parts = (rng.normal(size=(n, *shape)) for n in (self.regions, self.areas, len(area)))
            by_region, by_area, own = parts
            return 0.3 * by_region[region][area] + 0.65 * by_area[area] + 0.7 * own

        seen = field(len(NAMES))
        real, dates, level = seen @ SLOPES, [], 0.0
        shapes = (self.areas, len(area), (len(area), self.households))
        effects = [rng.normal(size=shape) for shape in shapes]
        for _ in range(count):
            place = real + level + 0.15 * effects[0][area] + 0.15 * effects[1]
            welfare = np.exp(place[:, None] + 0.5 * effects[2])
            imagery = seen + 0.5 * field(1) * (np.array(NAMES) == "rain")
            people = np.full(len(area), float(self.households))
            covariates = Covariates(NAMES, NAMES, imagery)
            dates.append(Date(self, Population(geography, people, people, covariates), welfare))
            step = self.growth * field()
            seen = seen + step[:, None] * (np.array(NAMES) == "lights")
            real, level = real + self.tracking * SLOPES[0] * step, level + rng.normal(0.04, 0.06)
            effects = [
                r * it + np.sqrt(1 - r**2) * rng.normal(size=it.shape)
                for it, r in zip(effects, (self.persistence, self.persistence, 0.5), strict=True)
            ]
        return dates


@dataclass(frozen=True)
class Date:
    world: World
    population: Population
    welfare: Floats  # (S, households)

    @property
    def headcount(self) -> Floats:
        """(P,) the true rate of each area, each region and the nation."""
        areas = (self.welfare < LINE).reshape(self.world.areas, -1).mean(axis=1)
        region = self.population.geography.area_region
        return np.hstack([areas, np.bincount(region, areas) / np.bincount(region), areas.mean()])

    def sample(self, rng: np.random.Generator) -> Ints:
        """(2, n) sub-areas at random within regions, then households within them."""
        world, region = self.world, self.population.geography.subarea_region
        each = world.clusters // world.regions
        chosen = [
            rng.choice(np.flatnonzero(region == r), each, False) for r in range(world.regions)
        ]
        subarea = np.sort(np.concatenate(chosen))
        within = [rng.choice(world.households, world.take, False) for _ in subarea]
        return np.array([np.repeat(subarea, world.take), np.concatenate(within)])

    def survey(self, sample: Ints) -> Survey:
        geography, subarea = self.population.geography, sample[0]
        region = geography.subarea_region[subarea]
        people = np.bincount(geography.subarea_region, self.population.people)
        return Survey(
            welfare=self.welfare[subarea, sample[1]],
            weight=(people / np.bincount(region))[region],
            size=np.ones(len(subarea)),
            cluster=np.unique(subarea, return_inverse=True)[1],
            stratum=region,
            subarea=subarea,
            area=geography.subarea_area[subarea],
            region=region,
            lines=(Line("", np.full(self.world.areas, LINE)),),
        )


def _places(count: int) -> Places:
    ids = tuple(f"{k:05}" for k in range(count))
    return Places(ids, ids)
