"""From a release's tables to the areas that a programme chooses among, and back to a table."""

from collections.abc import Mapping

import numpy as np
import polars as pl

from povertymap.estimators.data import Floats
from povertymap.estimators.results import LEVELS
from povertymap.estimators.targeting.allocation import Allocation, Areas, Figures
from povertymap.estimators.targeting.ranks import rank_of
from povertymap.report.table import NATION_ID, with_caveat


def gap_of(headcount: str) -> str:
    """The name of the poverty gap at the same line as this headcount."""
    return "gap" + headcount.removeprefix("headcount")


def areas_of(estimates: pl.DataFrame, draws: pl.DataFrame, headcount: str) -> Areas:
    """Where an area's figure is withheld its region's stands in, and failing that the nation's."""
    rows = estimates.filter(level="area", indicator=headcount)

    def first_known(table: pl.DataFrame, indicator: str, *sources: tuple[str, str]) -> pl.Series:
        keys = {"area": pl.col("id"), "region": pl.col("region"), "nation": pl.lit(NATION_ID)}
        columns = [
            rows.select(id=keys[level], region="region")
            .join(
                table.filter(level=level, indicator=indicator), "id", "left", maintain_order="left"
            )
            .get_column(column)
            for level, column in sources
        ]
        return pl.select(pl.coalesce(columns)).to_series()

    def figures(*sources: tuple[str, str]) -> Figures:
        rate, gap = (first_known(estimates, it, *sources) for it in (headcount, gap_of(headcount)))
        return Figures(rate.to_numpy(), None if gap.has_nulls() else gap.to_numpy())

    wider = (("region", "estimate"), ("nation", "estimate"))
    drawn = first_known(draws, headcount, *((level, "draws") for level in LEVELS))
    return Areas(
        people=rows["people"].to_numpy(),
        own=figures(("area", "estimate"), *wider),
        regional=figures(("region", "direct"), *wider),
        draws=drawn.list.to_array(len(drawn[0])).to_numpy().T.astype(float),
    )


def allocation_table(
    estimates: pl.DataFrame, headcount: str, areas: Areas, allocation: Allocation
) -> pl.DataFrame:
    """A row for each area, the poorest first."""
    rows = estimates.filter(level="area", indicator=headcount)
    served, money = allocation.served, allocation.money
    columns = {
        "rank": rank_of(areas.own.rate),
        "poor": areas.own.rate * areas.people,
        "chosen": served > 0,
        "people_served": served,
    }
    if money is not None:
        columns |= {
            "amount": money,
            "amount_per_person": money / np.where(served > 0, served, np.nan),
        }
    own = rows.select("id", "name", "region", "indicator", "estimate", "people")
    parts = [own, pl.DataFrame(columns, nan_to_null=True), rows.select(pl.col("^caveat$"))]
    return pl.DataFrame([column for part in parts for column in part]).sort("rank")


def performance_table(performance: Mapping[str, Floats], caveat: str | None) -> pl.DataFrame:
    """A row for each measure, from its (3,) expected value and 95% limits."""
    rows = [(name, *values) for name, values in performance.items()]
    table = pl.DataFrame(rows, ["measure", "estimate", "lower", "upper"], orient="row")
    return with_caveat(table.fill_nan(None), caveat)
