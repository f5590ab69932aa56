"""Local copies of the files at addresses that cannot be read where they are."""

import hashlib
import tempfile
from collections.abc import Iterable
from functools import cache
from pathlib import Path, PurePosixPath
from urllib.parse import urlsplit

from povertymap.geodata.files import archives, remote
from povertymap.geodata.files.client import Client
from povertymap.geodata.files.transfer import download
from povertymap.inputs.errors import InputError
from povertymap.inputs.paths import is_address

# GDAL reads NetCDF over a network only on Linux outside a container. The others have no index.
_READ_WHOLE = (
    *(".nc", ".nc4", ".zip", ".parquet", ".geoparquet", ".pq", ".csv", ".tsv", ".xlsx", ".xls"),
    *(".dta", ".sav", ".sas7bdat", ".geojson", ".json", ".geojsonl", ".ndjson", ".jsonl"),
)
_NEED_NEIGHBOURS = (".vrt", ".shp", ".tab")


def to_download(locations: Iterable[str]) -> list[str]:
    """The addresses whose format, or whose server, does not allow reading a part."""
    serves_parts: dict[str, bool] = {}
    found = []
    for address in filter(is_address, dict.fromkeys(locations)):
        archive, server = archives.split_archive(address)[0], urlsplit(address).netloc
        if archives.suffix(archive) in _NEED_NEIGHBOURS:
            continue
        is_whole = archives.suffix(address) in _READ_WHOLE or archives.is_gzip(address)
        if not is_whole and server not in serves_parts:
            serves_parts[server] = remote.serves_parts(archive)
        if is_whole or not serves_parts[server]:
            found.append(address)
    return found


def local_copy(address: str) -> str:
    """Each version of a file is fetched once, and kept until the process ends."""
    archive, member = archives.split_archive(address)
    found = remote.remote_file(archive)
    if found is None:
        raise InputError(
            f"{archives.label(address)} must be read whole, which needs an address that takes no "
            "credentials. Download it and give its path."
        )
    key = hashlib.sha256(f"{archive} {found.version}".encode()).hexdigest()[:16]
    path = Path(_folder().name, key, PurePosixPath(urlsplit(archive).path).name or "download")
    if not path.is_file():
        path.parent.mkdir(exist_ok=True)
        unfinished = path.with_name(f"{path.name}.part")
        download(Client(), found, unfinished)
        unfinished.replace(path)
    return f"{path}/{member}" if member else str(path)


@cache
def _folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="povertymap-", ignore_cleanup_errors=True)
