"""From a path, a glob or a date pattern to files. Nothing here imports GDAL, so it is quick."""

import glob
import hashlib
import html
import re
from collections.abc import Iterator
from pathlib import Path

from povertymap.geodata.files.archives import split_archive
from povertymap.inputs.errors import InputError
from povertymap.inputs.paths import is_address
from povertymap.inputs.project.table_keys import TableFiles

_SIDECARS = {
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".dbf": (".cpg",),
    ".tab": (".dat", ".map", ".id"),
    ".gml": (".xsd", ".gfs"),
    ".tif": (".tfw", ".tifw", ".wld"),
    ".tiff": (".tfw", ".tiffw", ".wld"),
    ".jp2": (".j2w", ".wld"),
    ".asc": (".prj",),
    ".bil": (".hdr", ".prj"),
    ".img": (".hdr", ".ige"),
}
_NOT_DATA = (
    *(ending for endings in _SIDECARS.values() for ending in endings),
    *(".ovr", ".msk", ".qix", ".qmd", ".sbn", ".sbx", ".xml", ".properties"),
    *(".part", ".tmp", ".crdownload"),
)
_VRT_SOURCE = re.compile(r"<Source(?:Filename|Dataset|DataSource)([^>]*)>([^<]+)<")
_TOKEN = re.compile(r"(\{(?:year|month|day|date|doy|dekad)\}|\*\*/|\*|\?)")
_MONTH_NAMES = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_EXPRESSIONS = {
    "{year}": r"\d{4}",
    "{month}": rf"1[0-2]|0?[1-9]|(?i:{'|'.join(_MONTH_NAMES)})[a-zA-Z]*",
    "{day}": r"\d{1,2}",
    "{dekad}": r"[1-3]",
    "{doy}": r"\d{3}",
    "{date}": r"\d{4}(?:[-_.]?\d{2}(?:[-_.]?\d{2})?)?",
    "**/": r"(?:.*/)?",
    "*": r"[^/]*?",
    "?": r"[^/]",
}


def placeholders(location: str) -> set[str]:
    """The names in braces, such as "year" and "month"."""
    return {token[1:-1] for token in _TOKEN.findall(location) if token.startswith("{")}


def is_pattern(location: str) -> bool:
    """Whether it has wildcards or placeholders, and is not itself a file's name."""
    return _TOKEN.search(location) is not None and not Path(split_archive(location)[0]).exists()


def month_number(written: str) -> int:
    """1 to 12, from digits or an English name."""
    return int(written) if written.isdigit() else _MONTH_NAMES.index(written[:3].lower()) + 1


def matches(location: str) -> list[tuple[str, dict[str, str]]]:
    """The local files that a location means, each with the text in its placeholders."""
    pieces = _TOKEN.split(location.replace("\\", "/"))
    if Path(split_archive(location)[0]).exists():
        return [(location, {})]
    if len(pieces) == 1:
        raise InputError(f"{location} does not exist. Paths are relative to the project file.")
    wildcards, expression, named = "", "", set()
    for at, piece in enumerate(pieces):
        if at % 2 == 0:
            wildcards, expression = wildcards + glob.escape(piece), expression + re.escape(piece)
        elif piece.startswith("{"):
            name = piece[1:-1]
            wildcards += "?*"
            expression += f"(?P={name})" if name in named else f"(?P<{name}>{_EXPRESSIONS[piece]})"
            named.add(name)
        else:
            wildcards, expression = wildcards + piece, expression + _EXPRESSIONS[piece]
    paths = glob.glob(re.sub(r"\?\*\*", "?*", wildcards), recursive=True)  # noqa: PTH207
    wants_sidecars = location.lower().endswith(_NOT_DATA)
    found = [
        (path, match.groupdict())
        for path in sorted(paths)
        if (wants_sidecars or not path.lower().endswith(_NOT_DATA))
        and (match := re.fullmatch(expression, path.replace("\\", "/")))
    ]
    if not found:
        raise InputError(f"No file matches {location}. Paths are relative to the project file.")
    return found


def files_behind(location: str | Path) -> list[str]:
    """A location, then its sidecars and a VRT's sources: everything that its content depends on."""
    found: dict[str, None] = {}
    pending = [str(location)]
    if not is_address(pending[0]) and is_pattern(pending[0]):
        pending = [path for path, _ in matches(pending[0])]
    while pending:
        current = split_archive(pending.pop(0))[0]
        if current not in found:
            found[current] = None
            pending += [] if is_address(current) else _dependencies(Path(current))
    return [name for name in found if is_address(name) or not Path(name).is_dir()]


def _dependencies(path: Path) -> Iterator[str]:
    if path.is_dir():
        yield from sorted(str(entry) for entry in path.iterdir() if entry.suffix != ".lock")
        return
    endings = _SIDECARS.get(path.suffix.lower(), ())
    names = [f"{path.name}{ending}" for ending in (".aux.xml", ".msk")]
    names += [f"{path.stem}{e}" for ending in endings for e in (ending, ending.upper())]
    yield from (str(path.with_name(name)) for name in names if path.with_name(name).is_file())
    if {".sas7bdat", ".xpt"} & {it.lower() for it in path.suffixes} and path.is_file():
        entries = path.parent.iterdir()
        yield from sorted(str(it) for it in entries if it.suffix.lower() == ".sas7bcat")
    if path.suffix.lower() == ".vrt" and path.is_file():
        for attributes, written in _VRT_SOURCE.findall(path.read_text("utf-8", errors="replace")):
            source = re.sub(r"^(/vsi(curl|gzip|zip)/)+", "", html.unescape(written).strip())
            source = re.sub(r'^\w+:"(.+)":\w+$', r"\1", source).replace("/vsis3/", "s3://")
            beside = '"1"' in attributes and not is_address(source)
            source = str((path.parent / source).resolve()) if beside else source
            if is_address(source) or Path(split_archive(source)[0]).exists():
                yield source


def file_digest(location: str | Path) -> str:
    """The SHA-256 of a local file with all that it depends on."""
    digest = hashlib.sha256()
    for name in files_behind(location):
        if not is_address(name):
            with Path(name).open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    return digest.hexdigest()


def section_digest(section: TableFiles) -> str:
    """A fingerprint of the contents of all of a section's files."""
    return "".join(file_digest(file.path) for file in section.files)
