"""Every column that a model may use: the user's covariates, and their context."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from povertymap.estimators.by_group import mean_matrix
from povertymap.estimators.covariates import context
from povertymap.estimators.data import UNKNOWN, Covariates, Floats, Population
from povertymap.estimators.direct.estimates import domains_of, is_thin
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.problems import Problems, suggestion

SMALLEST_BLOCK = 5  # fewer coefficients than this say too little about a variance to shrink by

ColumnLevel = Literal["household", "subarea", "area", "region"]


@dataclass(frozen=True)
class Column:
    name: str
    level: ColumnLevel
    origins: tuple[str, ...]  # the names by which model.exclude reaches it
    given: bool = False  # the user's own column, not one derived from it
    forced: bool = False
    spatial: bool = False


@dataclass(frozen=True)
class Candidates:
    """Columns known by sub-area, the regions first; then the census's columns."""

    columns: tuple[Column, ...]
    by_subarea: Floats  # (T, S, k) the first k columns
    census_columns: tuple[int, ...]  # where the others stand among the census's covariates
    notes: tuple[Note, ...]


class _Block:
    def __init__(self, epochs: int, subareas: int) -> None:
        self.columns: list[Column] = []
        self._parts = [np.empty((epochs, subareas, 0))]

    def add(self, columns: Sequence[Column], values: Floats) -> None:
        self.columns += columns
        self._parts.append(np.broadcast_to(values, (*self._parts[0].shape[:2], len(columns))))

    @property
    def values(self) -> Floats:
        return np.concatenate(self._parts, axis=2)


def build_candidates(inputs: EstimationInputs) -> Candidates:
    """The user's covariates and the kinds of model.context, as (T, S, k) values by sub-area."""
    population, spec = inputs.population, inputs.spec
    geography = population.geography
    own_level: ColumnLevel = "subarea" if geography.has_subareas else "area"
    census = population.census
    household = census.covariates if census else Covariates.none(0)
    check_names(inputs)

    epochs = [population.covariates] + ([inputs.later] if inputs.later else [])
    shape = (len(epochs), len(geography.subareas))
    local = _Block(*shape)
    keep, columns = _given(population.covariates, own_level, inputs)
    local.add(columns, np.stack([epoch.values[:, keep] for epoch in epochs]).astype(float))
    if "derived" in spec.context:
        _add_derived(local, population, own_level, spec.exclude)
    census_keep, census_columns = _given(household, "household", inputs)
    if census and census_keep and "area_means" in spec.context:
        means = census.covariate_means(census.households, len(geography.subareas))[:, census_keep]
        local.add([_derive(c, f"{own_level}_mean", own_level) for c in census_columns], means)

    block = _Block(*shape)
    notes = _add_regions(block, inputs) if "regions" in spec.context else []
    values = local.values
    block.add(local.columns, values)
    if "area_means" in spec.context and geography.has_subareas:
        area = geography.subarea_area
        average = mean_matrix(area, len(geography.areas), population.people)
        means = np.stack([(average @ epoch)[area] for epoch in values])
        block.add([_derive(column, "area_mean", "area") for column in local.columns], means)
    if geography.centres_km is not None and len(geography.subareas) > 1:
        if "neighbours" in spec.context:
            means = context.neighbour_means(values, geography.centres_km)
            block.add([_derive(c, "neighbours", own_level) for c in local.columns], means)
        if "spatial" in spec.context:
            radial_basis = context.radial_basis(geography.centres_km, len(geography.areas))
            names = [f"spatial({k + 1})" for k in range(len(radial_basis.T))]
            block.add([Column(name, "area", (), spatial=True) for name in names], radial_basis)
    return Candidates(
        (*block.columns, *census_columns), block.values, tuple(census_keep), tuple(notes)
    )


