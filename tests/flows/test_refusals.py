"""Bad input exits 2 with a message that names it, and publishes nothing."""

import json
import socket
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import duckdb
import polars as pl
import pytest
import rasterio

from tests.flows.harness import ROUND, Country, contents, povertymap


def move_lights_to_sea(country):
    with rasterio.open(country.imagery / "lights_2018.tif", "r+") as raster:
        raster.transform = rasterio.Affine.translation(40, 0) @ raster.transform


def in_first_row(column, value):
    first = pl.when(pl.int_range(pl.len()) == 0).then(pl.lit(value)).otherwise(column)
    return lambda country: country.change_survey(lambda it: it.with_columns(first.alias(column)))


FAULTS = {
    "survey_2018.csv": lambda country: (country.folder / "survey_2018.csv").unlink(),
    "land_cover.tif": lambda country: (country.imagery / "land_cover.tif").unlink(),
    "'consumption'": lambda country: country.change_survey(lambda it: it.drop("consumption")),
    "weight": in_first_row("weight", -3.0),
    "Atlantis": in_first_row("village", "Atlantis"),
    "lights_2018.tif": move_lights_to_sea,
    "survey_2030.csv": lambda country: country.add(ROUND.format(name="next", year=2030)),
    "schedule.cron": lambda country: country.add('[schedule]\ncron = "0 2 31 2 *"'),
}


@pytest.fixture
def closed_port():
    """Bound but not listening, so that nothing else can answer there."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}/api"


@pytest.mark.parametrize("named", FAULTS)
def test_a_fault_is_named_before_prefect_is_called(tmp_path, closed_port, named):
    country = Country.fresh(tmp_path / "country")
    FAULTS[named](country)

    result = country.run(server=closed_port)

    assert (result.exit_code, result.stdout) == (2, "")
    assert named in result.stderr
    assert "Prefect" not in result.stderr
    assert not (country.out / "releases").exists()


def test_a_server_that_is_down_is_named(tmp_path, closed_port):
    result = Country.fresh(tmp_path / "country").run(server=closed_port)

    assert result.exit_code == 2
    assert f"No Prefect server answers at {closed_port}" in result.stderr


def test_a_server_that_wants_a_password_is_named(tmp_path):
    class Guard(BaseHTTPRequestHandler):
        """Answers as Prefect does with PREFECT_SERVER_API_AUTH_STRING set."""

        def do_GET(self):
            self.send_response(200 if self.path == "/api/health" else 401)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Guard) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/api"
        result = Country.fresh(tmp_path / "country").run(server=url)
        server.shutdown()

    assert result.exit_code == 2
    assert "Set PREFECT_API_AUTH_STRING" in result.stderr


def test_an_output_folder_that_is_a_file_is_refused(tmp_path):
    country = Country.fresh(tmp_path / "country")

    result = country.run("--out", country.project, server=None)

    assert result.exit_code == 2
    assert "Pass --out" in result.stderr


def test_a_truncated_raster_leaves_the_release_and_a_whole_one_goes_through(tmp_path):
    country = Country.published(tmp_path / "country")
    first, path = country.current(), country.imagery / "lights_2018.tif"
    country.write_lights(2018, lambda pixels: pixels * 1.1)
    whole = path.read_bytes()
    path.write_bytes(whole[: len(whole) // 2])

    result = country.run()

    assert (result.exit_code, country.current()) == (2, first)
    assert "lights_2018.tif" in result.stderr
    country.assert_whole()
    path.write_bytes(whole)
    assert country.run().stdout == f"{country.releases()[1]}\n"


def newer_warehouse(country):
    with duckdb.connect(country.out / "warehouse.duckdb") as database:
        database.execute("INSERT INTO migrations VALUES (99, '0099_future.sql', '2030-01-01')")


def newer_release(country):
    (country.current() / "manifest.json").write_text(json.dumps({"format": 99, "all": "new"}))


@pytest.mark.parametrize("make_newer", [newer_warehouse, newer_release])
def test_a_newer_format_is_refused_untouched(tmp_path, make_newer):
    country = Country.published(tmp_path / "country")
    make_newer(country)
    country.write_lights(2018, lambda pixels: pixels * 1.1)
    before = contents(country.out)

    result = country.run()

    assert result.exit_code == 2
    assert "format 99" in result.stderr
    assert "Upgrade povertymap" in result.stderr
    assert contents(country.out) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "--round", "2019"], "no round '2019'"),
        (["releases", "--make-current", "7"], "no release '7'"),
        (["releases", "--round", "2019"], "no round '2019'"),
    ],
)
def test_a_name_that_does_not_exist_is_refused(tmp_path, arguments, message):
    country = Country.published(tmp_path / "country")

    result = povertymap(arguments[0], country.project, *arguments[1:])

    assert result.exit_code == 2
    assert message in result.stderr
