"""Places, categories and households are the same thing in every table, or the user is told."""

import geopandas as gpd
import polars as pl
import pyreadstat
import pytest
import shapely

import povertymap
from povertymap.dataset.truth import read_truth
from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.geodata.layers.compute import inspect_layer
from povertymap.inputs.errors import InputError
from povertymap.inputs.ids import name_key
from povertymap.inputs.project.file import load_project
from tests.inputs.small_country import CENSUS, DISTRICTS, ROUND, arrays, build, edit, frames, told

SURVEY, PEOPLE, HOUSEHOLDS = frames()
BY_AREA = ("rounds.one.subarea=", "rounds.one.area=district")
NAMED = (*BY_AREA, "population.area_name=name")
NUMBERED = PEOPLE.with_columns(
    name="district", district=pl.col("district").replace_strict(DISTRICTS, range(1, 7))
)
WITH_ID = "rounds.one.household_id=hhid"


def encode(frame, path, *columns, spell=name_key, reverse=False):
    """As Stata's `encode` does: codes from 1, in the order of the labels."""
    labels = {}
    for column in columns:
        words = sorted(frame[column].unique(), key=name_key, reverse=reverse)
        frame = frame.with_columns(pl.col(column).replace_strict(words, range(1, len(words) + 1)))
        labels[column] = {code: spell(word) for code, word in enumerate(words, 1)}
    pyreadstat.write_dta(frame.to_pandas(), path, variable_value_labels=labels)


def homes(dataset):
    names = dataset.population.geography.areas.names
    return {
        (it, names[at]) for it, at in zip(dataset.survey.welfare, dataset.survey.area, strict=True)
    }


def test_labels_without_accents_outrank_codes(tmp_path):
    encode(SURVEY, tmp_path / "s.dta", "district")
    dataset = build(tmp_path, *NAMED, "rounds.one.path=s.dta", population=NUMBERED)
    assert homes(dataset) == set(SURVEY.select("welfare", "district").rows())
    assert "'almodovar' (code 1) is 'Almodôvar' (code 4) by label but 'Évora'" in told(dataset)


def test_an_unmatched_label_is_shown_beside_the_nearest_name(tmp_path):
    encode(SURVEY, tmp_path / "s.dta", "district", spell=lambda it: it.replace("Leiria", "Leyria"))
    with pytest.raises(InputError, match=r"'Leyria' \(code 4\) \(Did you mean 'Leiria'"):
        build(tmp_path, *NAMED, "rounds.one.path=s.dta", population=NUMBERED)


@pytest.mark.parametrize("is_labelled", [False, True])
@pytest.mark.parametrize("key", ["region=province", "area=[province,district]"])
def test_a_repeated_name_is_settled_by_its_region(tmp_path, key, is_labelled):
    twice = {"Évora": "Central", "Beja": "Central"}
    survey = SURVEY.with_columns(pl.col("district").replace(twice))
    tables = {"survey": survey, "population": NUMBERED.with_columns(pl.col("name").replace(twice))}
    encode(survey, tmp_path / "s.dta", "district", "province")
    keys = [*NAMED, *["rounds.one.path=s.dta"] * is_labelled]
    with pytest.raises(
        InputError, match=r"could be any of 'Central' \(code 1\), 'Central' \(code 5"
    ):
        build(tmp_path, *keys, **tables)
    found = build(tmp_path, *keys, f"rounds.one.{key}", **tables).survey
    right = SURVEY.select("welfare", pl.col("district").replace_strict(DISTRICTS, range(6)))
    assert set(zip(found.welfare, found.area, strict=True)) == set(right.rows())


def test_frames_match_names_in_the_same_way():
    survey = SURVEY.with_columns(pl.col("district").map_elements(name_key, pl.String)).to_pandas()
    table = povertymap.estimate(
        survey.astype({"district": "category"}),
        NUMBERED.group_by("district", "name").agg(pl.sum("people")),
        welfare="welfare",
        poverty_line=1500,
        area="district",
        area_name="name",
        people="people",
        method="direct",
    ).table.filter(level="area", indicator="headcount")
    right = SURVEY.group_by("district").agg((pl.col("welfare") < 1500).mean())
    assert dict(table.select("name", "estimate").drop_nulls().rows()) == pytest.approx(
        dict(right.rows())
    )


