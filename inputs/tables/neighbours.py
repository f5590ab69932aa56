"""A table of neighbours: a row for each pair of areas, or a square matrix."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.project.rounds import NeighbourTable
from povertymap.inputs.tables.layout import header_key
from povertymap.inputs.tables.read import Column, NamedFrame, Table, read_table, table_headers

_WEIGHTS = ("weight", "weights", "w", "proximity")
_SIDES = {"area": ("area", "from", "focal"), "neighbour": ("neighbour", "neighbor", "to")}
MOST_COLUMNS = 8  # of a list of pairs


def read_neighbours(source: NeighbourTable | NamedFrame) -> Table:
    """The columns "area", "neighbour" and "weight". Unnamed, the ids are the first two columns."""
    roles = (
        source
        if isinstance(source, NeighbourTable)
        else NeighbourTable.model_construct(path=Path())
    )
    headers = [it for it in table_headers(source, {}) if it]
    if len(headers) > MOST_COLUMNS and not roles.neighbour:
        table = _from_matrix(source, headers)
    else:
        table = read_table(source, _columns(roles, headers))
    if "weight" not in table:
        table = replace(table, frame=table.frame.with_columns(weight=1.0))
    # An area with a blank beside it has no neighbours.
    table = table.filter(table.frame["neighbour"].is_not_null())
    if (blank := table.frame["area"].is_null()).any():
        raise InputError(f"{table.where('area')} is blank in {table.rows_with(blank)}.")
    if (unfit := ~(table.frame["weight"] >= 0).fill_null(False)).any():
        raise InputError(
            f"{table.name} has negative or missing weights in {table.rows_with(unfit)}."
        )
    return replace(table, frame=table.frame.select("area", "neighbour", "weight"))


def _columns(roles: NeighbourTable, headers: list[str]) -> dict[str, Column]:
    def called(names: tuple[str, ...]) -> str | None:
        return next((it for it in headers if header_key(it) in names), None)

    weight = roles.weight or called(_WEIGHTS)
    named = {side: getattr(roles, side) or called(names) for side, names in _SIDES.items()}
    spare = [it for it in headers if it != weight and it not in named.values()]
    columns = {"weight": Column(weight, "number", "weight")} if weight else {}
    if (unnamed := sum(not it for it in named.values())) and len(spare) != unnamed:
        raise InputError(
            f"The table of neighbours has the columns {examples(headers, 8)}. Call two of them "
            '`area` and `neighbour`, or give { path = "...", area = "...", neighbour = "..." }.'
        )
    return columns | {side: Column(it or spare.pop(0), "text", side) for side, it in named.items()}


def _from_matrix(source: NeighbourTable | NamedFrame, headers: list[str]) -> Table:
    """The header has the areas. So has the first column, or else the rows are in their order."""
    first = read_table(source, {"area": Column(headers[0], "any")})
    if len(headers) - len(first) not in (0, 1):
        raise InputError(
            f"{first.name} has {len(headers):,} columns and {len(first):,} rows. Give a square "
            "matrix, or a row for each pair with the columns `area` and `neighbour`."
        )
    ids = headers[-len(first) :]
    table = read_table(source, {name: Column(name, "number") for name in ids})
    matrix = table.frame.select(pl.nth(range(len(ids)))).fill_null(0).to_numpy()
    row, column = np.nonzero(matrix)
    areas = first.frame["area"] if len(headers) > len(ids) else pl.Series(ids)
    pairs = {"area": areas[row], "neighbour": pl.Series(ids)[column], "weight": matrix[row, column]}
    named = {"area": headers[0], "neighbour": "(the header)", "weight": "(the cells)"}
    return replace(table.take(row), frame=pl.DataFrame(pairs), headers=named)
