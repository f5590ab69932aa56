"""`povertymap sources`: what can be named, and whether each route answers."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from povertymap.commands.options import set_option

if TYPE_CHECKING:
    from povertymap.geodata.sources.request import Request
    from povertymap.inputs.project.sources import Source

_AT_ONCE = 8


@click.command("sources")
@click.argument("project", required=False, type=click.Path(path_type=Path))
@click.option("--check", is_flag=True, help="Ask each source for the start of one file.")
@click.option("--source", "names", multiple=True, metavar="NAME", help="Only this one. Repeatable.")
@set_option
def command(
    project: Path | None, check: bool, names: tuple[str, ...], overrides: tuple[str, ...]
) -> None:
    """List the sources that can be named, or test them.

    With PROJECT, its own entries are listed too, and --check tests the sources that it uses,
    through its mirrors. --check exits with 1 if any fails.
    """
    from povertymap.geodata.sources.definitions import known, named
    from povertymap.inputs.problems import Problems
    from povertymap.inputs.project.file import load_without_faulty_rounds
    from povertymap.inputs.project.sources import Sources

    if overrides and not project:
        raise click.UsageError("--set needs a PROJECT.")
    loaded = load_without_faulty_rounds(project, overrides, Problems()) if project else None
    settings = loaded.sources if loaded else Sources()
    sources = {name: named(name, settings) for name in names} or known(settings)
    if not check:
        _list(sources, in_full=bool(names))
        return
    from povertymap.geodata.sources.check import map_of, project_requests, sample_request

    if loaded and not names:
        requests = project_requests(loaded)
    else:
        extent = map_of(loaded)
        requests = {name: sample_request(name, settings, extent) for name in sources}
    if not _check(requests, skips_logins=not (loaded or names)):
        raise click.exceptions.Exit(1)


def _list(sources: Mapping[str, "Source"], *, in_full: bool) -> None:
    rows = [("Source", "Years", "Resolution", "Cadence", "Licence", "What")]
    for name, it in sources.items():
        years = (
            f"{it.years.start.year}-{it.years.end.year}{'+' * (not it.ended)}"
            if it.years
            else "one date"
        )
        cadence = f"{it.cadence_days:g} days" if not isinstance(it.cadence, str) else it.cadence
        what = it.title + (f"; needs {it.token[0]}" if it.token else "")
        rows.append((name, years, it.pixel, cadence, it.licence, what))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())
    for name, it in sources.items() if in_full else ():
        click.echo(f"\n{name}\n  Route: {it.address or it.catalog}\n  Cite: {it.citation}")
        click.echo(f"  Layer: {', '.join(f'{k} = {v}' for k, v in it.layer.items()) or 'a raster'}")


def _check(requests: Mapping[str, "Request"], *, skips_logins: bool) -> bool:
    from concurrent.futures import ThreadPoolExecutor

    from povertymap.geodata.sources.check import try_route
    from povertymap.inputs.errors import InputError

    def outcome(request: "Request") -> tuple[str, str]:
        if skips_logins and request.source.token and not request.client.token:
            return "skipped", f"It needs {request.source.token[0]}."
        try:
            return "ok", try_route(request)
        except (InputError, ConnectionError) as error:
            return "FAILED", str(error)

    if not requests:
        click.echo("The project names no source. Choose some with --source.")
    passed = True
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        outcomes = threads.map(outcome, requests.values())
        for (label, request), (verdict, detail) in zip(requests.items(), outcomes, strict=True):
            name = request.layer.source or label
            click.echo(f"{verdict:8}{label}{f' ({name})' * (name != label)}: {detail}")
            passed &= verdict != "FAILED"
    return passed
