"""The arguments and options that commands share."""

from pathlib import Path

import click

project_argument = click.argument("project", type=click.Path(path_type=Path))

out_option = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="Where releases and the warehouse go.  [default: output, beside the project file]",
)

set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a key of the project file, as in model.method=ell. Repeatable.",
)
