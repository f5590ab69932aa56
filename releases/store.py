"""The releases of one round on disk, and the steps that make a new one current all at once.

    releases/<round>/0001_2026-03-01/   never changes once it is here
    releases/<round>/LATEST             names the current one
    releases/<round>/LATEST_ESTIMATE    the same, or the survey's own behind a projection
    staging/<round>/                    a release being written
    held/<round>/                       the last one that failed a check

Readers need no lock. Whoever writes holds the output folder's.
"""

import os
import re
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.paths import sha256
from povertymap.releases.manifest import Manifest, read_manifest

_NAME = re.compile(r"(\d{4,})_\d{4}-\d\d-\d\d")
# Excel, QGIS and DuckDB write to the files that they open, so only these are held to account.
_OF_RECORD = ("estimates.csv", "estimates.parquet", "changes.csv", "draws.parquet")
_RENAME_ATTEMPTS = 20


@dataclass(frozen=True)
class Release:
    folder: Path
    manifest: Manifest

    @property
    def name(self) -> str:
        return self.folder.name

    def verified(self, file: str) -> Path:
        """The path of one of the release's files, unless it has changed since it was published."""
        path = self.folder / file
        if not path.is_file() or (file in _OF_RECORD and sha256(path) != self.manifest.files[file]):
            raise InputError(
                f"{path} was changed or removed after it was published. Restore it from a backup, "
                "or move the release away."
            )
        return path


@dataclass(frozen=True)
class Outcome:
    """What a run did about one round."""

    round: str
    current: Release | None
    published: tuple[Release, ...] = ()
    held: Release | None = None


