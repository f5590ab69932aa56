"""Giving the room of deleted rows back to the disk, which DuckDB does not do by itself."""

from pathlib import Path

from povertymap.sql.database import as_os_errors, connect


def write_compact_copy(path: Path, target: Path) -> None:
    """Copy every table of the database at `path`, which nothing has open, to a new file."""
    with as_os_errors(target), connect() as connection:
        connection.execute(f"ATTACH {_literal(path)} AS source (READ_ONLY)")
        connection.execute(f"ATTACH {_literal(target)} AS target")
        connection.execute("COPY FROM DATABASE source TO target")
        connection.execute("CHECKPOINT target")


def _literal(path: Path) -> str:
    """ATTACH takes no parameters."""
    return "'" + str(path).replace("'", "''") + "'"
