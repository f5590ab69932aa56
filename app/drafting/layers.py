"""The layers among the files that are left. Each is tried on the map before it is written."""

import re
import tempfile
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from povertymap.drafting import vocabulary as words
from povertymap.drafting.contents import Contents
from povertymap.drafting.households import Found
from povertymap.drafting.levels import best_match, levels_of
from povertymap.drafting.patterns import Group, grouped
from povertymap.drafting.places import Plan
from povertymap.drafting.population import is_people_raster
from povertymap.drafting.text import Block
from povertymap.drafting.vocabulary import plain, says, word
from povertymap.geodata.layers.compute import inspect_layer
from povertymap.geodata.rasters.opening import dataset_names, describe
from povertymap.geodata.subareas import SubAreas
from povertymap.geodata.vectors.points import coordinate_columns
from povertymap.inputs.archives import stored_file
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.layers import Layer

_SUBJECTS = {
    "rwi": "relative.wealth|" + word("rwi"),
    "lights": r"night|light|viirs|dmsp|vnp46|svdnb|" + word("ntl|vnl"),
    "land_cover": r"land.?(cover|use)|worldcover|lulc|mcd12|smod|" + word("lc|clc"),
    "built": "built",
    "buildings": "building|footprint",
    "elevation": "elevation|altitude|srtm|" + word("dem|elev"),
    "rain": "rain|precip|chirps",
    "ndvi": "ndvi",
    "travel_time": "travel|accessib",
    "roads": "roads?(?![a-z])|highway",
}
_LARGEST_TABLE_BYTES = 30_000_000  # a longer one has a row for each household
_BLACK_MARBLE = "NearNadir_Composite_Snow_Free"
# As covariates, earlier results would be taken for evidence.
_RESULTS = "truth|true|pover|poor|estimate|result|benchmark|headcount|expected"


@dataclass(frozen=True)
class Guess:
    keys: dict[str, Any]
    evidence: str
    files: tuple[str, ...]


def raster_groups(root: Path, paths: list[str]) -> list[Group]:
    """The rasters, grouped so that the dates or tiles of one product make one layer."""
    grounds: dict[str, Hashable] = {}

    def ground(path: str) -> Hashable:
        if path not in grounds:
            try:
                with tempfile.TemporaryDirectory() as scratch:
                    name = dataset_names(str(root / path), _variable(path), Path(scratch))[0]
                    grid = describe(str(root / path), name, "EPSG:4326").grid
                grounds[path] = grid.transform
            except InputError:
                grounds[path] = None
        return grounds[path]

    return grouped(root, _whole_zips(paths), ground)


def _whole_zips(paths: list[str]) -> list[str]:
    """A zip of one raster is named by itself, so that a pattern can find its fellows."""
    outer = [re.sub(r"(?i)(?<=\.zip)/.*", "", it) for it in paths]
    return [
        zip_ if outer.count(zip_) == 1 and Path(zip_).stem[:3] == Path(path).stem[:3] else path
        for path, zip_ in zip(paths, outer, strict=True)
    ]


def _variable(path: str) -> str | None:
    return _BLACK_MARBLE if says("vnp46a[34]", path) else None


def _subject(path: str) -> str | None:
    parts = reversed(path.split("/"))
    return next((it for part in parts for it, p in _SUBJECTS.items() if says(p, part)), None)


def raster_guess(group: Group) -> Guess:
    """A layer's keys, guessed from the names of its files."""
    keys: dict[str, Any] = {"path": group.path}
    evidence = f"A raster. {group.evidence}"
    if _subject(group.path) == "land_cover":
        keys["kind"], evidence = "classes", f"Named like a map of classes. {group.evidence}"
    elif group.is_dated and "{month}" in group.path:
        keys["kind"] = "series"
    if variable := _variable(group.path):
        keys["variable"] = variable
    if is_people_raster(group):
        keys["fill"] = 0
    return Guess(keys, evidence, group.files)


