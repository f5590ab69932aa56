"""Simulated countries that are seen at several dates, with every household's welfare known."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from povertymap.dataset.assemble import assemble
from povertymap.demo.people import POVERTY_LINE
from povertymap.estimators import engine
from povertymap.estimators.change.estimate import EstimatedRound
from povertymap.estimators.data import (
    Covariates,
    Floats,
    Geography,
    Line,
    Places,
    Population,
    Survey,
)
from povertymap.estimators.evaluation.surveys import KnownCensus, SurveyDesign, draw_survey
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.work import silent
from povertymap.releases.layers import round_covariates
from povertymap.releases.workspace import open_workspace

Trial = tuple[dict[str, Any], dict[str, Any]]  # errors, and other scores

YEARS = 5  # between dates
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

        homes = np.repeat(np.arange(len(area)), self.households)
        design = SurveyDesign(np.full(self.regions, self.clusters // self.regions), self.take)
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
            census = KnownCensus(homes, np.ones(len(homes)), welfare.ravel())
            dates.append(
                Date(Population(geography, people, people, covariates), census, design, LINE)
            )
            step = self.growth * field()
            seen = seen + step[:, None] * (np.array(NAMES) == "lights")
            real, level = real + self.tracking * SLOPES[0] * step, level + rng.normal(0.04, 0.06)
            effects = [
                r * it + np.sqrt(1 - r**2) * rng.normal(size=it.shape)
                for it, r in zip(effects, (self.persistence, self.persistence, 0.5), strict=True)
            ]
        return dates


class Demo:
    """The two dates of the country that `povertymap demo` wrote. Only the surveys are redrawn."""

    def __init__(self, folder: Path) -> None:
        project, self._dates = load_project(folder), []
        for name in project.rounds:
            with open_workspace(project, None) as workspace:
                data = assemble(project, name, *round_covariates(workspace, name, silent))
            geography = data.population.geography
            everyone = pl.read_parquet(folder / f"census_{name}.parquet").sort("village")
            census = KnownCensus(
                np.searchsorted(geography.subareas.ids, everyone["village"].to_numpy().astype(str)),
                everyone["household_size"].to_numpy().astype(float),
                everyone["consumption"].to_numpy(),
            )
            design = SurveyDesign.like(data.survey, len(geography.regions), None, None)
            self._dates.append(Date(data.population, census, design, POVERTY_LINE))

    def dates(self, rng: np.random.Generator, count: int) -> list["Date"]:
        return self._dates[:count]


@dataclass(frozen=True)
class Date:
    population: Population
    census: KnownCensus
    design: SurveyDesign
    line: float

    @property
    def headcount(self) -> Floats:
        """(P,) the true rate of each area, each region and the nation."""
        geography, census = self.population.geography, self.census
        levels = (geography.subarea_area, geography.subarea_region, 0 * geography.subarea_area)
        poor = census.size * (census.welfare < self.line)
        places = (it[census.subarea] for it in levels)
        return np.hstack([np.bincount(it, poor) / np.bincount(it, census.size) for it in places])

    def survey(self, seed: int) -> Survey:
        """One seed draws the same households at every date."""
        geography, empty = self.population.geography, np.zeros(0, np.intp)
        lines = (Line("", np.full(len(geography.areas), float(self.line))),)
        template = Survey(*[empty] * 8, lines=lines)
        return draw_survey(
            self.census, geography, self.design, template, np.random.default_rng(seed)
        )

    def estimated(self, survey: Survey, **model: Any) -> EstimatedRound:
        settings = ModelSettings(**{"bootstrap": 0} | model)
        inputs = engine.build_inputs(survey, self.population, settings)
        return EstimatedRound(inputs, engine.estimate(survey, self.population, settings))


def print_scores(
    cases: Mapping[str, Callable[[np.random.Generator], Trial]], options: Namespace
) -> None:
    """Each case's errors as an RMSE, and anything else as a mean, over `options.countries`."""
    for number, (name, trial) in enumerate(cases.items()):
        if options.only not in name:
            continue
        rng = np.random.default_rng([options.seed, number])
        trials = [trial(rng) for _ in range(options.countries)]
        print(name)
        for kind, summary in enumerate((lambda it: np.sqrt(np.mean(it**2)), np.mean)):
            pooled = {key: np.hstack([it[kind][key] for it in trials]) for key in trials[0][kind]}
            scores = ", ".join(f"{key} {summary(it):.4f}" for key, it in pooled.items())
            print(f"  {'Mean' if kind else 'RMSE'}: {scores}", flush=True)


def read_options(description: str) -> Namespace:
    parser = ArgumentParser(description=description)
    parser.add_argument("--countries", type=int, default=30)
    parser.add_argument("--seed", type=int, default=2718)
    parser.add_argument("--demo", type=Path, help="a folder that `povertymap demo` wrote")
    parser.add_argument("--only", default="", help="the cases whose names contain this")
    return parser.parse_args()


def _places(count: int) -> Places:
    ids = tuple(f"{k:05}" for k in range(count))
    return Places(ids, ids)
