"""The centre and size of each building, from its outline."""

import struct

import numpy as np
import pyarrow as pa
import shapely
from numpy.lib.stride_tricks import sliding_window_view

from povertymap.geodata.vectors.projection import Floats, Shapes, move, move_points
from povertymap.geodata.vectors.read import from_wkb

_AT_ONCE = 8_192  # outlines, whose arrays stay in the processor's cache
_MOST_POINTS = 64
_SLIVER_M2 = 1e-6
# How WKB starts for a polygon of one ring, alone or as the only part of a multipolygon.
_POLYGON = struct.pack("<BII", 1, 3, 1)
_HEADERS = _POLYGON, struct.pack("<BII", 1, 6, 1) + _POLYGON


def measure(shapes: Shapes, crs: str, plane: str) -> Floats:
    """(3, n): x and y on the plane, and square metres. NaN for what is not a shape."""
    with np.errstate(invalid="ignore"):
        shapes = move(shapes, crs, plane)
        shapes[~np.isfinite(shapely.length(shapes))] = None
        twisted = np.flatnonzero(~shapely.is_valid(shapes))
        shapes[twisted] = shapely.make_valid(shapes[twisted])
        return np.vstack([shapely.bounds(shapely.centroid(shapes))[:, :2].T, shapely.area(shapes)])


def measure_wkb(stored: pa.Array, crs: str, plane: str) -> Floats:
    """As `measure`. Most outlines are one plain ring, for which no geometry need be made."""
    stored = stored.cast(pa.large_binary())
    _, ends, content = stored.buffers()
    offsets = np.frombuffer(ends, np.int64, len(stored) + 1, 8 * stored.offset)
    lengths = np.diff(offsets) * stored.is_valid().to_numpy(zero_copy_only=False)
    found = np.full((3, len(stored)), np.nan)
    for length in np.unique(lengths).tolist():
        for header in _HEADERS:
            points, spare = divmod(length - len(header) - 4, 16)
            if spare or not 4 <= points <= _MOST_POINTS:
                continue
            records = sliding_window_view(np.frombuffer(content, np.uint8), length)
            alike = np.flatnonzero(lengths == length)
            for rows in np.array_split(alike, 1 + len(alike) // _AT_ONCE):
                x, y = _corners(records[offsets[rows]], header + struct.pack("<I", points))
                moved = move_points(x.ravel(), y.ravel(), crs, plane)
                found[:, rows] = _measure_rings(*(it.reshape(x.shape) for it in moved))
    others = np.flatnonzero(np.isnan(found[2]))
    found[:, others] = measure(from_wkb(stored.take(others)), crs, plane)
    return found


def _corners(records: np.ndarray, header: bytes) -> Floats:
    """(2, corners, n), with NaN unless a record has this header and its ring is closed."""
    ring = records[:, len(header) :].view("<f8").reshape(len(records), -1, 2).T.copy()
    is_plain = records[:, : len(header)].view(f"S{len(header)}")[:, 0] == header
    ring[..., ~(is_plain & (ring[:, 0] == ring[:, -1]).all(axis=0))] = np.nan
    return ring[:, :-1]


def _measure_rings(x: Floats, y: Floats) -> Floats:
    """By the shoelace formula. The size is NaN unless the ring is sure not to cross itself.

    That is so if, seen from the middle of its corners, it turns only one way and goes round once.
    """
    with np.errstate(invalid="ignore", divide="ignore"):
        middle_x, middle_y = x.mean(axis=0), y.mean(axis=0)
        x, y = x - middle_x, y - middle_y
        next_x, next_y = np.roll(x, -1, axis=0), np.roll(y, -1, axis=0)
        swept = x * next_y - next_x * y
        twice = swept.sum(axis=0)
        is_simple = (swept.min(axis=0) > _SLIVER_M2) | (swept.max(axis=0) < -_SLIVER_M2)
        is_simple &= ((y <= 0) & (next_y > 0)).sum(axis=0) == 1
        return np.stack(
            [
                middle_x + (swept * (x + next_x)).sum(axis=0) / (3 * twice),
                middle_y + (swept * (y + next_y)).sum(axis=0) / (3 * twice),
                np.where(is_simple, np.abs(twice) / 2, np.nan),
            ]
        )
