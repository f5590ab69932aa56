"""`povertymap covariates`."""

from pathlib import Path

import click

from povertymap.commands import table_target
from povertymap.commands.options import out_option, project_argument, set_option


@click.command("covariates")
@project_argument
@click.option(
    "--to",
    "target",
    required=True,
    type=click.Path(dir_okay=False, path_type=Path),
    help="The table to write: a .csv or .parquet file.",
)
@click.option(
    "--round", "round_name", metavar="NAME", help="Use this round's period, not the newest."
)
@out_option
@set_option
def command(
    project: Path,
    target: Path,
    round_name: str | None,
    out: Path | None,
    overrides: tuple[str, ...],
) -> None:
    """Write a row of covariates for each sub-area.

    Needs only [boundaries] and [layers]. A later `run` reuses what was ingested.
    """
    from povertymap.geodata.sources.project import source_notes, with_sources
    from povertymap.inputs.errors import InputError
    from povertymap.inputs.problems import count
    from povertymap.inputs.project.file import load_project
    from povertymap.releases.layers import side_by_side, stored_layers
    from povertymap.releases.planning import plan_imagery
    from povertymap.releases.workspace import open_workspace
    from povertymap.views.terminal import progress_bars, say, show_notes

    loaded = load_project(project, overrides)
    if not loaded.layers:
        raise InputError(f"{loaded.path.name} has no layers. Add a [layers] section.")
    period = loaded.round(round_name).period if round_name else None
    table_target.prepare(target)

    with (
        progress_bars() as progress,
        open_workspace(with_sources(loaded, progress), out) as workspace,
    ):
        layers = stored_layers(workspace, plan_imagery(workspace, period), progress)
    table = side_by_side(layers)
    assert table is not None

    table_target.write(table, target)
    show_notes(source_notes(workspace.project))
    show_notes(note for layer in layers.values() for note in layer.notes)
    shape = f"{count(table.width - 1, 'covariate')} for {count(table.height, 'sub-area')}"
    say(f"Wrote {shape} to {target}", "green")
