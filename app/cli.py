"""The `povertymap` command: its subcommands, and how their failures reach the user."""

import atexit
import errno
import gc
from importlib import import_module
from typing import Any

import click

from povertymap.inputs.errors import InputError

COMMANDS = (
    "demo",
    "init",
    "sources",
    "fetch",
    "check",
    "covariates",
    "run",
    "allocate",
    "evaluate",
    "serve",
    "releases",
    "translate",
    "prune",
)


class BadInput(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    """Finds each subcommand in its own module, and explains failures that are not bugs."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return import_module(f"povertymap.commands.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except InputError as error:
            raise BadInput(str(error)) from error
        except OSError as error:
            if error.errno == errno.EPIPE:
                raise
            raise click.ClickException(str(error)) from error


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="povertymap")
def main() -> None:
    """Poverty estimates for small areas, from a household survey and satellite imagery.

    Start with `povertymap demo`.
    """
    # Imports make a million objects and almost no garbage, so sweeping them only costs seconds.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
