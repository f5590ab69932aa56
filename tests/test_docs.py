"""Run the examples of the README and the docs, on the small simulated country."""

import os
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import pytest

from povertymap.cli import main
from povertymap.demo.country import write_country
from povertymap.inputs.project.file import Project
from tests.flows.harness import povertymap

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```$", re.M | re.S)
A_WHOLE_FILE = re.compile(r"# (\S+\.toml)\n")

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)


def blocks(page):
    return BLOCK.findall(page.read_text("utf-8"))


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """As `povertymap demo` leaves it, but small and with few replicates."""
    project = write_country(tmp_path_factory.mktemp("docs") / "demo", tiny=True)
    with project.open("a", encoding="utf-8") as file:
        file.write("bootstrap = 10\n")
    assert povertymap("demo", project.parent).exit_code == 0
    return project.parent


def run_commands(text):
    for line in text.replace("\\\n", " ").splitlines():
        if not line.startswith("povertymap "):
            continue
        name, *arguments = shlex.split(line, comments=True)[1:]
        if name == "serve" or "../shared" in line:  # one never ends, and the others take minutes
            present = [__file__ if it.startswith("../shared") else it for it in arguments]
            main.get_command(None, name).make_context(name, present)
            continue
        done = povertymap(name, *arguments)
        assert done.exit_code == (2 if "# exits with 2" in line else 0), f"{line}\n{done.stderr}"


def check_fragment(text, demo):
    """A fragment changes keys of the demo's project file; an entry with a file replaces one."""

    def merged(base, changes):
        is_table = isinstance(changes, dict) and isinstance(base, dict)
        if not is_table or {"path", "source"} & changes.keys():
            return changes
        return base | {key: merged(base.get(key), value) for key, value in changes.items()}

    settings = tomllib.loads((demo / "project.toml").read_text("utf-8"))
    Project.model_validate(merged(settings, tomllib.loads(text)), context={"folder": demo})


@pytest.mark.operations
@pytest.mark.parametrize("page", [it for it in PAGES if blocks(it)], ids=lambda page: page.stem)
def test_examples_work(page, demo, tmp_path, monkeypatch):
    shutil.copytree(demo, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, text in blocks(page):
        if language == "sh":
            run_commands(text)
        elif language == "python":
            exec(compile(text, page.name, "exec"), names)
        elif language == "toml" and (whole := A_WHOLE_FILE.match(text)):
            Path(whole[1]).write_text(text, "utf-8")
        elif language == "toml":
            check_fragment(text, demo)


def anchors(page):
    headings = re.findall(r"^#+ (.*)$", BLOCK.sub("", page.read_text("utf-8")), re.M)
    return {re.sub(r"[^\w\- ]", "", it.lower()).replace(" ", "-") for it in headings}


@each_page
def test_links_lead_somewhere(page):
    links = re.findall(
        r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", BLOCK.sub("", page.read_text("utf-8"))
    )
    targets = [(page.parent / path if path else page, anchor) for path, anchor in links]
    broken = [
        f"{os.path.relpath(target, ROOT)}#{anchor}"
        for target, anchor in targets
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme] == []
