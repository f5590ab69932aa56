"""The three levels of places, from boundaries or from a table that covers the country."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
import polars as pl

from povertymap.estimators.data import UNKNOWN, Flags, Geography, Ints, Places
from povertymap.geodata.subareas import SubAreas
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import SEPARATOR, fold, id_key, name_key, refuse_swapped, sort_ids
from povertymap.inputs.tables.distinct import distinct_rows
from povertymap.inputs.tables.read import Table

LEVELS = ("region", "area", "subarea")
WORDS = {"region": "region", "area": "area", "subarea": "sub-area"}
ONE_REGION = "all"


@lru_cache(maxsize=1)  # every round of a run has the same map
def from_boundaries(subareas: SubAreas) -> Geography:
    """The nested places of a map, with their centres and km²."""
    table = subareas.table
    text = {key: table[key].tolist() for key in (*LEVELS, "area_name", "region_name")}
    numbers = {key: table[key].to_numpy(float) for key in ("x_km", "y_km", "km2")}
    return _nested(pl.DataFrame(text | numbers))


_MARKUP = re.compile(r"</?\w+>|&\w+;|\x1b\[[0-9;]*m")
# Between digits, punctuation tells 1-11 from 11-1.
_MARKS = re.compile(r"[\u0300-\u036f]|[ -/:-@_](?:(?<!\d.)|(?!\d))")


def from_table(table: Table, notes: list[Note]) -> Geography:
    """The nested places that a table's id columns list. Without a `region` there is one."""
    if "area" not in table:
        raise InputError(f"{table.name} needs an `area` column, since there are no [boundaries].")
    levels = [level for level in LEVELS if level in table]
    columns = [*levels, *(key for key in ("area_name", "region_name") if key in table)]
    distinct, row = distinct_rows(table.frame.select(columns))
    counted = distinct.cast(pl.String).with_columns(rows=np.bincount(row))
    frame = counted.drop("rows").drop_nulls(levels)
    if frame.is_empty():
        emptiest = max(levels, key=lambda level: table.frame[level].null_count())
        raise InputError(
            f"{table.where(emptiest)} is blank, so there is no row with all of its place ids. "
            f"Fill it in, or take out the key `{emptiest}`."
        )
    for level in levels:
        uses = dict(counted.group_by(level).agg(pl.sum("rows")).iter_rows())
        frame = frame.with_columns(_one_spelling(table, frame[level], uses, notes))
        name = pl.coalesce(place_names(table, level), level)
        frame = frame.with_columns(name.alias(f"{level}_name"))
    for parent, child in pairwise(levels):
        frame = _keep_repeats_apart(table, frame, parent, child, notes)
    notes += [note for level in levels for note in _several_names(table, frame, level)]
    if "region" not in table:
        frame = frame.with_columns(region=pl.lit(ONE_REGION), region_name=pl.lit(ONE_REGION))
    return _nested(frame if "subarea" in table else frame.with_columns(subarea="area"))


def place_names(table: Table, level: str, with_names: bool = True) -> pl.Expr:
    """What a row calls its place: the column of names, or else the value label, or null."""

    def label(column: str) -> pl.Expr:
        labels = table.labels.get(column, {})
        return pl.col(column).replace_strict(labels, default=None, return_dtype=pl.String)

    name = f"{level}_name"
    given = [label(name), pl.col(name)] if with_names and name in table else []
    return pl.coalesce(*given, label(level))


def _several_names(table: Table, frame: pl.DataFrame, level: str) -> list[Note]:
    """One id with two names may be two places."""
    names = frame.filter(pl.col(f"{level}_name") != pl.col(level)).group_by(level)
    shared = [
        f"{place} ({', '.join(sorted(own))})"
        for place, own in names.agg(pl.col(f"{level}_name").unique()).sort(level).iter_rows()
        if len(own) > 1 and len(set(map(name_key, own))) > 1
    ]
    message = (
        f"{table.where(level)} gives one id to several names, taken as one place: "
        f"{examples(shared)}. If they are different places, give them different ids."
    )
    return [Note("places", message)] if shared else []


