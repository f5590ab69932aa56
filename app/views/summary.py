"""The closing summary of a run."""

from collections.abc import Sequence

from povertymap.inputs.errors import Note
from povertymap.inputs.problems import count
from povertymap.releases.store import Outcome, Release, Releases
from povertymap.views.terminal import say, show_notes


def show_summary(outcomes: Sequence[Outcome]) -> None:
    """Print what a run published, held back or left unchanged in each round."""
    told: set[Note] = set()  # rounds share their boundaries and layers, and so their warnings
    for outcome in outcomes:
        for release in outcome.published:
            say()
            say(f"Round {outcome.round}: published release {release.name}", "bold green")
            _show_release(release, told)
        if outcome.held:
            say()
            say(f"Round {outcome.round}: held back the {outcome.held.manifest.kind}", "bold red")
            _show_release(outcome.held, told)
            kept = f"Release {outcome.current.name} stays current. " if outcome.current else ""
            say(f"{kept}Mend the input, change [checks], or pass --publish-anyway.")
        elif outcome.current and not outcome.published:
            _show_unchanged(outcome.round, outcome.current)


def _show_unchanged(round_name: str, current: Release) -> None:
    say(f"Round {round_name}: nothing has changed, and release {current.name} is current.")
    newest = Releases(current.folder.parents[2], round_name).names()[-1]
    if newest != current.name:
        say(f"It was chosen over {newest} with `povertymap releases`. --rebuild publishes anew.")


def _show_release(release: Release, told: set[Note]) -> None:
    from povertymap.releases.differences import estimates_of  # Polars is slow to import
    from povertymap.report.exhibits.national_gap import gap_reason

    manifest = release.manifest
    table = estimates_of(release)
    for row in table.filter(level="nation").iter_rows(named=True):
        areas = table.filter(level="area", indicator=row["indicator"])
        low, high = areas["estimate"].min(), areas["estimate"].max()
        interval = f" ({figure(row['lower'])} to {figure(row['upper'])})" * (
            row["lower"] is not None
        )
        margin = ((areas["upper"] - areas["lower"]) / 2).median()
        precision = "" if margin is None else f", with a median margin of {figure(margin)}"
        say(
            f"  {row['indicator']}: {figure(row['estimate'])}{interval} nationally; "
            f"{count(areas.height, 'area')} from {figure(low)} to {figure(high)}{precision}"
        )
        if row["direct"] is not None:
            reason = gap_reason(table, row["indicator"], manifest.kind == "projection")
            own = f"The survey's own national figure is {figure(row['direct'])}."
            say(f"    {own} {reason}".rstrip())
    if manifest.caveat:
        say(manifest.caveat, "yellow")
    show_notes(it for it in manifest.notes if it.severity == "warning" and it not in told)
    told.update(manifest.notes)
    for check in manifest.failed_checks:
        overridden = " but published anyway" * manifest.published_anyway
        say(f"Check {check.name} failed{overridden}: {check.detail}", "red")
    say(f"Report: {release.folder / 'report.html'}")


def figure(value: object) -> str:
    """Three decimals, or none from 1,000 up. What is not a float is "none"."""
    if not isinstance(value, float):
        return "none"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3f}"
