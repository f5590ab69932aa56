"""Any STAC collection: the scenes over the map in each period, to be made into one image."""

import json
import re
import warnings
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from functools import cache, partial
from itertools import takewhile
from typing import Any
from urllib.parse import urlencode, urljoin, urlsplit

import pystac
import pystac_client
import shapely
from pystac_client.stac_api_io import StacApiIO

from povertymap.geodata.files.client import Client, NetworkFault, Remote, shown
from povertymap.geodata.rasters.dates import steps
from povertymap.geodata.sources.composite import Decoding, Scene, write_composite
from povertymap.geodata.sources.items import DerivedItem, Item, file_name
from povertymap.geodata.sources.request import UNCOVERED, Request
from povertymap.geodata.sources.windows import RasterWindow
from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.period import Period

Feature = dict[str, Any]  # a STAC item, as the server wrote it

_PLANETARY_COMPUTER = "planetarycomputer.microsoft.com"
_TOKENS = f"https://{_PLANETARY_COMPUTER}/api/sas/v1/token"
_RENEW_BEFORE = timedelta(minutes=1)
_PAGE = 100
_MOST_SCENES = 20_000
_YEARS_SEARCHED = 30
_SEASON_SLACK = timedelta(20)


def items(request: Request) -> list[Item]:
    """A composite of the catalogue's scenes for each period that the request needs."""
    source = request.source
    signs = urlsplit(source.catalog or "").hostname == _PLANETARY_COMPUTER
    if signs if source.sign is None else source.sign:
        request.client = replace(request.client, sign=Signer(replace(request.client)))
    search = Search(request)
    periods = [search.nearest(it) for it in request.periods]
    rounds = [it for it in request.periods if it]
    if rounds and request.projects:
        periods += search.newest_like(search.nearest(max(rounds, key=lambda it: it.end)))
    if request.is_series:
        periods = _with_history(request, periods)
    found = {it: scenes for it in dict.fromkeys(periods) if (scenes := search.scenes(it))}
    if empty := [
        it for it in periods if it not in found and it.start > min(p.start for p in found)
    ]:
        request.warn(f"the catalogue has no scene for {examples(empty)}.")
    return [_composite(request, period, scenes) for period, scenes in found.items()]


def _with_history(request: Request, periods: list[Period]) -> list[Period]:
    first = date(min(it.start.year for it in periods) - request.history, 1, 1)
    first = request.layer.dates.start if request.layer.dates else first
    last = min(max(it.end for it in periods), date.today())
    every = steps(first, request.layer.step or "month")
    return list(takewhile(lambda it: it.start <= last, every))