def _one_spelling(
    table: Table, ids: pl.Series, uses: dict[str, int], notes: list[Note]
) -> pl.Series:
    """Merge "Linz" with "LINZ". Codes such as 01 and 1 stay apart, since both may be meant."""
    distinct = ids.unique().sort().to_list()
    commonest_last = sorted(distinct, key=lambda text: (uses[text], text))
    folded = dict(zip(distinct, map(fold, distinct), strict=True))
    first = {folded[text]: unicodedata.normalize("NFC", text) for text in commonest_last}
    spelling = {text: first[folded[text]] for text in distinct}
    where = table.where(ids.name)
    if merged := [
        text for text in distinct if spelling[text] != unicodedata.normalize("NFC", text)
    ]:
        message = f"{where} spells some places in several ways, taken as one: {examples(merged)}."
        notes.append(Note("places", message, "info"))
    by_key = {_outline(text): text for text in sorted(first.values())}
    if alike := sorted(set(first.values()) - set(by_key.values())):
        pairs = examples(f"{text} and {by_key[_outline(text)]}" for text in alike)
        notes.append(
            Note("places", f"{where} has ids that look alike but were kept apart: {pairs}.")
        )
    return ids.replace_strict(spelling)


def _outline(text: str) -> str:
    """An id without the accents, markup and punctuation in which slips of typing differ."""
    if text.isascii() and text.isdigit():
        return id_key(text)
    bare = unicodedata.normalize("NFD", _MARKUP.sub("", id_key(text)))
    return _MARKS.sub("", bare)


def _keep_repeats_apart(
    table: Table, frame: pl.DataFrame, parent: str, child: str, notes: list[Note]
) -> pl.DataFrame:
    repeated = frame.filter(pl.col(parent).n_unique().over(child) > 1)[child]
    if repeated.is_empty():
        return frame
    refuse_swapped(frame.select(child, parent).iter_rows(), (child, parent), table.name)
    notes.append(
        Note(
            "places",
            f"{table.where(child)} has ids that occur in more than one {parent}: "
            f"{examples(sort_ids(repeated))}. They were taken as different places, so every "
            f"{WORDS[child]}'s id is written {parent}{SEPARATOR}{child}.",
        )
    )
    return frame.with_columns(pl.concat_str(parent, child, separator=SEPARATOR).alias(child))


def _nested(frame: pl.DataFrame) -> Geography:
    places, numbers = {}, {}
    for level in LEVELS:
        ids = sort_ids(frame[level])
        numbers[level] = frame[level].replace_strict(ids, range(len(ids))).to_numpy()
        name = f"{level}_name" if f"{level}_name" in frame.columns else level
        names = dict(frame.group_by(id=level).agg(name=pl.col(name).min()).iter_rows())
        places[level] = Places(tuple(ids), tuple(names[key] or key for key in ids))
    row = np.unique(numbers["subarea"], return_index=True)[1]
    area_row = np.unique(numbers["area"], return_index=True)[1]
    is_mapped = "km2" in frame.columns
    return Geography(
        places["subarea"],
        places["area"],
        places["region"],
        numbers["area"][row].astype(np.intp),
        numbers["region"][area_row].astype(np.intp),
        frame.select("x_km", "y_km").to_numpy()[row] if is_mapped else None,
        frame["km2"].to_numpy()[row] if is_mapped else None,
    )


@dataclass(frozen=True)
class Regrouping:
    """The geography that is estimated, and each original place's number in it, or UNKNOWN."""

    geography: Geography
    subarea: Ints
    area: Ints
    region: Ints


def regroup(whole: Geography, is_peopled: Flags, merge_subareas: bool) -> Regrouping:
    """Keep the areas that are peopled and, if asked, make each one a single sub-area."""
    has_region = np.isin(np.arange(len(whole.regions)), whole.area_region[is_peopled])
    area, region = _renumbered(is_peopled), _renumbered(has_region)
    areas = whole.areas.take(is_peopled)
    kept = is_peopled[whole.subarea_area]
    subarea_area = area[whole.subarea_area[kept]]
    centres = None if whole.centres_km is None else whole.centres_km[kept]
    km2 = None if whole.km2 is None else whole.km2[kept]
    subareas, subarea = whole.subareas.take(kept), _renumbered(kept)
    if merge_subareas:
        if centres is not None and km2 is not None:
            moments = [np.bincount(subarea_area, km2 * axis) for axis in centres.T]
            km2 = np.bincount(subarea_area, km2).astype(float)
            centres = np.column_stack(moments) / km2[:, None]
        subareas, subarea, subarea_area = areas, area[whole.subarea_area], np.arange(len(areas))
    regions, area_region = whole.regions.take(has_region), region[whole.area_region[is_peopled]]
    geography = Geography(subareas, areas, regions, subarea_area, area_region, centres, km2)
    return Regrouping(geography, subarea, area, region)


def lookup(table: Ints, numbers: Ints) -> Ints:
    """`table[numbers]`, where UNKNOWN stays UNKNOWN."""
    return np.append(table, UNKNOWN)[numbers]


def _renumbered(kept: Flags) -> Ints:
    return np.where(kept, np.cumsum(kept) - 1, UNKNOWN)
