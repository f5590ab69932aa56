"""Files inside zip and gzip archives, and the names by which GDAL reads them in place."""

import gzip
import shutil
import zipfile
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

from povertymap.geodata.files.client import shown
from povertymap.geodata.files.remote import gdal_address
from povertymap.geodata.limits import MOST_DECOMPRESSED_BYTES
from povertymap.inputs.errors import InputError
from povertymap.inputs.paths import is_address

_MOST_DEFLATE_RATIO = 1032

_gzip_versions: dict[Path, dict[tuple[int, ...], int]] = {}


def label(location: str) -> str:
    """What messages call a file."""
    return shown(location) if is_address(location) else Path(location).name


def suffix(location: str) -> str:
    """The file's type, under any gzip."""
    return PurePosixPath(_path(location).removesuffix(".gz")).suffix


def is_gzip(location: str) -> bool:
    return _path(location).endswith(".gz")


def is_packed(location: str) -> bool:
    """Whether it is a gzip, a zip or a member of a zip."""
    return is_gzip(location) or suffix(split_archive(location)[0]) == ".zip"


def _path(location: str) -> str:
    return (urlsplit(location).path if is_address(location) else location).lower()


def split_archive(location: str) -> tuple[str, str]:
    """Part "maps.zip/level2.shp" into the archive and its member. Other paths have no member."""
    at = location.replace("\\", "/").lower().find(".zip/")
    if at < 0 or (not is_address(location) and Path(location[: at + 4]).is_dir()):
        return location, ""
    return location[: at + 4], location[at + 5 :].replace("\\", "/")


def gdal_names(location: str, suffixes: Collection[str]) -> list[str]:
    """GDAL's name for a file, or for each member of a zip that has one of `suffixes`."""
    archive, member = split_archive(location)
    name = gdal_address(archive) if is_address(archive) else str(Path(archive).absolute())
    if not is_address(archive) and not Path(archive).exists():
        raise InputError(f"{archive} does not exist. Paths are relative to the project file.")
    if member:
        return [f"/vsizip/{name}/{member}"]
    if suffix(archive) == ".zip":
        return [f"/vsizip/{name}/{member}" for member in _members(archive, suffixes)]
    return [f"/vsigzip/{_spelled_by_version(Path(name))}" if is_gzip(archive) else name]


def _spelled_by_version(path: Path) -> str:
    """GDAL remembers the last gzip by its name, and would read a replaced file as the old one."""
    found, known = path.stat(), _gzip_versions.setdefault(path, {})
    number = known.setdefault((found.st_size, found.st_mtime_ns, found.st_ctime_ns), len(known))
    return f"{path.parent}/{'./' * number}{path.name}"


def _members(archive: str, suffixes: Collection[str]) -> list[str]:
    with whole_archive(archive), zipfile.ZipFile(archive) as opened:
        names = [it for it in opened.namelist() if "__MACOSX" not in it]
    names = [it for it in names if not PurePosixPath(it).name.startswith(".")]
    folders = {name[: name.lower().index(".gdb/") + 4] for name in names if ".gdb/" in name.lower()}
    found = sorted(name for name in {*names, *folders} if suffix(name) in suffixes)
    if not found:
        raise InputError(f"{label(archive)} holds no file of these types: {', '.join(suffixes)}.")
    return found


@contextmanager
def whole_archive(location: str) -> Iterator[None]:
    """Turn an error of unpacking within the block into an `InputError` that names the file."""
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
        raise InputError(
            f"{label(location)} is cut short or damaged ({error}). Copy or download it again."
        ) from None


def refuse_oversized(location: str) -> None:
    """Refuse an archive that would be read whole, if it unpacks to more than the limit."""
    archive, member = split_archive(location)
    if is_address(archive) or not Path(archive).is_file():
        return
    size = 0
    with whole_archive(archive):
        if suffix(archive) == ".zip":
            with zipfile.ZipFile(archive) as opened:
                stem = member.rpartition(".")[0]
                size = sum(i.file_size for i in opened.infolist() if i.filename.startswith(stem))
        elif is_gzip(archive):
            size = _gzip_size(Path(archive))
    if size > MOST_DECOMPRESSED_BYTES:
        raise InputError(
            f"{label(archive)} unpacks to more than {MOST_DECOMPRESSED_BYTES / 1e9:g} GB, the "
            "limit for a compressed file that is read whole. Unpack it, or clip it to the country."
        )


def _gzip_size(path: Path) -> int:
    """An upper bound, or the size counted up to the limit: gzip stores it only modulo 4 GiB."""
    bound = path.stat().st_size * _MOST_DEFLATE_RATIO
    if bound <= MOST_DECOMPRESSED_BYTES:
        return bound
    size = 0
    with gzip.open(path) as stream:
        while size <= MOST_DECOMPRESSED_BYTES and (block := stream.read(1 << 20)):
            size += len(block)
    return size


def unpack(location: str, name: str, folder: Path) -> str:
    """Copy out the local file that GDAL calls `name`, for a library that needs a real file."""
    refuse_oversized(location)
    archive = split_archive(location)[0]
    target = folder / f"{zlib.crc32(name.encode()):08x}{suffix(name)}"
    if target.exists():
        return str(target)
    with whole_archive(archive), target.open("wb") as copy:
        if name.startswith("/vsigzip/"):
            with gzip.open(archive) as packed:
                shutil.copyfileobj(packed, copy)
        else:
            with zipfile.ZipFile(archive) as opened, opened.open(split_archive(name)[1]) as member:
                shutil.copyfileobj(member, copy)
    return str(target)
