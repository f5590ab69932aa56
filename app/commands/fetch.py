"""`povertymap fetch`: download a project's sources, without running it."""

from pathlib import Path

import click

from povertymap.commands.options import project_argument, set_option


@click.command("fetch")
@project_argument
@set_option
@click.option("--refresh", is_flag=True, help="Also ask the sources that never change.")
@click.option("--dry-run", is_flag=True, help="Only say how much there is. Boundaries are fetched.")
@click.option("--out", hidden=True, expose_value=False, help="Accepted as in `run`, and unused.")
def command(project: Path, overrides: tuple[str, ...], refresh: bool, dry_run: bool) -> None:
    """Download the sources that a project names, and what is new in them.

    After this, the project runs with no network. Prints the cache's folder.
    """
    from povertymap.geodata.sources.project import cache_folder, source_notes, with_sources
    from povertymap.inputs.problems import Problems, count
    from povertymap.inputs.project.file import load_without_faulty_rounds
    from povertymap.views.terminal import progress_bars, say, show_notes

    problems = Problems()
    loaded = load_without_faulty_rounds(project, overrides, problems)
    if not loaded.awaits_sources:
        say(f"{loaded.path.name} names no source, so there is nothing to fetch.")
        return
    if problems.messages:
        say(
            "A round is not yet described, so its period is unknown here. Fetch again once it is.",
            "yellow",
        )
    with progress_bars() as progress:
        dry = ("population", "layers") if dry_run else ()
        loaded = with_sources(loaded, progress, asking="all" if refresh else "now", dry=dry)
    show_notes(source_notes(loaded))
    files = count(len(loaded.fetched), "file")
    if any(it.topic == "outage" for it in loaded.notes):
        say(f"The project can run from the cache's {files}, but may lack the newest.", "yellow")
    elif not dry_run:
        say(f"The cache has all that the project needs: {files}.", "green")
    click.echo(cache_folder(loaded))
