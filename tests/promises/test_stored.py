"""A simulated project as version 0.1.0 left it, with a warehouse and a release, under this one."""

import tarfile
from pathlib import Path

import duckdb
import polars as pl
import pytest

from povertymap.demo.country import write_country
from povertymap.sql.warehouse import open_warehouse
from tests.flows.harness import Country, contents, estimates, manifest, povertymap
from tests.promises.surface import outputs
from tests.promises.test_surface import RECORDS, lost


def unpacked(folder):
    with tarfile.open(RECORDS / "project.tar.xz") as packed:
        packed.extractall(folder, filter="data")
    return Country(folder)


def succeeds(*arguments):
    done = povertymap(*arguments)
    assert done.exit_code == 0, done.stderr
    return done


def test_the_warehouse_gives_back_the_covariates_that_it_was_given(tmp_path):
    path = unpacked(tmp_path).out / "warehouse.duckdb"
    with duckdb.connect(path, read_only=True) as stored:
        fingerprint, subareas = stored.sql("SELECT fingerprint, subareas FROM layers").fetchall()[0]
        columns = dict(stored.sql("SELECT name, by_subarea FROM covariates").fetchall())

    with open_warehouse(path) as warehouse:
        table = warehouse.layer(fingerprint).frame
        assert len(warehouse.checksums()) == 4

    assert columns and table.to_dict(as_series=False) == {"subarea": subareas, **columns}


def test_a_release_is_listed_published_beside_compared_and_made_current_again(tmp_path):
    country = unpacked(tmp_path / "country")
    old = country.current()
    written = contents(old)
    assert manifest(old)["versions"]["povertymap"] == "0.1.0"
    assert old.name in succeeds("releases", country.project).output

    succeeds("run", country.project)
    new = country.current()
    assert country.releases() == [old, new]
    index = (country.out / "index.html").read_text("utf-8")
    assert all(f"releases/2018/{it.name}/report.html" in index for it in (old, new))
    assert manifest(new)["previous"] == old.name
    assert lost("release", outputs(new)) == []

    succeeds("releases", country.project, "--compare", 1, 2, "--to", tmp_path / "moves.parquet")
    moves = pl.read_parquet(tmp_path / "moves.parquet").filter(level="area").sort("id")
    assert moves["before"].to_list() == estimates(old).sort("id")["estimate"].to_list()
    assert moves["after"].to_list() == estimates(new).sort("id")["estimate"].to_list()

    succeeds("releases", country.project, "--make-current", 1)
    assert country.current() == old
    assert contents(old) == written


@pytest.mark.parametrize("kind", ["census", "held_out"])
def test_an_evaluation_keeps_its_files_and_columns(tmp_path, kind):
    flags = ["--folds", 2]
    if kind == "census":
        census = write_country(tmp_path / "demo", tiny=True).with_name("census_2018.parquet")
        flags = ["--census", census, "--surveys", 1, "--method", "direct"]
    done = succeeds(
        "evaluate", unpacked(tmp_path / "country").project, *flags, "--method", "project"
    )

    assert lost(f"evaluation_{kind}", outputs(Path(done.stdout.strip()))) == []
