"""Fingerprints of content: equal wherever the project's folder lies and whenever it was copied."""

import hashlib
import json
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from povertymap.geodata.files.client import shown
from povertymap.geodata.files.remote import remote_version
from povertymap.inputs.errors import InputError
from povertymap.inputs.paths import is_address, sha256
from povertymap.inputs.project.file import Project
from povertymap.releases.manifest import InputFile
from povertymap.releases.stamps import Stamp, confirm, stable_stamps
from povertymap.sql.warehouse import Warehouse

_LOCATIONS = ("path", "nir_path", "weights", "access", "catalogue")


def fingerprint(*parts: Any) -> str:
    """The SHA-256 of the parts as JSON, in which the order of keys counts."""
    return hashlib.sha256(json.dumps(parts, default=str).encode()).hexdigest()


def choices(section: BaseModel | None) -> Any:
    """A section without its files' locations, and without defaults, which later versions add to."""

    def unlocated(value: Any) -> Any:
        if isinstance(value, list):
            return [unlocated(item) for item in value]
        if not isinstance(value, dict):
            return value
        located = [key for key in _LOCATIONS if isinstance(value.get(key), str)]
        return {key: None if key in located else unlocated(item) for key, item in value.items()}

    if section is None:
        return None
    given = section.model_dump(mode="json", exclude_defaults=True)
    if isinstance(given.get("path"), list):
        given["path"] = [entry for entry in given["path"] if isinstance(entry, dict)]
    return unlocated(given)


def portable(value: Any, folder: Path) -> Any:
    """Settings fit to publish: paths from the project's folder, and addresses without secrets."""
    if isinstance(value, dict):
        return {key: portable(item, folder) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [portable(item, folder) for item in value]
    if isinstance(value, str) and is_address(value):
        return shown(value)
    if isinstance(value, str) and Path(value).is_relative_to(folder):
        return Path(value).relative_to(folder).as_posix()
    return value


class Checksums:
    """The SHA-256 of some files and addresses, taken once none is being written."""

    def __init__(self, sources: Iterable[str], project: Project, warehouse: Warehouse) -> None:
        sources = list(dict.fromkeys(sources))
        self._folder, self._fetched = project.folder, project.fetched
        self._stamps = {
            it.path: it for it in stable_stamps([s for s in sources if not is_address(s)])
        }
        known = warehouse.checksums()
        unknown = [stamp for stamp in self._stamps.values() if stamp not in known]
        addresses = [source for source in sources if is_address(source)]
        with ThreadPoolExecutor(4) as threads:
            found = dict(zip(unknown, threads.map(_content, unknown), strict=True))
            versions = dict(zip(addresses, threads.map(_version, addresses), strict=True))
        confirm(unknown)
        warehouse.record_checksums({tuple(stamp): it for stamp, it in found.items()})  # type: ignore[misc]
        self._sha256 = versions | {
            path: found.get(stamp) or known[stamp] for path, stamp in self._stamps.items()
        }

    def inputs(self, sources: Iterable[str], role: str) -> tuple[InputFile, ...]:
        return tuple(self._input(source, role) for source in dict.fromkeys(sources))

    def _input(self, source: str, role: str) -> InputFile:
        origin: dict[str, Any] = {}
        if found := self._fetched.get(source):
            origin = {key: getattr(found, key) for key in ("address", "licence", "made_from")}
        path = portable(source, self._folder)
        return InputFile(path=path, role=role, sha256=self._sha256[source], **origin)

    def stamps(self, sources: Iterable[str]) -> tuple[Stamp, ...]:
        return tuple(self._stamps[source] for source in sources if source in self._stamps)


def _content(stamp: Stamp) -> str:
    try:
        return sha256(Path(stamp.path))
    except PermissionError as error:
        raise InputError(
            f"{stamp.path} cannot be read. Close any program that has it open, and check that you "
            "may read it."
        ) from error


def _version(address: str) -> str:
    return fingerprint(shown(address), remote_version(address))
