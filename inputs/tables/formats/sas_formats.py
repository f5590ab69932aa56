"""Value labels of a SAS table, which SAS keeps in format catalogues beside it."""

import re
import zipfile
from collections.abc import Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import pyreadstat

from povertymap.inputs.archives import Content, open_content
from povertymap.inputs.errors import InputError, examples

Labels = dict[Any, str]


def catalogue_labels(content: Content, formats: Mapping[str, str]) -> dict[str, Labels]:
    """By column, for the columns' `formats`. A catalogue named like the table outranks others."""
    paths, stem = _catalogues(content), Path(content.member or content.name).stem.lower()
    found = {path: _read(path) for path in paths if formats}
    labels: dict[str, Labels] = {}
    for column, name in formats.items():
        holders = {path: it[key] for path, it in found.items() if (key := _key(name)) in it}
        meant = [it for path, it in holders.items() if path.stem.lower() == stem]
        meant = meant or list(holders.values())
        if any(it != meant[0] for it in meant):
            raise InputError(
                f"{examples(it.name for it in holders)} define the format {name} of {content.name} "
                f"differently. Name the right one {stem}.sas7bcat, or move the others away."
            )
        labels |= {column: meant[0]} if meant else {}
    return labels


def _catalogues(content: Content) -> list[Path]:
    if content.member:
        folder = PurePosixPath(content.member).parent
        with zipfile.ZipFile(content.path) as archive:
            names = [it for it in archive.namelist() if PurePosixPath(it).parent == folder]
        beside = [content.path / name for name in names]
    else:
        beside = list(content.path.parent.iterdir())
    return sorted(it for it in beside if it.suffix.lower() == ".sas7bcat" and it.name[0] != ".")


def _read(path: Path) -> dict[str, Labels]:
    read: Any = pyreadstat.read_sas7bcat  # its stubs take fewer kinds of file than it does
    try:
        with open_content(path).seekable() as file:
            meta = read(file, output_format="dict")[1]
    except (pyreadstat.ReadstatError, pyreadstat.PyreadstatError, UnicodeError) as error:
        raise InputError(
            f"{path.name} cannot be read ({error}). Copy it again, or move it away to do without "
            "its value labels."
        ) from None
    return {_key(name): labels for name, labels in meta.value_labels.items()}


def _key(name: str) -> str:
    """A format's name cannot end in a digit, so digits there are a width."""
    return re.sub(r"[0-9.]+$", "", name.strip().upper())
