import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.decomposition import PCA

from povertymap.estimators.indicators.measures import Quantile
from povertymap.inputs.errors import InputError
from tests.inputs.small_country import build, edit, frames, told

SURVEY, PEOPLE, _ = frames()
COLUMN = "rounds.one.poverty_line=line"
BY_REGION = pl.when(province="North").then(1400.0).otherwise(1700.0)
BY_AREA = 1000.0 + 100 * ((pl.col("village").cast(int) - 870) // 30)


def line_of(dataset, area, which=0):
    return dataset.survey.lines[which].by_area[dataset.population.geography.areas.ids.index(area)]


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(1, 5)), min_size=1), st.integers(1, 19))
def test_a_weighted_quantile_is_that_of_the_repeated_values(pairs, twentieths):
    values, weights = np.array(pairs).T
    repeated = np.sort(np.repeat(values, weights))
    rank, remainder = divmod(len(repeated) * twentieths, 20)
    expected = repeated[rank] if remainder else repeated[rank - 1 : rank + 1].mean()
    assert Quantile(twentieths / 20)(values * 1.0, weights * 1.0) == expected


def test_several_lines_absolute_and_relative(tmp_path):
    others = "rounds.one.other_lines={low={percentile=20}, relative={share_of_median=0.6}}"
    survey = build(tmp_path, others).survey
    low, median = np.quantile(
        SURVEY["welfare"],
        [0.2, 0.5],
        weights=SURVEY["weight"] * SURVEY["size"],
        method="inverted_cdf",
    )
    found = {line.name: set(line.by_area) for line in survey.lines}
    assert found == {"": {1500}, "low": {low}, "relative": {0.6 * median}}


def test_an_unsampled_area_takes_its_regions_line(tmp_path):
    dataset = build(
        tmp_path, COLUMN, survey=edit(SURVEY.with_columns(line=BY_REGION), "line", [0], None)
    )
    assert (line_of(dataset, "Évora"), line_of(dataset, "Nisa")) == (1400, 1700)
    assert sorted(dataset.survey.welfare) == sorted(SURVEY["welfare"])
    assert "blank for 1 household" in told(dataset)


def test_the_population_may_give_the_lines(tmp_path):
    dataset = build(tmp_path, COLUMN, population=PEOPLE.with_columns(line=BY_AREA))
    assert (line_of(dataset, "Évora"), line_of(dataset, "Nisa"), dataset.notes) == (1000, 1500, ())


@pytest.mark.parametrize("line", [BY_AREA, 1000.0 + 150 * pl.col("rooms")])
def test_a_line_that_no_area_can_be_given_deflates_welfare(tmp_path, line):
    frame = SURVEY.with_columns(line=line).with_columns(food=pl.col("line") / 2)
    frame = edit(frame, "welfare", [0], frame["line"][0])
    dataset = build(tmp_path, COLUMN, "rounds.one.other_lines.food=food", survey=frame)
    survey, one_line = dataset.survey, line_of(dataset, "Nisa")
    assert one_line == pytest.approx(
        np.average(frame["line"], weights=frame["weight"] * frame["size"])
    )
    assert sorted(survey.welfare / one_line) == pytest.approx(
        sorted(frame["welfare"] / frame["line"])
    )
    assert (survey.welfare < one_line).sum() == (frame["welfare"] < frame["line"]).sum()
    assert line_of(dataset, "Beja", 1) == pytest.approx(one_line / 2)
    assert "deflated to one line" in told(dataset)


def test_lines_that_vary_out_of_proportion_are_refused(tmp_path):
    survey = SURVEY.with_columns(line=1000 + pl.col("rooms"), food=100 * pl.col("size"))
    with pytest.raises(InputError, match="'line' and 'food'"):
        build(tmp_path, COLUMN, "rounds.one.other_lines.food=food", survey=survey)


def test_an_outcome_that_is_already_poor_or_not(tmp_path):
    survey = SURVEY.with_columns(pl.col("welfare") < 1500)
    found = build(tmp_path, "rounds.one.poverty_line=", survey=survey).survey
    assert (found.binary, found.lines, found.welfare.sum()) == (True, (), survey["welfare"].sum())
    with pytest.raises(InputError, match="only 0 and 1"):
        build(tmp_path, survey=survey)


def index_of(folder, assets, *keys, survey=SURVEY):
    usual = ("rounds.one.welfare=", "rounds.one.weight=", f"rounds.one.assets={assets}")
    return build(folder, *usual, *keys, survey=survey)


def test_the_asset_index_is_the_first_component_with_a_row_for_each_person(tmp_path):
    survey = SURVEY.with_columns(
        tv=pl.when(pl.col("welfare") > 1600).then(pl.lit("Yes")).otherwise(pl.lit("No"))
    )
    dataset = index_of(tmp_path, "[rooms,tv,roof]", survey=survey)
    roofs = {f"roof={it}": pl.col("roof") == it for it in ("iron", "thatch", "tile")}
    items = survey.select("rooms", pl.col("tv") == "Yes", **roofs).cast(pl.Float64)
    people = np.repeat(items.to_numpy(), survey["size"], axis=0)
    loadings = PCA(1).fit((people - people.mean(0)) / people.std(0)).components_[0]
    loadings *= np.sign(loadings[1])
    scores = (items.to_numpy() - people.mean(0)) / people.std(0) @ loadings
    assert dataset.loadings == pytest.approx(dict(zip(items.columns, loadings, strict=True)))
    assert sorted(dataset.survey.welfare) == pytest.approx(sorted(scores))


def test_categories_alone_need_to_be_told_which_end_is_richer(tmp_path):
    with pytest.raises(InputError, match=r"assets_rise_with.*'roof=tile'"):
        index_of(tmp_path, "[roof,province]")
    for item in ("province=North", "province=South"):
        assert (
            index_of(tmp_path, "[roof,province]", f"rounds.one.assets_rise_with={item}").loadings[
                item
            ]
            > 0
        )


def test_gaps_and_constants_among_assets_are_noted(tmp_path):
    survey = edit(SURVEY.with_columns(door=1), "rooms", [0], None)
    said = told(index_of(tmp_path, "[rooms,welfare,door]", survey=survey))
    assert "lacks the asset 'rooms' for 1 household" in said and "left out: 'door'" in said


def test_assets_coded_one_for_yes_and_two_for_no_are_pointed_out(tmp_path):
    survey = SURVEY.with_columns(tv=2 - (pl.col("rooms") > 3), fan=2 - (pl.col("rooms") > 2))
    assert 'assets_rise_with = "tv=1"' in told(index_of(tmp_path, "[tv,fan]", survey=survey))
    keys = ("rounds.one.categorical=[tv,fan]", "rounds.one.assets_rise_with=tv=1")
    dataset = index_of(tmp_path, "[tv,fan]", *keys, survey=survey)
    assert dataset.loadings["fan=1"] > 0 > dataset.loadings["fan=2"]


def test_a_populations_line_that_varies_inside_areas_is_refused(tmp_path):
    population = edit(PEOPLE.with_columns(line=BY_AREA), "line", [0], 900.0)
    with pytest.raises(InputError, match=r"varies inside areas.* 15 households"):
        build(tmp_path, COLUMN, population=population)


def test_lines_that_disagree_between_files_are_noted(tmp_path):
    tables = {
        "survey": SURVEY.with_columns(line=BY_REGION),
        "population": PEOPLE.with_columns(line=1400),
    }
    dataset = build(tmp_path, COLUMN, **tables)
    assert line_of(dataset, "Beja") == 1700 and "line for 30 households" in told(dataset)
