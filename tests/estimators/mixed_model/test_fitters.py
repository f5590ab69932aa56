"""Henderson's method III and pseudo-EB against their matrix definitions, and the EBLUP."""

from dataclasses import replace

import numpy as np
import pytest

from povertymap.estimators.engine import build_inputs, estimate
from povertymap.estimators.mixed_model.fitters import choose_fitter
from povertymap.estimators.mixed_model.preparation import prepare
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country

PLAIN = {"variance": "constant", "selection": "none", "context": (), "benchmark": "none"}


def unbalanced(household_covariates, **model):
    rng = np.random.default_rng(5)
    land = country(rng, 14, 8, 20, covariates=2, household_covariates=household_covariates)
    survey = land.survey(rng, 50, 8, skip_areas=[3]).take(np.flatnonzero(rng.random(400) < 0.7))
    survey = replace(survey, weight=rng.lognormal(3, 0.6, len(survey.weight)))
    inputs = build_inputs(survey, land.population, ModelSettings(transform="log", **PLAIN, **model))
    prepared = prepare(inputs)
    return inputs, prepared.design, prepared.scores


def dummies(labels):
    return 1.0 * (labels[:, None] == np.unique(labels))


@pytest.mark.parametrize("effects", ["area", "subarea", "two_fold"])
@pytest.mark.parametrize(("household_covariates", "unequal"), [(0, False), (2, False), (2, True)])
def test_henderson_solves_the_equations_of_the_full_matrices(
    effects, household_covariates, unequal
):
    inputs, design, y = unbalanced(household_covariates, fit="henderson", effects=effects)
    precision = np.linspace(0.5, 2, len(y)) if unequal else None
    fit = choose_fitter(inputs)(design, y, precision, None)

    root = np.ones((len(y), 1)) if precision is None else np.sqrt(precision)[:, None]
    x, y = root * design.matrix(), root[:, 0] * y
    area, group = root * dummies(design.sample.area), root * dummies(design.sample.group)
    z = {"area": [area], "subarea": [group], "two_fold": [area, group]}[effects]
    kernels = [*(each @ each.T for each in z), np.eye(len(y))]
    makers = []
    for fixed in (x, *(np.hstack([x, each]) for each in z)):
        makers.append(np.eye(len(y)) - fixed @ np.linalg.pinv(fixed, rcond=1e-10))
    traces = [[np.vdot(maker, kernel) for kernel in kernels] for maker in makers]
    want = np.maximum(np.linalg.solve(traces, [y @ maker @ y for maker in makers]), 0)
    solved = np.linalg.solve(np.tensordot(want, kernels, 1), x)

    ours = {"area": [fit.area_variance], "subarea": [fit.group_variance]}
    assert [
        *ours.get(effects, ours["area"] + ours["subarea"]),
        fit.residual_variance,
    ] == pytest.approx(want)
    assert fit.coefficients == pytest.approx(np.linalg.solve(x.T @ solved, y @ solved))
    assert fit.covariance == pytest.approx(np.linalg.inv(x.T @ solved), abs=1e-10)


@pytest.mark.parametrize("household_covariates", [0, 2])
def test_one_fold_pseudo_eb_is_the_papers(household_covariates):
    inputs, design, y = unbalanced(household_covariates, weighting="pseudo_eb", effects="area")
    fit = choose_fitter(inputs)(design, y, None, None)

    x, z, w = design.matrix(), dummies(design.sample.area), inputs.survey.weight
    share = z * w[:, None] / (w @ z)
    gamma = fit.area_variance / (fit.area_variance + fit.residual_variance * (share**2).sum(axis=0))
    instruments = w[:, None] * (x - z @ (gamma[:, None] * (share.T @ x)))
    linear = np.linalg.solve(instruments.T @ x, instruments.T)
    covariance = fit.area_variance * z @ z.T + fit.residual_variance * np.eye(len(y))
    sampled = np.unique(design.sample.area)

    assert fit.coefficients == pytest.approx(linear @ y)
    assert fit.covariance == pytest.approx(linear @ covariance @ linear.T, abs=1e-10)
    assert fit.area_blup[sampled] == pytest.approx(gamma * ((y - x @ linear @ y) @ share))
    assert fit.area_posterior_variance[sampled] == pytest.approx(fit.area_variance * (1 - gamma))
    assert (fit.area_blup[3], fit.area_posterior_variance[3]) == (0, fit.area_variance)


