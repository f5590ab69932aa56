"""Matching a table's place ids to the geography."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import polars as pl

from povertymap.estimators.data import UNKNOWN, Flags, Geography, Ints, Places
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.ids import SEPARATOR, fold, match_ids, rivals, sort_ids
from povertymap.inputs.numerals import MISSING_WORDS
from povertymap.inputs.problems import count, suggestion
from povertymap.inputs.sources import PlaceColumns
from povertymap.inputs.tables import Column, Table
from povertymap.tasks.joins.geography import LEVELS, WORDS, lookup


@dataclass(frozen=True)
class Placed:
    """Each row's place at the three levels, or UNKNOWN."""

    subarea: Ints
    area: Ints
    region: Ints
    is_stranger: Flags  # the row's finest id is filled in, but is not in the geography
    strangers: tuple[str, ...]  # a sentence for each level that has such ids
    notes: tuple[Note, ...]


def place_columns(roles: PlaceColumns) -> dict[str, Column]:
    named = {level: getattr(roles, level) for level in LEVELS}
    return {level: Column(names, "place", level) for level, names in named.items() if names}


def place_rows(table: Table, geography: Geography, source: str) -> Placed:
    """The finest id that matches decides. `source` says where the geography came from."""
    levels = [level for level in LEVELS if level in table]
    distinct, row = _distinct(table, levels)
    rows_of = np.bincount(row, minlength=distinct.height)
    places = {"region": geography.regions, "area": geography.areas, "subarea": geography.subareas}
    found = {level: np.full(distinct.height, UNKNOWN) for level in LEVELS}
    is_stranger, is_settled = np.zeros((2, distinct.height), bool)
    strangers, notes = [], list[Note]()
    for level in reversed(levels):
        if level == "region" and len(geography.regions) == 1:
            if distinct[level].n_unique() > 1:
                message = f"{table.where(level)} is not used, since there is one region in {source}"
                notes.append(
                    Note("places", f"{message}. Give `region` there to benchmark by region.")
                )
            continue
        if level == "subarea" and "area" in table and _are_only_areas(geography):
            continue
        found[level] = _best_reading(table, distinct, level, places[level], notes)
        is_blank = [text is None or fold(text) in MISSING_WORDS for text in distinct[level]]
        is_unknown = (found[level] == UNKNOWN) & ~np.array(is_blank, bool)
        is_stranger |= is_unknown & ~is_settled
        if (fatal := is_unknown & ~is_settled).any():
            ids = distinct[level].filter(fatal)
            strangers.append(_strangers(table, ids, rows_of[fatal].sum(), places[level], source))
        if (spare := is_unknown & is_settled).any():
            ids = distinct[level].filter(spare)
            told = _strangers(table, ids, rows_of[spare].sum(), places[level], source)
            notes.append(Note("places", f"{told} A finer id placed those rows.", "info"))
        is_settled |= found[level] != UNKNOWN
    area = _outrank(lookup(geography.subarea_area, found["subarea"]), found["area"])
    region = _outrank(lookup(geography.area_region, area), found["region"])
    for level, implied in (("area", area), ("region", region)):
        if (differs := (found[level] != UNKNOWN) & (found[level] != implied)).any():
            message = (
                f"{table.where(level)} disagrees with a finer id in "
                f"{count(rows_of[differs].sum(), 'row')}, which say "
                f"{examples(sort_ids(distinct[level].filter(differs)))}. The finer id was used."
            )
            notes.append(Note("places", message))
    subarea = _outrank(found["subarea"], lookup(only_subarea(geography), area))
    return Placed(
        subarea[row], area[row], region[row], is_stranger[row], tuple(strangers), tuple(notes)
    )


def only_subarea(geography: Geography) -> Ints:
    """For each area, its sub-area if it has just one."""
    only = np.full(len(geography.areas), UNKNOWN)
    only[geography.subarea_area] = np.arange(len(geography.subareas))
    return np.where(np.bincount(geography.subarea_area) == 1, only, UNKNOWN)


