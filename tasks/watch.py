"""Noticing new and changed files from their names, sizes and times. No source is asked."""

import hashlib
from dataclasses import dataclass
from pathlib import Path

from povertymap.geodata.files.remote import remote_version
from povertymap.geodata.layers.imagery import layer_files
from povertymap.geodata.sources.project import as_cached
from povertymap.inputs.paths import is_address
from povertymap.inputs.project.file import Project
from povertymap.releases.input_files import table_sources
from povertymap.releases.stamps import Stamp
from povertymap.tasks.monitoring.steps import step

MOST_ADDRESSES = 12  # a layer's newest; older ones are left to the scheduled refresh


@dataclass(frozen=True)
class InputState:
    fingerprint: str
    arriving: tuple[str, ...]  # the files written to so lately that they may not be whole


@step("look", "look for changes")
def look_for_changes(project: Project, settings: tuple[str, ...]) -> InputState:
    """A fingerprint of the inputs' sizes, times and versions, and the files still arriving."""
    project, due = as_cached(project)
    tables = (files for name in project.rounds for files in table_sources(project, name).values())
    paths = [project.path, *(Path(file) for files in tables for file in files)]
    versions: list[str | None] = []
    for layer in (it for it in project.layers.values() if not it.is_unfetched):
        # Only a raster's header is read for dates, so as a table it is listed and left shut.
        files = layer_files(layer.model_copy(update={"kind": "table"}))
        sources = dict.fromkeys(source for file in files for source in file.sources)
        paths += [Path(source) for source in sources if not is_address(source)]
        versions += map(remote_version, [*filter(is_address, sources)][-MOST_ADDRESSES:])
    stamps = [Stamp.of(path) for path in dict.fromkeys(paths)]
    arriving = (Path(it.path).name for it in stamps if it.age < project.schedule.settle_seconds)
    seen = ascii((stamps, versions, settings, due))
    return InputState(hashlib.sha256(seen.encode()).hexdigest(), tuple(arriving))