@dataclass(frozen=True)
class Releases:
    out: Path
    round: str

    @property
    def folder(self) -> Path:
        return self.out / "releases" / self.round

    @property
    def held(self) -> Path:
        return self.out / "held" / self.round

    @property
    def _staging(self) -> Path:
        return self.out / "staging" / self.round

    @property
    def _next_pointer(self) -> Path:
        return self.out / "staging" / f".{self.round}.latest"

    @property
    def _discarded(self) -> Path:
        return self.out / "staging" / f".{self.round}.discarded"

    def names(self) -> list[str]:
        """Oldest first."""
        found = [path.name for path in self.folder.glob("*") if _NAME.fullmatch(path.name)]
        return sorted(found, key=lambda name: (_number(name), name))

    def all(self) -> list[Release]:
        return [self._read(name) for name in self.names()]

    def current_name(self) -> str | None:
        """None before the first release, or when the current one has been moved away."""
        name = _read_pointer(self.folder / "LATEST")
        return name if name in self.names() else None

    def current(self) -> Release | None:
        name = self.current_name()
        return self._read(name) if name else None

    def current_estimate(self) -> Release | None:
        """The current release, or if that is a projection, the survey's own that it came from."""
        current = self.current()
        if current is None or current.manifest.kind == "estimate":
            return current
        names, estimates = self.names(), []
        for name in reversed(names[: names.index(current.name)]):
            with suppress(InputError):  # a damaged release is nothing to point at
                release = self._read(name)
                if release.manifest.kind == "estimate":
                    if release.manifest.fingerprints.fit == current.manifest.fingerprints.fit:
                        return release
                    estimates.append(release)
        return estimates[0] if estimates else None

    def newest(self) -> Release | None:
        names = self.names()
        return self._read(names[-1]) if names else None

    def outcome(self, *made: Release) -> Outcome:
        """`made` are the releases that a run has just published or held."""
        published = tuple(it for it in made if it.folder != self.held)
        held = next((it for it in made if it.folder == self.held), None)
        return Outcome(self.round, self.current(), published, held)

    def find(self, wanted: str) -> Release:
        """A release by its name or its number."""
        names = self.names()
        for name in names:
            if wanted == name or (wanted.isdecimal() and int(wanted) == _number(name)):
                return self._read(name)
        have = f"The newest are {examples(reversed(names))}." if names else "It has none yet."
        raise InputError(f"Round {self.round!r} has no release {wanted!r}. {have}")

    def next_name(self, now: datetime) -> str:
        """A number is never given twice, even when the current release has been moved away."""
        used = [*self.names(), _read_pointer(self.folder / "LATEST")]
        last = max((_number(name) for name in used if _NAME.fullmatch(name)), default=0)
        return f"{last + 1:04d}_{now:%Y-%m-%d}"

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """An empty folder to write in. Unless it is published or held, it is thrown away."""
        self.recover()
        self._staging.mkdir(parents=True)
        try:
            yield self._staging
        finally:
            shutil.rmtree(self._staging, ignore_errors=True)

    def publish(self, name: str) -> Release:
        """Make the staged folder the current release.

        The new pointer is written first, so the two renames need no free space, and a run that
        finds it left behind knows that it follows a crash and not a person's rollback.
        """
        for path in self._staging.iterdir():
            _flush(path)
        _flush(self._staging)
        self.folder.mkdir(parents=True, exist_ok=True)
        self._prepare_pointer(name)
        with suppress(OSError):  # someone may be reading it
            self._discard(self.held)
        _rename(self._staging, self.folder / name)
        _rename(self._next_pointer, self.folder / "LATEST")
        self._point_at_estimate()
        return self._read(name)

    def hold(self) -> Release:
        """Keep the staged folder where a person can look at it."""
        self._discard(self.held)
        self.held.parent.mkdir(exist_ok=True)
        _rename(self._staging, self.held)
        return Release(self.held, read_manifest(self.held))

    def make_current(self, release: Release) -> None:
        for file in release.manifest.files:
            release.verified(file)
        self._prepare_pointer(release.name)
        _rename(self._next_pointer, self.folder / "LATEST")
        self._point_at_estimate()

    def check_removable(self, release: Release) -> None:
        estimate = self.current_estimate()
        if release.name == self.current_name():
            reason = "it is the current release"
        elif estimate and release.name == estimate.name:
            reason = "it is the survey's own estimate behind the current projection"
        elif release.name == self.names()[-1]:
            reason = (
                "it is the round's newest, and without it the next refresh would publish it "
                "again. It can go once another has been published"
            )
        else:
            return
        raise InputError(f"Release {self.round}/{release.name} cannot be removed: {reason}.")

    def remove(self, release: Release) -> None:
        self.check_removable(release)
        self._discard(release.folder)

    def recover(self) -> None:
        """Finish or undo whatever a run that was killed left half done."""
        if _read_pointer(self._next_pointer) in self.names():
            _rename(self._next_pointer, self.folder / "LATEST")
        self._next_pointer.unlink(missing_ok=True)
        if self._staging.exists():
            shutil.rmtree(self._staging)
        shutil.rmtree(self._discarded, ignore_errors=True)
        self._point_at_estimate()

    def _read(self, name: str) -> Release:
        return Release(self.folder / name, read_manifest(self.folder / name))

    def _prepare_pointer(self, name: str) -> None:
        self._next_pointer.parent.mkdir(exist_ok=True)
        self._next_pointer.write_bytes(f"{name}\n".encode())
        _flush(self._next_pointer)

    def _point_at_estimate(self) -> None:
        """This pointer follows from LATEST, so one that a kill left behind is easily put right."""
        pointer, draft = (
            self.folder / "LATEST_ESTIMATE",
            self._next_pointer.with_suffix(".estimate"),
        )
        estimate = self.current_estimate()
        if estimate is None:
            pointer.unlink(missing_ok=True)
        elif _read_pointer(pointer) != estimate.name:
            draft.parent.mkdir(exist_ok=True)
            draft.write_bytes(f"{estimate.name}\n".encode())
            put_in_place(draft, pointer)
        draft.unlink(missing_ok=True)

    def _discard(self, folder: Path) -> None:
        """Move it out of sight first, so that a kill never leaves half a release on show."""
        if folder.exists():
            shutil.rmtree(self._discarded, ignore_errors=True)
            self._discarded.parent.mkdir(exist_ok=True)
            _rename(folder, self._discarded)
            shutil.rmtree(self._discarded, ignore_errors=True)


def stored_rounds(out: Path, listed: Iterable[str] = ()) -> list[Releases]:
    """The `listed` rounds, then any others in the output folder, which keep their releases."""
    folders = [*out.glob("releases/*"), *out.glob("held/*")]
    stored = sorted(it.name for it in folders if it.is_dir())
    return [Releases(out, name) for name in dict.fromkeys([*listed, *stored])]


def put_in_place(draft: Path, target: Path) -> None:
    """Replace a file at one stroke. Whoever has the old one open goes on reading it."""
    _flush(draft)
    _rename(draft, target)


def _number(name: str) -> int:
    return int(name.partition("_")[0])


def _read_pointer(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig", errors="replace").strip()
    except FileNotFoundError:
        return ""


def _rename(source: Path, target: Path) -> None:
    """Windows refuses while a reader or a virus scanner has either open, which soon passes."""
    for _ in range(_RENAME_ATTEMPTS - 1):
        try:
            source.replace(target)
            break
        except PermissionError:
            time.sleep(0.25)
    else:
        source.replace(target)
    _flush(target.parent)


def _flush(path: Path) -> None:
    """See that a file's content, or a folder's entries, would survive a power cut."""
    if path.is_file():
        with path.open("rb+") as file:
            os.fsync(file.fileno())
        return
    with suppress(OSError):  # Windows and some network drives cannot flush a folder
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
