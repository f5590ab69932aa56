from dataclasses import replace

import numpy as np
import pytest

from povertymap.estimators.area_level.place_design import by_area
from povertymap.estimators.data import Line
from povertymap.estimators.engine import build_inputs
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.methods.trials import PLAIN, areas, run, sampled, score
from tests.estimators.simulated import named

BOTH = ["fay_herriot", "subarea_fay_herriot"]


@pytest.mark.parametrize(
    ("countries", "settings"),
    [
        (12, {"method": "fay_herriot", **PLAIN}),
        (12, {"method": "fay_herriot", "transform": "none", "fit": "moments", **PLAIN}),
        (10, {"method": "fay_herriot", "bootstrap": 50}),
        (5, {"method": "subarea_fay_herriot", "bootstrap": 30}),
    ],
)
def test_it_beats_direct_estimates_and_its_intervals_cover(countries, settings):
    found = score(countries, settings, areas=80, clusters=220, skip_areas=(3, 4, 50))

    assert abs(found["bias"]) < 0.015
    assert found["of_direct"] < 0.85
    assert 0.9 < found["coverage"] < 0.99
    assert 0.8 < found["of_stated"] < 1.2


def test_smoothed_variances_are_those_of_repeated_surveys():
    world, _ = sampled(0, areas=30)
    rng, settings = np.random.default_rng(1), ModelSettings(indicators=("headcount", "gap", "mean"))
    gap = np.maximum(1 - world.welfare / world.line, 0)
    truths = world.truth(), world.truth(gap), world.truth(world.welfare)
    actual, stated = np.zeros((2, 3))
    for _ in range(40):
        inputs = build_inputs(world.survey(rng, 130), world.population, settings)
        cells = by_area(replace(inputs, spec=replace(inputs.spec, context=()))).sampled
        for i, truth in enumerate(truths):
            observed, true = cells.observe(i, arcsine=i < 2), truth[cells.area]
            actual[i] += np.sum((observed.direct - true) ** 2)
            stated[i] += np.sum(
                observed.sampling_variance * (4 * true * (1 - true) if i < 2 else 1)
            )

    # A fifth of each sub-area's households is sampled, for which the formula takes no credit.
    np.testing.assert_allclose(actual / stated, 0.9, atol=0.15)


def test_clustered_variances_give_the_textbook_weighted_average():
    world, survey = sampled(2, clusters=300)
    settings = {"transform": "none", "sampling_variance": "clustered", "indicators": ("mean",)}
    result = run(world, survey, method="fay_herriot", **settings, **PLAIN)

    found, variance = areas(result, "mean"), result.model.variances["area"]
    x = world.population.covariates.values.reshape(40, 12, -1).mean(axis=1)
    x = np.column_stack([np.ones(40), x])
    weight = 1 / (variance + found.direct_se**2)
    beta = np.linalg.solve(x.T @ (weight[:, None] * x), x.T @ (weight * found.direct))
    expected = x @ beta + variance * weight * (found.direct - x @ beta)
    np.testing.assert_allclose(found.estimate, expected, rtol=1e-9)
    np.testing.assert_allclose([term.coefficient for term in result.model.terms], beta, rtol=1e-8)
    np.testing.assert_allclose(result.model.sample.sampling_variance, found.direct_se**2)


def test_area_means_are_weighted_by_people():
    world, survey = sampled(3)
    people = np.random.default_rng(0).uniform(0, 90, 480)
    world.population = replace(world.population, people=people)

    result = run(world, survey, method="fay_herriot", **PLAIN)

    x = world.population.covariates.values[:, 0].reshape(40, 12)
    expected = np.average(x, axis=1, weights=people.reshape(40, 12))
    sample = result.model.sample
    np.testing.assert_allclose(sample.design[:, 1], expected[sample.area])


@pytest.mark.parametrize("variance", ["smoothed", "clustered", "horvitz_thompson"])
@pytest.mark.parametrize("transform", ["arcsine", "none"])
def test_a_rate_of_zero_or_one_cluster_is_not_taken_as_exact(transform, variance):
    world, survey = sampled(4, clusters=70, poor=0.06)
    settings = {"transform": transform, "sampling_variance": variance, "bootstrap": 0}

    result = run(world, survey, method="fay_herriot", **settings)

    found = areas(result)
    assert (found.direct == 0).any() and (result.sizes["area"].clusters == 1).any()
    assert found.estimate[found.direct == 0].mean() > 0.01
    assert (found.rmse > 1e-3).all() and (found.upper > found.lower).all()
    assert any("smoothed variances" in note.message for note in result.notes)


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize("selection", ["plugin_lasso", "none"])
def test_a_region_with_nobody_poor_keeps_a_small_rate_and_an_error(method, selection):
    world, survey = sampled(5, poor=0.1)
    survey = replace(survey, welfare=np.where(survey.region == 0, 1e3, 0) + survey.welfare)

    result = run(world, survey, method=method, selection=selection, bootstrap=20)

    found = areas(result)
    assert result.model.converged
    assert (found.estimate[:10] > 0).all() and found.estimate[:10].mean() < 0.04
    assert (found.rmse > 0).all()


@pytest.mark.parametrize("method", BOTH)
@pytest.mark.parametrize("line", [0.1, 1e9])
def test_a_line_with_everyone_on_one_side_still_gives_estimates(method, line):
    world, survey = sampled(6)
    survey = replace(survey, lines=(Line("", np.full(40, line)),))

    found = areas(run(world, survey, method=method, bootstrap=5))

    np.testing.assert_allclose(found.estimate, line > 1, atol=0.02)
    assert np.isfinite(found.rmse).all()


@pytest.mark.parametrize("count", [2, 3, 6])
def test_a_handful_of_areas_is_enough(count):
    world, survey = sampled(7, areas=count, regions=1, covariates=20, clusters=4 * count)

    found = areas(run(world, survey, method="fay_herriot", bootstrap=10))

    assert np.abs(found.estimate - world.truth()).max() < 0.25 and (found.rmse > 0).all()


def test_more_terms_than_areas_are_refused_by_name():
    world, survey = sampled(7, areas=6, regions=1, covariates=20, clusters=24)
    with pytest.raises(InputError, match=r"singular.*sampled places \(6\)"):
        run(world, survey, method="fay_herriot", **PLAIN)


def test_units_of_covariates_do_not_matter():
    world, survey = sampled(8)
    before = areas(run(world, survey, method="fay_herriot", **PLAIN))
    rescaled = named(world.population.covariates.values * [1e9, 1e-9, 1, 1, 1] + [0, 0, 1e5, 0, 0])
    world.population = replace(world.population, covariates=rescaled)

    after = areas(run(world, survey, method="fay_herriot", **PLAIN))

    np.testing.assert_allclose([after.estimate, after.rmse], [before.estimate, before.rmse], 1e-5)


def test_an_indicator_does_not_depend_on_the_others():
    world, survey = sampled(9)
    alone, among = (
        areas(run(world, survey, method="fay_herriot", indicators=asked, bootstrap=5))
        for asked in (("headcount",), ("mean", "headcount"))
    )
    np.testing.assert_array_equal([alone.estimate, alone.rmse], [among.estimate, among.rmse])
