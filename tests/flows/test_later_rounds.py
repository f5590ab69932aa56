"""Later rounds and imagery arrive in a project that version 0.1.0 published."""

import shutil

import duckdb
import polars as pl
import pytest

from povertymap.releases.store import Releases
from tests.flows.harness import ROUND, contents, estimates, manifest, process
from tests.promises.test_stored import unpacked

pytestmark = pytest.mark.operations


def add_round(country, year, growth):
    survey = pl.read_csv(country.folder / "survey_2018.csv")
    survey.with_columns(pl.col("consumption") * growth).write_csv(
        country.folder / f"survey_{year}.csv"
    )
    shutil.copy(country.imagery / "lights_2018.tif", country.imagery / f"lights_{year}.tif")
    country.add(ROUND.format(name=year, year=year))


@pytest.fixture
def country(tmp_path):
    country = unpacked(tmp_path / "country")
    add_round(country, 2021, 1.2)
    shutil.copy(country.imagery / "lights_2018.tif", country.imagery / "lights_2024.tif")
    return country


def test_a_kill_while_comparing_or_projecting_leaves_every_release_whole(country):
    old = country.current()
    written = contents(old)

    for line, published in (("Benchmarking moved", 0), ("Projecting", 1)):
        with process("run", country.project, "--round", 2021) as running:
            assert any(line in said for said in running.stderr)
            running.kill()
        assert len(country.releases("2021")) == published
        for release in Releases(country.out, "2021").all():
            assert all(release.verified(name) for name in release.manifest.files)
    assert country.run("--round", 2021).exit_code == 0

    fitted, projected = country.releases("2021")
    assert (country.releases(), contents(old)) == ([old], written)
    assert country.current("2021") == projected
    assert (fitted.parent / "LATEST_ESTIMATE").read_text() == f"{fitted.name}\n"
    assert {"changes.csv", "changes.parquet"} <= set(manifest(fitted)["files"])
    changes = pl.read_csv(fitted / "changes.csv", infer_schema_length=None)["change"].sort()
    with duckdb.connect(country.out / "history.duckdb", read_only=True) as history:
        assert (
            history.sql("SELECT change FROM survey_changes").pl()["change"].sort().equals(changes)
        )


def test_projections_are_turned_off_or_anchored_and_a_third_round_extends_the_series(country):
    country.run("--round", 2021, "--set", "projection.enabled=false")
    assert [manifest(it)["kind"] for it in country.releases("2021")] == ["estimate"]

    for year, is_anchored in ((2023, False), (2024, True)):
        keys = ("--set", "projection.anchor=0.15", "--set", f"projection.anchor_year={year}")
        country.run("--round", 2021, "--publish-anyway", *keys)
        release = country.current("2021")
        assert (estimates(release, "nation")["estimate"][0] == pytest.approx(0.15)) == is_anchored
        assert ("is not anchored" in str(manifest(release)["warnings"])) != is_anchored

    add_round(country, 2024, 1.3)
    country.run("--round", 2024)
    page = (country.current("2024") / "report.html").read_text("utf-8")
    assert '"rounds":["2018","2021","2024"]' in page
