import subprocess
import sys

import duckdb
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal

from povertymap.inputs.errors import InputError, Note
from povertymap.sql import warehouse as module
from povertymap.sql.warehouse import Migration, StoredLayer, migrations, open_warehouse

LIGHTS = StoredLayer(
    pl.DataFrame({"subarea": ["007", "é"], "lights_mean": [1.5, None], "lights_lit": [0.25, 1.0]}),
    coverage=0.5,
    notes=(Note("layers", "One has no pixel."), Note("layers", "Scaled.", "info")),
    unitless=("lights_lit",),
)
NEXT = len(migrations()) + 1


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "l'entrepôt.duckdb"
    with open_warehouse(path) as warehouse:
        warehouse.store_layer("abc", "lights", "2019", LIGHTS)
    return path


def assert_same(found, expected):
    assert_frame_equal(found.frame, expected.frame, check_exact=True)
    assert vars(found) | {"frame": None} == vars(expected) | {"frame": None}


def query(path, sql):
    with duckdb.connect(path, read_only=True) as database:
        return database.sql(sql).fetchall()


def with_migration(monkeypatch, statements):
    known = [*migrations(), Migration(NEXT, "next.sql", statements)]
    monkeypatch.setattr(module, "migrations", lambda: known)


def test_migrations_are_numbered_without_gaps_and_each_is_applied_once(path):
    with open_warehouse(path):
        pass

    applied = query(path, "SELECT version, name FROM migrations ORDER BY 1")
    assert applied == [(number, it.name) for number, it in enumerate(migrations(), 1)]


def test_an_older_warehouse_is_upgraded_and_keeps_its_layers(path, monkeypatch):
    with_migration(monkeypatch, "ALTER TABLE layers ADD COLUMN sensor VARCHAR;")

    with open_warehouse(path) as warehouse:
        assert_same(warehouse.layer("abc"), LIGHTS)

    assert query(path, "SELECT sensor FROM layers") == [(None,)]
    assert query(path, "SELECT max(version) FROM migrations") == [(NEXT,)]


def test_a_migration_that_fails_halfway_changes_nothing(path, monkeypatch):
    with_migration(monkeypatch, "DELETE FROM covariates; SELECT error('power cut');")

    with pytest.raises(duckdb.Error, match="power cut"), open_warehouse(path):
        pass

    monkeypatch.undo()
    with open_warehouse(path) as warehouse:
        assert_same(warehouse.layer("abc"), LIGHTS)


def newer_schema(path):
    with duckdb.connect(path) as database:
        database.execute("INSERT INTO migrations VALUES (?, 'later.sql', '2030-01-01')", [NEXT])


def someone_elses(path):
    path.unlink()
    with duckdb.connect(path) as database:
        database.execute("CREATE TABLE accounts AS SELECT 1")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (newer_schema, f"warehouse format {NEXT}.*Upgrade povertymap"),
        (someone_elses, "damaged, or was written by a newer"),
        (lambda path: path.write_bytes(b"not a database" * 999), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:5000]), "damaged"),
    ],
)
def test_a_file_that_is_newer_or_not_ours_is_refused_untouched(path, spoil, message):
    spoil(path)
    before = path.read_bytes()

    with pytest.raises(InputError, match=message), open_warehouse(path):
        pass

    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_a_creation_that_was_killed_is_begun_again(tmp_path):
    for leftover in ("w.duckdb.new", "w.duckdb.new.wal", "w.duckdb.wal"):
        (tmp_path / leftover).write_bytes(b"half")

    with open_warehouse(tmp_path / "w.duckdb") as warehouse:
        assert not warehouse.has_layer("abc")

    assert [file.name for file in tmp_path.iterdir()] == ["w.duckdb"]


def test_another_program_is_named_and_its_death_loses_only_what_it_had_not_committed(path):
    writer = (
        "import duckdb, sys; db = duckdb.connect(sys.argv[1]);"
        "db.execute(\"INSERT INTO files VALUES ('a.tif', 1, 2, 3, 'sum')\");"
        "db.execute('BEGIN; DELETE FROM covariates'); print(flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", writer, path], **pipes) as other:
        other.stdout.readline()
        with pytest.raises(BlockingIOError, match="Another program"), open_warehouse(path):
            pass
        other.kill()

    with open_warehouse(path) as warehouse:
        assert warehouse.checksums() == {("a.tif", 1, 2, 3): "sum"}
        assert_same(warehouse.layer("abc"), LIGHTS)


def test_a_file_has_only_its_latest_checksum(path):
    with open_warehouse(path) as warehouse:
        warehouse.record_checksums({("a.tif", 1, 2, 3): "old", ("b.tif", 2**40, 2**62, 3): "b"})
        warehouse.record_checksums({("a.tif", 1, 2, 4): "new"})

        assert warehouse.checksums() == {("a.tif", 1, 2, 4): "new", ("b.tif", 2**40, 2**62, 3): "b"}


def test_any_names_and_values_come_back_exactly_and_replace_what_was_there(path):
    names = st.text(min_size=1) | st.sampled_from(["'); DROP TABLE layers; --", "A", "a", "*"])
    values = st.lists(st.none() | st.floats(allow_nan=False), min_size=3, max_size=3)

    with open_warehouse(path) as warehouse:

        @given(names, st.dictionaries(names, values, min_size=1, max_size=3))
        def round_trip(name, columns):
            series = [pl.Series(f"x_{key}", it, pl.Float64) for key, it in columns.items()]
            frame = pl.DataFrame([pl.Series("subarea", ["2", "01", name]), *series])
            layer = StoredLayer(frame, 1.0, (), ())
            warehouse.store_layer("same", name, None, layer)
            assert_same(warehouse.layer("same"), layer)

        round_trip()
        assert_same(warehouse.layer("abc"), LIGHTS)
