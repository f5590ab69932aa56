"""Clearing the output folder of what can be made again and is no longer used.

Every step leaves the folder whole, so a prune that is killed can simply be run again.
"""

import shutil
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.file import Project
from povertymap.inputs.work import serial_map
from povertymap.releases.history.update import update_history
from povertymap.releases.planning import plan_imagery
from povertymap.releases.store import Release, Releases, put_in_place
from povertymap.releases.workspace import Workspace
from povertymap.sql.database import write_compact_copy
from povertymap.sql.warehouse import LayerVersion, open_warehouse, read_warehouse

# Only what is computed from local files. Downloads may be all that an offline rerun has.
_CACHED = ("map-*.parquet", "borders-*.parquet", "coverage-*.npz", "unfinished-*")


@dataclass(frozen=True)
class Pruning:
    """What is to go."""

    releases: Sequence[tuple[Releases, Release]]
    cached: Sequence[Path]
    layers: Sequence[LayerVersion] = ()
    checksums: Sequence[str] = ()  # the paths of files that no longer exist
    layers_kept_because: str | None = None  # why it could not be told which are needed


def plan_pruning(
    project: Project, out: Path, releases: Sequence[tuple[Releases, Release]], unused_days: float
) -> Pruning:
    """Nothing is written. The caller holds the writer's lock from here to the end of `prune`."""
    for store, release in releases:
        store.check_removable(release)
    since = time.time() - unused_days * 86_400
    found = sorted(path for pattern in _CACHED for path in (out / "cache").glob(pattern))
    cached = [it for it in found if it.is_dir() or _last_used(it) <= since]
    if not (out / "warehouse.duckdb").exists():
        return Pruning(releases, cached)
    with read_warehouse(out / "warehouse.duckdb") as warehouse:
        gone = [path for path, *_ in warehouse.checksums() if not Path(path).exists()]
        try:
            needed = _needed_layers(Workspace(project, out, warehouse, serial_map))
        except (InputError, OSError) as error:
            # A drive that is not mounted would also make every checksum look needless.
            return Pruning(releases, cached, layers_kept_because=str(error))
        layers = [it for it in warehouse.layer_versions() if it.fingerprint not in needed]
    return Pruning(releases, cached, layers, gone)


def prune(out: Path, pruning: Pruning) -> None:
    """Delete the releases, cached files and stored layers that `plan_pruning` listed."""
    update_history(out)  # which first finishes any publication that was killed
    try:
        for store, release in pruning.releases:
            store.remove(release)
    finally:
        update_history(out)
    for path in pruning.cached:
        shutil.rmtree(path) if path.is_dir() else path.unlink()
    if (out / "warehouse.duckdb").exists():
        _prune_warehouse(out, pruning)


def size_of(path: Path) -> int:
    """In bytes, of a file or of all in a folder."""
    return sum(it.stat().st_size for it in (path, *path.rglob("*")) if it.is_file())


def _last_used(path: Path) -> float:
    """On a disk that does not record reads, this is when the file was made."""
    return max(path.stat().st_atime, path.stat().st_mtime)


def _needed_layers(workspace: Workspace) -> set[str]:
    """The fingerprints that a refresh or `covariates` would ask for today."""
    periods = {survey.period for survey in workspace.project.rounds.values()} or {None}
    plans = [plan_imagery(workspace, period, project_forward=True) for period in periods]
    return {
        it.fingerprint for plan in plans for it in (*plan.layers.values(), *plan.later.values())
    }


def _prune_warehouse(out: Path, pruning: Pruning) -> None:
    path, aside = out / "warehouse.duckdb", out / "state" / "compacting"
    with open_warehouse(path) as warehouse:
        warehouse.forget([it.fingerprint for it in pruning.layers], pruning.checksums)
    shutil.rmtree(aside, ignore_errors=True)
    aside.mkdir()
    try:
        write_compact_copy(path, aside / path.name)
        if size_of(aside) < size_of(path):
            put_in_place(aside / path.name, path)
    finally:
        shutil.rmtree(aside, ignore_errors=True)
