"""What a folder holds: tables, vector layers and rasters, in subfolders and inside zips."""

import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import pyarrow.parquet
import pyogrio
import shapely
from python_calamine import CalamineError, CalamineWorkbook

from povertymap.drafting.contents import Contents
from povertymap.drafting.vocabulary import says, word
from povertymap.geodata.files import archives
from povertymap.geodata.rasters import opening as raster_files
from povertymap.geodata.vectors import read as vectors
from povertymap.inputs.archives import DAMAGE, open_content
from povertymap.inputs.errors import InputError

_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods")
# Of two copies of a table, the earlier format is taken: it is likelier to have labels.
_TABLES = (
    *(".dta", ".sav", ".zsav", ".por", ".sas7bdat", ".xpt", ".rds", ".rdata", ".rda", ".parquet"),
    *(*_WORKBOOKS, ".csv", ".tsv", ".tab", ".dbf", ".txt"),
)
_VECTORS = (*(it for it in vectors.SUFFIXES if it != ".tab"), ".geoparquet")
_RASTERS = (*raster_files.SUFFIXES, ".h5", ".vrt")
_ORDER = (*_TABLES, *_VECTORS, *_RASTERS)
_DOCUMENTS = r"readme|read_me|codebook|dictionary|metadata|citation|licen[cs]e|questionnaire|"
_DOCUMENTS += r"\.vat\.dbf$|" + word("notes?|ddi")
_MOST_FILES = 5000
_MOST_SHEETS = 20


@dataclass
class Folder:
    root: Path
    tables: list[Contents] = field(default_factory=list)  # those with a `geometry` too
    rasters: list[str] = field(default_factory=list)
    unread: dict[str, str] = field(default_factory=dict)  # paths, with the reason for each


def read_folder(root: Path) -> Folder:
    """Sort the files under `root` into tables, rasters and those that cannot be read."""
    folder = Folder(root)
    paths = sorted(_data_files(folder), key=lambda it: (".zip/" in it.lower(), _rank(it), it))
    shapefiles = {it[:-4].lower() for it in paths if archives.suffix(it) == ".shp"}
    for path in paths:
        suffix = archives.suffix(path)
        try:
            if suffix in _RASTERS:
                folder.rasters.append(path)
            elif suffix in _VECTORS or (suffix == ".parquet" and _is_geoparquet(root / path)):
                folder.tables += _layers(root, path)
            elif suffix != ".dbf" or path[:-4].lower() not in shapefiles:
                folder.tables += _sheets(root, path)
        except (InputError, CalamineError, pyarrow.ArrowException, *DAMAGE) as error:
            if suffix not in (".txt", ".json"):  # these are more often documents than data
                folder.unread[path] = str(error).replace(f"{root}{os.sep}", "")
    return folder


def _rank(path: str) -> int:
    return _ORDER.index(archives.suffix(path))


def _data_files(folder: Folder) -> Iterator[str]:
    """A file that is both in a zip and unpacked is given once."""
    files = list(_walk(folder))
    unpacked = {(it.name, it.stat().st_size) for it in files}
    for file in files:
        path = file.relative_to(folder.root).as_posix()
        names = [path]
        if file.suffix.lower() == ".zip":
            try:
                with zipfile.ZipFile(file) as archive:
                    sizes = {it.filename: it.file_size for it in archive.infolist()}
            except DAMAGE:
                folder.unread[path] = "It is cut short or damaged. Download it again."
                continue
            names = [f"{path}/{it}" for it in sizes if (Path(it).name, sizes[it]) not in unpacked]
        for name in names:
            if re.search(r"(^|/)(\.|~\$|__MACOSX)", name) or says(_DOCUMENTS, Path(name).name):
                continue
            if archives.suffix(name) in _ORDER:
                yield name
            elif archives.suffix(name) in (".zip", ".7z", ".rar", ".tar", ".tgz"):
                folder.unread[name] = "Unpack it first."


def _walk(folder: Folder) -> Iterator[Path]:
    seen = 0
    for parent, folders, names in os.walk(folder.root):
        here = Path(parent)
        names += [it for it in folders if it.lower().endswith(".gdb")]
        folders[:] = sorted(it for it in folders if it not in names and _holds_inputs(here / it))
        yield from (
            it for name in sorted(names) if name.isprintable() and (it := here / name).exists()
        )
        if (seen := seen + len(names)) > _MOST_FILES:
            folder.unread["Further folders"] = f"Only the first {seen:,} files were looked at."
            return


def _holds_inputs(path: Path) -> bool:
    is_ours = any((path / it).exists() for it in ("releases", "holdings", "pyvenv.cfg"))
    return not (is_ours or path.name.startswith((".", "__MACOSX")))


def _sheets(root: Path, path: str) -> list[Contents]:
    if archives.suffix(path) not in _WORKBOOKS:
        return [Contents.of_table(root, path, {})]
    try:
        with open_content(root / path).seekable() as file:
            names = CalamineWorkbook.from_filelike(file).sheet_names
    except CalamineError:  # text under a workbook's name, perhaps
        names = []
    if len(names) < 2:
        return [Contents.of_table(root, path, {})]
    sheets = []
    for name in names[:_MOST_SHEETS]:
        with suppress(InputError):  # an empty sheet, or a chart
            sheets.append(Contents.of_table(root, path, {"sheet": name}))
    return sheets


def _is_geoparquet(path: Path) -> bool:
    return path.is_file() and b"geo" in (pyarrow.parquet.read_schema(path).metadata or {})


def _layers(root: Path, path: str) -> list[Contents]:
    archives.refuse_oversized(str(root / path))
    layers = vectors.vector_layers(str(root / path))
    return [
        Contents(
            root,
            path,
            {"layer": str(it.layer)} if len(layers) > 1 else {},
            dict.fromkeys(it.fields, ""),
            it,
            _geometry(it),
        )
        for it in layers
    ]


def _geometry(layer: vectors.VectorLayer) -> str:
    if layer.geometry:
        stored = next(vectors.batches(layer, [], 100))[0]
    else:
        with vectors.ogr(layer.location):
            stored = pyogrio.raw.read(layer.name, layer=layer.layer, columns=[], max_features=100)[
                2
            ]
    dimension = shapely.get_dimensions(vectors.from_wkb(stored)).max(initial=0)
    return ("point", "line", "polygon")[dimension]
