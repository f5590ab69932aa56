"""From a project's sections to its requests."""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

from povertymap.geodata.files.client import Client
from povertymap.geodata.files.locations import section_digest
from povertymap.geodata.layers.imagery import naming_layer
from povertymap.geodata.sources.definitions import merged, named
from povertymap.geodata.sources.items import digest
from povertymap.geodata.sources.request import Request
from povertymap.inputs.errors import InputError
from povertymap.inputs.period import Period
from povertymap.inputs.problems import Problems
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.file import Project
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.sources import Population, Source, Sources

if TYPE_CHECKING:
    from povertymap.geodata.sources.extent import Extent

BOUNDARIES, POPULATION = "the boundaries", "the population"
_DEFAULT_LEVEL = 2


def label_of(layer_name: str) -> str:
    """What messages call a layer's request, which is also its key."""
    return f"layer {layer_name!r}"


def round_periods(project: Project) -> list[Period | None]:
    """Each period once. A project without rounds wants the newest imagery."""
    return sorted({it.period for it in project.rounds.values()}, key=str) or [None]


def client_for(source: Source, settings: Sources) -> Client:
    """With the project's mirrors, and the source's token from the environment."""
    variable = next((it for it in source.token if os.environ.get(it, "").strip()), None)
    token = os.environ[variable].strip() if variable else None
    if token and not re.fullmatch(r"[!-~]+", token):
        raise InputError(f"{variable} has a space or a line break in it. Copy the token again.")
    return Client(settings.mirrors, token, source.address or source.catalog or "")


@dataclass(frozen=True)
class RequestBuilder:
    """What all of a project's requests share."""

    settings: Sources
    periods: Sequence[Period | None]
    map_key: str
    extent: Callable[[], "Extent"]

    @classmethod
    def of(cls, project: Project, boundaries: Boundaries) -> "RequestBuilder":
        @cache
        def extent() -> "Extent":
            from povertymap.geodata.sources.extent import Extent

            return Extent.of(boundaries)

        if not all(it.path.exists() for it in boundaries.files):
            extent()  # names a missing file, and passes one in an archive
        shaping = boundaries.model_dump(include={"crs", "layer", "where", "derive"})
        periods = round_periods(project)
        return cls(project.sources, periods, digest(section_digest(boundaries), shaping), extent)

    def request(self, layer: Layer) -> Request:
        source, layer = merged(layer, self.settings)
        client, country = client_for(source, self.settings), self.settings.country
        return Request(source, layer, client, country, self.periods, self.map_key, self.extent)

    def requests(self, project: Project) -> dict[str, Request]:
        """By what messages call each."""
        found, problems = {}, Problems()
        if project.population and project.population.is_unfetched:
            with problems.gather():
                found[POPULATION] = self._of_people(project.population)
        for name, layer in project.layers.items():
            if layer.is_unfetched:
                with problems.gather(), naming_layer(name):
                    found[label_of(name)] = self.request(layer)
        problems.stop_if_any()
        return found

    def _of_people(self, population: Population) -> Request:
        """Of `year`, or else of the year in the middle of the latest round."""
        rounds = sorted((it for it in self.periods if it), key=lambda it: it.end)
        middle = [(it.start + (it.end - it.start) / 2).year for it in rounds[-1:]]
        year = population.year or next(iter(middle), None)
        layer = Layer.model_validate({"source": population.source, "drives_projection": False})
        request = replace(self.request(layer), periods=[Period.of(year) if year else None])
        if request.layer.kind != "raster":
            raise InputError(f"[population] needs a raster of people, and {layer.source!r} is not.")
        return request


def boundary_request(settings: Sources, boundaries: Boundaries) -> Request:
    """The request for the map itself, which depends only on the country and the levels."""
    source = named(boundaries.source or "", settings)
    if source.route not in ("geoboundaries", "files") or source.tiles or source.windows:
        raise InputError(
            f"[boundaries] needs a map, such as 'geoboundaries', not {boundaries.source!r}."
        )

    def no_map() -> Any:
        raise InputError("A source of boundaries cannot depend on the map.")

    client, layer = client_for(source, settings), Layer.model_construct(path=())
    return Request(
        source, layer, client, settings.country, [None], "", no_map, levels_of(boundaries)
    )


def levels_of(boundaries: Boundaries) -> tuple[int | None, int, int | None]:
    """The ADM levels of regions, areas and sub-areas."""
    level = _DEFAULT_LEVEL if boundaries.level is None else boundaries.level
    levels = boundaries.region_level, level, boundaries.subarea_level
    given = [it for it in levels if it is not None]
    if given != sorted(set(given)):
        raise InputError("[boundaries] needs `region_level` < `level` < `subarea_level`.")
    return levels
