"""Matching a table's place ids to the geography."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from povertymap.dataset.places.geography import LEVELS, WORDS, lookup, place_names
from povertymap.estimators.by_group import common_value
from povertymap.estimators.data import UNKNOWN, Flags, Geography, Ints
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.ids import SEPARATOR, Narrow, fold, id_key, sort_ids
from povertymap.inputs.matching import Matching, Values, match_values
from povertymap.inputs.problems import count
from povertymap.inputs.project.table_keys import PlaceColumns
from povertymap.inputs.tables.columns import named_columns
from povertymap.inputs.tables.distinct import distinct_rows
from povertymap.inputs.tables.numerals import MISSING_WORDS
from povertymap.inputs.tables.read import Column, Table


@dataclass(frozen=True)
class Placed:
    """Each row's place at the three levels, or UNKNOWN."""

    subarea: Ints
    area: Ints
    region: Ints
    is_unmatched: Flags  # the row's finest id is filled in, but is not in the geography
    unmatched: tuple[str, ...]  # a sentence for each level that has such ids
    notes: tuple[Note, ...]


def place_columns(roles: PlaceColumns) -> dict[str, Column]:
    """The columns to read for whichever of `subarea`, `area` and `region` are given."""
    return named_columns(roles, "place", *LEVELS)


def place_rows(table: Table, geography: Geography, source: str) -> Placed:
    """The finest id that matches decides. `source` says where the geography came from."""
    levels = [level for level in LEVELS if level in table]
    distinct, row = _distinct(table, levels, with_names=table.name != source)
    rows_of = np.bincount(row, minlength=distinct.height)
    notes = list[Note]()
    matchings = _match_levels(table, distinct, geography, source, notes)
    found = {level: np.full(distinct.height, UNKNOWN) for level in LEVELS}
    is_unmatched, is_settled = np.zeros((2, distinct.height), bool)
    unmatched = []
    for level, (matching, value) in reversed(matchings.items()):
        found[level] = lookup(np.array(matching.positions, np.intp), value)
        is_blank = [text is None or fold(text) in MISSING_WORDS for text in distinct[level]]
        is_unknown = (found[level] == UNKNOWN) & ~np.array(is_blank, bool)
        is_unmatched |= is_unknown & ~is_settled
        if (fatal := is_unknown & ~is_settled).any():
            unmatched.append(
                _unmatched_message(table, level, matching, value[fatal], rows_of[fatal].sum())
            )
        if (spare := is_unknown & is_settled).any():
            told = _unmatched_message(table, level, matching, value[spare], rows_of[spare].sum())
            notes.append(Note("places", f"{told} A finer id placed those rows.", "info"))
        is_settled |= found[level] != UNKNOWN
    area = _outrank(lookup(geography.subarea_area, found["subarea"]), found["area"])
    region = _outrank(lookup(geography.area_region, area), found["region"])
    for level, implied in (("area", area), ("region", region)):
        if (differs := (found[level] != UNKNOWN) & (found[level] != implied)).any():
            matching, value = matchings[level]
            said = sort_ids(matching.ours.word(at) for at in value[differs])
            message = (
                f"{table.where(level)} disagrees with a finer id in "
                f"{count(rows_of[differs].sum(), 'row')}, which say "
                f"{examples(said)}. The finer id was used."
            )
            notes.append(Note("places", message))
    subarea = _outrank(found["subarea"], lookup(only_subarea(geography), area))
    return Placed(
        subarea[row], area[row], region[row], is_unmatched[row], tuple(unmatched), tuple(notes)
    )


def only_subarea(geography: Geography) -> Ints:
    """For each area, its sub-area if it has just one."""
    subareas = np.arange(len(geography.subareas))
    return common_value(geography.subarea_area, len(geography.areas), subareas)


def _are_only_areas(geography: Geography) -> bool:
    return geography.subareas.ids == geography.areas.ids


def _outrank(first: Ints, second: Ints) -> Ints:
    return np.where(first == UNKNOWN, second, first)


def _distinct(table: Table, levels: list[str], with_names: bool) -> tuple[pl.DataFrame, Ints]:
    """The combinations of ids, each with its labels or names, and which one each row has."""
    if not levels:
        return pl.DataFrame({"nowhere": [None]}), np.zeros(len(table), np.intp)
    names = [f"{it}_name" for it in levels if with_names and f"{it}_name" in table]
    distinct, row = distinct_rows(table.frame.select(*levels, *names))
    order = distinct.cast(pl.String).select(pl.arg_sort_by(distinct.columns)).to_series()
    labels = {f"{level}_name": place_names(table, level, with_names) for level in levels}
    return distinct[order].cast(pl.String).with_columns(**labels), np.argsort(order.to_numpy())[row]


