"""`povertymap releases`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from povertymap.commands import table_target
from povertymap.commands.options import out_option, project_argument, set_option
from povertymap.inputs.errors import InputError, examples

if TYPE_CHECKING:
    from povertymap.releases.store import Release, Releases


@click.command("releases")
@project_argument
@click.option("--round", "round_name", metavar="NAME", help="Only this round.")
@click.option("--compare", nargs=2, metavar="OLD NEW", help="Show what differs between two.")
@click.option(
    "--to",
    "target",
    type=click.Path(dir_okay=False, path_type=Path),
    help="With --compare, also write every place's move to a .csv or .parquet file.",
)
@click.option("--make-current", metavar="RELEASE", help="Point LATEST at this one.")
@out_option
@set_option
def command(
    project: Path,
    round_name: str | None,
    compare: tuple[str, str] | None,
    target: Path | None,
    make_current: str | None,
    out: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """List releases, compare two, or make an earlier one current.

    A release is given by its name or its number, as in 0002_2026-03-01 or 2. Where there are
    several rounds, add --round, or write ROUND/2.
    """
    from povertymap.inputs.project.file import load_project
    from povertymap.releases.differences import differences
    from povertymap.releases.history.update import update_history
    from povertymap.releases.store import stored_rounds
    from povertymap.releases.workspace import output_folder, sole_writer
    from povertymap.views.releases import show_comparison, show_list

    if compare and make_current:
        raise click.UsageError("Give --compare or --make-current, not both.")
    if target and not compare:
        raise click.UsageError("--to goes with --compare.")
    loaded = load_project(project, overrides)
    folder = output_folder(loaded, out)
    stores = stored_rounds(folder, loaded.rounds)
    if round_name is not None:
        stores = [_of_round(stores, round_name)]

    if compare:
        earlier, later = (find_release(stores, wanted)[1] for wanted in compare)
        found = differences(earlier, later)
        if target:
            table_target.prepare(target)
            table_target.write(found.moves, target)
        show_comparison(earlier, later, found)
    elif make_current:
        releases, release = find_release(stores, make_current)
        with sole_writer(folder):
            releases.current()  # one from a newer povertymap is not ours to displace
            releases.make_current(release)
            update_history(folder)
        click.echo(release.folder)
    else:
        show_list(stores)


def _of_round(stores: Sequence["Releases"], name: str) -> "Releases":
    for releases in stores:
        if releases.round == name:
            return releases
    raise InputError(
        f"There is no round {name!r}. There are {examples(it.round for it in stores)}."
    )


def find_release(
    stores: Sequence["Releases"], wanted: str, advice: str = "Add --round"
) -> tuple["Releases", "Release"]:
    """The round's store and the release that `wanted` names, alone or as round/release."""
    *folders, name = wanted.replace("\\", "/").rstrip("/").split("/")
    published = [releases for releases in stores if releases.names()]
    if not published:
        raise InputError("There are no releases yet. Run the project, or pass its --out.")
    if not folders and len(published) > 1:
        rounds = examples(releases.round for releases in published)
        raise InputError(f"Release {wanted!r} of which round? {advice} with one of {rounds}.")
    releases = _of_round(stores, folders[-1]) if folders else published[0]
    return releases, releases.find(name)
