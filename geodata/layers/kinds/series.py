"""A series of images, such as monthly rainfall: its level, spread, trend and anomalies."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from povertymap.geodata.layers.kinds.base import Job, Kind, Values, chosen
from povertymap.geodata.layers.kinds.surfaces import (
    READING,
    inspect_rasters,
    only_band,
    opened,
    people,
)
from povertymap.geodata.rasters.dates import YEARLESS
from povertymap.geodata.rasters.grid import Grid, Window
from povertymap.geodata.rasters.read import Pixels, Raster
from povertymap.geodata.vectors.projection import Floats
from povertymap.geodata.zonal.statistics import Columns, Surface, zonal_statistics
from povertymap.geodata.zonal.summaries import Request, ratio
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.period import Period

_STATS = ("mean", "std", "min", "max", "sum", "trend", "seasons", "z", "z2")
_DEFAULT = ("mean", "std", "trend", "z", "z2")
_LEAST_YEARS = 3
_IMAGES_IN_A_SWEEP = 120
_DAYS_IN_A_YEAR = 365.25


@dataclass(frozen=True)
class _Image:
    raster: Raster
    band: int
    period: Period | None
    current: bool  # else it is history


def _images(job: Job) -> list[_Image]:
    dated = job.by_date("history", "data", "stand_in")
    groups = [files for period, files in dated.items() if period]
    if None in dated:  # undated bands are in order; undated files are in the order of their names
        tiles = defaultdict(list)
        for file in dated[None]:
            tiles[file.band or file.location].append(file)
        groups = list(tiles.values())
    if len(groups) < 2:
        raise InputError(
            "A series needs several images. Put {year}, {month} or {date} in the path, "
            "or give a file with a band for each date."
        )
    open_once, images = cache(partial(opened, job)), []
    for files in groups:
        raster, first = open_once(tuple(file.location for file in files)), files[0]
        band = first.band or only_band(raster, raster.bands(job.layer.bands))
        images.append(_Image(raster, band, first.period, first.role != "history"))
    return sorted(images, key=lambda image: image.period.start.toordinal() if image.period else 0)


def _read(images: dict[int, _Image], pixels: Pixels, window: Window) -> Columns:
    for at, image in images.items():
        yield str(at), pixels.read(image.raster, window, image.band)


def _surfaces(images: list[_Image]) -> Iterator[Surface]:
    on_grid: dict[tuple[Grid, int], dict[int, _Image]] = defaultdict(dict)
    for at, image in enumerate(images):
        on_grid[image.raster.grid, at // _IMAGES_IN_A_SWEEP][at] = image
    for group in on_grid.values():
        yield Surface(next(iter(group.values())).raster, partial(_read, group))


def _compute(job: Job) -> Values:
    stats, images = chosen(job.layer.stats or _DEFAULT, _STATS, "stats"), _images(job)
    weights = people(job) if job.layer.weights else None
    means = np.full((len(job.subareas), len(images)), np.nan)
    notes: list[Note] = []
    for surface in _surfaces(images):
        by_zone = zonal_statistics(
            surface, job.subareas.zones, Request(("mean",)), job.resources, weights
        )
        notes += by_zone.notes
        for at, summary in by_zone.summaries.items():
            means[:, int(at)] = summary.stat("mean")

    current = np.array([image.current for image in images])
    now = means[:, current]
    if gappy := int((np.isnan(now).any(axis=1) & ~np.isnan(now).all(axis=1)).sum()):
        message = f"{gappy:,} sub-areas have a gap on some dates, which their statistics leave out."
        notes.append(Note("layers", message, "info"))
    columns = {
        "mean": _mean(now),
        "std": _spread(now),
        "min": np.fmin.reduce(now, axis=1),
        "max": np.fmax.reduce(now, axis=1),
        "sum": _mean(now) * now.shape[1],
        "trend": _slope(means, _years(images)),
    }
    columns = {stat: columns[stat] for stat in stats if stat in columns}
    periods = [image.period for image in images if image.period]
    if periods:
        columns |= _seasonal(means, periods, current, stats)
    if {"z", "z2"} & set(stats) and not any(name.startswith("z") for name in columns):
        reason = f"z-scores need {_LEAST_YEARS} years of dated images, so there are none."
        notes.append(Note("layers", reason, "warning" if job.layer.stats else "info"))
    if not columns:
        raise InputError("These `stats` need dates. Give `dates` and `step`, and enough history.")
    return Values(columns, notes, [name for name in columns if name.startswith(("z", "trend"))])


def _years(images: list[_Image]) -> Floats:
    """When each image starts, in years of twelve equal months. Undated ones are a step apart."""
    starts = [image.period.start for image in images if image.period]
    years = [day.year + (day.month - 1) / 12 + (day.day - 1) / _DAYS_IN_A_YEAR for day in starts]
    return np.array(years or range(len(images)), dtype=float)


def _seasonal(
    means: Floats, periods: list[Period], current: np.ndarray, stats: tuple[str, ...]
) -> dict[str, Floats]:
    """Each quarter's mean, and its anomaly in the last twelve months against all years so far.

    A series with no years has no history, so its quarters are set against all of its months.
    """
    seasons = np.array([_season(period) for period in periods])
    months = np.array([12 * period.start.year + period.start.month for period in periods])
    years_ago = (months.max() - months) // 12
    columns: dict[str, dict[str, Floats]] = {"seasons": {}, "z": {}, "z2": {}}
    for season in sorted(set(seasons[current])):
        now = current & (seasons == season)
        columns["seasons"][f"mean{season}"] = _mean(means[:, now])
        # A quarter that is only partly in the period is compared month for month.
        wanted = set(months[now] % 12)
        alike = np.isin(months % 12, list(wanted))
        years = [alike & (years_ago == ago) for ago in np.unique(years_ago[alike])]
        years = years[:1] + [year for year in years[1:] if set(months[year] % 12) == wanted]
        history = np.column_stack([_mean(means[:, year]) for year in years])
        if periods[0].start.year == YEARLESS:
            score = _score(history[:, 0], means)
        elif len(years) >= _LEAST_YEARS:
            score = _score(history[:, 0], history)
        else:
            continue
        columns["z"][f"z{season}"], columns["z2"][f"z2{season}"] = score, score**2
    return {name: x for stat in stats for name, x in columns.get(stat, {}).items()}


def _score(level: Floats, history: Floats) -> Floats:
    mean, spread = _mean(history), _spread(history, lost=1)
    return np.where(spread <= 1e-12 * np.abs(mean), 0 * level, ratio(level - mean, spread))


def _season(period: Period) -> str:
    is_long = (period.end - period.start).days > 100
    return "_year" if is_long else f"_q{(period.start.month + 2) // 3}"


def _mean(values: Floats, lost: int = 0) -> Floats:
    return ratio(np.nansum(values, axis=1), (~np.isnan(values)).sum(axis=1) - lost)


def _spread(values: Floats, lost: int = 0) -> Floats:
    return np.sqrt(_mean((values - _mean(values)[:, None]) ** 2, lost))


def _slope(values: Floats, time: Floats) -> Floats:
    times = np.where(np.isnan(values), np.nan, time)
    times -= _mean(times)[:, None]
    return ratio(_mean(times * (values - _mean(values)[:, None])), _mean(times**2))


def _inspect(job: Job) -> list[Note]:
    chosen(job.layer.stats, _STATS, "stats")
    return inspect_rasters(job, [surface.raster for surface in _surfaces(_images(job))])


KIND = Kind((*READING, "stats", "weights"), _compute, _inspect)
