"""Building footprints: how many there are, how large, and how closely they stand."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import shapely
from scipy.spatial import KDTree

from povertymap.geodata.files import archives
from povertymap.geodata.layers.kinds.base import Job, Kind, Values, chosen
from povertymap.geodata.limits import MOST_BUILDINGS
from povertymap.geodata.vectors.footprint_files import Buildings, Partition, parse, partitions
from povertymap.geodata.vectors.projection import Floats, Ints
from povertymap.geodata.zonal.fractions import totals
from povertymap.geodata.zonal.summaries import distinct, quantile, ratio
from povertymap.geodata.zonal.zones import NOWHERE, Zones
from povertymap.inputs.errors import InputError, Note, examples

_NEAREST = (5, 25)
_CLOSE_METRES = 100
_MARGIN_METRES = 10_000  # buildings over the border are still neighbours
_QUERIES_AT_ONCE = 100_000
_PARTITIONS_AT_ONCE = 8

_NEIGHBOURLY = (*(f"nearest{k}_{of}" for k in _NEAREST for of in ("mean", "std")), "within100m")
_DEFAULT = ("count", "density", "area_sum", "area_share", "area_mean", "area_std", *_NEIGHBOURLY)
_STATS = (*_DEFAULT, "area_min", "area_median", "area_max", *(f"nearest{k}_sum" for k in _NEAREST))


def _compute(job: Job) -> Values:
    stats = chosen(job.layer.stats or _DEFAULT, _STATS, "stats")
    xy, m2, zone, notes = _gather(job)
    table, inside = job.subareas.table, zone != NOWHERE
    columns = _sizes(zone[inside], m2[inside], table["km2"].to_numpy(), "area_median" in stats)
    if any(stat.startswith(("nearest", "within")) for stat in stats):
        for stat, total in _neighbourhoods(xy, m2, zone, len(table)).items():
            columns[stat] = ratio(total, columns["count"])
            if stat.endswith("_mean"):
                columns[stat.replace("_mean", "_sum")] = total

    # A village may have no buildings, but a whole area without any was not mapped.
    mapped = table["area"].isin(table["area"][columns["count"] > 0]).to_numpy()
    if not mapped.all():
        areas = examples(table["area_name"][~mapped].unique())
        notes.append(Note("layers", f"there is no building in {areas}. Is a file missing?"))
    return Values({stat: columns[stat] for stat in stats}, notes, covered=mapped)


def _partitions(job: Job) -> Iterator[Partition]:
    for location in job.newest():
        yield from partitions(location, job.layer)


def _placed(
    zones: Zones, extent: Floats, min_confidence: float | None, partition: Partition
) -> tuple[Buildings, Ints]:
    found = parse(partition, zones.plane, min_confidence)
    xy = np.column_stack([found.x, found.y])
    near = ((xy > extent[:2] - _MARGIN_METRES) & (xy < extent[2:] + _MARGIN_METRES)).all(axis=1)
    x, y = found.x[near], found.y[near]
    kept = Buildings(x, y, found.m2[near], found.unreadable, found.doubtful)
    return kept, zones.containing(x, y, zones.plane).astype(np.int32)


def _gather(job: Job) -> tuple[Floats, Floats, Ints, list[Note]]:
    """Keep only each building's centre, size and sub-area: 28 bytes, whatever its outline."""
    zones = job.subareas.zones
    bare = Zones(zones.shapes, zones.crs, zones.middle)  # without what it has cached
    place = partial(_placed, bare, shapely.total_bounds(zones.on_plane), job.layer.min_confidence)
    parts: list[list[np.ndarray]] = [
        [np.empty(0, kind)] for kind in (float, float, float, np.int32)
    ]
    read = unreadable = doubtful = 0
    for found, zone in job.workshop.run(place, _partitions(job), _PARTITIONS_AT_ONCE):
        for part, values in zip(parts, (found.x, found.y, found.m2, zone), strict=True):
            part.append(values)
        read += len(zone)
        unreadable, doubtful = unreadable + found.unreadable, doubtful + found.doubtful
        if read > MOST_BUILDINGS:
            raise InputError(
                f"There are more than {MOST_BUILDINGS:,} buildings, which is the limit."
            )
    x, y, m2, zone = (np.concatenate(parts.pop(0)) for _ in range(4))
    if not (zone != NOWHERE).any():
        raise InputError(
            f"{archives.label(job.newest()[0])} has no building inside the boundaries "
            f"({unreadable:,} records are not polygons, and {doubtful:,} are under "
            "`min_confidence`). Check the file and its `crs`."
        )

    # Sorting by position also makes the result independent of the order of files and rows.
    key = np.round(10 * x).astype(np.int64) << 32
    key += np.round(10 * y).astype(np.int64)
    order = np.lexsort((m2, key))
    key = key[order]
    order = order[np.append(True, key[1:] != key[:-1])]
    del key
    counts = {
        "are not readable polygons": unreadable,
        "are under `min_confidence`": doubtful,
        "repeat another, to within 10 cm": read - len(order),
    }
    notes = [
        Note("layers", f"{count:,} footprints {reason}, and were left out.", "info")
        for reason, count in counts.items()
        if count
    ]
    x, y = x[order], y[order]
    return np.column_stack([x, y]), m2[order], zone[order], notes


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


def _neighbourhoods(xy: Floats, m2: Floats, zone: Ints, zones: int) -> dict[str, Floats]:
    """Sums, over each sub-area's buildings, of what lies around each. Distances are of centres."""
    tree = KDTree(xy, leafsize=24, balanced_tree=False, compact_nodes=False)
    sums: dict[str, Floats] = {stat: np.zeros(zones) for stat in _NEIGHBOURLY}
    wanted = min(max(_NEAREST), len(m2) - 1)
    if not wanted:
        return {
            stat: total + (0 if stat == "within100m" else np.nan) for stat, total in sums.items()
        }
    for start in range(0, len(m2), _QUERIES_AT_ONCE):
        which = tree.indices[start : start + _QUERIES_AT_ONCE]  # neighbours in memory too
        which = which[zone[which] != NOWHERE]
        metres, neighbour = tree.query(xy[which], k=list(range(2, wanted + 2)), workers=-1)
        close = (metres <= _CLOSE_METRES).sum(axis=1)
        crowded = close == wanted
        around = tree.query_ball_point(
            xy[which[crowded]], _CLOSE_METRES, workers=-1, return_length=True
        )
        close[crowded] = around - 1
        each, sizes = {"within100m": close}, m2[neighbour]
        for k in _NEAREST:
            each[f"nearest{k}_mean"] = sizes[:, :k].mean(axis=1)
            each[f"nearest{k}_std"] = sizes[:, :k].std(axis=1)
        for stat, values in each.items():
            sums[stat] += totals(zone[which], values, zones)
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
