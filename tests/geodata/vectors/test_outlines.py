import struct

import numpy as np
import pyarrow as pa
import pytest
import shapely
from numpy.testing import assert_allclose

from povertymap.geodata.vectors import outlines
from povertymap.geodata.vectors.projection import LONLAT, equal_area_plane
from povertymap.geodata.vectors.read import from_wkb

PLANE = equal_area_plane(30, -5)
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def placed(shape):
    return shapely.transform(shape, lambda xy: xy / 1e4 + (32, -7))


def ring(points):
    """As WKB, whatever is wrong with it."""
    return struct.pack("<BIII", 1, 3, 1, len(points)) + (np.array(points) / 1e4 + 31).tobytes()


def assert_as_geos(stored):
    expected = outlines.measure(from_wkb(stored), LONLAT, PLANE)
    assert_allclose(outlines.measure_wkb(stored, LONLAT, PLANE), expected, rtol=1e-12, atol=1e-7)


def test_rings_of_any_corners_in_any_order_measure_as_in_geos():
    random, stored = np.random.default_rng(0), []
    for corners in [*random.integers(3, 9, 1500), 63, 64, 200]:
        angle = random.uniform(0, 2 * np.pi * random.choice([1, 2]), corners)
        angle = random.choice([np.sort(angle), -np.sort(angle), angle])
        xy = random.uniform(0.3, 1, corners) * [np.cos(angle), np.sin(angle)]
        shape = placed(shapely.Polygon(xy.T))
        stored.append((shapely.MultiPolygon([shape]) if random.random() < 0.3 else shape).wkb)
    assert_as_geos(pa.array(stored))


@pytest.mark.parametrize("kind", [pa.binary(), pa.large_binary()])
def test_whatever_is_not_a_plain_ring_is_left_to_geos(kind):
    house = placed(shapely.Polygon(SQUARE))
    stored = [
        house.wkb,
        None,
        b"",
        b"\xff" * len(house.wkb),
        house.wkb[:-16],
        shapely.to_wkb(house, byte_order=0),
        shapely.force_3d(house).wkb,
        placed(shapely.box(-3, -3, 9, 9) - shapely.Polygon(SQUARE)).wkb,
        placed(shapely.box(0, 0, 1, 1) | shapely.box(5, 5, 7, 7)).wkb,
        placed(shapely.LineString([*SQUARE, (0, 0)])).wkb,
        shapely.Polygon().wkb,
        ring([*SQUARE, (-1, 0.5)]),
        ring([(0, 0), (1, 0), (1, 0), (0, 0)]),
        ring([(0, 0), (1, 0), (np.nan, 1), (0, 0)]),
        ring([(0, 0), (1, 0), (1, 1e7), (0, 0)]),
        ring([*SQUARE, *SQUARE, (0, 0)]),
        house.wkb,
    ]
    for part in slice(None), slice(3, None), slice(1, 2), slice(0):
        assert_as_geos(pa.array(stored, kind)[part])


def test_plain_rings_need_no_geometry(monkeypatch):
    made = []
    monkeypatch.setattr(outlines, "from_wkb", lambda it: made.extend(it) or from_wkb(it))
    house = placed(shapely.Polygon([(0, 0), (3, 0), (3, 2), (2, 2), (2, 3), (0, 3)]))
    stored = pa.array(shapely.to_wkb([house, house.reverse(), shapely.MultiPolygon([house])]))
    assert (outlines.measure_wkb(stored, LONLAT, PLANE)[2] > 0).all() and not made
