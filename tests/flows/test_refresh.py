"""What a run publishes, and what it leaves alone."""

import json
import re
import shutil
import zipfile
from pathlib import Path

import duckdb
import httpx
import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from povertymap.inputs.paths import sha256
from tests.flows.harness import (
    PATIENCE,
    ROUND,
    Country,
    api_url,
    ask,
    contents,
    estimates,
    ingested,
    manifest,
    until,
)


@pytest.fixture
def country(tmp_path):
    return Country.published(tmp_path / "pays d'été [1]")


def test_a_release_has_every_file_and_says_what_it_was_made_from(country):
    release = country.current()
    record = manifest(release)

    kinds = ("csv", "parquet", "xlsx", "gpkg", "duckdb")
    assert set(record["files"]) >= {"report.html", *(f"estimates.{kind}" for kind in kinds)}
    assert {file["path"]: file["sha256"] for file in record["inputs"]} == {
        path: sha256(country.folder / path)
        for path in (
            "villages.gpkg",
            "population.csv",
            "survey_2018.csv",
            "imagery/lights_2018.tif",
            "imagery/land_cover.tif",
        )
    }
    assert (record["format"], record["kind"], record["seed"]) == (1, "estimate", 2020)
    assert record["settings"]["model"]["bootstrap"] == 20
    assert "Fay-Herriot" in (release / "report.html").read_text("utf-8")
    with duckdb.connect(release / "estimates.duckdb", read_only=True) as database:
        stored = database.sql("FROM estimates WHERE level = 'area'").pl()
        assert database.sql('SELECT round FROM "release"').fetchall() == [("2018",)]
    assert_frame_equal(stored, estimates(release))


def test_no_household_reaches_the_warehouse_or_the_manifest(country):
    welfare = pl.read_csv(country.folder / "survey_2018.csv", glob=False)["consumption"].to_numpy()
    welfare = welfare[welfare % 1 != 0]
    stored = (country.out / "warehouse.duckdb").read_bytes()
    text = (country.current() / "manifest.json").read_text("utf-8")

    assert len(welfare) > 100
    assert not [value for value in welfare if value.tobytes() in stored or f" {value}," in text]


@pytest.mark.parametrize("server", [True, None], ids=["with a server", "without starting one"])
def test_nothing_changed_prints_the_current_release_though_the_folder_has_moved(country, server):
    before = contents(country.out / "releases")

    result = country.run(server=server)

    assert (result.exit_code, result.stdout) == (0, f"{country.current()}\n")
    assert "Prefect" not in result.stderr
    assert not ingested(result.stderr)
    assert contents(country.out / "releases") == before


def test_corrected_imagery_refits_while_an_analyst_has_the_release_open(country):
    first = country.current()
    before = contents(first)
    country.write_lights(2018, lambda pixels: pixels + np.roll(pixels, 2) / 2)

    with duckdb.connect(first / "estimates.duckdb", read_only=True) as analyst:
        result = country.run()
        assert analyst.sql("SELECT count(*) FROM estimates").fetchall() == [(20,)]

    second = country.current()
    assert result.stdout == f"{second}\n"
    assert ingested(result.stderr) == ["lights for 2018"]
    assert (manifest(second)["kind"], manifest(second)["previous"]) == ("estimate", first.name)
    assert coefficients(second) != coefficients(first)
    assert contents(first) == before


def test_later_imagery_is_projected_until_a_new_round_arrives(country):
    fitted = country.current()
    country.write_lights(2023, lambda pixels: pixels * 1.5)

    assert ingested(country.run().stderr) == ["lights for 2023"]

    projected = country.current()
    record = manifest(projected)
    assert (record["kind"], coefficients(projected)) == ("projection", coefficients(fitted))
    assert "lights 2023" in record["caveat"]
    assert (
        estimates(projected, "nation")["estimate"][0] < estimates(fitted, "nation")["estimate"][0]
    )
    for name in set(record["files"]) - {"map.png"}:  # which is map.svg as pixels
        assert b"Projection: the survey round" in readable(projected / name), name

    before = contents(country.out / "releases" / "2018")
    country.add(ROUND.format(name="enquête 2023", year=2023))
    result = country.run()

    assert result.stdout.splitlines() == [str(projected), str(country.current("enquête 2023"))]
    assert manifest(country.current("enquête 2023"))["kind"] == "estimate"
    assert not ingested(result.stderr)
    assert contents(country.out / "releases" / "2018") == before


