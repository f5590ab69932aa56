"""Moving shapes between coordinate systems, also across the antimeridian."""

from functools import lru_cache
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from pyproj import CRS, Transformer
from pyproj.exceptions import CRSError, ProjError

from povertymap.inputs.errors import InputError

Floats = NDArray[np.floating]
Ints = NDArray[np.intp]
Shapes = NDArray[np.object_]

LONLAT = "EPSG:4326"


def settle_crs(declared: Any, given: str | None, file: str) -> str:
    """The project file's coordinate system, or else the file's own, as WKT."""
    try:
        crs = _parse(given or str(declared)) if given or declared else None
    except CRSError:
        raise InputError(
            f"{file}: {given or declared!r} is not a coordinate system. "
            'Write one like crs = "EPSG:4326".'
        ) from None
    if crs is None or not (crs.is_geographic or crs.is_projected) or "Undefined" in crs.name:
        raise InputError(
            f"{file} does not say what coordinate reference system (CRS) it is in. Give it in the "
            'project file: crs = "EPSG:4326" for longitude and latitude.'
        )
    return crs.to_wkt()


@lru_cache(maxsize=64)
def _parse(crs: str) -> CRS:
    return CRS.from_user_input(crs)


def is_geographic(crs: str) -> bool:
    return _parse(crs).is_geographic


@lru_cache(maxsize=256)
def same_crs(first: str, second: str) -> bool:
    """Whatever their spelling and order of axes."""
    return first == second or _parse(first).equals(_parse(second), ignore_axis_order=True)


@lru_cache(maxsize=64)
def _transformer(source: str, target: str) -> Transformer:
    try:
        return Transformer.from_crs(source, target, always_xy=True)
    except ProjError as error:
        names = f"{_parse(source).name} and {_parse(target).name}"
        raise InputError(f"There is no transformation between {names}. Check `crs`.") from error


def move_points(x: Floats, y: Floats, source: str, target: str) -> tuple[Floats, Floats]:
    """A point that the target cannot show comes back infinite."""
    if same_crs(source, target) or not len(x):
        return x, y
    moved = np.column_stack([x, y]).astype(float, order="F")
    # pyproj takes a lone point for a scalar, so give it buffers that it can write into.
    xs, ys = (moved[:, 0], moved[:, 1]) if len(x) > 1 else (moved[0, :1].tolist(), [moved[0, 1]])
    xs, ys = _transformer(source, target).transform(xs, ys, inplace=True)
    return np.asarray(xs), np.asarray(ys)


def move(shapes: Shapes, source: str, target: str) -> Shapes:
    """Reproject from the CRS `source` to `target`."""
    if same_crs(source, target):
        return shapes
    return shapely.transform(
        shapes, lambda xy: np.column_stack(move_points(xy[:, 0], xy[:, 1], source, target))
    )


def near(longitude: Floats, centre: float) -> Floats:
    """The same meridians, written within 180 degrees of `centre`."""
    with np.errstate(invalid="ignore"):
        return longitude - 360 * np.round((longitude - centre) / 360)


def unwrap(shapes: Shapes, centre: float) -> Shapes:
    """With each longitude shifted by whole turns to within 180 degrees of `centre`."""
    return shapely.transform(shapes, lambda xy: np.column_stack([near(xy[:, 0], centre), xy[:, 1]]))


def middle(shapes: Shapes, crs: str) -> tuple[float, float]:
    """The longitude and latitude of the middle of the shapes' extent."""
    xy = shapely.get_coordinates(shapes)
    xy = xy[:: 1 + len(xy) // 20_000]
    longitude, latitude = move_points(xy[:, 0], xy[:, 1], crs, LONLAT)
    known = np.isfinite(longitude) & (np.abs(latitude) <= 90)
    if not known.all():
        return np.nan, np.nan
    rough = np.degrees(np.angle(np.exp(1j * np.radians(longitude)).mean()))
    longitude = near(longitude, rough)
    centre = near((longitude.min() + longitude.max()) / 2, 0)
    return float(centre), float(latitude.min() + latitude.max()) / 2


def equal_area_plane(longitude: float, latitude: float) -> str:
    """Lambert's azimuthal projection, in metres. Rounding keeps a grid still as borders move."""
    return f"+proj=laea +lon_0={round(longitude)} +lat_0={round(latitude)} +datum=WGS84 +units=m"


def cut_at_antimeridian(shapes: Shapes, crs: str, centre: float) -> Shapes | None:
    """The shapes in longitude and latitude, none straddling 180. None if none comes to it."""
    whole = unwrap(move(shapes, crs, LONLAT), centre)
    west, _, east, _ = shapely.total_bounds(whole)
    if west > -180 and east < 180:
        return None
    seam, margin = (180 if east >= 180 else -180), 1e-9
    whole = shapely.make_valid(whole, method="structure", keep_collapsed=False)
    sides = [
        shapely.intersection(whole, shapely.box(seam - 180, -90, seam - margin, 90)),
        shapely.intersection(whole, shapely.box(seam + margin, -90, seam + 180, 90)),
    ]
    return polygons_only(shapely.geometrycollections(unwrap(np.column_stack(sides), 0)))


def polygons_only(shapes: Shapes) -> Shapes:
    """Leave out the points and lines that cutting or repairing a polygon can leave."""
    kinds = shapely.get_type_id(shapes)
    shapes = shapes.copy()
    for at in np.flatnonzero((kinds != 3) & (kinds != 6)):
        parts = shapely.get_parts(shapely.get_parts(shapely.get_parts(shapes[at])))
        keep = (shapely.get_type_id(parts) == 3) & ~shapely.is_empty(parts)
        shapes[at] = shapely.MultiPolygon(list(parts[keep]))
    return shapes
