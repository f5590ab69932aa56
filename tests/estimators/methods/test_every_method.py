"""What each method and error family owes the engine, on each shape of data."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from povertymap.estimators.area_level import expectation_propagation
from povertymap.estimators.data import UNKNOWN, Line, Population
from povertymap.estimators.engine import estimate, review
from povertymap.estimators.mixed_model import reml
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.methods.trials import PLAIN, areas, as_binary, run, sampled
from tests.estimators.simulated import geography, named

CASES = {
    "fay_herriot": {"method": "fay_herriot"},
    "subarea_fay_herriot": {"method": "subarea_fay_herriot"},
    "hb": {"method": "hb", "effects": "area"},
    "ell": {"method": "ell"},
    "ell_by_cluster": {
        "method": "ell",
        "effects": "subarea",
        "variance": "alpha",
        "coefficients": "bootstrap",
    },
    "ell_modified": {"method": "ell_modified"},
    "ell_moments": {"method": "ell_moments"},
    "alpha": {"variance": "alpha"},
    "binary": {},
    "unconditional": {"predictor": "unconditional"},
    "mixture": {"errors": "mixture"},
    "mixture_by_cluster": {"errors": "mixture", "mixture": "both", "effects": "subarea"},
    "skew_normal": {"errors": "skew_normal"},
}
each_case = pytest.mark.parametrize("case", CASES)


def given(case, seed=0, **shape):
    world, survey = sampled(seed, clusters=150, skip_areas=(1,), **shape)
    survey = as_binary(world, survey) if case == "binary" else survey
    return world, survey, CASES[case] | {"bootstrap": 4}


def assert_sound(result, truth, indicator="headcount"):
    found = areas(result, indicator)
    assert np.corrcoef(found.estimate, truth)[0, 1] > 0.6
    assert found.estimate.mean() == pytest.approx(truth.mean(), rel=0.2)
    for level in result.indicators[indicator].levels.values():
        assert (level.rmse > 0).all()
        assert ((level.lower <= level.estimate) & (level.estimate <= level.upper)).all()


def through_pickle(function, items):
    return map(pickle.loads(pickle.dumps(function)), items)


@each_case
def test_benchmarked_projected_and_the_same_on_a_worker(case):
    world, survey, settings = given(case)
    unplaced = np.where(survey.cluster % 9 == 0, UNKNOWN, survey.subarea)
    survey, population = replace(survey, subarea=unplaced), world.population
    richer = named(population.covariates.values + np.array([1, 0, 0, 0, 0]))

    result = run(world, survey, **settings)
    again = estimate(survey, population, ModelSettings(**settings), mapper=through_pickle)
    later = estimate(survey, population, ModelSettings(**settings), later=richer)

    assert_sound(result, world.truth())
    regions = result.indicators["headcount"].levels["region"]
    np.testing.assert_allclose(regions.estimate, regions.direct, rtol=1e-9)
    np.testing.assert_array_equal(areas(again).rmse, areas(result).rmse)
    assert areas(later).estimate.mean() < areas(result).estimate.mean() - 0.02
    assert result.model.converged and len(result.model.terms) > 1


@each_case
def test_a_map_without_subareas(case):
    world, survey, settings = given(case)
    truth, x = world.truth(), world.population.covariates.values.reshape(40, 12, -1).mean(axis=1)
    people, regions = np.full(40, 480.0), world.population.geography.area_region
    world.population = Population(geography(np.arange(40), regions), people, people, named(x))

    assert_sound(run(world, replace(survey, subarea=survey.area), **settings), truth)


@pytest.mark.parametrize("case", [case for case in CASES if case != "binary"])
def test_a_census_two_lines_and_indicators_of_each_kind(case):
    world, survey, settings = given(case, household_covariates=2, households=20)
    survey = replace(survey, lines=(*survey.lines, Line("high", np.full(40, 1.5 * world.line))))
    asked = {"indicators": ("headcount", "gap", "mean", "median")}
    asked |= {} if "fay_herriot" in case else {"draws": 10}

    result = run(world, survey, **settings, **asked)

    assert_sound(result, world.truth(world.welfare < 1.5 * world.line), "headcount_high")
    assert_sound(result, world.truth(np.maximum(1 - world.welfare / world.line, 0)), "gap")
    assert_sound(result, world.truth(world.welfare), "mean")
    assert_sound(result, np.median(world.welfare.reshape(40, -1), axis=1), "median")


@each_case
def test_a_collinear_covariate_is_left_out_by_name(case):
    world, survey, settings = given(case)
    x = world.population.covariates.values
    collinear = named(np.column_stack([x, x[:, 0] - 2 * x[:, 1]]))
    world.population = replace(world.population, covariates=collinear)

    result = run(world, survey, **settings | PLAIN | {"bootstrap": 0})

    assert len(result.model.terms) == 6
    assert any("Left out" in note.message and "x5" in note.message for note in result.notes)


@each_case
def test_more_terms_than_places_are_a_singular_design(case):
    world, survey = sampled(0, clusters=20, covariates=30)
    survey = as_binary(world, survey) if case == "binary" else survey
    with pytest.raises(InputError, match="singular"):
        run(world, survey, **CASES[case], **PLAIN)


# The others have no search to cut short, or have their own, tested with their family.
@pytest.mark.parametrize(
    "case",
    [case for case in CASES if case not in ("hb", "ell_modified", "ell_moments", "skew_normal")],
)
def test_a_fit_that_does_not_converge_is_named(case, monkeypatch):
    world, survey, settings = given(case)
    monkeypatch.setattr(reml, "MOST_STEPS", 1)
    monkeypatch.setattr(expectation_propagation, "MOST_ROUNDS", 1)

    result = run(world, survey, **settings | PLAIN | {"bootstrap": 0})

    named_in = [note.message for note in result.notes if "did not converge" in note.message]
    assert not result.model.converged
    assert f'"{settings.get("method", "eb")}"' in named_in[0]


@pytest.mark.parametrize(
    ("method", "key", "value"),
    [
        ("fay_herriot", "transform", "log"),
        ("fay_herriot", "effects", "two_fold"),
        ("fay_herriot", "errors", "mixture"),
        ("fay_herriot", "variance", "random"),
        ("fay_herriot", "draws", 100),
        ("subarea_fay_herriot", "fit", "moments"),
        ("hb", "fit", "ml"),
        ("hb", "transform", "arcsine"),
        ("hb", "weighting", "pseudo_eb"),
        ("hb", "residuals", "normal"),
        ("ell", "effects", "two_fold"),
        ("ell", "variance", "random"),
        ("ell_moments", "coefficients", "bootstrap"),
        ("ell_modified", "variance", "alpha"),
        ("eb", "sampling_variance", "clustered"),
        ("hb", "errors", "skew_normal"),
        ("ell", "predictor", "unconditional"),
    ],
)
def test_a_key_that_the_method_would_ignore_is_refused(method, key, value):
    world, survey = sampled(0)
    with pytest.raises(InputError) as refusal:
        review(survey, world.population, ModelSettings(method=method, **{key: value}))
    assert f"model.{key}" in str(refusal.value) and f'"{method}"' in str(refusal.value)
