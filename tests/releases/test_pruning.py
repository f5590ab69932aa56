"""`povertymap prune`, on the project that version 0.1.0 stored."""

import os
import time

import numpy as np
import polars as pl
import pytest

from povertymap.inputs.project.file import load_project
from povertymap.releases.history.update import update_history
from povertymap.releases.layers import round_covariates
from povertymap.releases.pruning import plan_pruning, prune
from povertymap.releases.store import Releases
from povertymap.releases.workspace import open_workspace
from povertymap.sql.warehouse import StoredLayer, open_warehouse
from tests.flows.harness import contents, estimates, povertymap, without_settling
from tests.promises.test_stored import unpacked
from tests.releases.stored import add, as_a_kill_would_leave, query, statuses


@pytest.fixture
def country(tmp_path):
    return unpacked(tmp_path / "it's [here]")


def pruned(country, *arguments):
    return povertymap("prune", country.project, *arguments, server=None)


def covariates(country):
    with without_settling(), open_workspace(load_project(country.project), None) as workspace:
        return round_covariates(workspace, "2018")[1]


def layers(out):
    with open_warehouse(out / "warehouse.duckdb") as warehouse:
        return warehouse.layer_versions()


def test_what_version_010_stored_appears_in_the_history_unchanged(country):
    old = country.current()
    written = contents(old)

    assert pruned(country).exit_code == 0

    assert f"releases/2018/{old.name}/report.html" in (country.out / "index.html").read_text(
        "utf-8"
    )
    assert (old.parent / "LATEST_ESTIMATE").read_text() == f"{old.name}\n"
    stored = query(country.out, "SELECT id, estimate FROM survey_estimates WHERE level = 'area'")
    assert stored == estimates(old).select("id", "estimate").rows()
    assert contents(old) == written


def test_only_unneeded_layers_go_the_file_shrinks_and_a_dry_run_writes_nothing(country):
    table, path = covariates(country), country.out / "warehouse.duckdb"
    noise = pl.DataFrame({"subarea": "a", "x": np.random.default_rng(1).random(400_000)})
    with open_warehouse(path) as warehouse:
        warehouse.store_layer("gone", "rain", "2017", StoredLayer(noise, 1.0, (), ()))
        warehouse.record_checksums({("/no/such/file.tif", 1, 1, 1): "0"})
    before, size, (_, needed, _) = contents(country.out), path.stat().st_size, layers(country.out)
    (country.folder / "imagery" / "lights_2018.tif").touch()

    dry = pruned(country, "--dry-run", "--unused-days", 0)
    assert contents(country.out) == before
    done = pruned(country, "--unused-days", 0)

    assert "Removed layer rain for 2017" in done.stdout
    assert dry.stdout.replace("Would remove", "Removed") == done.stdout
    assert path.stat().st_size < size - 2e6
    assert covariates(country).equals(table)
    assert layers(country.out) == [needed]
    assert len(country.releases()) == 1
    assert "nothing to remove" in pruned(country).stderr


def test_the_cache_loses_old_files_but_never_a_download(country):
    borders, coverage, the_map = sorted((country.out / "cache").iterdir())
    download = country.out / "cache" / "downloads" / "map-of-roads.parquet"
    download.parent.mkdir()
    download.touch()
    now, long_ago = time.time(), time.time() - 31 * 86_400
    for path, read in {borders: long_ago, coverage: now, the_map: now, download: long_ago}.items():
        os.utime(path, (read, long_ago))

    pruned(country)

    assert [it.exists() for it in (borders, coverage, the_map, download)] == [False, *[True] * 3]


def test_every_layer_stays_while_the_imagery_is_out_of_reach(country):
    country.imagery.rename(country.folder / "unmounted")

    done = pruned(country)

    assert "Every layer is kept" in done.stderr
    assert len(layers(country.out)) == 1


@pytest.fixture
def busy(country):
    """2018/2 is behind 3, which is current again after a rollback from 4."""
    add(country.out, "2018", 0.3)
    projection = add(country.out, "2018", 0.2, kind="projection")
    add(country.out, "2018", 0.1, fit="b")
    Releases(country.out, "2018").make_current(projection)
    update_history(country.out)
    return country


def test_a_release_that_is_relied_on_is_refused_and_then_nothing_goes(busy):
    before = contents(busy.out)
    reasons = {2: "survey's own", 3: "is the current", 4: "round's newest", "../..": "no round"}
    for wanted, reason in reasons.items():
        done = pruned(busy, "--release", 1, "--release", wanted)
        assert (done.exit_code, reason in done.stderr) == (2, True), done.stderr
    assert pruned(busy, "--release", 1, "--dry-run").exit_code == 0
    assert contents(busy.out) == before


def test_the_history_follows_a_prune_and_a_rollback(busy):
    first = busy.releases()[0]

    assert (
        f"release 2018/{first.name}" in pruned(busy, "--release", "2018/1", "--release", 1).stdout
    )
    assert not first.exists() and first.name not in (busy.out / "index.html").read_text("utf-8")
    assert query(busy.out, "SELECT count(DISTINCT release) FROM estimates") == [(3,)]

    povertymap("releases", busy.project, "--make-current", 4, server=None)
    assert statuses(busy.out)["2018/0004"] == "current"


def test_a_kill_at_any_step_leaves_no_half_of_a_release_or_a_warehouse(busy):
    project, store = load_project(busy.project), Releases(busy.out, "2018")
    with without_settling():
        plan = plan_pruning(project, busy.out, [(store, store.find("1"))], 0)

    seen = set()
    for killed in as_a_kill_would_leave(busy.out, lambda: prune(busy.out, plan)):
        left = Releases(killed, "2018")
        assert all(it.verified(file) for it in left.all() for file in it.manifest.files)
        state = (len(left.names()), len(statuses(killed)), len(layers(killed)))
        if state not in seen:
            update_history(killed)
            assert len(statuses(killed)) == len(left.names())
            assert not list((killed / "staging").iterdir())
        seen.add(state)

    assert seen == {(4, 4, 1), (3, 4, 1), (3, 3, 1), (3, 3, 0)}


def test_a_folder_with_no_output_is_refused_and_not_made(country, tmp_path):
    assert pruned(country, "--out", tmp_path / "typo").exit_code == 2
    assert not (tmp_path / "typo").exists()
