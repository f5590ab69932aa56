import os
import subprocess
import sys
import unicodedata

import pytest

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.rounds import Percentile
from tests.inputs.small_country import POPULATION, ROUND

TEXT = 'name = "São Tomé"\n' + POPULATION + ROUND


def load(folder, text=TEXT, *overrides):
    (folder / "project.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_project(folder / "project.toml", overrides)


@pytest.mark.parametrize("case", ["sri_lanka", "malawi", "reference/austria"])
def test_the_shared_projects_load_and_their_tables_exist(shared, case):
    project = load_project(shared / case / "project.toml")
    assert all(file.path.is_file() for it in project.rounds.values() for file in it.files)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_as_notepad_saves_it(tmp_path, encoding):
    project = load(tmp_path, TEXT.replace("\n", "\r\n").encode(encoding))
    assert project.name == "São Tomé"
    assert bool(project.notes) == (encoding == "cp1252")


@pytest.mark.parametrize(
    "written",
    [
        r'"Données 2019\new\table.csv"',
        r'"Données 2019\\new\\table.csv"',
        r"'Données 2019\new\table.csv'",
        r'".\Données 2019\New\Table.CSV"  # not "C:\Users"',
    ],
)
def test_windows_paths(tmp_path, written):
    folder = tmp_path / "Enquête (copy 2)"
    table = folder / unicodedata.normalize("NFD", "Données 2019") / "new" / "table.csv"
    table.parent.mkdir(parents=True)
    table.touch()
    assert load(folder, TEXT.replace('"population.csv"', written)).population.path.samefile(table)


@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such a name")
def test_a_folder_whose_name_is_not_utf8(tmp_path):
    folder = tmp_path / os.fsdecode("Enquête".encode("cp1252"))
    folder.mkdir()
    assert load(folder, POPULATION + ROUND).name == "Enqu\ufffdte"


def test_overrides_are_toml_or_else_text(tmp_path):
    project = load(
        tmp_path,
        TEXT,
        "model.method=ell",
        "model.bootstrap = 7",
        "model.indicators=[gap, mean]",
        'rounds."one".poverty_line={percentile=20}',
        "rounds.one.weight=",
        "name=a=b",
    )
    model, survey = project.model, project.rounds["one"]
    assert (model.method, model.bootstrap, model.indicators) == ("ell", 7, ("gap", "mean"))
    assert (survey.poverty_line, survey.weight) == (Percentile(percentile=20), None)
    assert project.name == "a=b"


def test_one_item_needs_no_list(tmp_path):
    model = load(
        tmp_path, TEXT, "model.indicators=gini", "model.context=regions", "model.include=x"
    ).model
    assert (model.indicators, model.context, model.include) == (("gini",), ("regions",), ("x",))


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("modle.method=ell", "Unknown key 'modle'. Did you mean 'model'"),
        ("model.boostrap=1", "model: Unknown key 'boostrap'. Did you mean 'bootstrap'"),
        ("model.method=fay-herriot", "model.method: .*Did you mean 'fay_herriot'"),
        ("model.bootstrap=1000000", "model.bootstrap: 1000000 will not do"),
        ("rounds.one.poverty_line={percentil=20}", "Did you mean 'percentile'"),
        ("rounds.one.poverty_line={percentile=120}", "poverty_line.percentile: 120"),
        ("rounds.one.poverty_line=[1,2]", "other_lines"),
        ("rounds.one.poverty_line=nan", "Give a number"),
        ("rounds.one.path=[a.csv,b.csv]", "join_on"),
        ("rounds.one.path=", "rounds.one.path: This key is required"),
        ("rounds.one.path=https://example.org/a.csv", "is an address"),
        ("rounds.one.welfare=", "either `welfare`"),
        ("rounds.one.encoding=ansi2", "not an encoding"),
        ("rounds.one.longitude=x", "both `longitude` and `latitude`"),
        ("rounds.one.crs=32736", "`crs` is that of `longitude`"),
        ('name=""', "Give some text"),
        ("layers.lights.path=a.tif", r"Add a \[boundaries\]"),
        ("name.first=1", "has no keys inside"),
        ("model.method", "needs a key and a value"),
    ],
)
def test_a_mistake_is_named(tmp_path, override, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, TEXT, override)


def test_mistakes_in_several_sections_come_together(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, TEXT, "nmae=x", "model.sead=1", "rounds.one.wieght=w")
    assert all(f"mean {it!r}" in str(caught.value) for it in ("name", "seed", "weight"))


@pytest.mark.parametrize("name", ['"../up"', "CON", '"a b "', '""'])
def test_a_round_cannot_name_an_unsafe_folder(tmp_path, name):
    with pytest.raises(InputError, match="becomes a folder's"):
        load(tmp_path, TEXT.replace("rounds.one", f"rounds.{name}"))


@pytest.mark.parametrize(
    ("line", "advice"),
    [("name = “A”", "straight quotes"), ("x = 1,5", "decimal point"), ("name = A", "in quotes")],
)
def test_bad_toml_shows_the_line(tmp_path, line, advice):
    with pytest.raises(InputError, match=f"line 2.*{line}.*{advice}"):
        load(tmp_path, f"# first\n{line}\n")


def test_notepads_txt_suffix_is_pointed_out(tmp_path):
    (tmp_path / "project.toml.txt").touch()
    with pytest.raises(InputError, match=r"take the \.txt off"):
        load_project(tmp_path)


def test_reading_a_project_imports_nothing_heavy():
    code = "import sys, povertymap, povertymap.releases.input_files; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    assert not {"numpy", "polars", "pandas", "prefect"} & set(modules.stdout.split())
