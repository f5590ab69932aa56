from dataclasses import replace

import geopandas
import numpy as np
import polars as pl
import pytest
import shapely

from povertymap.dataset.assemble import assemble, round_inputs
from povertymap.dataset.build import join
from povertymap.dataset.population.country import Map
from povertymap.estimators.data import UNKNOWN
from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.file import load_project
from tests.inputs.small_country import ROUND, arrays, build, edit, frames, told, write

SURVEY, PEOPLE, _ = frames()
LAYERS = pl.DataFrame({"subarea": PEOPLE["village"], "rain": np.arange(18.0) ** 2})


def on_a_map(folder, *overrides, layers=None, **changed):
    """The villages lie in a row, a kilometre apart."""
    geography = build(folder).population.geography
    centres = np.column_stack([np.arange(18.0), np.zeros(18)])
    geography = replace(geography, centres_km=centres, km2=np.arange(18.0) + 1)
    inputs = round_inputs(load_project(write(folder, **changed), overrides), "one")
    return join(replace(inputs, map=Map(geography, None, None, None, ()), layers=layers))


def test_layers_join_by_id_whatever_their_order_and_spelling(tmp_path):
    layers = LAYERS.with_columns(pl.col("subarea").str.strip_prefix("0")).reverse()
    covariates = build(tmp_path, layers=layers).population.covariates
    assert covariates.names == ("rain", "lights")
    assert covariates.values.tolist() == [[at**2, it] for at, it in enumerate(PEOPLE["lights"])]


def test_a_gap_takes_the_mean_of_its_eight_neighbours(tmp_path):
    dataset = on_a_map(tmp_path, layers=edit(LAYERS, "rain", [8], None))
    expected = np.mean([at**2 for at in (4, 5, 6, 7, 9, 10, 11, 12)])
    assert dataset.population.covariates.values[8, 0] == expected
    assert "'rain' was missing in 1 sub-area and was filled: 1 from neighbours" in told(dataset)


def test_without_a_map_a_gap_takes_its_area_then_its_region(tmp_path):
    dataset = build(
        tmp_path,
        layers=edit(LAYERS, "rain", [0], float("inf")).filter(~pl.col("rain").is_between(9, 25)),
    )
    rain = dataset.population.covariates.values[:, 0]
    assert rain[:6].tolist() == [2.5, 1, 4, *[np.mean([1, 4, 36, 49, 64])] * 3]
    assert "4 sub-areas and was filled: 1 from their area, 3 from their region" in told(dataset)


def test_later_imagery_gets_the_same_columns(tmp_path):
    layers = LAYERS.with_columns(
        zone=pl.Series(["a", "b", "c"] * 6), empty=pl.lit(None, pl.Float64)
    )
    dataset = build(tmp_path, layers=layers)
    assert "no values were left out: 'empty'" in told(dataset)
    later = dataset.covariates_like(
        layers.with_columns(-pl.col("rain"), extra=1.0, zone=pl.Series(["b", "c"] * 9))
    )
    assert (
        later.names == dataset.population.covariates.names == ("rain", "zone=b", "zone=c", "lights")
    )
    assert later.values[2].tolist() == [-4, 1, 0, PEOPLE["lights"][2]]
    with pytest.raises(InputError, match="no values for 'rain'"):
        dataset.covariates_like(layers.drop("rain"))


def test_what_does_not_match_the_map_is_reported_from_both_sides(tmp_path):
    dataset = on_a_map(
        tmp_path,
        "population.area=",
        "population.region=",
        population=edit(PEOPLE, "village", [1], "5"),
    )
    assert dataset.population.people[1] == 0
    for sentence in (
        "not found in the boundaries: '5'",
        "no row for 1 sub-area, taken as empty: '0880'",
        "More households were surveyed than the population holds in 1 sub-area: '0880'",
    ):
        assert sentence in told(dataset)


def test_an_area_with_no_people_is_dropped_and_its_sample_counts_in_the_region(tmp_path):
    population = edit(edit(PEOPLE, "people", range(3), 0), "households", range(3), 0)
    dataset = build(tmp_path, population=population)
    assert "Évora" not in dataset.population.geography.areas.ids
    assert dataset.population.people.tolist() == PEOPLE["people"][3:].to_list()
    assert dataset.survey.region[dataset.survey.area == UNKNOWN].tolist() == [0] * 15
    assert "no estimate for 'Évora'" in told(dataset)


