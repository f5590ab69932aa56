from dataclasses import replace

import numpy as np
import pytest

from povertymap.estimators.methods.ell import resample
from povertymap.estimators.mixed_model.least_squares import least_squares
from tests.estimators.methods.trials import PLAIN, areas, prepared, run, sampled, score

LOG = {"transform": "log", **PLAIN}


def skewed(seed, **shape):
    """A country whose household errors are far from normal, with a household census."""
    world, _ = sampled(seed, household_covariates=1, sds=(0.2, 0.1, 0.1), **shape)
    rng = np.random.default_rng(seed)
    world.welfare = world.welfare * np.exp(rng.exponential(0.5, len(world.welfare)) - 0.5)
    return world, world.survey(rng, 200, skip_areas=(0,))


def ordinary(world, survey):
    """The census's and the sample's OLS predictions, the residuals, and their area means."""
    x = world.population.covariates.values
    census = np.column_stack([np.ones(len(world.subarea)), x[world.subarea], world.household_x])
    sample = np.column_stack(
        [np.ones(len(survey.area)), x[survey.subarea], survey.covariates.values]
    )
    beta = np.linalg.lstsq(sample, np.log(survey.welfare))[0]
    residuals = np.log(survey.welfare) - sample @ beta
    count = np.bincount(survey.area, minlength=40)
    return census @ beta, residuals, np.bincount(survey.area, residuals, 40) / np.maximum(count, 1)


def share_poor(world, location, errors):
    below = np.searchsorted(np.sort(errors), np.log(world.line) - location) / len(errors)
    return world.truth(below)


@pytest.mark.parametrize("effects", ["area", "subarea"])
def test_least_squares_has_the_dense_sandwich_covariance(effects):
    world, survey = sampled(0, clusters=60, household_covariates=2)
    _, ready = prepared(world, survey, method="ell", effects=effects, **LOG)

    fit = least_squares(ready.design, ready.scores, None, None)

    x, sample = ready.design.matrix(), ready.design.sample
    unit = sample.area if effects == "area" else sample.group
    errors = (fit.area_variance + fit.group_variance) * (unit[:, None] == unit)
    inverse = np.linalg.pinv(x)
    sandwich = inverse @ (errors + fit.residual_variance * np.eye(len(x))) @ inverse.T
    np.testing.assert_allclose(fit.coefficients, inverse @ ready.scores, atol=1e-10)
    np.testing.assert_allclose(fit.covariance, sandwich, atol=1e-12)


def test_traditional_ell_is_the_mean_and_spread_of_simulated_censuses():
    world, survey = skewed(1)
    settings = {"method": "ell", "fit": "moments", **LOG}
    result = run(world, survey, coefficients="fixed", bootstrap=300, **settings)

    linear, residuals, means = ordinary(world, survey)
    effects, errors = means[np.unique(survey.area)], residuals - means[survey.area]
    effects = (effects - effects.mean()) / effects.std() * result.model.variances["area"] ** 0.5
    errors *= result.model.variances["household"] ** 0.5 / errors.std()
    censuses = np.array([share_poor(world, linear + effect, errors) for effect in effects])
    found = areas(result)
    np.testing.assert_allclose(found.estimate, censuses.mean(axis=0), atol=0.002)
    assert found.rmse.mean() == pytest.approx(censuses.std(axis=0).mean(), rel=0.05)

    normal = run(world, survey, residuals="normal", bootstrap=0, **settings)
    assert np.abs(areas(normal).estimate - found.estimate).max() > 0.02


@pytest.mark.parametrize("method", ["ell_modified", "ell_moments"])
def test_the_modified_forms_follow_diallo_and_raos_steps(method):
    world, survey = skewed(2)
    result = run(world, survey, method=method, bootstrap=0, **LOG)

    linear, residuals, effects = ordinary(world, survey)
    if method == "ell_moments":
        variances, count = result.model.variances, np.bincount(survey.area, minlength=40)
        effects *= count / (count + variances["household"] / variances["area"])
    errors = residuals - effects[survey.area]
    expected = share_poor(world, linear + effects[world.area], errors - errors.mean())
    expected[0] = share_poor(world, linear, residuals)[0]
    np.testing.assert_allclose(areas(result).estimate, expected, atol=0.002)


@pytest.mark.parametrize("effects", ["area", "subarea"])
def test_the_clustered_bootstrap_spreads_coefficients_as_the_formula_does(effects):
    sds = (0.3, 0.0, 0.5) if effects == "area" else (0.0, 0.3, 0.5)
    world, survey = sampled(3, areas=120, clusters=400, household_covariates=1, sds=sds)
    _, ready = prepared(world, survey, method="ell", effects=effects, **LOG)
    rng, drawn = np.random.default_rng(0), []
    for _ in range(200):
        design, rows = resample(ready.design, rng)
        np.testing.assert_array_equal(design.matrix(), ready.design.matrix()[rows])
        drawn.append(np.linalg.lstsq(design.matrix(), ready.scores[rows])[0])

    formula = np.diag(least_squares(ready.design, ready.scores, None, None).covariance) ** 0.5
    np.testing.assert_allclose(np.std(drawn, axis=0) / formula, 1, atol=0.3)


def test_doubt_about_coefficients_widens_the_nations_error():
    world, survey = sampled(4, clusters=60)
    settings = {"method": "ell", "effects": "subarea", "bootstrap": 100, **LOG}
    fixed, drawn, resampled = (
        run(world, survey, coefficients=how, **settings).indicators["headcount"].levels["nation"]
        for how in ("fixed", "drawn", "bootstrap")
    )
    assert drawn.rmse > 2 * fixed.rmse
    assert resampled.rmse == pytest.approx(drawn.rmse, rel=0.3)


def test_the_bootstrap_survives_a_covariate_seen_in_one_cluster():
    world, survey = sampled(5)
    values = world.population.covariates.values.copy()
    values[:, 4] = np.arange(480) == survey.subarea[0]
    covariates = replace(world.population.covariates, values=values)
    world.population = replace(world.population, covariates=covariates)

    found = areas(run(world, survey, method="ell", coefficients="bootstrap", bootstrap=20, **LOG))

    assert (found.rmse < 0.25).all()


def test_cluster_effects_alone_understate_errors_and_a_note_says_so():
    settings = {"method": "ell", "bootstrap": 60, **LOG}
    assert score(5, settings)["coverage"] > 0.9
    assert score(5, settings | {"effects": "subarea"})["coverage"] < 0.8
    notes = run(*sampled(0), **settings, effects="subarea").notes
    assert any("too small" in note.message for note in notes)


@pytest.mark.parametrize("method", ["ell_modified", "ell_moments"])
def test_the_modified_forms_intervals_cover_on_a_clustered_survey(method):
    found = score(6, {"method": method, "bootstrap": 40, **LOG}, skip_areas=(7,))

    assert 0.9 < found["coverage"] < 0.99
    assert 0.85 < found["of_stated"] < 1.15
    assert found["of_direct"] < 0.8
