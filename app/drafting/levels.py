"""The levels of places in a map or a table, and the columns elsewhere that name the same places."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache

import polars as pl

from povertymap.drafting import vocabulary as words
from povertymap.drafting.contents import Contents
from povertymap.drafting.households import Found
from povertymap.drafting.vocabulary import plain, says
from povertymap.inputs.ids import name_key
from povertymap.inputs.tables.layout import is_total

_NAME = r"name|nom|_(en|fr|es|pt)$"
_LEAST_FOUND = 0.6


@dataclass(frozen=True)
class Level:
    """Columns that divide the rows in the same way, such as a code and a name."""

    table: Contents
    columns: tuple[str, ...]  # the best id first

    @property
    def count(self) -> int:
        return len(_keys(self.table, self.columns[0]))

    @property
    def names(self) -> list[str]:
        return [it for it in self.columns if _is_words(self.table, it)]

    @property
    def depth(self) -> int | None:
        """0 for provinces, 1 for districts and 2 for anything smaller, if the names tell."""
        return next((it for it in map(depth_of, self.columns) if it is not None), None)


@dataclass(frozen=True)
class Match:
    """A column whose values are those of a level's `target` column."""

    found: Found
    target: str
    known: int  # how many of its values the level has
    values: int
    places: int
    could_be_chance: bool  # counting numbers, under different names

    @property
    def quality(self) -> float:
        return self.known / self.values + self.known / self.places

    @property
    def evidence(self) -> str:
        return (
            f"{self.known:,} of the {self.values:,} values of {self.found.column} are among the "
            f"{self.places:,} of {self.target}."
        ) + " Counting numbers can match by chance." * self.could_be_chance


def depth_of(name: str) -> int | None:
    """The level that a column's name suggests: 0 for regions, 1 for areas, 2 for sub-areas."""
    return next((at for at in (2, 1, 0) if says(words.LEVELS[at], name)), None)


@lru_cache(maxsize=256)
def levels_of(table: Contents) -> list[Level]:
    """From the largest places to the smallest, each inside the one before."""
    columns = [it for it in table.columns if _could_be_place(table, it)]
    columns = [it for it in columns if not says(words.ROW_NUMBER, it)] or columns
    groups: list[list[str]] = []
    for column in sorted(columns, key=lambda it: -table.distinct(it)):
        alike = (
            group
            for group in groups
            if table.distinct(column) >= 0.8 * table.distinct(group[0])
            and _nests(table, group[0], column)
        )
        if (group := next(alike, None)) is None:
            groups.append(group := [])
        group.append(column)
    chain: list[Level] = []
    for group in groups:
        level = Level(table, tuple(sorted(group, key=lambda it: _id_rank(table, it))))
        if not chain or _is_above(level, chain[0]):
            chain.insert(0, level)
    return chain


def _could_be_place(table: Contents, column: str) -> bool:
    if not table.could_be_id(column) or says(words.NOT_A_PLACE, column):
        return False
    if table.text(column).null_count() > max(3, table.rows / 4):
        return False
    is_count = words.PEOPLE.score(column) or words.HOUSEHOLDS.score(column)
    is_named = says(f"{words.PLACE}|{words.IDENTIFIER}", column) and not is_count
    return is_named or table.numbers(column) is None


def _id_rank(table: Contents, column: str) -> tuple[int, bool, bool]:
    return -table.distinct(column), _is_words(table, column), depth_of(column) is None


def _is_words(table: Contents, column: str) -> bool:
    has_digits = table.labelled(column).drop_nulls().str.contains(r"\d").mean()
    is_named_so = says(_NAME, column) and table.numbers(column) is None
    return is_named_so or (isinstance(has_digits, float) and has_digits < 0.5)


def _nests(table: Contents, child: str, parent: str) -> bool:
    """Nearly, since two districts can have one name."""
    pairs = pl.DataFrame({"child": table.text(child), "parent": table.text(parent)}).drop_nulls()
    return pairs.n_unique() <= 1.15 * pairs["child"].n_unique()


def _is_above(level: Level, child: Level) -> bool:
    if level.depth is None or not _nests(level.table, child.columns[0], level.columns[0]):
        return False
    return not (level.depth == 1 == child.depth or level.depth > (child.depth or 2))


@lru_cache(maxsize=1024)
def _keys(table: Contents, column: str, *, labelled: bool = False) -> frozenset[str]:
    values = table.labelled(column) if labelled else table.text(column)
    return frozenset(name_key(it) for it in values.drop_nulls().unique() if not is_total(it))


def best_match(columns: Iterable[Found], level: Level) -> Match | None:
    """The column that names most of the level's places and fewest others."""
    matches = (
        it for found in columns for target in level.columns for it in _read(found, level, target)
    )
    return max(matches, key=lambda it: it.quality - it.could_be_chance / 2, default=None)


def _read(found: Found, level: Level, target: str) -> Iterable[Match]:
    """By value labels, then by codes."""
    for ours, theirs in dict.fromkeys(
        (_keys(found.table, found.column, labelled=a), _keys(level.table, target, labelled=b))
        for a in (True, False)
        for b in (True, False)
    ):
        known = ours & theirs
        if len(known) < max(2, _LEAST_FOUND * len(ours), len(theirs) / 50):
            continue
        is_counting = all(it.isdigit() and int(it) <= 2 * len(theirs) for it in known)
        if not is_counting or _named_alike(found, level, target):
            is_renamed = plain(found.column) != plain(target)
            yield Match(
                found, target, len(known), len(ours), len(theirs), is_counting and is_renamed
            )


def _named_alike(found: Found, level: Level, target: str) -> bool:
    """Counting numbers match by chance, so the columns' names must agree as well."""
    if plain(found.column) == plain(target):
        return True
    depth = depth_of(f"{found.column} {found.label}")
    is_unnamed = level.depth is None and found.distinct >= level.count / 2 and depth != 0
    return depth is not None and (depth == level.depth or is_unnamed)
