"""What pyproject.toml lists by hand, where a new folder or import is easily left out."""

import re
import sys
import tomllib
from importlib.metadata import packages_distributions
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


def test_every_import_is_declared_with_a_lower_bound():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    project, folders = settings["project"], settings["tool"]["setuptools"]["package-dir"].values()
    declared = [*project["dependencies"], *project["optional-dependencies"]["dask"]]
    assert [it for it in declared if ">=" not in it] == []

    source = "\n".join(
        it.read_text("utf-8") for top in folders for it in (ROOT / top).rglob("*.py")
    )
    statements = re.findall(
        r"^ *(?:from (\w+)\S* import |import (\w+)\S*(?: as | *#|$))", source, re.M
    )
    imported = {"".join(it) for it in statements} - {"povertymap", *sys.stdlib_module_names}
    names, owners = {re.split(r"[>\[]", it)[0] for it in declared}, packages_distributions()
    spelled = {it: {name.lower().replace("_", "-") for name in owners[it]} for it in imported}
    assert [it for it in imported if not spelled[it] & names] == []
