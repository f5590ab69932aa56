"""The folders map onto one package by hand, so a new one is easily left out of the wheel."""

import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_every_package_is_listed():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in listed["package-dir"].items()
        for path in (ROOT / folder).rglob("*.py")
    }
    assert found == set(listed["packages"])
