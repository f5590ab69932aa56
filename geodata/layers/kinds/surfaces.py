"""What all kinds that summarise pixels have in common."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from povertymap.geodata.layers.kinds.base import Job, Kind, Values, chosen
from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.rasters.read import Raster, open_raster
from povertymap.geodata.vectors.projection import Floats
from povertymap.geodata.zonal.fractions import cover
from povertymap.geodata.zonal.statistics import (
    People,
    PeopleRaster,
    Surface,
    no_overlap_message,
    zonal_statistics,
)
from povertymap.geodata.zonal.summaries import STATS, Request, quantile_level, ratio
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.project.layers import Layer

READING = ("crs", "variable", "bands", "nodata", "fill", "scale", "offset", "dates", "step")
WEIGHTED = "weighted_"

Surfaces = Callable[[Job], Iterator[Surface]]


def surface_kind(
    surfaces: Surfaces,
    keys: Sequence[str] = (),
    default: Sequence[str] = ("mean",),
    unitless: bool = False,
) -> Kind:
    """A kind that derives a surface for each date, and takes the usual statistics of it."""
    return Kind(
        (*READING, "stats", "threshold", "weights", *keys),
        partial(_compute, surfaces, default, unitless),
        partial(_inspect, surfaces, default),
    )


def opened(job: Job, locations: Sequence[str], layer: Layer | None = None) -> Raster:
    """The files as one mosaic, with the nodata and scale of `layer`, or else the job's."""
    return open_raster(locations, layer or job.layer, job.resources.scratch, job.name)


def rasters(job: Job) -> Iterator[tuple[Raster, tuple[int, ...]]]:
    """The raster of each date that the round uses, and the bands to read from it."""
    known: dict[tuple[str, ...], Raster] = {}
    for files in job.by_date().values():
        locations = tuple(dict.fromkeys(file.location for file in files))
        if locations not in known:
            known[locations] = opened(job, locations)
        raster = known[locations]
        yield raster, raster.bands([files[0].band] if files[0].band else job.layer.bands)


def only_band(raster: Raster, bands: Sequence[int]) -> int:
    """The band's number. Raises if there are several."""
    if len(bands) > 1:
        raise InputError(f"{raster.label} has {len(bands)} bands. Choose one, as in bands = 1.")
    return bands[0]


def people(job: Job) -> People:
    """Who weights the pixels: the layer's `weights`, or else the project's population."""
    spread = job.subareas.spread
    if locations := job.newest("weights"):
        spread = Layer.model_construct(path=tuple(locations), fill=0)
    if spread is None:
        raise InputError(
            "Weighted statistics need to know where people live. Give `weights`, a raster of "
            "population, or make [population] a raster or points."
        )
    if not isinstance(spread, Layer):
        return spread
    raster = open_raster(spread.path, spread, job.resources.scratch)
    return PeopleRaster(raster, raster.bands(spread.bands)[0])


def _stats(layer: Layer, default: Sequence[str]) -> tuple[str, ...]:
    stats = layer.stats or tuple(default)
    if not layer.stats:
        stats += ("share_above",) * (layer.threshold is not None)
        stats += ("weighted_mean",) * (layer.weights is not None)
    plain = [stat.removeprefix(WEIGHTED) for stat in stats]
    also = f", percentiles such as p90, and any of these but sum after {WEIGHTED}"
    chosen([stat for stat in plain if not quantile_level(stat)], STATS, "stats", also)
    if f"{WEIGHTED}sum" in stats:
        raise InputError("`stats` cannot be 'weighted_sum'. Use 'weighted_mean' or 'sum'.")
    if ("share_above" in plain) != (layer.threshold is not None):
        raise InputError("The statistic 'share_above' and the key `threshold` go together.")
    return tuple(dict.fromkeys(stats))


def _compute(surfaces: Surfaces, default: Sequence[str], unitless: bool, job: Job) -> Values:
    """Several dates in one period are averaged."""
    stats = _stats(job.layer, default)
    totals: dict[str, Floats] = {}
    notes: list[Note] = []
    for surface in surfaces(job):
        for column, values in _zonal(job, surface, stats, notes).items():
            known = ~np.isnan(values)
            totals[column] = totals.get(column, 0) + np.array([np.where(known, values, 0), known])
    columns = {column: ratio(*total) for column, total in totals.items()}
    shares = [column for column in columns if unitless or column.endswith("share_above")]
    return Values(columns, notes, shares)


def _zonal(
    job: Job, surface: Surface, stats: Sequence[str], notes: list[Note]
) -> dict[str, Floats]:
    by_zone = {}
    for weighted in sorted({stat.startswith(WEIGHTED) for stat in stats}):
        wanted = [
            stat.removeprefix(WEIGHTED) for stat in stats if stat.startswith(WEIGHTED) == weighted
        ]
        request = Request(tuple(wanted), job.layer.threshold)
        weights = people(job) if weighted else None
        by_zone[weighted] = zonal_statistics(
            surface, job.subareas.zones, request, job.resources, weights
        )
        notes += by_zone[weighted].notes
    return {
        f"{name}_{stat}".lstrip("_"): by_zone[stat.startswith(WEIGHTED)]
        .summaries[name]
        .stat(stat.removeprefix(WEIGHTED))
        for name in next(iter(by_zone.values())).summaries
        for stat in stats
    }


def _inspect(surfaces: Surfaces, default: Sequence[str], job: Job) -> list[Note]:
    if any(stat.startswith(WEIGHTED) for stat in _stats(job.layer, default)):
        people(job)
    return inspect_rasters(job, [surface.raster for surface in surfaces(job)])


def inspect_rasters(job: Job, found: Sequence[Raster]) -> list[Note]:
    """Refuse a raster that misses the country, and note one that misses part of it."""
    zones, notes = job.subareas.zones, [note for raster in found for note in raster.notes]
    x, y = (1000 * job.subareas.table[key].to_numpy() for key in ("x_km", "y_km"))
    for grid, raster in {raster.grid: raster for raster in found}.items():
        reached = len(grid.find(x, y, zones.plane)[0])
        whole = Window(0, 0, grid.height, grid.width)
        if not reached and not len(cover(zones.in_pixels(grid), whole)):
            raise InputError(no_overlap_message(raster, zones, overlaps=False))
        if reached < 0.99 * len(zones):
            message = f"{raster.label} misses the middle of {len(zones) - reached:,} sub-areas."
            notes.append(Note("layers", message))
    return notes
