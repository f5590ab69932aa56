"""A project's round as the estimators' arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from povertymap.dataset.build import Dataset, join
from povertymap.dataset.inputs import Inputs
from povertymap.dataset.places.geography import from_boundaries, lookup
from povertymap.dataset.population.country import Map
from povertymap.estimators.data import UNKNOWN, Ints
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import Note
from povertymap.inputs.ids import GROUP_PREFIX
from povertymap.inputs.project.file import Project


def assemble(
    project: Project, round_name: str, subareas: SubAreas | None, covariates: pl.DataFrame | None
) -> Dataset:
    """`covariates` has a text column `subarea`, then a column for each layer and statistic."""
    inputs = round_inputs(project, round_name)
    if subareas is not None:
        survey = project.round(round_name)
        mapped, counts = as_map(subareas, survey.buffer_km, survey.crs), project.population
        if counts and counts.people is None and mapped.households is not None:
            mapped = replace(mapped, people=None)  # the map knows no household size to scale by
        inputs = replace(inputs, map=mapped)
    dataset = join(replace(inputs, layers=covariates))
    return replace(dataset, notes=(*project.notes, *dataset.notes))


def round_inputs(project: Project, round_name: str) -> Inputs:
    """The tables of a round, without its map or layers."""
    survey, population, census = project.round(round_name), project.population, project.census
    return Inputs(
        survey=(survey, survey),
        population=(population, population) if population and population.kind == "table" else None,
        census=(census, census) if census else None,
        crosswalk=survey.crosswalk,
        benchmarks=survey.benchmarks,
        layer_names=list(project.layers),
        neighbours=survey.neighbours,
        model=project.model,
        subarea_errors=project.report.subareas,
    )


def as_map(subareas: SubAreas, buffer_km: float | str, crs: str | None = None) -> Map:
    """The geography, its people, and a locator of GPS points. `buffer_km` may name a column."""
    geography, table = from_boundaries(subareas), subareas.table
    position = {subarea: at for at, subarea in enumerate(geography.subareas.ids)}
    number = np.array([position[subarea] for subarea in table["subarea"].tolist()], np.intp)
    # Sub-areas without shapes are merged for a survey that has only GPS, so any one will do.
    drawn, within = subareas.drawn or (subareas, np.arange(len(table)))
    found = number[np.unique(within, return_index=True)[1]]

    def locator(
        households: pl.DataFrame, area: Ints, regions: tuple[Ints, Ints] | None
    ) -> tuple[Ints, Sequence[Note]]:
        from povertymap.geodata.boundaries.linking import locate

        stated = [None if at == UNKNOWN else geography.areas.ids[at] for at in area]
        buffer = households["buffer_km"] if isinstance(buffer_km, str) else buffer_km
        longitude, latitude = households["longitude"], households["latitude"]
        regions = (regions[0][found], regions[1]) if regions else None
        located = locate(drawn, longitude, latitude, stated, buffer, crs, regions)
        return lookup(found, located.subarea), located.notes

    table = table.iloc[np.argsort(number)]
    people, households = (
        table[it].to_numpy(float) if it in table else None for it in ("people", "households")
    )
    groups = {
        key.removeprefix(GROUP_PREFIX): table[key].to_numpy(object, na_value=None).tolist()
        for key in table.columns
        if key.startswith(GROUP_PREFIX)
    }
    is_listed = subareas.drawn is not None
    return Map(geography, people, households, locator, subareas.notes, is_listed, groups, subareas)
