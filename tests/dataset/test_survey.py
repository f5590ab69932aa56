import numpy as np
import polars as pl
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from povertymap.estimators.data import UNKNOWN
from povertymap.inputs.errors import InputError
from tests.inputs.small_country import CENSUS, POPULATION, ROUND, arrays, build, edit, frames, told

SURVEY, PEOPLE, HOUSEHOLDS = frames()
KEEP = "rounds.one.unknown_places=keep"


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return build(tmp_path_factory.mktemp("clean"))


def test_each_household_is_in_its_own_places(clean):
    survey, geography = clean.survey, clean.population.geography
    found = {
        (
            welfare,
            geography.subareas.ids[at],
            geography.areas.ids[area],
            geography.regions.ids[region],
        )
        for welfare, at, area, region in zip(
            survey.welfare, survey.subarea, survey.area, survey.region, strict=True
        )
    }
    assert found == set(SURVEY.select("welfare", "village", "district", "province").rows())
    assert clean.population.people.tolist() == PEOPLE["people"].to_list()
    assert (clean.notes, clean.linked_share) == ((), 1)


@settings(max_examples=4)
@given(st.integers(0, 10**6))
def test_the_order_of_rows_changes_nothing(tmp_path_factory, seed):
    folder, text = tmp_path_factory.mktemp("order"), POPULATION + CENSUS + ROUND
    keys = [
        "rounds.one.cluster=",
        "census.household_id=id",
        "rounds.one.poverty_line={percentile=30}",
    ]
    tables = {
        "survey": edit(SURVEY.with_columns(pl.col("welfare") // 1000), "rooms", [3, 9], None),
        "population": edit(PEOPLE, "lights", [4], None),
        "census": edit(HOUSEHOLDS, "rooms", range(0, 540, 50), None),
    }
    shuffled = {name: it.sample(fraction=1, shuffle=True, seed=seed) for name, it in tables.items()}
    first, second = (build(folder, *keys, text=text, **it) for it in (tables, shuffled))
    assert (arrays(first), first.notes) == (arrays(second), second.notes)


def test_every_fault_is_told_at_once(tmp_path):
    survey = edit(edit(SURVEY, "weight", [2], -3.0), "village", [5, 6], "9999").drop("size")
    with pytest.raises(InputError) as caught:
        build(tmp_path, survey=survey, population=edit(PEOPLE, "lights", [0], "bright"))
    for fault in (
        "4 problems",
        "column 'weight', has 1 negative weight: '-3' (row 4)",
        "1 sub-area (2 rows) not found in population.csv: '9999'",
        "survey.csv has no column 'size' (`household_size`)",
        "population.csv, column 'lights'",
    ):
        assert fault in str(caught.value)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"no file at .*survy\.csv\. Did you mean 'survey\.csv'"):
        build(tmp_path, "rounds.one.path=survy.csv")


def test_households_of_unknown_places_count_wherever_they_can(tmp_path):
    # One of the first cluster, all of the second, and all of the third with no stratum either.
    survey = edit(
        edit(SURVEY, "village", [0, *range(5, 15)], "9999"), "province", range(10, 15), None
    )
    dataset = build(tmp_path, KEEP, survey=survey)
    kept = dataset.survey
    assert len(kept.welfare) == 70
    assert ((kept.subarea == UNKNOWN).sum(), (kept.area == UNKNOWN).sum()) == (6, 5)
    assert set(kept.region[kept.subarea == UNKNOWN]) == {0}
    assert dataset.linked_share == pytest.approx(64 / 75)
    assert "1 enter the model" in told(dataset) and "5 have no region either" in told(dataset)
    with_area = build(tmp_path, KEEP, "rounds.one.area=district", survey=survey).survey
    assert (len(with_area.area), with_area.area.min()) == (75, 0)


def test_an_area_absent_from_the_population_counts_in_its_region(tmp_path):
    keys = ("rounds.one.subarea=", "rounds.one.area=district")
    survey = edit(SURVEY, "district", [0], "Leirria")
    with pytest.raises(InputError, match="Did you mean 'Leiria'"):
        build(tmp_path, *keys, survey=survey)
    kept = build(tmp_path, *keys, KEEP, survey=survey).survey
    assert kept.region[kept.area == UNKNOWN].tolist() == [0]


def test_the_subarea_outranks_a_stated_area(tmp_path, clean):
    dataset = build(
        tmp_path, "rounds.one.area=district", survey=edit(SURVEY, "district", [0], "Beja")
    )
    assert arrays(dataset) == arrays(clean)
    assert "disagrees with a finer id in 1 row" in told(dataset)


@pytest.mark.parametrize(
    ("column", "value"), [("weight", 0.0), ("weight", None), ("welfare", None), ("size", 0)]
)
def test_a_household_that_cannot_be_counted_is_left_out(tmp_path, column, value):
    dataset = build(tmp_path, survey=edit(SURVEY, column, [0, 1], value))
    assert arrays(dataset) == arrays(build(tmp_path, survey=SURVEY[2:]))
    assert "for 2 households: left out" in told(dataset)


def test_duplicate_ids(tmp_path, clean):
    key = "rounds.one.household_id=id"
    copies = build(tmp_path, key, survey=pl.concat([SURVEY, SURVEY[:3]]))
    assert arrays(copies) == arrays(clean) and "3 rows to be copies" in told(copies)
    shared = build(tmp_path, key, survey=edit(SURVEY, "id", [1], 100_001))
    assert arrays(shared) == arrays(clean) and "duplicate ids in 2 rows" in told(shared)
    assert "100001" not in told(copies) + told(shared)


def test_copies_are_pointed_out_even_without_the_key(tmp_path):
    dataset = build(tmp_path, survey=pl.concat([SURVEY, SURVEY[:3]]).rename({"id": "HHID"}))
    assert len(dataset.survey.welfare) == 78
    assert "'HHID', has duplicate ids in 6 rows" in told(dataset)


@pytest.mark.parametrize("within", ["province", "district", "village"])
def test_cluster_numbers_that_restart_are_not_merged(tmp_path, within):
    survey = SURVEY.with_columns(pl.col("cluster").rank("dense").over(within))
    kept = build(tmp_path, "rounds.one.stratum=", survey=survey).survey
    assert len(set(kept.cluster)) == len(set(zip(kept.cluster, kept.subarea, strict=True))) == 15


def test_a_cluster_that_spans_two_areas_stays_whole(tmp_path):
    assert (
        build(tmp_path, survey=edit(SURVEY, "cluster", range(15, 20), 3)).survey.cluster.max() == 13
    )


def test_codes_that_repeat_across_regions_are_not_merged(tmp_path):
    def renumbered(frame):
        number = (pl.col("village").cast(int) - 870) // 10
        return frame.with_columns(village=number % 3 + 1, district=number // 3 % 3 + 1)

    tables = {"survey": renumbered(SURVEY), "population": renumbered(PEOPLE)}
    with pytest.raises(InputError, match="give `area` and `region` too"):
        build(tmp_path, **tables)
    for keys in (
        ["rounds.one.area=district", "rounds.one.region=province"],
        ["rounds.one.subarea=[province,district,village]"],
    ):
        dataset = build(tmp_path, *keys, **tables)
        assert dataset.population.geography.areas.ids[2:4] == ("North/3", "South/1")
        assert np.bincount(dataset.survey.subarea).tolist() == [5] * 15


def test_labels_outrank_codes_that_match_by_chance(tmp_path, clean):
    # As `encode` leaves it: code 1 is labelled "15", and there is a village 1 as well.
    number = (pl.col("village").cast(int) - 860) // 10
    survey = SURVEY.with_columns(village=16 - number).to_pandas()
    labels = {"village": {code: str(16 - code) for code in range(1, 16)}}
    pyreadstat.write_dta(survey, tmp_path / "survey.dta", variable_value_labels=labels)
    dataset = build(
        tmp_path, "rounds.one.path=survey.dta", population=PEOPLE.with_columns(village=number)
    )
    assert arrays(dataset) == arrays(clean) and "matched by its value labels" in told(dataset)


def test_a_round_of_several_files(tmp_path, clean):
    SURVEY.select(pl.format("00{}", "id"), "weight").reverse().write_excel(
        tmp_path / "weights.xlsx"
    )
    SURVEY.select(pl.col("cluster") * 1.0, "village").unique().write_parquet(
        tmp_path / "places.parquet"
    )
    files = '["survey.csv", "weights.xlsx", {path = "places.parquet", join_on = "cluster"}]'
    keys = (f"rounds.one.path={files}", "rounds.one.join_on=id")
    survey = SURVEY.drop("weight", "village")
    assert arrays(build(tmp_path, *keys, survey=survey)) == arrays(clean)
    said = told(build(tmp_path, *keys, survey=edit(survey, "id", [0], 5)))
    assert "1 row of survey.csv found no match in weights.xlsx" in said
    assert "1 row of weights.xlsx found no match in survey.csv" in said
    with pytest.raises(InputError, match=r"places\.parquet has no column 'size'"):
        build(tmp_path, *keys, survey=survey.drop("size"))


def test_a_join_never_multiplies_households(tmp_path):
    SURVEY.select("cluster", "size").write_csv(tmp_path / "sizes.csv")
    keys = ("rounds.one.path=[survey.csv,sizes.csv]", "rounds.one.join_on=cluster")
    with pytest.raises(InputError, match=r"sizes\.csv.*repeats ids with different values"):
        build(tmp_path, *keys, survey=SURVEY.drop("size"))


def test_weights_that_count_people_are_pointed_out(tmp_path):
    survey = SURVEY.with_columns(pl.col("weight") * PEOPLE["people"].sum() / pl.sum("weight"))
    assert "must be the household's weight" in told(build(tmp_path, survey=survey))


def test_unreadable_coordinates_are_shown_without_their_digits(tmp_path):
    survey = SURVEY.with_columns(lon=pl.lit("79°51'23E"), lat=pl.lit("6°54'17N"))
    keys = ("rounds.one.longitude=lon", "rounds.one.latitude=lat", "boundaries.path=map.gpkg")
    with pytest.raises(InputError, match=r"9°99'99N.*first at row 2") as raised:
        build(tmp_path, *keys, "boundaries.area=district", survey=survey)
    assert "51" not in str(raised.value) and "54" not in str(raised.value)


def test_a_survey_with_no_usable_row_names_the_column(tmp_path):
    with pytest.raises(InputError, match="'weight', has a zero or missing weight for 75"):
        build(tmp_path, survey=SURVEY.with_columns(weight=0))


def test_a_file_of_people_is_one_of_households_given_their_id(tmp_path, clean):
    people = SURVEY.select(pl.all().repeat_by("size").explode())
    assert arrays(build(tmp_path, "rounds.one.household_id=id", survey=people)) == arrays(clean)


def test_coarse_welfare_is_not_taken_for_a_file_of_people(tmp_path):
    coarse = SURVEY.with_columns(welfare=1000 + 1000 * (pl.col("welfare") > 1500), size=4)
    assert "file of people" not in told(build(tmp_path, survey=coarse))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (["area=province", "region=district"], "`area` and `region` look swapped"),
        (["subarea=district", "area=village"], "`subarea` and `area` look swapped"),
    ],
)
def test_swapped_levels_are_refused(tmp_path, keys, message):
    with pytest.raises(InputError, match=message):
        build(tmp_path, *(f"population.{key}" for key in keys))
