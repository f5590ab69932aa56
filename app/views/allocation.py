"""An allocation and its performance. They are what was asked for, so they go to stdout."""

from pathlib import Path

import polars as pl
from rich.console import Console
from rich.table import Column, Table

from povertymap.estimators.targeting.allocation import Programme
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.problems import count
from povertymap.releases.store import Release
from povertymap.report.exhibits.exhibit import MISSING, Number
from povertymap.views.terminal import show_notes

LISTED = 15
RULES = {
    "poorest": "poorest areas first",
    "poor": "in proportion to the poor",
    "gap": "in proportion to the poverty gap",
}
MEASURES = {
    "reach": "Share of the poor reached",
    "exclusion_error": "Exclusion error: the poor who are missed",
    "inclusion_error": "Inclusion error: the served who are not poor",
    "reach_by_regions": "Reached using the survey's regions alone",
    "reach_gain": "Gain in reach over regions",
    "money_to_poor": "Share of the money that goes to the poor",
    "money_to_poor_by_regions": "The same using the survey's regions alone",
    "money_to_poor_gain": "Gain in that share over regions",
}


def show_allocation(
    release: Release,
    programme: Programme,
    table: pl.DataFrame,
    summary: pl.DataFrame,
    target: Path | None,
    notes: list[Note],
) -> None:
    """Print the first chosen areas and the targeting performance. `target` is the file written."""
    console = Console(markup=False, emoji=False, highlight=False)
    manifest, chosen = release.manifest, table.filter("chosen")
    served, people = float(table["people_served"].sum()), float(table["people"].sum())
    title = f"{manifest.project}, round {manifest.round}, release {manifest.release}"
    console.print(title, style="bold", soft_wrap=True)
    if manifest.caveat:
        console.print(manifest.caveat, style="yellow", soft_wrap=True)
    console.print(
        f"By {table['indicator'][0]}, {RULES[programme.rule]}: {len(chosen):,} of "
        f"{count(len(table), 'area')}, and {served:,.0f} people ({served / people:.1%}).\n",
        soft_wrap=True,
    )
    console.print(_areas(chosen.head(LISTED)))
    if len(chosen) > LISTED or target:
        where = f"Every area is in {target}." if target else "--to writes them all to a file."
        console.print(
            f"{len(chosen) - LISTED:,} more. " * (len(chosen) > LISTED) + where, soft_wrap=True
        )
    console.print("", _performance(summary))
    show_notes([*notes, *_notes(release, programme, table)])


def _table(first: str, *numbers: str) -> Table:
    columns = (Column(name, justify="right", no_wrap=True) for name in numbers)
    return Table(Column(first, overflow="fold"), *columns, box=None, pad_edge=False)


def _areas(rows: pl.DataFrame) -> Table:
    wholes = {"poor": "Poor", "people_served": "Served", "amount": "Amount"}
    wholes = {key: label for key, label in wholes.items() if key in rows.columns}
    table = _table("Area", "Rank", "Rate", *wholes.values())
    for row in rows.iter_rows(named=True):
        cells = [Number(row["rank"]), Number.share(row["estimate"])]
        cells += [Number(row[key], 2 if key == "amount" else 0) for key in wholes]
        table.add_row(row["name"], *map(str, cells))
    return table


def _performance(summary: pl.DataFrame) -> Table:
    table = _table("", "Expected", "95% interval")
    rows = {row[0]: row[1:4] for row in summary.rows()}
    for key in filter(rows.__contains__, MEASURES):
        is_gain = key.endswith("_gain")
        mean, lower, upper = (Number(it, 1, " pp" if is_gain else "%", is_gain) for it in rows[key])
        table.add_row(MEASURES[key], str(mean), f"{lower} to {upper}" if lower.exists else MISSING)
    return table


def _notes(release: Release, programme: Programme, table: pl.DataFrame) -> list[Note]:
    notes, served = [], float(table["people_served"].sum())
    if release.manifest.failed_checks:
        failed = examples(check.name for check in release.manifest.failed_checks)
        notes.append(Note("checks", f"This release failed the checks of {failed}."))
    if blank := table.filter(pl.col("estimate").is_null())["name"].to_list():
        message = (
            f"The region's figure stands in where the estimate is withheld: {examples(blank)}."
        )
        notes.append(Note("allocate", message))
    if programme.people is None:
        message = "Everyone in an area that takes part counts as served."
        if programme.budget:
            message += " Judge by the share of the money, or give --transfer to serve a set number."
        notes.append(Note("allocate", message, "info"))
    elif (spare := 1 - served / programme.people) > 1e-9:
        left = (
            f"{spare * programme.budget:,.2f} is unspent" if programme.budget else "all are served"
        )
        notes.append(Note("allocate", f"These areas have only {served:,.0f} people, so {left}."))
    return notes
