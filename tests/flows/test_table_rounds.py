"""Rounds that are tables of direct estimates, from a project file to releases."""

import json

import numpy as np
import polars as pl
import pytest

from tests.dataset.area_table.grid import PAIRS, TABLE, table
from tests.flows.harness import PROJECT, Country, estimates, manifest, povertymap

pytestmark = pytest.mark.operations

MILK = """\
name = "Milk"

[rounds.1989]
path = {path}
area = "SmallArea"
direct = "yi"
direct_se = "SD"
covariates = ["MajorArea"]
categorical = ["MajorArea"]

[model]
selection = "none"
"""
OF_GRID = """
[rounds.{year}]
path = "{year}.csv"
period = {year}
area = "area"
region = "region"
people = "people"
direct = "rate"
direct_se = "error"
sample_households = "n"
covariates = ["lights"]
neighbours = "pairs.csv"
"""


def test_milk_gives_rs_estimates_from_a_project_file_alone(shared, tmp_path):
    milk, folder = Country(tmp_path), shared / "reference" / "milk"
    milk.add(MILK.format(path=json.dumps(str(folder / "areas.csv"))))

    checked, done = povertymap("check", milk.project), milk.run()

    assert done.exit_code == 0, done.stderr
    assert "a table of direct estimates; 43 of 43 areas sampled\n" in checked.stderr
    expected = pl.read_csv(folder / "expected_fay_herriot.csv").filter(method="REML")
    found = estimates(milk.current("1989"))
    np.testing.assert_allclose(found["estimate"], expected["estimate"], rtol=1e-6)
    np.testing.assert_allclose(found["rmse"] ** 2, expected["mse"], rtol=1e-6)
    assert found["sample_households"].is_null().all() and found["people"].is_null().all()


def test_a_table_takes_imagery_and_neighbours_from_the_map_and_can_be_evaluated(tmp_path):
    country = Country.published(tmp_path / "country")
    direct = estimates(country.current())["id", "direct", "direct_se", "sample_households"]
    direct.write_csv(country.folder / "table.csv")
    country.project.write_text(PROJECT + 'method = "spatial_fay_herriot"\ninclude = ["lights"]\n')
    country.add('[rounds.table]\npath = "table.csv"\nperiod = 2018\narea = "id"\n')
    country.add('direct = "direct"\ndirect_se = "direct_se"\n')

    done, scored = country.run(), povertymap("evaluate", country.project, "--folds", 2)

    assert (done.exit_code, scored.exit_code) == (0, 0), done.stderr + scored.stderr
    model = manifest(country.current("table"))["model"]
    assert any("lights" in term["name"] for term in model["terms"])
    assert "spatial_correlation" in model["parameters"]
    assert estimates(country.current("table"))["estimate"].is_between(0, 1).all()
    refused = povertymap("evaluate", country.project, "--census", country.folder / "table.csv")
    assert refused.exit_code == 2 and "no design" in refused.stderr


def test_a_series_gives_change_and_is_revised_when_a_round_or_the_neighbours_change(tmp_path):
    series = Country(tmp_path)
    series.add('name = "Grid"\n[model]\nmethod = "space_time_fay_herriot"\nbootstrap = 20\n')
    PAIRS.write_csv(tmp_path / "pairs.csv")
    for year, frame in ((2010, table(1, 0.4)), (2012, TABLE)):
        frame.write_csv(tmp_path / f"{year}.csv")
        series.add(OF_GRID.format(year=year))

    def releases_after_a_run():
        done = series.run("--round", "2010") if series.releases("2010") else series.run()
        assert done.exit_code == 0, done.stderr
        return len(series.releases("2010"))

    assert [releases_after_a_run(), releases_after_a_run()] == [1, 1]
    nation = pl.read_csv(series.current("2012") / "changes.csv").filter(level="nation")
    fall = np.average(TABLE["truth"] - table(1, 0.4)["truth"], weights=TABLE["people"])
    assert nation["lower"].item() < fall < nation["upper"].item() < 0
    assert "time_correlation" in manifest(series.current("2012"))["model"]["parameters"]
    table(2).write_csv(tmp_path / "2012.csv")
    assert releases_after_a_run() == 2
    PAIRS.tail(-1).write_csv(tmp_path / "pairs.csv")
    assert releases_after_a_run() == 3
