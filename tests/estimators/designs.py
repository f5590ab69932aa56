"""Simulated surveys with clusters inside sub-areas, and with selection on welfare."""

from dataclasses import replace

import numpy as np

from povertymap.estimators import engine
from povertymap.estimators.data import Line, Survey
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country, named

CLUSTER = 20  # households, next to each other in the country's arrays


def wards(rng, cluster_sd=0.35, **shape):
    """A country whose sub-areas are each made of 30 clusters."""
    world = country(rng, **{"areas": 30, "subareas": 3, "households": 30 * CLUSTER} | shape)
    effects = rng.normal(0, cluster_sd, len(world.welfare) // CLUSTER)
    welfare = world.welfare * np.exp(np.repeat(effects, CLUSTER))
    return replace(world, welfare=welfare, line=float(np.quantile(welfare, 0.3)))


def _systematic(measure, take, rng):
    """In each row, `take` columns in proportion to `measure`; and their chances."""
    order = rng.permuted(np.tile(np.arange(measure.shape[1]), (len(measure), 1)), axis=1)
    chance = take * measure / measure.sum(axis=1, keepdims=True)
    reached = np.take_along_axis(chance, order, 1).cumsum(axis=1) + rng.random((len(measure), 1))
    drawn = order[np.diff(np.floor(reached), prepend=0) > 0].reshape(-1, take)
    return drawn, np.take_along_axis(chance, drawn, 1)


def two_stage(world, rng, clusters=240, take=6, tilt_clusters=1.0, tilt_households=1.0):
    """A tilt multiplies the chances of the poorest 40%. The weights are right."""
    welfare = world.welfare.reshape(-1, CLUSTER)
    level = np.log(welfare).mean(axis=1)
    measure = np.where(level < np.quantile(level, 0.4), tilt_clusters, 1.0)
    (chosen,), (first,) = _systematic(measure[None], clusters, rng)
    within = np.where(welfare[chosen] < np.quantile(welfare, 0.4), tilt_households, 1.0)
    members, second = _systematic(within, take, rng)
    rows = (chosen[:, None] * CLUSTER + members).ravel()
    shape, subarea = world.population.geography, world.subarea[rows]
    return Survey(
        welfare=world.welfare[rows],
        weight=1 / (first[:, None] * second).ravel(),
        size=np.ones(len(rows)),
        cluster=np.repeat(np.arange(clusters), take),
        stratum=np.zeros(len(rows), dtype=np.intp),
        subarea=subarea,
        area=shape.subarea_area[subarea],
        region=shape.subarea_region[subarea],
        lines=(Line("", np.full(len(shape.areas), world.line)),),
        covariates=named(world.household_x[rows], "h") if world.population.census else None,
    )


def fitted(survey, world, **model):
    inputs = engine.build_inputs(survey, world.population, ModelSettings(**model))
    return engine.fit_model(engine.select_covariates(inputs))