@pytest.mark.parametrize("household_covariates", [0, 2])
def test_two_fold_pseudo_eb_with_equal_weights_is_the_usual_fit(household_covariates):
    inputs, design, y = unbalanced(household_covariates, weighting="pseudo_eb")
    equal = replace(inputs, survey=replace(inputs.survey, weight=np.full(len(y), 37.0)))
    usual = replace(inputs, spec=replace(inputs.spec, weighting="none"))
    precision = np.linspace(0.5, 2, len(y))
    ours, want = (choose_fitter(each)(design, y, precision, None) for each in (equal, usual))
    for name in ("coefficients", "factor", "shrinkage", "area_blup", "area_posterior_variance"):
        assert getattr(ours, name) == pytest.approx(getattr(want, name), abs=1e-8), name


@pytest.mark.parametrize("variance", ["constant", "random"])
def test_pseudo_eb_removes_the_bias_of_a_survey_that_favours_the_poor(variance):
    rng = np.random.default_rng(0)
    land = country(rng, covariates=2)
    everyone = land.survey(rng, 400, 40)
    chance = np.where(everyone.welfare < land.line, 0.45, 0.15)
    survey = replace(everyone, weight=1 / chance).take(np.flatnonzero(rng.random(16000) < chance))

    def bias(weighting):
        model = PLAIN | {"variance": variance, "weighting": weighting}
        result = estimate(survey, land.population, ModelSettings(bootstrap=0, **model))
        return result.indicators["headcount"].levels["nation"].estimate[0] - 0.25

    assert bias("none") > 0.12
    assert abs(bias("pseudo_eb")) < 0.03


def test_pseudo_eb_needs_weights():
    inputs, *_ = unbalanced(0, weighting="pseudo_eb")
    with pytest.raises(InputError, match="needs survey weights"):
        choose_fitter(replace(inputs, survey=replace(inputs.survey, weighted=False)))


def test_the_eblup_of_a_fully_surveyed_area_is_its_true_mean():
    rng = np.random.default_rng(1)
    land = country(rng, 12, 4, 10, covariates=2, household_covariates=1)
    survey = land.survey(rng, 44, 10, skip_areas=[11])
    settings = ModelSettings(predictor="eblup", indicators=("mean", "headcount"), **PLAIN)
    result = estimate(survey, land.population, settings.model_copy(update={"bootstrap": 5}))
    for name, truth in (("mean", land.truth(land.welfare)), ("headcount", land.truth())):
        found = result.indicators[name].levels["area"]
        assert found.estimate[:11] == pytest.approx(truth[:11], abs=1e-9)
        assert found.rmse[:11] == pytest.approx(0, abs=1e-6)
        assert found.rmse[11] > 0.01 * truth.mean()


def test_the_eblups_errors_match_its_real_ones():
    squares = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        land = country(rng, 40, 5, 12, covariates=2, household_covariates=1)
        land.welfare = np.log(land.welfare)
        settings = ModelSettings(predictor="eblup", indicators=("mean",), bootstrap=30, **PLAIN)
        found = estimate(land.survey(rng, 100, 6), land.population, settings).indicators["mean"]
        areas = found.levels["area"]
        squares.append([areas.rmse**2, (areas.estimate - land.truth(land.welfare)) ** 2])
    stated, real = np.mean(squares, axis=(0, 2))
    assert stated / real == pytest.approx(1, abs=0.2)


def test_the_eblup_counts_people_without_a_census():
    rng = np.random.default_rng(2)
    land = country(rng, covariates=2)
    survey, logs = land.survey(rng, 400, 10), np.log(land.welfare).reshape(480, 40)
    middle = np.median(logs, axis=1)
    size = np.where(logs < middle[:, None], 6.0, 2.0)  # the poorer half of each sub-area is larger
    sampled = np.where(np.log(survey.welfare) < middle[survey.subarea], 6.0, 2.0)
    survey = replace(survey, welfare=np.log(survey.welfare), size=sampled)
    population = replace(land.population, people=size.sum(axis=1))
    settings = ModelSettings(predictor="eblup", indicators=("mean",), bootstrap=0, **PLAIN)
    found = estimate(survey, population, settings).indicators["mean"].levels["nation"]
    assert logs.mean() - np.average(logs, weights=size) > 0.15
    assert found.estimate[0] == pytest.approx(np.average(logs, weights=size), abs=0.03)


def test_the_eblup_refuses_what_is_not_linear():
    rng = np.random.default_rng(0)
    land = country(rng, 12, 4, 10)
    survey = land.survey(rng, 30, 5)
    with pytest.raises(InputError, match="only averages, and not 'gini'"):
        estimate(survey, land.population, ModelSettings(predictor="eblup", indicators=("gini",)))
    with pytest.raises(InputError, match=r"model\.transform"):
        estimate(survey, land.population, ModelSettings(predictor="eblup", transform="log"))
