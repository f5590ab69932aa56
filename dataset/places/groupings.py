"""Columns of the boundaries, the population or the census, as groups of sub-areas."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import polars as pl

from povertymap.dataset.places.geography import lookup
from povertymap.dataset.population.country import Country
from povertymap.estimators.data import UNKNOWN, Floats, Grouping, Ints, Places
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import GROUP_PREFIX, fold, sort_ids
from povertymap.inputs.problems import count


def groupings(
    country: Country, mapped: Mapping[str, Sequence[str | None]], people: Floats, notes: list[Note]
) -> tuple[Grouping, ...]:
    """`mapped` has the boundaries' columns, by original sub-area. `people` is by estimated one."""
    found: dict[str, Grouping] = {}
    for name, values, subarea, labels in _columns(country, mapped):
        if name in found:
            raise InputError(f"`groups` names {name!r} in two sections. Keep one of them.")
        found[name] = _grouping(name, values, subarea, labels, country, people, notes)
    return tuple(found.values())


def _columns(
    country: Country, mapped: Mapping[str, Sequence[str | None]]
) -> Iterator[tuple[str, pl.Series, Ints, Mapping[str, str]]]:
    """Each column's name, values and value labels, with the estimated sub-area of each value."""
    to_estimated = country.regrouping.subarea
    for name, column in mapped.items():
        yield name, pl.Series(column, dtype=pl.String), to_estimated, {}
    for located in filter(None, (country.population, country.census)):
        for key in located.table.frame.columns:
            if not key.startswith(GROUP_PREFIX):
                continue
            rows = pl.DataFrame({"value": located.table.frame[key], "at": located.place}).unique()
            if located.by_area:
                parts = pl.DataFrame({"at": country.whole.subarea_area, "subarea": to_estimated})
                rows = rows.join(parts, "at")
                subarea = rows["subarea"].to_numpy()
            else:
                subarea = lookup(to_estimated, rows["at"].to_numpy())
            labels = located.table.labels.get(key, {})
            yield key.removeprefix(GROUP_PREFIX), rows["value"].cast(pl.String), subarea, labels


def _grouping(
    name: str,
    values: pl.Series,
    subarea: Ints,
    labels: Mapping[str, str],
    country: Country,
    people: Floats,
    notes: list[Note],
) -> Grouping:
    subareas = country.regrouping.geography.subareas
    rows = pl.DataFrame({"value": values, "subarea": subarea}).drop_nulls().unique()
    rows = rows.filter(np.append(people, 0)[rows["subarea"].to_numpy()] > 0)
    if rows.is_empty():
        raise InputError(f"The column {name!r} in `groups` is blank wherever people live.")
    if split := sorted(set(rows.filter(pl.col("subarea").is_duplicated())["subarea"])):
        raise InputError(
            f"The column {name!r} in `groups` has several values within "
            f"{examples(subareas.ids[at] for at in split)}. A group is made of whole sub-areas: "
            "give finer ones, for example by adding that column to `subarea` in every table."
        )
    ids = sort_ids(rows["value"])
    of = np.full(len(subareas), UNKNOWN)
    of[rows["subarea"].to_numpy()] = rows["value"].replace_strict(ids, range(len(ids))).to_numpy()
    if (blank := np.flatnonzero((of == UNKNOWN) & (people > 0))).size:
        message = (
            f"The column {name!r} is blank for {count(len(blank), 'sub-area')}, whose "
            f"{people[blank].sum():,.0f} people are in none of its groups: "
            f"{examples(subareas.ids[at] for at in blank)}."
        )
        notes.append(Note("groups", message))
    if alike := sorted(set(ids) - set({fold(it): it for it in ids}.values())):
        message = (
            f"The column {name!r} spells {examples(alike)} in several ways, each its own group."
        )
        notes.append(Note("groups", message))
    return Grouping(name, Places(tuple(ids), tuple(labels.get(it, it) for it in ids)), of)