class Signer:
    """Planetary Computer's tokens: one for each container, renewed before it expires."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._tokens: dict[str, tuple[str, datetime]] = {}

    def __call__(self, address: str) -> str:
        found = re.match(r"https://(\w+)\.blob\.core\.windows\.net/([\w-]+)/[^?]*$", address)
        if not found:
            return address
        asked = f"{_TOKENS}/{found[1]}/{found[2]}"
        if asked not in self._tokens or self._tokens[asked][1] < datetime.now(UTC) + _RENEW_BEFORE:
            content = self._client.read(asked)
            try:
                answer = json.loads(content)
                self._tokens[asked] = answer["token"], _moment(answer["msft:expiry"])
            except (ValueError, KeyError, TypeError):
                raise NetworkFault(f"{asked}: the answer holds no token.") from None
        return f"{address}?{self._tokens[asked][0]}"


class _Requests(StacApiIO):
    """pystac-client pages, and our client asks, so that mirrors and retries apply."""

    def __init__(self, client: Client) -> None:
        super().__init__()
        self._client = client

    def request(
        self, href: str, method: Any = None, headers: Any = None, parameters: Any = None
    ) -> str:
        if method == "POST":
            return self._client.read(href, parameters or {}).decode()
        query = f"{'&' if '?' in href else '?'}{urlencode(parameters)}" if parameters else ""
        return self._client.read(href + query).decode()


class Search:
    def __init__(self, request: Request) -> None:
        self._request, self._address = request, request.source.catalog or ""
        try:
            with warnings.catch_warnings(action="ignore"):
                self._api = pystac_client.Client.open(
                    self._address, stac_io=_Requests(request.client)
                )
        except json.JSONDecodeError:
            raise NetworkFault(f"{shown(self._address)}: the answer is not JSON.") from None
        except (pystac.STACError, pystac.STACTypeError, KeyError):
            raise InputError(f"{shown(self._address)} is not a STAC catalogue.") from None
        if not self._api.conforms_to("ITEM_SEARCH"):
            raise InputError(f"{shown(self._address)} has no search. Give a STAC API's address.")
        links = self._api.get_links("search")
        takes_post = any(it.extra_fields.get("method") == "POST" for it in links)
        self._method = "POST" if takes_post else "GET"  # which alone every catalogue must take
        self.scenes = cache(self._scenes)

    def _scenes(self, period: Period) -> list[Feature]:
        """Oldest first. A scene belongs to a period that shares half of the shorter one's time."""
        request, found = self._request, {}
        if request.layer.dates and not request.layer.dates.overlaps(period):
            return []
        start = datetime.combine(period.start, datetime.min.time(), UTC)
        end = datetime.combine(period.end, datetime.max.time(), UTC)
        for feature in self._pages(f"{start:%Y-%m-%dT%H:%M:%SZ}/{end:%Y-%m-%dT%H:%M:%SZ}"):
            first, last = _times(feature)
            shared = min(last, end) - max(first, start)
            if 2 * shared >= min(last - first, end - start) and self._is_wanted(feature):
                found[feature["id"]] = feature
        return sorted(found.values(), key=lambda it: (_times(it), it["id"]))

    def _pages(self, interval: str) -> Iterator[Feature]:
        collections = [self._request.source.collection or ""]
        for box in self._request.extent().public_boxes:
            search = self._api.search(
                method=self._method,
                collections=collections,
                bbox=box,
                datetime=interval,
                limit=_PAGE,
            )
            for at, feature in enumerate(search.items_as_dicts()):
                if at == _MOST_SCENES:
                    raise InputError(f"Over {_MOST_SCENES:,} scenes match. Shorten the period.")
                yield feature

    def _is_wanted(self, feature: Feature) -> bool:
        """Decided here, since servers differ in the filters that they take."""
        source, properties = self._request.source, feature["properties"]
        cloud = properties.get("eo:cloud_cover") or 0
        return (
            feature.get("collection", source.collection) == source.collection
            and (source.max_cloud is None or cloud <= source.max_cloud)
            and all(properties.get(key) == it for key, it in source.properties.items())
            and self._request.extent().touches(_outline(feature))
        )

    def nearest(self, period: Period | None) -> Period:
        """The period or, if it is empty, the same season of the nearest year that is not."""
        wanted = period or Period.of(date.today().year - 1)
        for years in sorted(range(-_YEARS_SEARCHED, _YEARS_SEARCHED), key=abs):
            moved = _shifted(wanted, years)
            if moved.start <= date.today() and self.scenes(moved):
                return moved
        source = self._request.source
        raise InputError(
            f"{shown(self._address)} has no scene of {source.collection!r} over the map. Check "
            "`collection`, `max_cloud` and `properties`."
        )

    def newest_like(self, period: Period) -> list[Period]:
        """The same season of the last year that has all of it, if there is a later one."""
        left = period.end - _times(self.scenes(period)[-1])[1].date()
        for years in range(date.today().year - period.end.year, 0, -1):
            moved = _shifted(period, years)
            if moved.end >= date.today() or moved.overlaps(period) or not self.scenes(moved):
                continue
            if moved.end - _times(self.scenes(moved)[-1])[1].date() <= left + _SEASON_SLACK:
                return [moved]
        return []


def _shifted(period: Period, years: int) -> Period:
    def moved(day: date) -> date:
        return date(day.year + years, day.month, 1) + timedelta(day.day - 1)

    return Period(start=moved(period.start), end=moved(period.end + timedelta(1)) - timedelta(1))


def _moment(written: str) -> datetime:
    found = datetime.fromisoformat(written)
    return found if found.tzinfo else found.replace(tzinfo=UTC)


