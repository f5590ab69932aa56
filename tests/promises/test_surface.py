"""All that version 0.1.0 offered is still there. Additions pass; record.py made the lists."""

from pathlib import Path

import pytest

from povertymap.inputs.project.file import Project
from tests.flows import harness  # noqa: F401 (sets Prefect's environment before it is imported)
from tests.promises import surface

RECORDS = Path(__file__).with_name("0.1.0")
PARTS = {
    "python": surface.python,
    "commands": surface.commands,
    "project_keys": lambda: surface.project_keys(Project),
    "entry_points": surface.entry_points,
}


def lost(part, lines):
    return sorted(set((RECORDS / f"{part}.txt").read_text("utf-8").splitlines()) - set(lines))


@pytest.mark.parametrize("part", PARTS)
def test_nothing_public_is_lost(part):
    assert lost(part, PARTS[part]()) == []
