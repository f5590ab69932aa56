"""The download cache. It holds no absolute path, so it can be shared, moved and carried.

files/KEY/NAME         a whole file, with record.json beside it: address, size and SHA-256
holdings/KEY.json      the files that answered one request, and when the source was asked
unfinished/KEY/NAME    what a later try can go on from
"""

import json
import shutil
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock

from povertymap.geodata.files.client import Remote, shown
from povertymap.geodata.files.transfer import Arrived
from povertymap.geodata.sources.items import Item
from povertymap.inputs.errors import Note
from povertymap.inputs.paths import sha256
from povertymap.inputs.period import Period
from povertymap.inputs.project.sources import Fetched, Source


@dataclass(frozen=True)
class CacheEntry:
    files: tuple[Fetched, ...]
    notes: tuple[Note, ...]
    asked: float  # seconds since 1970, or 0 if the source itself has yet to answer


@dataclass(frozen=True)
class Store:
    folder: Path

    def lacking(self, items: Iterable[Item]) -> Iterator[Item]:
        for item in items:
            if not self._record(item.key):
                yield from self.lacking(item.parts)
                yield item

    def fetch(self, item: Item, arrived: Arrived = int) -> Path:
        """The item's file. It enters `files` whole or not at all."""
        key = item.key
        final, aside = self.folder / "files" / key, self.folder / "unfinished" / key
        if self._record(key):
            return final / item.name
        parts = [self.fetch(it, arrived) for it in item.parts]
        aside.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(aside.with_suffix(".lock")):  # another project may want the same file
            if not self._record(key):
                aside.mkdir(exist_ok=True)
                part = aside / f"{item.name}.part"
                item.write(part, parts, arrived)
                _write_json(aside / "record.json", self._new_record(item, part))
                part.replace(aside / item.name)
                shutil.rmtree(final, ignore_errors=True)
                final.parent.mkdir(exist_ok=True)
                aside.replace(final)
        return final / item.name

    def _new_record(self, item: Item, path: Path) -> dict[str, Any]:
        parts = [self._record(it.key) or {} for it in item.parts]
        return {
            "name": item.name,
            "address": shown(item.remote.address),
            "version": item.remote.version,
            "sha256": sha256(path),
            "stamp": _stamp(path),
            "made_from": [(it["address"], it["sha256"]) for it in parts],
        }

    def _record(self, key: str) -> dict[str, Any] | None:
        """None unless the file is as it came. One that was copied is checked against its sum."""
        folder = self.folder / "files" / key
        try:
            record = json.loads((folder / "record.json").read_bytes())
            path = folder / record["name"]
            if record["stamp"] != _stamp(path):
                if record["sha256"] != sha256(path):
                    return None
                with suppress(OSError):  # the cache may be read-only
                    _write_json(folder / "record.json", record | {"stamp": _stamp(path)})
        except (OSError, ValueError, KeyError, TypeError):
            return None
        return record

    def remotes(self) -> dict[str, Remote]:
        """What servers last said of the files that are here, by address."""
        folders = sorted(self.folder.glob("files/*"), key=lambda it: it.stat().st_mtime)
        records = filter(None, (self._record(it.name) for it in folders))
        return {it["address"]: Remote(it["address"], None, it["version"]) for it in records}

    def write_entry(
        self, request: str, items: Sequence[Item], notes: Sequence[Note], asked: float
    ) -> None:
        files = [(it.key, it.period and str(it.period), it.licence) for it in items]
        told = [(it.topic, it.message, it.severity) for it in notes]
        content = {"asked": asked, "files": files, "notes": told}
        _write_json(self.folder / "holdings" / f"{request}.json", content)

    def read_entry(self, request: str, source: Source) -> CacheEntry | None:
        """What last answered the request, if all of it is still here."""
        try:
            held = json.loads((self.folder / "holdings" / f"{request}.json").read_bytes())
            files = [self._fetched(source, *it) for it in held["files"]]
            return CacheEntry(tuple(files), tuple(Note(*it) for it in held["notes"]), held["asked"])
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def _fetched(
        self, source: Source, key: str, period: str | None, licence: str | None
    ) -> Fetched:
        record = self._record(key) or {}
        return Fetched(
            str(self.folder / "files" / key / record["name"]),
            Period.of(period) if period else None,
            record["address"],
            licence or source.licence,
            tuple(map(tuple, record["made_from"])),
        )


def _stamp(path: Path) -> list[int]:
    return [path.stat().st_size, path.stat().st_mtime_ns]


def _write_json(path: Path, content: Any) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    aside = path.with_suffix(f".{uuid.uuid4().hex}.tmp")
    aside.write_text(json.dumps(content, indent=1), encoding="utf-8")
    aside.replace(path)
