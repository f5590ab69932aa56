import sqlite3
from contextlib import closing

import pytest

from povertymap.deployments import server_database


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


@pytest.fixture
def database(tmp_path):
    path = tmp_path / "prefect.db"
    execute(path, "CREATE TABLE alembic_version AS SELECT 'one' AS version_num")
    return path


def test_a_database_counts_as_migrated_until_it_or_prefect_changes(database, monkeypatch):
    assert not server_database.is_migrated(database)
    server_database.mark_migrated(database)
    assert server_database.is_migrated(database)

    with monkeypatch.context() as upgraded:
        upgraded.setattr(server_database, "version", lambda package: "99")
        assert not server_database.is_migrated(database)
    execute(database, "UPDATE alembic_version SET version_num = 'restored from a backup'")
    assert not server_database.is_migrated(database)
    database.write_text("damaged")
    assert not server_database.is_migrated(database)


def test_automations_are_assumed_unless_there_are_known_to_be_none(database):
    assert server_database.has_automations(database)
    execute(database, "CREATE TABLE automation (name)")
    assert not server_database.has_automations(database)
    execute(database, "INSERT INTO automation VALUES ('held')")
    assert server_database.has_automations(database)
