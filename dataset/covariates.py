"""Sub-area covariates in the geography's order, with their gaps filled and counted."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from povertymap.dataset.places.geography import Regrouping
from povertymap.dataset.places.matching import place_rows
from povertymap.dataset.variables import Variable, limit_covariates, own_variable
from povertymap.estimators.by_group import group_sums
from povertymap.estimators.data import UNKNOWN, Covariates, Flags, Floats, Geography, Population
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.problems import count
from povertymap.inputs.tables.read import Column, NamedFrame, Table, read_table

NEIGHBOURS = 8


@dataclass(frozen=True)
class Covariate:
    """One numeric column over the whole geography, with NaN for gaps."""

    source: str
    values: Floats
    variance: Floats | None = None  # of their errors, if they are measured with any
    by_area: bool = False  # an area's sub-areas share one value, and so one error


def dummy_coded(variable: Variable, source: str, every_level: bool = False) -> dict[str, Covariate]:
    """A variable as numeric columns, in which no answer is a gap."""
    if variable.levels is None:
        return {variable.name: Covariate(source, variable.values.astype(float))}
    answers = list(variable.answers().items())[0 if every_level else 1 :]
    return {f"{variable.name}={level}": Covariate(source, values) for level, values in answers}


def error_variances(table: Table, name: str) -> Floats | None:
    """By row, the variance of the measurement error in the covariate `name`, if it has any."""
    column = next((it for it in (f"se:{name}", f"variance:{name}") if it in table), None)
    if column is None:
        return None
    if table.is_categorical(f"x:{name}"):
        raise InputError(f"{table.where(f'x:{name}')} holds categories, so it can have no error.")
    given, has_value = table.frame[column].to_numpy(), table.frame[f"x:{name}"].is_not_null()
    if (unfit := has_value & pl.Series(~(given >= 0))).any():
        raise InputError(
            f"{table.where(column)} is negative or missing beside a value of {name!r}, in "
            f"{table.rows_with(unfit)}. Give 0 for a value that has no error."
        )
    return given**2 if column.startswith("se:") else given


@dataclass
class CovariateJoin:
    """Joins a round's layers, then gives any later imagery the same columns."""

    whole: Geography
    regrouping: Regrouping
    weights: Floats  # of each original sub-area in the one that it becomes
    layers: Sequence[str]
    fixed: dict[str, Covariate]  # from the population table, the same whatever the imagery
    names: list[str] = field(default_factory=list)

    def first(self, frame: pl.DataFrame | None, notes: list[Note]) -> Covariates:
        items = {} if frame is None else self._items(frame, notes)
        if clashes := items.keys() & self.fixed.keys():
            raise InputError(
                f"A layer and the population table both give {examples(sorted(clashes))}. Rename "
                "one."
            )
        items |= self.fixed
        if empty := [name for name, item in items.items() if np.isnan(item.values).all()]:
            notes.append(
                Note("covariates", f"Covariates with no values were left out: {examples(empty)}.")
            )
        self.names = [name for name in items if name not in empty]
        return self._matrix(items, notes)

    def later(self, frame: pl.DataFrame) -> Covariates:
        items = self._items(frame, [], every_level=True) | self.fixed
        if absent := [
            it for it in self.names if it not in items or np.isnan(items[it].values).all()
        ]:
            raise InputError(
                f"The newer imagery has no values for {examples(absent)}, which the model may use."
            )
        return self._matrix(items, [])

    def area_variances(self, population: Population) -> dict[str, Floats]:
        """(A,) of each noisy covariate's mean. A filled gap is off by as much as values differ."""
        kept, geography, found = self.regrouping.subarea != UNKNOWN, population.geography, {}
        target = self.regrouping.subarea[kept]
        area, weights = geography.subarea_area[target], self.weights[kept]
        people = population.people[target] * weights / np.bincount(target, weights)[target]
        share = people / np.bincount(area, people)[area]
        for name, item in self.fixed.items():
            if item.variance is not None and name in self.names:
                own = np.where(np.isnan(item.values), np.nanvar(item.values), item.variance)[kept]
                found[name] = group_sums(area, own * share ** (1 if item.by_area else 2))
        return found

    def _items(
        self, frame: pl.DataFrame, notes: list[Note], every_level: bool = False
    ) -> dict[str, Covariate]:
        limit_covariates("The table of layers", frame.height, frame.width - 1)
        finite = pl.selectors.float().replace([np.inf, -np.inf], None)
        source = NamedFrame("The table of layers", frame.with_columns(finite))
        table = read_table(source, {"subarea": Column("subarea", "place")}, others="variable")
        columns = [name for name in table.frame.columns if name != "subarea"]
        ids = replace(table, frame=table.frame.select("subarea"))
        placed = place_rows(ids, self.whole, "the population")
        rows = np.flatnonzero(placed.subarea != UNKNOWN)
        if not len(rows):
            raise InputError(" ".join(placed.unmatched) or f"{table.name} has no sub-area ids.")
        if len(np.unique(placed.subarea[rows])) < len(rows):
            raise InputError(f"{table.name} has more than one row for some sub-areas.")
        notes += [Note("covariates", f"{sentence} Left out.") for sentence in placed.unmatched]
        items = {}
        for column in columns:
            layers = [it for it in self.layers if column == it or column.startswith(f"{it}_")]
            variable = own_variable(table, column, column).take(rows)
            for name, item in dummy_coded(
                variable, max(layers, key=len, default=column), every_level
            ).items():
                values = np.full(len(self.whole.subareas), np.nan)
                values[placed.subarea[rows]] = item.values
                items[name] = Covariate(item.source, values)
        return items

    def _matrix(self, items: dict[str, Covariate], notes: list[Note]) -> Covariates:
        target, size = self.regrouping.subarea, len(self.regrouping.geography.subareas)
        limit_covariates("The project", size, len(self.names))
        kept, filler = target != UNKNOWN, _Filler(self.whole)
        share = self.weights[kept] / np.bincount(target[kept], self.weights[kept])[target[kept]]
        matrix = np.empty((size, len(self.names)))
        fills: dict[str, Counter[str]] = {}
        for at, name in enumerate(self.names):
            values, origins = filler.fill(items[name].values, kept)
            matrix[:, at] = np.bincount(target[kept], values[kept] * share)
            source = items[name].source
            fills[source] = max(fills.get(source, origins), origins, key=Counter.total)
        for source, origins in fills.items():
            if total := origins.total():
                ways = ", ".join(
                    f"{number:,} from {origin}" for origin, number in origins.items() if number
                )
                message = (
                    f"{source!r} was missing in {count(total, 'sub-area')} and was filled: {ways}."
                )
                notes.append(
                    Note("fills", message, "warning" if total > 0.05 * kept.sum() else "info")
                )
        return Covariates(tuple(self.names), tuple(items[it].source for it in self.names), matrix)


