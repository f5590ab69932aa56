"""Equal-area grid cells, cut at area borders, for countries without village polygons."""

import numpy as np
import shapely

from povertymap.geodata.boundaries.read import Map
from povertymap.geodata.limits import MOST_GRID_CELLS
from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.vectors import projection
from povertymap.geodata.vectors.projection import Ints, Shapes
from povertymap.geodata.zonal.fractions import Cells, cover
from povertymap.geodata.zonal.rings import Rings
from povertymap.geodata.zonal.zones import Zones
from povertymap.inputs.errors import InputError
from povertymap.inputs.work import Heartbeat

_FEW = 8


def cut_into_cells(areas: Map, grid_km: float) -> Map:
    """Replace each area by its cells, named `<area>_<n>` from the north-west."""
    side, outlines = 1000 * grid_km, areas.zones.on_plane
    expected = shapely.area(outlines).sum() / side**2
    if expected > MOST_GRID_CELLS:
        raise InputError(
            f"grid_km = {grid_km:g} would make about {expected:,.0f} cells, and the limit is "
            f"{MOST_GRID_CELLS:,}. Use {grid_km * (expected / MOST_GRID_CELLS) ** 0.5 * 1.1:.2g} "
            "or more."
        )
    outlines = shapely.make_valid(outlines, method="structure", keep_collapsed=False)
    cells, heartbeat = list[Shapes](), Heartbeat()
    for outline in projection.polygons_only(outlines):
        cells.append(_cells(outline, side))
        heartbeat("Areas cut into cells", len(cells), len(outlines))
    counts = [len(shapes) for shapes in cells]
    places = areas.places.loc[areas.places.index.repeat(counts)].reset_index(drop=True)
    numbers = np.concatenate([np.arange(1, count + 1) for count in counts])
    places["subarea"] = [f"{area}_{n}" for area, n in zip(places["area"], numbers, strict=True)]
    zones = Zones(np.concatenate(cells), areas.zones.plane, areas.zones.middle)
    return Map(places, zones, areas.notes)


def _cells(outline: shapely.Geometry, side: float) -> Shapes:
    if outline.is_empty:
        return np.array([outline])
    drawn = shapely.transform(np.array([outline]), lambda xy: xy / [side, -side])
    left, top, right, bottom = np.floor(shapely.total_bounds(drawn)).astype(int)
    window = Window(top, left, bottom - top + 1, right - left + 1)
    runs = cover(Rings.of(drawn), window)
    if not len(runs):
        return np.array([outline])
    covered = Cells.of(runs)
    row, column = (np.floor(centre) for centre in covered.centres())
    squares = shapely.box(column * side, -(row + 1) * side, (column + 1) * side, -row * side)
    _cut(outline, squares, np.flatnonzero(covered.weight < 1))
    squares = projection.polygons_only(squares)
    return squares[shapely.area(squares) > 0]


def _cut(outline: shapely.Geometry, squares: Shapes, which: Ints) -> None:
    """Halve the outline as we go, so that a long coast is not walked once for every cell."""
    if len(which) <= _FEW or shapely.get_num_coordinates(outline) < 50:
        squares[which] = shapely.intersection(squares[which], outline)
        return
    corners = shapely.bounds(squares[which])[:, :2]
    along = corners[:, np.ptp(corners, axis=0).argmax()]
    for half in np.array_split(which[np.argsort(along, kind="stable")], 2):
        part = shapely.intersection(outline, shapely.box(*shapely.total_bounds(squares[half])))
        _cut(projection.polygons_only(np.array([part]))[0], squares, half)
