"""`povertymap run`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from povertymap.commands.options import out_option, project_argument, set_option

if TYPE_CHECKING:
    from povertymap.releases.store import Outcome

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
    outcomes = _run(project, out, overrides, rounds, rebuild, publish_anyway)
    for outcome in outcomes:
        if outcome.current:
            click.echo(outcome.current.folder)
    _exit_if_held(outcomes)


def run_project(project: Path, out: Path | None, overrides: tuple[str, ...]) -> dict[str, Path]:
    """Run every round as the command does, and return each one's current release folder."""
    outcomes = _run(project, out, overrides)
    _exit_if_held(outcomes)
    return {outcome.round: outcome.current.folder for outcome in outcomes if outcome.current}


def _exit_if_held(outcomes: Sequence["Outcome"]) -> None:
    if any(outcome.held for outcome in outcomes):
        raise click.exceptions.Exit(HELD)


def _run(
    path: Path,
    out: Path | None,
    overrides: tuple[str, ...],
    rounds: Sequence[str] = (),
    rebuild: bool = False,
    publish_anyway: bool = False,
) -> Sequence["Outcome"]:
    from povertymap.deployments.once import run_once
    from povertymap.views.summary import show_summary
    from povertymap.views.terminal import progress_bars

    with progress_bars() as progress:
        outcomes = run_once(
            path, out, overrides, rounds, progress, rebuild=rebuild, publish_anyway=publish_anyway
        )
    show_summary(outcomes)
    return outcomes
