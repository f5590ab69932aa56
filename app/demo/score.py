"""The demo's estimates beside the truth, which only a simulated country can show."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import polars as pl
from rich.table import Table

from povertymap.views.terminal import plain_table

_DISTRICTS_SHOWN = 8


def against_truth(truth: Path, releases: Mapping[str, Path]) -> pl.DataFrame:
    """Each round's district poverty rates, with the true one as `truth`."""
    # As bytes, because Polars would take brackets in the folder's name for a pattern.
    known = pl.read_csv(truth.read_bytes(), schema_overrides={"round": pl.String})
    known = known.rename({"district": "id", "headcount": "truth"})
    columns = "id", "name", "estimate", "lower", "upper", "direct", "sample_households"
    rounds = [
        pl.read_parquet((folder / "estimates.parquet").read_bytes())
        .filter(level="area", indicator="headcount")
        .select(pl.lit(name).alias("round"), *columns)
        for name, folder in releases.items()
    ]
    return pl.concat(rounds).join(known, on=["round", "id"]).sort("round", "id")


def _percent(share: float | None) -> str:
    return "-" if share is None or np.isnan(share) else f"{share:.1%}"


def district_table(rates: pl.DataFrame) -> Table:
    """Districts of the last round, evenly spaced from the poorest to the richest."""
    last = rates.filter(round=rates["round"][-1]).sort("truth", descending=True)
    title = f"Poverty in {last['round'][0]}, from poorest to richest"
    headers = "Truth", "Estimate", "95% interval", "Survey alone"
    table = plain_table("District", right=headers, title=title)
    shown = np.unique(np.linspace(0, len(last) - 1, _DISTRICTS_SHOWN).round().astype(int))
    for row in last[shown].iter_rows(named=True):
        interval = f"{_percent(row['lower'])} to {_percent(row['upper'])}"
        truth, estimate, direct = (_percent(row[key]) for key in ("truth", "estimate", "direct"))
        table.add_row(row["name"], truth, estimate, interval, direct)
    return table


def accuracy_table(rates: pl.DataFrame) -> Table:
    """For each round: correlation with the truth, mean absolute errors, and coverage."""
    truth = pl.col("truth")
    scores = rates.group_by("round", maintain_order=True).agg(
        districts=pl.len(),
        correlation=pl.corr("estimate", "truth"),
        error=(pl.col("estimate") - truth).abs().mean(),
        direct_error=(pl.col("direct") - truth).abs().mean(),
        covered=truth.is_between("lower", "upper").mean(),
    )
    headers = "Districts", "Correlation", "Mean error", "Survey alone", "Truth in interval"
    table = plain_table("Round", right=headers, title="All districts against the truth")
    for name, districts, correlation, *errors, covered in scores.iter_rows():
        points = ("-" if error is None else f"{100 * error:.1f} points" for error in errors)
        table.add_row(name, str(districts), f"{correlation:.2f}", *points, _percent(covered))
    return table
