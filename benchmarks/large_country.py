"""A simulated country shaped like Masaki et al.'s Tanzania, for measuring speed and memory."""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import (
    Census,
    Covariates,
    Line,
    Population,
    Survey,
)
from tests.estimators.simulated import geography, named

SUBAREAS, AREAS, REGIONS = 14_981, 169, 26
CLUSTERS, CLUSTER_SIZE = 786, 12
SINGLE_PRECISION_FROM = 1_000_000  # rows, as when a census is read from a file


@dataclass(frozen=True)
class Country:
    survey: Survey
    population: Population


def country(households: int, covariates: int, *, census: bool) -> Country:
    """Log welfare follows the two-fold model, on household covariates or else sub-area ones."""
    rng = np.random.default_rng(0)
    subarea_area, area_region = np.arange(SUBAREAS) * AREAS // SUBAREAS, np.arange(AREAS) % REGIONS
    centres = rng.uniform(0, 950, (AREAS, 2))[subarea_area] + rng.normal(0, 20, (SUBAREAS, 2))
    shape = geography(subarea_area, area_region, centres)
    spare = households - CLUSTER_SIZE * SUBAREAS
    count = CLUSTER_SIZE + rng.multinomial(spare, rng.dirichlet(np.full(SUBAREAS, 4.0)))
    chosen = np.sort(rng.choice(SUBAREAS, CLUSTERS, replace=False))
    subarea = np.repeat(chosen, CLUSTER_SIZE)

    local = rng.normal(size=(SUBAREAS, covariates))
    local += rng.normal(size=(AREAS, covariates))[subarea_area]
    people, x = count.astype(float), local[subarea]
    population = Population(shape, people, people, named(local))
    if census:
        home = np.repeat(np.arange(SUBAREAS), count)
        kind = np.float32 if households > SINGLE_PRECISION_FROM else np.float64
        values = np.empty((households, covariates), dtype=kind, order="F")
        for j in range(covariates):
            values[:, j] = 0.5 * local[home, j] + rng.standard_normal(households)
        first = np.cumsum(count) - count
        x = values[first[subarea] + np.tile(np.arange(CLUSTER_SIZE), CLUSTERS)].astype(float)
        rows = Census(home, np.ones(households), named(values))
        population = Population(shape, people, people, Covariates.none(SUBAREAS), rows)

    effects = rng.normal(0, 0.15, AREAS)[subarea_area] + rng.normal(0, 0.2, SUBAREAS)
    error = rng.normal(0, 0.5, len(subarea))
    welfare = np.exp(7 + x @ np.linspace(0.1, 0.02, covariates) + effects[subarea] + error)
    survey = Survey(
        welfare=welfare,
        weight=people[subarea] / CLUSTER_SIZE * SUBAREAS / CLUSTERS,
        size=np.ones(len(subarea)),
        cluster=np.repeat(np.arange(CLUSTERS), CLUSTER_SIZE),
        stratum=np.zeros_like(subarea),
        subarea=subarea,
        area=subarea_area[subarea],
        region=shape.subarea_region[subarea],
        lines=(Line("", np.full(AREAS, np.quantile(welfare, 0.2))),),
        covariates=named(x) if census else None,
    )
    return Country(survey, population)
