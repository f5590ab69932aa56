"""What a person at the terminal sees. All of it goes to stderr, and none of it is markup."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console
from rich.table import Column, Table

from povertymap.inputs.errors import Note
from povertymap.inputs.work import Progress

console = Console(stderr=True, markup=False, emoji=False, highlight=False)


def say(text: str = "", style: str | None = None) -> None:
    """Print a line that is never broken, so that paths can be copied and logs searched."""
    console.print(text, style=style, soft_wrap=True)


def plain_table(*left: str, right: Iterable[str] = (), title: str | None = None) -> Table:
    """A table without rules: columns of text under `left`, then of numbers under `right`."""
    numbers = (Column(header, justify="right") for header in right)
    return Table(*left, *numbers, title=title, title_justify="left", box=None, pad_edge=False)


def show_notes(notes: Iterable[Note]) -> None:
    for note in notes:
        is_warning = note.severity == "warning"
        label = "Warning" if is_warning else "Note"
        say(f"{label} ({note.topic}): {note.message}", "yellow" if is_warning else "dim")


class _LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        say(record.getMessage(), "yellow" if record.levelno >= logging.WARNING else "dim")


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """Show povertymap's log and, on a terminal, a bar for each step until it is done."""
    display = bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.MofNCompleteColumn(),
        bars.TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    steps: dict[str, bars.TaskID] = {}

    def progress(step: str, done: int, total: int) -> None:
        if step not in steps:
            steps[step] = display.add_task(step, total=total)
        display.update(steps[step], completed=done, total=total)
        if done >= total:
            display.remove_task(steps.pop(step))

    log, lines = logging.getLogger("povertymap"), _LogLines()
    lines.addFilter(lambda record: not getattr(record, "summarised", False))
    log.setLevel(logging.INFO)
    log.addHandler(lines)
    log.propagate = False
    try:
        with display:
            yield progress
    finally:
        log.removeHandler(lines)
        log.propagate = True
