"""People by sub-area, from points or from a raster of counts or of densities."""

import re
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from povertymap.geodata.files import archives
from povertymap.geodata.files.locations import is_pattern
from povertymap.geodata.layers.imagery import layer_files, pick_files
from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.rasters.read import Pixels, Raster, open_raster
from povertymap.geodata.vectors import read as vectors
from povertymap.geodata.vectors.points import Points, read_points
from povertymap.geodata.vectors.projection import Floats, move_points
from povertymap.geodata.zonal.coverage import Resources
from povertymap.geodata.zonal.fractions import totals
from povertymap.geodata.zonal.statistics import Columns, PeoplePoints, Surface, zonal_statistics
from povertymap.geodata.zonal.summaries import Request
from povertymap.geodata.zonal.zones import NOWHERE, Zones
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.problems import count
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.population import PopulationSource

_SHORE_METRES = 2000
# WorldPop's densities are named as mwi_pd_2020_1km.tif is.
DENSITY_NAME = re.compile(r"densi|dichte|per_?(sq)?_?km|(?<![a-z])(pd|(pop)?dens?)(?![a-z])", re.I)


@dataclass(frozen=True)
class Counts:
    people: Floats
    households: Floats | None
    spread: PeoplePoints | Layer  # where in each sub-area they live
    notes: list[Note]


def count_people(source: PopulationSource, zones: Zones, resources: Resources) -> Counts:
    """The people in each zone, from a raster or from points."""
    tiles, notes = _newest_tiles(source)
    is_vector = archives.suffix(tiles[0]) in (*vectors.SUFFIXES, *vectors.PARQUET)
    if source.kind == "points" or is_vector:
        counts = _from_points(source, tiles, zones)
    else:
        counts = _from_raster(source, tiles, zones, resources)
    counts.notes.extend(notes)
    return counts


def _newest_tiles(source: PopulationSource) -> tuple[list[str], list[Note]]:
    """`path` can be a pattern or a list, as a layer's can. A file with a key is joined instead."""
    paths = [str(source.path), *(str(it.path) for it in source.files[1:] if not it.join_on)]
    if not any(map(is_pattern, paths)):
        return list(dict.fromkeys(paths)), []
    pattern = Layer(path=tuple(paths), kind="table")  # so that no file is opened
    files = layer_files(pattern)
    newest = pick_files(pattern, files, None)
    message = f"{source.path.name} has several dates, and the newest, {newest[0].period}, is used."
    notes = [Note("population", message)] if len(newest) < len(files) else []
    return [file.location for file in newest], notes


def _from_raster(
    source: PopulationSource, tiles: list[str], zones: Zones, resources: Resources
) -> Counts:
    layer = Layer(
        path=tuple(tiles),
        kind="raster",
        crs=source.crs,
        bands=(source.band,) if source.band else (),
        nodata=None if source.nodata is None else (source.nodata,),
        fill=0,
    )
    raster = open_raster(layer.path, layer, resources.scratch)
    bands = raster.bands(layer.bands)
    if len(bands) > 1:
        raise InputError(f"{raster.label} has {len(bands)} bands. Give the one to count as `band`.")
    surface = Surface(raster, partial(_people, raster, bands[0], bool(source.density)))
    by_zone = zonal_statistics(surface, zones, Request(("min",)), resources)
    summary = by_zone.summaries[""]
    if (least := np.nanmin(summary.stat("min"))) < 0:
        raise InputError(
            f"{raster.label} has negative counts of people, down to {least:g}. "
            f"If that marks a gap, set nodata = {least:g} under [population]."
        )
    notes = by_zone.notes
    if off := int((summary.weight == 0).sum()):
        message = f"{raster.label} does not reach {off:,} sub-areas, which count as empty."
        notes.append(Note("population", message))
    elif between := _between_tiles(raster, zones):
        message = (
            f"{raster.label} misses the middle of {count(between, 'sub-area')}. Land that no tile "
            "covers counts as empty, so check that none is missing."
        )
        notes.append(Note("population", message))
    if source.density is None and DENSITY_NAME.search(Path(tiles[0]).name):
        message = (
            f"{raster.label} is named like a density, but was added up as people per pixel. Under "
            "[population], set density = true if it is people per km², or false if it is not."
        )
        notes.append(Note("population", message))
    return Counts(np.nan_to_num(summary.stat("sum")), None, layer, notes)


