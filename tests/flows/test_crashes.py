"""Whatever stops a run, the current release is whole and the next run finishes unaided."""

import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.flows.harness import (
    PATIENCE,
    SCRATCH,
    Country,
    api_url,
    are_gone,
    descendants,
    estimates,
    process,
    until,
    unused_home,
)

pytestmark = pytest.mark.operations


def corrected(folder):
    country = Country.published(folder)
    country.write_lights(2018, lambda pixels: pixels**0.9 * (pixels > 0))
    return country


@pytest.fixture(scope="module")
def undisturbed():
    country = corrected(SCRATCH / "undisturbed")
    country.run()
    return estimates(country.releases()[1])["estimate"].to_list()


def read_until(running, line):
    assert any(line in said for said in running.stderr)


def test_sigkill_at_each_stage_in_turn(tmp_path, undisturbed):
    """tests/releases/test_store.py kills at each step of the publication that comes last."""
    country = corrected(tmp_path / "country")

    for stage in ("Ingesting", "Joining", "Estimating", "Writing"):
        with process("run", country.project) as running:
            read_until(running, stage)
            while stage == "Writing" and not (country.out / "staging/2018/estimates.csv").exists():
                assert running.poll() is None
                time.sleep(0.01)
            running.kill()
        assert len(country.releases()) == 1
        country.assert_whole()

    assert country.run().stdout == f"{country.releases()[1]}\n"
    assert estimates(country.current())["estimate"].to_list() == undisturbed
    assert not list((country.out / "staging").iterdir())


def test_a_temporary_server_does_not_outlive_a_run_that_is_killed(tmp_path):
    country = corrected(tmp_path / "country")
    environment = {"PREFECT_HOME": unused_home(tmp_path / "home")}

    with process("run", country.project, environment=environment) as running:
        read_until(running, "Starting a temporary Prefect server")
        children = descendants(running.pid)
        running.kill()

    assert children
    until(lambda: are_gone(children))


def test_two_first_runs_at_once_with_no_server_publish_one_release(tmp_path):
    country = Country.fresh(tmp_path / "country")
    environment = {"PREFECT_HOME": str(tmp_path / "home")}  # so they also race to create it

    with (
        process("run", country.project, environment=environment) as one,
        process("run", country.project, environment=environment) as other,
    ):
        said = [running.communicate(timeout=PATIENCE) for running in (one, other)]

    assert [one.returncode, other.returncode] == [0, 0], said
    assert [stdout for stdout, _ in said] == [f"{country.current()}\n"] * 2
    assert len(country.releases()) == 1
    country.assert_whole()


def test_a_full_disk(tmp_path, undisturbed):
    disk = tmp_path / "disk"
    disk.mkdir()
    # A mount namespace of its own: the disk needs no privilege, and vanishes with the process.
    on_disk = ["unshare", "-rm", "sh", "-c", 'mount -t tmpfs -o size=40m disk "$0" && "$@"', disk]
    if not shutil.which("unshare") or subprocess.run([*on_disk, "true"]).returncode:
        pytest.skip("this system cannot make a small private disk")
    country = corrected(tmp_path / "country")

    finished = subprocess.run(
        [*on_disk, sys.executable, "-m", "tests.flows.full_disk", country.folder, disk],
        cwd=Path(__file__).parents[2],
        env=os.environ | {"PREFECT_API_URL": api_url()},
        capture_output=True,
        text=True,
        timeout=PATIENCE,
    )

    assert finished.returncode == 0, finished.stderr
    seen = json.loads(finished.stdout)
    for exit_code, message, releases in seen["attempts"]:
        assert (exit_code, releases) == (1, 1)
        assert "is full" in message
    assert seen["rates"] == undisturbed
