"""Files whose addresses follow a pattern of country, date and tile."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date
from functools import cache
from itertools import takewhile
from typing import TYPE_CHECKING, Any

from povertymap.geodata.files.client import Missing, NetworkFault, WebPage, refuse_web_page, shown
from povertymap.geodata.rasters.dates import steps
from povertymap.geodata.sources.items import Item
from povertymap.geodata.sources.request import UNCOVERED, Request, dated_items
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.period import Period

if TYPE_CHECKING:
    import shapely

Tiles = dict[str, Any]  # each name with its outline


def items(request: Request) -> list[Item]:
    """The files that the address template gives for the request's dates and tiles."""
    source = request.source
    tiles = request.extent().tiles(source.tiles) if source.tiles else {"": None}
    listed = cache(lambda: _listed_tiles(request, tiles))
    if not source.years or "{year}" not in (source.address or ""):
        return _of_date(request, None, tiles, listed)
    last = source.years.end if source.ended else date.today()
    step = "month" if "{month}" in (source.address or "") else source.step
    dates = list(takewhile(lambda it: it.start <= last, steps(source.years.start, step)))
    return dated_items(
        request, dates[:: source.every], lambda it: _of_date(request, it, tiles, listed)
    )


def _of_date(
    request: Request, period: Period | None, tiles: Tiles, listed: Callable[[], Tiles | None]
) -> list[Item]:
    """Raises `Missing` if the date has no file at all, and `InputError` if it lacks only some."""
    found: dict[str, list[Item]] = {}
    absent: dict[str, Missing] = {}
    listing = cache(lambda folder: _listing(request, folder))

    def look(wanted: Tiles) -> None:
        for name in wanted.keys() - found.keys() - absent.keys():
            try:
                address = _matched(request.address(period, tile=name), listing)
                found[name] = file_items(request, address, period, wanted[name])
            except Missing as error:
                absent[name] = error

    look(tiles)
    existing = listed() if absent and found else None
    if not found and (period is None or request.source.ended):
        with suppress(NetworkFault):  # the date is absent, unless the list names other tiles
            existing = listed()
    if existing is not None:
        look(existing)  # the producer's own list says which tiles there are
        absent = {name: it for name, it in absent.items() if name in existing or not found}
        if found and absent:
            raise InputError(
                f"{absent[min(absent)]} The producer lists this tile, so it is no sea."
            )
    if not found:
        raise absent[min(absent)]
    if absent and request.source.gaps != "sea":
        raise InputError(
            f'{absent[min(absent)]} The map needs this tile. If it is open sea, set gaps = "sea".'
        )
    if sea := sorted(tiles.keys() - found.keys()):
        share = sum(request.extent().share_in(tiles[it]) for it in sea)
        message = f"there is no tile {examples(sea)}, as over the sea: {share:.1%} of the map."
        request.notes.append(Note("sources", message, "warning" if share > UNCOVERED else "info"))
    return [item for name in sorted(found) for item in found[name]]


def file_items(
    request: Request, address: str, period: Period | None, outline: "shapely.Geometry | None"
) -> list[Item]:
    """What to keep of one file: all of it, or the map's part."""
    source, client = request.source, request.client
    remote = client.probe(address)
    if source.decode == "black_marble":
        from povertymap.geodata.sources.black_marble import as_geotiff

        return [as_geotiff(request, Item(client, remote, period), outline)]
    if not source.windows:
        return [Item(client, remote, period)]
    from povertymap.geodata.sources.windows import RasterWindow

    how: dict[str, Any] = {"resolution": source.resolution, "margin": request.margin}
    how["is_quantised"] = source.decode == "alphaearth"
    boxes = request.extent().boxes_within(outline)
    return [RasterWindow(client, remote, period, box=box, **how) for box in boxes]


def _matched(address: str, listing: Callable[[str], str]) -> str:
    """A * stands for what only the folder's listing tells, such as the time of production."""
    folder, _, name = address.rpartition("/")
    if "*" not in name:
        return address
    names = re.findall(re.escape(name).replace(r"\*", r"[\w.-]*?"), listing(folder))
    if not names:
        raise Missing(f"{shown(folder)} lists no {name}.")
    return f"{folder}/{max(names)}"


def _listing(request: Request, folder: str) -> str:
    try:
        return request.client.read(f"{folder}.json").decode(errors="replace")
    except Missing:
        page = request.client.read(f"{folder}/", is_page=True)
    if folder.rpartition("/")[2].encode() not in page:  # a login page, and not the folder's
        refuse_web_page(folder, page)
    return page.decode(errors="replace")


def _listed_tiles(request: Request, tiles: Tiles) -> Tiles | None:
    """Those on the map that exist, by the producer's list. None if there is no list to be had."""
    address, column = request.source.tile_list, request.source.column
    if not address:
        return None
    try:
        if not column:
            text = request.client.read(address).decode(errors="replace")
            return {name: it for name, it in tiles.items() if name in text}
        from povertymap.geodata.sources.routes.index import outlines

        with request.copy_of(address) as path:
            rows = outlines(path, column)
    except (InputError, WebPage):
        return None
    return {name: it for name, it in rows if name in tiles or request.extent().touches(it)}
