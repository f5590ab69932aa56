"""Groups and sub-areas, against a simulated truth and against the areas that they make up."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from povertymap.estimators import engine
from povertymap.estimators.data import Grouping
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country, places

QUICK = {"variance": "constant", "transform": "log", "selection": "none", "context": []}


def grouped(population, **numbers):
    groupings = (Grouping(k, places(k, of.max() + 1), of) for k, of in numbers.items())
    return replace(population, groupings=tuple(groupings), subarea_errors=True)


def estimate(survey, population, **keys):
    return engine.estimate(survey, population, ModelSettings(**QUICK | keys))


def standardised(found, truth):
    return (found.estimate - truth) / found.rmse, (found.lower <= truth) & (truth <= found.upper)


@pytest.mark.parametrize("household_covariates", [0, 1])
def test_errors_of_groups_and_subareas_are_those_found_against_the_truth(household_covariates):
    rng, groups, subareas = np.random.default_rng(3), [], []
    zone = (np.arange(480) + 2) // 4 % 120
    for seed in range(3):
        world = country(rng, households=20, household_covariates=household_covariates)
        population = grouped(world.population, zone=zone)
        result = estimate(world.survey(rng), population, bootstrap=40, seed=seed)
        truth = np.bincount(world.subarea, world.welfare < world.line) / 20
        own = result.indicators["headcount"]
        fine = SimpleNamespace(estimate=own.subareas, **vars(own.subarea_errors))
        subareas.append(standardised(fine, truth))
        found = result.groups["zone"].indicators["headcount"]
        groups.append(standardised(found, np.bincount(zone, truth) / 4))
    for z, inside in (np.concatenate(each, axis=1) for each in (groups, subareas)):
        assert np.sqrt(np.mean(z**2)) == pytest.approx(1, abs=0.12)
        assert inside.mean() == pytest.approx(0.95, abs=0.03)


@pytest.fixture(scope="module")
def small():
    rng = np.random.default_rng(4)
    world = country(rng, areas=12, subareas=6, households=20, regions=3)
    return world.survey(rng, clusters=40), world.population


def test_a_group_that_is_a_published_place_has_its_figures(small):
    survey, population = small
    shape = population.geography
    population = grouped(population, area=shape.subarea_area, region=shape.subarea_region)
    result = estimate(survey, population, bootstrap=5)
    for level in ("area", "region"):
        own = result.indicators["headcount"].levels[level]
        for name, values in vars(result.groups[level].indicators["headcount"]).items():
            assert values == pytest.approx(getattr(own, name), nan_ok=True), name


def test_a_group_of_nearly_a_whole_region_carries_the_benchmarks_error(small):
    survey, population = small
    nearly = np.where(np.arange(72) == 0, 1, population.geography.subarea_region)
    people = np.where(np.arange(72) == 0, 1e-6, population.people)
    population = replace(population, people=people)
    pairs = np.where(population.geography.subarea_area < 8, 0, 1)
    both = grouped(population, whole=pairs, nearly=np.where(np.arange(72) == 0, 1, nearly // 2))
    found = estimate(survey, both, bootstrap=60).groups
    whole, divided = (found[name].indicators["headcount"] for name in ("whole", "nearly"))
    assert divided.estimate[0] == pytest.approx(whole.estimate[0])
    assert divided.rmse[0] == pytest.approx(whole.rmse[0], rel=0.15)


@pytest.mark.parametrize(
    "keys", [{}, {"predictor": "eblup", "transform": None}, {"method": "hb", "variance": None}]
)
def test_asking_for_them_changes_no_area_and_keeps_no_replicate_of_subareas(small, keys):
    survey, population = small
    asked = grouped(population, urban=np.arange(72) % 2)
    settings = ModelSettings(**QUICK | keys, bootstrap=26)
    fits = [
        engine.fit_model(engine.select_covariates(engine.build_inputs(survey, it, settings)))
        for it in (population, asked)
    ]
    plain, fine = map(engine.bootstrap_mse, fits)
    assert (plain.truth == fine.truth).all()
    assert (fine.subareas.squares.shape, fine.subareas.groups.shape) == ((2, 1, 72), (26, 2, 1, 2))
    result = engine.benchmark_estimates(fits[1], fine)
    own, urban = result.indicators["headcount"], result.groups["urban"].indicators["headcount"]
    assert urban.estimate.mean() == pytest.approx(own.levels["nation"].estimate[0])
    assert urban.rmse.max() < own.levels["area"].rmse.mean() < own.subarea_errors.rmse.mean()
