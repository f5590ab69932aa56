"""From `init --country` to a release, and from a new year on the server to the next."""

import json

import numpy as np
import polars as pl
import pytest
import shapely

from povertymap.deployments.server import connected
from povertymap.inputs.paths import sha256
from tests.flows.harness import Country, api_url, ask, estimates, manifest, povertymap, until
from tests.geodata.sources import producers as at

pytestmark = pytest.mark.operations

WEST, SOUTH, EAST, NORTH = 33.82, -13.68, 34.18, -13.32
EASTWARD = np.broadcast_to(np.linspace(0, 1, 40), (40, 40))  # and richer


def publish_country(site):
    """Sixteen simulated districts in two regions, and each default layer."""
    rng, side, middle = np.random.default_rng(0), (EAST - WEST) / 4, (NORTH + SOUTH) / 2
    corners = [(WEST + side * x, SOUTH + side * y) for y, x in np.ndindex(4, 4)]
    districts = [shapely.box(x, y, x + side, y + side) for x, y in corners]
    at.publish_level(site, 2, [f"District {it}" for it in "ABCDEFGHIJKLMNOP"], districts)
    halves = [shapely.box(WEST, SOUTH, EAST, middle), shapely.box(WEST, middle, EAST, NORTH)]
    at.publish_level(site, 1, ["South", "North"], halves)
    site.raster(at.people(2020), rng.uniform(20, 80, (40, 40)))
    site.raster(at.lights(2020), np.exp(3 * EASTWARD))
    at.publish_built(site, 2020, rng.uniform(0, 900, (40, 40)))
    site.raster(at.cover(2020, "v100"), rng.choice([10, 40, 50], (40, 40)), dtype="uint8")
    for east in 33, 34:
        site.raster(at.dem(east), rng.uniform(500, 900, (100, 100)), (east, -14, east + 1, -13))
    for year, month in np.ndindex(3, 12):
        site.raster(at.rain(2018 + year, month + 1), rng.uniform(0, 200, (8, 8)))


def write_survey(path):
    rng, cluster = np.random.default_rng(1), np.arange(80).repeat(10)
    x, y, effect = rng.random(80), rng.random(80), rng.normal(0, 0.1, 80)
    columns = {
        "hhid": np.arange(800),
        "cluster": cluster,
        "longitude": (WEST + x * (EAST - WEST))[cluster].round(5),
        "latitude": (SOUTH + y * (NORTH - SOUTH))[cluster].round(5),
        "weight": np.full(800, 20.0),
        "hhsize": rng.integers(1, 8, 800),
        "pc_consumption": np.exp(6 + (x + effect)[cluster] + rng.normal(0, 0.4, 800)),
        "poverty_line": np.full(800, 600),
    }
    path.parent.mkdir()
    pl.DataFrame(columns).write_csv(path)


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.setattr("povertymap.releases.stamps.QUIET_SECONDS", 0)
    with at.cut_off(monkeypatch), at.serving(tmp_path / "site") as found:
        publish_country(found)
        yield found


def scheduled(name, country):
    """A flow, as its deployment starts it."""
    with connected(api_url(), None):
        from povertymap.flows.refresh import refresh
        from povertymap.flows.watch import watch

        return {"refresh": refresh, "watch": watch}[name](country.project, return_state=True).name


def test_from_a_country_code_to_a_map_that_keeps_itself_fresh(tmp_path, site, monkeypatch):
    country = Country(tmp_path / "malawi")
    write_survey(country.folder / "survey_2020.csv")
    assert povertymap("init", country.folder, "--country", "mwi").exit_code == 0
    assert not site.requests
    mirror = site.url.replace("//", "//office:very-secret@")
    country.add(f'[sources.mirrors]\n"https://" = "{mirror}/"\n')
    country.add(f'"https://data.worldpop.org" = "{site.url}/data.worldpop.org"\n')
    country.add('[sources.custom.worldpop_viirs]\nlike = "worldpop_viirs"\ntoken = "A_TOKEN"\n')
    monkeypatch.setenv("A_TOKEN", "very-secret")
    country.add("[model]\nbootstrap = 20\n[schedule]\nsettle_seconds = 0\n")

    result = country.run()
    assert result.exit_code == 0, result.stderr
    first = country.current("2020")
    rates = estimates(first).filter(indicator="headcount").sort("name")["estimate"].to_numpy()
    assert (np.diff(rates.reshape(4, 4).mean(axis=0)) < -0.1).all()
    fetched = {it["address"]: it for it in manifest(first)["inputs"] if it["address"]}
    assert fetched[at.lights(2020)]["licence"] == "CC BY 4.0"
    assert fetched[at.lights(2020)]["sha256"] == sha256(site.path(at.lights(2020)))
    assert "Runfola et al." in (first / "report.html").read_text("utf-8")

    site.raster(at.lights(2024), np.exp(3 * EASTWARD + 0.2))
    site.requests.clear()
    assert scheduled("refresh", country) == "Completed"
    assert not site.requests and country.releases("2020") == [first]

    at.age(country.folder / "source-cache", 31)
    site.always[""] = 503, {}, b""
    assert scheduled("refresh", country) == "Completed"
    assert country.releases("2020") == [first]
    until(lambda: any("source is down" in it["message"] for it in logs()))

    site.always.clear()
    site.requests.clear()
    assert scheduled("watch", country) == "Completed"
    newest = manifest(country.current("2020"))
    assert newest["kind"] == "projection" and list(newest["later_layers"]) == ["lights"]
    [download] = [it for it in site.requests if it.sent > 1]
    assert "2024" in download.path and download.headers["Authorization"] == "Bearer very-secret"

    kept = [it.read_bytes() for it in country.out.rglob("*") if it.is_file()]
    told = json.dumps([logs(), ask("flow_runs"), ask("task_runs"), result.output]).encode()
    assert not any(b"very-secret" in it for it in [*kept, told])


def logs():
    return ask("logs", sort="TIMESTAMP_DESC")
