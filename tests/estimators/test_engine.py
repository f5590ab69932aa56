"""Benchmarking, intervals, seeds and projections, through the engine's one entry point."""

from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logit

from povertymap.estimators.data import UNKNOWN
from povertymap.estimators.engine import build_inputs, estimate
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country

WORLD = country(np.random.default_rng(1))
SURVEY = WORLD.survey(np.random.default_rng(2), skip_areas=[3, 17])
REGION = WORLD.population.geography.area_region


def run(survey=SURVEY, later=None, **model):
    return estimate(
        survey, WORLD.population, ModelSettings(**{"bootstrap": 0} | model), later=later
    )


def areas(result, indicator="headcount"):
    return result.indicators[indicator].levels["area"]


def same(first, second):
    return all(
        np.array_equal(getattr(first, it.name), getattr(second, it.name), equal_nan=True)
        for it in fields(first)
    )


@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), benchmark=st.sampled_from(["logit", "ratio"]))
def test_areas_average_to_their_regions_direct_estimate(seed, benchmark):
    rng = np.random.default_rng(seed)
    survey = replace(SURVEY, weight=rng.uniform(1, 9, 960), size=rng.integers(1, 7, 960) * 1.0)
    people = rng.uniform(50, 500, 480)
    population = replace(WORLD.population, people=people)
    model = ModelSettings(benchmark=benchmark, bootstrap=0, indicators=["headcount", "gap", "mean"])
    result = estimate(survey, population, model)

    shortfall = np.maximum(1 - survey.welfare / WORLD.line, 0)
    of_area, weight = people.reshape(40, 12).sum(axis=1), survey.weight * survey.size
    for name, values in {
        "headcount": shortfall > 0,
        "gap": shortfall,
        "mean": survey.welfare,
    }.items():
        direct = np.bincount(survey.region, weight * values) / np.bincount(survey.region, weight)
        found = areas(result, name).estimate
        assert np.bincount(REGION, of_area * found) / np.bincount(REGION, of_area) == pytest.approx(
            direct, rel=1e-10
        )
        below = result.indicators[name].subareas
        assert (people * below).reshape(40, 12).sum(axis=1) / of_area == pytest.approx(found, 1e-9)


@pytest.mark.parametrize(("benchmark", "scale"), [("logit", logit), ("ratio", np.log)])
def test_a_regions_areas_all_move_by_one_shift(benchmark, scale):
    found = areas(run(benchmark=benchmark))
    shift = (scale(found.estimate) - scale(found.unbenchmarked)).reshape(4, 10)
    assert np.ptp(shift, axis=1) == pytest.approx(0, abs=1e-9)
    assert np.abs(shift).min() > 1e-4


@pytest.mark.parametrize("preset", [None, "masaki2020"])
@pytest.mark.parametrize("trouble", ["no poor household", "No sample"])
def test_a_region_without_evidence_keeps_the_models_estimate(preset, trouble):
    first = SURVEY.region == 0
    kept = ~first | ((SURVEY.welfare >= WORLD.line) & (trouble == "no poor household"))
    result = run(SURVEY.take(np.flatnonzero(kept)), preset=preset, bootstrap=20)

    found, own = areas(result), REGION == 0
    assert found.estimate[own] == pytest.approx(found.unbenchmarked[own])
    assert (found.estimate[own] > 0).all() and (found.rmse[own] > 0).all()
    warned = [
        it.message for it in result.notes if it.severity == "warning" and "'r0'" in it.message
    ]
    assert any(trouble in message for message in warned)


def test_the_papers_ways_to_carry_errors_through_benchmarking():
    paper = {"preset": "masaki2020", "bootstrap": 20}
    scaled = areas(run(**paper))
    points_only = areas(run(**paper, benchmark_mse="none"))
    plain = areas(run(**paper, benchmark="none"))

    assert plain.estimate == pytest.approx(scaled.unbenchmarked)
    assert points_only.estimate == pytest.approx(scaled.estimate)
    assert points_only.rmse == pytest.approx(plain.rmse)
    assert scaled.rmse == pytest.approx(plain.rmse * scaled.estimate / plain.estimate)
    assert scaled.upper - scaled.estimate == pytest.approx(1.959964 * scaled.rmse)
    assert scaled.estimate - scaled.lower == pytest.approx(1.959964 * scaled.rmse)


