"""One real Prefect server for every test of this process, and a small project to run on it."""

import atexit
import functools
import json
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import httpx
import polars as pl
import psutil
import rasterio
from click.testing import CliRunner

from povertymap.cli import main
from povertymap.demo.country import write_country
from povertymap.deployments.server import PRIVATE, LocalServer
from povertymap.inputs.paths import sha256
from povertymap.releases import stamps

PATIENCE = 300  # seconds; only a failing test waits this long

SCRATCH = Path(tempfile.mkdtemp(prefix="povertymap-tests-"))
atexit.register(shutil.rmtree, SCRATCH, ignore_errors=True)

# Prefect reads these once, on import. A developer's own server and home must stay out of it.
for key in [key for key in os.environ if key.startswith("PREFECT_")]:
    del os.environ[key]
os.environ |= PRIVATE | {
    "PREFECT_HOME": str(SCRATCH / "prefect"),
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
}

PROJECT = """\
name = "Testland"

[boundaries]
path = "villages.gpkg"
subarea = "village"
area = "district"
area_name = "district_name"
region = "province"

[population]
path = "population.csv"
subarea = "village"
people = "people"
households = "households"

[layers]
lights = { path = "imagery/lights_{year}.tif" }
cover = { path = "imagery/land_cover.tif", kind = "classes" }

[model]
bootstrap = 20
"""

ROUND = """
[rounds."{name}"]
path = "survey_{year}.csv"
period = {year}
welfare = "consumption"
weight = "weight"
household_size = "household_size"
cluster = "village"
stratum = "province"
subarea = "village"
poverty_line = 900
"""


@functools.cache
def api_url():
    server = LocalServer(temporary=False)
    atexit.register(server.stop)
    server.wait()
    with (
        closing(sqlite3.connect(SCRATCH / "prefect" / "prefect.db")) as live,
        closing(sqlite3.connect(SCRATCH / "unused.db")) as copy,
    ):
        live.backup(copy)
    return server.api_url


def unused_home(folder):
    """A PREFECT_HOME with no runs in it, whose database need not be built again."""
    api_url()
    folder.mkdir()
    shutil.copy(SCRATCH / "unused.db", folder / "prefect.db")
    return str(folder)


def ask(what, url=None, **filters):
    """Query one of the server's collections, such as flow_runs."""
    answer = httpx.post(f"{url or api_url()}/{what}/filter", json=filters, timeout=PATIENCE)
    return answer.raise_for_status().json()


def until(condition, *processes):
    """The condition's first true value. Fails at once if one of the processes ends first."""
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, "timed out"
        assert all(process.poll() is None for process in processes), "the process ended"
        time.sleep(0.2)
    return value


@contextmanager
def without_settling():
    """Tests write their files whole, so they need not wait to see whether a copy is under way."""
    with patch.object(stamps, "QUIET_SECONDS", 0.02):
        yield


def povertymap(*arguments, server=True):
    """The command, in this process: imports are most of the cost of a small run."""
    environment = {"PREFECT_API_URL": api_url()} if server is True else {"PREFECT_API_URL": server}
    with without_settling():
        arguments = [str(argument) for argument in arguments]
        return CliRunner().invoke(main, arguments, env=environment, catch_exceptions=False)


@contextmanager
def process(*arguments, module="povertymap", environment=None, **options):
    """A real process, on the shared server unless `environment` is given."""
    added = {"PREFECT_API_URL": api_url()} if environment is None else environment
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-m", module, *map(str, arguments)]
    with subprocess.Popen(command, env=os.environ | added, **streams | options) as started:
        try:
            yield started
        finally:
            if started.poll() is None:
                for each in [*descendants(started.pid), started]:
                    with suppress(psutil.NoSuchProcess):
                        each.kill()


def descendants(pid):
    return psutil.Process(pid).children(recursive=True)


def are_gone(processes):
    def is_gone(each):
        try:
            return not each.is_running() or each.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    return all(map(is_gone, processes))


class Country:
    """A simulated country with one round, 2018, and the imagery of that year alone."""

    def __init__(self, folder):
        self.folder, self.project, self.out = folder, folder / "project.toml", folder / "output"
        self.imagery = folder / "imagery"

    @classmethod
    def fresh(cls, folder):
        return cls(shutil.copytree(_inputs(), folder))

    @classmethod
    def published(cls, folder):
        return cls(shutil.copytree(_published(), folder))

    def run(self, *arguments, **options):
        return povertymap("run", self.project, *arguments, **options)

    def add(self, text):
        with self.project.open("a", encoding="utf-8") as file:
            file.write(text)

    def write_lights(self, year, change):
        with rasterio.open(_inputs() / "imagery" / "lights_2018.tif") as source:
            profile, pixels = source.profile, source.read()
        with rasterio.open(self.imagery / f"lights_{year}.tif", "w", **profile) as target:
            target.write(change(pixels).astype(pixels.dtype))

    def change_survey(self, change):
        path = self.folder / "survey_2018.csv"
        change(pl.read_csv(path, glob=False)).write_csv(path)

    def releases(self, round_name="2018"):
        return sorted(path for path in self.out.glob(f"releases/{round_name}/*") if path.is_dir())

    def current(self, round_name="2018"):
        folder = self.out / "releases" / round_name
        return folder / (folder / "LATEST").read_text().strip()

    def assert_whole(self):
        """Every release has every file, as it was written, and the warehouse opens."""
        from povertymap.sql.warehouse import open_warehouse

        assert self.current() in self.releases()
        for release in self.releases():
            files = manifest(release)["files"]
            assert {"estimates.csv", "estimates.duckdb", "report.html"} <= set(files)
            assert {name: sha256(release / name) for name in files} == files
        with open_warehouse(self.out / "warehouse.duckdb") as warehouse:
            assert warehouse.checksums()


def manifest(release):
    return json.loads((release / "manifest.json").read_text("utf-8"))


def estimates(release, level="area"):
    return pl.read_parquet((release / "estimates.parquet").read_bytes()).filter(level=level)


def contents(folder):
    return {path: sha256(path) for path in folder.rglob("*") if path.is_file()}


def ingested(log):
    return [line.removeprefix("Ingesting layer ") for line in log.splitlines() if "Ingest" in line]


@functools.cache
def _inputs():
    project = write_country(SCRATCH / "inputs", tiny=True)
    project.write_text(PROJECT + ROUND.format(name=2018, year=2018), encoding="utf-8")
    (project.parent / "imagery" / "lights_2023.tif").unlink()
    return project.parent


@functools.cache
def _published():
    country = Country.fresh(SCRATCH / "published")
    result = country.run()
    assert result.exit_code == 0, result.stderr
    return country.folder
