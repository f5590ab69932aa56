import inspect
import logging

import geopandas
import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
from polars.testing import assert_frame_equal

import povertymap
from povertymap import InputError
from povertymap.estimators import engine
from povertymap.inputs.project.model import ModelSettings
from tests.inputs.small_country import build, edit, frames
from tests.inputs.survey_oddities import ODDITIES

SURVEY, PEOPLE, HOUSEHOLDS = frames()
ROLES = {
    "welfare": "welfare",
    "poverty_line": 1500,
    "weight": "weight",
    "household_size": "size",
    "cluster": "cluster",
    "stratum": "province",
    "subarea": "village",
    "area": "district",
    "region": "province",
}
# A model that takes milliseconds, for tests that are about the frames and not the statistics.
PLAIN = {
    "effects": "area",
    "variance": "constant",
    "transform": "log",
    "selection": "none",
    "context": [],
    "benchmark": "none",
    "bootstrap": 0,
}


def by_village(survey=SURVEY, population=PEOPLE, **changed):
    counts = {"people": "people", "households": "households", "covariates": "lights"}
    return povertymap.estimate(survey, population, **ROLES | counts | PLAIN | changed)


def by_household(survey=SURVEY, census=HOUSEHOLDS, **changed):
    keys = ROLES | PLAIN | {"covariates": ["rooms", "roof"]} | changed
    return povertymap.estimate(survey, census=census, **keys)


def column(found, name="estimate", indicator="headcount", level="area"):
    return dict(found.table.filter(level=level, indicator=indicator).select("id", name).rows())


def terms(found):
    return {term.name: term.coefficient for term in found.model.terms}


def test_the_public_names_are_few():
    assert dir(povertymap) == ["Estimation", "InputError", "Note", "__version__", "estimate"]
    assert not hasattr(povertymap, "join")


def test_frames_give_what_files_give(tmp_path):
    found = povertymap.estimate(
        SURVEY,
        PEOPLE,
        **ROLES,
        people="people",
        households="households",
        covariates="lights",
        bootstrap=10,
    )
    dataset = build(tmp_path)
    result = engine.estimate(dataset.survey, dataset.population, ModelSettings(bootstrap=10))
    areas = result.indicators["headcount"].levels["area"]
    assert list(column(found).values()) == areas.estimate.tolist()
    assert list(column(found, "rmse").values()) == areas.rmse.tolist()
    assert found.model.sample is None
    assert "Estimation by eb" in repr(found)


def test_direct_estimates_count_people():
    people = pl.col("weight") * pl.col("size")
    rate = (people * (pl.col("welfare") < 1500)).sum() / people.sum()
    found = povertymap.estimate(SURVEY, PEOPLE, **ROLES, people="people", method="direct")
    assert column(found, level="region") == pytest.approx(
        dict(SURVEY.group_by("province").agg(rate).rows())
    )
    assert found.model is None


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.lazy,
        pl.DataFrame.to_pandas,
        lambda it: it.to_pandas().set_index("village").convert_dtypes(),
        lambda it: it.to_pandas().astype(object).assign(extra=[{"any": "thing"}] * len(it)),
        lambda it: (
            it.to_pandas().astype({"district": "category", "village": int}).astype({"village": str})
        ),
    ],
)
def test_any_kind_of_frame_will_do(convert):
    assert_frame_equal(
        by_household(convert(SURVEY), convert(HOUSEHOLDS)).table, by_household().table
    )


def test_the_seed_decides_the_numbers_and_the_order_of_rows_does_not():
    keys = {"bootstrap": 4, "indicators": ["headcount", "gini"], "household_id": "id"}
    shuffled = (it.sample(fraction=1, shuffle=True, seed=1) for it in (SURVEY, HOUSEHOLDS))
    first = by_household(**keys)
    assert_frame_equal(by_household(*shuffled, **keys).table, first.table, check_exact=True)
    assert column(by_household(**keys, seed=1), "rmse") != column(first, "rmse")


