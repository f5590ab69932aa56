"""The survey's weights beside the population, and welfare beside household size."""

import numpy as np
import polars as pl
import pytest

import povertymap
from povertymap.inputs.errors import InputError
from povertymap.report.exhibits.national_gap import gap_reason
from tests.inputs.small_country import build, told

SHARES = np.array([0.45, 0.30, 0.17, 0.08])
KEYS = {
    "welfare": "welfare",
    "poverty_line": 1500,
    "weight": "weight",
    "household_size": "size",
    "cluster": "cluster",
    "area": "district",
    "region": "province",
    "people": "people",
}


def country(shares=(0.25,) * 4, seed=0):
    """1,200,000 people in four equal regions, to which the weights give `shares`."""
    rng, village = np.random.default_rng(seed), np.arange(48)
    places = pl.DataFrame({"village": village, "district": village // 2, "province": village // 12})
    survey = places[np.repeat(village, 10)]
    size, region = rng.integers(1, 8, 480), survey["province"].to_numpy()
    survey = survey.with_columns(
        cluster="village",
        size=size,
        weight=np.array(shares)[region] * 2500 * rng.uniform(0.9, 1.1, 480),
        welfare=np.exp(7.2 + 0.3 * region + rng.normal(0, 0.5, 480)) * size**-0.3,
    )
    return survey, places.with_columns(people=25_000, households=6_250, lights=rng.random(48))


def said(folder, survey, population, *keys):
    return told(build(folder, *keys, survey=survey, population=population))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("scale", [1, 1 / 625, 1600, 1 / 300_000])
def test_weights_that_agree_or_are_normalised_pass(tmp_path, scale, seed):
    survey, population = country(seed=seed)
    assert said(tmp_path, survey.with_columns(pl.col("weight") * scale), population) == ""


@pytest.mark.parametrize("key", ["population.households=households", "population.households="])
def test_weights_without_sizes_count_households(tmp_path, key):
    assert said(tmp_path, *country(), "rounds.one.household_size=", key) == ""


@pytest.mark.parametrize(
    ("weight", "people", "cause"),
    [
        (1, 0.7, "old census"),
        (1, 0.01, "density"),
        (1, 0.001, "thousands"),
        (4, 1, "person weights"),
    ],
)
def test_totals_that_disagree_are_both_given_with_a_cause(tmp_path, weight, people, cause):
    survey, population = country()
    survey = survey.with_columns(pl.col("weight") * weight)
    found = said(tmp_path, survey, population.with_columns(pl.col("people", "households") * people))
    assert cause in found and f"{1_200_000 * people:,.0f}" in found
    assert f"{survey['weight'].dot(survey['size']):,.0f}" in found


def test_a_survey_of_some_regions_is_compared_with_those(tmp_path):
    survey, population = country()
    assert said(tmp_path, survey.filter(pl.col("province") < 2), population) == ""


@pytest.mark.parametrize("scale", [1, 1600])
def test_regional_shares_are_set_side_by_side(tmp_path, scale):
    survey, population = country(SHARES * scale)
    people = survey["weight"] * survey["size"]
    share, rate = (
        people.filter(it).sum() / people.sum()
        for it in (survey["province"] == 0, survey["welfare"] < 1500)
    )
    found = said(tmp_path, survey, population)
    assert f"'0' {share:.1%} against 25.0%" in found and f"rate is {rate:.1%}" in found
    assert "add up to" not in found


@pytest.mark.parametrize("scale", [1.5, 1600])
def test_rescaling_closes_the_national_gap(scale):
    survey, population = country(SHARES * scale)
    keys = KEYS | {"subarea": "village", "covariates": "lights", "bootstrap": 0}
    before = povertymap.estimate(survey, population, **keys).table
    assert "other shares" in gap_reason(before, "headcount", False)
    after = povertymap.estimate(survey, population, **keys, rescale_population=True)
    nation = after.table.filter(level="nation", indicator="headcount").row(0, named=True)
    assert nation["estimate"] == pytest.approx(nation["direct"], rel=1e-9)
    total = 1_200_000 if scale == 1600 else survey["weight"].dot(survey["size"])
    assert nation["people"] == pytest.approx(total)
    assert gap_reason(after.table, "headcount", False) == ""
    assert not [note for note in after.notes if note.topic == "weights"]


def test_rescaling_needs_weights():
    with pytest.raises(InputError, match="needs the survey's `weight`"):
        povertymap.estimate(*country(), **KEYS | {"weight": None}, rescale_population=True)


@pytest.mark.parametrize(("power", "is_total"), [(1, True), (0.7, True), (0.3, False), (0, False)])
def test_household_totals_are_pointed_out(tmp_path, power, is_total):
    survey, population = country()
    survey = survey.with_columns(pl.col("welfare") * pl.col("size") ** power)
    assert ("rises with household size" in said(tmp_path, survey, population)) == is_total