def check_names(inputs: EstimationInputs) -> None:
    """Refuse names in model.include and model.exclude that are no covariate."""
    population, spec = inputs.population, inputs.spec
    tables = [population.covariates] + ([population.census.covariates] if population.census else [])
    known = {name for table in tables for name in (*table.names, *table.sources)}
    problems = Problems()
    for key, names in (("include", spec.include), ("exclude", spec.exclude)):
        for name in names:
            if name not in known and not (key == "exclude" and name in _FROM_POPULATION):
                hint = suggestion(name, sorted(known))
                problems.add(f"model.{key} names {name!r}, which is no covariate.{hint}")
    for name in sorted(set(spec.include) & set(spec.exclude)):
        problems.add(f"{name!r} is in both model.include and model.exclude. Keep one.")
    problems.stop_if_any()


def dropped_notes(dropped: Mapping[str, str], columns: Sequence[Column]) -> list[Note]:
    """A note for each reason why some of the user's own columns could not be used."""
    own = {column.name for column in columns if column.given}
    return [
        Note("covariates", f"Left out as {why}: {examples(names, most=12)}.", "info")
        for why in dict.fromkeys(dropped.values())
        if (names := [name for name, reason in dropped.items() if reason == why and name in own])
    ]


def _given(
    table: Covariates, level: ColumnLevel, inputs: EstimationInputs
) -> tuple[list[int], list[Column]]:
    include, exclude = set(inputs.spec.include), set(inputs.spec.exclude)
    keep, columns = [], []
    for j, origins in enumerate(zip(table.names, table.sources, strict=True)):
        if exclude.isdisjoint(origins):
            keep.append(j)
            columns.append(Column(origins[0], level, origins, True, bool(include & set(origins))))
    return keep, columns


def _derive(column: Column, how: str, level: ColumnLevel) -> Column:
    return Column(f"{how}({column.name})", level, column.origins)


_FROM_POPULATION = ("people_per_km2", "people_per_household", "subarea_km2")


def _add_derived(
    block: _Block, population: Population, level: ColumnLevel, exclude: tuple[str, ...]
) -> None:
    people, km2 = population.people, population.geography.km2
    found = {}
    if km2 is not None:
        found["people_per_km2"] = people / np.maximum(km2, 1e-6)
        found["subarea_km2"] = km2
    if (households := population.households) is not None:
        lived_in = (households > 0) & (people > 0)
        size = people / np.where(lived_in, households, 1)
        found["people_per_household"] = np.where(lived_in, size, people.sum() / households.sum())
    for name, values in found.items():
        if name not in exclude:
            block.add([Column(name, level, (name,))], values[:, None])
    for j, logs in context.logs_of_skewed(block.values).items():
        block.add([_derive(block.columns[j], "log", level)], logs[:, :, None])


def _add_regions(block: _Block, inputs: EstimationInputs) -> list[Note]:
    """A 0/1 column for each region. Unless they are shrunk, the first is the reference."""
    geography, area = inputs.population.geography, inputs.survey.area
    regions, areas = len(geography.regions), np.unique(area[area != UNKNOWN])
    if regions < 2:
        return []
    shrunk = inputs.spec.shrinkage == "ridge" and regions >= SMALLEST_BLOCK
    if not shrunk and len(np.unique(geography.area_region[areas])) < regions:
        why = "a region has no sample, so differences between regions count as uncertain"
        return [Note("model", f"The model has no region terms: {why}.", "info")]
    region, axis = np.where(area == UNKNOWN, UNKNOWN, inputs.survey.region), inputs.axis
    located = domains_of(inputs.survey, region, axis.people[axis.levels["region"]], axis)
    if not shrunk and is_thin(located.clusters, located.households).any():
        why = "a region's sample is too thin to fit one, so differences count as uncertain"
        return [Note("model", f"The model has no region terms: {why}.", "info")]
    if len(areas) - regions < max(3, regions // 4):
        why = f"{len(areas)} sampled areas in {regions} regions cannot tell the two levels apart"
        return [Note("model", f"The model has no region terms: {why}.", "info")]
    kept = np.arange(0 if shrunk else 1, regions)
    names = [f"region({geography.regions.names[region]})" for region in kept]
    columns = [Column(name, "region", (), forced=True) for name in names]
    block.add(columns, (geography.subarea_region[:, None] == kept).astype(float))
    return []
