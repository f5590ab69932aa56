"""A raster of classes, such as land cover, climate zone or period of construction."""

from collections.abc import Sequence

from povertymap.geodata.layers.kinds.base import Job, Kind, Values, chosen
from povertymap.geodata.layers.kinds.surfaces import (
    READING,
    inspect_rasters,
    only_band,
    opened,
    people,
)
from povertymap.geodata.zonal.statistics import People, Surface, ZonalResult, zonal_statistics
from povertymap.geodata.zonal.summaries import CLASS_SHARES, Request
from povertymap.inputs.errors import Note

_STATS = ("share", "weighted_share")


def _surface(job: Job, locations: Sequence[str]) -> Surface:
    raster = opened(job, locations)
    return Surface.of_bands(raster, {"": only_band(raster, raster.bands(job.layer.bands))})


def _weights(job: Job) -> dict[str, People | None]:
    stats = chosen(job.layer.stats or _STATS[: 2 if job.layer.weights else 1], _STATS, "stats")
    return {stat: people(job) if stat == "weighted_share" else None for stat in stats}


def _sweep(job: Job, locations: Sequence[str], weights: People | None = None) -> ZonalResult:
    surface = _surface(job, locations)
    return zonal_statistics(
        surface, job.subareas.zones, Request((CLASS_SHARES,)), job.resources, weights
    )


def _compute(job: Job) -> Values:
    by_zone = {stat: _sweep(job, job.newest(), weights) for stat, weights in _weights(job).items()}
    others = [*job.by_date("history").values(), *list(job.by_date().values())[:-1]]
    groups = job.layer.classes
    if not groups:
        maps = [*by_zone.values(), *(_sweep(job, [file.location for file in f]) for f in others)]
        codes = sorted({code for found in maps for code in found.summaries[""].classes})
        groups = {str(code).replace("-", "minus"): (code,) for code in codes}
    columns = {
        f"{stat}_{name}": found.summaries[""].share(codes)
        for stat, found in by_zone.items()
        for name, codes in groups.items()
    }
    return Values(columns, [note for found in by_zone.values() for note in found.notes], columns)


def _inspect(job: Job) -> list[Note]:
    _weights(job)
    return inspect_rasters(job, [_surface(job, job.newest()).raster])


KIND = Kind((*READING, "stats", "classes", "weights"), _compute, _inspect)
