"""Coverage and error of the area-level models, on populations whose truth is known.

    python -m benchmarks.area_level [POPULATION ...] [--surveys 20] [--seed 1] [--rows WORD ...]

It needs ../shared. Every row sees the same surveys, and estimates the headcount with 20% poor. A
"table" is a survey's own direct estimates and standard errors, as an office would publish them.
"""

import argparse
import tempfile
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from benchmarks.measuring import print_table
from benchmarks.populations import FOLDER, KnownPopulation
from povertymap.dataset.places.neighbours import from_map
from povertymap.estimators.data import (
    UNKNOWN,
    AreaTable,
    Covariates,
    Floats,
    Line,
    Population,
    Series,
    Survey,
)
from povertymap.estimators.engine import build_inputs, estimate
from povertymap.estimators.evaluation.repeated import stack
from povertymap.estimators.evaluation.scores import Trials, score
from povertymap.estimators.evaluation.surveys import KnownCensus, SurveyDesign, draw_survey
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.work import silent
from povertymap.releases.evaluation import Study

POOR = 0.2
DESIGNS = {
    "chile": {"clusters": 300, "take": 8},
    "mexico": {"clusters": 700, "take": 5},
    "api": {"clusters": 120, "take": 5},
    "wards": {"clusters": 300, "take": 12},
}
SRI_LANKA = Path("../shared/sri_lanka")


@dataclass(frozen=True)
class World:
    population: Population
    census: KnownCensus
    draw: Callable[[np.random.Generator], Survey]

    @property
    def area(self) -> np.ndarray:
        return self.population.geography.subarea_area[self.census.subarea]

    def headcounts(self, line: Floats) -> Floats:
        area, size = self.area, self.census.size
        return np.bincount(area, size * (self.census.welfare < line[area])) / np.bincount(
            area, size
        )


def world_of(name: str) -> World:
    if name in DESIGNS:
        known = KnownPopulation.of(pd.read_parquet(FOLDER / f"{name}.parquet"), (POOR,))
        known = replace(known, lines={"": next(iter(known.lines.values()))})
        columns = (known.units[it].to_numpy() for it in ("subarea", "size", "welfare"))
        draw = partial(known.survey, DESIGNS[name])
        return World(known.population(census=False), KnownCensus(*columns), draw)
    with tempfile.TemporaryDirectory() as scratch:
        study = Study.of(SRI_LANKA, "small", None, (), (), Path(scratch))
        data, mapped = study.inputs(silent)
    assert mapped is not None
    census, geography = (
        study.census(SRI_LANKA / "households.parquet", data, mapped)[0],
        data.population.geography,
    )
    design = SurveyDesign.like(data.survey, len(geography.regions), None, None)
    population = replace(data.population, neighbours=from_map(mapped, geography, []))
    return World(population, census, partial(draw_survey, census, geography, design, data.survey))


Inputs = tuple[Survey, Population]


def households(world: World, survey: Survey, rng: np.random.Generator) -> Inputs:
    return survey, world.population


def table(world: World, survey: Survey, rng: np.random.Generator, sizes: bool = True) -> Inputs:
    inputs = build_inputs(survey, world.population, ModelSettings(method="direct"))
    direct, axis = inputs.direct, inputs.axis
    counts = [
        it[: axis.areas] * 1.0 if sizes else None for it in (direct.households, direct.clusters)
    ]
    area = np.flatnonzero(direct.households[: axis.areas])
    rows = Survey(
        welfare=direct.estimate[0, area],
        weight=axis.area_people[area],
        size=np.ones(len(area)),
        cluster=np.arange(len(area)),
        stratum=0 * area,
        subarea=np.full(len(area), UNKNOWN),
        area=area,
        region=axis.area_region[area],
        lines=(),
        weighted=False,
        table=AreaTable("table", "headcount", direct.se[0, : axis.areas] ** 2, *counts, True),
    )
    return rows, world.population


def no_covariates(world: World, survey: Survey, rng: np.random.Generator) -> Inputs:
    return survey, replace(
        world.population, covariates=Covariates.none(len(world.population.people))
    )