class _Filler:
    def __init__(self, geography: Geography) -> None:
        self.geography = geography

    @cached_property
    def tree(self) -> Any:
        from scipy.spatial import KDTree  # which only a gap needs

        return KDTree(self.geography.centres_km)

    def fill(self, observed: Floats, wanted: Flags) -> tuple[Floats, Counter[str]]:
        """Means of observed values only, from the nearest ring that has any."""
        is_known = ~np.isnan(observed)
        gaps = np.flatnonzero(~is_known & wanted)
        values, origins = observed.copy(), Counter[str]()
        known = np.where(is_known, observed, 0)
        groups = {
            "their area": self.geography.subarea_area,
            "their region": self.geography.subarea_region,
            "the whole country": np.zeros(len(observed), np.intp),
        }
        for origin in ["neighbours"] * (self.geography.centres_km is not None) + list(groups):
            if not len(gaps):
                break
            if origin in groups:
                group = groups[origin]
                total, number = (np.bincount(group, it)[group[gaps]] for it in (known, is_known))
            else:
                ranks = range(1, min(NEIGHBOURS + 1, len(observed)) + 1)
                near = self.tree.query(self.tree.data[gaps], list(ranks))[1]
                total, number = known[near].sum(axis=1), is_known[near].sum(axis=1)
            found = number > 0
            values[gaps[found]] = total[found] / number[found]
            origins[origin], gaps = int(found.sum()), gaps[~found]
        return values, origins
