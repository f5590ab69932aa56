"""`povertymap releases` and `covariates` on a project with two releases."""

import json
import shutil

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from tests.flows.harness import SCRATCH, Country, contents, estimates, ingested, povertymap

POORER = ("--set", "rounds.2018.poverty_line=1000")


@pytest.fixture(scope="module")
def twice():
    country = Country.published(SCRATCH / "twice")
    country.change_survey(lambda survey: survey.with_columns(pl.col("consumption") * 0.8))
    assert country.run(*POORER).exit_code == 0
    return country


@pytest.fixture
def country(twice, tmp_path):
    return Country(shutil.copytree(twice.folder, tmp_path / "country"))


def releases(country, *arguments):
    return povertymap("releases", country.project, *arguments, server=None)


def test_a_comparison_says_what_changed_and_how_far_each_area_moved(country, tmp_path):
    before, after = map(estimates, country.releases())
    errors = (after["estimate"] - before["estimate"]) / (
        before["rmse"] ** 2 + after["rmse"] ** 2
    ).sqrt()

    said = releases(
        country, "--compare", 1, country.current(), "--to", tmp_path / "moves.csv"
    ).stdout

    assert [line for line in said.splitlines() if line.startswith("  ")] == [
        "  changed: survey_2018.csv",
        "  round.poverty_line: 900.0 to 1000.0",
    ]
    assert "16 of 16 areas moved" in said
    assert f"and {(errors.abs() > 2).sum()} by more than 2 errors" in said
    moves = pl.read_csv(tmp_path / "moves.csv").filter(level="area")
    assert moves["change_in_errors"].to_list() == pytest.approx(
        errors.sort(descending=True).to_list()
    )


def test_a_release_compared_with_itself(country):
    said = releases(country, "--compare", "2018/2", 2).stdout

    assert "The inputs are the same." in said
    assert "No area moved." in said


def test_a_rollback_stands_until_something_changes(country):
    first, second = country.releases()

    assert releases(country, "--make-current", 1).stdout == f"{first}\n"

    listed = releases(country).stdout.splitlines()[1:]
    assert [line.split()[1:3] for line in listed] == [
        [first.name, "current"],
        [second.name, "estimate"],
    ]
    result = country.run(*POORER, server=None)
    assert result.stdout == f"{first}\n"
    assert f"chosen over {second.name}" in result.stderr
    assert country.releases() == [first, second]


def test_a_round_that_has_left_the_project_file_is_listed_and_must_be_named(country):
    shutil.copytree(country.out / "releases" / "2018", country.out / "releases" / "2012")

    assert len(releases(country).stdout.splitlines()) == 5
    assert "of which round?" in releases(country, "--make-current", 1).stderr
    assert releases(country, "--make-current", 1, "--round", 2012).exit_code == 0
    assert country.current("2012").name != country.current("2018").name


@pytest.mark.parametrize("arguments", [(), ("--compare", 1, 2), ("--make-current", 1)])
def test_a_newer_release_is_refused_untouched(country, arguments):
    (country.current() / "manifest.json").write_text(json.dumps({"format": 2}))
    before = contents(country.out)

    result = releases(country, *arguments)

    assert (result.exit_code, "release format 2" in result.stderr) == (2, True)
    assert contents(country.out) == before


def test_a_table_that_cannot_be_written_is_bad_input(country):
    for arguments in (("releases", "--compare", 1, 2), ("covariates",)):
        command, *rest = arguments
        for target in (country.project / "table.csv", country.folder / "table.doc"):
            result = povertymap(command, country.project, *rest, "--to", target, server=None)
            assert (result.exit_code, target.name in result.stderr) == (2, True)


def test_covariates_need_no_survey_and_come_from_the_warehouse_the_second_time(tmp_path):
    country = Country.fresh(tmp_path / "country")
    country.project.write_text(country.project.read_text().partition("[rounds")[0])
    csv, parquet = tmp_path / "new" / "table.csv", tmp_path / "table.parquet"

    first, second = (
        povertymap("covariates", country.project, "--to", it, server=None) for it in (csv, parquet)
    )

    assert (ingested(first.stderr), ingested(second.stderr)) == (["lights for 2018", "cover"], [])
    table = pl.read_parquet(parquet)
    assert (table.height, table.columns[:2]) == (160, ["subarea", "lights_mean"])
    assert_frame_equal(pl.read_csv(csv, schema=table.schema), table)
