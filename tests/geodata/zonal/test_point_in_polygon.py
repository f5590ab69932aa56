import numpy as np
import pytest
import shapely
from numpy.testing import assert_array_equal

from povertymap.geodata.zonal.point_in_polygon import NOWHERE, PolygonIndex

SHAPES = np.array(
    [
        shapely.Polygon(),
        shapely.box(2, 2, 6, 6) - shapely.box(3, 3, 5, 5),
        *(shapely.box(x, y, x + 1, y + 1) for x in range(4) for y in range(4)),
        shapely.Polygon([(5, 0), (7, 2), (5, 4), (3, 2)]),
        shapely.box(8, 8, 9, 9) | shapely.box(-2, 7, -1, 9),
        shapely.Point(6, 6).buffer(2.5),
        shapely.Polygon([(-2, -2), (9, 9), (9, 8.5)]),
    ]
)


@pytest.mark.parametrize("expected_points", [0, 1000, 1_000_000])
def test_each_point_is_in_the_first_polygon_that_holds_or_touches_it(expected_points):
    on_borders = np.indices((25, 25)).reshape(2, -1) / 2 - 2.5
    unplaced = [[np.nan, np.inf, 1, 1e300], [1, 1, -np.inf, 1]]
    x, y = np.hstack([np.random.default_rng(0).uniform(-3, 10, (2, 3000)), on_borders, unplaced])
    holds = shapely.intersects(SHAPES[:, None], shapely.points(x[:-4], y[:-4]))
    expected = [*np.where(holds.any(axis=0), holds.argmax(axis=0), NOWHERE), *[NOWHERE] * 4]
    assert_array_equal(PolygonIndex.of(SHAPES, expected_points).containing(x, y), expected)


def test_no_points_and_no_drawn_polygons():
    assert not len(PolygonIndex.of(SHAPES, 0).containing(np.empty(0), np.empty(0)))
    assert PolygonIndex.of(SHAPES[:1], 1).containing(np.zeros(1), np.zeros(1)) == [NOWHERE]