def _match_levels(
    table: Table, distinct: pl.DataFrame, geography: Geography, source: str, notes: list[Note]
) -> dict[str, tuple[Matching, Ints]]:
    """By level, from the top: the matching, and which of its values each combination has."""
    matchings: dict[str, tuple[Matching, Ints]] = {}
    for level in (it for it in LEVELS if it in table):
        if level == "region" and len(geography.regions) == 1:
            if distinct[level].n_unique() > 1:
                message = f"{table.where(level)} is not used, since there is one region in {source}"
                notes.append(
                    Note("places", f"{message}. Give `region` there to benchmark by region.")
                )
            continue
        if level == "subarea" and "area" in table and _are_only_areas(geography):
            continue
        above = [it for it in LEVELS[: LEVELS.index(level)] if it in table]
        keys = distinct.select(level, f"{level}_name", *above).rows()
        first = {key: at for at, key in enumerate(keys) if key[0] is not None}
        rank = {code: at for at, code in enumerate(sort_ids(key[0] for key in first))}
        order = sorted(first, key=lambda key: rank[key[0]])
        labels = [None if key[1] == key[0] else key[1] for key in order]
        ours = Values(table.where(level), [key[0] for key in order], labels)
        theirs = _known(geography, level, source)
        narrow = _within_parents(
            geography, level, theirs.codes, matchings, [(first[it], it[2:]) for it in order]
        )
        matching = match_values(ours, theirs, "places", narrow)
        notes += matching.notes
        position = {key: at for at, key in enumerate(order)}
        matchings[level] = matching, np.array([position.get(key, UNKNOWN) for key in keys], np.intp)
    return matchings


def _known(geography: Geography, level: str, source: str) -> Values:
    places, parents = geography.regions, list[str]()
    if level == "subarea" and not _are_only_areas(geography):
        places = geography.subareas
    elif level != "region":
        places = geography.areas
        parents = [geography.regions.names[at] for at in geography.area_region]
    names = [
        name if name != it else None for it, name in zip(places.ids, places.names, strict=True)
    ]
    return Values(source, places.ids, names, parents)


def _within_parents(
    geography: Geography,
    level: str,
    ids: Sequence[str],
    above: dict[str, tuple[Matching, Ints]],
    stated: list[tuple[int, tuple[str | None, ...]]],
) -> Narrow:
    """Settles a repeated name or code by the area and region that its row gives.

    `stated` has, for each value, a combination that holds it and its parents' codes.
    """
    parent_of = {"region": geography.area_region}
    if level == "subarea":
        parent_of = {"area": geography.subarea_area, "region": geography.subarea_region}

    def narrow(at: int, fit: Ints) -> list[int]:
        combination, codes = stated[at]
        for upper, (matching, value) in above.items():
            if value[combination] != UNKNOWN and len(meant := matching.fits[value[combination]]):
                fit = fit[np.isin(parent_of[upper][fit], meant)]
        for key in (id_key(code) for code in codes if code and len(fit) > 1):
            # The parent may be part of the id, and no level of the geography.
            holding = [it for it in fit if key in id_key(ids[it]).split(SEPARATOR)[:-1]]
            fit = np.array(holding) if holding else fit
        return fit.tolist()

    return narrow


def _unmatched_message(
    table: Table, level: str, matching: Matching, values: Ints, rows: int
) -> str:
    ours, theirs, lost = matching.ours, matching.theirs, np.unique(values).tolist()
    words = "".join(ours.word(at) for at in lost)
    if any(len(matching.fits[at]) for at in lost):
        hint = " To settle those, give `area` and `region` too, or spell the ids alike."
    elif any(note.topic == "encoding" for note in table.notes) and not words.isascii():
        hint = " The file is not UTF-8: if those are misspelled, set `encoding`."
    else:
        hint = f" Ids there look like {theirs.shown(0)}."
    number = count(len({ours.codes[at] for at in lost}), WORDS[level])
    return (
        f"{table.where(level)} has {number} ({count(rows, 'row')}) not found in {theirs.name}: "
        f"{matching.unmatched(lost)}.{hint}"
    )