def table_guesses(root: Path, tables: list[Contents], plan: Plan) -> Iterator[Guess]:
    """Buildings, values at points, other features, and covariates by place."""
    roles = words.HOUSEHOLD_ID, words.CLUSTER, words.WEIGHT
    of_survey = [it for it in tables if any(s > 10 for r in roles for s, _ in it.ranked(r))]
    tables = [it for it in tables if not says(_RESULTS, it.name)]
    buildings = [
        it.path
        for it in tables
        if _subject(it.name) == "buildings"
        and (it.geometry == "polygon" or "geometry" in it.titles)
    ]
    for group in grouped(root, dict.fromkeys(buildings), lambda path: path):
        keys: dict[str, Any] = {"path": group.path, "kind": "footprints"}
        yield Guess(keys, f"Named like building outlines. {group.evidence}", group.files)
    for table in tables:
        if table.path in buildings or table.geometry == "polygon":
            continue
        keys = {"path": table.path, **table.part}
        if not (table.geometry or coordinate_columns(list(table.titles))):
            guess = _by_place(table, plan)
            yield from [guess] if guess else []
        elif table not in of_survey and "DHSCLUST" not in table.titles:
            values = [] if table.geometry == "line" else _values(table, measured=True)
            if values:
                keys |= {"kind": "points", "columns": values}
            else:
                names = None if table.geometry else coordinate_columns(list(table.titles))
                keys |= {"kind": "distance"}
                keys |= dict(zip(("longitude", "latitude"), names or (), strict=False))
            what = "Values at points." if values else "Features to measure the distance to."
            yield Guess(keys, what, (table.path,))


def _values(table: Contents, *, measured: bool = False) -> list[str]:
    """Columns of numbers that are no ids. `measured` ones must have fractions."""
    other = f"{words.IDENTIFIER}|{words.ROW_NUMBER}|{_RESULTS}|error|accuracy|^year$|system:"
    coordinates = coordinate_columns(list(table.titles)) or ()
    return [
        it
        for it in table.columns
        if table.numbers(it) is not None
        and table.distinct(it) > 1
        and not (says(other, it) or it in coordinates or (measured and table.could_be_id(it)))
    ]


def _by_place(table: Contents, plan: Plan) -> Guess | None:
    if table.ranked(words.HOUSEHOLD_ID) or says(words.POPULATION_FILE, table.name):
        return None
    if stored_file(table.root / table.path).stat().st_size > _LARGEST_TABLE_BYTES:
        return None
    ids = [it for level in levels_of(table) for it in level.columns]
    for role in (it for it in ("subarea", "area") if it in plan.roles):
        match = best_match([Found(table, it) for it in ids], plan.roles[role])
        if match is None or table.distinct(match.found.column) < table.rows:
            continue
        if match.known > match.places / 2 and (
            values := [it for it in _values(table) if it not in ids]
        ):
            keys = {"path": table.path, **table.part, "kind": "table", role: match.found.column}
            return Guess(keys | {"columns": values}, match.evidence, (table.path,))
    return None


def write_layers(
    root: Path, guesses: list[Guess], subareas: SubAreas | None, *, untried: bool
) -> Block:
    """`untried` where the map is yet to be fetched."""
    block = Block("layers")
    for guess in guesses:
        name = _name(guess.keys["path"], {it.key for it in block.entries})
        try:
            if subareas is not None:
                layer = Layer.model_validate(guess.keys, context={"folder": root})
                inspect_layer(name, layer, subareas)
            elif not untried:
                raise InputError("A layer needs [boundaries].")
        except InputError as error:
            reason = str(error).replace(f"{root}/", "").removeprefix(f"Layer {name!r}: ")
            block.offer(name, guess.keys, f"Left out. {reason}", is_doubtful=True)
        else:
            block.add(name, guess.keys, guess.evidence)
    return block


def _name(path: str, taken: set[str]) -> str:
    stem = re.sub(r"\{\w+\}|\.\w{2,7}(\.gz)?$", "", plain(Path(path).name))
    first = _subject(path) or "_".join(re.findall("[a-z][a-z0-9]*", stem)[:4]) or "layer"
    names = (f"{first}{at}" if at > 1 else first for at in range(1, len(taken) + 2))
    return next(it for it in names if it not in taken)