def test_a_census_follows_its_names_where_its_codes_differ(tmp_path):
    census = HOUSEHOLDS.filter(pl.col("id") > 100_050).with_columns(
        name="district", district=pl.col("district").replace_strict(DISTRICTS, range(6, 0, -1))
    )
    keys = ("census.path=census.csv", "census.area=district", "census.area_name=name")
    dataset = build(tmp_path, *NAMED, *keys, population=NUMBERED, census=census)
    assert dataset.population.households.tolist() == [40, 90, 90, 90, 90, 90]
    assert "labels and codes disagree" in told(dataset)


def test_one_id_with_two_names_is_pointed_out(tmp_path):
    population = NUMBERED.with_columns(pl.col("district").replace(2, 1))
    dataset = build(tmp_path, "population.area_name=name", population=population)
    assert "1 (São Brás, Évora)" in told(dataset)


@pytest.mark.parametrize("key", ["district", "[province,district]"])
def test_a_joined_file_follows_labels(tmp_path, key):
    survey = SURVEY.with_columns(weight=pl.col("district").replace_strict(DISTRICTS, range(4, 10)))
    weights = survey.select("province", "district", "weight").unique()
    encode(survey.drop("weight"), tmp_path / "s.dta", "district")
    encode(weights, tmp_path / "w.dta", "district", spell=str, reverse=True)
    dataset = build(tmp_path, "rounds.one.path=[s.dta,w.dta]", f"rounds.one.join_on={key}")
    assert arrays(dataset) == arrays(build(tmp_path, survey=survey))
    assert "was matched by its value labels" in told(dataset)


def test_a_table_layer_follows_labels(tmp_path):
    shapes = [shapely.box(at, 0, at + 1, 1) for at in range(6)]
    places = gpd.GeoDataFrame({"id": range(1, 7), "name": DISTRICTS}, geometry=shapes, crs=4326)
    places.to_parquet(tmp_path / "map.parquet")
    encode(pl.DataFrame({"district": DISTRICTS, "x": range(6)}), tmp_path / "x.dta", "district")
    (tmp_path / "project.toml").write_text(
        '[boundaries]\npath = "map.parquet"\narea = "id"\narea_name = "name"\n'
        '[layers]\nx = { path = "x.dta", kind = "table", area = "district" }\n'
    )
    project = load_project(tmp_path / "project.toml")
    (note,) = inspect_layer("x", project.layers["x"], load_subareas(project.boundaries), None)
    assert "'almodovar' (code 1) is 'Almodôvar' (code 4) by label" in note.message


def test_categories_follow_labels_in_the_census_and_in_the_truth(tmp_path):
    clean = build(tmp_path, text=CENSUS + ROUND)
    encode(SURVEY, tmp_path / "s.dta", "roof", spell=lambda it: it.replace("i", "í"))
    encode(HOUSEHOLDS, tmp_path / "c.dta", "roof", reverse=True)
    keys = ("rounds.one.path=s.dta", "census.path=c.dta")
    dataset = build(tmp_path, *keys, text=CENSUS + ROUND)
    assert arrays(dataset) == arrays(clean) and "labels and codes disagree" in told(dataset)
    project = load_project(tmp_path / "project.toml", keys)
    HOUSEHOLDS.with_columns(pl.col("roof").rank("dense")).write_csv(tmp_path / "bare.csv")
    for name in ("c.dta", "bare.csv", "census.csv"):
        truth = read_truth(project, "one", tmp_path / name, dataset.population)
        assert truth.covariates.values.sum(0).tolist() == [
            HOUSEHOLDS["rooms"].sum(),
            *((HOUSEHOLDS["roof"] == it).sum() for it in ("thatch", "tile")),
        ]
    HOUSEHOLDS.with_columns(pl.col("roof").str.reverse()).write_csv(tmp_path / "bare.csv")
    with pytest.raises(InputError, match="categories that the project's census lacks"):
        read_truth(project, "one", tmp_path / "bare.csv", dataset.population)


