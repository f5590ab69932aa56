"""One file for the cache: fetched whole, or made from others that are."""

import gzip
import hashlib
import json
import zipfile
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path, PurePosixPath
from typing import Any
from urllib.parse import unquote, urlsplit

from povertymap.geodata.files.client import Client, NetworkFault, Remote, shown
from povertymap.geodata.files.transfer import Arrived, download
from povertymap.inputs.errors import InputError
from povertymap.inputs.period import Period

_SIGNATURES = {".h5": b"\x89HDF", ".parquet": b"PAR1"}


def digest(*parts: Any) -> str:
    """A short hash of the parts as JSON, for a key of the cache."""
    return hashlib.sha256(json.dumps(parts, default=str, sort_keys=True).encode()).hexdigest()[:20]


def file_name(address: str, suffix: str | None = None) -> str:
    """The server's name for a file, made safe for any disk and for patterns."""
    name = PurePosixPath(unquote(urlsplit(address).path)).name
    name = "".join(it if it.isalnum() or it in "._-" else "_" for it in name)[-120:].strip(".")
    return (
        str(PurePosixPath(name or "download").with_suffix(suffix)) if suffix else name or "download"
    )


@dataclass(eq=False)
class Item:
    client: Client
    remote: Remote
    period: Period | None = None
    licence: str | None = None  # where the server states one for this file
    parts: Sequence["Item"] = ()

    @property
    def name(self) -> str:
        return file_name(self.remote.address)

    @property
    def recipe(self) -> Any:
        """What, besides the remote file and the parts, decides the content."""
        return None

    @property
    def key(self) -> str:
        parts = [it.key for it in self.parts]
        return digest(self.remote.address, self.remote.version, self.recipe, parts)

    def cost(self) -> int:
        """The bytes to fetch, without the parts'. 0 if the server does not say."""
        return self.remote.size or 0

    def write(self, target: Path, parts: Sequence[Path], arrived: Arrived) -> None:
        download(self.client, self.remote, target, arrived, self._verify)

    def _verify(self, path: Path) -> None:
        """A server that states no length can be cut off unnoticed, so read the format's own end."""
        try:
            _read_through(path, PurePosixPath(self.name).suffix.lower())
        except (InputError, ValueError, EOFError, zlib.error, zipfile.BadZipFile, gzip.BadGzipFile):
            raise NetworkFault(
                f"{shown(self.remote.address)} came cut short or damaged, and was not kept."
            ) from None


def _read_through(path: Path, suffix: str) -> None:
    with path.open("rb") as file:
        if not file.read(8).startswith(_SIGNATURES.get(suffix, b"")):
            raise ValueError
    if suffix in (".tif", ".tiff", ".cog"):
        from povertymap.geodata.rasters.opening import describe

        describe(str(path), str(path), "EPSG:4326")
    elif suffix == ".zip":
        with zipfile.ZipFile(path) as archive:
            if archive.testzip():
                raise ValueError
    elif suffix == ".gz":
        with gzip.open(path) as stream:
            while stream.read(1 << 22):
                pass
    elif suffix == ".geojson" and not path.read_bytes().rstrip().endswith(b"}"):
        raise ValueError


@dataclass(eq=False)
class DerivedItem(Item):
    """What `make` writes from the parts. `how` must hold all else that it depends on."""

    called: str = ""
    how: Any = None
    make: Callable[[Path, Sequence[Path]], None] = field(kw_only=True)

    @property
    def name(self) -> str:
        return self.called

    @property
    def recipe(self) -> Any:
        return self.called, self.how

    def cost(self) -> int:
        return 0

    def write(self, target: Path, parts: Sequence[Path], arrived: Arrived) -> None:
        self.make(target, parts)
