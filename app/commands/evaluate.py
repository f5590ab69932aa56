"""`povertymap evaluate`."""

from pathlib import Path

import click
from click.core import ParameterSource

from povertymap.commands.options import out_option, project_argument, set_option

NEED_A_CENSUS = ("surveys", "clusters", "households", "order")


@click.command("evaluate")
@project_argument
@click.option("--round", "round_name", metavar="NAME", help="Needed if there are several rounds.")
@click.option(
    "--census",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Every household's welfare, in columns named as in the round.",
)
@click.option(
    "--method",
    "methods",
    multiple=True,
    metavar="METHOD",
    help="project, default, masaki2020, a method such as ell, or keys of [model] as in "
    "ell,effects=area. Repeatable.  [default: project, masaki2020 and direct]",
)
@click.option("--surveys", type=click.IntRange(1, 10_000), default=20, show_default=True)
@click.option("--clusters", type=click.IntRange(1), help="In each survey.  [default: the round's]")
@click.option(
    "--households", type=click.IntRange(1), help="In each cluster.  [default: the round's]"
)
@click.option(
    "--order",
    type=click.Choice(["random", "id"]),
    default="random",
    show_default=True,
    help="Of the list of sub-areas from which clusters are drawn systematically.",
)
@click.option(
    "--folds", type=click.IntRange(2), default=10, show_default=True, help="Without --census."
)
@out_option
@set_option
def command(
    project: Path,
    round_name: str | None,
    census: Path | None,
    methods: tuple[str, ...],
    surveys: int,
    clusters: int | None,
    households: int | None,
    order: str,
    folds: int,
    out: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """Score methods against a census, or against held-out areas.

    With --census, draws surveys from it and reruns each method on each. Without, leaves whole
    areas out of the round's survey. Ends with a verdict, and the folder of tables and plots.
    """
    from povertymap.inputs.errors import InputError
    from povertymap.releases.evaluation import Sampling, Study
    from povertymap.views.scores import show_scores, show_verdict
    from povertymap.views.terminal import progress_bars, show_notes

    for name in ("folds",) if census else NEED_A_CENSUS:
        if click.get_current_context().get_parameter_source(name) != ParameterSource.DEFAULT:
            raise InputError(f"--{name} has no meaning {'with' if census else 'without'} --census.")
    study = Study.of(project, round_name, census and census.absolute(), methods, overrides, out)
    sampling = Sampling(surveys, clusters, households, order, folds)
    with progress_bars() as progress:
        evaluation, folder = study.run(sampling, progress)
    show_notes(evaluation.notes)
    show_scores(evaluation.scores)
    show_verdict(evaluation.verdict)
    click.echo(folder)
