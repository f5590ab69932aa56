"""Record what version 0.1.0 offers and writes, in the folder `0.1.0` beside this file.

Run it as a script, on Linux, with a Python that has 0.1.0 installed. The data are
simulated. The records are a released version's, so there is no reason to make them again.
"""

import lzma
import shutil
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import surface

import povertymap
from povertymap.demo.country import write_country
from povertymap.inputs.project.file import Project

RECORDS = Path(__file__).absolute().with_name("0.1.0")
INPUTS = ("villages.gpkg", "population.csv", "survey_2018.csv", "imagery/lights_2018.tif")
PROJECT = """\
name = "Velmora (simulated)"

[boundaries]
path = "villages.gpkg"
subarea = "village"
area = "district"
area_name = "district_name"
region = "province"

[population]
path = "population.csv"
subarea = "village"
people = "people"
households = "households"

[layers]
lights = { path = "imagery/lights_{year}.tif" }

[rounds.2018]
path = "survey_2018.csv"
period = 2018
welfare = "consumption"
weight = "weight"
household_size = "household_size"
cluster = "village"
stratum = "province"
subarea = "village"
poverty_line = 900

[model]
bootstrap = 20
indicators = ["headcount"]

[report]
subareas = true

[compute]
workers = 1
"""


def command(folder, name, *arguments):
    """The warehouse keeps full paths, so the project goes by one that is every machine's."""
    words = [sys.executable, "-m", "povertymap", name, "/proc/self/cwd/project.toml", *arguments]
    done = subprocess.run(words, cwd=folder, check=True, stdout=subprocess.PIPE, text=True)
    return folder / Path(done.stdout.splitlines()[-1]).relative_to("/proc/self/cwd")


def to_keep(member):
    """Two files that povertymap never reads again would add 2 MB, so they are stored empty."""
    if Path(member.name).name in ("report.html", "map.png"):
        member.size = 0
    return member.replace(uid=0, gid=0, uname="", gname="", deep=False)


def record(scratch):
    demo, country = write_country(scratch / "demo", tiny=True).parent, scratch / "country"
    (country / "imagery").mkdir(parents=True)
    for name in INPUTS:
        shutil.copy(demo / name, country / name)
    (country / "project.toml").write_text(PROJECT, "utf-8")
    release = command(country, "run")
    RECORDS.mkdir(exist_ok=True)
    with tarfile.open(RECORDS / "project.tar.xz", "w:xz", preset=9 | lzma.PRESET_EXTREME) as packed:
        packed.add(country, ".", filter=to_keep)

    census = ["--census", demo / "census_2018.parquet", "--surveys", "1"]
    parts = {
        "python": surface.python(),
        "commands": surface.commands(),
        "project_keys": surface.project_keys(Project),
        "entry_points": surface.entry_points(),
        "release": surface.outputs(release),
        "evaluation_census": surface.outputs(command(country, "evaluate", *census)),
        "evaluation_held_out": surface.outputs(command(country, "evaluate", "--folds", "2")),
    }
    for name, lines in parts.items():
        (RECORDS / f"{name}.txt").write_text("\n".join(sorted(set(lines))) + "\n", "utf-8")


if __name__ == "__main__":
    assert povertymap.__version__ == RECORDS.name, f"This is {povertymap.__version__}."
    with tempfile.TemporaryDirectory() as folder:
        record(Path(folder))
