"""`povertymap demo`."""

import shutil
import tempfile
from pathlib import Path

import click

from povertymap.commands.options import out_option, set_option
from povertymap.commands.run import run_project
from povertymap.inputs.errors import InputError, examples


@click.command("demo")
@click.argument(
    "folder", metavar="[DIR]", default="demo", type=click.Path(file_okay=False, path_type=Path)
)
@click.option(
    "--download",
    type=click.Choice(["dhs", "lsms"]),
    help="Only write files laid out like a download of this survey, to try `init` on.",
)
@out_option
@set_option
def command(
    folder: Path, download: str | None, out: Path | None, overrides: tuple[str, ...]
) -> None:
    """Write a simulated country, run it, and compare with the truth.

    DIR (default: demo) gets ordinary input files and a commented project file, to copy for your
    own country. If it already holds the demo, that is run as it stands.
    """
    from povertymap.demo.score import accuracy_table, against_truth, district_table
    from povertymap.views.terminal import console, say

    if download:
        _write_download(folder, download)
        return
    project = _prepare(folder)
    releases = run_project(project, out, overrides)
    rates = against_truth(folder / "truth.csv", releases)
    if len(rates):
        console.print("", district_table(rates), "", accuracy_table(rates), "", sep="\n")
    say(f"The inputs are described in {project}")
    say(f"Open {list(releases.values())[-1] / 'report.html'}")
    for release in releases.values():
        click.echo(release)


def _write_download(folder: Path, survey: str) -> None:
    from povertymap.demo.downloads import simulate, write_dhs, write_lsms

    if folder.is_dir() and any(folder.iterdir()):
        raise InputError(f"{folder} already has files. Give a new or empty folder.")
    try:
        (write_dhs if survey == "dhs" else write_lsms)(folder, simulate())
    except OSError as error:
        raise InputError(f"The demo cannot be written to {folder}: {error.strerror}.") from None
    click.echo(f'Wrote simulated files. Now run: povertymap init "{folder}"', err=True)


def _prepare(folder: Path) -> Path:
    """Write the country, but never over a file of the user's."""
    from povertymap.demo.country import FIRST_LINE, write_country
    from povertymap.views.terminal import say

    project = folder / "project.toml"
    if project.is_file() and FIRST_LINE in project.read_text("utf-8", errors="replace"):
        say(f"Using the simulated country already in {folder}")
        return project
    say(f"Writing a simulated country to {folder}")
    with tempfile.TemporaryDirectory() as staging:
        written = sorted(write_country(Path(staging)).parent.iterdir())
        if taken := [path.name for path in written if (folder / path.name).exists()]:
            raise InputError(f"{folder} already has {examples(taken)}. Give a new or empty folder.")
        try:
            folder.mkdir(parents=True, exist_ok=True)
            for path in sorted(written, key=lambda path: path.name == project.name):
                shutil.move(path, folder / path.name)
        except OSError as error:
            raise InputError(f"The demo cannot be written to {folder}: {error.strerror}.") from None
    return project
