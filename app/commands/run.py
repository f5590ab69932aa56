"""`povertymap run`."""

from collections.abc import Sequence
from pathlib import Path

import click

from povertymap.commands.options import out_option, project_argument, set_option

HELD = 3


@click.command("run")
@project_argument
@click.option(
    "--round", "rounds", multiple=True, metavar="NAME", help="Only this round. Repeatable."
)
@out_option
@set_option
@click.option("--rebuild", is_flag=True, help="Read every layer again and publish, changed or not.")
@click.option("--publish-anyway", is_flag=True, help="Publish even if a quality check fails.")
def command(
    project: Path,
    rounds: tuple[str, ...],
    out: Path | None,
    overrides: tuple[str, ...],
    rebuild: bool,
    publish_anyway: bool,
) -> None:
    """Ingest, estimate and publish one round, or all.

    Prints the current release folder of each round. Exits with 2 for a problem in the input, and
    with 3 when a quality check holds a release back.
    """
    for folder in run_project(project, out, overrides, rounds, rebuild, publish_anyway).values():
        click.echo(folder)


def run_project(
    path: Path,
    out: Path | None,
    overrides: tuple[str, ...],
    rounds: Sequence[str] = (),
    rebuild: bool = False,
    publish_anyway: bool = False,
) -> dict[str, Path]:
    """Each round's current release folder. If a release is held back, print those and exit."""
    from povertymap.deployments.once import run_once
    from povertymap.views.summary import show_summary
    from povertymap.views.terminal import progress_bars

    with progress_bars() as progress:
        outcomes = run_once(
            path, out, overrides, rounds, progress, rebuild=rebuild, publish_anyway=publish_anyway
        )
    show_summary(outcomes)
    current = {it.round: it.current.folder for it in outcomes if it.current}
    if any(it.held for it in outcomes):
        for folder in current.values():
            click.echo(folder)
        raise click.exceptions.Exit(HELD)
    return current