def test_the_callers_frames_are_not_changed():
    survey, census = (
        edit(it, "rooms", [0], None).cast({"rooms": float}) for it in (SURVEY, HOUSEHOLDS)
    )
    copies = [pl.DataFrame(it.to_dict(as_series=False)) for it in (survey, census)]
    by_household(survey, census)
    assert survey.equals(copies[0]) and census.equals(copies[1])


def test_a_pandas_categorical_of_numbers_is_categorical():
    survey, census = (it.to_pandas().astype({"rooms": "category"}) for it in (SURVEY, HOUSEHOLDS))
    assert terms(by_household(survey, census)) == terms(by_household(categorical="rooms"))


def test_household_covariates_stand_beside_layers():
    layers = pd.DataFrame(
        {"subarea": PEOPLE["village"].to_list(), "glow": PEOPLE["lights"].to_list()}
    )
    found = terms(by_household(layers=layers))
    assert {"rooms", "roof=tile", "glow"} <= set(found)
    assert (
        found["glow"]
        == terms(by_household(population=PEOPLE, covariates=["rooms", "roof", "lights"]))["lights"]
    )


def test_with_an_id_an_area_that_was_surveyed_whole_is_known_exactly():
    whole = HOUSEHOLDS[:90].with_columns(cluster=pl.col("village").rank("dense"), weight=1.0)
    survey = pl.concat([whole, SURVEY[15:]], how="vertical_relaxed")
    truth = np.average(whole["welfare"] < 1500, weights=whole["size"])
    assert column(by_household(survey, household_id="id"))["Évora"] == pytest.approx(truth)
    assert column(by_household(survey))["Évora"] != pytest.approx(truth)


def test_a_second_surveys_weights_count_as_repeated_rows():
    second = HOUSEHOLDS.with_columns(times=pl.col("rooms") % 3 + 1)
    repeated = second[np.repeat(np.arange(540), second["times"])]
    found = by_household(census=second, census_weight="times")
    assert column(found) == pytest.approx(column(by_household(census=repeated)))


def test_areas_need_not_be_places():
    found = by_household(subarea=None, region=None, area="roof", covariates="rooms")
    people = HOUSEHOLDS.group_by("roof").agg(pl.sum("size"))
    assert column(found, "people") == dict(people.rows())
    assert column(found)["thatch"] > column(found)["tile"]


def test_each_area_is_measured_against_its_own_line():
    lines = PEOPLE.with_columns(line=pl.when(district="Nisa").then(2000).otherwise(1500))
    found = by_village(population=lines, poverty_line="line", other_lines={"high": 2000})
    expected = column(by_village()) | {"Nisa": column(found, indicator="headcount_high")["Nisa"]}
    assert column(found) == pytest.approx(expected)


def test_an_outcome_that_is_already_poor_or_not():
    survey = SURVEY.with_columns(poor=pl.col("welfare") < 1500)
    keys = ROLES | {"welfare": "poor", "poverty_line": None, "people": "people", "bootstrap": 0}
    found = povertymap.estimate(survey, PEOPLE, **keys)
    assert column(found, level="region") == pytest.approx(
        column(by_village(), "direct", level="region")
    )


def test_an_asset_index_reports_its_loadings():
    assets = {"welfare": None, "assets": ["rooms", "welfare"], "transform": "none"}
    found = by_village(**assets, poverty_line={"percentile": 40})
    # Two standardised items that rise together load equally.
    assert found.loadings == pytest.approx({"rooms": 0.5**0.5, "welfare": 0.5**0.5})
    assert by_village().loadings is None


def test_a_function_of_ones_own_is_an_indicator():
    def poor(welfare, weights, line):
        return np.average(welfare < line, weights=weights)

    found = by_household(indicators=["headcount", poor], draws=400)
    assert column(found, "direct", "poor", "region") == pytest.approx(
        column(found, "direct", level="region")
    )
    # One draw has a standard deviation under 0.1, so 0.02 is four standard errors.
    assert column(found, indicator="poor") == pytest.approx(column(found), abs=0.02)
    assert found.settings["indicators"] == ["headcount", "poor"]


