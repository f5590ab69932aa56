"""Moving bytes: a whole file that resumes after a cut, and a file that is read where it lies."""

import io
import shutil
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from povertymap.geodata.files.client import (
    Client,
    NetworkFault,
    Remote,
    described,
    refuse_web_page,
    shown,
)
from povertymap.inputs.errors import InputError

Arrived = Callable[[int], object]  # told each count of bytes as it comes

_LEAST_READ = 16 << 10
_MOST_KEPT = 1 << 20
_KEPT_BETWEEN_READS = 128 << 10  # enough for headers, and thousands of scenes may be waiting


class NoRanges(Exception):
    """The server sends whole files only."""


def download(
    client: Client,
    remote: Remote,
    part: Path,
    arrived: Arrived = int,
    verify: Callable[[Path], None] | None = None,
) -> None:
    """Fill `part`, going on from what an earlier try at the same version left in it."""
    resumes = remote.takes_ranges is not False

    def have() -> int:
        return part.stat().st_size if resumes and part.exists() else 0

    def attempt() -> None:
        if not have() or have() != remote.size:
            _append(client, remote, part, have(), arrived, on_refusal=refused)
        try:
            with part.open("rb") as file:
                refuse_web_page(remote.address, file.read(512))
            if verify:
                verify(part)
        except NetworkFault:
            part.unlink()
            raise

    def refused() -> None:
        nonlocal resumes
        resumes = False

    if remote.size and remote.size - have() > shutil.disk_usage(part.parent).free:
        raise InputError(
            f"{shown(remote.address)} is {remote.size / 1e9:.1f} GB, more than {part.parent} has "
            "room for."
        )
    try:
        client.retrying(attempt, have)
    except BaseException:
        if not resumes:
            part.unlink(missing_ok=True)
        raise


def _append(
    client: Client,
    remote: Remote,
    part: Path,
    start: int,
    arrived: Arrived,
    on_refusal: Callable[[], None],
) -> None:
    """`on_refusal` is called once it is clear that a further try cannot go on from this one."""
    start = start if remote.size and start < remote.size else 0
    headers = {"Range": f"bytes={start}-{(remote.size or 0) - 1}"} if start else {}
    with client.answer(remote.address, headers=headers) as response:
        now, is_part = described(remote.address, response), response.status_code == 206
        follows = response.headers.get("Content-Range", "").startswith(f"bytes {start}-")
        if is_part and not (follows and now.version == remote.version):
            on_refusal()
            raise NetworkFault(f"{shown(remote.address)} changed while it was being fetched.")
        if not remote.size or now.size != remote.size or (start and not is_part):
            on_refusal()
        # Some servers call a .gz file's own compression an encoding.
        is_gzip = urlsplit(remote.address).path.endswith(".gz")
        with part.open("ab" if is_part else "wb") as file:
            for block in response.iter_raw() if is_gzip else response.iter_bytes():
                file.write(block)
                arrived(len(block))
            size = file.tell()
    if size < (now.size or remote.size or 1):
        with part.open("rb") as file:
            refuse_web_page(remote.address, file.read(512))
        raise NetworkFault(f"{shown(remote.address)} could not be reached: the connection dropped.")


class Ranges:
    """A file on a server, fetched by the piece. Raises `NoRanges` if the server will not have it.

    GDAL and Arrow read it through `open`, so they never touch the network themselves. They hide
    our errors behind their own, so the first is kept in `fault`.
    """

    def __init__(self, client: Client, address: str) -> None:
        self.address, self._client = address, client
        self.arrived: Arrived = int
        self.fault: BaseException | None = None
        self._version: str | None = None
        self.size = _LEAST_READ
        self._kept = {0: self._fetch(0, _LEAST_READ)}

    def open(self) -> io.RawIOBase:
        return _Reader(self)

    def forget(self) -> None:
        if sum(map(len, self._kept.values())) > _KEPT_BETWEEN_READS:
            self._kept = {0: self._kept[0]}

    def piece(self, start: int, count: int) -> bytes:
        end, found = min(start + count, self.size), b""
        for at, kept in self._kept.items():
            if at <= start < at + len(kept):
                found = max(found, kept[start - at : end - at], key=len)
        start += len(found)
        if start >= end:
            return found
        fetched = self._fetch(start, min(max(end, start + _LEAST_READ), self.size))
        if sum(map(len, self._kept.values())) > _MOST_KEPT:
            self.forget()
        self._kept[start] = fetched[:_MOST_KEPT]
        return found + fetched[: end - start]

    def _fetch(self, start: int, end: int) -> bytes:
        content = bytearray()

        def attempt() -> None:
            first = start + len(content)
            with self._client.answer(
                self.address, headers={"Range": f"bytes={first}-{end - 1}"}
            ) as response:
                if response.status_code != 206:
                    refuse_web_page(self.address, next(response.iter_bytes(), b""))
                    if self._version is None:
                        raise NoRanges
                now = described(self.address, response)
                follows = response.headers.get("Content-Range", "").startswith(f"bytes {first}-")
                if not follows or not now.size or self._version not in (None, now.version):
                    raise NetworkFault(f"{shown(self.address)} changed while it was being read.")
                for block in response.iter_raw():
                    if first == 0 and not content:
                        refuse_web_page(self.address, block)
                    self.size, self._version = now.size, now.version
                    content.extend(block)
                    self.arrived(len(block))
            if start + len(content) < min(end, now.size):
                raise NetworkFault(
                    f"{shown(self.address)} could not be reached: the answer was cut."
                )

        self._client.retrying(attempt, content.__len__)
        return bytes(content)


class _Reader(io.RawIOBase):
    def __init__(self, ranges: Ranges) -> None:
        self._ranges, self._at = ranges, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._at = offset + (0, self._at, self._ranges.size)[whence]
        return self._at

    def read(self, size: int = -1) -> bytes:
        ranges = self._ranges
        try:
            found = (
                b"" if ranges.fault else ranges.piece(self._at, ranges.size if size < 0 else size)
            )
        except BaseException as error:
            ranges.fault, found = error, b""
        self._at += len(found)
        return found
