"""Counts of people by sub-area, from a population table or a census."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from povertymap.dataset.counts import read_counted
from povertymap.dataset.covariates import Covariate, dummy_coded, error_variances
from povertymap.dataset.places.geography import lookup
from povertymap.dataset.places.matching import place_columns, place_rows
from povertymap.dataset.variables import own_variable, variable_columns
from povertymap.estimators.by_group import weighted_means
from povertymap.estimators.data import UNKNOWN, Flags, Floats, Geography, Ints
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import GROUP_PREFIX
from povertymap.inputs.problems import Problems, count
from povertymap.inputs.project.population import FrameColumns, PopulationColumns
from povertymap.inputs.project.table_keys import CovariateColumns
from povertymap.inputs.tables.columns import named_columns
from povertymap.inputs.tables.layout import is_total
from povertymap.inputs.tables.read import Column, Source, Table


@dataclass(frozen=True)
class PlacedTable:
    """A table that covers the country, with each row's place, or UNKNOWN if it is left out."""

    table: Table
    place: Ints  # a sub-area, or an area if `by_area`
    by_area: bool

    def area(self, geography: Geography) -> Ints:
        return self.place if self.by_area else lookup(geography.subarea_area, self.place)


def frame_columns(roles: FrameColumns, lines: dict[str, Column]) -> dict[str, Column]:
    """The columns that a census and a population table share: places, names, groups, lines."""
    named = named_columns(roles, "place", "area_name", "region_name")
    groups = {GROUP_PREFIX + name: Column(name, "place", "groups") for name in roles.groups}
    return place_columns(roles) | named | groups | lines


def covariate_columns(roles: CovariateColumns) -> dict[str, Column]:
    """The covariates, and the errors of those that have any."""
    columns = variable_columns("x:", roles.covariates, roles.categorical, "covariates")
    for kind, given in (("se", roles.covariate_se), ("variance", roles.covariate_variance)):
        for name, column in given.items():
            columns[f"{kind}:{name}"] = Column(column, "number", f"covariate_{kind}")
    return columns


def read_population(
    source: Source, roles: PopulationColumns, lines: dict[str, Column], problems: Problems
) -> Table:
    columns = frame_columns(roles, lines) | named_columns(roles, "number", "people", "households")
    return read_counted(source, columns | covariate_columns(roles), problems)


def without_totals(table: Table, notes: list[Note]) -> Table:
    """Drop, with a note, rows that are named as totals or hold the sum of the others."""
    return _without_sum(_without_named_totals(table, notes), notes)


def _without_named_totals(table: Table, notes: list[Note]) -> Table:
    finest = next((it for it in ("subarea", "area") if it in table), None)
    if finest is None:
        return table
    ids = table.frame[finest].cast(pl.String)
    if not (names := sorted(filter(is_total, ids.drop_nulls().unique()))):
        return table
    is_named = ids.is_in(names).fill_null(False)
    message = f"{table.name} has {count(is_named.sum(), 'row')} of totals ({examples(names)})"
    notes.append(Note("population", f"{message}: left out."))
    return table.filter(~is_named)


def _without_sum(table: Table, notes: list[Note]) -> Table:
    """Drop a row that adds up all the others, whatever it is called and wherever it stands."""
    counts = [table.frame[it].to_numpy() for it in ("people", "households") if it in table]
    if not counts or (counts[0] > 0).sum() < 10:
        return table
    is_sum = np.all(
        [np.isclose(2 * it, np.nansum(it), rtol=1e-9) & (it > 0) for it in counts], axis=0
    )
    if is_sum.sum() != 1:
        return table
    message = f"{table.name}, {table.rows_with(is_sum)}, is the sum of all other rows"
    notes.append(Note("population", f"{message}: taken as a total and left out."))
    return table.filter(~is_sum)


