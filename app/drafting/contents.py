"""A table in the folder: its header at once, and its values only if they are asked for."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import polars as pl

from povertymap.drafting import vocabulary
from povertymap.drafting.vocabulary import Role, says, welfare_score
from povertymap.geodata.vectors import read as vectors
from povertymap.inputs.errors import InputError
from povertymap.inputs.problems import Problems
from povertymap.inputs.project.table_keys import TableSource
from povertymap.inputs.tables.formats.attributes import attribute_frame
from povertymap.inputs.tables.formats.detect import open_table
from povertymap.inputs.tables.read import Column, NamedFrame, Source, Table, read_table

# Of a wider table, only the columns whose names or labels suggest a role are read.
_NARROW = 60
_OF_A_ROLE = 8
_ROLES = [it for it in vars(vocabulary).values() if isinstance(it, Role)]
_TELLING = f"{vocabulary.IDENTIFIER}|{vocabulary.PLACE}|^hv015$|^sh(dist|zone|reg|state)"


@dataclass(eq=False)
class Contents:
    """A file, a sheet of a workbook, or the attributes of a vector layer."""

    root: Path
    path: str  # from `root`, as the project file will have it
    part: dict[str, str]  # the `sheet` or `layer`, where there are several
    titles: dict[str, str]  # each column's name, with its variable label if it has one
    vector: vectors.VectorLayer | None = None
    geometry: str = ""  # "point", "line" or "polygon"
    _ranked: dict[Role, list[tuple[float, str]]] = field(default_factory=dict)

    @classmethod
    def of_table(cls, root: Path, path: str, part: dict[str, str]) -> "Contents":
        with open_table(TableSource.model_validate({"path": root / path, **part})) as raw:
            titles = {it.strip(): raw.titles.get(at, "") for at, it in enumerate(raw.headers)}
        return cls(root, path, part, {name: it for name, it in titles.items() if name})

    @property
    def name(self) -> str:
        return " ".join([Path(self.path).name, *(f"({it})" for it in self.part.values())])

    def ranked(self, role: Role) -> list[tuple[float, str]]:
        """The columns that may have the role, with their scores, the likeliest first."""
        if role not in self._ranked:
            scores = [(role.score(name, label), name) for name, label in self.titles.items()]
            self._ranked[role] = sorted((it for it in scores if it[0]), key=lambda it: -it[0])
        return self._ranked[role]

    @cached_property
    def amounts(self) -> dict[str, float]:
        """The columns that may be welfare, with their scores, the likeliest first."""
        scores = {name: welfare_score(name, label) for name, label in self.titles.items()}
        best = sorted(filter(scores.get, scores), key=lambda it: -scores[it])[:_OF_A_ROLE]
        return {name: scores[name] for name in best}

    @cached_property
    def _table(self) -> Table | None:
        names = list(self.titles)
        if len(names) > _NARROW:
            likely = [name for role in _ROLES for _, name in self.ranked(role)[:_OF_A_ROLE]]
            telling = [it for it in names if says(_TELLING, it)][:_NARROW]
            names = list(dict.fromkeys([*likely, *self.amounts, *telling]))
        columns = {f"text {name}": Column(name, "any") for name in names}
        columns |= {f"value {name}": Column(name, "variable") for name in names}
        try:
            return read_table(self._source(names), columns, problems=Problems())
        except InputError:
            return None

    def _source(self, names: Sequence[str]) -> Source:
        if self.vector is None:
            return TableSource.model_validate({"path": self.root / self.path, **self.part})
        return NamedFrame(self.name, attribute_frame(vectors.read_whole(self.vector, names)[1]))

    @cached_property
    def columns(self) -> list[str]:
        """Those that were read, and are not blank throughout."""
        read = [it for it in self.titles if self._table and f"text {it}" in self._table]
        return [it for it in read if self.text(it).null_count() < self.rows]

    @property
    def rows(self) -> int:
        return len(self._table) if self._table else 0

    def text(self, column: str) -> pl.Series:
        assert self._table is not None
        return self._table.frame[f"text {column}"].cast(pl.String)

    def numbers(self, column: str) -> pl.Series | None:
        if column not in self.columns or not self._table or f"value {column}" not in self._table:
            return None
        values = self._table.frame[f"value {column}"]
        return values if values.dtype.is_float() else None

    def labelled(self, column: str) -> pl.Series:
        """The text, with value labels in place of the codes that have one."""
        assert self._table is not None
        return self.text(column).replace(dict(self._table.labels.get(f"text {column}", {})))

    def distinct(self, column: str) -> int:
        return self.text(column).drop_nulls().n_unique()

    def could_be_id(self, column: str) -> bool:
        numbers = self.numbers(column)
        return self.distinct(column) > 1 and (numbers is None or bool((numbers % 1 == 0).all()))
