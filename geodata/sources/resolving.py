"""Putting the files that sources gave into a project's sections, with their credits."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from povertymap.geodata.layers.imagery import naming_layer
from povertymap.geodata.sources.definitions import merged, on_disk
from povertymap.geodata.sources.fetching import Fetcher, capitalised
from povertymap.geodata.sources.request import Request
from povertymap.geodata.sources.request_builder import (
    BOUNDARIES,
    POPULATION,
    RequestBuilder,
    boundary_request,
    label_of,
    levels_of,
)
from povertymap.geodata.sources.store import CacheEntry
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.file import Project
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.sources import Credit, Population, Source
from povertymap.inputs.project.table_keys import TableFile


def resolved(project: Project, fetcher: Fetcher, dry: Collection[str]) -> Project:
    """The project with files for its sources. Boundaries come first, as the rest need them."""
    project = _with_local_layers(project)
    assert project.boundaries is not None  # layers and a raster of people need them
    if project.boundaries.is_unfetched:
        requests = {BOUNDARIES: boundary_request(project.sources, project.boundaries)}
        project = _with_files(project, requests, fetcher.answer(requests))
    if project.boundaries is None or project.boundaries.is_unfetched:
        return project
    requests = RequestBuilder.of(project, project.boundaries).requests(project)
    sized = {it for it in requests if ("population" if it == POPULATION else "layers") in dry}
    held = fetcher.answer({k: it for k, it in requests.items() if k not in sized})
    held |= fetcher.answer({k: it for k, it in requests.items() if k in sized}, dry=True)
    return _with_files(project, requests, held).resolved({}, (), (), _undated(project, held))


def _undated(project: Project, held: Mapping[str, CacheEntry]) -> list[Note]:
    """A user who chose no files may not know that they are years newer than the survey."""
    rounds = [name for name, it in project.rounds.items() if it.period is None]
    dated = [k for k, it in held.items() if k != POPULATION and any(f.period for f in it.files)]
    if not (rounds and dated):
        return []
    message = (
        f"Round {examples(rounds)} has no `period`, so the sources' newest imagery is used. Give "
        "the survey's year."
    )
    return [Note("sources", message)]


def _with_local_layers(project: Project) -> Project:
    """Those that have a `path` take only their settings and their credit from their `source`."""
    layers, credits, notes = dict(project.layers), [], list[Note]()
    for name, layer in project.layers.items():
        if layer.source and layer.path and not layer.files:
            with naming_layer(name):
                source, layer = merged(layer, project.sources)
                layers[name], told = on_disk(source, layer)
            credits.append(Credit(name, source.title, source.citation, source.licence))
            notes += _named(label_of(name), told)
    return project.resolved({"layers": layers}, (), credits, notes)


def _with_files(
    project: Project, requests: Mapping[str, Request], held: Mapping[str, CacheEntry]
) -> Project:
    layers, notes = dict(project.layers), {label: it.notes for label, it in held.items()}
    sections: dict[str, Any] = {"layers": layers}
    if project.boundaries and BOUNDARIES in held:
        sections["boundaries"] = _boundaries(project.boundaries, held[BOUNDARIES])
    if project.population and POPULATION in held:
        layer = requests[POPULATION].layer
        sections["population"] = _population(project.population, layer, held[POPULATION])
        notes[POPULATION] += _other_year(requests[POPULATION], held[POPULATION])
    uses = {BOUNDARIES: "boundaries", POPULATION: "population"}
    for name in project.layers:
        if (label := label_of(name)) in held:
            layers[name], uses[label] = _layer(requests[label], held[label]), name
    return project.resolved(
        sections,
        [file for it in held.values() for file in it.files],
        [_credit(uses[k], it.source, held[k]) for k, it in requests.items() if k in held],
        [note for label, told in notes.items() for note in _named(label, told)],
    )


def _boundaries(boundaries: Boundaries, held: CacheEntry) -> Boundaries:
    region, area, subarea = levels_of(boundaries)
    columns: dict[str, Any] = {}
    for role, level in ("region", region), ("area", area), ("subarea", subarea):
        stem = "shape" if level == (subarea or area) else f"ADM{level}_"
        if level is not None and not getattr(boundaries, role):
            columns[role] = (f"{stem}ID",)
            if role != "subarea":
                columns[f"{role}_name"] = getattr(boundaries, f"{role}_name") or f"{stem}Name"
    return boundaries.model_copy(update={**columns, "path": Path(held.files[0].path)})


def _population(population: Population, layer: Layer, held: CacheEntry) -> Population:
    files = tuple(TableFile.model_construct(path=Path(it.path)) for it in held.files)
    found: dict[str, Any] = {"path": files[0].path, "listed_files": files if files[1:] else ()}
    if population.nodata is None and layer.nodata:
        found["nodata"] = layer.nodata[0]
    return population.model_copy(update=found)


def _other_year(request: Request, held: CacheEntry) -> tuple[Note, ...]:
    [wanted], found = request.periods, held.files[0].period
    if not (wanted and found) or wanted.overlaps(found):
        return ()
    return (Note("sources", f"the source has no counts for {wanted}, so {found} is used."),)


def _layer(request: Request, held: CacheEntry) -> Layer:
    spent: dict[str, Any] = {"dates": None, "cadence": None}
    if request.source.route == "stac":  # the composite already has them applied
        spent |= {"nodata": (), "scale": None, "offset": None, "step": None}
    layer = request.layer.model_copy(update=spent)
    return layer.with_files((it.path, it.period) for it in held.files)


def _credit(use: str, source: Source, held: CacheEntry) -> Credit:
    licences = dict.fromkeys(it.licence for it in held.files)
    return Credit(use, source.title, source.citation, "; ".join(licences))


def _named(label: str, notes: Collection[Note]) -> list[Note]:
    return [replace(it, message=f"{capitalised(label)}: {it.message}") for it in notes]