def test_gps_links_households_to_a_geodataframe():
    boxes = [shapely.box(at / 10, 0, (at + 1) / 10, 0.1) for at in range(18)]
    places = PEOPLE.select("village", "district", "province").to_pandas()
    boundaries = geopandas.GeoDataFrame(places, geometry=boxes, crs=4326)
    survey = SURVEY.drop("village", "district").with_columns(
        x=(pl.col("cluster") - 0.5) / 10, y=0.05
    )
    found = by_village(survey, boundaries=boundaries, longitude="x", latitude="y")
    assert_frame_equal(found.table, by_village().table)


@pytest.mark.parametrize("asked", [False, True])
def test_boundaries_give_subarea_errors_only_when_they_are_asked_for(asked):
    boxes = [shapely.box(at / 10, 0, (at + 1) / 10, 0.1) for at in range(18)]
    places = PEOPLE.select("village", "district", "province").to_pandas()
    boundaries = geopandas.GeoDataFrame(places, geometry=boxes, crs=4326)
    found = by_village(boundaries=boundaries, subareas=asked, bootstrap=2)
    assert any(note.topic == "subareas" for note in found.notes) is asked


@pytest.mark.parametrize("oddity", ODDITIES)
def test_each_survey_oddity_is_noted_and_logged(oddity, caplog):
    survey, population, keys, sentence = ODDITIES[oddity]
    with caplog.at_level(logging.INFO, "povertymap"):
        found = by_village(survey, population, transform="ordered_quantile", **keys)
    assert any(sentence in note.message for note in found.notes) and sentence in caplog.text
    assert None not in column(found).values()


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"wieght": "weight"}, "Unknown argument 'wieght'. Did you mean 'weight'"),
        ({"method": "fay-herriot"}, "method: .*Did you mean 'fay_herriot'"),
        ({"welfare": "welfar"}, "`survey` has no column 'welfar'"),
        ({"covariates": "light"}, "Did you mean 'lights'"),
        ({"covariates": PEOPLE}, "Pass a frame of covariates as `layers`"),
        ({"weight": SURVEY["weight"]}, "`weight` takes names of columns"),
        ({"survey": "survey.csv"}, "must be a Polars or pandas DataFrame"),
        ({"survey": SURVEY[:0]}, "no rows"),
        ({"survey": edit(SURVEY, "weight", [0], -1.0)}, "1 negative weight"),
        ({"missing": {"welfar": -99}}, r"no column 'welfar' \(`missing`\). Did you mean"),
        ({"population": None}, "Give `population` or `census`"),
        ({"longitude": "rooms", "latitude": "size"}, "need `boundaries`"),
        ({"indicators": [lambda welfare: 1]}, r"must take \(welfare, weights, line\)"),
    ],
)
def test_a_mistake_is_named(changed, message):
    with pytest.raises(InputError, match=message):
        by_village(**changed)


@pytest.mark.parametrize("missing", [[-99, "refused"], {"weight": -99, "welfare": "refused"}])
def test_codes_for_no_answer_and_decimal_commas(missing):
    text = SURVEY.with_columns(pl.col("welfare").cast(pl.String).str.replace(r"\.", ","))
    coded = edit(edit(text, "weight", [0], -99.0), "welfare", [1], "refused")
    found = by_village(coded, missing=missing, decimal=",")
    assert_frame_equal(found.table, by_village(SURVEY[2:]).table)
    assert not any("no column" in note.message for note in found.notes)


def test_the_docs_name_every_argument_and_attribute(request):
    page = (request.config.rootpath / "docs" / "python-api.md").read_text("utf-8")
    names = [
        *inspect.signature(povertymap.estimate).parameters,
        *inspect.get_annotations(povertymap.Estimation),
    ]
    assert [name for name in names if f"{name}`" not in page] == []


def test_boundaries_without_named_places_are_bad_input():
    boundaries = geopandas.GeoDataFrame(geometry=[shapely.box(0, 0, 1, 1)], crs=4326)
    nowhere = dict.fromkeys(("subarea", "area", "region"))
    with pytest.raises(InputError, match="Give `area`"):
        by_village(boundaries=boundaries, longitude="rooms", latitude="size", **nowhere)
