import re

from click.testing import CliRunner

from povertymap.cli import main
from povertymap.inputs.project.file import load_project


def init(path):
    return CliRunner().invoke(main, ["init", str(path)])


def test_the_file_is_valid_as_written_and_with_every_example_switched_on(tmp_path):
    path = tmp_path / "Enquête 2024" / "new" / "project.toml"
    done = init(path.parent)
    assert (done.exit_code, done.stdout) == (0, "")
    assert f'povertymap check "{path}"' in done.stderr
    assert load_project(path).census is None
    path.write_text(re.sub(r"(?m)^# (?=\[\w+\]$|\w+ = )", "", path.read_text("utf-8")), "utf-8")
    project = load_project(path)
    assert project.census.categorical == ("roof",)
    assert (len(project.layers), project.rounds["2024"].other_lines) == (4, {"food": 600})


def test_an_existing_file_is_left_alone(tmp_path):
    (tmp_path / "project.toml").write_text("mine")
    done = init(tmp_path)
    assert done.exit_code == 2 and "already exists" in done.stderr
    assert (tmp_path / "project.toml").read_text() == "mine"


def test_a_folder_that_cannot_be_made_is_named(tmp_path):
    (tmp_path / "file").touch()
    done = init(tmp_path / "file" / "folder")
    assert done.exit_code == 2 and "cannot be written" in done.stderr


def test_check_then_lists_every_file_to_supply(tmp_path):
    init(tmp_path / "mine.toml")
    done = CliRunner().invoke(main, ["check", str(tmp_path / "mine.toml")])
    assert done.exit_code == 2
    for name in ("villages.gpkg", "night_lights.tif", "population.csv", "survey.dta"):
        assert name in done.stderr
