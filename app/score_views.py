"""An evaluation's scores on the terminal."""

import polars as pl
from rich import box
from rich.table import Table
from rich.text import Text

from povertymap.terminal import console

SHARES = ("coverage", "share_", "agreement", "relative_bias", "mean_cv")


def show_scores(scores: pl.DataFrame) -> None:
    """A table for each indicator, with a row for each column of scores.csv."""
    for (indicator,), own in scores.partition_by("indicator", as_dict=True).items():
        table = Table(box=box.SIMPLE_HEAD)
        table.add_column(Text(str(indicator)), no_wrap=True)
        for method in own["method"]:
            table.add_column(Text(method), justify="right", overflow="fold")
        for column in own.drop("method", "indicator"):
            table.add_row(column.name, *(_shown(column.name, value) for value in column))
        console.print(table)


def _shown(criterion: str, value: float | None) -> str:
    if value is None:
        return ""
    if any(word in criterion for word in SHARES):
        return f"{value:.1%}"
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
