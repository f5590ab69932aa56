"""A census whose welfare is known, from which `evaluate` draws its surveys."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import polars as pl

from povertymap.dataset.counts import or_ones, read_counted, usable_households
from povertymap.dataset.places.geography import LEVELS
from povertymap.dataset.places.matching import place_rows
from povertymap.dataset.population.census import canonical_rows
from povertymap.dataset.population.people import locate_rows
from povertymap.dataset.survey.assets import asset_index
from povertymap.dataset.survey.households import line_columns, read_survey
from povertymap.dataset.variables import (
    Variable,
    as_covariates,
    own_variable,
    recoded,
    variable_columns,
)
from povertymap.estimators.data import UNKNOWN, Covariates, Floats, Geography, Ints, Population
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.problems import Problems
from povertymap.inputs.project.file import Project
from povertymap.inputs.project.population import CensusSource
from povertymap.inputs.project.rounds import Round
from povertymap.inputs.project.table_keys import TableSource
from povertymap.inputs.tables.columns import as_text, named_columns
from povertymap.inputs.tables.deriving import Derivation
from povertymap.inputs.tables.layout import header_key
from povertymap.inputs.tables.read import Column, Table, table_headers


@dataclass(frozen=True)
class Truth:
    """N households, sorted by sub-area in an order that owes nothing to the file's."""

    subarea: Ints  # (N,) in the population's geography
    size: Floats  # (N,)
    welfare: Floats  # (N,)
    covariates: Covariates | None  # (N, q), the columns of the project's census
    line: Floats | None  # (N,) where the round's line is a column that this file has too
    notes: tuple[Note, ...]


def read_truth(
    project: Project,
    round_name: str,
    path: Path,
    population: Population,
    mapped: SubAreas | None = None,
) -> Truth:
    """The file's columns are named as in the round, or its places as in the project's frame."""
    roles, geography = project.round(round_name), population.geography
    table = _read(project, round_name, path)
    notes = list(table.notes)
    if mapped is not None and "longitude" in table:
        drawn = mapped.drawn[0] if mapped.drawn else mapped
        table = _with_subareas(table, geography, drawn, roles.crs, notes)
    located = locate_rows(table, geography, "the project's places", notes)
    if located.by_area:
        example = geography.subareas.ids[0]
        raise InputError(
            f"{table.name} needs each household's sub-area, with ids such as {example!r}, in a "
            "column named `subarea`, or the round's own columns of sub-areas or GPS."
        )
    subarea = np.where(usable_households(table, notes), located.place, UNKNOWN)
    coding = population.census.covariates if population.census else Covariates.none(0)
    table = _with_survey_labels(table, project, round_name, coding)
    variables = [
        recoded(table, f"x:{name}", name, coding, notes) for name in dict.fromkeys(coding.sources)
    ]
    others = [own_variable(table, it, it) for it in table.frame.columns if it.startswith("asset:")]
    lines = [Variable("line", table.frame["line:"].to_numpy())] if "line:" in table else []
    rows = canonical_rows(table, subarea, variables + others + lines, None)
    table, subarea = table.take(rows), subarea[rows]
    size = or_ones(table, "size")
    if roles.assets:
        welfare = asset_index(table, roles, size, notes)[0]
    else:
        welfare = table.frame["welfare"].to_numpy()
    covariates = as_covariates(table.name, variables, rows, geography.subarea_area[subarea], notes)
    line = table.frame["line:"].to_numpy() if lines else None
    return Truth(
        subarea, size, welfare, covariates if population.census else None, line, tuple(notes)
    )


def _with_survey_labels(
    table: Table, project: Project, round_name: str, coding: Covariates
) -> Table:
    """Categories are named by their labels, which a census of bare codes took from the survey."""
    categorical = {f"x:{source}" for source in coding.sources if source not in coding.names}
    if not (bare := categorical - set(table.labels)):
        return table
    roles = project.round(round_name)
    labels = read_survey(roles, roles, project.census, Problems()).labels
    borrowed = {
        column: labels[column]
        for column in bare & set(labels)
        if set(as_text(table.frame[column].drop_nulls().unique())) & set(labels[column])
    }
    return replace(table, labels={**table.labels, **borrowed})


def _with_subareas(
    table: Table, geography: Geography, mapped: SubAreas, crs: str | None, notes: list[Note]
) -> Table:
    """By GPS, with no buffer: a census's coordinates are not displaced."""
    from povertymap.geodata.boundaries.linking import locate

    area = place_rows(table, geography, "the project's places").area
    stated = np.array([*geography.areas.ids, None], object)[area].tolist()
    longitude, latitude = (table.frame[it].to_numpy() for it in ("longitude", "latitude"))
    found = locate(mapped, longitude, latitude, stated, 0, crs)
    notes += found.notes
    ids = np.array([*mapped.table["subarea" if geography.has_subareas else "area"], None], object)
    subarea = pl.Series(ids[found.subarea].tolist(), dtype=pl.Categorical)
    headers = {**table.headers, "subarea": table.headers["longitude"]}
    return replace(table, frame=table.frame.with_columns(subarea=subarea), headers=headers)


def _read(project: Project, round_name: str, path: Path) -> Table:
    roles, census = project.round(round_name), project.census
    source: TableSource | CensusSource = (
        census if census and census.path.resolve() == path.resolve() else TableSource(path=path)
    )
    columns = line_columns(roles)
    columns |= variable_columns("asset:", roles.assets, roles.categorical, "assets")
    columns |= named_columns(roles, "number", "welfare")
    if size := roles.household_size or (census and census.household_size):
        columns["size"] = Column(size, "number", "household_size")
    if census:
        categorical = (*census.categorical, *roles.categorical)
        columns |= variable_columns("x:", census.covariates, categorical, "covariates")
    stored = table_headers(source, columns)
    derive = _round_derive(roles, columns, stored) | source.derive
    source = source.model_copy(update={"derive": derive})
    headers = {header_key(it) for it in (*stored, *derive)}
    sections = (roles, census, project.population, project.boundaries)
    for level in LEVELS:
        choices = [*(getattr(it, level, None) for it in sections), (level,)]
        if found := [it for it in choices if it and set(map(header_key, it)) <= headers]:
            columns[level] = Column(found[0], "place", level)
    gps = named_columns(roles, "number", "longitude", "latitude")
    if "subarea" not in columns and {header_key(it.names[0]) for it in gps.values()} <= headers:
        columns |= gps
    problems = Problems()
    table = read_counted(source, columns, problems, compact=True)
    if not {"subarea", "area", "longitude"} & set(columns):
        problems.add(
            f"{table.name} has no column of places. Name it as in the round, or `subarea`."
        )
    problems.stop_if_any()
    return table


def _round_derive(
    roles: Round, columns: dict[str, Column], headers: Sequence[str]
) -> dict[str, str]:
    """The truth's welfare and places are derived as the survey's are, if it has what they need."""
    derivation = Derivation(roles.derive, None)
    places = [name for level in LEVELS for name in getattr(roles, level) or ()]
    wanted = derivation.behind([*places, *(name for it in columns.values() for name in it.names)])
    lacking = derivation.lacking(headers)
    return {it: roles.derive[it] for it in sorted(wanted) if f"derive.{it}" not in lacking}
