"""An evaluation's scores on the terminal."""

import polars as pl
from rich import box
from rich.table import Table
from rich.text import Text

from povertymap.report.evaluation.tables import shown_score
from povertymap.views.terminal import console

CRITERION_WIDTH, METHOD_WIDTH = 26, 13  # characters


def show_scores(scores: pl.DataFrame) -> None:
    """Tables for each indicator, of as many methods as fit across the terminal."""
    across = max((console.width - CRITERION_WIDTH) // METHOD_WIDTH, 1)
    for own in scores.partition_by("indicator"):
        for some in own.iter_slices(across):
            console.print(_table(some))


def show_verdict(paragraphs: list[str]) -> None:
    console.print(Text("Verdict", style="bold"))
    for paragraph in paragraphs:
        console.print(Text(paragraph), end="\n\n")


def _table(scores: pl.DataFrame) -> Table:
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column(Text(scores["indicator"][0]), no_wrap=True)
    for method in scores["method"]:
        table.add_column(Text(method), justify="right", overflow="fold")
    for column in scores.drop("method", "indicator"):
        table.add_row(column.name, *(shown_score(column.name, value) for value in column))
    return table
