import csv
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.exports.plain_tables import write_csv
from povertymap.report.quality import GRADES, grade, low_value
from povertymap.report.table import estimates_table
from tests.report import simulated
from tests.report.simulated import SECRET, THIN, UNSAMPLED

CONTRACT = (
    "level,id,name,region,indicator,estimate,rmse,lower,upper,cv,quality,people,"
    "sample_households,sample_clusters,direct,direct_se,unbenchmarked"
)
PLACES = simulated.geography()


def table(settings=None, **model):
    return estimates_table(simulated.result(PLACES, **model), PLACES, settings or ReportSettings())


def graded(estimate, error, low=0.1, **settings):
    return grade(np.array([estimate]), np.array([error]), low, ReportSettings(**settings))[0]


def test_the_table_has_the_contracts_columns_and_a_row_for_each_place_and_indicator():
    found = table(indicators=("headcount", "mean"))
    assert ",".join(found.columns) == CONTRACT
    assert found.select("level", "id", "indicator").n_unique() == found.height == 2 * (16 + 2 + 1)
    assert found.filter(level="area")["region"].to_list() == (["R0"] * 8 + ["R1"] * 8) * 2
    np.testing.assert_allclose(found["cv"], found["rmse"] / found["estimate"])


def test_what_does_not_exist_is_null_and_unreliable():
    row = table(method="direct").row(UNSAMPLED, named=True)
    assert [row[name] for name in ("estimate", "rmse", "cv", "direct")] == [None] * 4
    assert row["quality"] == "unreliable"
    assert set(table(bootstrap=0)["quality"]) == {"unreliable"}


def test_a_projection_adds_its_caveat_after_the_contracts_columns():
    found = table(projected=True)
    assert ",".join(found.columns) == CONTRACT + ",caveat"
    assert found["caveat"].str.starts_with("Projection").all()


@pytest.mark.parametrize(
    ("estimate", "error", "expected"),
    [
        (0.5, 0.083, "reliable"),
        (0.5, 0.084, "caution"),
        (0.5, 0.166, "caution"),
        (0.5, 0.167, "unreliable"),
        (0.01, 0.01, "reliable"),  # a CV of 100%, but surely a low rate
        (0.01, 0.02, "caution"),
        (0.01, 0.04, "unreliable"),
        (0.0, 0.0, "unreliable"),  # a sample with no poor household
        (1.0, 1e-17, "unreliable"),
        (-2.0, 0.1, "reliable"),
        (0.5, np.nan, "unreliable"),
        (np.nan, 0.01, "unreliable"),
    ],
)
def test_grades(estimate, error, expected):
    assert graded(estimate, error) == expected


def test_the_thresholds_are_settings():
    assert graded(0.5, 0.1, caution_cv=0.25, unreliable_cv=0.5) == "reliable"
    assert graded(0.01, 0.01, low=0) == "unreliable"


@given(st.floats(0, 1), st.floats(1e-6, 1), st.floats(0, 1))
def test_a_larger_error_never_earns_a_better_grade(estimate, error, more):
    assert GRADES.index(graded(estimate, error)) <= GRADES.index(graded(estimate, error + more))


def test_the_low_rate_rule_shrinks_for_the_gap_and_leaves_other_indicators_alone():
    result = simulated.result(PLACES, indicators=("headcount", "gap", "gini"))
    found = [low_value(result, key, ReportSettings()) for key in result.indicators]
    assert found == pytest.approx([0.05, 0.015, 0])


@pytest.mark.parametrize(
    "given", [{"caution_cv": 0.5}, {"caution_cv": 16.6, "unreliable_cv": 33.3}]
)
def test_senseless_thresholds_are_refused(given):
    with pytest.raises(ValidationError, match="share"):
        ReportSettings(**given)


def test_a_thin_areas_direct_estimate_is_withheld_and_its_model_estimate_is_not():
    row = table().row(THIN, named=True)
    assert (row["direct"], row["sample_households"]) == (None, 3)
    assert row["estimate"] is not None
    assert table(ReportSettings(min_households=3))["direct"][THIN] == SECRET


def test_an_estimate_that_repeats_a_withheld_one_is_withheld_too():
    direct = simulated.result(PLACES, "direct")
    for result in (direct, replace(direct, settings={"method": "fay_herriot"})):
        row = estimates_table(result, PLACES, ReportSettings()).row(THIN, named=True)
        assert (row["estimate"], row["unbenchmarked"], row["direct"]) == (None, None, None)


def read_back(names, path):
    write_csv(pl.DataFrame({"name": names, "value": -1.5}), path)
    with path.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["value"] for row in rows} == {"-1.5"}
    return [row["name"] for row in rows]


def test_only_text_that_could_run_gets_an_apostrophe_in_a_csv(tmp_path):
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1", "'=1", "＝1"]
    safe = ["-1", "+2.5", "007", "'s-Hertogenbosch", "a=b", 'say "hi",\nthen', "කොළඹ", "<b>"]
    assert read_back(risky + safe, tmp_path / "t.csv") == ["'" + name for name in risky] + safe


@given(st.lists(st.text("='+-@ \t1a", min_size=1, max_size=4), min_size=1, unique=True))
def test_the_csv_rule_keeps_different_names_different(tmp_path_factory, names):
    assert len(set(read_back(names, tmp_path_factory.mktemp("csv") / "t.csv"))) == len(names)
