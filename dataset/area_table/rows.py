"""A table's rows as the estimators' survey: one for each sampled area."""

import numpy as np

from povertymap.dataset.area_table.read import (
    ERRORS,
    SIZES,
    look_like_subtotals,
    looks_like_a_total,
)
from povertymap.dataset.area_table.units import Figures
from povertymap.estimators.data import UNKNOWN, AreaTable, Floats, Ints, Population, Survey
from povertymap.estimators.places import PlaceAxis
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.problems import count
from povertymap.inputs.tables.read import Table


def refuse_repeats(table: Table, area: Ints, names: tuple[str, ...]) -> None:
    """Raise if two rows have one area. `area` is each row's position in `names`, or UNKNOWN."""
    known = area != UNKNOWN
    if len(repeated := np.flatnonzero(np.bincount(area[known]) > 1)):
        rows = table.rows_with(np.isin(area, repeated))
        raise InputError(
            f"{table.name} has more than one row for {examples(names[at] for at in repeated)} "
            f"({rows}). With `direct`, a round has one row for each area. `where` can keep one "
            "year or group, and `area` can list several columns."
        )


def table_survey(
    table: Table,
    figures: Figures,
    area: Ints,
    population: Population,
    counts_people: bool,
    notes: list[Note],
) -> Survey:
    """`area` is each row's, or UNKNOWN. A row weighs as much as its area's people."""
    axis, names = PlaceAxis.of(population), population.geography.areas.names
    if (blank := (area != UNKNOWN) & np.isnan(figures.direct)).any():
        message = (
            f"{table.where('direct')} is empty or suppressed for {count(blank.sum(), 'area')}, "
            f"taken as unsampled: {examples(names[at] for at in area[blank])}."
        )
        notes.append(Note("table", message, "info"))
    rows = np.flatnonzero((area != UNKNOWN) & ~blank)
    rows = rows[np.argsort(area[rows])]
    if not (figures.se[rows] > 0).any():
        raise InputError(f"{table.name} has no estimate with an error for an area with people.")
    sampled = area[rows]

    def by_area(values: Floats) -> Floats:
        found = np.full(axis.areas, np.nan)
        found[sampled] = values[rows]
        return found

    households, clusters = (
        by_area(_sizes(table, key, rows)) if key in table else None for key in SIZES
    )
    notes += _error_notes(table, [names[at] for at in sampled[~(figures.se[rows] > 0)]])
    is_own_list = not counts_people or "people" in table  # or a total would have been unmatched
    if is_own_list and (row := looks_like_a_total(figures.direct, figures.se)) in rows:
        message = (
            f"{table.name}: {names[area[row]]!r} has an average figure and by far the smallest "
            "error. It is taken as an area. If it is a total, leave it out with `where`."
        )
        notes.append(Note("table", message))
    if is_own_list and (regions := look_like_subtotals(table, figures.se)):
        message = (
            f"{table.name}: {examples(regions)} are named as their regions and have the smallest "
            "errors there. They are taken as areas. Leave any totals out with `where`."
        )
        notes.append(Note("table", message))
    variance = by_area(figures.se**2)
    return Survey(
        welfare=figures.direct[rows],
        weight=axis.area_people[sampled],
        size=np.ones(len(rows)),
        cluster=np.arange(len(rows)),
        stratum=np.zeros(len(rows), np.intp),
        subarea=np.full(len(rows), UNKNOWN),
        area=sampled,
        region=axis.area_region[sampled],
        lines=(),
        weighted=False,
        table=AreaTable(
            table.name, figures.indicator, variance, households, clusters, counts_people
        ),
    )


def _sizes(table: Table, key: str, rows: Ints) -> Floats:
    sizes = table.frame[key].to_numpy()
    if (unfit := np.isin(np.arange(len(table)), rows) & ~(sizes >= 1)).any():
        raise InputError(
            f"{table.where(key)} is missing or under 1 beside an estimate, in "
            f"{table.rows_with(unfit)}. Fill it in, or take out the key `{key}`."
        )
    return sizes


def _error_notes(table: Table, lacking: list[str]) -> list[Note]:
    key = next(it for it in ERRORS if it in table)
    how = "the others' errors imply at its sample size"
    if "sample_households" not in table:
        how = "the noisiest tenth of the others have. `sample_households` would give a better one"
    message = (
        f"{table.where(key)} is zero or missing for {count(len(lacking), 'estimate')} "
        f"({examples(lacking)}). None is taken as exact: each gets the variance that {how}."
    )
    return [Note("table", message)] if lacking else []
