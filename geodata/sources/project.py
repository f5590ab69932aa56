"""A project whose named sources have become files on disk, which is all that later steps see.

A project that names none imports nothing more of this package.
"""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Literal

from povertymap.inputs.errors import Note
from povertymap.inputs.project.file import Project
from povertymap.inputs.work import Progress, silent

CACHE_NAME = "source-cache"

# "now" spares the sources that never change, and "all" does not.
RefreshPolicy = Literal["never", "when_due", "now", "all"]

# The requests that this run has put, each with the note of its outage if there was one.
_asked: ContextVar[dict[str, tuple[Note, ...]]] = ContextVar("asked")


@contextmanager
def asking_once() -> Iterator[None]:
    """Each step of a run loads the project again, but within the block a source is asked once."""
    token = _asked.set(_asked.get({}))
    try:
        yield
    finally:
        _asked.reset(token)


def cache_folder(project: Project) -> Path:
    """sources.cache, or else POVERTYMAP_CACHE, or else a folder beside the project file."""
    shared = os.environ.get("POVERTYMAP_CACHE")
    default = Path(shared).expanduser().absolute() if shared else project.folder / CACHE_NAME
    return project.sources.cache or default


def with_sources(
    project: Project,
    progress: Progress = silent,
    *,
    asking: RefreshPolicy = "when_due",
    dry: Collection[str] = (),
) -> Project:
    """Fetch what the project names and the cache lacks.

    The sections in `dry`, of "population" and "layers", are only sized up, and stay unfetched
    unless the cache has them.
    """
    return _resolved(project, progress, asking, dry)[0]


def as_cached(project: Project) -> tuple[Project, dict[str, float]]:
    """The project with what the cache has, and when each source that is due was last asked."""
    return _resolved(project, silent, "never", ())


def source_notes(project: Project) -> list[Note]:
    """Without outages, which the log has told of."""
    return [it for it in project.notes if it.topic == "sources"]


def _resolved(
    project: Project, progress: Progress, asking: RefreshPolicy, dry: Collection[str]
) -> tuple[Project, dict[str, float]]:
    if not project.awaits_sources:
        return project, {}
    from povertymap.geodata.sources.fetching import Fetcher
    from povertymap.geodata.sources.resolving import resolved
    from povertymap.geodata.sources.store import Store

    fetcher = Fetcher(Store(cache_folder(project)), asking, progress, _asked.get({}))
    return resolved(project, fetcher, dry), fetcher.overdue