def _times(feature: Feature) -> tuple[datetime, datetime]:
    """`datetime` is null where a scene is itself a composite."""
    found = feature["properties"]
    first, last = (found.get(f"{it}_datetime") or found["datetime"] for it in ("start", "end"))
    return _moment(first), _moment(last)


def _outline(feature: Feature) -> shapely.Geometry:
    if not feature.get("geometry"):
        return shapely.box(-180, -90, 180, 90)
    return shapely.make_valid(shapely.geometry.shape(feature["geometry"]))


def _composite(request: Request, period: Period, features: list[Feature]) -> Item:
    source, extent = request.source, request.extent()
    missed = 1 - extent.share_in(shapely.union_all([_outline(it) for it in features]))
    if missed > UNCOVERED:
        message = f"the scenes of {period} leave {missed:.0%} of the map uncovered."
        if source.gaps != "sea":
            raise InputError(f'{message.capitalize()} If that is open sea, set gaps = "sea".')
        request.warn(message)
    parts: list[Item] = []
    scenes = []
    for feature in features:
        for box in extent.boxes_within(_outline(feature)):
            names = [*source.asset, *([source.mask.asset] if source.mask else [])]
            scenes.append(
                Scene(len(parts), tuple(_decoding(request, feature, it) for it in source.asset))
            )
            parts += [
                RasterWindow(
                    request.client,
                    _remote(request, feature, name),
                    box=box,
                    resolution=source.resolution,
                    margin=request.margin,
                )
                for name in names
            ]
    method = source.composite or ("mode" if request.layer.kind == "classes" else "median")
    address = f"{(source.catalog or '').rstrip('/')}/collections/{source.collection}"
    called = file_name(f"{source.collection}_{period}".replace("/", "_") + ".tif")
    make = partial(write_composite, scenes, source.mask, method)
    how = [scenes, source.mask, method]
    licence = features[0]["properties"].get("license") or _licence(request, address)
    return DerivedItem(
        request.client, Remote(address, None, ""), period, licence, parts, called, how, make=make
    )


def _licence(request: Request, address: str) -> str | None:
    """The collection's, asked once, for a source whose entry states none."""
    if "licence" not in request.source.model_fields_set:
        try:
            stated = request.json(address).get("license")
        except InputError:
            stated = None
        request.source = request.source.model_copy(update={"licence": stated or "Not stated"})
    return request.source.licence


def _asset(feature: Feature, name: str) -> dict[str, Any]:
    if name not in feature["assets"]:
        raise InputError(
            f"Scene {feature['id']} has no asset {name!r}. "
            f"It has {examples(feature['assets'], 30)}."
        )
    return feature["assets"][name]


def _remote(request: Request, feature: Feature, name: str) -> Remote:
    """The catalogue's word is taken for the version, which spares a request for every scene."""
    asset, links = _asset(feature, name), feature.get("links", ())
    own = next((it["href"] for it in links if it.get("rel") == "self"), request.source.catalog)
    address = asset["href"] if "://" in asset["href"] else urljoin(own or "", asset["href"])
    version = asset.get("file:checksum") or feature["properties"].get("updated")
    return Remote(address, None, str(version))


def _decoding(request: Request, feature: Feature, name: str) -> Decoding:
    """The layer's nodata, scale and offset, or else the item's."""
    asset, properties, layer = _asset(feature, name), feature["properties"], request.layer
    band = asset | (asset.get("raster:bands") or asset.get("bands") or [{}])[0]
    scale, offset = (band.get(it, band.get(f"raster:{it}")) for it in ("scale", "offset"))
    nodata = [] if band.get("nodata") is None else [float(band["nodata"])]
    if properties.get("earthsearch:boa_offset_applied"):
        offset = 0  # it has been taken off the pixels, though the item still states it
    baseline = properties.get("s2:processing_baseline")
    if baseline and scale is None and re.fullmatch(r"B\d[\dA]", name):
        scale, offset, nodata = 1e-4, -0.1 if float(baseline) >= 4 else 0, [0.0]  # Sentinel-2's own
    return Decoding(
        None if layer.nodata == () else (*nodata, *(layer.nodata or ())),
        scale if layer.scale is None else layer.scale,
        offset if layer.offset is None else layer.offset,
    )
