"""Files whose names differ only in numbers, as tiles or as dates, under one pattern."""

import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from pathlib import Path

from povertymap.drafting.vocabulary import year_in
from povertymap.geodata.files.locations import matches
from povertymap.inputs.errors import InputError

# A number, or the compass point of a tile such as S12E033.
_PART = re.compile(r"(\d+|(?<![A-Za-z])[NSEW](?=\d)|(?<=\d)[NSEW](?![A-Za-z]))")
_YEAR = "(19|20)[0-9][0-9]"
_DATES = {
    _YEAR: "{year}",
    _YEAR + "[0-3][0-9][0-9]": "{year}{doy}",
    _YEAR + "[01][0-9]([0-3][0-9])?": "{date}",
}


@dataclass(frozen=True)
class Group:
    """The files of one layer."""

    path: str  # a file or a pattern
    files: tuple[str, ...]

    @property
    def is_dated(self) -> bool:
        return "{" in self.path and len(self.files) > 1

    @property
    def evidence(self) -> str:
        if len(self.files) == 1:
            return ""
        return f"{len(self.files):,} files, taken as {'dates' if self.is_dated else 'tiles'}."

    @property
    def year(self) -> int | None:
        return year_in(Path(self.path).name)


def grouped(root: Path, paths: Iterable[str], ground: Callable[[str], Hashable]) -> list[Group]:
    """`ground` tells files that cover the same land, which cannot be tiles of one raster."""
    alike = defaultdict(list)
    for path in paths:
        alike[path if ".zip/" in path.lower() else _PART.sub("#", path)].append(path)
    groups = []
    for files in alike.values():
        pattern = _pattern(files, len({ground(it) for it in files}) > 1) if files[1:] else None
        if pattern and _finds_each_once(root, pattern, files, ground):
            groups.append(Group(pattern, tuple(files)))
        else:
            groups += [Group(it, (it,)) for it in files]
    return groups


def _pattern(files: list[str], has_tiles: bool) -> str:
    pieces: list[str] = []
    seen: dict[tuple[str, ...], str] = {}
    for at, parts in enumerate(zip(*map(_PART.split, files), strict=True)):
        before = "".join(pieces)
        is_month = all(it.isdigit() and 1 <= int(it) <= 12 and len(it) < 3 for it in parts)
        follows_year = at > 1 and re.search(rf"(\{{year\}}|{_YEAR})\D?$", before)
        form = next((f for p, f in _DATES.items() if all(re.fullmatch(p, it) for it in parts)), "")
        if len(set(parts)) == 1:
            pieces.append(parts[0])
        elif parts in seen:
            pieces.append(seen[parts])
        elif form and "{" not in before:
            pieces.append(form)
        elif (
            is_month
            and "{month}" not in before
            and not has_tiles
            and (follows_year or len(files) > 3)
        ):
            pieces.append("{month}")
            if follows_year:
                pieces[at - 2] = "{year}"
        else:
            pieces.append("*")
        seen[parts] = pieces[-1]
    return re.sub(r"\*+", "*", "".join(pieces))


def _finds_each_once(
    root: Path, pattern: str, files: list[str], ground: Callable[[str], Hashable]
) -> bool:
    try:
        found = {Path(path): tuple(parts.values()) for path, parts in matches(str(root / pattern))}
    except InputError:
        return False
    if set(found) != {root / it for it in files}:
        return False
    return len({(found[root / it], ground(it)) for it in files}) == len(files)
