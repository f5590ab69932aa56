"""Finding two places that were taken as one, because they share an id or a name.

Islands and exclaves are ordinary. What gives namesakes away is other places' land between them.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from povertymap.geodata.vectors import projection
from povertymap.geodata.vectors.projection import LONLAT, Ints, Shapes
from povertymap.geodata.zonal.zones import Zones
from povertymap.inputs.errors import Note, examples
from povertymap.inputs.ids import fold

_NEAR = 2_000  # metres, as all of these
_TOUCHING = 100
_EXCLAVE = 20_000  # an area's outlying villages can be this far off
_FAR = 50_000
_OVERSEAS = 250_000
_SLIVER, _COMPARABLE = 0.02, 0.2  # of the larger piece's land area
_MOST_PIECES = 12


@dataclass(frozen=True)
class _Land:
    parts: Shapes  # simple polygons, on the plane
    place: Ints
    tree: shapely.STRtree
    least_gap: float

    def of_others(self, shape: shapely.Geometry, place: int, within: float) -> Shapes:
        near = self.tree.query(shape, predicate="dwithin", distance=within)
        return self.parts[near[self.place[near] != place]]


def scattered_notes(
    places: pd.DataFrame, zones: Zones, polygons: Sequence[int], file: str
) -> list[Note]:
    """`polygons` counts the rows of the file that went into each of `places`."""
    parts, zone = shapely.get_parts(zones.on_plane, return_index=True)
    is_drawn = shapely.area(parts) > 0
    parts, zone, notes = parts[is_drawn], zone[is_drawn], []
    has_subareas = places["area"].nunique() < len(places)
    for level, word in [("area", "area"), ("subarea", "sub-area")][: 1 + has_subareas]:
        number, ids = pd.factorize(places[level])
        names = dict(zip(places[level], places["area_name"], strict=True))
        shown = [
            f"{it!r} ({names[it]})" if level == "area" and names[it] != it else repr(it)
            for it in ids
        ]
        least = _EXCLAVE if has_subareas and level == "area" else _NEAR
        land = _Land(parts, number[zone], shapely.STRtree(parts), least)
        found = [
            f"{shown[at]}, {_whereabouts(first, second, zones)}"
            for at, first, second in _namesakes(land, np.bincount(number, polygons) > 1)
        ]
        message = (
            f"{file}: polygons that lie far apart share an id, and were taken as one {word}: "
            f"{'; '.join(found)}. If they are different places, give them different ids, or list "
            f"in `{level}` a second column that tells them apart, such as their region's."
        )
        notes += [Note("boundaries", message)] if found else []
    return notes + _shared_names(places, file)


def _shared_names(places: pd.DataFrame, file: str) -> list[Note]:
    """Their ids keep such areas apart, but a reader cannot, unless their regions differ."""
    alike = places.groupby([places["region"], places["area_name"].map(fold)])
    found = []
    for rows in alike.indices.values():
        ids = places["area"].iloc[rows]
        if ids.nunique() > 1:
            name = places["area_name"].iloc[rows[0]]
            found.append(f"{name!r} ({examples(ids.unique())})")
    message = (
        f"{file}: areas of one region share a name: {'; '.join(found)}. Their ids keep them apart, "
        "but a reader cannot. Give them different names, or one id if they are one place."
    )
    return [Note("boundaries", message)] if found else []


def _namesakes(
    land: _Land, was_merged: np.ndarray
) -> Iterator[tuple[int, shapely.Geometry, shapely.Geometry]]:
    """Each place with a piece that seems to be another place, and the two pieces."""
    order = np.argsort(land.place, kind="stable")
    starts, boxes = (
        np.flatnonzero(np.diff(land.place[order], prepend=-1)),
        shapely.bounds(land.parts),
    )
    # No two parts of a place are further apart than its corners.
    sides = np.maximum.reduceat(boxes[order, 2:], starts) - np.minimum.reduceat(
        boxes[order, :2], starts
    )
    least = np.where(was_merged[land.place[order[starts]]], land.least_gap, _FAR)
    ends = np.append(starts[1:], len(order))
    for wide in np.flatnonzero((ends - starts > 1) & (np.hypot(*sides.T) >= least)):
        own = order[starts[wide] : ends[wide]]
        place, pieces = int(land.place[own[0]]), _pieces(land.parts[own])
        for at, piece in enumerate(pieces[1:], 1):
            larger = min(pieces[:at], key=piece.distance)
            if _is_elsewhere(piece, larger, land, place, bool(was_merged[place])):
                yield place, larger, piece
                break


def _pieces(parts: Shapes) -> list[shapely.Geometry]:
    """The groups of parts that lie together, largest first."""
    low, high = np.hsplit(shapely.bounds(parts), 2)
    first, second = shapely.STRtree(parts).query(shapely.box(*(low - _NEAR).T, *(high + _NEAR).T))
    gaps = np.maximum(low[first] - high[second], low[second] - high[first]).clip(0)
    near = np.hypot(*gaps.T) <= _NEAR
    links = coo_array((np.ones(near.sum()), (first[near], second[near])), shape=(len(parts),) * 2)
    group = connected_components(links, directed=False)[1]
    largest = np.argsort(-np.bincount(group, shapely.area(parts)), kind="stable")[:_MOST_PIECES]
    return [shapely.multipolygons(parts[group == it]) for it in largest]


def _is_elsewhere(
    piece: shapely.Geometry, larger: shapely.Geometry, land: _Land, place: int, was_merged: bool
) -> bool:
    gap, share = piece.distance(larger), piece.area / larger.area
    # The map's maker drew the parts of one feature as one place, so those get more room.
    least = land.least_gap if was_merged and share >= _SLIVER else _FAR
    if gap < max(least, min(np.sqrt(larger.area) / 2, _FAR)):
        return False
    # From middle to middle, since the shortest way can skirt a coast.
    line = shapely.linestrings(shapely.get_coordinates(shapely.centroid([piece, larger])))
    between = shapely.length(shapely.intersection(line, land.of_others(line, place, 0))).sum()
    borders = [len(land.of_others(it, place, _TOUCHING)) > 0 for it in (piece, larger)]
    if between > gap / 2:
        return borders[0] or (was_merged and share >= _COMPARABLE)
    is_remote = gap > _OVERSEAS and share >= _COMPARABLE
    return was_merged and (is_remote or (all(borders) and gap > _FAR))


def _whereabouts(first: shapely.Geometry, second: shapely.Geometry, zones: Zones) -> str:
    x, y = shapely.get_coordinates(shapely.centroid([first, second])).T
    points = sorted(zip(*projection.move_points(x, y, zones.plane, LONLAT), strict=True))
    where = " and ".join(
        f"{abs(north):.2f}°{'NS'[bool(north < 0)]} {abs(east):.2f}°{'EW'[bool(east < 0)]}"
        for east, north in points
    )
    return f"{first.distance(second) / 1000:,.0f} km apart at {where}"
