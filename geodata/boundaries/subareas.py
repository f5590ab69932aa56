"""Making the sub-areas of a project: villages, grid cells, or the areas themselves."""

import hashlib
import logging
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd

from povertymap.geodata.boundaries.cells import cut_into_cells
from povertymap.geodata.boundaries.read import Map, read_map
from povertymap.geodata.files.cache import cached_map
from povertymap.geodata.files.locations import section_digest
from povertymap.geodata.population import Counts, count_people
from povertymap.geodata.subareas import SubAreas
from povertymap.geodata.zonal.coverage import Resources
from povertymap.geodata.zonal.statistics import PeoplePoints
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.population import PopulationSource
from povertymap.inputs.work import Heartbeat, Mapper, serial_map, with_progress

log = logging.getLogger(__name__)


def load_subareas(
    boundaries: Boundaries,
    population: PopulationSource | None = None,
    *,
    cache: Path | None = None,
    mapper: Mapper = serial_map,
) -> SubAreas:
    """Read the map, cut it into any grid, and count a raster's or points' people in it."""
    whole = boundaries.model_copy(update={"grid_km": None})
    found = cached_map(whole, partial(read_map, whole), cache)
    uncut = None
    if boundaries.grid_km:
        outlines = found.zones
        uncut = gpd.GeoDataFrame(found.places[["area"]], geometry=outlines.shapes, crs=outlines.crs)
        found = cached_map(boundaries, partial(cut_into_cells, found, boundaries.grid_km), cache)
    if population is None or population.kind == "table":
        return replace(_finish(found, None, ""), uncut=uncut)
    log.info("Counting the people of %s sub-areas", f"{len(found.zones):,}")
    mapper = with_progress(mapper, "Parts of the population done", Heartbeat())
    with tempfile.TemporaryDirectory() as scratch:
        counts = count_people(population, found.zones, Resources(Path(scratch), cache, mapper))
    if not counts.people.any():
        raise InputError(f"{population.path.name} has no people inside the boundaries.")
    if boundaries.grid_km:
        found, counts = _without_empty_cells(found, counts)
        log.info("Measuring %s grid cells", f"{len(found.zones):,}")
    settings = population.model_dump_json(exclude={"path"}, exclude_defaults=True)
    return replace(_finish(found, counts, settings + section_digest(population)), uncut=uncut)


def _without_empty_cells(cells: Map, counts: Counts) -> tuple[Map, Counts]:
    """An area with no one in it keeps its cells, so that it is still on the map."""
    area = cells.places["area"]
    deserted = ~area.isin(area[counts.people > 0].unique()).to_numpy()
    keep = (counts.people > 0) | deserted
    message = f"{keep.sum():,} grid cells are kept, and {(~keep).sum():,} with no people dropped."
    notes = [*counts.notes, Note("population", message, "info")]
    if deserted.any():
        notes.append(Note("population", f"No one lives in {examples(area[deserted].unique())}."))
    spread = counts.spread
    if isinstance(spread, PeoplePoints):
        on = keep[spread.zone]
        zone = (np.cumsum(keep) - 1)[spread.zone[on]]
        spread = PeoplePoints(spread.x[on], spread.y[on], spread.crs, zone, spread.people[on])
    households = None if counts.households is None else counts.households[keep]
    zones = replace(cells.zones, shapes=cells.zones.shapes[keep])
    kept = Map(cells.places[keep].reset_index(drop=True), zones, cells.notes)
    return kept, Counts(counts.people[keep], households, spread, notes)


def _finish(found: Map, counts: Counts | None, population_digest: str) -> SubAreas:
    table, zones = found.places.copy(), found.zones
    for name, values in zip(("km2", "x_km", "y_km"), zones.measures, strict=True):
        known = pd.Series(values)
        typical = known.groupby(table["area"]).transform("median").fillna(known.median())
        table[name] = known.fillna(typical)
    if counts is not None:
        table["people"] = counts.people
        if counts.households is not None:
            table["households"] = counts.households
    ids = repr(table[["subarea", "area", "area_name", "region_name"]].to_numpy().tolist())
    return SubAreas(
        gpd.GeoDataFrame(table, geometry=zones.shapes, crs=zones.crs),
        zones,
        (*found.notes, *(counts.notes if counts else ())),
        hashlib.sha256(f"{zones.fingerprint}{ids}{population_digest}".encode()).hexdigest(),
        counts.spread if counts else None,
    )