def locate_rows(table: Table, geography: Geography, source: str, notes: list[Note]) -> PlacedTable:
    """Rows from outside the geography are left out, since a map may show part of a country."""
    placed = place_rows(table, geography, source)
    by_area = "subarea" not in table and geography.has_subareas
    place = placed.area if by_area else placed.subarea
    if (place == UNKNOWN).all():
        raise InputError(" ".join(placed.unmatched) or f"{table.name} has no place ids.")
    notes += placed.notes
    notes += [
        Note("population", f"{sentence} Those rows were left out.") for sentence in placed.unmatched
    ]
    if blank := ((place == UNKNOWN) & ~placed.is_unmatched).sum():
        notes.append(
            Note("population", f"{table.name} has {count(blank, 'row')} with no place: left out.")
        )
    return PlacedTable(table, place, by_area)


def population_counts(
    located: PlacedTable, geography: Geography, mean_size: float, notes: list[Note]
) -> tuple[Floats, Floats | None]:
    """People and households in each place of the table's level."""
    table, is_placed = located.table, located.place != UNKNOWN
    places = geography.areas if located.by_area else geography.subareas
    rows_of = np.bincount(located.place[is_placed], minlength=len(places))
    if (repeated := np.flatnonzero(rows_of > 1)).size:
        which = examples(places.ids[at] for at in repeated)
        if "subarea" in table or any(it.startswith("x:") for it in table.frame.columns):
            raise InputError(
                f"{table.name} has more than one row for {which}. Give each place one row, or "
                "list in `subarea` all the columns that identify it."
            )
        notes.append(
            Note("population", f"{table.name} has several rows for {which}, which were added up.")
        )
    people, households = (
        table.frame[key].to_numpy()[is_placed] if key in table else np.full(is_placed.sum(), np.nan)
        for key in ("people", "households")
    )
    both = ~np.isnan(people + households)
    if households[both].sum() > people[both].sum():
        raise InputError(f"{table.name} has more `households` than `people`. Are the two swapped?")
    if households[both].any():
        mean_size = np.sort(people[both]).sum() / np.sort(households[both]).sum()
    notes += _gap_notes(table, np.isnan(people), np.isnan(households), mean_size)
    people = np.nan_to_num(np.where(np.isnan(people), households * mean_size, people))
    households = np.where(households > 0, households, people / mean_size)

    def total(values: Floats) -> Floats:
        order = np.argsort(values)  # so that sums do not depend on the order of the rows
        return np.bincount(located.place[is_placed][order], values[order], len(places)).astype(
            float
        )

    if (absent := np.flatnonzero(rows_of == 0)).size:
        word = "area" if located.by_area or not geography.has_subareas else "sub-area"
        message = (
            f"{table.name} has no row for {count(len(absent), word)}, taken as empty: "
            f"{examples(places.ids[at] for at in absent)}."
        )
        notes.append(Note("population", message))
    return total(people), total(households) if "households" in table else None


def _gap_notes(table: Table, no_people: Flags, no_households: Flags, size: float) -> list[Note]:
    notes = []
    if neither := (no_people & no_households).sum():
        notes.append(
            Note(
                "population",
                f"{table.name} has {count(neither, 'row')} with no count, taken as empty.",
            )
        )
    lacking = (no_people & ~no_households) | (~no_people & no_households & ("households" in table))
    if lacking.any():
        message = (
            f"{table.name} gives only one of people and households in "
            f"{count(lacking.sum(), 'row')}. "
            f"The other was worked out at {size:.2f} people a household."
        )
        notes.append(Note("population", message, "info"))
    return notes


def table_covariates(
    located: PlacedTable, names: tuple[str, ...], geography: Geography, people: Floats | None = None
) -> dict[str, Covariate]:
    """A table's own covariates, for each sub-area. `people` weigh a place's several rows."""
    rows = np.flatnonzero(located.place != UNKNOWN)
    place, weights = located.place[rows], np.ones(len(rows)) if people is None else people

    def by_subarea(values: Floats) -> Floats:
        known, size = ~np.isnan(values), len(geography.subareas)
        means = weighted_means(place[known], size, weights[known], values[known])
        return means[geography.subarea_area] if located.by_area else means

    items = {}
    for name in names:
        variable = own_variable(located.table, f"x:{name}", name).take(rows)
        noise = error_variances(located.table, name)
        variance = None if noise is None else by_subarea(noise[rows])
        for column, item in dummy_coded(variable, name).items():
            items[column] = Covariate(
                item.source, by_subarea(item.values), variance, located.by_area
            )
    return items
