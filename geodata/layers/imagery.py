"""A layer's files and their dates, and which of them a round uses. Quick to import and to run."""

import re
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from itertools import islice, takewhile
from pathlib import Path
from typing import Literal

from povertymap.geodata.files import archives
from povertymap.geodata.files.locations import files_behind, matches, placeholders
from povertymap.geodata.rasters import dates
from povertymap.inputs.errors import InputError
from povertymap.inputs.paths import is_address
from povertymap.inputs.period import Period
from povertymap.inputs.project.layers import Layer

Role = Literal["data", "stand_in", "history", "weights", "access", "nir"]

_MOST_ADDRESSES = 20_000


@dataclass(frozen=True)
class LayerFile:
    """A file, or one dated band of it.

    A stand-in is the nearest image to a period that has none. History is older imagery that the
    period's is compared with. The other roles are the files of the keys of the same name.
    """

    location: str
    period: Period | None = None
    band: int | None = None
    role: Role = "data"

    @property
    def date(self) -> date | None:
        """The first day that the image stands for."""
        dated = self.period is not None and self.period.start.year != dates.YEARLESS
        return self.period.start if self.period and dated else None

    @property
    def sources(self) -> list[str]:
        """Every path or address that its content depends on, sidecars included."""
        return files_behind(self.location)


@contextmanager
def naming_layer(name: str) -> Iterator[None]:
    """Put the layer's name before any `InputError` of the block."""
    try:
        yield
    except InputError as error:
        raise InputError(f"Layer {name!r}: {error}") from None


def layer_files(layer: Layer) -> list[LayerFile]:
    """All that the layer has now, in order of date. No pixel is read."""
    if layer.is_unfetched:
        raise InputError("It has not been fetched. Run `povertymap fetch`.")
    files = [LayerFile(*it) for it in layer.files] or [
        file for location in layer.path for file in _expand(location, layer)
    ]
    if layer.kind == "series" or (layer.kind == "raster" and not layer.bands):
        files = [band for file in files for band in _by_band(file, layer)]
    files = [replace(file, period=file.period or layer.dates) for file in dict.fromkeys(files)]
    if len({file.date is None for file in files}) > 1:
        undated = next(file for file in files if file.date is None)
        raise InputError(f"{archives.label(undated.location)} has no date, but the others have.")
    files.sort(key=lambda file: file.period.start if file.period else date.min)
    others: dict[Role, str | None] = {
        "weights": layer.weights,
        "access": layer.access,
        "nir": layer.nir_path,
    }
    for role, location in others.items():
        if location:
            files += [replace(file, role=role) for file in _expand(location, layer)]
    return files


def _expand(location: str, layer: Layer) -> Iterator[LayerFile]:
    if is_address(location):
        yield from _addresses(location, layer)
        return
    files = []
    for path, parts in matches(location):
        try:
            files.append(LayerFile(path, dates.named_period(parts)))
        except ValueError:
            raise InputError(
                f"{Path(path).name} matches {Path(location).name}, but {' '.join(parts.values())} "
                "is not a date. Write dates with the year first, or use {year}, {month} and {day}."
            ) from None
    days = [it.period.start for it in files if it.period and it.period.start == it.period.end]
    if len(days) == len(files):
        spans = dates.composite_periods(days, layer.step)
        files = [replace(file, period=spans[day]) for file, day in zip(files, days, strict=True)]
    yield from files


def _addresses(pattern: str, layer: Layer) -> list[LayerFile]:
    names = placeholders(pattern)
    if "*" in pattern or (names and layer.dates is None):
        raise InputError(
            f"{archives.label(pattern)}: a server's files cannot be listed. Give a list of "
            'addresses, or a {year} and {month} pattern with dates = "2015/2020".'
        )
    if not names or layer.dates is None:
        return [LayerFile(pattern)]
    finest = {"day": "day", "doy": "day", "date": "day", "dekad": "dekad", "month": "month"}
    implied = next((step for name, step in finest.items() if name in names), "year")
    step = layer.step or implied
    last = layer.dates.end
    periods = takewhile(lambda period: period.start <= last, dates.steps(layer.dates.start, step))
    files = [LayerFile(_fill(pattern, p.start), p) for p in islice(periods, _MOST_ADDRESSES + 1)]
    if len(files) > _MOST_ADDRESSES:
        raise InputError(f"`dates` gives more than {_MOST_ADDRESSES:,} addresses. Shorten it.")
    return files