def _are_only_areas(geography: Geography) -> bool:
    return geography.subareas.ids == geography.areas.ids


def _outrank(first: Ints, second: Ints) -> Ints:
    return np.where(first == UNKNOWN, second, first)


def _distinct(table: Table, levels: list[str]) -> tuple[pl.DataFrame, Ints]:
    """The combinations of ids, and which one each row has."""
    if not levels:
        return pl.DataFrame({"nowhere": [None]}), np.zeros(len(table), np.intp)
    ids = table.frame.select(levels)
    distinct = ids.unique()
    numbered = distinct.with_row_index("at")
    row = ids.join(numbered, on=levels, how="left", nulls_equal=True, maintain_order="left")["at"]
    return distinct.cast(pl.String), row.to_numpy()


def _best_reading(
    table: Table, distinct: pl.DataFrame, level: str, places: Places, notes: list[Note]
) -> Ints:
    """Try the codes and the labels, against ids and against names, and keep what matches most."""
    best = by_code = np.full(distinct.height, UNKNOWN)
    how = ""
    targets = {"ids": places.ids} | ({} if places.names == places.ids else {"names": places.names})
    is_qualified = any(SEPARATOR in text for text in places.ids)
    for spelled, way in _spellings(distinct, level, table.labels, is_qualified):
        for target, known in targets.items():
            if way == "codes" and (best != UNKNOWN).all():
                break
            matches = match_ids(spelled.drop_nulls(), known)
            numbers = np.array([matches.get(text, UNKNOWN) for text in spelled], np.intp)
            lead = (numbers != UNKNOWN).sum() - (best != UNKNOWN).sum()
            # Stata's `encode` numbers places 1, 2, 3: such codes can match by chance, labels not.
            if lead > 0 or (lead == 0 and way == "value labels" and (numbers != best).any()):
                best, how = numbers, f"its {way} against the {WORDS[level]}s' {target}"
                by_code = numbers if (way, target) == ("codes", "ids") else by_code
    if (best != by_code).any():
        notes.append(Note("places", f"{table.where(level)} was matched by {how}.", "info"))
    return best


def _spellings(
    distinct: pl.DataFrame, level: str, labels: Mapping[str, Mapping[str, str]], is_qualified: bool
) -> Iterator[tuple[pl.Series, str]]:
    """The ids alone, then behind those of the levels above, for codes that repeat."""
    above = [it for it in LEVELS[: LEVELS.index(level)] if it in distinct.columns and is_qualified]
    prefixes = [it for size in range(len(above) + 1) for it in combinations(above, size)]
    readings = {"codes": distinct}
    if level in labels:
        readings["value labels"] = distinct.with_columns(
            pl.col(it).replace(dict(labels[it])) for it in distinct.columns if it in labels
        )
    for way, frame in readings.items():
        for prefix in prefixes:
            yield frame.select(pl.concat_str(*prefix, level, separator=SEPARATOR)).to_series(), way


def _strangers(table: Table, ids: pl.Series, rows: int, places: Places, source: str) -> str:
    level, unknown = ids.name, sort_ids(ids)
    if len(alike := rivals(unknown[0], places.ids)) > 1:
        hint = (
            f" {unknown[0]!r} could be any of {examples(alike)}: give `area` and `region` too, "
            "or spell the ids alike."
        )
    elif any(note.topic == "encoding" for note in table.notes) and not "".join(unknown).isascii():
        hint = " The file is not UTF-8: if those are misspelled, set `encoding`."
    else:
        is_name = not any(letter.isdigit() for letter in unknown[0])
        hint = suggestion(unknown[0], places.ids) if is_name else ""
        hint = hint or f" Ids there look like {places.ids[0]!r}."
    return (
        f"{table.where(level)} has {count(len(unknown), WORDS[level])} ({count(rows, 'row')}) "
        f"not found in {source}: {examples(unknown)}.{hint}"
    )
