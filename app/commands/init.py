"""`povertymap init`: a commented project file to start from."""

from pathlib import Path

import click


@click.command("init")
@click.argument("folder", metavar="DIR", type=click.Path(path_type=Path))
def command(folder: Path) -> None:
    """Write a commented project file in DIR."""
    from importlib.resources import files

    from povertymap.inputs.errors import InputError

    path = folder if folder.suffix == ".toml" else folder / "project.toml"
    template = files("povertymap.commands").joinpath("init.toml").read_text("utf-8")
    if path.exists():
        raise InputError(
            f"{path} already exists, and was left as it is. Edit it, or choose another folder."
        )
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("x", encoding="utf-8") as file:
            file.write(template)
    except OSError as error:
        raise InputError(f"{path} cannot be written: {error.strerror}.") from None
    click.echo(
        f'Wrote {path}. Fill in your files and columns, then run: povertymap check "{path}"',
        err=True,
    )