@pytest.mark.parametrize("in_census", [("no", "yes"), (0, 1), (1, 2), (False, True)])
def test_yes_and_no_meet_their_labels(tmp_path, in_census):
    def answers(frame, no, yes):
        return frame.with_columns(roof=pl.when(roof="tile").then(pl.lit(yes)).otherwise(pl.lit(no)))

    encode(answers(SURVEY, "no", "yes"), tmp_path / "s.dta", "roof")
    census = answers(HOUSEHOLDS, *in_census)
    dataset = build(tmp_path, "rounds.one.path=s.dta", text=CENSUS + ROUND, census=census)
    found = [it.covariates.values[:, 1].sum() for it in (dataset.survey, dataset.population.census)]
    assert found == [(it["roof"] == "tile").sum() for it in (SURVEY, HOUSEHOLDS)]


def overlaid(village):
    survey = SURVEY.rename({"id": "hhid"})
    return pl.concat([survey, survey[:10].with_columns(village=pl.lit(village))])


def test_an_overlay_is_found_and_its_advice_keeps_each_household_once(tmp_path):
    survey = overlaid("0890").rename({"village": "id"})
    with pytest.raises(InputError, match=r"85 rows are 75 households. Set household_id = \"hhid\""):
        build(tmp_path, "rounds.one.subarea=id", survey=survey)
    dataset = build(tmp_path, "rounds.one.subarea=id", WITH_ID, survey=survey)
    assert sorted(dataset.survey.welfare) == sorted(SURVEY["welfare"])
    assert homes(dataset) == set(SURVEY.select("welfare", "district").rows())
    assert dataset.linked_share == 1


def test_an_overlay_across_areas_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"'hhid'.*two areas"):
        build(tmp_path, WITH_ID, survey=overlaid("0900"))


def test_an_overlay_that_parts_the_weights_is_pointed_out(tmp_path):
    dataset = build(tmp_path, survey=edit(overlaid("0890"), "weight", range(75, 85), 1.0))
    assert "85 rows are 75 households. Their weights differ" in told(dataset)


def test_a_few_repeats_are_people_only_if_an_id_repeats_too(tmp_path):
    survey = SURVEY.with_columns(v002=pl.col("id") % 5).drop("id")
    assert '["cluster", "v002"]' in told(build(tmp_path, survey=pl.concat([survey, survey[::5]])))
    twins = pl.concat([survey, survey[::5].with_columns(pl.col("v002") + 5)])
    assert "repeat" not in told(build(tmp_path, survey=twins))


def test_an_overlay_with_no_id_is_found_by_its_values(tmp_path):
    survey = overlaid("0890").rename({"hhid": "menage"})
    said = told(build(tmp_path, survey=survey))
    assert "overlay" in said and '["cluster", "menage"] to keep one row for each of 75' in said


@pytest.mark.parametrize("ids", [pl.col("village"), pl.col("id").rank().over("village")])
def test_true_households_with_coarse_values_are_all_kept(tmp_path, ids):
    survey = SURVEY.with_columns(hhid=ids, welfare=pl.col("welfare") < 1500).drop("id")
    keys = [f"rounds.one.{it}=" for it in ("poverty_line", "cluster", "weight", "household_size")]
    assert "Set household_id" not in told(build(tmp_path, *keys, survey=survey))
    assert len(build(tmp_path, *keys, WITH_ID, survey=survey).survey.welfare) == 75


@pytest.mark.parametrize("key", ["household_size=size", "household_size="])
def test_people_are_found_and_the_advice_gives_their_households(tmp_path, key):
    survey = SURVEY.with_columns(pl.col("welfare") // 10 * 10, mv002=pl.col("id") % 5).drop("id")
    people, key = survey.select(pl.all().repeat_by("size").explode()), f"rounds.one.{key}"
    (note,) = build(tmp_path, key, survey=people).notes
    assert "look like people" in note.message and '["cluster", "mv002"]' in note.message
    advised = build(tmp_path, key, "rounds.one.household_id=[cluster,mv002]", survey=people)
    assert arrays(advised) == arrays(build(tmp_path, key, survey=survey))


def test_a_census_that_repeats_households_is_pointed_out(tmp_path):
    census = pl.concat([HOUSEHOLDS, edit(HOUSEHOLDS[-20:], "village", range(20), "1030")])
    dataset = build(tmp_path, "census.household_id=id", text=CENSUS + ROUND, census=census)
    assert "values of another row in 20 rows" in told(dataset)
