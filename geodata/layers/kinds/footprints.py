"""Building footprints: how many there are, how large, and how closely they stand."""

import logging
import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import shapely
from numpy.typing import NDArray

from povertymap.geodata.files import archives
from povertymap.geodata.layers.kinds.base import Job, Kind, Values, chosen
from povertymap.geodata.limits import MOST_BUILDINGS
from povertymap.geodata.vectors.footprint_files import Buildings, Partition, parse, partitions
from povertymap.geodata.vectors.nearest import neighbour_search
from povertymap.geodata.vectors.projection import Floats, Ints
from povertymap.geodata.vectors.z_order import z_order
from povertymap.geodata.zonal.fractions import totals
from povertymap.geodata.zonal.summaries import distinct, quantile, ratio
from povertymap.geodata.zonal.zones import NOWHERE
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.work import Heartbeat

log = logging.getLogger(__name__)

_NEAREST = (5, 25)
_CLOSE_METRES = 100.0
_MARGIN_METRES = 10_000  # buildings over the border are still neighbours
_AT_ONCE = 10_000  # buildings, whose arrays stay in the processor's cache
_WAVE = 50 * _AT_ONCE  # shared among the threads
_PARTITIONS_AT_ONCE = 16
_MANY = 10_000_000  # buildings, with which each step is long enough to announce

_NEIGHBOURLY = (*(f"nearest{k}_{of}" for k in _NEAREST for of in ("mean", "std")), "within100m")
_DEFAULT = ("count", "density", "area_sum", "area_share", "area_mean", "area_std", *_NEIGHBOURLY)
_STATS = (*_DEFAULT, "area_min", "area_median", "area_max", *(f"nearest{k}_sum" for k in _NEAREST))


def _compute(job: Job) -> Values:
    stats = chosen(job.layer.stats or _DEFAULT, _STATS, "stats")
    x, y, m2, zone, notes = _gather(job)
    table, inside = job.subareas.table, zone != NOWHERE
    columns = _sizes(zone[inside], m2[inside], table["km2"].to_numpy(), "area_median" in stats)
    if any(stat.startswith(("nearest", "within")) for stat in stats):
        for stat, total in _neighbourhoods(x, y, m2, zone, len(table)).items():
            columns[stat] = ratio(total, columns["count"])
            if stat.endswith("_mean"):
                columns[stat.replace("_mean", "_sum")] = total

    # A village may have no buildings, but a whole area without any was not mapped.
    mapped = table["area"].isin(table["area"][columns["count"] > 0].unique()).to_numpy()
    if not mapped.all():
        areas = examples(table["area_name"][~mapped].unique())
        notes.append(Note("layers", f"there is no building in {areas}. Is a file missing?"))
    return Values({stat: columns[stat] for stat in stats}, notes, covered=mapped)


def _partitions(job: Job) -> Iterator[Partition]:
    for location in job.newest():
        yield from partitions(location, job.layer)


def _within_reach(
    plane: str, extent: Floats, min_confidence: float | None, partition: Partition
) -> Buildings:
    found = parse(partition, plane, min_confidence)
    (west, south), (east, north) = extent[:2] - _MARGIN_METRES, extent[2:] + _MARGIN_METRES
    near = (found.x > west) & (found.x < east) & (found.y > south) & (found.y < north)
    return Buildings(
        found.x[near], found.y[near], found.m2[near], found.unreadable, found.low_confidence
    )


def _gather(job: Job) -> tuple[Floats, Floats, Floats, NDArray[np.int32], list[Note]]:
    """Keep only each building's centre, size and sub-area: 28 bytes, whatever its outline."""
    zones = job.subareas.zones
    extent = shapely.total_bounds(zones.on_plane)
    reader = partial(_within_reach, zones.plane, extent, job.layer.min_confidence)
    parts: list[list[Floats]] = [[np.empty(0)] for _ in range(3)]
    read = unreadable = low_confidence = 0
    heartbeat = Heartbeat()
    for found in job.resources.run(reader, _partitions(job), _PARTITIONS_AT_ONCE):
        for part, values in zip(parts, (found.x, found.y, found.m2), strict=True):
            part.append(values)
        read += len(found.x)
        unreadable += found.unreadable
        low_confidence += found.low_confidence
        if read > MOST_BUILDINGS:
            raise InputError(
                f"There are more than {MOST_BUILDINGS:,} buildings, which is the limit."
            )
        heartbeat("Buildings read", read)
    if read >= _MANY:
        log.info("Sorting %s buildings", f"{read:,}")
    columns = [np.concatenate(parts.pop(0)) for _ in range(3)]
    order = _distinct_in_order(*columns)
    x, y, m2 = (columns.pop(0)[order] for _ in range(3))
    del order
    if read >= _MANY:
        log.info("Placing them in their sub-areas")
    zone = zones.containing(x, y, zones.plane).astype(np.int32)
    if not (zone != NOWHERE).any():
        raise InputError(
            f"{archives.label(job.newest()[0])} has no building inside the boundaries "
            f"({unreadable:,} records are not polygons, and {low_confidence:,} are under "
            "`min_confidence`). Check the file and its `crs`."
        )
    counts = {
        "are not readable polygons": unreadable,
        "are under `min_confidence`": low_confidence,
        "repeat another, to within 10 cm": read - len(x),
    }
    notes = [
        Note("layers", f"{count:,} footprints {reason}, and were left out.", "info")
        for reason, count in counts.items()
        if count
    ]
    return x, y, m2, zone, notes


