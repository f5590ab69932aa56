"""Lists and comparisons of releases. They are what was asked for, so they go to stdout."""

import json
from collections.abc import Sequence

import polars as pl
from rich.console import Console

from povertymap.inputs.problems import count
from povertymap.releases.differences import Differences
from povertymap.releases.manifest import FILE_NAME, Manifest, read_manifest
from povertymap.releases.store import Release, Releases
from povertymap.views.summary import figure
from povertymap.views.terminal import plain_table

LISTED = 10
NOTABLE = 2.0  # errors of the difference


def show_list(stores: Sequence[Releases]) -> None:
    """Print a row for each release of each round, including a held one."""
    about = "Kind", "Method", "Created (UTC)", "Failed checks"
    table = plain_table("Round", "Release", "Status", *about)
    for releases in stores:
        current = releases.current_name()
        for release in releases.all():
            status = "current" * (release.name == current)
            table.add_row(releases.round, release.name, status, *_row(release.manifest))
        if (releases.held / FILE_NAME).is_file():
            table.add_row(releases.round, "", "held", *_row(read_manifest(releases.held)))
    _console().print(table if table.rows else "There are no releases yet.")


def show_comparison(earlier: Release, later: Release, found: Differences) -> None:
    """Print how inputs, settings and estimates differ between two releases."""
    console = _console()
    console.print(f"From {_title(earlier)} to {_title(later)}", style="bold")
    for caveat in dict.fromkeys(it.manifest.caveat for it in (earlier, later)):
        if caveat:
            console.print(caveat, style="yellow", soft_wrap=True)
    console.print("\nInputs" if found.inputs else "\nThe inputs are the same.", style="bold")
    for (change, role), paths in found.inputs.items():
        many = f"{len(paths):,} files of {role}, from {min(paths)} to {max(paths)}"
        for named in paths if len(paths) <= LISTED else [many]:
            console.print(f"  {change}: {named}", soft_wrap=True)
    console.print("\nSettings" if found.settings else "\nThe settings are the same.", style="bold")
    for key, values in found.settings.items():
        before, after = (
            "unset" if it is None else json.dumps(it, ensure_ascii=False) for it in values
        )
        console.print(f"  {key}: {before} to {after}", soft_wrap=True)
    for rows in found.moves.sort("indicator", maintain_order=True).partition_by("indicator"):
        console.print(f"\n{rows['indicator'][0]}", style="bold")
        _show_moves(console, rows)


def _show_moves(console: Console, rows: pl.DataFrame) -> None:
    areas = rows.filter(level="area")
    both = areas.drop_nulls("change")
    if lone := areas.height - both.height:
        console.print(f"{count(lone, 'area')} with an estimate in only one of the releases.")
    moved = both.filter(pl.col("change").abs() > 1e-9 * pl.col("before").abs())
    if moved.is_empty():
        console.print("No area moved." if len(both) else "Nothing to compare.")
        return
    notable = moved.filter(pl.col("change_in_errors").abs() > NOTABLE).height
    against = f"{notable:,} by more than {NOTABLE:g} errors of the difference"
    if moved["error"].is_null().all():
        against = "with no errors to set that against"
    console.print(
        f"{moved.height:,} of {count(both.height, 'area')} moved, by "
        f"{figure(moved['change'].abs().mean())} on average, and {against}.",
        soft_wrap=True,
    )
    figures = "Before", "After", "Change", "Error", "In errors"
    table = plain_table("Level", "Id", "Name", right=figures)
    for row in pl.concat([rows.filter(level="nation"), moved.head(LISTED)]).iter_rows(named=True):
        size = row["change_in_errors"]
        numbers = [figure(row[key]) for key in ("before", "after", "change", "error")]
        table.add_row(
            row["level"], row["id"], row["name"], *numbers, f"{size:+.1f}" if size else ""
        )
    console.print(table)


def _row(manifest: Manifest) -> list[str]:
    failed = ", ".join(check.name for check in manifest.failed_checks)
    return [
        manifest.kind,
        manifest.settings["model"]["method"],
        f"{manifest.created:%Y-%m-%d %H:%M}",
        failed + " (published anyway)" * manifest.published_anyway,
    ]


def _title(release: Release) -> str:
    return f"{release.manifest.round}/{release.name}"


def _console() -> Console:
    """Wide enough that no name is ever cut short; a table takes only the room that it needs."""
    return Console(markup=False, emoji=False, highlight=False, width=1000)
