"""A survey's first file, with the columns that other files in the folder can add to it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from typing import Any

import numpy as np
import polars as pl

from povertymap.drafting.contents import Contents
from povertymap.drafting.joins import Join, determines, find_join
from povertymap.drafting.text import Block, sql_name
from povertymap.drafting.vocabulary import (
    LEFT_HOUSEHOLD,
    PERSON,
    ROSTER_FILE,
    Role,
    plain,
    says,
)
from povertymap.geodata.vectors.projection import Floats

_MOST_TRIED = 12  # columns or files, for one role


@dataclass(frozen=True)
class Found:
    """A column of the first file, or of one that joins it."""

    table: Contents
    column: str
    join: Join | None = None

    def _aligned(self, values: pl.Series) -> pl.Series:
        return values.gather(self.join.row) if self.join else values

    @property
    def text(self) -> pl.Series:
        return self._aligned(self.table.text(self.column))

    @property
    def labelled(self) -> pl.Series:
        return self._aligned(self.table.labelled(self.column))

    @property
    def numbers(self) -> Floats:
        """NaN where there is no number."""
        values = self.table.numbers(self.column)
        return (
            np.full(len(self.text), np.nan) if values is None else self._aligned(values).to_numpy()
        )

    @property
    def distinct(self) -> int:
        return self.text.drop_nulls().n_unique()

    @property
    def label(self) -> str:
        return self.table.titles[self.column]

    @property
    def evidence(self) -> str:
        sign = f' is labelled "{self.label[:80]}"' if self.label else ", by its name"
        return f"{self.column} in {self.table.name}{sign}"


@dataclass
class Households:
    first: Contents
    others: Sequence[Contents]
    joins: dict[Contents, Join] = field(default_factory=dict)  # of the files that are used
    counted: dict[Contents, str] = field(default_factory=dict)  # rosters, and their new column
    derived: dict[str, tuple[str, str]] = field(default_factory=dict)  # expression and evidence

    def __post_init__(self) -> None:
        """Where several files would do, the one that is named and filed most like the first."""

        def likeness(table: Contents) -> float:
            return SequenceMatcher(None, self.first.path, table.path).ratio()

        self.others = sorted(self.others, key=likeness, reverse=True)

    @property
    def tables(self) -> list[Contents]:
        """The first file, those that are already joined to it, then the rest."""
        return list(dict.fromkeys([self.first, *self.joins, *self.others]))

    def reach(self, table: Contents, *columns: str) -> list[Found]:
        """The columns with a value for each household, or nothing if the table gives none."""
        if not set(columns) <= set(table.columns):
            return []
        if table is self.first:
            return [Found(table, it) for it in columns]
        # A name that an earlier file has too would be read from that file.
        earlier = [self.first, *self.joins]
        earlier = earlier[: earlier.index(table)] if table in earlier else earlier
        if {plain(it) for it in columns} & {plain(it) for t in earlier for it in t.titles}:
            return []
        join = find_join(self.first, table, columns) or self._through_another(table, columns)
        return [Found(table, it, join) for it in columns] if join else []

    def _through_another(self, table: Contents, columns: tuple[str, ...]) -> Join | None:
        """As when a cover sheet has each household's cluster, and a third file its GPS."""
        own = {plain(it) for it in self.first.titles}
        for middle, first_step in self.joins.items():
            if table in self.joins and self.joins[table].is_direct:
                break
            step = None if middle is table else find_join(middle, table, columns)
            if (
                step
                and own.isdisjoint(map(plain, step.own))
                and determines(middle, first_step.other, step.own)
            ):
                row, copies = (it.gather(first_step.row) for it in (step.row, step.copies))
                return Join(step.own, step.other, row, copies, is_direct=False)
        return None

    def candidates(self, role: Role) -> Iterator[Found]:
        bonus = dict.fromkeys(self.joins, 0.005) | {self.first: 0.5}
        scored = [
            (score + bonus.get(table, 0), table, column)
            for table in self.tables
            for score, column in table.ranked(role)
        ]
        for _, table, column in sorted(scored, key=lambda it: -it[0])[:_MOST_TRIED]:
            yield from self.reach(table, column)

    def find(self, role: Role, suits: Callable[[Found], bool]) -> Found | None:
        return next(filter(suits, self.candidates(role)), None)

    def use(self, found: Found) -> str:
        """Have the column's file joined, on a key that is fine enough for all that it gives."""
        if found.join:
            known = self.joins.get(found.table, found.join)
            self.joins[found.table] = max(known, found.join, key=lambda it: it.row.n_unique())
        return found.column

    def derive(self, name: str, expression: str, evidence: str) -> str:
        """A new column, under a name that no file has."""
        name = self._free(name)
        self.derived[name] = expression, evidence
        return name

    def _free(self, name: str) -> str:
        taken = {plain(it) for table in self.tables for it in table.titles}
        while name in taken:
            name += "_derived" if "_derived" not in name else "_"
        return name

    def count_members(self) -> tuple[str, Floats, str, bool] | None:
        """Household size from a roster: its name, values, evidence, and whether it is in doubt."""

        def signs(table: Contents) -> int:
            return 3 * says(ROSTER_FILE, table.name) + min(len(table.ranked(PERSON)), 3)

        rosters = []
        for table in sorted(filter(signs, self.others), key=signs, reverse=True)[:_MOST_TRIED]:
            join = find_join(self.first, table, (), by_household=True) if table.rows else None
            if join and 1.2 < np.nanmean(join.copies.to_numpy()) < 20:
                rosters.append((table, join))
        if not rosters:
            return None
        table, join = max(rosters, key=lambda it: (signs(it[0]), it[0].rows))
        self.joins[table], self.counted[table] = join, self._free("members")
        sizes = join.copies.cast(pl.Float64).to_numpy()
        evidence = (
            f"No file gives it, so the rows of {table.name} are counted: "
            f"{np.nanmean(sizes):.1f} people to a household."
        )
        flags = [it for it, label in table.titles.items() if says(LEFT_HOUSEHOLD, f"{it} {label}")]
        if flags:
            evidence += (
                f" If {flags[0]} marks people who are not members, leave them out with a `where` "
                "beside that file's path."
            )
        return self.counted[table], sizes, evidence, bool(flags)

    def write_files(self, block: Block, why_first: str) -> None:
        """`path`, with the keys that join its files."""
        evidence = [f"{self.first.name} has {self.first.rows:,} rows, and {why_first}."]
        if not self.joins:
            block.add("path", self.first.path, evidence[0])
            for key, part in self.first.part.items():
                block.add(key, part)
            return
        joins = list(self.joins.values())
        shared = next((it.own for it in joins if it.is_direct and _is_renamed(it)), joins[0].own)
        files: list[Any] = [{"path": self.first.path, **self.first.part}]
        for table, join in self.joins.items():
            files.append(self._entry(table, join, shared))
            evidence.append(
                f"{join.found:.0%} of them have a {' and '.join(join.own)} that is among the "
                f"{' and '.join(join.other)} of {table.name}."
            )
        files = [it if len(it) > 1 else it["path"] for it in files]
        is_doubtful = min(it.found for it in joins) < 0.9
        block.add("path", files, " ".join(evidence), is_doubtful=is_doubtful)
        block.add("join_on", shared)

    def _entry(self, table: Contents, join: Join, shared: tuple[str, ...]) -> dict[str, Any]:
        entry: dict[str, Any] = {"path": table.path, **table.part}
        derived = {}
        has_own = {plain(it) for it in join.other} <= {plain(it) for it in self.first.titles}
        if _is_renamed(join) and (join.own != shared or has_own):
            pairs = zip(join.own, join.other, strict=True)
            derived = {own: sql_name(other) for own, other in pairs if plain(own) != plain(other)}
            entry["join_on"] = join.own
        elif _is_renamed(join) or join.own != shared:
            entry["join_on"] = join.other
        if table in self.counted:
            key = ", ".join(map(sql_name, join.other))
            derived[self.counted[table]] = f"count(*) over (partition by {key})"
        return entry | ({"derive": derived} if derived else {})


def _is_renamed(join: Join) -> bool:
    return list(map(plain, join.own)) != list(map(plain, join.other))