def _fill(pattern: str, day: date) -> str:
    forms = {"year": "%Y", "month": "%m", "day": "%d", "date": "%Y-%m-%d", "doy": "%j"}
    forms["dekad"] = str(min(3, (day.day + 9) // 10))
    return re.sub(r"\{(\w+)\}", lambda found: day.strftime(forms.get(found[1], found[0])), pattern)


def _by_band(file: LayerFile, layer: Layer) -> list[LayerFile]:
    """Split a file whose bands are dates. Only a header can tell, so few files are opened."""
    is_netcdf = archives.suffix(file.location) in (".nc", ".nc4")
    is_stack = layer.kind == "series" and file.period is None
    if not (is_netcdf or is_stack or (layer.step and not is_address(file.location))):
        return [file]
    from povertymap.geodata.rasters.opening import band_periods

    with tempfile.TemporaryDirectory() as scratch:
        periods = band_periods(file.location, layer.variable, Path(scratch))
    if (
        (first := file.period or layer.dates)
        and len(periods) > 1
        and (layer.step or not periods[0])
    ):
        periods = list(islice(dates.steps(first.start, layer.step or "month"), len(periods)))
    if len(periods) == 1:
        return [replace(file, period=file.period or periods[0])]
    if layer.kind != "series" and not periods[0]:
        return [file]
    bands = [LayerFile(file.location, period, at + 1) for at, period in enumerate(periods)]
    if max(layer.bands, default=0) > len(bands):
        raise InputError(f"{archives.label(file.location)} has only {len(bands)} bands.")
    return [band for band in bands if not layer.bands or band.band in layer.bands]


def pick_files(
    layer: Layer, files: Sequence[LayerFile], period: Period | None, *, latest: bool = False
) -> list[LayerFile]:
    """The files for a round's period, or with `latest` the newest for the same time of year.

    With no period, a series takes every date and other layers take the newest.
    """
    picked = [file for file in files if file.date is None]
    for role in dict.fromkeys(file.role for file in files if file.date):
        dated = [(file.period, file) for file in files if file.role == role and file.period]
        is_series = layer.kind == "series" and role == "data"
        used = _choose(
            sorted({p for p, _ in dated}, key=lambda it: it.start), period, latest, is_series
        )
        outside = period and not latest and not any(period.overlaps(p) for p in used)
        stands_in = outside and role == "data"
        picked += [replace(f, role="stand_in") if stands_in else f for p, f in dated if p in used]
        # A class that has vanished from the newest map must still get its column.
        if is_series or (
            latest and layer.kind == "classes" and role == "data" and not layer.classes
        ):
            last = max(it.start for it in used)
            earlier = [file for p, file in dated if p not in used and p.start < last]
            picked += [replace(file, role="history") for file in earlier]
    return picked


def drives_projection(layer: Layer, files: Sequence[LayerFile]) -> bool:
    """WorldCover's two years come from different algorithms, and so show no change."""
    if layer.drives_projection is not None:
        return layer.drives_projection
    return not any("esa_worldcover_10m" in archives.label(it.location).lower() for it in files)


def _choose(
    have: list[Period], period: Period | None, latest: bool, is_series: bool
) -> set[Period]:
    if period is None:
        return set(have if is_series else have[-1:])
    inside = [image for image in have if image.overlaps(period)]
    if not inside:
        nearest = min(have, key=lambda p: max(period.start - p.end, p.start - period.end))
        inside = _year_around(nearest, have) if is_series else [nearest]
    if not latest:
        return set(inside)
    if not is_series and len(inside) == 1:
        return set(have[-1:])
    # A wet season is not to be compared with a dry one, so each month moves on by whole years.
    newest = set()
    for month in {image.start.month for image in inside}:
        count = len({image.start.year for image in inside if image.start.month == month})
        alike = [image for image in have if image.start.month == month]
        years = sorted({image.start.year for image in alike})[-count:]
        newest |= {image for image in alike if image.start.year in years}
    return newest


def _year_around(nearest: Period, have: list[Period]) -> list[Period]:
    return [image for image in have if abs((image.start - nearest.start).days) < 360]
