"""Rows that repeat a household where no id says so, found by their values alone."""

import re
from contextlib import suppress

import numpy as np
import polars as pl

from povertymap.dataset.places.redistricting import IS_COPY
from povertymap.estimators.data import Survey
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.tables.read import Column, Source, Table, read_table

_VALUES = ("welfare", "weight", "size")
_ID_NAME = re.compile(
    r"hh|house|menage|ménage|hogar|domic|folio|case|^[mh]?v002$|(^|_)id|id$", re.I
)
_FIRST_COLUMNS = 40  # ids stand near the start, and a recode file has thousands of columns
_NEARLY_ALL = 0.9


def repeated_rows(survey: Survey, table: Table, source: Source) -> Note | None:
    """`table` holds the rows of `survey`, in its order, and `source` is the round's first file."""
    frame = pl.DataFrame({key: getattr(survey, key) for key in _VALUES}).with_columns(
        group=survey.cluster if "cluster" in table else survey.area, place=survey.subarea
    )
    if IS_COPY in table:  # a crosswalk made these, so each is a group of its own
        own = pl.when(table.frame[IS_COPY]).then(-2 - pl.int_range(pl.len()))
        frame = frame.with_columns(group=own.otherwise("group"))
    groups = frame.group_by("group", *_VALUES).agg(pl.len(), pl.n_unique("place"))
    extra = len(frame) - len(groups)
    is_fine = _chance_repeats(groups) < 0.1 * extra
    spans = (groups["place"] - 1).sum() > extra / 2
    is_sure = _fill_their_sizes(groups) or (is_fine and extra > 0.3 * len(frame))
    if not (is_sure or (is_fine and extra > max(4, 0.02 * len(frame)))):
        return None
    advice = _advice(frame, table, source)
    # A few repeats, as in a file of women, could be twin households, unless an id repeats too.
    if not (is_sure or spans or advice):
        return None
    advice = advice or "Give `household_id`, the columns that identify one, to keep each once."
    likeness = (
        "in another place, as after an overlay with a map"
        if spans
        else "as in a file of people: the rows look like people, not households"
    )
    return Note(
        "households",
        f"{extra:,} of the survey's {len(frame):,} rows repeat another's welfare, weight, "
        f"size and cluster, {likeness}. All were kept as households, which counts some several "
        f"times and makes errors too small. {advice}",
    )


def _chance_repeats(groups: pl.DataFrame) -> float:
    """How many rows would repeat another of their cluster if welfare were dealt out at random."""
    counts, held = (
        groups[it].value_counts()["count"].to_numpy() * 1.0 for it in ("welfare", "group")
    )
    if np.median(held) == 1:  # welfare may be the cluster's own
        return np.inf
    agreeing = counts @ (counts - 1) / max(len(groups) * (len(groups) - 1), 1)
    return float(agreeing * (held @ (held - 1)) / 2)


def _fill_their_sizes(groups: pl.DataFrame) -> bool:
    """A household of five has five rows, and two that are alike have ten."""
    several = groups.filter(pl.col("size") > 1)
    full = (several["len"] % several["size"] == 0).sum()
    return several["size"].n_unique() > 1 and full >= max(5, 0.8 * len(several))


def _advice(frame: pl.DataFrame, table: Table, source: Source) -> str:
    """Name a column only if it tells households apart, since rows that share it are left out."""
    fits = {}
    for name, ids in _other_columns(table, source).items():
        rows = frame.with_columns(id=ids).group_by("group", "id")
        found = rows.agg(pl.len(), pl.first("size"), kinds=pl.struct(_VALUES).n_unique())
        is_sized = "size" in table and (found["len"] == found["size"]).sum() > 0.8 * len(found)
        is_id = (found["kinds"] == 1).all() and len(found) < len(frame) and not ids.has_nulls()
        if is_id and (is_sized or _ID_NAME.search(name)):
            fits[name] = (is_sized, len(found))
    if not fits:
        return ""
    best = max(fits, key=fits.__getitem__)
    within = table.headers.get("cluster") or table.headers.get("area")
    names = ", ".join(f'"{it}"' for it in [*(within.split(", ") if within else ()), best])
    return f"Set household_id = [{names}] to keep one row for each of {fits[best][1]:,} households."


def _other_columns(table: Table, source: Source) -> dict[str, pl.Series]:
    """The columns with no role that could be ids, for the rows of `table`."""
    used = {header for alias, header in table.headers.items() if not alias.startswith("id:")}
    names = [
        name
        for at, name in enumerate(it.strip() for it in table.all_headers)
        if name and name not in used and (at < _FIRST_COLUMNS or _ID_NAME.search(name))
    ]
    columns = {name: Column(name, "any", required=False) for name in names[: 2 * _FIRST_COLUMNS]}
    with suppress(InputError):
        other = read_table(source, columns)
        if other.frame.width:
            at = table.rows.replace_strict(other.rows, range(len(other)), default=None)
            found = other.frame.select(pl.all().gather(at)).to_dict()
            return {name: it for name, it in found.items() if not it.str.contains(r"\d\.\d").any()}
    return {}
