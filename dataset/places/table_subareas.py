"""Sub-areas that a population table or a census lists, on a map that draws only the areas."""

import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from povertymap.dataset.places.geography import from_boundaries, from_table
from povertymap.dataset.places.matching import place_columns, place_rows
from povertymap.dataset.population.people import without_totals
from povertymap.estimators.data import UNKNOWN
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import Note
from povertymap.inputs.ids import sort_ids
from povertymap.inputs.problems import count
from povertymap.inputs.project.file import Project
from povertymap.inputs.project.population import CensusSource, PopulationSource
from povertymap.inputs.project.table_keys import PlaceColumns
from povertymap.inputs.tables.read import Source, read_table
from povertymap.inputs.work import Mapper, serial_map


def project_subareas(
    project: Project, cache: Path | None = None, mapper: Mapper = serial_map
) -> SubAreas:
    """The sub-areas of a project that has boundaries."""
    from povertymap.geodata.boundaries.subareas import load_subareas

    assert project.boundaries is not None
    mapped = load_subareas(project.boundaries, project.population, cache=cache, mapper=mapper)
    listing: PopulationSource | CensusSource | None = project.subarea_table
    return mapped if listing is None else with_listed_subareas(mapped, listing, listing)


def with_listed_subareas(mapped: SubAreas, source: Source, roles: PlaceColumns) -> SubAreas:
    """Each of the table's sub-areas has its area's position and an equal part of its land."""
    notes = list[Note]()
    table = without_totals(read_table(source, place_columns(roles)), [])
    geography = from_boundaries(mapped)
    coarse = replace(table, frame=table.frame.drop("subarea"))
    area = place_rows(coarse, geography, "the boundaries").area
    rows = np.flatnonzero((area != UNKNOWN) & table.frame["subarea"].is_not_null().to_numpy())
    ids = pl.Series(geography.areas.ids, dtype=pl.Categorical).gather(area[rows])
    frame = table.frame[rows].select("subarea", area=ids)
    if frame.n_unique() == frame["area"].n_unique():
        return mapped
    listed = from_table(replace(table, frame=frame), notes)
    parents = (listed.areas.ids[at] for at in listed.subarea_area)
    area_of = dict(zip(listed.subareas.ids, parents, strict=True))
    area_of |= {f"{it} (no rows)": it for it in set(geography.areas.ids) - set(listed.areas.ids)}
    subareas = sort_ids(area_of)
    position = {it: at for at, it in enumerate(mapped.table["area"])}
    within = np.array([position[area_of[it]] for it in subareas])
    cells = mapped.table.iloc[within].drop(columns=["people", "households"], errors="ignore")
    cells = cells.assign(subarea=subareas, km2=cells["km2"] / np.bincount(within)[within])
    message = (
        f"The boundaries have only areas, so the sub-areas are the "
        f"{count(len(listed.subareas), 'place')} in {table.where('subarea').rstrip(',')}. They "
        "have no shapes, so each takes its area's values of any imagery."
    )
    return replace(
        mapped,
        table=cells.reset_index(drop=True).set_geometry([None] * len(cells), crs=cells.crs),
        notes=(*mapped.notes, Note("places", message, "info"), *notes),
        fingerprint=hashlib.sha256(
            repr([mapped.fingerprint, sorted(area_of.items())]).encode()
        ).hexdigest(),
        uncut=mapped.table[["area", "geometry"]],
        drawn=(mapped, within),
    )
