"""From a layer of the project file to its columns by sub-area."""

import tempfile
from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from pathlib import Path

import numpy as np
import polars as pl

from povertymap.geodata.files.archives import split_archive
from povertymap.geodata.files.downloads import local_copy, to_download
from povertymap.geodata.files.remote import remote_version
from povertymap.geodata.layers.imagery import LayerFile, layer_files, naming_layer, pick_files
from povertymap.geodata.layers.kinds import KINDS
from povertymap.geodata.layers.kinds.base import Job, Kind, chosen
from povertymap.geodata.subareas import SubAreas
from povertymap.geodata.zonal.coverage import TILE, Resources
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.period import Period
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.sources import FetchKeys
from povertymap.inputs.work import Mapper, serial_map

_OF_EVERY_KIND = {"path", "kind", "source", "drives_projection", *FetchKeys.model_fields}


@dataclass(frozen=True)
class LayerValues:
    frame: pl.DataFrame  # subarea, then <layer>_<stat>; null where a sub-area has no value
    coverage: float  # the share of sub-areas with a value, by their people where those are known
    notes: tuple[Note, ...]
    unitless: tuple[str, ...] = ()  # shares, scores and trends, which a change of units spares


def compute_layer(
    name: str,
    layer: Layer,
    files: Sequence[LayerFile],
    subareas: SubAreas,
    *,
    cache: Path | None = None,
    mapper: Mapper = serial_map,
    tile: int = TILE,
) -> LayerValues:
    """`files` come from `pick_files`. Coverage matrices are kept in the folder `cache`."""
    if subareas.drawn and not layer.subarea:
        areas, within = subareas.drawn
        found = compute_layer(name, layer, files, areas, cache=cache, mapper=mapper, tile=tile)
        ids = pl.Series(subareas.table["subarea"].tolist(), dtype=pl.String)
        return replace(found, frame=found.frame[within].with_columns(subarea=ids))
    with naming_layer(name), tempfile.TemporaryDirectory() as scratch:
        kind = _kind(layer)
        copies = {it: local_copy(it) for it in to_download(file.location for file in files)}
        files = [replace(it, location=copies.get(it.location, it.location)) for it in files]
        job = Job(name, layer, files, subareas, Resources(Path(scratch), cache, mapper, tile))
        values = kind.compute(job)
    columns = [
        pl.Series(f"{name}_{stat}", x, nan_to_null=True) for stat, x in values.columns.items()
    ]
    ids = pl.Series("subarea", subareas.table["subarea"].tolist(), pl.String)
    covered = values.covered
    if covered is None:
        covered = np.logical_or.reduce([~np.isnan(x) for x in values.columns.values()])
    return LayerValues(
        pl.DataFrame([ids, *columns]),
        float(np.average(covered, weights=subareas.table.get("people"))),
        _named_notes(job, values.notes),
        tuple(f"{name}_{stat}" for stat in values.unitless),
    )


def inspect_layer(
    name: str, layer: Layer, subareas: SubAreas, period: Period | None = None
) -> tuple[Note, ...]:
    """Check the settings, the files' headers and their extent, without reading the bulk of them."""
    if subareas.drawn and not layer.subarea:
        subareas = subareas.drawn[0]
    with naming_layer(name), tempfile.TemporaryDirectory() as scratch:
        kind = _kind(layer)
        files = pick_files(layer, layer_files(layer), period)
        job = Job(name, layer, files, subareas, Resources(Path(scratch)))
        if addresses := to_download(file.location for file in files):
            for address in addresses:
                remote_version(split_archive(address)[0])
            message = "its files must be downloaded, so they are checked only when they are read."
            return _named_notes(job, [Note("layers", message, "info")])
        return _named_notes(job, kind.inspect(job))


def _kind(layer: Layer) -> Kind:
    chosen([layer.kind], KINDS, "kind")
    kind: Kind = import_module(f"povertymap.geodata.layers.kinds.{layer.kind}").KIND
    given = layer.model_dump(exclude_defaults=True, exclude=_OF_EVERY_KIND)
    if strays := [key for key in given if key not in kind.keys]:
        raise InputError(
            f'`{strays[0]}` means nothing for kind = "{layer.kind}", '
            f"whose keys are {', '.join(kind.keys)}."
        )
    return kind


def _named_notes(job: Job, notes: Sequence[Note]) -> tuple[Note, ...]:
    if stand_ins := [str(period) for period in job.by_date("stand_in")]:
        used = " to ".join(dict.fromkeys([stand_ins[0], stand_ins[-1]]))
        notes = [*notes, Note("layers", f"the round's period has no imagery, so {used} is used.")]
    named = (Note("layers", f"Layer {job.name!r}: {n.message}", n.severity) for n in notes)
    return tuple(dict.fromkeys(named))
