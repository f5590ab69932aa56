"""Results kept between runs. A file appears whole or not at all, and a damaged one is rebuilt."""

import hashlib
import json
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import astuple
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely

from povertymap.geodata.boundaries.read import Map
from povertymap.geodata.files.archives import split_archive
from povertymap.geodata.files.locations import section_digest
from povertymap.geodata.zonal.zones import Zones
from povertymap.inputs.errors import Note
from povertymap.inputs.project.boundaries import Boundaries

_MEASURES = "km2", "x_km", "y_km"


@contextmanager
def written_aside(path: Path) -> Iterator[Path]:
    """A temporary path, which replaces `path` only if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix="unfinished-") as folder:
        yield Path(folder) / path.name
        (Path(folder) / path.name).replace(path)


def cached_map(boundaries: Boundaries, build: Callable[[], Map], folder: Path | None) -> Map:
    """What `build` gives, which must depend on nothing but `boundaries` and its files."""
    archive, member = split_archive(str(boundaries.path))
    stored = (Path(split_archive(str(it.path))[0]) for it in boundaries.files)
    if folder is None or not all(it.exists() for it in stored):
        return build()
    content, settings = section_digest(boundaries), boundaries.model_dump_json(exclude={"path"})
    key = repr([version("povertymap"), content, Path(archive).name, member, settings])
    path = folder / f"map-{hashlib.sha256(key.encode()).hexdigest()[:24]}.parquet"
    with suppress(OSError, ValueError, KeyError, pa.ArrowException):
        return _read(path)
    found = build()
    if section_digest(boundaries) == content:
        with written_aside(path) as unfinished:
            _write(found, unfinished)
    return found


def _write(found: Map, path: Path) -> None:
    zones = found.zones
    about = json.dumps([zones.crs, zones.middle, zones.fingerprint, [*map(astuple, found.notes)]])
    measures = dict(zip(_MEASURES, zones.measures, strict=True))
    table = pa.Table.from_pandas(
        found.places.assign(shape=shapely.to_wkb(zones.shapes), **measures)
    )
    # In a column, and not in the file's metadata, so that a checksum covers it.
    table = table.append_column("about", pa.array([about] + [None] * (len(table) - 1)))
    pq.write_table(table, path, compression="none", write_page_checksum=True)


def _read(path: Path) -> Map:
    with pq.ParquetFile(path, page_checksum_verification=True) as file:
        table = file.read()
    crs, middle, fingerprint, notes = json.loads(table["about"][0].as_py())
    zones = Zones(shapely.from_wkb(table["shape"].to_numpy()), crs, tuple(middle))
    measures = np.array([table[name].to_numpy() for name in _MEASURES])
    places = table.drop_columns(["shape", "about", *_MEASURES]).to_pandas()
    return Map(places, zones.knowing(fingerprint, measures), tuple(Note(*note) for note in notes))
