"""`history.duckdb`: the estimates and changes of every release, for analysts."""

from collections.abc import Sequence
from pathlib import Path

import polars as pl

from povertymap.releases.differences import estimates_of
from povertymap.releases.history.entries import CHANGE_COLUMNS, Entry, RoundHistory, changes_of
from povertymap.sql.database import as_os_errors, connect, given, script

_KEYS = {"round": pl.String, "release": pl.String}
_RELEASES = _KEYS | {
    "status": pl.String,
    "kind": pl.String,
    "is_current_estimate": pl.Boolean,
    "period_start": pl.Date,
    "period_end": pl.Date,
    "created_utc": pl.Datetime,
    "method": pl.String,
    "published_anyway": pl.Boolean,
    "caveat": pl.String,
    "version": pl.String,
}
_CHECKS = _KEYS | {"name": pl.String, "passed": pl.Boolean, "detail": pl.String}
_NO_ESTIMATES = dict.fromkeys(("level", "id", "indicator"), pl.String)


def write_database(path: Path, rounds: Sequence[RoundHistory]) -> None:
    """A held release is listed with its checks, but its figures were never published."""
    listed = [(it, entry) for it in reversed(rounds) for entry in reversed(it.entries)]
    checks = [
        (it.round, entry.name, check.name, check.passed, check.detail)
        for it, entry in listed
        for check in entry.release.manifest.checks
    ]
    frames = {
        "given_releases": pl.DataFrame([_about(*it) for it in listed], _RELEASES, orient="row"),
        "given_checks": pl.DataFrame(checks, _CHECKS, orient="row"),
        "given_estimates": _columns([it.nation for _, it in listed], pl.Schema(_NO_ESTIMATES)),
        "given_changes": _columns([it.national_change for _, it in listed], CHANGE_COLUMNS),
    }
    with as_os_errors(path), connect(path) as connection:
        connection.begin()
        with given(connection, **frames):
            connection.execute(script("tables", "history"))
        for history, entry in listed:
            if entry.status != "held":  # one at a time, so that memory does not grow with them
                keys = {"round": pl.lit(history.round), "release": pl.lit(entry.name)}
                estimates = estimates_of(entry.release).with_columns(**keys)
                changes = changes_of(entry.release).with_columns(**keys)
                with given(connection, given_estimates=estimates, given_changes=changes):
                    connection.execute(script("add_release", "history"))
        connection.commit()
        # Closing would swallow a failure here, and leave the data in a log beside the file.
        connection.execute("CHECKPOINT")


def _about(history: RoundHistory, entry: Entry) -> tuple[object, ...]:
    manifest, period = entry.release.manifest, entry.period
    return (
        history.round,
        entry.name,
        entry.status,
        manifest.kind,
        entry.is_current_estimate,
        period and period.start,
        period and period.end,
        manifest.created.replace(tzinfo=None),
        entry.method,
        manifest.published_anyway,
        manifest.caveat,
        manifest.versions.get("povertymap"),
    )


def _columns(tables: Sequence[pl.DataFrame], otherwise: pl.Schema) -> pl.DataFrame:
    """An empty table with the keys, then each column that any release has."""
    empty = [table.clear() for table in tables] or [otherwise.to_frame()]
    return pl.concat([pl.DataFrame(schema=_KEYS), *empty], how="diagonal_relaxed")