def _distinct_in_order(x: Floats, y: Floats, m2: Floats) -> Ints:
    """The smallest building at each place, to 10 cm, in an order that no file's order affects."""
    key = np.empty(len(x), np.int64)
    for start in range(0, len(x), _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        key[part] = z_order(np.round(10 * x[part]), np.round(10 * y[part]))
    order = np.argsort(key)
    key.sort()
    is_first = np.ones(len(key), bool)
    is_first[1:] = key[1:] != key[:-1]
    shared = np.flatnonzero(~(is_first & np.roll(is_first, -1)))
    alike = order[shared]
    order[shared] = alike[np.lexsort((y[alike], x[alike], m2[alike], key[shared]))]
    del key
    return order[is_first]


def _sizes(zone: Ints, m2: Floats, km2: Floats, with_median: bool) -> dict[str, Floats]:
    count = totals(zone, groups=len(km2))
    total = totals(zone, m2, len(km2))
    mean = ratio(total, count)
    least, most, median = np.full((3, len(km2)), np.nan)
    np.fmin.at(least, zone, m2)
    np.fmax.at(most, zone, m2)
    if with_median:
        median[count > 0] = quantile(distinct(zone, m2, np.ones(len(m2))), 0.5)
    return {
        "count": count,
        "density": count / km2,
        "area_sum": total,
        "area_share": total / km2 / 1e6,
        "area_mean": mean,
        "area_std": np.sqrt(ratio(totals(zone, (m2 - mean[zone]) ** 2, len(km2)), count)),
        "area_min": least,
        "area_median": median,
        "area_max": most,
    }


def _neighbourhoods(
    x: Floats, y: Floats, m2: Floats, zone: NDArray[np.int32], zones: int
) -> dict[str, Floats]:
    """Sums, over each sub-area's buildings, of what lies around each. Distances are of centres."""
    sums: dict[str, Floats] = {stat: np.zeros(zones) for stat in _NEIGHBOURLY}
    if len(m2) == 1:
        return {
            stat: total + (0 if stat == "within100m" else np.nan) for stat, total in sums.items()
        }
    search, wanted = neighbour_search(x, y), min(max(_NEAREST), len(m2) - 1)

    def around(start: int) -> tuple[NDArray[np.int32], dict[str, Floats]]:
        which = start + np.flatnonzero(zone[start : start + _AT_ONCE] != NOWHERE)
        nearest, close = search(which, wanted, _CLOSE_METRES)
        each, sizes = {"within100m": close.astype(float)}, m2.take(nearest)
        for k in _NEAREST:
            own = sizes[:, :k]
            each[f"nearest{k}_mean"] = mean = np.einsum("ij->i", own) / own.shape[1]
            own = own - mean[:, None]
            each[f"nearest{k}_std"] = np.sqrt(np.einsum("ij,ij->i", own, own) / own.shape[1])
        return zone[which], each

    heartbeat = Heartbeat()
    with ThreadPoolExecutor(os.cpu_count()) as threads:
        for first in range(0, len(m2), _WAVE):
            starts = range(first, min(first + _WAVE, len(m2)), _AT_ONCE)
            heartbeat("Buildings whose neighbours are found", first, len(m2))
            for where, each in threads.map(around, starts):
                for stat, values in each.items():
                    np.add.at(sums[stat], where, values)
    return sums


def _inspect(job: Job) -> list[Note]:
    chosen(job.layer.stats, _STATS, "stats")
    for location in job.newest()[:1]:
        first = next(partitions(location, job.layer), None)
        if first and not len((found := parse(first, job.subareas.zones.plane, None)).x):
            message = f"the first {found.unreadable:,} records of {first.file} are not polygons."
            return [Note("layers", message)]
    return []


KIND = Kind(("stats", "crs", "layer", "where", "min_confidence", "dates"), _compute, _inspect)
