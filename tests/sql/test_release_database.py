from datetime import UTC, datetime

import duckdb
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from povertymap.inputs.errors import Note
from povertymap.releases.manifest import Manifest
from povertymap.sql.release_database import write_release_database

NAME = "Côte d'Ivoire\"; DROP TABLE estimates; --"
ESTIMATES = pl.DataFrame({"id": ["007", "8"], "name": [NAME, None], "estimate": [0.1, None]})
MANIFEST = Manifest(
    project=NAME,
    round="2019",
    release="0001_2026-03-01",
    created=datetime(2026, 3, 1, 23, 30, tzinfo=UTC),
    kind="estimate",
    seed=1,
    settings={},
    fingerprints={"release": "r", "fit": "f", "settings": "s"},
)


@pytest.fixture
def written(tmp_path):
    def write(**changes):
        path = tmp_path / "estimates.duckdb"
        write_release_database(path, ESTIMATES, MANIFEST.model_copy(update=changes).model_dump())
        assert list(tmp_path.iterdir()) == [path]
        return duckdb.connect(path, read_only=True)

    return write


def test_an_analyst_finds_the_estimates_and_what_they_came_from(written):
    term = {"name": "lights", "level": "subarea", "coefficient": 0.5, "standard_error": 0.1}
    model = {"terms": [term], "shrunk": [term | {"name": "rain", "standard_error": float("nan")}]}

    with written(model=model, notes=(Note("join", NAME),)) as database:
        assert_frame_equal(database.sql("FROM estimates").pl(), ESTIMATES)
        assert database.sql("FROM coefficients").fetchall() == [
            ("lights", "subarea", 0.5, 0.1, False),
            ("rain", "subarea", 0.5, None, True),
        ]
        assert database.sql("FROM notes").fetchall() == [("warning", "join", NAME)]
        assert database.sql('SELECT format, project, caveat FROM "release"').fetchall() == [
            (1, NAME, None)
        ]


def test_without_a_model_every_table_is_still_there_and_described(written):
    with written() as database:
        tables = dict(database.sql("SELECT table_name, comment FROM duckdb_tables()").fetchall())

    assert set(tables) == {"estimates", "release", "inputs", "coefficients", "checks", "notes"}
    assert all(tables.values())


def test_the_file_is_in_the_storage_format_of_duckdb_1_0(written, tmp_path):
    written().close()

    # The header, from DuckDB's "Storage Versions and Format": a checksum, DUCK, then the version.
    header = (tmp_path / "estimates.duckdb").read_bytes()[8:20]
    assert header == b"DUCK" + (64).to_bytes(8, "little")


def test_further_tables_are_stored_with_their_descriptions(tmp_path):
    path, further = tmp_path / "estimates.duckdb", [("groups", "A user's groups", ESTIMATES)]
    write_release_database(path, ESTIMATES, MANIFEST.model_dump(), further)
    with duckdb.connect(path, read_only=True) as database:
        assert_frame_equal(database.sql("FROM groups").pl(), ESTIMATES)
        comments = database.sql("SELECT table_name, comment FROM duckdb_tables()").fetchall()
    assert ("groups", "A user's groups") in comments
