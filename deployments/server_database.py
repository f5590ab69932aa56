"""The SQLite file in which a local Prefect server keeps its runs."""

import asyncio
import shutil
import sqlite3
from contextlib import closing, suppress
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock


def database_file() -> Path | None:
    """None where Prefect's settings name PostgreSQL, or a database in memory."""
    from prefect.settings import PREFECT_SERVER_DATABASE_CONNECTION_URL

    dialect, _, location = PREFECT_SERVER_DATABASE_CONNECTION_URL.value().partition(":///")
    return Path(location) if dialect.startswith("sqlite") and Path(location).is_absolute() else None


def create_database() -> None:
    """Build a missing SQLite database aside, then move it into place.

    Prefect would build it in place, where a kill or a second server leaves it beyond repair.
    """
    from prefect.server.database import provide_database_interface
    from prefect.server.database.configurations import AioSqliteConfiguration
    from prefect.server.database.dependencies import temporary_database_config

    path = database_file()
    if path is None or path.exists():
        return
    with FileLock(f"{path}.lock"):
        if path.exists():
            return
        aside = Path(f"{path}.new")
        shutil.rmtree(aside, ignore_errors=True)
        aside.mkdir()
        draft_settings = AioSqliteConfiguration(f"sqlite+aiosqlite:///{aside / 'draft'}")
        with temporary_database_config(draft_settings):
            asyncio.run(provide_database_interface().create_db())
        with closing(sqlite3.connect(aside / "draft")) as draft:
            draft.execute("VACUUM INTO ?", [str(aside / "whole")])
        (aside / "whole").replace(path)
        shutil.rmtree(aside, ignore_errors=True)
        mark_migrated(path)


def is_migrated(path: Path) -> bool:
    """Whether this Prefect left the database at the schema that it has now.

    Prefect finds that out by loading every migration that it ever had.
    """
    with suppress(OSError, sqlite3.Error):
        return _mark(path).read_bytes() == _versions(path)
    return False


def mark_migrated(path: Path) -> None:
    """Record the versions that migrated the database, so that the next start can skip that."""
    with suppress(OSError, sqlite3.Error):
        _mark(path).write_bytes(_versions(path))


def has_automations(path: Path) -> bool:
    """True if in doubt."""
    with suppress(sqlite3.Error):
        return bool(_rows(path, "SELECT 1 FROM automation LIMIT 1"))
    return True


def _mark(path: Path) -> Path:
    return Path(f"{path}.migrated")


def _versions(path: Path) -> bytes:
    schema = _rows(path, "SELECT version_num FROM alembic_version")
    return ascii([version("prefect"), schema]).encode()


def _rows(path: Path, query: str) -> list[tuple[object, ...]]:
    with closing(sqlite3.connect(path)) as database:
        return database.execute(query).fetchall()
