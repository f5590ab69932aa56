import numpy as np
import polars as pl
import pyreadstat
import pytest

from povertymap.dataset.assemble import assemble
from povertymap.dataset.truth import read_truth
from povertymap.estimators.data import UNKNOWN
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.file import load_project
from tests.inputs import small_country
from tests.inputs.small_country import CENSUS, POPULATION, ROUND, arrays, edit, frames, told

SURVEY, PEOPLE, HOUSEHOLDS = frames()


def build(folder, *overrides, **changed):
    return small_country.build(folder, *overrides, text=CENSUS + ROUND, **changed)


def labelled(frame, path, codes):
    coded = frame.with_columns(pl.col("roof").replace_strict(codes)).to_pandas()
    labels = {"roof": {code: word.strip("2").title() for word, code in codes.items()}}
    pyreadstat.write_dta(coded, path, variable_value_labels=labels)


def coded_rows(frame):
    return sorted(
        frame.select(
            "size", "rooms", a=pl.col("roof") == "thatch", b=pl.col("roof") == "tile"
        ).rows()
    )


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return build(tmp_path_factory.mktemp("clean"))


def test_survey_and_census_get_the_same_columns(clean):
    census, survey = clean.population.census, clean.survey
    assert (
        census.covariates.names == survey.covariates.names == ("rooms", "roof=thatch", "roof=tile")
    )
    assert census.covariates.sources == ("rooms", "roof", "roof")
    for found, frame in ((census, HOUSEHOLDS), (survey, SURVEY)):
        assert sorted(
            map(tuple, np.column_stack([found.size, found.covariates.values]))
        ) == coded_rows(frame)
    assert (np.diff(census.subarea) >= 0).all()
    assert clean.population.people.tolist() == PEOPLE["people"].to_list()


def test_household_covariates_stand_beside_those_of_places(tmp_path, clean):
    population = small_country.build(tmp_path, text=POPULATION + CENSUS + ROUND).population
    assert population.covariates.values[:, 0].tolist() == PEOPLE["lights"].to_list()
    assert (population.census.covariates.values == clean.population.census.covariates.values).all()


def test_labels_match_words_and_outrank_codes(tmp_path, clean):
    labelled(SURVEY, tmp_path / "survey.dta", {"thatch": 1, "iron": 2, "tile": 3})
    labelled(HOUSEHOLDS, tmp_path / "census.dta", {"thatch": 3, "iron": 1, "tile": 2})
    assert arrays(build(tmp_path, "rounds.one.path=survey.dta")) == arrays(clean)
    assert arrays(
        build(tmp_path, "rounds.one.path=survey.dta", "census.path=census.dta")
    ) == arrays(clean)


def test_two_codes_with_one_label_stay_apart(tmp_path):
    codes = {"thatch": 1, "tile": 2, "tile2": 3}
    survey, census = (
        it.with_columns(pl.col("roof").replace("iron", "tile2")) for it in (SURVEY, HOUSEHOLDS)
    )
    labelled(survey, tmp_path / "survey.dta", codes)
    census = census.with_columns(pl.col("roof").replace_strict(codes))
    names = build(tmp_path, "rounds.one.path=survey.dta", census=census).survey.covariates.names
    assert names == ("rooms", "roof=Tile (2)", "roof=Tile (3)")


def test_numbers_are_categories_when_listed_as_such(tmp_path):
    survey = SURVEY.with_columns(pl.col("rooms") * 1.0)
    names = build(tmp_path, "census.categorical=[rooms]", survey=survey).survey.covariates.names
    assert names[:5] == tuple(f"rooms={it}" for it in range(2, 7))


def test_a_rare_category_in_one_file_is_named(tmp_path):
    dataset = build(
        tmp_path,
        survey=edit(SURVEY, "roof", [0], "tent"),
        census=edit(HOUSEHOLDS, "roof", [9], "slate"),
    )
    assert "Only in survey.csv: 'tent'. Only in census.csv: 'slate'." in told(dataset)
    assert dataset.survey.covariates.values[:, -1].sum() == 1
    assert dataset.population.census.covariates.values[:, -1].sum() == 0


def test_a_common_category_in_one_file_is_refused(tmp_path):
    census = HOUSEHOLDS.with_columns(pl.col("roof").replace("iron", "metal"))
    with pytest.raises(InputError, match=r"'roof'.*Only in survey\.csv: 'iron'.*'metal'"):
        build(tmp_path, census=census)


