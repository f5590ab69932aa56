"""What differs between two releases: their inputs, their settings and their estimates."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import polars as pl

from povertymap.releases.store import Release
from povertymap.sql.comparison import moves


@dataclass(frozen=True)
class Differences:
    inputs: Mapping[tuple[str, str], list[str]]  # by "changed", "added" or "removed", and role
    settings: Mapping[str, tuple[Any, Any]]  # dotted key: before and after, None for the default
    moves: pl.DataFrame  # see sql/queries/moves.sql


def differences(earlier: Release, later: Release) -> Differences:
    """The inputs, settings and estimates that differ between two releases."""
    old, new = ({it.path: it for it in side.manifest.inputs} for side in (earlier, later))
    inputs: dict[tuple[str, str], list[str]] = {}
    for path, file in (old | new).items():
        change = "added" if path not in old else "removed" if path not in new else "changed"
        if change != "changed" or old[path].sha256 != file.sha256:
            inputs.setdefault((change, file.role), []).append(path)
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
    """The release's table of estimates, verified against its manifest."""
    # As bytes, because Polars would take brackets in the folder's name for a pattern.
    return pl.read_parquet(release.verified("estimates.parquet").read_bytes())


def _dotted(settings: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in settings.items():
        if isinstance(value, Mapping):
            yield from _dotted(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
