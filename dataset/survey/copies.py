"""Households that have several rows: copies, members, and the repeats that an overlay makes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from povertymap.dataset.places.matching import Placed
from povertymap.dataset.survey.design import shared_by_group
from povertymap.estimators.data import UNKNOWN, Flags, Ints
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.problems import count
from povertymap.inputs.tables.read import Table

# What surveys call the household id. Without `household_id`, these are checked for repeats.
USUAL_IDS = ("household_id", "hhid", "hh_id", "case_id", "idhh", "hid", "id")
_PLACES = ("subarea", "area", "region")
_DESIGN = ("cluster", "stratum")
_NEARLY_ALL = 0.9
# When two rows taken at random agree less often than this, rows that agree are no accident.
_RARE = 0.01


@dataclass(frozen=True)
class Deduplicated:
    """One row for each household."""

    is_kept: Flags
    placed: Placed  # without the places on which a household's rows disagree
    spans_subareas: Flags  # the household's rows gave several sub-areas of one area


def one_row_each(table: Table, placed: Placed, notes: list[Note]) -> Deduplicated:
    """Rows are left out only under a `household_id` that the user named, and that is one."""
    deduplicated = Deduplicated(np.ones(len(table), bool), placed, np.zeros(len(table), bool))
    notes += _shared_out(table, placed)
    if "household_id" not in table:
        _review_usual_ids(table, placed, notes)
        return deduplicated
    frame, where = table.frame, table.where("household_id")
    is_copy = frame["household_id"].is_not_null() & ~frame.to_struct().is_first_distinct()
    differing = _repeats(frame.filter(~is_copy), "household_id", _scope(table))
    # Under a number that many households share, coarse values agree by chance.
    is_coarse = _chance_of_agreeing(table) > _RARE or _has_another_role(table, "household_id")
    is_doubtful = differing > (~is_copy).sum() / 2 and is_coarse
    if is_copy.any() and not is_doubtful:
        message = f"{where} shows {count(is_copy.sum(), 'row')} to be copies of others: left out."
        notes.append(Note("households", message))
        deduplicated = replace(deduplicated, is_kept=~is_copy.to_numpy())
    if differing:
        shared = _repeats(frame.filter(deduplicated.is_kept), "household_id", _scope(table))
        message = (
            f"{where} has duplicate ids in {count(shared, 'row')} whose values differ. All were "
            "kept as households; check that the file has one row for each, and list in "
            "`household_id` all the columns that identify one."
        )
        notes.append(Note("households", message))
    household = _overlaid(table, "household_id", placed)
    return deduplicated if household is None else _merged(table, household, deduplicated, notes)


def census_copies(table: Table) -> list[Note]:
    """A census's rows are never left out, since its ids are often unique only in part."""
    if "household_id" not in table:
        return []
    frame = table.frame.drop_nulls("household_id")
    if not (repeated := frame.filter(frame["household_id"].is_duplicated())).height:
        return []
    values = [it for it in frame.columns if it.startswith("x:") or it in ("size", "weight")]
    extra = repeated.height - repeated.n_unique(["household_id", *values])
    if extra < _NEARLY_ALL * (repeated.height - repeated["household_id"].n_unique()) or not values:
        return []
    message = (
        f"{table.where('household_id')} repeats the id and the values of another row in "
        f"{count(extra, 'row')}, as a file of people or an overlay does. All were counted as "
        "households: keep one row for each, as with `where`."
    )
    return [Note("census", message)]


def _review_usual_ids(table: Table, placed: Placed, notes: list[Note]) -> None:
    """A column that only looks like the id may be something else, so no row is left out."""
    for column in table.frame.columns:
        if not column.startswith("id:") or _has_another_role(table, column):
            continue
        advice = f'Set household_id = "{table.headers[column]}" to keep one row for each.'
        if (household := _overlaid(table, column, placed)) is not None:
            raise InputError(f"{_overlay_finding(table, column, household)} {advice}")
        if shared := _repeats(table.frame, column, _scope(table)):
            frame, keys = table.frame.drop_nulls(column), [column, *_scope(table)]
            alike = frame.height - frame.n_unique([*keys, *_values(table)])
            if alike < _NEARLY_ALL * (frame.height - frame.n_unique(keys)):
                advice = "Their values differ: check that the file has one row for each household."
            message = (
                f"{table.where(column)} has duplicate ids in {count(shared, 'row')}. All were "
                f"kept as households. {advice}"
            )
            notes.append(Note("households", message))