def test_counts_by_area_merge_the_maps_subareas(tmp_path):
    population = PEOPLE.group_by("district", "province").agg(pl.sum("people", "households"))
    keys = ("population.subarea=", "population.covariates=[]")
    dataset = on_a_map(tmp_path, *keys, layers=LAYERS, population=population)
    geography = dataset.population.geography
    evora = geography.areas.ids.index("Évora")
    assert not geography.has_subareas
    assert dataset.population.people[evora] == PEOPLE["people"][:3].sum()
    assert dataset.population.covariates.values[evora, 0] == pytest.approx((0 + 2 + 12) / 6)
    assert (dataset.survey.subarea == dataset.survey.area).all()


def test_a_total_is_recognised_by_its_sum(tmp_path):
    total = PEOPLE[:1].with_columns(
        PEOPLE.select(pl.sum("people", "households")), village=pl.lit("País")
    )
    dataset = build(tmp_path, population=pl.concat([total, PEOPLE]))
    assert arrays(dataset) == arrays(build(tmp_path)) and "row 2, is the sum" in told(dataset)


def test_households_alone_take_the_surveys_mean_size(tmp_path):
    size = np.average(SURVEY["size"], weights=SURVEY["weight"])
    assert build(tmp_path, "population.people=").population.people == pytest.approx(30 * size)


@pytest.mark.parametrize(
    ("population", "message"),
    [
        (pl.concat([PEOPLE, PEOPLE[:1]]), "more than one row for '0870'"),
        (edit(PEOPLE, "people", [3], -1), "1 negative count"),
        (PEOPLE.rename({"people": "households", "households": "people"}), "swapped"),
        (PEOPLE.with_columns(people=0, households=0), "zero everywhere"),
        (PEOPLE.with_columns(district=None), "'district', is blank"),
    ],
)
def test_a_faulty_population_is_refused(tmp_path, population, message):
    with pytest.raises(InputError, match=message):
        build(tmp_path, population=population)


def test_subtotals_are_not_taken_for_villages(tmp_path):
    totals = PEOPLE.group_by("district", "province").agg(pl.sum("people", "households"))
    totals = totals.with_columns(village=pl.format("{} Total", "district"))
    dataset = build(tmp_path, population=pl.concat([PEOPLE, totals], how="diagonal_relaxed"))
    assert arrays(dataset) == arrays(build(tmp_path)) and "6 rows of totals" in told(dataset)


@pytest.mark.parametrize("slip", ["Sao Bras", "São-Brás", "**São Brás**", "<b>São Brás</b>&nbsp;"])
def test_a_slip_of_typing_does_not_make_a_new_area_unnoticed(tmp_path, slip):
    said = told(build(tmp_path, population=edit(PEOPLE, "district", [3], slip)))
    assert "look alike but were kept apart" in said and slip in said


def test_codes_that_differ_in_where_they_are_divided_are_not_alike(tmp_path):
    population = PEOPLE.with_columns(pl.col("district").replace({"Beja": "1-11", "Nisa": "11-1"}))
    assert build(tmp_path, population=population).notes == ()


def test_points_that_count_only_households_take_the_surveys_mean_size(tmp_path):
    x = np.arange(18) / 10
    boxes = shapely.box(x, 0, x + 0.1, 0.1)
    places = PEOPLE.select("village", "district").to_pandas()
    geopandas.GeoDataFrame(places, geometry=boxes, crs=4326).to_file(tmp_path / "map.gpkg")
    text = f"""{ROUND}
    [boundaries]
    path = "map.gpkg"
    subarea = "village"
    area = "district"
    [population]
    path = "population.csv"
    longitude = "x"
    latitude = "y"
    households = "households"
    """
    project = load_project(
        write(tmp_path, text, population=PEOPLE.with_columns(x=x + 0.05, y=0.05))
    )
    subareas = load_subareas(project.boundaries, project.population)
    population = assemble(project, "one", subareas, None).population
    size = np.average(SURVEY["size"], weights=SURVEY["weight"])
    assert population.households.tolist() == [30] * 18
    assert population.people == pytest.approx(30 * size)
