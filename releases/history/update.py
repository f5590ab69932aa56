"""Bringing `index.html` and `history.duckdb` into line with the releases on disk.

Both are built aside and renamed into place. What they were built from is recorded last, so a
history that a kill left behind is seen to be stale by whoever next holds the writer's lock.
"""

import hashlib
import logging
import stat
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

from povertymap.inputs.errors import InputError
from povertymap.releases.store import put_in_place, stored_rounds

log = logging.getLogger(__name__)

PAGE, DATABASE = "index.html", "history.duckdb"
_MARK = b'<meta name="generator" content="povertymap history">'
_READ = ("manifest.json", "estimates.parquet", "changes.csv")
_WRITE_BITS = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH


def update_history(out: Path) -> None:
    """The caller holds the writer's lock. A failure is only logged: no release depends on this."""
    record = out / "state" / "history"
    try:
        for releases in stored_rounds(out):
            with suppress(InputError):  # a round in a newer format is not ours to write to
                releases.current(), releases.newest()
                releases.recover()
        if not stored_rounds(out) and not is_our_page(out / PAGE):
            return
        if not record.is_file() or record.read_bytes() != _state(out):
            _rewrite(out)
            record.write_bytes(_state(out))
    except Exception as error:
        log.warning("The history in %s is out of date until the next run: %s", out, error)


def is_our_page(path: Path) -> bool:
    """Whether povertymap wrote the file, and so may replace it."""
    with suppress(OSError), path.open("rb") as file:
        return _MARK in file.read(1024)
    return False


def _state(out: Path) -> bytes:
    """Changes with anything that the history shows, and with the history's own files."""
    stores = stored_rounds(out)
    folders = [it.folder / name for it in stores for name in it.names()]
    folders += [it.held for it in stores]
    paths = [out / PAGE, out / DATABASE, *(it / name for it in folders for name in _READ)]
    stats = {it.relative_to(out).as_posix(): it.stat() for it in paths if it.exists()}
    files = [(name, it.st_size, it.st_mtime_ns) for name, it in stats.items()]
    state = [version("povertymap"), [it.current_name() for it in stores], files]
    return hashlib.sha256(ascii(state).encode()).hexdigest().encode()


def _rewrite(out: Path) -> None:
    # Imported here so that a run with nothing to publish does not pay for them.
    from povertymap.releases.history.database import write_database
    from povertymap.releases.history.entries import read_history
    from povertymap.releases.history.page import write_page

    rounds, drafts = read_history(out), out / "state"
    for folder in (folder for it in rounds for folder in it.unreadable):
        log.warning("The history leaves out %s, which is damaged or in a newer format.", folder)
    _clear(drafts)
    try:
        if (out / PAGE).exists() and not is_our_page(out / PAGE):
            log.warning("%s is not povertymap's. Move it to get a page of releases.", out / PAGE)
        else:
            write_page(drafts / PAGE, rounds)
            put_in_place(drafts / PAGE, out / PAGE)
        write_database(drafts / DATABASE, rounds)
        _replace_read_only(drafts / DATABASE, out / DATABASE)
    finally:
        _clear(drafts)


def _clear(drafts: Path) -> None:
    for name in (PAGE, DATABASE, f"{DATABASE}.wal"):
        (drafts / name).unlink(missing_ok=True)


def _replace_read_only(draft: Path, target: Path) -> None:
    """An analyst who opened it to write would lock out the others."""
    with suppress(OSError):  # Windows will not replace a read-only file
        target.chmod(target.stat().st_mode | stat.S_IWUSR)
    try:
        Path(f"{target}.wal").unlink(missing_ok=True)  # DuckDB would replay it on the new file
        put_in_place(draft, target)
    finally:
        with suppress(OSError):
            target.chmod(target.stat().st_mode & ~_WRITE_BITS)
