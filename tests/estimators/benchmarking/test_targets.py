"""Thin regions, households with no place, and benchmarking to the nation or a blend."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import logit

from povertymap.estimators import engine
from povertymap.estimators.benchmarking.blend import survey_weights
from povertymap.estimators.data import UNKNOWN
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country

WORLD = country(np.random.default_rng(1))
SURVEY = WORLD.survey(np.random.default_rng(2), clusters=200)


def run(survey=SURVEY, **model):
    return engine.estimate(survey, WORLD.population, ModelSettings(**{"bootstrap": 0} | model))


def levels(result):
    return result.indicators["headcount"].levels


@pytest.mark.parametrize("clusters", [1, 3])
def test_a_thin_region_is_shrunk_and_named(clusters):
    own = np.isin(SURVEY.cluster, np.unique(SURVEY.cluster[SURVEY.region == 0])[:clusters])
    poor = own & (np.arange(len(own)) % 8 < 6)
    survey = replace(SURVEY, welfare=np.where(poor, 0.9 * WORLD.line, SURVEY.welfare))
    result = run(survey.take(np.flatnonzero(own | (SURVEY.region > 0))))

    regions, truth = levels(result)["region"], WORLD.truth()[:10].mean()
    assert regions.direct[0] >= 0.75
    assert abs(regions.estimate[0] - truth) < 0.5 * (regions.direct[0] - truth)
    assert regions.estimate[1:] == pytest.approx(regions.direct[1:])
    warned = [
        it.message for it in result.notes if it.severity == "warning" and "thin" in it.message
    ]
    assert len(warned) == 1 and "'r0'" in warned[0] and "'r1'" not in warned[0]


@pytest.mark.parametrize("located", [0, 3, 25])
def test_households_with_no_place_count_in_the_replicates_targets(located):
    lost = np.isin(SURVEY.cluster, np.unique(SURVEY.cluster[SURVEY.region == 0])[located:])
    places = {it: np.where(lost, UNKNOWN, getattr(SURVEY, it)) for it in ("area", "subarea")}
    inputs = engine.build_inputs(
        replace(SURVEY, **places), WORLD.population, ModelSettings(bootstrap=100)
    )
    fit = engine.fit_model(engine.select_covariates(inputs))
    replicates = engine.bootstrap_mse(fit)
    regions = levels(engine.benchmark_estimates(fit, replicates))["region"]

    errors = (fit.benchmark.repeated(replicates) - replicates.truth)[:, 0, 40]
    assert np.sqrt(np.mean(errors**2)) == pytest.approx(regions.direct_se[0], rel=0.3)
    assert regions.rmse == pytest.approx(regions.direct_se)


@pytest.mark.parametrize("to", ["nation", "blend"])
def test_the_nation_is_the_surveys_own_under_unequal_weights(to):
    weight = SURVEY.weight * np.random.default_rng(3).uniform(0.5, 2, 1600) * (1 + SURVEY.region)
    found = levels(run(replace(SURVEY, weight=weight), benchmark_to=to, bootstrap=5))
    direct = np.average(SURVEY.welfare < WORLD.line, weights=weight)
    assert found["area"].estimate.mean() == pytest.approx(direct)
    assert found["nation"].rmse == pytest.approx(found["nation"].direct_se)
    shifts = logit(found["area"].estimate) - logit(found["area"].unbenchmarked)
    assert (np.ptp(shifts) < 1e-9) == (to == "nation")


def test_the_blends_weight_is_its_posterior_mean():
    departures, variance = np.array([0.1, -0.05, 0.2, 0, -0.15]), np.array([1, 2, 4, 8, 30]) / 1e3

    def density(t):
        sd, shift = np.sqrt(t + variance), np.linspace(-6, 6, 1201)[:, None] * (t + 0.01) ** 0.5
        likelihood = stats.norm.pdf(departures, shift, sd).prod(axis=1)
        return np.trapezoid(likelihood, shift[:, 0]) / (t + 0.004) ** 2

    sums = integrate.quad_vec(lambda t: density(t) * np.append(t / (t + variance), 1), 0, 5)[0]
    assert survey_weights(departures, variance) == pytest.approx(sums[:-1] / sums[-1], abs=0.003)


def test_a_blend_follows_a_survey_that_the_model_cannot():
    """The model sees no region, and none of the households that make one far poorer."""
    lost = (SURVEY.region == 0) & (SURVEY.cluster % 4 > 0)
    places = {it: np.where(lost, UNKNOWN, getattr(SURVEY, it)) for it in ("area", "subarea")}
    survey = replace(SURVEY, welfare=np.where(lost, 0.3, 1) * SURVEY.welfare, **places)
    regions = levels(run(survey, benchmark_to="blend"))["region"]
    gap = regions.direct[0] - regions.unbenchmarked[0]
    assert gap > 0.25
    assert regions.estimate[0] - regions.unbenchmarked[0] > 0.8 * gap
    # Matched to the nation alone, that region stays far off, and its error must say so.
    regions = levels(run(survey, benchmark_to="nation", bootstrap=30))["region"]
    assert regions.lower[0] < regions.direct[0] < regions.upper[0]


def test_a_blend_has_less_error_than_noisy_regions_and_says_how_much():
    squares, covered, stated = np.zeros(2), [], []
    for seed in range(10):
        rng = np.random.default_rng([7, seed])
        world = country(rng, areas=60, regions=15, sds=(0.1, 0.2, 0.5))
        survey = world.survey(rng, 180, households=4)
        inputs = engine.build_inputs(survey, world.population, ModelSettings(bootstrap=40))
        fit = engine.fit_model(engine.select_covariates(inputs))
        replicates = engine.bootstrap_mse(fit)
        exact, blend = (
            engine.benchmark_estimates(replace(fit, benchmark=benchmark), replicates)
            for benchmark in (fit.benchmark, replace(fit.benchmark, to="blend"))
        )
        areas, truth = [levels(it)["area"] for it in (exact, blend)], world.truth()
        squares += [np.sum((it.estimate - truth) ** 2) for it in areas]
        covered.append((areas[1].lower <= truth) & (truth <= areas[1].upper))
        stated.append(exact.indicators["headcount"].blend_rmse_ratio)
    ratio = np.sqrt(squares[1] / squares[0])
    assert ratio < 0.9
    # The stated gain allows for the model to miss something, and here it misses nothing.
    assert ratio < np.mean(stated) < 0.9
    assert 0.92 < np.mean(covered) < 0.99
