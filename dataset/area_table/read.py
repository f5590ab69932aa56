"""Reading a table of direct estimates, without its rows of totals."""

from dataclasses import replace

import numpy as np
import polars as pl

from povertymap.dataset.counts import read_counted
from povertymap.dataset.places.matching import place_columns
from povertymap.dataset.population.people import covariate_columns, without_totals
from povertymap.inputs.errors import Note
from povertymap.inputs.ids import fold
from povertymap.inputs.problems import Problems
from povertymap.inputs.project.rounds import SurveyColumns
from povertymap.inputs.tables.columns import named_columns
from povertymap.inputs.tables.layout import is_total
from povertymap.inputs.tables.read import NamedFrame, Source, Table

ERRORS = ("direct_se", "direct_variance", "direct_cv")
SIZES = ("sample_households", "sample_clusters")
# What offices print in place of a figure. Blanks, dots and dashes are missing in every table.
SUPPRESSED = (
    *("*", "**", "***", "(*)", "†", "‡", ":", "np", "n.p.", "suppressed", "confidential"),
    *(form.format(letter) for letter in "cdfsuxz" for form in ("{}", "({})", "[{}]")),
)
WHOLE = ("nation", "national", "country", "all", "overall", "all areas", "all districts")


def read_area_table(source: Source, roles: SurveyColumns, problems: Problems) -> Table:
    """The columns under their keys' names. A suppressed figure is null."""
    figures = named_columns(roles, "number", "direct", *ERRORS, *SIZES)
    columns = place_columns(roles) | covariate_columns(roles) | figures
    columns |= named_columns(roles, "place", "area_name", "region_name")
    columns |= named_columns(roles, "number", "people")
    form = source.form if isinstance(source, NamedFrame) else source
    codes = form.missing
    if not isinstance(codes, dict):
        codes = {name: codes for column in columns.values() for name in column.names if codes}
    names = (column.names[0] for column in figures.values())
    codes = codes | {name: (*codes.get(name, ()), *SUPPRESSED) for name in names}
    if isinstance(source, NamedFrame):
        source = replace(source, form=source.form.model_copy(update={"missing": codes}))
    else:
        source = source.model_copy(update={"missing": codes})
    return read_counted(source, columns, problems)


def without_total_rows(table: Table, notes: list[Note]) -> Table:
    """Rows that are named as totals, or whose people or sample is the sum of all the others'."""
    table = without_totals(table, notes)
    is_sum = np.zeros(len(table), bool)
    for column in ("area", "area_name"):
        if column in table:
            names = table.frame[column].cast(pl.String).fill_null("")
            is_sum |= [is_total(it) or fold(it) in WHOLE for it in names]
    if "sample_households" in table and len(table) > 5:
        sizes = table.frame["sample_households"].to_numpy()
        is_sum |= (sizes > 0) & (2 * sizes == np.nansum(sizes[~is_sum]))
    if is_sum.any():
        where = f"{table.name}, {table.rows_with(is_sum)},"
        notes.append(Note("table", f"{where} holds a total and not an area: left out."))
    return table.filter(~is_sum)


def look_like_subtotals(table: Table, se: np.ndarray) -> list[str]:
    """Rows named as their region, if all are its most precise. A district may share its name."""
    names = {it: it + "_name" if it + "_name" in table else it for it in ("area", "region")}
    if names["region"] not in table:
        return []
    rows = table.frame.select(
        **{level: pl.col(name).cast(pl.String) for level, name in names.items()},
        se=pl.Series(np.where(se > 0, se, np.inf)),
    )
    rows = rows.with_columns(is_best=pl.col("se") == pl.col("se").min().over("region"))
    named = rows.filter(pl.col("area") == pl.col("region"), pl.len().over("region") > 2)
    return named["area"].to_list() if len(named) > 1 and named["is_best"].all() else []


def looks_like_a_total(direct: np.ndarray, se: np.ndarray) -> int | None:
    """The first or last row, if it is near the others' mean and far more precise than any."""
    rows = np.flatnonzero(np.isfinite(direct) & (se > 0))
    for row in (rows[-1], rows[0]) if len(rows) > 10 else ():
        others = rows[rows != row]
        is_central = abs(direct[row] - direct[others].mean()) < 0.75 * direct[others].std()
        if is_central and se[row] < min(se[others].min(), np.median(se[others]) / 3):
            return int(row)
    return None
