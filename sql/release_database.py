"""`estimates.duckdb`: a release's own database, which the pipeline never opens again."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import duckdb
import polars as pl

from povertymap.sql.database import as_os_errors, connect, given, script

_RELEASE = ("format", "project", "round", "release", "kind", "created", "caveat")
_LISTS: dict[str, dict[str, Any]] = {
    "inputs": {"path": pl.String, "role": pl.String, "sha256": pl.String},
    "checks": {"name": pl.String, "passed": pl.Boolean, "detail": pl.String},
    "notes": {"severity": pl.String, "topic": pl.String, "message": pl.String},
    "coefficients": {
        "name": pl.String,
        "level": pl.String,
        "coefficient": pl.Float64,
        "standard_error": pl.Float64,
        "shrunk": pl.Boolean,
    },
}


def write_release_database(
    path: Path,
    estimates: pl.DataFrame,
    manifest: Mapping[str, Any],
    further: Iterable[tuple[str, str, pl.DataFrame]] = (),
) -> None:
    """`manifest` is the content of manifest.json. `further` has (name, description, rows)."""
    model = manifest["model"] or {}
    terms = [
        term | {"shrunk": part == "shrunk"}
        for part in ("terms", "shrunk")
        for term in model.get(part, [])
    ]
    lists = {**manifest, "coefficients": terms}
    frames = {
        f"given_{key}": pl.DataFrame(lists[key], schema).fill_nan(None)
        for key, schema in _LISTS.items()
    }
    about = pl.DataFrame([{key: manifest[key] for key in (*_RELEASE, "published_anyway")}])
    with as_os_errors(path), connect(path) as connection:
        with given(connection, given_estimates=estimates, given_release=about, **frames):
            connection.execute(script("tables", "release"))
        for name, description, rows in further:
            connection.from_arrow(rows.to_arrow()).create(name)
            comment = duckdb.ConstantExpression(description)
            connection.execute(f"COMMENT ON TABLE {name} IS {comment}")
        # Closing would swallow a failure here, and leave the data in a log beside the file.
        connection.execute("CHECKPOINT")
