"""`povertymap init`: a project file, drafted from the files in a folder."""

from pathlib import Path

import click


@click.command("init")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Draft a project file from the downloads in DIR.

    Each guess has its evidence in a comment, and what cannot be known is marked FILL IN. A folder
    with no data gets a commented template.
    """
    from importlib.resources import files

    from povertymap.inputs.errors import InputError

    path = folder if folder.suffix == ".toml" else folder / "project.toml"
    if path.exists():
        raise InputError(
            f"{path} already exists, and was left as it is. Edit it, or choose another folder."
        )
    text = files("povertymap.commands").joinpath("init.toml").read_text("utf-8")
    advice, remarks = "Fill in your files and columns", []
    if path.parent.is_dir():
        from povertymap.drafting.draft import draft_project

        if draft := draft_project(path.parent):
            text, advice, remarks = draft.text(), "Read its guesses", draft.remarks()
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    for line in (*remarks, f'Wrote {path}. {advice}, then run: povertymap check "{path}"'):
        click.echo(line, err=True)
