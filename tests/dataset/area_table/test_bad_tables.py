"""What is refused in a table of direct estimates, and the rule for what is not."""

from functools import cache

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from povertymap import InputError
from tests.dataset.area_table.grid import TABLE, areas, estimate, said, with_cell

RATE, ERROR = pl.col("rate"), pl.col("error")


@cache
def clean():
    return areas(estimate())


def odd_one(found):
    return areas(found).filter(id="a05").row(0, named=True)


@pytest.mark.parametrize("sizes", [None, "n"])
@pytest.mark.parametrize("error", [0.0, 1e-17, None, "*"])
def test_an_estimate_with_no_error_is_not_taken_as_exact(error, sizes):
    found = estimate(with_cell("error", error), sample_households=sizes)

    assert "zero or missing for 1 estimate ('a05')" in said(found)
    assert odd_one(found)["direct_se"] is None
    assert odd_one(found)["rmse"] > 0.9 * clean().filter(id="a05")["rmse"].item()


@pytest.mark.parametrize(
    ("header", "indicator"),
    [
        ("poverty_gap", "gap"),
        ("PovertyGap", "gap"),
        ("FGT1", "gap"),
        ("fgt2_2020", "severity"),
        ("squared poverty gap", "severity"),
        ("gini_index", "mean"),
        ("fgt_2020", "headcount"),
        ("singapore_rate", "headcount"),
    ],
)
def test_a_column_named_as_another_measure_is_not_published_as_a_headcount(header, indicator):
    found = estimate(TABLE.rename({"rate": header}), direct=header)

    assert set(found.table["indicator"]) == {indicator}


def test_a_rate_with_an_error_that_is_small_by_luck_is_not_taken_as_exact():
    found = estimate(with_cell("error", 0.001))

    assert odd_one(found)["rmse"] > 0.02


@pytest.mark.parametrize("transform", ["arcsine", "logit"])
@pytest.mark.parametrize("rate", [0.0, 1.0])
def test_a_rate_of_0_or_1_is_drawn_inside(rate, transform):
    frame = with_cell("rate", rate).with_columns(with_cell("error", 0.0)["error"])

    row = odd_one(estimate(frame, transform=transform, sample_households="n"))

    assert 0.01 < row["estimate"] < 0.99
    assert abs(row["estimate"] - rate) < abs(clean().filter(id="a05")["estimate"].item() - rate)
    assert row["lower"] < row["estimate"] < row["upper"]


@pytest.mark.parametrize("mark", ["*", "..", "-", "", "(s)", "n/a", "[c]", None])
def test_a_suppressed_figure_is_an_unsampled_area(mark):
    found = estimate(with_cell("rate", mark))

    others = estimate(TABLE.filter(pl.col("area") != "a05"))
    assert "taken as unsampled: 'a05'" in said(found)
    assert (odd_one(found)["direct"], odd_one(found)["sample_households"]) == (None, 0)
    assert odd_one(found)["rmse"] > clean().filter(id="a05")["rmse"].item()
    assert found.model.variances == pytest.approx(others.model.variances, rel=0.05)


@pytest.mark.parametrize(
    ("columns", "keys"),
    [
        ({"rate": 100 * RATE, "error": 100 * ERROR}, {}),
        ({"v": ERROR**2}, {"direct_se": None, "direct_variance": "v"}),
        ({"c": ERROR / RATE}, {"direct_se": None, "direct_cv": "c"}),
        ({"c": 100 * ERROR / RATE}, {"direct_se": None, "direct_cv": "c"}),
    ],
)
def test_other_units_give_the_same_estimates(columns, keys):
    assert_frame_equal(areas(estimate(TABLE.with_columns(**columns), **keys)), clean())


@pytest.mark.parametrize("sizes", [None, "n"])
@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"rate": 100 * RATE}, "rates in percent and their errors fractions"),
        ({"error": 100 * ERROR}, "errors in percent and the rates fractions"),
        ({"error": ERROR**2}, "are these variances"),
        ({"error": 100 * ERROR / RATE}, "`direct_cv`"),
        ({"error": ERROR / RATE}, "largest where rates are lowest"),
    ],
)
def test_errors_that_no_survey_could_have_are_refused(columns, message, sizes):
    with pytest.raises(InputError, match=message):
        estimate(TABLE.with_columns(**columns), sample_households=sizes)


@pytest.mark.parametrize(
    ("frame", "keys", "message"),
    [
        (with_cell("error", -0.02), {}, r"'error'.* is negative in row 6: '-0\.02"),
        (TABLE.with_columns(error=0.0), {}, "zero or missing wherever there is an estimate"),
        (TABLE.with_columns(var=ERROR), {"direct_se": "var"}, "named like a variance"),
        (TABLE.with_columns(CV=ERROR), {"direct_se": "CV"}, "named like a coefficient"),
        (with_cell("rate", 23.0), {}, "outside 0 to 1 in row 6"),
        (with_cell("rate", "(0.31)"), {}, "row 6.*in parentheses"),
        (
            with_cell("rate", -99.0).rename({"rate": "y"}),
            {"direct": "y"},
            "outside 0 to 1 in row 6",
        ),
        (with_cell("rate", 999.0), {}, "outside 0 to 1 in row 6"),
        (with_cell("rate", "about 3"), {}, "about 3"),
        (with_cell("area", "a06"), {}, "more than one row for 'a06'"),
        (with_cell("n", 0), {"sample_households": "n"}, "under 1 beside an estimate"),
        (TABLE.with_columns(error=ERROR / 20), {}, "so large, give `sample_households`"),
        (TABLE.head(2), {}, "three areas or more"),
        (TABLE, {"direct_se": None}, "direct_se"),
        (TABLE, {"weight": "n"}, "weight"),
        (TABLE, {"method": "eb"}, "needs households"),
        (TABLE, {"method": "spatial_fay_herriot"}, "which areas are neighbours"),
        (TABLE, {"benchmark_to": "nation"}, "needs a population"),
    ],
)
def test_refusals(frame, keys, message):
    with pytest.raises(InputError, match=message):
        estimate(frame, **keys)


def with_foot(name, **more):
    foot = {"area": name, "rate": TABLE["rate"].mean(), "error": 0.006, "lights": 0.0, "noise": 0.0}
    return pl.concat([TABLE, pl.DataFrame([foot | more])], how="diagonal")


@pytest.mark.parametrize("name", ["Total", "TOTAL", "All districts", "National"])
def test_a_row_that_is_named_as_a_total_is_left_out(name):
    found = estimate(with_foot(name))

    assert_frame_equal(areas(found), clean())
    assert "total" in said(found)


def test_a_total_under_the_countrys_name_is_told_by_its_sums_or_its_precision():
    frame = with_foot("Atlantis", n=TABLE["n"].sum(), people=TABLE["people"].sum())

    assert len(areas(estimate(frame, sample_households="n"))) == len(TABLE)
    assert len(areas(estimate(frame, people="people"))) == len(TABLE)
    assert "'Atlantis' has an average figure and by far the smallest" in said(estimate(frame))
    with pytest.raises(InputError, match="Atlantis"):
        estimate(frame.drop("people"), population=TABLE["area", "people"], people="people")


def test_regions_among_the_areas_are_named_in_a_warning():
    means = TABLE.group_by("region").agg(pl.mean("rate", "lights", "noise"), error=0.012)
    frame = pl.concat([TABLE, means.with_columns(area="region")], how="diagonal")

    assert "are named as their regions" in said(estimate(frame, region="region"))
    namesakes = frame.with_columns(ERROR.replace(0.012, 0.05))
    assert "are named as their regions" not in said(estimate(namesakes, region="region"))
