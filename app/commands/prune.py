"""`povertymap prune`."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import click

from povertymap.commands.options import out_option, project_argument, set_option
from povertymap.commands.releases import find_release
from povertymap.inputs.errors import InputError

if TYPE_CHECKING:
    from povertymap.releases.pruning import Pruning


@click.command("prune")
@project_argument
@click.option("--dry-run", is_flag=True, help="List what would go, and remove nothing.")
@click.option(
    "--release",
    "wanted",
    multiple=True,
    metavar="RELEASE",
    help="Also remove this release for good, as in 2023/2. Repeatable.",
)
@click.option(
    "--unused-days",
    type=click.IntRange(min=0),
    default=30,
    show_default=True,
    metavar="N",
    help="Remove the cache's files that have not been read for this long. 0 removes them all.",
)
@out_option
@set_option
def command(
    project: Path,
    dry_run: bool,
    wanted: tuple[str, ...],
    unused_days: int,
    out: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """Clear the warehouse and the cache of what is no longer used.

    A release is removed only if --release names it, and never a current one.
    """
    from povertymap.inputs.project.file import load_project
    from povertymap.releases.pruning import plan_pruning, prune, size_of
    from povertymap.releases.store import stored_rounds
    from povertymap.releases.workspace import output_folder, sole_writer
    from povertymap.views.terminal import progress_bars, say

    loaded = load_project(project, overrides)
    folder = output_folder(loaded, out)
    if not any((folder / name).exists() for name in ("warehouse.duckdb", "releases")):
        raise InputError(f"{folder} has no output to prune. Run the project, or pass its --out.")
    with progress_bars(), sole_writer(folder):
        stores = stored_rounds(folder, loaded.rounds)
        for store in stores:
            store.current(), store.newest()  # a newer format is refused before any write
        named = [find_release(stores, it, "Write ROUND/NUMBER") for it in wanted]
        releases = list({it[1].folder: it for it in named}.values())
        pruning = plan_pruning(loaded, folder, releases, unused_days)
        lines, before = list(_lines(pruning)), size_of(folder / "warehouse.duckdb")
        freed = sum(map(size_of, [*pruning.cached, *(it.folder for _, it in releases)]))
        if not dry_run:
            prune(folder, pruning)
            freed += max(0, before - size_of(folder / "warehouse.duckdb"))
    for line in lines:
        click.echo(f"{'Would remove' if dry_run else 'Removed'} {line}")
    if reason := pruning.layers_kept_because:
        say(f"Every layer is kept, since it is not known which are needed. {reason}", "yellow")
    if not lines:
        say("There is nothing to remove.")
    elif dry_run:
        layers = ", and the layers' room in the warehouse" * bool(pruning.layers)
        say(f"This was a dry run. Pruning would free {_megabytes(freed)}{layers}.")
    else:
        say(f"Freed {_megabytes(freed)}.")


def _lines(pruning: "Pruning") -> Iterator[str]:
    from povertymap.inputs.problems import count
    from povertymap.releases.pruning import size_of

    for store, release in pruning.releases:
        yield f"release {store.round}/{release.name} ({_megabytes(size_of(release.folder))})"
    for layer in pruning.layers:
        period = f" for {layer.period}" if layer.period else ""
        yield f"layer {layer.name}{period}, as ingested on {layer.ingested_at:%Y-%m-%d}"
    if pruning.checksums:
        yield f"the checksums of files that are gone ({count(len(pruning.checksums), 'file')})"
    for path in pruning.cached:
        yield f"cache/{path.name} ({_megabytes(size_of(path))})"


def _megabytes(size: int) -> str:
    return f"{size / 1e6:,.2f} MB"
