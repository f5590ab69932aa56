"""What differs between two releases: their inputs, their settings and their estimates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from povertymap.sql.comparison import moves
from povertymap.tasks.releases import Release


@dataclass(frozen=True)
class Differences:
    inputs: Mapping[str, str]  # path: "changed", "added" or "removed"
    settings: Mapping[str, tuple[Any, Any]]  # dotted key: before and after, None for the default
    moves: pl.DataFrame  # see sql/queries/moves.sql


def differences(earlier: Release, later: Release) -> Differences:
    old, new = ({it.path: it.sha256 for it in side.manifest.inputs} for side in (earlier, later))
    inputs = {
        path: "added" if path not in old else "removed" if path not in new else "changed"
        for path in old | new
        if old.get(path) != new.get(path)
    }
    before, after = (
        dict(_dotted(side.manifest.settings | {"versions": side.manifest.versions}))
        for side in (earlier, later)
    )
    settings = {
        key: (before.get(key), after.get(key))
        for key in before | after
        if before.get(key) != after.get(key)
    }
    return Differences(inputs, settings, moves(estimates_of(earlier), estimates_of(later)))


def estimates_of(release: Release) -> pl.DataFrame:
    # As bytes, because Polars would take brackets in the folder's name for a pattern.
    return pl.read_parquet(release.verified("estimates.parquet").read_bytes())


def _dotted(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
