"""Testing a source's route in seconds: it is listed, and the start of one file is read."""

import threading
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np
import shapely

from povertymap.geodata.files.client import refuse_web_page, shown
from povertymap.geodata.sources.definitions import named
from povertymap.geodata.sources.extent import Extent
from povertymap.geodata.sources.fetching import find_items
from povertymap.geodata.sources.project import with_sources
from povertymap.geodata.sources.request import Request
from povertymap.geodata.sources.request_builder import (
    BOUNDARIES,
    RequestBuilder,
    boundary_request,
    round_periods,
)
from povertymap.inputs.errors import InputError
from povertymap.inputs.period import Period
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.file import Project
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.sources import Sources

_SAMPLE_COUNTRY, _SAMPLE_BOX = "MWI", (33.76, -13.98, 33.78, -13.96)  # in Lilongwe


def map_of(project: Project | None) -> Callable[[], Extent]:
    """Reads the project's map once, when first asked. Without one, it gives a town."""
    lock = threading.Lock()

    @cache
    def read() -> Extent | Exception:
        if not (project and project.boundaries):
            return Extent(np.array([shapely.box(*_SAMPLE_BOX)]))
        try:
            if project.boundaries.source:  # so that a silent server is not waited for at length
                try_route(boundary_request(project.sources, project.boundaries))
            bare = with_sources(project.model_copy(update={"layers": {}, "population": None}))
            assert bare.boundaries is not None
            return Extent.of(bare.boundaries)
        except (InputError, ConnectionError) as error:
            return InputError(f"It cannot be tested without the map. {error}")

    def extent() -> Extent:
        with lock:
            found = read()
        if isinstance(found, Exception):
            raise found
        return found

    return extent


def project_requests(project: Project) -> dict[str, Request]:
    """Those that the project would make."""
    found: dict[str, Request] = {}
    if project.boundaries is None:
        return found
    if project.boundaries.source:
        found[BOUNDARIES] = boundary_request(project.sources, project.boundaries)
    periods = round_periods(project)
    return found | RequestBuilder(project.sources, periods, "", map_of(project)).requests(project)


def sample_request(name: str, settings: Sources, extent: Callable[[], Extent]) -> Request:
    """For the source's newest date."""
    settings = settings.model_copy(update={"country": settings.country or _SAMPLE_COUNTRY})
    source = named(name, settings)
    if source.route == "geoboundaries":
        return boundary_request(settings, Boundaries.model_validate({"source": name, "level": 1}))
    return RequestBuilder(settings, [None], "", extent).request(
        Layer.model_validate({"source": name})
    )


def try_route(request: Request) -> str:
    """The address that answered. Raises what a fetch would."""
    periods, years = request.periods[-1:], request.source.years
    if (period := periods[0]) and request.is_series:
        periods = [Period.of(period.start)]
    elif not period and years and request.source.route == "stac":
        periods = [Period.of(f"{years.end.year}-07")]
    layer = request.layer.model_copy(update={"drives_projection": False, "kind": "raster"})
    request = replace(
        request, layer=layer, periods=periods, client=replace(request.client, tries_once=True)
    )
    item = find_items(request)[0]
    while item.parts:
        item = item.parts[0]
    with item.client.answer(item.remote.address, headers={"Range": "bytes=0-1023"}) as response:
        refuse_web_page(item.remote.address, next(response.iter_raw(), b""))
    return shown(item.remote.address)
