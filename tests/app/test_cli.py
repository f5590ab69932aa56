"""The command line itself: its help, its manual and its terminal."""

import io
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest
from rich.console import Console

from povertymap.cli import COMMANDS, main
from povertymap.views import terminal

MANUAL = Path(__file__).parents[2] / "docs" / "commands.md"


def test_help_loads_no_library_but_click():
    """That is what keeps it quick. benchmarks/refresh.py times it."""
    program = (
        "import sys; before = set(sys.modules); from povertymap.cli import main;"
        "main(['--help'], standalone_mode=False); print(*set(sys.modules) - before)"
    )
    said = subprocess.check_output([sys.executable, "-c", program], text=True).splitlines()

    loaded = {name.partition(".")[0] for name in said[-1].split()}
    assert loaded - set(sys.stdlib_module_names) == {"click", "povertymap"}
    assert [line.split()[0] for line in said[said.index("Commands:") + 1 : -1]] == list(COMMANDS)


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "evaluate"])
def test_the_manual_has_every_flag_and_no_other(name):
    options = [it for it in main.get_command(None, name).params if isinstance(it, click.Option)]
    usage = re.search(
        rf"^```text\npovertymap {name} .*?^```", MANUAL.read_text("utf-8"), re.M | re.S
    )

    assert set(re.findall(r"--[\w-]+", usage[0])) == {it.opts[0] for it in options if not it.hidden}


@pytest.mark.parametrize("is_terminal", [True, False])
def test_bars_are_drawn_on_a_terminal_only_and_names_are_not_markup(monkeypatch, is_terminal):
    screen = io.StringIO()
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(terminal, "console", Console(file=screen, force_terminal=is_terminal))

    with terminal.progress_bars() as progress:
        progress("Ingesting [bold]lights", 3, 8)

    assert ("Ingesting [bold]lights" in screen.getvalue()) == is_terminal
    assert ("3/8" in screen.getvalue()) == is_terminal
