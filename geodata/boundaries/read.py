"""Reading the map: one valid shape for each place, in levels that nest."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely

from povertymap.geodata.boundaries.nesting import nest, one_name_each
from povertymap.geodata.boundaries.scattered import scattered_notes
from povertymap.geodata.vectors import projection
from povertymap.geodata.vectors import read as vectors
from povertymap.geodata.vectors.features import is_reshaped, read_features
from povertymap.geodata.vectors.projection import Shapes
from povertymap.geodata.zonal.zones import Zones
from povertymap.inputs.errors import InputError, Note, examples
from povertymap.inputs.ids import GROUP_PREFIX, SEPARATOR, id_text, sort_ids
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.tables.read import Column

ONLY_REGION = "all"


@dataclass(frozen=True)
class Map:
    places: pd.DataFrame  # subarea, area, area_name, region, region_name, groupings; by subarea
    zones: Zones
    notes: tuple[Note, ...]


def read_map(boundaries: Boundaries) -> Map:
    """A boundary file's repaired polygons, with each one's sub-area, area and region."""
    keys = {
        "subarea": boundaries.subarea or boundaries.area or (),
        "area": boundaries.area or boundaries.subarea or (),
        "region": boundaries.region or (),
        "area_name": (boundaries.area_name,) if boundaries.area_name else (),
        "region_name": (boundaries.region_name,) if boundaries.region_name else (),
    }
    groupings = {GROUP_PREFIX + name: (name,) for name in boundaries.groups}
    keys |= groupings
    wanted = [column for columns in keys.values() for column in columns]
    source, shapes, values, read = _features(boundaries, wanted)
    file, crs = source.label, source.crs(boundaries.crs)
    rows = {
        key: _joined([values[column] for column in columns], len(shapes))
        for key, columns in keys.items()
    }
    if not boundaries.region:
        rows["region"], rows["region_name"] = [ONLY_REGION] * len(shapes), ["All"] * len(shapes)

    named, notes = _identified(rows, keys, file)
    notes[:0] = read
    table: dict[str, list[Any]] = {key: [rows[key][row] for row in named] for key in rows}
    shapes, middle = _placed(shapes[named], crs, file)
    shapes, repairs = _repaired(shapes, table["subarea"], file)
    notes += repairs + _nest_levels(table, shapes, keys["subarea"] != keys["area"], file)

    members = defaultdict(list)
    for row, subarea in enumerate(table["subarea"]):
        members[subarea].append(row)
    groups = [members[subarea] for subarea in sort_ids(members)]
    firsts = [group[0] for group in groups]
    _refuse_mixed_groups(table, list(groupings), groups, file)
    places = pd.DataFrame(table).iloc[firsts].reset_index(drop=True)
    places = places[["subarea", "area", "area_name", "region", "region_name", *groupings]]
    zones = Zones(_merged(shapes, groups), crs, middle)
    if len(groups) < len(shapes):
        message = f"{file}: {len(shapes):,} polygons were merged by id into {len(groups):,} places."
        notes.append(Note("boundaries", message, "info"))
    notes += scattered_notes(places, zones, [len(group) for group in groups], file)
    return Map(places, zones, (*notes, *_map_warnings(places["subarea"].to_numpy(), zones, file)))


def _refuse_mixed_groups(
    table: dict[str, list[Any]], groupings: list[str], members: list[list[int]], file: str
) -> None:
    for key in groupings:
        if mixed := [rows[0] for rows in members if len({table[key][row] for row in rows}) > 1]:
            raise InputError(
                f"{file}: {key.removeprefix(GROUP_PREFIX)!r} in `groups` differs between the "
                f"polygons of {examples(table['subarea'][row] for row in mixed)}. A group is made "
                "of whole sub-areas: add that column to `subarea`."
            )


def _features(
    boundaries: Boundaries, wanted: list[str]
) -> tuple[vectors.VectorLayer, Shapes, dict[str, list[Any]], tuple[Note, ...]]:
    if is_reshaped(boundaries):
        source, shapes, table = read_features(boundaries, {it: Column(it, "text") for it in wanted})
        return source, shapes, {it: table.frame[it].to_list() for it in wanted}, table.notes
    [file] = boundaries.files
    source = vectors.one_layer(str(file.path), file.layer, wanted)
    fields = {column: source.field(column) or column for column in wanted}
    shapes, values = vectors.read_whole(source, list(fields.values()), file.encoding)
    return source, shapes, {column: values[fields[column]] for column in wanted}, ()


def _joined(columns: list[list[Any]], rows: int) -> list[str | None]:
    if not columns:
        return [None] * rows
    parts = zip(*([id_text(value) or "" for value in column] for column in columns), strict=True)
    return [SEPARATOR.join(part) if all(part) else None for part in parts]


def _identified(
    rows: dict[str, list[str | None]], keys: dict[str, tuple[str, ...]], file: str
) -> tuple[list[int], list[Note]]:
    """Lakes and parks often have no id. A place with an id must have its parents' too."""
    named = [row for row, subarea in enumerate(rows["subarea"]) if subarea]
    if not named:
        raise InputError(f"{file} has no polygon with an id in {examples(keys['subarea'])}.")
    for level in "area", "region":
        if orphans := [rows["subarea"][row] for row in named if not rows[level][row]]:
            raise InputError(
                f"{file}: {examples(keys[level])} is blank for {examples(orphans)}. "
                f"Give each of them its {level}, or remove them."
            )
    blank = len(rows["subarea"]) - len(named)
    message = f"{file}: {blank:,} polygons with no {examples(keys['subarea'])} were left out."
    return named, [Note("boundaries", message)] if blank else []


