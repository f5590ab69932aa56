"""People by sub-area, from points or from a raster of counts."""

from dataclasses import dataclass

import numpy as np

from povertymap.geodata import archives, vectors
from povertymap.geodata.coverage import Workshop
from povertymap.geodata.fractions import totals
from povertymap.geodata.points import read_points
from povertymap.geodata.projection import Floats
from povertymap.geodata.rasters import open_raster
from povertymap.geodata.summaries import Request
from povertymap.geodata.zonal import PeoplePoints, Surface, sweep
from povertymap.geodata.zones import NOWHERE, Zones
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.layers import Layer
from povertymap.inputs.sources import PopulationSource

_SHORE_METRES = 2000


@dataclass(frozen=True)
class Counts:
    people: Floats
    households: Floats | None
    spread: PeoplePoints | Layer  # where in each sub-area they live
    notes: list[Note]


def count_people(source: PopulationSource, zones: Zones, workshop: Workshop) -> Counts:
    is_vector = archives.suffix(str(source.path)) in (*vectors.SUFFIXES, *vectors.PARQUET)
    if source.kind == "points" or is_vector:
        return _from_points(source, zones)
    return _from_raster(source, zones, workshop)


def _from_raster(source: PopulationSource, zones: Zones, workshop: Workshop) -> Counts:
    layer = Layer(
        path=(str(source.path),),
        crs=source.crs,
        bands=(source.band,) if source.band else (),
        nodata=None if source.nodata is None else (source.nodata,),
        fill=0,
    )
    raster = open_raster(layer.path, layer, workshop.scratch)
    bands = raster.bands(layer.bands)
    if len(bands) > 1:
        raise InputError(f"{raster.label} has {len(bands)} bands. Give the one to count as `band`.")
    swept = sweep(Surface.of_bands(raster, {"": bands[0]}), zones, Request(("min",)), workshop)
    summary = swept.summaries[""]
    if (least := np.nanmin(summary.stat("min"))) < 0:
        raise InputError(
            f"{raster.label} has negative counts of people, down to {least:g}. "
            f"If that marks a gap, set nodata = {least:g} under [population]."
        )
    notes = swept.notes
    if off := int((summary.weight == 0).sum()):
        message = f"{raster.label} does not reach {off:,} sub-areas, which count as empty."
        notes.append(Note("population", message))
    return Counts(np.nan_to_num(summary.stat("sum")), None, layer, notes)


def _from_points(source: PopulationSource, zones: Zones) -> Counts:
    file = source.path.name
    wanted = {"people": source.people or source.households, "households": source.households}
    columns = {key: name for key, name in wanted.items() if name}
    points = read_points(source, source.longitude, source.latitude, source.crs, columns)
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
