"""Full EB, a second survey in place of the census, and comparing survey with census."""

from dataclasses import replace

import numpy as np
import pytest

from povertymap.estimators.checks.census import census_notes
from povertymap.estimators.data import UNKNOWN, Census
from povertymap.estimators.engine import estimate, review
from povertymap.estimators.prediction.rows import Rows
from povertymap.estimators.prediction.second_survey import SecondSurvey
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.monte_carlo import FORMULAS
from tests.estimators.simulated import country, named

PLAIN = {
    "variance": "constant",
    "selection": "none",
    "context": (),
    "transform": "log",
    "benchmark": "none",
}


def world(seed, areas=30, subareas=4, households=12, **more):
    rng = np.random.default_rng(seed)
    return rng, country(
        rng, areas, subareas, households, covariates=2, household_covariates=2, **more
    )


def linked(land, survey):
    order = np.argsort(land.welfare)
    return replace(survey, census_row=order[np.searchsorted(land.welfare[order], survey.welfare)])


def areas(survey, population, name="headcount", later=None, **model):
    settings = ModelSettings(indicators=(name,), **PLAIN | model)
    return estimate(survey, population, settings, later=later).indicators[name].levels["area"]


@pytest.mark.parametrize("name", ["headcount", "gap", "mean", "gini", "median"])
def test_full_eb_knows_an_area_that_was_surveyed_whole(name):
    rng, land = world(0, areas=12)
    survey = linked(land, land.survey(rng, 44, 12, skip_areas=[11]))
    found = areas(survey, land.population, name, bootstrap=5, draws=30)
    truth = [FORMULAS[name](area, np.ones(48), land.line) for area in land.welfare.reshape(12, 48)]
    if name == "median":
        truth = np.median(land.welfare.reshape(12, 48), axis=1)
    assert found.estimate[:11] == pytest.approx(truth[:11], rel=0.003, abs=1e-9)
    assert (found.rmse[:11] < 0.05 * found.rmse[11]).all()


def test_full_eb_beats_census_eb_when_half_is_sampled_and_says_so():
    squares = {"census": [], "full": []}
    for seed in range(8):
        rng, land = world(seed)
        survey = land.survey(rng, 120, 6)
        for kind, given in (("census", survey), ("full", linked(land, survey))):
            found = areas(given, land.population, bootstrap=25)
            squares[kind].append([found.rmse**2, (found.estimate - land.truth()) ** 2])
    (stated, real), (_, without) = (np.mean(squares[k], axis=(0, 2)) for k in ("full", "census"))
    assert real < 0.9 * without
    assert stated / real == pytest.approx(1, abs=0.25)


def test_households_not_found_in_the_census_are_predicted():
    rng, land = world(1)
    survey = land.survey(rng, 60, 6)
    row = np.where(survey.area < 10, linked(land, survey).census_row, UNKNOWN)
    partly, census_eb = (
        areas(each, land.population, bootstrap=0).estimate
        for each in (replace(survey, census_row=row), survey)
    )
    assert partly[10:] == pytest.approx(census_eb[10:])
    assert partly[:10] != pytest.approx(census_eb[:10], abs=0.005)


def test_a_projection_moves_linked_households_with_their_covariates():
    rng, land = world(2, areas=12)
    survey, now = linked(land, land.survey(rng, 48, 12)), land.population.covariates
    later = replace(now, values=now.values + np.array([1.0, 0.0]))
    settings = ModelSettings(indicators=("mean",), bootstrap=0, **PLAIN)
    result = estimate(survey, land.population, settings, later=later)
    slope = next(term.coefficient for term in result.model.terms if term.name == "x0")
    want = land.truth(land.welfare) * np.exp(slope)
    assert result.indicators["mean"].levels["area"].estimate == pytest.approx(want)


def second_survey(land, rows, weight, cluster=None):
    subarea, weights = land.subarea[rows], np.full(len(rows), float(weight))
    census = Census(
        subarea, np.ones(len(rows)), named(land.household_x[rows], "h"), weights, cluster
    )
    people = np.bincount(subarea, weights, len(land.population.people))
    return replace(land.population, census=census, people=people, households=people)


@pytest.mark.parametrize("design", ["households", "sub-areas", "clusters"])
def test_a_second_surveys_mix_varies_as_its_design_says(design):
    rng, land = world(3, areas=2, subareas=12, households=40, regions=1)
    taken = 12 if design == "households" else 4
    rows = np.flatnonzero((land.subarea % 12 < taken) & (np.arange(960) % 4 == 0))
    cluster = land.subarea[rows] if design == "clusters" else None
    population = second_survey(land, rows, 4 * 12 / taken, cluster)
    table, values = Rows.of(population, land.survey(rng, 8, 4)), np.log(land.welfare[rows])
    sampler = SecondSurvey(population, table)
    drawn = np.array([table.area_means(sampler.draw_mix(rng) * values) for _ in range(2000)])

    values = values.reshape(2, taken, 10)
    between, within = values.mean(axis=2).var(axis=1, ddof=1), values.var(axis=2, ddof=1).mean(1)
    covered = 0 if design == "clusters" else taken / 12
    textbook = (1 - covered) * between / taken + covered * (1 - 1 / 4) * within / (10 * taken)
    assert drawn.mean(axis=0) == pytest.approx(values.mean(axis=(1, 2)), abs=0.01)
    assert drawn.var(axis=0) == pytest.approx(textbook, rel=0.15)


