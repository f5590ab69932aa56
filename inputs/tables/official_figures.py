"""Official figures: a column for each indicator, or a row for each as in `estimates.csv`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.project.rounds import Benchmarks
from povertymap.inputs.tables.layout import header_key
from povertymap.inputs.tables.read import Column, NamedFrame, Table, read_table, table_headers

REGIONS = ("region", "region_id", "id", "region_name", "name")
FIGURES = ("estimate", "value", "rate", "poverty_rate", "direct")
ERRORS = ("se", "standard_error", "std_error", "stderr", "rmse", "direct_se")


@dataclass(frozen=True)
class Expected:
    """What the project lets a file of benchmarks hold."""

    indicators: Sequence[str]  # the headcount first
    regions: Sequence[tuple[str, ...]]  # the columns by which other tables name regions
    classes: Sequence[str]  # the columns that could divide them


def read_benchmarks(
    source: Benchmarks | NamedFrame, expected: Expected
) -> tuple[Table, pl.DataFrame]:
    """The table, with "region" and "class" where it has them, and its figures.

    Those have the columns "row" (a position in the table), "indicator", "figure" and "se".
    """
    likely = [*(name for names in expected.regions for name in names), *expected.indicators]
    glance = {it: Column(it, "any") for it in (*likely, *REGIONS, *FIGURES)}
    headers = {header_key(it): it for it in table_headers(source, glance)}
    columns = _figure_columns(headers, expected.indicators)
    columns |= _place_columns(source, headers, expected, columns)
    table = read_table(source, columns)
    table = replace(table, notes=(*table.notes, *_unused(table, columns, expected)))
    if "level" in table:
        is_wide = table.frame["level"].str.to_lowercase().ne_missing("area")
        table = table.take(np.flatnonzero(is_wide.to_numpy()))
    names = [it.removeprefix("figure:") for it in columns if it.startswith("figure:")]
    parts = [_figures(table, name) for name in names]
    if not sum(map(len, parts)):
        raise InputError(
            f"{table.name} has no figures to benchmark to. Give it a column for regions and one "
            f"of {examples(expected.indicators, 8)}, with errors as in 'headcount_se'. "
            f"Its columns are {examples(table.all_headers, 12)}."
        )
    return table, pl.concat(parts)


def _unused(table: Table, columns: dict[str, Column], expected: Expected) -> list[Note]:
    """A column that was passed over may be an error or a class under a name that is not known."""
    known = [*REGIONS, *(name for names in expected.regions for name in names)]
    known += [name for column in columns.values() for name in column.names]
    unused = [it for it in table.all_headers if header_key(it) not in map(header_key, known)]
    if not unused or "level" in table:
        return []
    message = (
        f"{table.name} has columns that are not used: {examples(unused)}. If one divides the "
        "regions, give it to the population too. Errors go in a column such as 'headcount_se'."
    )
    return [Note("benchmark", message)]


def _first(headers: dict[str, str], names: Sequence[str]) -> str | None:
    """The header for the first of `names` that is there, as "Headcount SE" for "headcount_se"."""
    joined = {_joined(header): header for header in headers.values()}
    return next((joined[_joined(it)] for it in names if _joined(it) in joined), None)


def _joined(name: str) -> str:
    return re.sub(r"[\s._-]+", "_", header_key(name))


def _figure_columns(headers: dict[str, str], indicators: Sequence[str]) -> dict[str, Column]:
    found = {name: header for name in indicators if (header := _first(headers, [name]))}
    if not found and (header := _first(headers, FIGURES)):
        found = {indicators[0]: header}
    columns = {}
    for name, header in found.items():
        columns[f"figure:{name}"] = Column(header, "number", "benchmarks")
        spellings = [f"{header}_se", f"se_{header}", *ERRORS * (len(found) == 1)]
        if error := _first(headers, spellings):
            columns[f"se:{name}"] = Column(error, "number", "benchmarks")
    for key in ("indicator", "level"):
        if header := _first(headers, [key]):
            columns[key] = Column(header, "text", "benchmarks")
    return columns


def _place_columns(
    source: Benchmarks | NamedFrame,
    headers: dict[str, str],
    expected: Expected,
    taken: dict[str, Column],
) -> dict[str, Column]:
    region, by = (source.region, source.by) if isinstance(source, Benchmarks) else (None, None)
    spellings = [*expected.regions, *((it,) for it in REGIONS)]
    held = [names for names in spellings if all(header_key(it) in headers for it in names)]
    region = region or next(iter(held), None)
    used = [*(region or ()), *(it for names in held for it in names)]
    used += [column.names[0] for column in taken.values()]
    shared = set(map(header_key, expected.classes)) - set(map(header_key, used))
    classes = [by] if by else [header for key, header in headers.items() if key in shared]
    if len(classes) > 1:
        raise InputError(
            f"The benchmarks could be divided by any of {examples(classes)}. Keep one of those "
            'columns, or name it: benchmarks = { path = "...", by = "..." }.'
        )
    columns = {"region": Column(region, "place", "benchmarks.region")} if region else {}
    return columns | ({"class": Column(classes[0], "place", "benchmarks.by")} if classes else {})


def _figures(table: Table, name: str) -> pl.DataFrame:
    """The rows of one column that have a figure."""
    key, error = f"figure:{name}", f"se:{name}"
    indicator = pl.col("indicator").fill_null(name) if "indicator" in table else pl.lit(name)
    figures = table.frame.with_row_index("row").select(
        "row",
        indicator=indicator,
        figure=pl.col(key).fill_nan(None),
        se=pl.col(error).fill_nan(None) if error in table else pl.lit(None, pl.Float64),
    )
    is_rate = pl.col("indicator").str.contains("^(headcount|gap|severity)")
    faults = [
        (key, is_rate & ~pl.col("figure").is_between(0, 1), "is outside 0 to 1"),
        (error, (pl.col("se") < 0) | (is_rate & (pl.col("se") > 0.5)), "is no standard error"),
    ]
    for column, test, fault in faults:
        if (rows := figures.select(test.fill_null(False)).to_series()).any():
            header = table.headers[column]
            raise InputError(
                f"{table.where(column)} {fault} in {table.rows_with(rows)}. Rates and their errors "
                f'are fractions: for percentages, add derive = {{ {header} = "{header} / 100" }}.'
            )
    return figures.drop_nulls("figure")
