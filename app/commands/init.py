"""`povertymap init`: a project file, drafted from the files in a folder."""

from pathlib import Path

import click


@click.command("init")
@click.argument("folder", metavar="[DIR]", required=False, type=click.Path(path_type=Path))
@click.option(
    "--country",
    metavar="ISO3",
    help="Such as MWI. Names sources for the boundaries, population and layers that DIR lacks.",
)
def command(folder: Path | None, country: str | None) -> None:
    """Draft a project file from the downloads in DIR.

    Each guess has its evidence in a comment, and what cannot be known is marked FILL IN. A folder
    with no data gets a commented template.
    """
    from importlib.resources import files

    from povertymap.inputs.errors import InputError
    from povertymap.inputs.project.sources import country_code

    if folder is None and country is None:
        raise click.UsageError("Give DIR, the project's folder.")
    folder = folder or Path()
    try:
        country = None if country is None else country_code(country)
    except ValueError as error:
        raise InputError(f"--country: {error}") from None
    path = folder if folder.suffix == ".toml" else folder / "project.toml"
    if path.exists():
        raise InputError(
            f"{path} already exists, and was left as it is. Edit it, or choose another folder."
        )
    text = files("povertymap.commands").joinpath("init.toml").read_text("utf-8")
    advice, remarks = "Fill in your files and columns", []
    if country or path.parent.is_dir():
        from povertymap.drafting.draft import draft_project

        if draft := draft_project(path.parent, country):
            text, advice, remarks = draft.text(), "Read its guesses", draft.remarks()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    for line in (*remarks, f'Wrote {path}. {advice}, then run: povertymap check "{path}"'):
        click.echo(line, err=True)