@pytest.mark.parametrize("name", ["headcount", "median"])
def test_a_second_surveys_sampling_error_is_in_the_mse(name):
    squares = []
    for seed in range(5):
        rng, land = world(seed, subareas=20, households=20, sds=(0.05, 0.1, 0.3))
        chosen = rng.permuted(np.tile(np.arange(20) < 6, (30, 1)), axis=1).ravel()
        rows = np.flatnonzero(chosen[land.subarea] & (np.arange(12000) % 4 == 0))
        survey, size = land.survey(rng, 200, 5), {"bootstrap": 20, "draws": 10}
        found = areas(survey, second_survey(land, rows, 400 / 30), name, **size)
        truth = [FORMULAS[name](a, np.ones(400), land.line) for a in land.welfare.reshape(30, -1)]
        squares.append([found.rmse**2, (found.estimate - truth) ** 2])
    stated, real = np.mean(squares, axis=(0, 2))
    assert stated / real == pytest.approx(1, abs=0.3)
    assert stated > 2 * np.mean(areas(survey, land.population, name, **size).rmse ** 2)


def test_a_second_survey_too_thin_to_measure_is_reported():
    rng, land = world(4)
    rows = np.flatnonzero((land.area != 7) | (np.arange(1440) % 48 == 0))
    notes = census_notes(land.survey(rng, 60, 6), second_survey(land, rows, 10))
    assert any("in 1 areas ('a7')" in note.message for note in notes)


def test_fair_samples_raise_no_alarm():
    rng, land = world(5, subareas=10)
    assert not any(census_notes(land.survey(rng, 80, 6), land.population) for _ in range(20))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x: x + 0.4, "'h1' has mean {mean:.4g} in the survey"),
        (lambda x: 0.5 * x, "'h1' is at most -1.2"),
        (lambda x: 1000 * x, "'h1'"),
    ],
    ids=["shifted", "narrower", "other units"],
)
def test_a_covariate_that_differs_is_named(change, message):
    rng, land = world(6, subareas=10)
    survey = land.survey(rng, 300, 6)
    survey.covariates.values[:, 1] = change(survey.covariates.values[:, 1])
    notes = review(survey, land.population, ModelSettings())
    (note,) = (note for note in notes if "differ" in note.message)
    assert message.format(mean=survey.covariates.values[:, 1].mean()) in note.message
    assert "'h0'" not in note.message
    assert note.severity == "warning"


def test_weights_that_undo_a_biased_sample_are_respected():
    rng, land = world(7, subareas=10)
    everyone = land.survey(rng, 300, 12)
    chance = np.where(everyone.covariates.values[:, 0] > 0, 0.6, 0.2)
    taken = np.flatnonzero(rng.random(3600) < chance)
    assert census_notes(everyone.take(taken), land.population)
    assert not census_notes(replace(everyone, weight=1 / chance).take(taken), land.population)


def test_links_that_cannot_be_right_are_refused():
    rng, land = world(8)
    survey = linked(land, land.survey(rng, 60, 6))
    twice, moved = survey.census_row.copy(), survey.census_row.copy()
    twice[0], moved[[0, -1]] = twice[1], moved[[-1, 0]]
    for rows, message in ((twice, "another has too"), (moved, "in another area")):
        with pytest.raises(InputError, match=message):
            census_notes(replace(survey, census_row=rows), land.population)
    with pytest.raises(InputError, match="whole census"):
        census_notes(survey, second_survey(land, np.arange(1440), 5))


def test_the_eblup_gives_an_empty_subarea_the_census_means_and_not_zeros():
    rng = np.random.default_rng(0)
    world = country(rng, household_covariates=1)
    survey, population = world.survey(rng), world.population
    empty = np.setdiff1d(population.census.subarea, survey.subarea)[0]
    kept = population.census.subarea != empty

    def subareas(origin):
        """Where a covariate's scale starts must not matter."""
        values = population.census.covariates.values[kept] + origin
        census = Census(population.census.subarea[kept], np.ones(kept.sum()), named(values, "h"))
        people = np.bincount(census.subarea, minlength=len(population.people)).astype(float)
        settings = ModelSettings(predictor="eblup", indicators=["mean"], context=[], bootstrap=0)
        moved = replace(survey, covariates=named(survey.covariates.values + origin, "h"))
        result = estimate(moved, replace(population, people=people, census=census), settings)
        return result.indicators["mean"].subareas

    assert subareas(1000)[empty] == pytest.approx(subareas(0)[empty])
