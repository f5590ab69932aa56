"""`povertymap demo`."""

from pathlib import Path

import click

from povertymap.commands.options import out_option, set_option


@click.command("demo")
@click.argument(
    "folder", metavar="[DIR]", default="demo", type=click.Path(file_okay=False, path_type=Path)
)
@out_option
@set_option
def command(folder: Path, out: Path | None, overrides: tuple[str, ...]) -> None:
    """Write a simulated country, run it, and compare with the truth.

    DIR (default: demo) gets ordinary input files and a commented project file, to copy for your
    own country. If it already holds the demo, that is run as it stands.
    """
    from povertymap.commands.run import run_project
    from povertymap.demo_score import accuracy_table, against_truth, district_table
    from povertymap.terminal import console

    project = _prepare(folder)
    releases = run_project(project, out, overrides)
    rates = against_truth(folder / "truth.csv", releases)
    if len(rates):
        console.print("", district_table(rates), "", accuracy_table(rates), "", sep="\n")
    console.print(f"The inputs are described in {project}", soft_wrap=True)
    console.print(f"Open {list(releases.values())[-1] / 'report.html'}", soft_wrap=True)
    for release in releases.values():
        click.echo(release)


def _prepare(folder: Path) -> Path:
    """Write the country, but never over a file of the user's."""
    import shutil
    import tempfile

    from povertymap.demo_country import FIRST_LINE, write_country
    from povertymap.inputs.errors import InputError, examples
    from povertymap.terminal import console

    project = folder / "project.toml"
    if project.is_file() and FIRST_LINE in project.read_text("utf-8", errors="replace"):
        console.print(f"Using the simulated country already in {folder}", soft_wrap=True)
        return project
    console.print(f"Writing a simulated country to {folder}", soft_wrap=True)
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
