"""Drawing surveys, scoring them, and holding areas out."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from povertymap.estimators.evaluation.holdout import cross_validate, score_held_out
from povertymap.estimators.evaluation.repeated import evaluate
from povertymap.estimators.evaluation.scores import Trials, score
from povertymap.estimators.evaluation.surveys import (
    KnownCensus,
    SurveyDesign,
    draw_survey,
    inclusion_probabilities,
)
from povertymap.estimators.results import Estimates
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country

RNG = np.random.default_rng(8)
WORLD = country(RNG)
SURVEY = WORLD.survey(RNG)
GEOGRAPHY = WORLD.population.geography
KEPT = RNG.random(len(WORLD.subarea)) < RNG.uniform(0.1, 1, 480)[WORLD.subarea]
CENSUS = KnownCensus(WORLD.subarea[KEPT], RNG.integers(1, 7, KEPT.sum()) * 1.0, WORLD.welfare[KEPT])


@given(st.lists(st.integers(1, 10**4), min_size=1, max_size=30), st.integers(1, 30))
def test_inclusion_probabilities_follow_size_up_to_certainty(sizes, count):
    sizes = np.array(sizes, float)
    chances = inclusion_probabilities(sizes, count)
    assert chances.sum() == pytest.approx(min(count, len(sizes)))
    assert chances == pytest.approx(np.minimum(sizes * (chances / sizes).max(), 1))


@given(st.integers(4, 2000))
def test_a_design_keeps_the_rounds_allocation(clusters):
    own = np.bincount(SURVEY.region) / 8
    design = SurveyDesign.like(SURVEY, 4, clusters, None)
    assert (design.clusters.sum(), design.households) == (clusters, 8)
    assert design.clusters.min() >= 1
    assert np.abs(design.clusters - own * clusters / 120).max() < 1


@pytest.mark.parametrize("shuffled", [True, False])
def test_drawn_surveys_are_unbiased_for_the_census(shuffled):
    design, rng = SurveyDesign(np.array([5, 10, 20, 90]), 8, shuffled), np.random.default_rng(9)
    surveys = [draw_survey(CENSUS, GEOGRAPHY, design, SURVEY, rng) for _ in range(200)]
    totals = np.array([np.bincount(it.region, it.weight * it.welfare) for it in surveys])
    truth = np.bincount(GEOGRAPHY.subarea_region[CENSUS.subarea], CENSUS.welfare)

    assert {it.cluster.max() + 1 for it in surveys} == {125}
    assert (np.abs(totals.mean(axis=0) - truth) < 4 * totals.std(axis=0) / 200**0.5).all()


def test_scores_agree_with_a_case_worked_by_hand():
    truth = np.array([[0.1, 0.2, 0.3, 0.4, 0.5]])
    found = np.array([[0.12, 0.16, 0.3, 0.5, 0.46]])
    rmse, direct = np.full((1, 5), 0.025), np.array([[0.2, 0.1, 0.4, np.nan, 0.4]])
    columns = Estimates(found, rmse, found - 0.049, found + 0.049, found, direct, rmse, rmse)
    scores = score(Trials(columns, np.isfinite(direct), truth))

    expected = {
        "mean": 0.308,
        "relative_bias": (0.2 - 0.2 + 0 + 0.25 - 0.08) / 5,
        "mean_mse": 0.000625,
        "rmse": (0.0136 / 5) ** 0.5,
        "sample_size_gain": 0.04 / 0.0036,
        "width": 0.098,
        "mse_factor_for_95": (4 / 1.959964) ** 2,
        "coverage": 0.8,
        "coverage_sampled": 1,
        "coverage_unsampled": 0,
        "coverage_fifth_4": 1,
        "coverage_fifth_5": 0,
    }
    assert {key: scores[key] for key in expected} == pytest.approx(expected)


def test_every_method_sees_the_same_surveys_and_the_censuss_truth():
    methods = {"direct": ModelSettings(method="direct"), "eb": ModelSettings(bootstrap=0)}
    design = SurveyDesign.like(SURVEY, 4, None, None)
    trials = evaluate(CENSUS, WORLD.population, SURVEY, design, methods, surveys=2, seed=1)
    direct, model = trials["direct", "headcount"], trials["eb", "headcount"]

    area, poor = GEOGRAPHY.subarea_area[CENSUS.subarea], CENSUS.welfare < WORLD.line
    truth = [np.average(poor[area == a], weights=CENSUS.size[area == a]) for a in range(40)]
    assert model.truth[1] == pytest.approx(truth)
    assert np.array_equal(direct.estimates.estimate, model.estimates.direct, equal_nan=True)
    assert not np.allclose(*model.estimates.estimate)


def test_held_out_scores_find_the_true_error_and_expose_short_intervals():
    rng = np.random.default_rng(10)
    world = country(rng, areas=200, regions=5, subareas=60)  # direct errors assume a small share
    survey = world.survey(rng, 800)
    methods = {"eb": ModelSettings(bootstrap=50, context=[])}
    held = cross_validate(survey, world.population, methods, folds=4, seed=1)["eb", "headcount"]
    scores = score_held_out(held)

    true_error = np.sqrt(np.nanmean((held.estimate - world.truth()) ** 2))
    assert true_error > 1.3 * np.sqrt(np.mean((held.full.estimate - world.truth()) ** 2))
    assert scores["held_out_rmse"] == pytest.approx(true_error, rel=0.3)
    assert scores["variance_ratio"] == pytest.approx(1, abs=0.3)
    assert score_held_out(replace(held, rmse=held.rmse / 4))["variance_ratio"] > 1.4
    drowned = replace(held, sampling_variance=3 * held.sampling_variance)
    assert np.isnan(score_held_out(drowned)["held_out_rmse"])


@pytest.mark.parametrize(
    ("model", "folds", "named"), [({"method": "direct"}, 5, "Direct"), ({}, 99, "99 folds")]
)
def test_cross_validation_refuses_what_it_cannot_do(model, folds, named):
    with pytest.raises(InputError, match=named):
        cross_validate(
            SURVEY, WORLD.population, {"it": ModelSettings(**model)}, folds=folds, seed=1
        )
