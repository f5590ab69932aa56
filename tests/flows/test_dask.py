"""Dask changes who computes, and never what."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from polars.testing import assert_frame_equal

from povertymap.compute.dask_cluster import DaskCluster
from povertymap.compute.mapper import open_mapper
from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.geodata.layers.compute import compute_layer
from povertymap.geodata.layers.imagery import layer_files
from povertymap.geodata.vectors import footprint_files
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.operations import Compute
from tests.flows.harness import (
    PATIENCE,
    Country,
    descendants,
    estimates,
    povertymap,
    process,
    until,
)

pytestmark = pytest.mark.operations

distributed = pytest.importorskip("distributed")

FOUR_CHUNKS = ("--set", "model.bootstrap=80")
ON_LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """A scheduler and two workers, each a process of its own, as an operator would start them."""
    folder, notes = tmp_path_factory.mktemp("dask"), tmp_path_factory.mktemp("notes")
    card = folder / "scheduler.json"
    options = {"environment": {"NOTES": str(notes)}, "stderr": subprocess.DEVNULL, "cwd": folder}
    with ExitStack() as stack:

        def start(what, *arguments):
            arguments = (what, *ON_LOOPBACK, "--scheduler-file", card, *arguments)
            return stack.enter_context(process(*arguments, module="dask", **options))

        scheduler = start("scheduler", "--port", 0)
        until(lambda: card.exists() and card.read_text().endswith("}"), scheduler)
        preload = Path(__file__).with_name("dask_preload.py")
        workers = [
            start("worker", "--no-nanny", "--nthreads", 1, "--preload", preload) for _ in "ab"
        ]
        address = json.loads(card.read_text())["address"]
        with distributed.Client(address, timeout=PATIENCE, set_as_default=False) as client:
            until(lambda: len(client.nthreads()) == 2, *workers)
        yield SimpleNamespace(address=address, workers=workers, notes=notes)


def test_work_is_spread_over_the_workers(cluster):
    def meet(item, notes=cluster.notes):
        """Returns only once another worker has a piece too."""
        (notes / f"met {os.getpid()}").touch()
        deadline = time.monotonic() + PATIENCE
        while len(list(notes.glob("met *"))) < 2 and time.monotonic() < deadline:
            time.sleep(0.05)
        return os.getpid()

    with closing(DaskCluster(cluster.address, 1)) as mapper:
        assert set(mapper(meet, range(2))) == {worker.pid for worker in cluster.workers}


@pytest.mark.parametrize(
    "layer",
    ["{path='imagery/land_cover.tif'}", "{path='imagery/buildings.csv.gz',kind='footprints'}"],
)
def test_tiles_and_footprints_give_the_same_covariates(cluster, tmp_path, monkeypatch, layer):
    monkeypatch.setattr(footprint_files, "PARTITION_BYTES", 200_000)
    project = load_project(Country.fresh(tmp_path / "country").project, [f"layers.it={layer}"])
    subareas = load_subareas(project.boundaries, project.population)
    job = ("it", project.layers["it"], layer_files(project.layers["it"]), subareas)
    before = len(list(cluster.notes.iterdir()))

    with closing(DaskCluster(cluster.address, 1)) as mapper:
        shared_out = compute_layer(*job, mapper=mapper, tile=16)

    assert len(list(cluster.notes.iterdir())) > before + 1
    assert_frame_equal(shared_out.frame, compute_layer(*job, tile=16).frame, check_exact=True)


def test_evaluation_surveys_go_to_the_workers_and_give_the_same_scores(cluster, tmp_path):
    country = Country.fresh(tmp_path / "country")
    census = ("--census", country.folder / "census_2018.parquet", "--surveys", 2)

    def scores(setting):
        done = povertymap("evaluate", country.project, *census, "--method=eb", "--set", setting)
        return (Path(done.stdout.strip()) / "scores.csv").read_text()

    alone, before = scores("compute.workers=1"), len(list(cluster.notes.iterdir()))
    assert scores(f"compute.dask={cluster.address}") == alone
    assert len(list(cluster.notes.iterdir())) >= before + 2


def test_the_same_estimates_from_one_process_two_workers_and_the_one_that_survives(
    cluster, tmp_path
):
    country = Country.fresh(tmp_path / "country")
    on_dask = ("--rebuild", "--set", f"compute.dask={cluster.address}")

    assert country.run(*FOUR_CHUNKS, "--set", "compute.workers=1").exit_code == 0
    assert "has 2 workers" in country.run(*FOUR_CHUNKS, *on_dask).stderr
    (cluster.notes / "die at 2").touch()
    assert country.run(*FOUR_CHUNKS, *on_dask).exit_code == 0

    assert {worker.poll() for worker in cluster.workers} == {None, -signal.SIGKILL}
    alone, shared_out, bereaved = map(estimates, country.releases())
    assert alone["rmse"].min() > 0
    assert_frame_equal(shared_out, alone, check_exact=True)
    assert_frame_equal(bereaved, alone, check_exact=True)


def test_a_local_cluster_starts_with_the_first_job_and_stops_with_the_run():
    def ours():
        return {child.pid for child in descendants(os.getpid())}

    before = ours()
    with open_mapper(Compute(dask="local", workers=1)) as mapper:
        assert ours() == before
        workers = set(mapper(lambda _: os.getpid(), range(3)))
        assert workers <= ours() - before

    until(lambda: not workers & ours())


def test_without_the_extra_the_message_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "prefect_dask", None)

    with pytest.raises(ValueError, match=r"pip install.*\[dask\]"):
        list(DaskCluster("local", 1)(abs, [1]))