def _shared_out(table: Table, placed: Placed) -> list[Note]:
    """An overlay may part a household's weight among its places, which leaves no copies."""
    if "weight" not in table or _values(table) == ["weight"]:
        return []
    bare = replace(table, frame=table.frame.drop("weight"))
    return [
        Note(
            "households",
            f"{_overlay_finding(table, column, household)} Their weights differ, so all were kept, "
            "which makes errors too small. Keep one row for each, with its whole weight.",
        )
        for column in table.frame.columns
        if (column == "household_id" or column.startswith("id:"))
        and (household := _overlaid(bare, column, placed)) is not None
        and _overlaid(table, column, placed) is None
    ]


def _overlaid(table: Table, column: str, placed: Placed) -> Ints | None:
    """Each row's household, by its first row, if some households stand in several places.

    Ids often restart in each place. Then the rows that share one differ in their values, too.
    """
    places = {table.headers[it] for it in _PLACES if it in table}
    keys = [column, *(it for it in _DESIGN if it in table and table.headers[it] not in places)]
    frame = table.frame.select(*keys, *_values(table)).with_columns(
        place=pl.Series(np.where(placed.subarea == UNKNOWN, -2 - placed.area, placed.subarea)),
        row=pl.int_range(pl.len()),
    )
    values, has_id = pl.struct(_values(table)), pl.col(column).is_not_null()
    ids = frame.filter(has_id).group_by(keys).agg(pl.n_unique("place"), kinds=values.n_unique())
    spanning = ids.filter(pl.col("place") > 1)
    if spanning.is_empty() or (spanning["kinds"] == 1).sum() < _NEARLY_ALL * spanning.height:
        return None
    if _chance_of_agreeing(table) ** spanning.height > _RARE and spanning.height > ids.height / 2:
        return None
    first = pl.when(has_id).then(pl.min("row").over(*keys, *_values(table))).otherwise("row")
    return frame.select(first).to_series().to_numpy().astype(np.intp)


def _overlay_finding(table: Table, column: str, household: Ints) -> str:
    rows = np.bincount(household)
    return (
        f"{table.where(column)} repeats {count((rows > 1).sum(), 'household')} with the same "
        f"values, in more than one place, as an overlay with a map does: the {len(table):,} rows "
        f"are {count((rows > 0).sum(), 'household')}."
    )


def _merged(
    table: Table, household: Ints, deduplicated: Deduplicated, notes: list[Note]
) -> Deduplicated:
    """Keep each household once, in the finest place on which its rows agree."""
    finding, placed = _overlay_finding(table, "household_id", household), deduplicated.placed
    agreed, is_split = dict[str, Any](), {}
    for level in _PLACES:
        place = getattr(placed, level)
        agreed[level] = shared_by_group(household, place)
        is_split[level] = (agreed[level] == UNKNOWN) & np.isin(
            household, household[place != UNKNOWN]
        )
    if is_split["area"].any() and "longitude" not in table:
        raise InputError(
            f"{finding} Some stand in two areas ({table.rows_with(is_split['area'])}), "
            "and nothing says which is right. Keep one row for each, as with `where`, or give "
            "`longitude` and `latitude`."
        )
    fate = "is placed by its GPS" if "longitude" in table else "takes its area's mean covariates"
    notes.append(Note("households", f"{finding} Each is kept once, and {fate}."))
    is_kept = deduplicated.is_kept & (household == np.arange(len(table)))
    placed = replace(placed, **agreed)
    return Deduplicated(is_kept, placed, is_split["subarea"] & ~is_split["area"])


def _has_another_role(table: Table, column: str) -> bool:
    """A column called `id` is often the sub-area's."""
    used = {name for it in _scope(table) for name in table.headers[it].split(", ")}
    return used.issuperset(table.headers[column].split(", "))


def _values(table: Table) -> list[str]:
    """What a household has wherever it is put. Covariates and lines can come with the place."""
    own = ("welfare", "weight", "size")
    return [it for it in table.frame.columns if it in own or it.startswith("asset:")]


def _scope(table: Table) -> list[str]:
    """Households are often numbered within their cluster or place, so ids repeat only there."""
    return [it for it in (*_DESIGN, *_PLACES) if it in table]


def _chance_of_agreeing(table: Table) -> float:
    rows = table.frame.group_by(_values(table)).len()["len"].to_numpy().astype(float)
    return float(rows @ (rows - 1) / max(len(table) * (len(table) - 1), 1))


def _repeats(frame: pl.DataFrame, column: str, scope: list[str]) -> int:
    return int(frame.drop_nulls(column).select(column, *scope).is_duplicated().sum())