def test_a_missing_number_takes_its_areas_mean(tmp_path):
    dataset = build(tmp_path, census=edit(HOUSEHOLDS, "rooms", [0], None))
    rooms = dataset.population.census.covariates.values[:, 0]
    assert rooms[rooms % 1 > 0] == pytest.approx([HOUSEHOLDS["rooms"][1:90].mean()])
    assert "census.csv lacks 'rooms' for 1 household" in told(dataset)


@pytest.mark.parametrize("ids", [pl.col("id"), pl.col("id").rank().over("village")])
def test_an_id_links_households_even_if_unique_only_within_a_village(tmp_path, ids):
    survey = edit(SURVEY.with_columns(ids.cast(pl.Int64)), "id", [4], 999)
    census = HOUSEHOLDS.with_columns(ids.cast(pl.Int64).cast(pl.String).str.zfill(9))
    keys = ("census.household_id=id", "census.covariates=[welfare]")
    dataset = build(tmp_path, *keys, survey=survey, census=census)
    row, linked = dataset.survey.census_row, dataset.survey.census_row != UNKNOWN
    assert linked.sum() == 74 and "1 surveyed household could not be found" in told(dataset)
    welfare = dataset.population.census.covariates.values[row[linked], 0]
    assert (welfare == dataset.survey.welfare[linked]).all()


def test_ids_that_cannot_link_are_refused(tmp_path):
    for survey, message in (
        (SURVEY.with_columns(pl.col("id") + 5000), "no id that occurs"),
        (edit(SURVEY, "id", [1], 100_001), "duplicate ids"),
    ):
        with pytest.raises(InputError, match=message):
            build(tmp_path, "census.household_id=id", survey=survey)


def test_a_weighted_survey_stands_in_for_the_census(tmp_path):
    census = HOUSEHOLDS.with_columns(w=pl.col("id") % 4, psu=pl.col("id") % 2 + 1)
    population = build(tmp_path, "census.weight=w", "census.cluster=psu", census=census).population
    totals = (
        census.group_by("village")
        .agg(people=pl.col("w").dot("size"), households=pl.sum("w"))
        .sort("village")
    )
    assert population.people.tolist() == totals["people"].to_list()
    assert population.households.tolist() == totals["households"].to_list()
    assert (population.census.weight.min(), population.census.cluster.max() + 1) == (1, 36)


def test_areas_need_not_be_places(tmp_path):
    keys = [
        "census.subarea=",
        "census.region=",
        "census.area=[roof,province]",
        "rounds.one.subarea=",
    ]
    dataset = build(tmp_path, *keys, "rounds.one.area=[roof,province]", "census.covariates=[rooms]")
    geography = dataset.population.geography
    assert (geography.areas.ids[0], len(geography.areas), len(geography.regions)) == (
        "iron/North",
        6,
        1,
    )
    assert (dataset.survey.area == 0).sum() == SURVEY.filter(roof="iron", province="North").height


def test_a_census_that_counts_households_beside_a_survey_of_people_is_noted(tmp_path):
    assert "census.csv has no `household_size`" in told(
        build(tmp_path, census=HOUSEHOLDS.drop("size"))
    )


def test_a_census_with_known_welfare_is_coded_like_the_projects(tmp_path, clean):
    project = load_project(small_country.write(tmp_path, CENSUS + ROUND))
    truths = []
    for frame in (HOUSEHOLDS, HOUSEHOLDS.reverse()):
        frame.write_parquet(tmp_path / "truth.parquet")
        truths.append(read_truth(project, "one", tmp_path / "truth.parquet", clean.population))
    truth = truths[0]
    assert (truth.welfare == truths[1].welfare).all()
    assert sorted(truth.welfare[truth.subarea == 1]) == sorted(HOUSEHOLDS["welfare"][30:60])
    assert sorted(map(tuple, np.column_stack([truth.size, truth.covariates.values]))) == coded_rows(
        HOUSEHOLDS
    )


def test_austria(shared):
    dataset = assemble(load_project(shared / "reference/austria"), "2006", None, None)
    geography = dataset.population.geography
    assert (len(geography.areas), len(geography.regions), len(set(dataset.survey.area))) == (
        94,
        9,
        70,
    )
    assert dataset.population.census.covariates.values.shape == (25_000, 14)