def test_intervals_stay_in_range_at_a_very_low_line():
    line = replace(SURVEY.lines[0], by_area=np.full(40, np.quantile(WORLD.welfare, 0.01)))
    survey = replace(SURVEY, lines=(line,))
    found = areas(run(survey, bootstrap=30))
    assert ((found.lower >= 0) & (found.lower < found.estimate)).all()
    assert ((found.estimate < found.upper) & (found.upper <= 1)).all()
    assert areas(run(survey, bootstrap=30, intervals="symmetric")).lower.min() < 0


def test_a_seed_gives_the_same_numbers_in_any_order_of_rows_or_of_work():
    model = ModelSettings(bootstrap=30)
    first = areas(estimate(SURVEY, WORLD.population, model))
    shuffled = SURVEY.take(np.random.default_rng(3).permutation(960))

    def backwards(function, items):
        return reversed([function(item) for item in reversed(items)])

    assert same(first, areas(estimate(shuffled, WORLD.population, model, mapper=backwards)))
    assert not np.array_equal(first.rmse, areas(run(bootstrap=30, seed=1)).rmse)


def test_a_projection_keeps_the_model_and_the_shifts():
    table, now = WORLD.population.covariates, areas(run())
    assert areas(run(later=table)).estimate == pytest.approx(now.estimate)

    richer = table.values.copy()
    richer[:12, 0] += 2
    result = run(later=replace(table, values=richer))
    later = areas(result)
    assert result.projected
    assert later.estimate[0] < 0.7 * now.estimate[0]
    assert logit(later.estimate) - logit(later.unbenchmarked) == pytest.approx(
        logit(now.estimate) - logit(now.unbenchmarked)
    )


@pytest.mark.parametrize(
    ("model", "named"),
    [
        ({"method": "ell", "shrinkage": "ridge"}, 'model.shrinkage = "ridge" cannot go with'),
        ({"transform": "log", "symmetry": True}, "model.symmetry = true cannot go with"),
        ({"transform": "arcsine"}, 'model.transform = "arcsine" cannot go with'),
        ({"include": ["x9"]}, "model.include names 'x9'"),
    ],
)
def test_settings_without_a_meaning_are_refused_by_name(model, named):
    with pytest.raises(InputError, match=named):
        run(**model)


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (
            {"method": "ell", "shrinkage": "ridge", "transform": "log", "symmetry": True},
            ['model.shrinkage = "ridge" cannot', "model.symmetry = true cannot"],
        ),
        (
            {"method": "hb", "residuals": "normal", "sampling_variance": "clustered"},
            ['"hb" cannot go with model.residuals', '"hb" cannot go with model.sampling_variance'],
        ),
        ({"include": ["x8"], "exclude": ["x9"]}, ["include names 'x8'", "exclude names 'x9'"]),
    ],
)
def test_separate_faults_in_the_settings_are_refused_together(model, named):
    with pytest.raises(InputError, match="2 problems") as refusal:
        run(**model)
    assert all(words in str(refusal.value) for words in named)


def test_the_preset_is_the_papers_recipe_and_gives_way_to_a_key():
    plan = build_inputs(
        SURVEY, WORLD.population, ModelSettings(preset="masaki2020", fit="reml")
    ).spec
    assert (plan.effects, plan.variance, plan.fit) == ("area", "constant", "reml")
    assert (plan.shrinkage, plan.symmetry, plan.size_adjustment) == ("none", False, False)
    assert (plan.benchmark, plan.benchmark_mse) == ("ratio", "scaled")


