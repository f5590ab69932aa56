"""Paths as they are typed into a project file, on any system, and the checksum of a file."""

import hashlib
import re
import unicodedata
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, ValidationInfo

_ADDRESS = re.compile(r"[a-z][a-z0-9+.-]+://|/vsi", re.IGNORECASE)
_DRIVE = re.compile(r"[a-z]:/", re.IGNORECASE)

# TOML reads "rasters\temperature.tif" as holding a tab, which no one means by a path.
_SEPARATORS = str.maketrans(
    {"\\": "/", "\b": "/b", "\t": "/t", "\n": "/n", "\f": "/f", "\r": "/r", "\x1b": "/e"}
)


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def is_address(location: str) -> bool:
    """Whether it names a file on a server, and not on disk."""
    return _ADDRESS.match(location) is not None


def _location(given: Any, info: ValidationInfo) -> str:
    if not isinstance(given, str | Path) or not str(given).strip() or "\0" in str(given):
        raise ValueError('Give a path in quotes, such as "data/survey.csv".')
    if is_address(str(given)):
        return str(given).strip()
    text = str(given).translate(_SEPARATORS).strip()
    path = Path(text).expanduser() if text.startswith("~/") else Path(text)
    if not _DRIVE.match(text):
        path = (info.context or {}).get("folder", Path()) / path
    return str(_as_stored(path))


def _path(given: Any, info: ValidationInfo) -> Path:
    location = _location(given, info)
    if is_address(location):
        raise ValueError("This is an address. Download the file and give its path.")
    return Path(location)


def _as_stored(path: Path) -> Path:
    """Find a name written on a system that ignores letter case or the form of accents."""
    try:
        if path.exists() or path.parent == path:
            return path
        parent = _as_stored(path.parent)
        alike = [entry for entry in parent.iterdir() if _folded(entry) == _folded(path)]
    except OSError:
        return path
    return alike[0] if len(alike) == 1 else parent / path.name


def readable_name(path: Path) -> str:
    """The name as valid text, though the system's locale could not decode it."""
    return path.name.encode(errors="surrogateescape").decode(errors="replace")


def _folded(path: Path) -> str:
    return unicodedata.normalize("NFC", readable_name(path)).casefold()


# A local file, resolved against the validation context's "folder".
ProjectPath = Annotated[Path, BeforeValidator(_path)]

# The same as text, so that an address, a glob or a `{month}` pattern stays as it is.
ProjectLocation = Annotated[str, BeforeValidator(_location)]
