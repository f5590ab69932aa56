import numpy as np
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from povertymap.geodata.rasters.grid import Window
from povertymap.geodata.vectors.projection import polygons_only
from povertymap.geodata.zonal.fractions import cover
from povertymap.geodata.zonal.rings import Rings

WINDOW = Window(2, 1, 5, 6)


def fractions(shape, window=WINDOW):
    found = np.zeros((window.height, window.width))
    for _, row, column, length, weight in cover(Rings.of(np.array([shape])), window):
        found[row - window.row, column - window.column :][:length] += weight
    return found


def by_intersection(shape, window=WINDOW):
    row, column = np.indices((window.height, window.width))
    row, column = row + window.row, column + window.column
    return shapely.area(shapely.intersection(shapely.box(column, row, column + 1, row + 1), shape))


def test_a_triangle_halves_the_pixels_on_its_diagonal():
    triangle = shapely.Polygon([(0, 0), (2, 2), (0, 2)])
    assert fractions(triangle, Window(0, 0, 2, 2)).tolist() == [[0.5, 0], [1, 0.5]]


def test_a_hole_is_left_out_whichever_way_its_ring_turns():
    shell, hole = shapely.box(1, 2, 7, 7).exterior, shapely.box(2.5, 3, 4, 5.25).exterior
    for ring in hole, shapely.reverse(hole):
        found = fractions(shapely.Polygon(shell, [ring]))
        assert found.sum() == 30 - 1.5 * 2.25


def test_the_matrix_grows_with_the_perimeter():
    disc = np.array([shapely.Point(500, 500).buffer(490)])
    runs = cover(Rings.of(disc), Window(0, 0, 1000, 1000))
    assert len(runs) < 6000
    np.testing.assert_allclose((runs["length"] * runs["weight"]).sum(), disc[0].area)


def test_many_finely_drawn_shapes_with_holes_are_each_covered_as_if_alone():
    centres = shapely.points(np.random.default_rng(0).uniform(0, 8, (60, 2)))
    shapes = shapely.difference(*(shapely.buffer(centres, it, quad_segs=200) for it in (1.7, 0.3)))
    found = np.zeros((len(shapes), WINDOW.height, WINDOW.width))
    for zone, row, column, length, weight in cover(Rings.of(shapes), WINDOW):
        found[zone, row - WINDOW.row, column - WINDOW.column :][:length] += weight
    np.testing.assert_allclose(found, [by_intersection(it) for it in shapes], atol=1e-10)


coordinate = st.one_of(st.integers(-2, 10), st.integers(-2000, 10000).map(lambda n: n / 1000))


@settings(max_examples=200)
@given(st.lists(st.tuples(coordinate, coordinate), min_size=3, max_size=12))
def test_any_polygon_matches_intersecting_it_with_each_pixel(corners):
    [shape] = polygons_only(shapely.make_valid(np.array([shapely.Polygon(corners)])))
    np.testing.assert_allclose(fractions(shape), by_intersection(shape), atol=1e-10)