def test_defaults_give_way_where_each_subarea_has_one_household():
    result = run(WORLD.survey(np.random.default_rng(4), 300, households=1))
    assert (result.settings["effects"], result.settings["variance"]) == ("area", "constant")
    assert np.corrcoef(areas(result).estimate, WORLD.truth())[0, 1] > 0.5


def test_a_scaled_error_takes_the_regions_ratio_even_at_a_rate_of_next_to_nothing():
    table = WORLD.population.covariates
    values = table.values.copy()
    values[36:48, 0] += 40  # all of area 3, which has no sample
    population = replace(WORLD.population, covariates=replace(table, values=values))

    def found(**model):
        model = ModelSettings(preset="masaki2020", bootstrap=20, **model)
        return areas(estimate(SURVEY, population, model))

    scaled, plain = found(), found(benchmark="none")
    assert plain.estimate[3] < 1e-20
    ratio = scaled.estimate[0] / plain.estimate[0]
    assert scaled.rmse[3] / plain.rmse[3] == pytest.approx(ratio)


def test_a_few_regions_are_not_shrunk_to_a_certain_zero():
    regions = [term for term in run().model.terms if term.level == "region"]
    assert len(regions) == 3
    assert min(term.standard_error for term in regions) > 0.05


def test_a_scaled_error_never_passes_the_largest_that_a_rate_can_have():
    """All of a region's people are put in one area, which the model takes to be very rich."""
    table, people = WORLD.population.covariates, WORLD.population.people.copy()
    values = table.values.copy()
    values[36:48, 0] += 9
    people[36:48] *= 1e6
    population = replace(WORLD.population, people=people, covariates=replace(table, values=values))
    found = areas(estimate(SURVEY, population, ModelSettings(preset="masaki2020", bootstrap=20)))
    assert found.estimate[3] > 50 * found.unbenchmarked[3]
    assert (found.rmse <= np.maximum(found.estimate, 1 - found.estimate) + 1e-12).all()


@pytest.mark.parametrize(
    ("model", "selection"),
    [
        ({}, "cluster_lasso"),
        ({"method": "ell"}, "plugin_lasso"),
        ({"fit": "ml"}, "plugin_lasso"),
        ({"fit": "ml", "selection": "cluster_lasso"}, "cluster_lasso"),
    ],
)
def test_a_model_that_cannot_shrink_selects_less_cautiously(model, selection):
    assert run(**model).settings["selection"] == selection


def test_defaults_give_way_where_a_survey_names_only_areas():
    count = len(SURVEY.welfare)
    survey = replace(SURVEY, subarea=np.full(count, UNKNOWN), cluster=np.arange(count))
    result = run(survey)
    assert (result.settings["effects"], result.settings["variance"]) == ("area", "constant")
    assert np.corrcoef(areas(result).estimate, WORLD.truth())[0, 1] > 0.5
    with pytest.raises(InputError, match='variance = "random" needs more sub-areas'):
        run(survey, variance="random")


def test_defaults_give_way_where_next_to_no_subarea_has_two_households():
    first = np.unique(SURVEY.subarea, return_index=True)[1]
    result = run(SURVEY.take(np.append(first, first[:2] + 1)), bootstrap=5)
    assert result.settings["variance"] == "constant"
    assert np.isfinite(areas(result).rmse).all()


def test_ell_is_refused_one_household_an_area():
    with pytest.raises(InputError, match="needs areas with more than one surveyed household"):
        run(SURVEY.take(np.unique(SURVEY.area, return_index=True)[1]), method="ell")


@pytest.mark.parametrize("transform", ["box_cox", "log_shift"])
@pytest.mark.parametrize("by", ["reml", "skewness"])
def test_a_transform_is_not_chosen_from_as_many_households_as_terms(transform, by):
    rng = np.random.default_rng(0)
    world = country(rng, areas=3, subareas=1, regions=1, covariates=2)
    model = ModelSettings(transform=transform, transform_by=by, selection="none")
    with pytest.raises(InputError, match="singular"):
        estimate(world.survey(rng, 3, households=1), world.population, model)
