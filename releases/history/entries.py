"""What the history says of each release, read from the output folder and nowhere else."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path

import polars as pl

from povertymap.inputs.errors import InputError
from povertymap.inputs.period import Period
from povertymap.releases.differences import estimates_of
from povertymap.releases.manifest import read_manifest
from povertymap.releases.store import Release, Releases, stored_rounds

CHANGE_COLUMNS = pl.Schema(
    dict.fromkeys(("level", "id", "name", "indicator", "since"), pl.String())
    | dict.fromkeys(("change", "rmse", "lower", "upper", "p_fall"), pl.Float64())
)


@dataclass(frozen=True)
class Entry:
    release: Release
    status: str  # "current", "superseded", "rolled back" or "held"
    is_current_estimate: bool  # the one that LATEST_ESTIMATE names
    nation: pl.DataFrame  # the nation's rows of the estimates
    national_change: pl.DataFrame  # and of the changes

    @property
    def name(self) -> str:
        return "held" if self.status == "held" else self.release.name

    @property
    def method(self) -> str | None:
        return self.release.manifest.settings.get("model", {}).get("method")

    @property
    def period(self) -> Period | None:
        """Of the survey."""
        period = self.release.manifest.settings.get("round", {}).get("period")
        return Period.of(period) if period else None


@dataclass(frozen=True)
class RoundHistory:
    round: str
    entries: list[Entry]  # newest first
    unreadable: list[str]  # folders from the output folder, whose release is damaged or too new

    @property
    def period(self) -> Period | None:
        return self.entries[0].period if self.entries else None


def read_history(out: Path) -> list[RoundHistory]:
    """The latest survey first."""
    rounds = [it for it in map(_read_round, stored_rounds(out)) if it.entries or it.unreadable]
    return sorted(rounds, key=lambda it: (it.period.end if it.period else date.min, it.round))[::-1]


def changes_of(release: Release) -> pl.DataFrame:
    """No rows for a release that has no round before it to compare with."""
    if "changes.csv" not in release.manifest.files:
        return CHANGE_COLUMNS.to_frame()
    content = release.verified("changes.csv").read_bytes()
    return pl.read_csv(content, schema_overrides=dict(CHANGE_COLUMNS), infer_schema_length=None)


def _read_round(releases: Releases) -> RoundHistory:
    try:
        estimate = releases.current_estimate()
    except InputError:
        estimate = None
    entries, unreadable = [], []
    for folder, status in _statuses(releases).items():
        try:
            release = Release(folder, read_manifest(folder))
            tables = (it(release).filter(level="nation") for it in (estimates_of, changes_of))
            entries.append(Entry(release, status, release == estimate, *tables))
        except InputError:
            unreadable.append(folder.relative_to(releases.out).as_posix())
    return RoundHistory(releases.round, entries, unreadable)


def _statuses(releases: Releases) -> dict[Path, str]:
    """By folder, newest first."""
    found = {releases.held: "held"} if releases.held.is_dir() else {}
    current = releases.current_name()
    status = "rolled back" if current else "superseded"
    for name in reversed(releases.names()):
        found[releases.folder / name] = "current" if name == current else status
        if name == current:
            status = "superseded"
    return found
