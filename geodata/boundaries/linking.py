"""Finding each surveyed household's sub-area from its GPS coordinates."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from numpy.typing import ArrayLike

from povertymap.geodata.subareas import SubAreas
from povertymap.geodata.vectors.projection import LONLAT, Floats, Ints, move_points, settle_crs
from povertymap.geodata.zonal.summaries import ratio
from povertymap.geodata.zonal.zones import NOWHERE
from povertymap.inputs.errors import InputError, Note
from povertymap.inputs.project.rounds import MOST_BUFFER_KM

# The DHS and LSMS displace rural clusters by up to 5 km, and one in a hundred by up to 10 km.
REACH_KM = 10
_ALMOST_NO_ONE = 1e-6  # so that among empty sub-areas the nearest wins

_UNLINKED = "They still count in their stated area or region."
_FINDINGS = {
    "missing": f"have no coordinates. {_UNLINKED}",
    "zero": f"are at (0, 0), which stands for no coordinates. {_UNLINKED}",
    "unbuffered": "have no `buffer_km`, and were linked as if their points had not been moved.",
    "swapped": "have longitude and latitude swapped, and were linked with the two exchanged.",
    "far": f"are too far from their stated area, or from any sub-area, to be linked. {_UNLINKED}",
    "crossed": "fall just outside their stated area or region, and were linked inside it.",
    "elsewhere": "are far from their stated region, and were linked by their coordinates alone.",
    "nearby": "fall just outside every sub-area, and were linked to the nearest.",
}


@dataclass(frozen=True)
class Located:
    subarea: Ints  # each household's row in the table of sub-areas, or -1
    notes: tuple[Note, ...]


def locate(
    subareas: SubAreas,
    longitude: ArrayLike,
    latitude: ArrayLike,
    stated_area: Sequence[str | None] | None = None,
    buffer_km: ArrayLike = 0,
    crs: str | None = None,
    regions: tuple[Ints, Ints] | None = None,
) -> Located:
    """`stated_area` is spelled as in the table, and wins over a point that falls outside it.

    With a buffer, the sub-area is the likeliest origin of a cluster that was displaced by up to
    that distance, which is one for all or each household's own. With `crs`, the coordinates are x
    and y in it. `regions` has each sub-area's region and each household's, or -1: a household
    with no stated area stays in its region, if that is within reach.
    """
    table = subareas.table
    areas = pd.Index(table["area"].unique())
    x, y = np.asarray(longitude, dtype=float), np.asarray(latitude, dtype=float)
    stated = np.full(len(x), NOWHERE)
    if stated_area is not None:
        stated = areas.get_indexer(pd.Index(list(stated_area), dtype=object))
    given = np.isfinite(x) & np.isfinite(y)
    usable = given & ((x != 0) | (y != 0))
    buffer = np.broadcast_to(np.asarray(buffer_km, dtype=float), x.shape)
    if odd := int(((buffer < 0) | (buffer > MOST_BUFFER_KM))[usable].sum()):
        raise InputError(
            f"`buffer_km` is not from 0 to {MOST_BUFFER_KM} for {odd:,} households. "
            "Give it in kilometres."
        )
    of_subarea, region = regions or (np.full(len(table), NOWHERE), np.full(len(x), NOWHERE))
    region = np.where(stated == NOWHERE, region, NOWHERE)
    rows = np.column_stack([x, y, stated, region, 1000 * np.nan_to_num(buffer)])[usable]
    places, place = np.unique(rows, axis=0, return_inverse=True)

    system = settle_crs(LONLAT, crs, "The survey")
    linker = _Linker(subareas, areas.get_indexer(table["area"]), of_subarea, system)
    found, outcome = linker.link(*places.T)
    anywhere = np.column_stack([places[:, :3], np.full(len(places), NOWHERE), places[:, 4]])
    for finding, reading in ("elsewhere", anywhere), ("swapped", anywhere[:, [1, 0, 2, 3, 4]]):
        lost = np.flatnonzero(found == NOWHERE)
        found[lost], _ = linker.link(*reading[lost].T)
        outcome[lost[found[lost] != NOWHERE]] = finding
    if len(places) and (found == NOWHERE).all():
        raise InputError(
            "No household's coordinates are near its area. `longitude` and `latitude` must be "
            "decimal degrees, negative in the west and the south, and `area` must match the map."
        )

    subarea = np.full(len(x), NOWHERE)
    subarea[usable] = found[place]
    counts = Counter(outcome[place].tolist())
    counts.update(missing=int((~given).sum()), zero=int((given & ~usable).sum()))
    counts.update(unbuffered=int(np.isnan(buffer[usable]).sum()))
    notes = [
        Note(
            "linking",
            f"{counts[key]:,} of {len(x):,} households {finding}",
            "info" if key in ("crossed", "nearby") else "warning",
        )
        for key, finding in _FINDINGS.items()
        if counts[key]
    ]
    return Located(subarea, tuple(notes))


@dataclass(frozen=True)
class _Linker:
    subareas: SubAreas
    area: Ints  # of each sub-area
    region: Ints
    crs: str

    def link(
        self, x: Floats, y: Floats, area: Floats, region: Floats, buffer: Floats
    ) -> tuple[Ints, np.ndarray]:
        """`area` and `region` are those stated, and `buffer` is in metres."""
        stated = np.array([area, region])
        zones = self.subareas.zones
        longitude, latitude = move_points(x, y, self.crs, LONLAT)
        possible = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
        longitude = np.where(possible, longitude, np.nan)
        inside = zones.containing(longitude, latitude, LONLAT)
        agrees = (inside != NOWHERE) & self._allows(stated, inside)
        found = np.where(agrees, inside, NOWHERE)

        x, y = move_points(longitude, latitude, LONLAT, zones.plane)
        placed = np.isfinite(x) & np.isfinite(y)
        points = np.full(len(x), None)
        points[placed] = shapely.points(x[placed], y[placed])
        reach = np.maximum(buffer, 1000 * REACH_KM)
        astray = points.copy()
        astray[agrees] = None
        point, zone = self._candidates(astray, stated, reach)
        _keep_best(found, point, zone, shapely.distance(points[point], zones.on_plane[zone]))
        if buffer.any():
            points[buffer == 0] = None
            point, zone = self._candidates(points, stated, buffer)
            _keep_best(found, point, zone, -self._odds_of_origin(points, buffer, point, zone))

        outcome = np.where(inside == NOWHERE, "nearby", "crossed").astype(object)
        outcome[agrees], outcome[found == NOWHERE] = "inside", "far"
        return found, outcome

    def _allows(self, stated: Floats, zone: Ints) -> np.ndarray:
        own = np.array([self.area[zone], self.region[zone]])
        return ((stated == NOWHERE) | (stated == own)).all(axis=0)

    def _candidates(self, points: np.ndarray, stated: Floats, metres: Floats) -> tuple[Ints, Ints]:
        point, zone = self.subareas.zones.tree.query(points, predicate="dwithin", distance=metres)
        allowed = self._allows(stated[:, point], zone)
        return point[allowed], zone[allowed]

    def _odds_of_origin(
        self, points: np.ndarray, buffer: Floats, point: Ints, zone: Ints
    ) -> Floats:
        """People within the buffer, over their distance from the point.

        A displacement by a uniform angle and distance r has a density in proportion to 1 / r. Its
        mean over a disc of radius a around the point is 2 / a. With no map of people, sub-areas
        are taken to have equally many.
        """
        table, (used, each) = self.subareas.table, np.unique(zone, return_inverse=True)
        shapes = shapely.make_valid(self.subareas.zones.on_plane[used])[each]
        pieces = shapely.intersection(shapely.buffer(points, buffer)[point], shapes)
        m2, metres = shapely.area(pieces), shapely.distance(points[point], shapely.centroid(pieces))
        people = table["people"].to_numpy()[zone] if "people" in table else 1
        distance = np.hypot(metres, np.sqrt(m2 / np.pi) / 2)
        return ratio((people + _ALMOST_NO_ONE) * m2, shapely.area(shapes) * distance, 0)


def _keep_best(found: Ints, point: Ints, zone: Ints, cost: Floats) -> None:
    order = np.lexsort((zone, cost, point))
    best = order[np.flatnonzero(np.diff(point[order], prepend=-1))]
    found[point[best]] = zone[best]
