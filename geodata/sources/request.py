"""What a project wants of one source, and which of the source's dates that takes."""

import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from povertymap.geodata.files.client import Client, Forbidden, Missing, NetworkFault, WebPage, shown
from povertymap.geodata.layers.imagery import LayerFile, pick_files
from povertymap.geodata.sources.items import Item, digest
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.period import Period
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.sources import Source

if TYPE_CHECKING:
    from povertymap.geodata.sources.extent import Extent

HISTORY_YEARS = 10
UNCOVERED = 0.02  # the share of the map that may lack imagery unremarked, as outlines are rough
_YEARS_SEARCHED = 15
_NOT_IN_KEY = {"title", "licence", "citation", "pixel", "cadence", "layer", "file_names", "token"}


@dataclass
class Request:
    source: Source
    layer: Layer
    client: Client
    country: str | None
    periods: Sequence[Period | None]  # the rounds'
    map_key: str  # a fingerprint of the map
    extent: Callable[[], "Extent"]  # reads the map
    levels: tuple[int | None, ...] = ()  # of boundaries: the regions', areas' and sub-areas'
    notes: list[Note] = field(default_factory=list)

    @property
    def key(self) -> str:
        """The same for any project that wants the same files, whatever its mirrors."""
        source, layer = self.source, self.layer
        entry = source.model_dump(mode="json", exclude_defaults=True, exclude=_NOT_IN_KEY)
        is_whole = source.route != "stac" and source.is_by_country and not source.windows
        place = None if is_whole and not source.tiles else [self.map_key, self.margin]
        is_dated = source.years or source.route == "stac"
        when = [self.periods, self.projects, self.is_series, layer.dates] if is_dated else None
        decoding = [layer.kind, layer.nodata, layer.scale, layer.offset, layer.step]
        country = self.country if source.is_by_country else None
        return digest(entry, country, place, when, self.levels, source.catalog and decoding)

    @property
    def is_series(self) -> bool:
        return self.layer.kind == "series"

    @property
    def projects(self) -> bool:
        """Whether imagery from after the surveys is wanted."""
        wanted = self.layer.drives_projection
        return not self.is_series if wanted is None else wanted

    @property
    def margin(self) -> int:
        return 34 if self.layer.kind == "texture" else 2

    @property
    def history(self) -> int:
        return HISTORY_YEARS if self.source.history is None else self.source.history

    @property
    def iso(self) -> str:
        if self.country is None:
            raise InputError(
                'This source is cut by country. Add [sources] with country = "MWI", say.'
            )
        return self.country

    def address(self, period: Period | None = None, **more: object) -> str:
        """The source's address with its placeholders filled."""
        address = self.source.address or ""
        if "{iso}" in address.lower():
            more |= {"ISO": self.iso, "iso": self.iso.lower()}
        if period:
            day = period.start
            more |= {"year": day.year, "month": f"{day:%m}", "doy": f"{day:%j}"}
            more["version"] = self.source.versions.get(day.year, "")
        for name, value in more.items():
            address = address.replace(f"{{{name}}}", str(value))
        return address

    def json(self, address: str) -> Any:
        content = self.client.read(address)
        try:
            return json.loads(content)
        except ValueError:
            raise NetworkFault(f"{shown(address)}: the answer is cut short, or not JSON.") from None

    @contextmanager
    def copy_of(self, address: str) -> Iterator[Path]:
        """An index, which is needed only until it has been read."""
        item = Item(self.client, self.client.probe(address))
        with tempfile.TemporaryDirectory(prefix="povertymap-") as folder:
            item.write(Path(folder, item.name), (), int)
            yield Path(folder, item.name)

    def warn(self, message: str) -> None:
        self.notes.append(Note("sources", message))


def dated_items(
    request: Request, dates: Sequence[Period], items_of: Callable[[Period], list[Item]]
) -> list[Item]:
    """The items of each date that a round would pick, were all the source's files on disk.

    `dates` may exist, in order. `items_of` raises `Missing` for one that does not.
    """
    absent: list[Exception] = []
    known = request.source.years.end if request.source.years else date.max

    @cache
    def found(period: Period) -> list[Item]:
        try:
            return items_of(period)
        except Missing as error:
            absent.append(error)
        except (WebPage, Forbidden) as error:
            # Some servers so answer for a file that they lack. One that is down does for all.
            last = [it for it in dates if it.start <= known][-1:]
            if period.start <= known or not last:
                raise
            found(last[0])
            absent.append(error)
            if not any(it.topic == "outage" for it in request.notes):
                message = f"it is unclear whether there is newer imagery. {error}"
                request.notes.append(Note("outage", message))
        return []

    within = request.layer.dates
    dates = [it for it in dates if it.start <= date.today() and (not within or it.overlaps(within))]
    if not dates:
        raise InputError(f"`dates` is {within}, and the source has nothing then.")
    have = _published(request, dates, found)
    while have:
        picked = _picks(request, have)
        lacking = [it for it in sorted(picked, key=lambda it: it.start) if not found(it)]
        first = min((it.start for it in picked if found(it)), default=date.max)
        for period in lacking:
            is_needed = any(it and it.overlaps(period) for it in request.periods)
            if is_needed or (request.is_series and period.start > first):
                items_of(period)  # raises the server's own answer
        if not lacking:
            return [item for it in sorted(picked, key=lambda it: it.start) for item in found(it)]
        if request.is_series and first < date.max:
            request.warn(
                f"the server has nothing before {first:%Y-%m}, so the history starts there."
            )
        have = [it for it in have if it not in lacking]
    raise absent[0]


def _published(
    request: Request, dates: list[Period], found: Callable[[Period], list[Item]]
) -> list[Period]:
    """The dates up to the newest, which is looked for only if a round could use it."""
    known = request.source.years.end if request.source.years else date.min
    rounds = [it for it in request.periods if it]
    is_open = len(rounds) < len(request.periods)
    if not (is_open or request.projects):
        reach = max(it.end for it in rounds)
        dates = [it for it in dates if it.start <= max(known, reach)] or dates[:1]
        newest = known if reach <= known else _newest(dates, found, date.min)
    else:
        newest = _newest(dates, found, date.min if is_open else min(it.start for it in rounds))
    have = [
        it
        for it in dates
        if it.start <= newest or (it.start <= known and any(map(it.overlaps, rounds)))
    ]
    if request.is_series and not request.layer.dates:
        starts = [it.start.year for it in rounds] + [newest.year] * is_open
        have = [it for it in have if it.start.year >= min(*starts, newest.year) - request.history]
    return have or dates[-1:]


def _newest(dates: list[Period], found: Callable[[Period], list[Item]], floor: date) -> date:
    """Where nothing is found down to `floor`, the date before it, which is still to be tried."""
    floor = max(floor, date(dates[-1].start.year - _YEARS_SEARCHED, 1, 1))
    return next((it.start for it in reversed(dates) if it.end < floor or found(it)), date.min)


def _picks(request: Request, have: Sequence[Period]) -> set[Period]:
    files = [LayerFile(str(it), it) for it in have]
    picked = [file for it in request.periods for file in pick_files(request.layer, files, it)]
    rounds = [it for it in request.periods if it]
    if rounds and request.projects:
        last = max(rounds, key=lambda it: it.end)
        picked += pick_files(request.layer, files, last, latest=True)
    return {file.period for file in picked if file.period}