def _people(raster: Raster, band: int, is_density: bool, pixels: Pixels, window: Window) -> Columns:
    """Negative values stay as they are stored, for the error that names them."""
    values = pixels.read(raster, window, band)
    yield "", values * np.where(values > 0, raster.grid.km2_in(window), 1) if is_density else values


def _between_tiles(raster: Raster, zones: Zones) -> int:
    if len(raster.tiles) == 1:
        return 0
    x, y = shapely.get_coordinates(shapely.point_on_surface(zones.shapes)).T
    reached = np.zeros(len(x), bool)
    for tile in raster.tiles:
        reached[tile.file.grid.find(x, y, zones.crs)[0]] = True
    return int((~reached).sum())


def _all_points(source: PopulationSource, tiles: list[str], columns: dict[str, str]) -> Points:
    first, later = source.files[0], [it for it in source.files[1:] if it.join_on]
    paths = [{"path": Path(tile)} for tile in tiles]
    files = [source.with_files((first.model_copy(update=it), *later)) for it in paths]
    parts = [read_points(it, it.longitude, it.latitude, it.crs, columns) for it in files]
    crs = parts[0].crs
    x, y = np.hstack([move_points(part.x, part.y, part.crs, crs) for part in parts])
    values = {key: np.hstack([part.values[key] for part in parts]) for key in columns}
    return Points(x, y, crs, values, tuple(note for part in parts for note in part.notes))


def _from_points(source: PopulationSource, tiles: list[str], zones: Zones) -> Counts:
    file = source.path.name
    wanted = {"people": source.people or source.households, "households": source.households}
    columns = {key: name for key, name in wanted.items() if name}
    points = _all_points(source, tiles, columns)
    for key, name in columns.items():
        if bad := int((~(points.values[key] >= 0)).sum()):
            raise InputError(
                f"{file}: {name!r} is negative or missing in {bad:,} rows. Correct them."
            )
    # Summing in a fixed order gives the same digits whatever the order of the rows.
    order = np.lexsort((*points.values.values(), points.y, points.x))
    x, y = points.x[order], points.y[order]
    values = {key: column[order] for key, column in points.values.items()}
    people = values.get("people", np.ones(len(x)))

    zone = zones.containing(x, y, points.crs)
    outside = zone == NOWHERE
    zone[outside] = zones.nearest(x[outside], y[outside], points.crs, _SHORE_METRES)
    kept = zone != NOWHERE
    if not kept.any():
        swapped = (zones.containing(y, x, points.crs) != NOWHERE).any()
        hint = "`longitude` and `latitude` look swapped." if swapped else "Check their `crs`."
        raise InputError(f"None of the points in {file} is inside the boundaries. {hint}")

    notes = list(points.notes)
    if (moved := outside & kept).any():
        message = (
            f"{file}: {moved.sum():,} points ({people[moved].sum():,.0f} people) just outside the "
            "boundaries were given to the nearest sub-area."
        )
        notes.append(Note("population", message, "info"))
    if not kept.all():
        message = (
            f"{file}: {(~kept).sum():,} points ({people[~kept].sum():,.0f} people of "
            f"{people.sum():,.0f}) have no coordinates or are more than {_SHORE_METRES / 1000:g} "
            "km outside the boundaries, and were left out."
        )
        notes.append(Note("population", message))

    def total(counts: Floats) -> Floats:
        return totals(zone[kept], counts[kept], len(zones))

    households = total(values["households"]) if "households" in values else None
    spread = PeoplePoints(x[kept], y[kept], points.crs, zone[kept], people[kept])
    return Counts(total(people), households, spread, notes)