def test_a_first_run_with_the_same_imagery_later_projects_the_same_estimates(tmp_path):
    country = Country.fresh(tmp_path / "country")
    shutil.copy(country.imagery / "lights_2018.tif", country.imagery / "lights_2020.tif")

    assert country.run().stdout == f"{country.current()}\n"

    fitted, projected = country.releases()
    assert (manifest(fitted)["kind"], country.current()) == ("estimate", projected)
    np.testing.assert_allclose(estimates(projected)["estimate"], estimates(fitted)["estimate"])


def test_a_deliberate_change_of_settings_is_published_however_far_it_moves(country):
    result = country.run("--set", "rounds.2018.poverty_line=2000", "--set", "model.method=direct")

    before, after = (estimates(it, "nation")["estimate"][0] for it in country.releases())
    assert result.exit_code == 0
    assert after - before > 0.3
    assert not ingested(result.stderr)


def test_a_change_of_units_is_held_back_until_a_person_publishes_it(country):
    first = country.current()
    country.write_lights(2018, lambda pixels: pixels * 1000)
    alert = the_manuals_alert()

    result = country.run("--set", "name=Heldland")

    assert (result.exit_code, result.stdout) == (3, f"{first}\n")
    assert "'lights' by a factor of 1,000" in result.stderr
    assert "Traceback" not in result.stderr
    assert country.releases() == [first]
    assert (country.out / "held" / "2018" / "report.html").is_file()
    runs = [run for run in ask("flow_runs") if run["parameters"].get("out") == str(country.out)]
    assert [run["state_type"] for run in runs] == ["FAILED", "FAILED"]
    assert "drift" in event("held", "heldland")["payload"]["failed_checks"]
    fired = {"event": {"name": ["prefect.automation.triggered"]}, "resource": {"id": [alert]}}
    assert until(lambda: ask("events", filter=fired)["events"])

    assert country.run("--set", "name=Heldland", "--publish-anyway").exit_code == 0

    record = manifest(country.current())
    assert record["published_anyway"]
    assert [check["name"] for check in record["checks"] if not check["passed"]] == ["drift"]
    assert event("published", "heldland")["payload"]["folder"] == str(country.current())
    assert not (country.out / "held" / "2018").exists()


def test_welfare_in_the_wrong_unit_and_imagery_with_gaps_are_both_reported(country):
    def half_missing(pixels):
        pixels[:, : pixels.shape[1] // 2] = np.nan
        return pixels

    country.write_lights(2018, half_missing)
    country.change_survey(lambda survey: survey.with_columns(pl.col("consumption") / 2))

    result = country.run()

    assert result.exit_code == 3
    assert "Check jump failed" in result.stderr
    assert "Check coverage failed" in result.stderr


def coefficients(release):
    return {term["name"]: term["coefficient"] for term in manifest(release)["model"]["terms"]}


def readable(path):
    """A file's bytes, unpacked where its format compresses text."""
    if path.suffix == ".xlsx":
        with zipfile.ZipFile(path) as book:
            return b"".join(map(book.read, book.namelist()))
    if path.suffix == ".parquet":
        return pl.read_parquet(path.read_bytes()).write_json().encode()
    if path.suffix == ".duckdb":
        with duckdb.connect(path, read_only=True) as database:
            return database.sql('SELECT caveat FROM "release"').pl().item().encode()
    return path.read_bytes()


def the_manuals_alert():
    manual = (Path(__file__).parents[2] / "docs" / "operations.md").read_text("utf-8")
    trigger = json.loads(re.search(r"```json\n(.*?)```", manual, re.S)[1])
    automation = {"name": "held", "trigger": trigger, "actions": [{"type": "do-nothing"}]}
    made = httpx.post(f"{api_url()}/automations/", json=automation, timeout=PATIENCE)
    return f"prefect.automation.{made.raise_for_status().json()['id']}"


def event(what, project):
    wanted = {
        "event": {"name": [f"povertymap.release.{what}"]},
        "resource": {"id": [f"povertymap.{project}.2018"]},
    }
    return until(lambda: ask("events", filter=wanted)["events"])[0]
