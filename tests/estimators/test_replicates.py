"""Each source of error must reach the replicates, at the size that the fit gave it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy.special import polygamma

from povertymap.estimators.engine import bootstrap_mse, build_inputs
from povertymap.estimators.families import FAMILIES
from povertymap.estimators.methods.hierarchical_bayes import HierarchicalBayes
from povertymap.estimators.mixed_model.preparation import prepare
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.designs import fitted, two_stage, wards
from tests.estimators.simulated import country

MODELS = [
    {},
    {"variance": "constant"},
    {"variance": "alpha"},
    {"errors": "mixture"},
    {"errors": "skew_normal"},
]


def household_model(survey, world, **model):
    inputs = build_inputs(survey, world.population, ModelSettings(transform="log", **model))
    prepared = prepare(inputs)
    family = FAMILIES[inputs.spec.errors, inputs.spec.variance]
    build = HierarchicalBayes if inputs.spec.method == "hb" else family
    return build(inputs, prepared.design, prepared.scores)


@cache
def clustered():
    rng = np.random.default_rng(1)
    world = wards(rng, covariates=12)
    return two_stage(world, rng, clusters=360), world


def test_direct_estimates_are_weighted_by_people_as_the_real_ones_are():
    rng = np.random.default_rng(2)
    world = country(rng, regions=2, sds=(0.05, 0.3, 0.5))
    survey = world.survey(rng, clusters=200)
    # Unweighted, the regions' clusters would be worth about four times as many.
    weight = np.where(rng.random(200) < 0.1, 20.0, 1.0)[survey.cluster]
    for column in ("weight", "size"):
        fit = fitted(replace(survey, **{column: weight}), world, bootstrap=100, weighting="none")
        even = fitted(survey, world, bootstrap=100)
        spreads = [
            np.std(drawn.direct[:, 0] - drawn.truth[:, 0, -3:-1])
            for drawn in map(bootstrap_mse, (fit, even))
        ]
        assert spreads[0] / spreads[1] > 1.6


def test_household_variances_are_drawn_afresh_for_sample_and_population_alike():
    rng = np.random.default_rng(3)
    world = country(rng, sds=(0.2, 0.2, 0))
    spread = 0.5 * np.exp(rng.normal(0, 0.3, 480))  # so log variances have the sd 0.6
    noise = rng.normal(0, spread[world.subarea])
    world = replace(world, welfare=world.welfare * np.exp(noise))
    model = household_model(world.survey(rng, clusters=300, households=20), world)
    drawn = [model.simulate(rng) for _ in range(30)]
    of_population = np.log([each.population.scale**2 for each in drawn])
    of_sample = np.log([each.scores.reshape(300, 20).var(axis=1, ddof=1) for each in drawn])
    assert of_population.std(axis=0, ddof=1).mean() == pytest.approx(0.6, abs=0.12)
    left = of_sample - of_population[:, model.design.sample.group_subarea]
    assert left.var() == pytest.approx(polygamma(1, 19 / 2), rel=0.1)


@cache
def uneven():
    """Areas' log household variances have the sd 0.6, and one region's effects are far larger."""
    rng = np.random.default_rng(9)
    world = country(rng, areas=80, subareas=6, regions=2, sds=(0, 0, 0))
    wild = world.population.geography.area_region == 1
    effects = rng.normal(0, np.where(wild, 0.6, 0.1))
    spread = 0.5 * np.exp(rng.normal(0, 0.3, 80))
    noise = rng.normal(effects[world.area], spread[world.area])
    world = replace(world, welfare=world.welfare * np.exp(noise))
    return world.survey(rng, clusters=160, households=12), world


@pytest.mark.parametrize("settings", [*MODELS[2:], {"method": "hb"}], ids=str)
@pytest.mark.parametrize("shrinkage", ["ridge", "none"])
def test_places_variances_differ_in_replicates_except_in_the_papers_recipes(settings, shrinkage):
    survey, world = uneven()
    model = household_model(survey, world, shrinkage=shrinkage, context=(), **settings)
    rng, is_bayes = np.random.default_rng(10), "method" in settings
    drawn = [
        model.realisation_with_parameters(rng) if is_bayes else model.simulate(rng).population
        for _ in range(40)
    ]
    logs = np.log([np.broadcast_to(each.scale**2, 480) for each in drawn])
    geography = world.population.geography
    sd = np.std([each.location for each in drawn], axis=0)
    ratio = sd[geography.subarea_region == 1].mean() / sd[geography.subarea_region == 0].mean()
    if shrinkage == "ridge":
        assert logs.std() == pytest.approx(0.6, abs=0.15)
        assert ratio > (1.2 if is_bayes else 2)  # given the sample, less of an effect is unknown
    else:
        assert logs.std() < 0.2
        assert ratio == pytest.approx(1, abs=0.15)


def test_hierarchical_bayes_predicts_effects_at_each_areas_own_variance():
    model = household_model(*uneven(), method="hb", context=())
    rng = np.random.default_rng(11)
    drawn = np.mean([model.draw(rng).area_blup for _ in range(200)], axis=0)
    assert np.ptp(np.log(model.nested.variance_multiplier)) > 1
    assert drawn == pytest.approx(model.nested.area_blup, abs=0.03)


def test_hierarchical_bayes_draws_the_household_variance():
    model = household_model(*clustered(), method="hb")
    rng = np.random.default_rng(4)
    logs = np.log([model.draw(rng).residual_variance for _ in range(200)])
    assert logs.std() == pytest.approx(np.sqrt(2 / 2160), rel=0.2)


@pytest.mark.parametrize("settings", MODELS, ids=str)
def test_a_replicate_has_cluster_effects_and_its_population_their_variance(settings):
    model, rng = household_model(*clustered(), **settings), np.random.default_rng(5)
    clusters, drawn = model.design.sample.clusters, [model.simulate(rng) for _ in range(10)]
    means = np.array([each.scores.reshape(360, 6).mean(axis=1) for each in drawn])
    between = np.diff(means)[:, np.diff(clusters.group) == 0].var() / 2
    assert between == pytest.approx(0.35**2 + 0.5**2 / 6, rel=0.25)
    unshared = np.mean([np.mean(each.population.scale**2) for each in drawn])
    assert unshared == pytest.approx(0.35**2 + 0.5**2, rel=0.12)


@pytest.mark.parametrize("settings", MODELS, ids=str)
def test_every_candidates_coefficient_is_drawn_and_is_the_same_in_the_sample(settings):
    model, rng = household_model(*clustered(), **settings), np.random.default_rng(6)
    design, fit = model.design, getattr(model, "source", model).nested
    assert len(fit.coefficients) > 24
    # With the doubt about the coefficients made vast, it is all that varies.
    object.__setattr__(fit, "factor", fit.factor / 100)
    drawn = [model.simulate(rng) for _ in range(60)]
    location = np.array([each.population.location for each in drawn])
    x = design.by_subarea[0]
    expected = np.einsum("ij,jk,ik->", x, fit.covariance, x)
    assert location.var(axis=0).sum() == pytest.approx(expected, rel=0.2)
    own = location[:, design.sample.group_subarea[design.sample.group]]
    assert np.std([each.scores for each in drawn] - own) < 1


def test_the_effects_variances_are_drawn_about_their_estimates():
    model, rng = household_model(*clustered(), variance="constant"), np.random.default_rng(7)
    fit = replace(model.nested, area_variance=0.0, group_variance=0.0)
    drawn = [replace(model.effects, fit=fit).draw(rng)[0] for _ in range(300)]
    assert np.var(drawn) == pytest.approx(np.sqrt(2 / np.pi) * fit.variance_errors.sum(), rel=0.15)


@pytest.mark.parametrize("sd", [0.0, 0.3])
def test_areas_slopes_on_household_covariates_vary_as_much_as_the_real_ones(sd):
    rng = np.random.default_rng(8)
    world = country(rng, areas=80, subareas=6, household_covariates=2)
    index = 0.3 * world.household_x.sum(axis=1)
    slopes = rng.normal(0, sd, 80)
    world = replace(world, welfare=world.welfare * np.exp(slopes[world.area] * index))
    model = household_model(world.survey(rng, clusters=400, households=12), world)
    drawn = model.simulate(rng)

    def slopes_of(scores, index, place, area):
        index = index - (np.bincount(place, index) / np.bincount(place))[place]
        return np.bincount(area, index * scores) / np.bincount(area, index**2)

    real = slopes_of(drawn.population.location, index, world.subarea, world.area)
    assert real.std() == pytest.approx(slopes.std(), abs=0.08)
    sample, own = model.design.sample, 0.3 * model.design.by_household.sum(axis=1)
    assert np.std(slopes_of(drawn.scores, own, sample.group, sample.area) - real) < 0.22
