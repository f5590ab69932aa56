"""A project's output folder, which one process at a time may write to."""

import errno
import logging
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from povertymap.geodata.sources.project import with_sources
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.file import Project
from povertymap.inputs.work import Mapper
from povertymap.releases.history.update import update_history
from povertymap.releases.store import Releases

if TYPE_CHECKING:
    from povertymap.sql.warehouse import Warehouse

log = logging.getLogger(__name__)

FULL_BELOW_BYTES = 20 * 2**20


@dataclass(frozen=True)
class Workspace:
    project: Project
    out: Path
    warehouse: "Warehouse"
    mapper: Mapper

    @property
    def cache(self) -> Path:
        return self.out / "cache"

    def releases(self, round_name: str) -> Releases:
        return Releases(self.out, round_name)


def output_folder(project: Project, out: Path | str | None) -> Path:
    """`out`, or else "output" beside the project file."""
    return Path(out).expanduser().absolute() if out else project.folder / "output"


def state_folder(out: Path) -> Path:
    """Where locks live. The system frees a lock when its holder ends, however that happens."""
    try:
        (out / "state").mkdir(parents=True, exist_ok=True)
    except OSError as error:
        if error.errno == errno.ENOSPC:
            raise
        raise InputError(
            f"{out} cannot hold the output ({error.strerror}). Pass --out with a folder that you "
            "can write to."
        ) from error
    return out / "state"


@contextmanager
def sole_writer(out: Path) -> Iterator[None]:
    """Hold the output folder's lock, after waiting for any other run."""
    lock = FileLock(state_folder(out) / "writer.lock")
    with ExitStack() as stack:
        try:
            stack.enter_context(lock.acquire(timeout=0.5))
        except Timeout:
            log.info("Waiting for another run to finish with %s", out)
            stack.enter_context(lock.acquire(poll_interval=0.25))
        yield


def catch_up_history(out: Path) -> None:
    """Bring the history up to date, unless a run is under way, which will do so itself."""
    with suppress(Timeout), FileLock(state_folder(out) / "writer.lock", timeout=0):
        update_history(out)


@contextmanager
def open_workspace(project: Project, out: Path | str | None) -> Iterator[Workspace]:
    """Fetch what is due, wait for any other writer, then clear up after one that was killed."""
    # DuckDB is imported here so that a watch that finds nothing new never pays for it.
    from povertymap.compute.mapper import open_mapper
    from povertymap.sql.warehouse import open_warehouse

    project, folder = with_sources(project), output_folder(project, out)
    with _naming_a_full_disk(folder), sole_writer(folder):
        stores = [Releases(folder, name) for name in project.rounds]
        for releases in stores:
            releases.current(), releases.newest()  # a newer format is refused before any write
        with (
            open_warehouse(folder / "warehouse.duckdb") as warehouse,
            open_mapper(project.compute) as mapper,
        ):
            workspace = Workspace(project, folder, warehouse, mapper)
            for releases in stores:
                releases.recover()
            update_history(folder)
            for unfinished in workspace.cache.glob("unfinished-*"):
                shutil.rmtree(unfinished, ignore_errors=True)
            yield workspace


@contextmanager
def _naming_a_full_disk(out: Path) -> Iterator[None]:
    """GDAL, DuckDB and the workbook's writer each have their own way to fail for want of space."""
    try:
        yield
    except Exception as error:
        is_cramped = out.is_dir() and shutil.disk_usage(out).free < FULL_BELOW_BYTES
        if not is_cramped or isinstance(error, InputError):
            raise
        raise OSError(
            f"The disk that holds {out} is full. The current release is whole: make room, and run "
            f"again. ({error})"
        ) from error
