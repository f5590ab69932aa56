"""Telling from sizes and times alone whether files have changed, or are still being written."""

import logging
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from povertymap.inputs.errors import InputError, examples

log = logging.getLogger(__name__)

# Also the coarsest clock of a file system, within which a second write would leave no trace.
QUIET_SECONDS = 2.0
PATIENCE_SECONDS = 60.0


class Stamp(NamedTuple):
    path: str
    size: int
    modified_ns: int
    changed_ns: int  # a copy can keep the time of modification, but not this one

    @classmethod
    def of(cls, path: str | Path) -> "Stamp":
        try:
            found = Path(path).stat()
        except (FileNotFoundError, NotADirectoryError):
            raise InputError(
                f"{path} does not exist. Paths are relative to the project file."
            ) from None
        return cls(str(path), found.st_size, found.st_mtime_ns, found.st_ctime_ns)

    @property
    def age(self) -> float:
        """Seconds since the last write. A time in the future says nothing, and is passed over."""
        ages = [(time.time_ns() - moment) / 1e9 for moment in (self.modified_ns, self.changed_ns)]
        return min((age for age in ages if age > -QUIET_SECONDS), default=float("inf"))

    @property
    def holds(self) -> bool:
        return Path(self.path).exists() and Stamp.of(self.path) == self


def stable_stamps(paths: Sequence[str], patience: float = PATIENCE_SECONDS) -> list[Stamp]:
    """Stamp the files, after waiting for any that is being written."""
    deadline, told = time.monotonic() + patience, False
    while True:
        stamps = [Stamp.of(path) for path in paths]
        time.sleep(max([0.0, *(QUIET_SECONDS - stamp.age for stamp in stamps)]))
        moving = [stamp.path for stamp in stamps if not stamp.holds]
        if not moving:
            return stamps
        if time.monotonic() > deadline:
            raise _still_copying(moving)
        if not told:
            log.info("Waiting for %s to finish copying", examples(Path(it).name for it in moving))
            told = True


def confirm(stamps: Iterable[Stamp]) -> None:
    """What was read from files that have since changed must not be stored under their checksums."""
    if moved := [stamp.path for stamp in stamps if not stamp.holds]:
        raise _still_copying(moved)


def _still_copying(paths: Iterable[str]) -> InputError:
    names = examples(dict.fromkeys(Path(path).name for path in paths))
    return InputError(f"{names} changed during the run. Run again once it has finished copying.")
