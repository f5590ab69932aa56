"""`povertymap allocate`."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from povertymap.commands import table_target
from povertymap.commands.options import out_option
from povertymap.inputs.errors import InputError, examples

if TYPE_CHECKING:
    from povertymap.estimators.targeting.allocation import Areas, Programme, Rule
    from povertymap.releases.store import Release


class Amount(click.FloatRange):
    name = "number"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if not math.isfinite(number := super().convert(value, param, ctx)):
            self.fail(f"{value} is not a finite number.", param, ctx)
        return number


POSITIVE = Amount(min=0, min_open=True)
TABLE = click.Path(dir_okay=False, path_type=Path)


@click.command("allocate")
@click.argument("release", type=click.Path(exists=True, path_type=Path))
@click.option("--areas", type=click.IntRange(min=1), metavar="N", help="Take the N poorest areas.")
@click.option("--people", type=POSITIVE, metavar="N", help="Serve this many people.")
@click.option("--budget", type=POSITIVE, metavar="MONEY", help="Share out this much.")
@click.option("--transfer", type=POSITIVE, metavar="MONEY", help="The cost of serving one person.")
@click.option(
    "--rule",
    type=click.Choice(["poorest", "poor", "gap"]),
    help="Poorest areas first, in proportion to the poor, or to the poverty gap.  "
    "[default: poorest; with only a budget, poor]",
)
@click.option("--floor", type=Amount(min=0), default=0, metavar="MONEY", help="Least for an area.")
@click.option("--indicator", metavar="NAME", help="The headcount that says who is poor.")
@click.option("--to", "target", type=TABLE, help="Write every area to a .csv or .parquet file.")
@click.option("--summary-to", type=TABLE, help="Write the reach, errors and gain to such a file.")
@click.option("--round", "round_name", metavar="NAME", help="The round, where there are several.")
@out_option
def command(
    release: Path,
    indicator: str | None,
    target: Path | None,
    summary_to: Path | None,
    round_name: str | None,
    out: Path | None,
    **sizes: Any,
) -> None:
    """Choose areas or share out a budget, and say how many of the poor that reaches.

    RELEASE is a release's folder. A project file or an output folder means its current release.
    """
    from povertymap.estimators.targeting.allocation import allocate, performance
    from povertymap.releases.allocation import draws_of, headcount_of
    from povertymap.releases.differences import estimates_of
    from povertymap.report.tables.allocation import allocation_table, areas_of, performance_table
    from povertymap.views.allocation import show_allocation

    programme = _programme(**sizes)
    found = _release(release, round_name, out)
    estimates = estimates_of(found)
    draws, notes = draws_of(found, estimates)
    headcount = headcount_of(draws, indicator)
    areas = areas_of(estimates, draws, headcount)
    _refuse_the_impossible(programme, areas, headcount)
    table = allocation_table(estimates, headcount, areas, allocate(programme, areas))
    summary = performance_table(performance(programme, areas), found.manifest.caveat)
    files = [(path, rows) for path, rows in ((target, table), (summary_to, summary)) if path]
    if len({path.resolve() for path, _ in files}) < len(files):
        raise click.UsageError("--to and --summary-to name the same file.")
    for path, _ in files:
        if path.resolve().parent == found.folder.resolve():
            raise InputError(f"{path} is inside the release, which never changes. Write elsewhere.")
        table_target.prepare(path)
    for path, rows in files:
        table_target.write(rows, path)
    show_allocation(found, programme, table, summary, target, notes)


def _programme(
    areas: int | None,
    people: float | None,
    budget: float | None,
    transfer: float | None,
    rule: "Rule | None",
    floor: float,
) -> "Programme":
    from povertymap.estimators.targeting.allocation import Programme

    if transfer and budget and people:
        raise click.UsageError("Give two of --budget, --people and --transfer: they fix the third.")
    if transfer and not (budget or people):
        raise click.UsageError("--transfer needs --budget or --people.")
    if transfer and budget:
        people = budget / transfer
    elif transfer and people:
        budget = people * transfer
    rule = rule or ("poorest" if areas or people else "poor")
    unmet = {
        "Give --budget, --areas or --people.": not (areas or people or budget),
        "--floor is an amount of money, so it needs --budget.": floor and not budget,
        f"--rule {rule} needs --budget or --people to share out.": (
            rule != "poorest" and not (budget or people)
        ),
        "To know where to stop, --rule poorest needs --transfer, --people or --areas.": (
            rule == "poorest" and not (areas or people)
        ),
    }
    for message, is_unmet in unmet.items():
        if is_unmet:
            raise click.UsageError(message)
    return Programme(rule, areas, people, budget, floor)


def _refuse_the_impossible(programme: "Programme", areas: "Areas", headcount: str) -> None:
    from povertymap.report.tables.allocation import gap_of

    if math.isnan(areas.people.sum()):
        raise InputError(
            "An allocation needs each area's population, which this release lacks. Add "
            "[population] to the project, and run it again."
        )
    count = len(areas.people) if programme.areas is None else int(programme.areas)
    if count > len(areas.people):
        raise InputError(f"--areas is {count:,}, but the release has {len(areas.people):,}.")
    if programme.budget and programme.floor * count > programme.budget * (1 + 1e-12):
        raise InputError(
            f"A floor of {programme.floor:,.10g} for each of {count:,} areas is more than the "
            f"budget of {programme.budget:,.10g}. Lower it, or choose fewer with --areas."
        )
    if programme.rule == "gap" and areas.own.gap is None:
        raise InputError(
            f'--rule gap needs the indicator "{gap_of(headcount)}", which this release lacks. Add '
            "it to model.indicators, and run the project again."
        )


def _release(path: Path, round_name: str | None, out: Path | None) -> "Release":
    from povertymap.inputs.project.file import load_project
    from povertymap.releases.manifest import FILE_NAME, read_manifest
    from povertymap.releases.store import Release, Releases
    from povertymap.releases.workspace import output_folder

    path = path.resolve()
    if (path / FILE_NAME).is_file():
        return Release(path, read_manifest(path))
    if (path / "LATEST").is_file():
        path, round_name = path.parent.parent, path.name
    elif path.is_file() and path.suffix != ".toml":
        raise InputError(f"{path} is a file. Give the release's folder, or a project file.")
    elif not (path / "releases").is_dir():
        path = output_folder(load_project(path, ()), out)
    rounds = sorted(it.parent.name for it in path.glob("releases/*/LATEST"))
    if round_name is None and len(rounds) > 1:
        raise InputError(f"Which round? Add --round with one of {examples(rounds)}.")
    if round_name is not None and rounds and round_name not in rounds:
        raise InputError(f"There is no round {round_name!r}. There are {examples(rounds)}.")
    if current := rounds and Releases(path, round_name or rounds[0]).current():
        return current
    raise InputError(f"{path} has no current release. Run the project, or pass its --out.")
