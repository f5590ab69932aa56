"""Run a method on simulated countries, and score it against their truth."""

from dataclasses import replace

import numpy as np

from povertymap.estimators.engine import build_inputs, estimate
from povertymap.estimators.mixed_model.preparation import prepare
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country

PLAIN = {"selection": "none", "context": (), "benchmark": "none"}


def sampled(seed, clusters=120, skip_areas=(), **shape):
    rng = np.random.default_rng(seed)
    world = country(rng, **shape)
    return world, world.survey(rng, clusters, skip_areas=skip_areas)


def run(world, survey, **settings):
    return estimate(survey, world.population, ModelSettings(**settings))


def areas(result, indicator="headcount"):
    return result.indicators[indicator].levels["area"]


def prepared(world, survey, **settings):
    inputs = build_inputs(survey, world.population, ModelSettings(**settings))
    return inputs, prepare(inputs)


def as_binary(world, survey):
    return replace(survey, welfare=1.0 * (survey.welfare < world.line), lines=(), binary=True)


def score(countries, settings, binary=False, **shape):
    """Bias, coverage, and the RMSE as a share of the direct one and of the stated one."""
    columns = []
    for seed in range(countries):
        world, survey = sampled(seed, **shape)
        survey = as_binary(world, survey) if binary else survey
        found, truth = areas(run(world, survey, seed=seed, **settings)), world.truth()
        covered = (found.lower <= truth) & (truth <= found.upper)
        columns.append([found.estimate - truth, found.direct - truth, found.rmse, covered])
    error, direct, stated, covered = np.hstack(columns)
    return {
        "bias": error.mean(),
        "coverage": covered.mean(),
        "of_direct": np.sqrt(np.mean(error[~np.isnan(direct)] ** 2) / np.nanmean(direct**2)),
        "of_stated": np.sqrt(np.mean(error**2) / np.mean(stated**2)),
    }
