"""Groupings and sub-area errors, from the user's columns to the tables."""

import geopandas
import polars as pl
import pytest
import shapely

from povertymap import InputError
from tests.app.test_api import HOUSEHOLDS, PEOPLE, SURVEY, by_household, by_village
from tests.inputs.small_country import POPULATION, ROUND, build, edit

KIND = (
    pl.when(pl.col("village").cast(int) % 20 == 0).then(pl.lit("urban")).otherwise(pl.lit("rural"))
)
KINDS = PEOPLE.with_columns(kind=KIND)


def messages(found, topic="groups"):
    return " ".join(note.message for note in found.notes if note.topic == topic)


def test_a_group_is_the_mean_of_its_subareas_beside_the_surveys_own_figure():
    found = by_village(
        population=KINDS, groups="kind", subareas=True, indicators=["headcount", "gini"], draws=5
    )
    fine = found.subareas.join(KINDS, left_on="subarea", right_on="village").filter(kind="urban")
    sampled = SURVEY.filter(KIND == "urban")
    weight = sampled["weight"] * sampled["size"]
    urban = found.groups.filter(id="urban").row(0, named=True)
    assert urban["estimate"] == pytest.approx(
        fine["headcount"].dot(fine["people"]) / urban["people"]
    )
    assert urban["direct"] == pytest.approx(
        weight.filter(sampled["welfare"] < 1500).sum() / weight.sum()
    )
    assert urban["sample_households"] == len(sampled)
    assert "not 'gini'" in messages(found)
    assert "weak" in messages(found, "subareas")


def test_a_census_the_boundaries_and_a_project_file_can_each_give_groups(tmp_path):
    shapes = [shapely.box(at, 0, at + 1, 1) for at in range(len(KINDS))]
    mapped = geopandas.GeoDataFrame(KINDS.reverse().to_pandas(), geometry=shapes, crs=4326)
    expected = KINDS.group_by("kind").agg(pl.sum("people")).sort("kind").rows()
    for found in (
        by_household(census=HOUSEHOLDS.with_columns(kind=KIND), groups="kind"),
        by_village(boundaries=mapped, groups="kind"),
    ):
        assert found.groups.select("id", "people").rows() == expected
    text = f'{POPULATION}groups = ["kind"]{ROUND}'
    population = build(tmp_path, "report.subareas=true", text=text, population=KINDS).population
    assert population.groupings[0].people(population.people).tolist() == [n for _, n in expected]
    assert population.subarea_errors


def test_a_thin_groups_direct_estimate_is_withheld():
    survey = SURVEY.filter(pl.col("id") != SURVEY["id"][0])
    found = by_village(
        survey,
        groups="village",
        method="direct",
        effects=None,
        variance=None,
        transform=None,
        selection=None,
        context=None,
    )
    thin, enough = found.groups.head(2).rows(named=True)
    assert (thin["sample_households"], thin["direct"], thin["estimate"]) == (4, None, None)
    assert enough["direct"] == enough["estimate"] is not None


def test_a_method_without_subareas_does_not_pretend_to_divide_areas():
    keys = {"method": "fay_herriot", "effects": None, "variance": None, "transform": None}
    found = by_village(population=KINDS, groups="kind", **keys)
    assert found.groups["estimate"].null_count() == 2
    assert "no estimates for parts of an area" in messages(found)


def test_faults_in_a_column_of_groups_are_named():
    with pytest.raises(InputError, match=r"'roof' in `groups` has several values within '0870'"):
        by_household(groups="roof")
    with pytest.raises(InputError, match="knd"):
        by_village(population=KINDS, groups="knd")
    found = by_village(
        population=edit(edit(KINDS, "kind", [0], None), "kind", [1], "Urban"), groups="kind"
    )
    assert "blank for 1 sub-area" in messages(found)
    assert "in several ways" in messages(found)
