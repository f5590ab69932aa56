"""Opening a file that may be compressed, without letting it unpack to any size it likes."""

import bz2
import gzip
import io
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, Any

from povertymap.inputs import limits
from povertymap.inputs.errors import InputError, examples
from povertymap.inputs.problems import suggestion

_TABLE_SUFFIXES = {
    *(".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"),
    *(".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt", ".parquet", ".rds", ".rdata", ".rda"),
}
_VECTOR_SUFFIXES = {".shp", ".dbf", ".gpkg", ".geojson", ".fgb"}
_WORKBOOK_PARTS = {"[Content_Types].xml", "content.xml"}
# zipfile raises RuntimeError for a password, and its subclass for an unknown method.
DAMAGE = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


@dataclass(frozen=True)
class Content:
    """The bytes of one table, unpacked as they are read."""

    name: str
    suffix: str  # of the table itself: ".csv" for survey.csv.gz
    path: Path
    unpack: Callable[[], Any] | None = None
    member: str | None = None  # its name in a zip

    def open(self) -> IO[bytes]:
        if self.unpack is None:
            return self.path.open("rb")
        return io.BufferedReader(_Metered(self.unpack(), self))

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    @contextmanager
    def seekable(self) -> Iterator[IO[bytes]]:
        """For formats that jump about. The unpacked copy is private and removes itself."""
        with self.open() as stream:
            if self.unpack is None:
                yield stream
                return
            with tempfile.TemporaryFile() as copy:
                shutil.copyfileobj(stream, copy, 2**20)
                copy.seek(0)
                yield copy


class _Metered(io.RawIOBase):
    def __init__(self, stream: IO[bytes], content: Content) -> None:
        self._stream, self._name = stream, content.name
        self._packed, self._unpacked = content.path.stat().st_size, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._stream.read(len(buffer))
        self._unpacked += len(data)
        limit_unpacking(self._name, self._packed, self._unpacked)
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._stream.close()
        super().close()


def limit_unpacking(name: str, packed: int, unpacked: int) -> None:
    """Raise if `packed` bytes unpack to implausibly many."""
    allowed = max(limits.EXPANSION_EXEMPT_BYTES, limits.MOST_EXPANSION * packed)
    if unpacked > min(allowed, limits.MOST_UNPACKED_BYTES):
        raise InputError(
            f"{name} unpacks to more than the limit, which is {limits.MOST_EXPANSION} times a "
            f"file's size and {limits.MOST_UNPACKED_BYTES // 2**30} GB at most. "
            "If it is sound, unpack it yourself or save it in another format."
        )


def stored_file(path: Path) -> Path:
    """The file on disk behind `path`: data.zip for data.zip/survey.csv."""
    zips = (parent for parent in path.parents if parent.suffix.lower() == ".zip")
    return next((parent for parent in zips if parent.is_file()), path)


def open_content(path: Path) -> Content:
    """A file's content, through any compression, which is told by its first bytes."""
    stored = stored_file(path)
    _require_file(stored)
    with stored.open("rb") as file:
        magic = file.read(10)
    if magic.startswith(b"PK\x03\x04"):
        return _zip_content(path, stored)
    inner = Path(path.stem).suffix.lower()
    if magic.startswith(b"\x1f\x8b"):
        return Content(path.name, inner, path, lambda: gzip.open(path))
    if magic.startswith(b"BZh") and magic.endswith(b"1AY&SY"):
        return Content(path.name, inner, path, lambda: bz2.open(path))
    if magic.startswith(b"\xfd7zXZ\0"):
        return Content(path.name, inner, path, lambda: lzma.open(path))
    if magic.startswith(b"\x28\xb5\x2f\xfd"):
        import pyarrow

        return Content(path.name, inner, path, lambda: pyarrow.input_stream(str(path), "zstd"))
    if magic.startswith((b"Rar!", b"7z\xbc\xaf")):
        raise InputError(f"{path.name} is an archive of a kind that is not read. Unpack it.")
    return Content(path.name, path.suffix.lower(), path)


def _require_file(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give the path of a table.")
    if not path.is_file():
        beside = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
        raise InputError(
            f"There is no file at {path}.{suggestion(path.name, beside)} "
            "Paths are relative to the project file."
        )


def _zip_content(path: Path, stored: Path) -> Content:
    with zipfile.ZipFile(stored) as archive:
        members = archive.infolist()
    if _WORKBOOK_PARTS & {member.filename for member in members}:
        return Content(path.name, ".xlsx", stored)
    files = {it.filename: it for it in members if PurePosixPath(it.filename).name[:1] != "."}
    ranks = {name: _rank(PurePosixPath(name).suffix.lower()) for name in files}
    tables = [name for name in files if ranks[name]]
    if path != stored:
        chosen = [name for name in files if name == path.relative_to(stored).as_posix()]
    else:
        chosen = [name for name in tables if ranks[name] == max(ranks.values())]
    if len(chosen) != 1:
        raise InputError(
            f"{stored.name} holds these tables: {examples(tables) or 'none'}. "
            f'Name one in `path`, as in "{stored.name}/{next(iter(tables), "survey.csv")}".'
        )
    member = files[chosen[0]]
    limit_unpacking(stored.name, member.compress_size, member.file_size)

    def unpack() -> IO[bytes]:
        with zipfile.ZipFile(stored) as archive:
            return archive.open(member)

    suffix = PurePosixPath(member.filename).suffix.lower()
    return Content(path.name, suffix, stored, unpack, member.filename)


def _rank(suffix: str) -> int:
    """Which member of a zip is meant. A .txt is often its README, and a .dbf part of a map."""
    kinds = ({".txt"}, {".dbf"}, _VECTOR_SUFFIXES, _TABLE_SUFFIXES)
    return next((rank for rank, suffixes in enumerate(kinds, 1) if suffix in suffixes), 0)
