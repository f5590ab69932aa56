"""The pipeline's private DuckDB file: checksums of files, and each layer's covariates."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import duckdb

from povertymap.inputs.errors import InputError, Note
from povertymap.sql.database import SCRIPTS, Connection, as_os_errors, connect, given, script

if TYPE_CHECKING:
    import polars as pl


class Migration(NamedTuple):
    version: int
    name: str
    statements: str


class LayerVersion(NamedTuple):
    fingerprint: str
    name: str
    period: str | None
    ingested_at: datetime


@dataclass(frozen=True)
class StoredLayer:
    frame: "pl.DataFrame"  # subarea, then the layer's columns
    coverage: float
    notes: tuple[Note, ...]
    unitless: tuple[str, ...]


class Warehouse:
    def __init__(self, connection: Connection, path: Path) -> None:
        self._connection, self._path = connection, path

    def checksums(self) -> dict[tuple[str, int, int, int], str]:
        """SHA-256 by a file's path, size, and times of modification and change."""
        return {tuple(row[:4]): row[4] for row in self._run("checksums").fetchall()}

    def record_checksums(self, found: Mapping[tuple[str, int, int, int], str]) -> None:
        keys = ("path", "bytes", "modified_ns", "changed_ns")
        with self._transaction():
            for stamp, sha256 in found.items():
                self._run("record_checksum", sha256=sha256, **dict(zip(keys, stamp, strict=True)))

    def has_layer(self, fingerprint: str) -> bool:
        return self._run("has_layer", fingerprint=fingerprint).fetchall() == [(True,)]

    def layer(self, fingerprint: str) -> StoredLayer:
        import polars as pl

        about = self._frame("layer", fingerprint=fingerprint)
        columns = self._frame("layer_columns", fingerprint=fingerprint)
        values = zip(columns["name"], columns["by_subarea"], strict=True)
        return StoredLayer(
            pl.DataFrame({"subarea": about["subareas"][0], **dict(values)}),
            about["coverage"][0],
            tuple(Note(**note) for note in about["notes"][0]),
            tuple(columns.filter(~pl.col("has_units"))["name"]),
        )

    def store_layer(
        self, fingerprint: str, name: str, period: str | None, layer: StoredLayer
    ) -> None:
        """All of the layer or none of it, in place of any with the same fingerprint."""
        import polars as pl

        subareas, *values = layer.frame.get_columns()
        note = pl.Struct(dict.fromkeys(("topic", "message", "severity"), pl.String))
        about = pl.DataFrame(
            {
                "fingerprint": [fingerprint],
                "name": [name],
                "period": pl.Series([period], dtype=pl.String),
                "coverage": [layer.coverage],
                "subareas": subareas.implode(),
                "notes": pl.Series([[asdict(it) for it in layer.notes]], dtype=pl.List(note)),
                "ingested_at": [_now()],
            }
        )
        no_lists = pl.Series(dtype=pl.List(pl.Float64))
        columns = pl.DataFrame(
            {
                "name": [column.name for column in values],
                "has_units": [column.name not in layer.unitless for column in values],
                "by_subarea": pl.concat(
                    [no_lists, *(it.cast(pl.Float64).implode() for it in values)]
                ),
            },
            {"name": pl.String, "has_units": pl.Boolean, "by_subarea": pl.List(pl.Float64)},
        ).with_row_index("position")
        with given(self._connection, given_layer=about, given_columns=columns), self._transaction():
            self._run("store_layer")

    def layer_versions(self) -> list[LayerVersion]:
        return [LayerVersion(*row) for row in self._run("list_layers").fetchall()]

    def forget(self, fingerprints: Sequence[str], paths: Sequence[str]) -> None:
        """Delete those layers, and the checksums of those files: all or none."""
        with self._transaction():
            self._run("forget_covariates", fingerprints=list(fingerprints))
            self._run("forget_layers", fingerprints=list(fingerprints))
            self._run("forget_checksums", paths=list(paths))

    def _run(self, query: str, **parameters: Any) -> Connection:
        with as_os_errors(self._path):
            return self._connection.execute(script(query), parameters or None)

    def _frame(self, query: str, **parameters: Any) -> "pl.DataFrame":
        with as_os_errors(self._path):
            return self._connection.sql(script(query), params=parameters).pl()

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        with as_os_errors(self._path):
            self._connection.begin()
            try:
                yield
            except BaseException:
                self._connection.rollback()
                raise
            self._connection.commit()


