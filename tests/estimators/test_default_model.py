"""Each part of the default model, against dense algebra or a planted truth."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import minimize

from benchmarks import plain_model
from benchmarks.scoring import headcount_trials
from povertymap.estimators.engine import build_inputs, estimate
from povertymap.estimators.evaluation.scores import score
from povertymap.estimators.mixed_model.reml import (
    Equations,
    GroupMeans,
    Nesting,
    fit_reml,
    solve_at,
)
from povertymap.estimators.mixed_model.sample import Sample
from povertymap.estimators.mixed_model.variance_multiplier import score_and_information
from povertymap.estimators.transforms.plain import Identity
from povertymap.estimators.transforms.sinh_arcsinh import symmetrised
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country

AREA = np.repeat(np.arange(12), 3)


def small_problem(seed):
    rng = np.random.default_rng(seed)
    x = np.column_stack([np.ones(36), rng.normal(size=(36, 3))])
    y = rng.normal(size=12)[AREA] + rng.normal(x[:, 1])
    uneven = rng.uniform(0.3, 3, 12)
    return GroupMeans(x, y, rng.uniform(0.2, 1, 36)), Nesting(AREA, 12, variance_multiplier=uneven)


def dense_deviance(data, ratios, uneven, prior_variances):
    """REML with the intercept fixed; the other coefficients are folded into the covariance."""
    effects = ratios[0] * (AREA[:, None] == AREA) + ratios[1] * np.eye(36)
    random = (data.x[:, 1:] * prior_variances) @ data.x[:, 1:].T
    covariance = uneven[AREA] * effects + np.diag(data.sampling_variance) + random
    inverse = np.linalg.inv(covariance)
    residual = data.y - inverse.sum(axis=0) @ data.y / inverse.sum()
    return np.linalg.slogdet(covariance)[1] + np.log(inverse.sum()) + residual @ inverse @ residual


@given(seed=st.integers(0, 10**6), adjusted=st.booleans())
def test_shrunk_uneven_fit_maximises_the_dense_likelihood(seed, adjusted):
    data, nesting = small_problem(seed)
    priors, power = np.array([1, 0.1, 0.01]), adjusted * (1 + 1.959964**2) / 2

    def objective(ratios):
        penalty = power * np.log(max(ratios[0], 1e-300))
        return dense_deviance(data, ratios, nesting.variance_multiplier, priors) - penalty

    fit = fit_reml(data, nesting, penalty=np.insert(1 / priors, 0, 0), adjusted=adjusted)
    best = minimize(objective, np.ones(2), bounds=[(1e-9, None), (0, None)])
    assert fit.converged
    assert fit.deviance == pytest.approx(dense_deviance(data, fit.ratios, nesting.of_areas, priors))
    assert objective(fit.ratios) <= best.fun + 1e-6


@given(seed=st.integers(0, 10**6))
def test_an_areas_score_is_the_slope_of_the_dense_likelihood(seed):
    data, nesting = small_problem(seed)
    data, ratios = replace(data, x=data.x[:, :1]), np.array([0.7, 0.4])
    fit = solve_at(data, nesting, ratios)
    found, information = score_and_information(fit, Equations(data, nesting, ratios))

    def nudged(step):
        return dense_deviance(data, ratios, nesting.variance_multiplier * np.exp(step), np.empty(0))

    slopes = [(nudged(-step) - nudged(step)) / 4e-5 for step in 1e-5 * np.eye(12)]
    assert found == pytest.approx(slopes, abs=1e-6)
    assert (information > 0).all()


def fitted(world, welfare, rng, clusters=600):
    world = replace(world, welfare=welfare, line=float(np.quantile(welfare, 0.2)))
    survey = world.survey(rng, clusters, households=12)
    return world, survey, estimate(survey, world.population, ModelSettings(bootstrap=0))


def test_a_region_with_larger_effects_is_found_and_an_even_map_is_left_alone():
    rng = np.random.default_rng(4)
    world = country(rng, areas=120, regions=8, sds=(0.15, 0.25, 0.5))
    region = world.population.geography.subarea_region
    extra = np.where(region == 0, rng.normal(0, 0.25 * 8**0.5, len(region)), 0)

    def spread(welfare):
        found = fitted(world, welfare, rng)[2].model.parameters
        return found["effect_sd_largest_factor"] / found["effect_sd_smallest_factor"]

    assert spread(world.welfare) < 1.6
    assert 2 < spread(world.welfare * np.exp(extra[world.subarea])) < 4  # three times, as planted


def test_random_variance_recovers_the_spread_of_variances_and_gains_by_it():
    rng = np.random.default_rng(5)
    world = country(rng, areas=120, regions=8, sds=(0.1, 0.1, 0), households=100)
    sd = 0.5 * np.exp(rng.normal(0, 0.6, 120) / 2)
    world, survey, result = fitted(
        world, world.welfare * np.exp(rng.normal(0, sd[world.area])), rng
    )
    constant = estimate(survey, world.population, ModelSettings(variance="constant", bootstrap=0))

    def squared_error(result):
        return np.mean(
            (result.indicators["headcount"].levels["area"].estimate - world.truth()) ** 2
        )

    assert result.model.parameters["log_variance_area_sd"] == pytest.approx(0.6, abs=0.15)
    assert squared_error(result) < 0.75 * squared_error(constant)


def test_rates_count_people_when_large_households_are_poorer():
    rng = np.random.default_rng(6)
    world = country(rng)
    survey = world.survey(rng, 400, households=20)
    own = np.log(survey.welfare).reshape(400, 20)
    size = 1.0 + 5 * (own - own.mean(axis=1, keepdims=True) + rng.normal(0, 0.7, own.shape) < 0)
    survey = replace(survey, size=size.ravel())

    def national_miss(adjusted):
        model = ModelSettings(size_adjustment=adjusted, benchmark="none", bootstrap=0)
        found = estimate(survey, world.population, model).indicators["headcount"].levels["nation"]
        return abs(found.estimate[0] - found.direct[0])

    assert national_miss(False) > 0.05
    assert national_miss(True) < 0.02


@pytest.mark.parametrize(("tails", "lean"), [(1, 0), (1.3, 0.15), (0.8, -0.1)])
def test_bending_undoes_a_known_bend(tails, lean):
    rng = np.random.default_rng(7)
    world = country(rng, areas=200, sds=(0.4, 0.4, 0.7))
    survey = build_inputs(world.survey(rng, 2000, 20), world.population, ModelSettings()).survey
    sample = Sample.of(survey, world.population.geography, "two_fold")
    normal = np.log(survey.welfare) - 5
    seen = np.sinh((np.arcsinh(normal) - lean) / tails)

    bent = symmetrised(Identity(), seen, sample)
    scores = bent.forward(seen)
    assert bent.parameters.get("transform_tails", 1) == pytest.approx(tails, abs=0.06)
    assert bent.parameters.get("transform_lean", 0) == pytest.approx(lean, abs=0.04)
    assert stats.skew(scores - sample.means(scores)[sample.group]) == pytest.approx(0, abs=0.03)
    assert bent.inverse(scores) == pytest.approx(seen)


def test_intervals_cover_where_the_plain_model_is_true():
    """800 intervals, correlated within 20 surveys: the coverage's own error is about 1.2 points."""
    trials = headcount_trials(partial(plain_model.world, clusters=120), {"bootstrap": 50}, 20)
    scores = score(trials)
    assert 0.92 <= scores["coverage"] <= 0.98
    assert scores["sample_size_gain"] > 2
