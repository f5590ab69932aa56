"""A further table of a release. Each is written as CSV and Parquet, a sheet and a DuckDB table."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import polars as pl


@dataclass(frozen=True)
class FurtherTable:
    name: str  # of its files, its DuckDB table and its attribute of `Estimation`
    sheet: str
    description: str
    frame: pl.DataFrame  # without what is withheld; it has a column `indicator`
    meanings: Mapping[str, str]  # "column, column": what they hold, for the workbook's notes
    # Excel number formats by column. Other numbers are whole, or in the indicator's units.
    formats: Mapping[str, str] = field(default_factory=dict)
    in_indicator_units: tuple[str, ...] = ("estimate", "rmse", "lower", "upper")
