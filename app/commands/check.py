"""`povertymap check`: every problem in a project's inputs, without starting Prefect."""

from pathlib import Path

import click

from povertymap.commands.options import project_argument, set_option


@click.command("check")
@project_argument
@click.option("--round", "round_name", metavar="NAME", help="Check this round only.")
@set_option
@click.option(
    "--out", hidden=True, expose_value=False, help="Accepted as in `run`; nothing is written."
)
def command(project: Path, round_name: str | None, overrides: tuple[str, ...]) -> None:
    """Report every problem in the inputs at once."""
    from povertymap.dataset.project_check import check_project
    from povertymap.inputs.problems import count
    from povertymap.views.terminal import progress_bars, say, show_notes

    with progress_bars() as progress:
        findings = check_project(project, overrides, round_name, progress)
    for subject in findings.subjects:
        say(f"{subject.name}: {subject.summary}", "bold")
        show_notes(subject.notes)
    findings.problems.stop_if_any()
    warnings = sum(note.severity == "warning" for it in findings.subjects for note in it.notes)
    say(f"No problems, and {count(warnings, 'warning')}.", "green")
