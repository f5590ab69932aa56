"""Opening DuckDB, and finding the `.sql` files that ship with the package."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

import duckdb

Connection = duckdb.DuckDBPyConnection

SCRIPTS = files("povertymap.sql")

_SETTINGS: dict[str, Any] = {
    "autoinstall_known_extensions": False,  # nothing calls out
    "autoload_known_extensions": False,
    "python_enable_replacements": False,  # a query sees what it is given, not local variables
    "storage_compatibility_version": "v1.0.0",  # or DuckDB 1.x could not open the file
}


def connect(path: Path | None = None, *, read_only: bool = False) -> Connection:
    """Open a file, or with no path a database in memory."""
    return duckdb.connect(path or ":memory:", read_only=read_only, config=_SETTINGS)


def script(name: str, folder: str = "queries") -> str:
    """The text of the packaged file `folder`/`name`.sql."""
    return SCRIPTS.joinpath(folder, f"{name}.sql").read_text(encoding="utf-8")


@contextmanager
def given(connection: Connection, **frames: Any) -> Iterator[None]:
    """Let the block's queries read data frames by name."""
    for name, frame in frames.items():
        connection.register(name, frame.to_arrow())
    yield
    for name in frames:
        connection.unregister(name)


@contextmanager
def as_os_errors(path: Path) -> Iterator[None]:
    """DuckDB reports a full disk as any of three errors, by the moment at which it strikes."""
    try:
        yield
    except (duckdb.IOException, duckdb.TransactionException, duckdb.FatalException) as error:
        raise OSError(f"{path} could not be read or written: {error}") from error


def write_compact_copy(path: Path, target: Path) -> None:
    """Copy a database that nothing has open, since DuckDB never frees the room of deleted rows."""
    source, copy = (duckdb.ConstantExpression(str(it)) for it in (path, target))
    with as_os_errors(target), connect() as connection:
        connection.execute(f"ATTACH {source} AS source (READ_ONLY)")  # it takes no parameters
        connection.execute(f"ATTACH {copy} AS target")
        connection.execute("COPY FROM DATABASE source TO target")
        connection.execute("CHECKPOINT target")