def three_rounds(world: World, survey: Survey, rng: np.random.Generator, drift: float) -> Inputs:
    """Two earlier surveys, with each area's line moved by a random walk on the probit scale."""
    steps = rng.normal(0, drift, (2, len(world.population.geography.areas))).cumsum(axis=0)
    lines = np.quantile(world.census.welfare[::7], ndtr(ndtri(POOR) + steps))
    earlier = [
        replace(world.draw(rng), lines=(Line("", line),), series=Series(str(time), time))
        for time, line in zip((1, 0), lines, strict=True)
    ]
    others = tuple((it, world.population) for it in earlier)
    return replace(survey, series=Series("2", 2, others)), world.population


def noisy_covariate(world: World, survey: Survey, rng: np.random.Generator, told: bool) -> Inputs:
    """The only covariate is the share of a second sample, of 4 to 100 an area, under the median."""
    population = world.population
    areas = len(population.geography.areas)
    share = world.headcounts(np.full(areas, np.median(world.census.welfare[::7])))
    sizes = np.rint(np.exp(rng.uniform(np.log(4), np.log(100), areas))).astype(int)
    seen = rng.binomial(sizes, share) / sizes
    within = np.sum(sizes * seen * (1 - seen)) / np.sum(sizes - 1)
    values = Covariates(("other",), ("other",), seen[population.geography.subarea_area, None])
    variances = {"other": within / sizes} if told else {}
    return survey, replace(population, covariates=values, covariate_variances=variances)


SPATIAL, OVER_TIME = {"method": "spatial_fay_herriot"}, {"method": "space_time_fay_herriot"}
ANALYTIC = {"benchmark": "none", "bootstrap": 0}
ROWS: dict[str, tuple[Callable[..., Inputs], dict[str, Any]]] = {
    "households": (households, {}),
    "households, analytic errors": (households, ANALYTIC),
    "households, logit": (households, {"transform": "logit"}),
    "households, linear": (households, {"transform": "none"}),
    "table": (table, {}),
    "table, no sample sizes": (partial(table, sizes=False), {}),
    "table, logit": (table, {"transform": "logit"}),
    "table, linear": (table, {"transform": "none"}),
    "table, as in R": (partial(table, sizes=False), {"transform": "none", **ANALYTIC}),
    "three rounds, slow drift": (partial(three_rounds, drift=0.1), OVER_TIME),
    "three rounds, fast drift": (partial(three_rounds, drift=0.4), OVER_TIME),
    "noisy covariate, as exact": (partial(noisy_covariate, told=False), {"context": ["regions"]}),
    "noisy covariate, with errors": (partial(noisy_covariate, told=True), {"context": ["regions"]}),
    "spatial": (households, SPATIAL),
    "no covariates": (no_covariates, {"context": []}),
    "no covariates, spatial": (no_covariates, SPATIAL | {"context": []}),
}


def trials(world: World, row: str, surveys: list[Survey], seed: int, replicates: int) -> Trials:
    prepare, keys = ROWS[row]
    found, sampled = [], []
    for number, survey in enumerate(surveys):
        settings = {"method": "fay_herriot", "bootstrap": replicates, "seed": number} | keys
        inputs = prepare(world, survey, np.random.default_rng([seed, number, 1]))
        result = estimate(*inputs, ModelSettings(**settings))
        found.append(result.indicators["headcount"].levels["area"])
        sampled.append(result.sizes["area"].households != 0)
    truth = world.headcounts(surveys[0].lines[0].by_area)
    return Trials(stack(found), np.array(sampled), np.tile(truth, (len(surveys), 1)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("populations", nargs="*", default=[*DESIGNS, "sri_lanka"])
    parser.add_argument("--rows", nargs="+", default=ROWS, choices=ROWS)
    for name, default in {"surveys": 20, "seed": 1, "replicates": 40}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    shown = {"rmse": ".4f", "width": ".3f", "coverage": ".1%", "coverage_se": ".1%"}
    for name in options.populations:
        world = world_of(name)
        streams = np.random.default_rng(options.seed).spawn(options.surveys)
        surveys = [world.draw(rng) for rng in streams]
        rows = [it for it in options.rows if world.population.neighbours or "spatial" not in it]
        scores = (
            score(trials(world, it, surveys, options.seed, options.replicates)) for it in rows
        )
        cells = ([f"{each[key]:{to}}" for key, to in shown.items()] for each in scores)
        print_table(name, ("", *shown), [(it, *c) for it, c in zip(rows, cells, strict=True)])


if __name__ == "__main__":
    main()