class _ReadOnlyWarehouse(Warehouse):
    def record_checksums(self, found: Mapping[tuple[str, int, int, int], str]) -> None:
        """Planning goes on without remembering them."""


def migrations() -> list[Migration]:
    """The packaged migrations, oldest first."""
    files = [it for it in SCRIPTS.joinpath("migrations").iterdir() if it.name.endswith(".sql")]
    return sorted(Migration(int(it.name[:4]), it.name, it.read_text("utf-8")) for it in files)


@contextmanager
def open_warehouse(path: Path) -> Iterator[Warehouse]:
    """Create or upgrade the warehouse. The caller sees to it that there is one writer."""
    known = migrations()
    if not path.exists():
        _create(path, known)
    version = _known_version(path)
    with _opened(path) as connection:
        with as_os_errors(path):
            _migrate(connection, [it for it in known if it.version > version])
        yield Warehouse(connection, path)


@contextmanager
def read_warehouse(path: Path) -> Iterator[Warehouse]:
    """For planning that must leave the file as it is, so an older format is not upgraded."""
    _known_version(path)
    with _opened(path, read_only=True) as connection:
        yield _ReadOnlyWarehouse(connection, path)


def _known_version(path: Path) -> int:
    """Read-only, since opening a file to write may already change it."""
    with _opened(path, read_only=True) as connection:
        try:
            version = connection.execute(script("format_version")).fetchall()[0][0] or 0
        except (duckdb.CatalogException, duckdb.BinderException) as error:
            raise _unreadable(path, error) from error
    if version > (newest := migrations()[-1].version):
        raise InputError(
            f"{path} is in warehouse format {version}, and this povertymap reads up to format "
            f"{newest}. It was left untouched. Upgrade povertymap, or pass another --out."
        )
    return version


def _create(path: Path, known: list[Migration]) -> None:
    """Build it aside: a file whose header a kill cut short could never be opened again."""
    draft = path.with_name(f"{path.name}.new")
    for leftover in (draft, Path(f"{draft}.wal"), Path(f"{path}.wal")):
        leftover.unlink(missing_ok=True)
    with as_os_errors(path), connect(draft) as connection:
        _migrate(connection, known)
        connection.execute("CHECKPOINT")
    draft.replace(path)


def _migrate(connection: Connection, due: list[Migration]) -> None:
    for version, name, statements in due:
        connection.begin()
        connection.execute(statements)
        record = {"version": version, "name": name, "now": _now()}
        connection.execute(script("record_migration"), record)
        connection.commit()


def _opened(path: Path, *, read_only: bool = False) -> Connection:
    try:
        return connect(path, read_only=read_only)
    except duckdb.Error as error:
        if any(sign in str(error) for sign in ("Could not set lock", "is already open in")):
            raise BlockingIOError(
                f"Another program has {path} open. Close it: the warehouse is private to the "
                "pipeline, and each release has an estimates.duckdb to query."
            ) from error
        if read_only:
            raise _unreadable(path, error) from error
        raise OSError(f"{path} could not be opened to write: {error}") from error


def _unreadable(path: Path, error: Exception) -> InputError:
    return InputError(
        f"{path} is damaged, or was written by a newer povertymap or DuckDB. It was left "
        "untouched. Upgrade, or delete it: it is rebuilt from the inputs, and releases do not "
        f"need it. DuckDB said: {str(error).splitlines()[0]}"
    )


def _now() -> datetime:
    return datetime.now(UTC).replace(tzinfo=None)
