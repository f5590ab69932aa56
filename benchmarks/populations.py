"""The populations of `../shared/populations` as the estimators take them, and surveys of them."""

import runpy
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from povertymap.estimators.data import Census, Covariates, Floats, Ints, Line, Population, Survey
from povertymap.estimators.indicators.measures import Gini
from tests.estimators.simulated import geography

FOLDER = Path("../shared/populations")
PLACES = ["region", "area", "subarea"]


@cache
def _sampler() -> Any:
    """The two-stage design that comes with the populations."""
    return runpy.run_path(str(FOLDER / "trial.py"))["draw"]


@dataclass(frozen=True)
class KnownPopulation:
    units: pd.DataFrame  # a row for each household, sorted by place; places are numbered from 0
    lines: Mapping[str, float]

    @classmethod
    def of(cls, units: pd.DataFrame, poor: tuple[float, ...]) -> "KnownPopulation":
        units = units.assign(size=units.get("size", 1.0), psu=units.get("psu", units.subarea))
        numbers = {name: pd.factorize(units[name], sort=True)[0] for name in (*PLACES, "psu")}
        units = units.assign(**numbers).sort_values("subarea", kind="stable", ignore_index=True)
        return cls(units, {f"{share:.0%}": units.welfare.quantile(share) for share in poor})

    @cached_property
    def covariates(self) -> list[str]:
        return list(self.units.columns.difference([*PLACES, "psu", "welfare", "size"]))

    def _of_households(self, rows: pd.DataFrame) -> Covariates:
        return _table(rows[self.covariates + ["size"] * (self.units["size"].nunique() > 1)])

    def population(self, census: bool) -> Population:
        """What the estimator may know: a census without welfare, or sub-areas' covariate means."""
        units, by_subarea = self.units, self.units.groupby("subarea")
        shape = geography(
            by_subarea.area.first().to_numpy(), units.groupby("area").region.first().to_numpy()
        )
        counts = by_subarea["size"].sum().to_numpy(float), by_subarea.size().to_numpy(float)
        if not census:
            return Population(shape, *counts, _table(by_subarea[self.covariates].mean()))
        size = units["size"].to_numpy(float)
        households = Census(units.subarea.to_numpy(), size, self._of_households(units))
        return Population(shape, *counts, Covariates.none(len(shape.subareas)), households)

    def survey(self, design: Mapping[str, float], rng: np.random.Generator) -> Survey:
        """`design` has clusters and take, and may have tilt_clusters and tilt_households."""
        plain = {"copies": 1, "tilt_clusters": 1.0, "tilt_households": 1.0}
        rows = _sampler()(self.units, SimpleNamespace(**plain | dict(design)), rng)
        region, area, subarea = (rows[name].to_numpy() for name in PLACES)
        areas = self.units.area.max() + 1
        return Survey(
            welfare=rows.welfare.to_numpy(float),
            weight=rows.weight.to_numpy(float),
            size=rows["size"].to_numpy(float),
            cluster=pd.factorize(rows.psu, sort=True)[0],
            stratum=region,
            subarea=subarea,
            area=area,
            region=region,
            lines=tuple(Line(name, np.full(areas, line)) for name, line in self.lines.items()),
            covariates=self._of_households(rows),
        )

    @cached_property
    def truth(self) -> dict[str, Floats]:
        """(A,) by indicator."""
        area: Ints = self.units.area.to_numpy()
        welfare, size = (self.units[name].to_numpy(float) for name in ("welfare", "size"))
        values = {f"headcount_{name}": welfare < line for name, line in self.lines.items()}
        means = {
            name: np.bincount(area, size * each) / np.bincount(area, size)
            for name, each in (values | {"mean": welfare}).items()
        }
        gini = [Gini()(welfare[area == a], size[area == a]) for a in range(area.max() + 1)]
        return means | {"gini": np.array(gini)}


def _table(columns: pd.DataFrame) -> Covariates:
    return Covariates(tuple(columns), tuple(columns), columns.to_numpy(float))
