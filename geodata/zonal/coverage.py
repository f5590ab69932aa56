"""One coverage matrix for each set of zones and grid, built and kept in tiles."""

import hashlib
import os
import struct
import zipfile
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from povertymap.geodata.files.cache import written_aside
from povertymap.geodata.limits import MOST_PIXELS
from povertymap.geodata.rasters.grid import Grid, Window
from povertymap.geodata.zonal.fractions import Runs, cover
from povertymap.geodata.zonal.rings import Rings
from povertymap.geodata.zonal.zones import Zones
from povertymap.inputs.errors import InputError
from povertymap.inputs.work import Mapper, serial_map

TILE = 1024

_MEMBER_HEADER = struct.Struct("<26xHH")  # of a zip file
_FORMAT = 1
_TILES_IN_A_JOB = 8
_JOBS_AT_ONCE = 16


@dataclass(frozen=True)
class Resources:
    """Where work is done, and where what can be used again is kept."""

    scratch: Path  # removed when the layer is done
    cache: Path | None = None
    mapper: Mapper = serial_map
    tile: int = TILE

    def run(
        self, function: Callable[[Any], Any], jobs: Iterable[Any], at_once: int = _JOBS_AT_ONCE
    ) -> Iterator[Any]:
        """Map in waves, so that few jobs are in memory. A lone job is not worth a worker."""
        jobs = iter(jobs)
        while wave := list(islice(jobs, 1 if self.mapper is serial_map else at_once)):
            yield from self.mapper(function, wave) if len(wave) > 1 else map(function, wave)


def grouped(items: Iterable[Any], size: int = _TILES_IN_A_JOB) -> Iterator[list[Any]]:
    """Consecutive lists of at most `size` items."""
    items = iter(items)
    while group := list(islice(items, size)):
        yield group


@dataclass(frozen=True)
class Coverage:
    """A stored matrix. Its tiles come in reading order, and none is empty."""

    path: Path

    def __iter__(self) -> Iterator[Runs]:
        # `coverage` has tested the checksums, so each array is read straight from its place.
        with self.path.open("rb") as file, zipfile.ZipFile(file) as stored:
            for member in stored.infolist():
                file.seek(member.header_offset)
                name_bytes, extra_bytes = _MEMBER_HEADER.unpack(file.read(_MEMBER_HEADER.size))
                file.seek(name_bytes + extra_bytes, os.SEEK_CUR)
                yield np.lib.format.read_array(file)


def coverage(zones: Zones, grid: Grid, striped: bool, file: str, resources: Resources) -> Coverage:
    """Build the matrix unless it is cached. A file stored in strips is read in long, low tiles."""
    height = width = resources.tile
    if striped and grid.width > width:
        width = min(grid.width, 64 * resources.tile)
        height = max(1, resources.tile**2 // width)
    corners = [f"{number:.12g}" for number in grid.transform]
    key = repr(
        [_FORMAT, zones.fingerprint, grid.crs, corners, grid.height, grid.width, height, width]
    )
    folder = resources.cache or resources.scratch
    path = folder / f"coverage-{hashlib.sha256(key.encode()).hexdigest()[:24]}.npz"
    if not _is_whole(path):
        jobs = grouped(_tiles(zones, grid, height, width, file))
        _store(path, (runs for done in resources.run(_cover_tiles, jobs) for runs in done))
    return Coverage(path)


def _tiles(
    zones: Zones, grid: Grid, height: int, width: int, file: str
) -> Iterator[tuple[Rings, Window]]:
    rings = zones.in_pixels(grid)
    edges = np.clip(rings.bounds, 0, [grid.width, grid.height] * 2)
    pixels = (edges[:, 2] - edges[:, 0]) * (edges[:, 3] - edges[:, 1])
    if (total := pixels[rings.is_shell].sum()) > MOST_PIXELS:
        raise InputError(
            f"{file} has about {total:.1e} pixels around the sub-areas, and the limit is "
            f"{MOST_PIXELS:.0e}. Resample it to a coarser grid, for example with gdalwarp -tr."
        )
    edges /= [width, height] * 2
    first, last = np.floor(edges[:, :2]).astype(int), np.ceil(edges[:, 2:]).astype(int)
    members = defaultdict(list)
    for at in np.flatnonzero(pixels > 0).tolist():
        for down in range(first[at, 1], last[at, 1]):
            for across in range(first[at, 0], last[at, 0]):
                members[down * height, across * width].append(at)
    for (row, column), inside in sorted(members.items()):
        size = min(height, grid.height - row), min(width, grid.width - column)
        yield rings.take(np.array(inside)), Window(row, column, *size)


def _cover_tiles(tiles: list[tuple[Rings, Window]]) -> list[Runs]:
    return [runs for tile in tiles if len(runs := cover(*tile))]


def _is_whole(path: Path) -> bool:
    try:
        about = path.stat()
        return _passes_checksums(path, (about.st_size, about.st_mtime_ns, about.st_ctime_ns))
    except (OSError, zipfile.BadZipFile):
        return False


@lru_cache(maxsize=64)
def _passes_checksums(path: Path, stamp: tuple[int, ...]) -> bool:
    """Tested once for all the layers on a grid, unless the file's `stamp` changes."""
    with zipfile.ZipFile(path) as stored:
        return stored.testzip() is None


def _store(path: Path, tiles: Iterable[Runs]) -> None:
    with written_aside(path) as unfinished, zipfile.ZipFile(unfinished, "w") as stored:
        for number, runs in enumerate(tiles):
            with stored.open(f"{number}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, runs)
