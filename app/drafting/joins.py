"""The id that two tables share, found by how its values overlap."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from difflib import SequenceMatcher
from functools import lru_cache
from itertools import combinations

import polars as pl

from povertymap.drafting.contents import Contents
from povertymap.drafting.vocabulary import (
    CLUSTER,
    HOUSEHOLD_ID,
    IDENTIFIER,
    LEVELS,
    PLACE,
    STRATUM,
    URBAN,
    plain,
    says,
)
from povertymap.inputs.ids import SEPARATOR, id_key

Key = tuple[str, ...]

_LEAST_FOUND = 0.7  # of the first table's rows
_LEAST_USED = 0.5  # of the other's ids, where the names differ: 1 to 20 are among any 1 to 800
_MOST_PARTS = 7


@dataclass(frozen=True)
class Join:
    own: Key
    other: Key
    row: pl.Series  # for each row of the first table, its first match in the other
    copies: pl.Series  # and how many matches it has
    is_direct: bool = True  # else `own` is in a file that was joined earlier

    @property
    def found(self) -> float:
        return 1 - self.row.null_count() / len(self.row)


@lru_cache(maxsize=512)
def ids(table: Contents, key: Key, by_label: bool = False) -> pl.Series:
    """The key of each row, without differences of spelling."""
    parts = []
    for at, column in enumerate(key):
        text = table.labelled(column) if by_label else table.text(column)
        tidy = {it: id_key(it) for it in text.drop_nulls().unique()}
        parts.append(text.replace_strict(tidy, default=None, return_dtype=pl.String).alias(str(at)))
    return pl.DataFrame(parts).select(id=pl.concat_str(pl.all(), separator=SEPARATOR))["id"]


def determines(table: Contents, key: Key, columns: Sequence[str]) -> bool:
    """Whether rows with the same key agree in `columns`."""
    values = [table.text(name).alias(str(at)) for at, name in enumerate(columns)]
    rows = pl.DataFrame([ids(table, key), *values]).drop_nulls("id").unique()
    return rows["id"].n_unique() == rows.height


@lru_cache(maxsize=512)
def find_join(
    first: Contents, other: Contents, wanted: Key, *, by_household: bool = False
) -> Join | None:
    """The best key that gives each row of `first` one value of each of `wanted`.

    With `by_household`, the key must also tell all the rows of `first` apart.
    """
    best, best_score = None, 0.0
    for own, theirs in _pairs(first, other, wanted):
        mine, known = _both(first, own, other, theirs)
        found = int(mine.is_in(known.implode()).sum()) / len(mine)
        if found < _LEAST_FOUND or (by_household and mine.n_unique() < 0.98 * len(mine)):
            continue
        used = known.drop_nulls().unique().is_in(mine.implode()).to_numpy()
        likeness = SequenceMatcher(None, plain(" ".join(own)), plain(" ".join(theirs))).ratio()
        are_clusters = all(CLUSTER.score(" ".join(it)) > 10 for it in (own, theirs))
        if likeness < 1 and not are_clusters and used.sum() < _LEAST_USED * len(used):
            continue
        # An id of households is surer than one of their clusters, and one column than several.
        score = 4 * found + used.sum() / len(used) + likeness + used.sum() / len(mine) / 2
        score -= len(own) / 10
        if score > best_score and determines(other, theirs, wanted):
            best, best_score = (own, theirs), score
    if best is None:
        return None
    mine, known = _both(first, best[0], other, best[1])
    rows = known.to_frame().with_row_index().group_by("id").agg(pl.col("index").min(), pl.len())
    matched = mine.to_frame().join(rows, on="id", how="left", maintain_order="left")
    return Join(*best, matched["index"], matched["len"])


def _both(first: Contents, own: Key, other: Contents, theirs: Key) -> tuple[pl.Series, pl.Series]:
    """The two keys as codes or, if no code is shared, as value labels."""
    mine, known = ids(first, own), ids(other, theirs)
    if mine.is_in(known.implode()).any():
        return mine, known
    return ids(first, own, True), ids(other, theirs, True)


def _pairs(first: Contents, other: Contents, wanted: Sequence[str]) -> Iterator[tuple[Key, Key]]:
    mine, theirs = _keys(first), [it for it in _keys(other) if it not in wanted]
    alike = [(a, b) for a in mine for b in theirs if plain(a) == plain(b)]
    for a in mine:
        for b in theirs:
            if (a, b) in alike or _may_pair(first, a, other, b):
                yield (a,), (b,)
    alike += [(a, b) for a, b in _same_roles(first, other) if a in mine and b in theirs]
    alike = [it for it in dict.fromkeys(alike) if _is_named_as_id(first, it[0])][:_MOST_PARTS]
    for size in 2, 3, 4:
        for parts in combinations(alike, size):
            own, others = zip(*parts, strict=True)
            if len(set(own)) == len(set(others)) == size:
                yield own, others


def _same_roles(first: Contents, other: Contents) -> Iterator[tuple[str, str]]:
    for role in CLUSTER, HOUSEHOLD_ID:
        for (_, a), (_, b) in zip(first.ranked(role)[:1], other.ranked(role)[:1], strict=False):
            yield a, b


def _may_pair(first: Contents, a: str, other: Contents, b: str) -> bool:
    """Counting numbers overlap by chance, so under different names they must be ids of one kind."""
    numbers = first.numbers(a)
    if numbers is None or (numbers > 3 * first.distinct(a) + 100).all():
        return first.distinct(a) > 2
    if first.distinct(a) == first.rows:
        return _is_named_as_id(first, a) and _is_named_as_id(other, b)
    ours, theirs = (a, first.titles[a]), (b, other.titles[b])
    has_role = any(it.score(*ours) and it.score(*theirs) for it in (CLUSTER, HOUSEHOLD_ID, STRATUM))
    return has_role or any(says(it, " ".join(ours)) and says(it, " ".join(theirs)) for it in LEVELS)


def _keys(table: Contents) -> list[str]:
    return [
        it
        for it in table.columns
        if table.could_be_id(it) and (_is_named_as_id(table, it) or table.distinct(it) > 20)
    ]


def _is_named_as_id(table: Contents, column: str) -> bool:
    label = table.titles[column]
    has_role = any(it.score(column, label) for it in (HOUSEHOLD_ID, CLUSTER, STRATUM, URBAN))
    return has_role or says(f"{IDENTIFIER}|{PLACE}", column) or says("identif", label)