def _placed(shapes: Shapes, crs: str, file: str) -> tuple[Shapes, tuple[float, float]]:
    if not (shapely.get_dimensions(shapes[~shapely.is_empty(shapes)]) == 2).any():
        raise InputError(f"{file} holds no polygons. Boundaries cannot be points or lines.")
    middle = projection.middle(shapes, crs)
    west, south, east, north = shapely.total_bounds(shapes)
    geographic = projection.is_geographic(crs)
    if np.isnan(middle).any() or (geographic and max(-west, east) > 361):
        raise InputError(
            f"{file}: its coordinates, x {west:.6g} to {east:.6g} and y {south:.6g} to "
            f"{north:.6g}, do not fit its coordinate system. Give the right one as `crs`."
        )
    if geographic and max(middle[0] - west, east - middle[0]) > 180:
        shapes = projection.unwrap(shapes, middle[0])
    return shapes, middle


def _repaired(shapes: Shapes, ids: list[str], file: str) -> tuple[Shapes, list[Note]]:
    shapes = projection.polygons_only(shapes)
    invalid = np.flatnonzero(~shapely.is_valid(shapes))
    if not len(invalid):
        return shapes, []
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    repaired = examples(sort_ids(ids[row] for row in invalid), 3)
    message = f"{file}: {len(invalid):,} invalid polygons were repaired ({repaired})."
    return projection.polygons_only(shapes), [Note("boundaries", message, "info")]


def _nest_levels(
    table: dict[str, list], shapes: Shapes, has_subareas: bool, file: str
) -> list[Note]:
    table["area"], notes = nest(
        table["area"], table["region"], table["area_name"], shapes, ("area", "region"), file
    )
    if has_subareas:
        table["subarea"], more = nest(
            table["subarea"],
            table["area"],
            [None] * len(shapes),
            shapes,
            ("sub-area", "area"),
            file,
        )
        notes += more
    else:
        table["subarea"] = table["area"]
    for level in "area", "region":
        table[f"{level}_name"], more = one_name_each(
            table[level], table[f"{level}_name"], level, file
        )
        notes += more
    return notes


def _merged(shapes: Shapes, groups: list[list[int]]) -> Shapes:
    merged = shapes[[group[0] for group in groups]]
    for at, group in enumerate(groups):
        if len(group) > 1:
            merged[at] = shapely.union_all(sorted(shapes[group], key=shapely.to_wkb))
    return shapely.normalize(projection.polygons_only(merged))


def _map_warnings(ids: np.ndarray, zones: Zones, file: str) -> list[Note]:
    notes = []
    if len(empty := ids[shapely.is_empty(zones.shapes)]):
        message = (
            f"{file}: {examples(empty)} have no shape. They are kept, with the place, size and "
            "covariates of their neighbours in the area."
        )
        notes.append(Note("boundaries", message))
    inner = shapely.STRtree(shapely.point_on_surface(zones.shapes))
    outer, point = inner.query(zones.shapes, predicate="contains")
    if len(covered := np.unique(point[outer != point])):
        message = (
            f"{file}: {examples(ids[covered])} overlap other polygons. Pixels there count in "
            "both, and buildings and points in the first."
        )
        notes.append(Note("boundaries", message))
    return notes
