from dataclasses import replace

import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from povertymap.report.maps.border_cache import borders_of
from povertymap.report.maps.dissolve import dissolve
from povertymap.report.maps.outlines import area_shapes, label_points, outlines
from povertymap.report.maps.scale import round_breaks
from tests.report import simulated

PLANE = "EPSG:32736"


def drawn(places, subareas):
    return outlines(area_shapes(subareas, places), subareas.zones.plane, places)


@given(st.integers(0, 10_000))
def test_dissolving_matches_a_plain_union_with_overlaps_holes_and_duplicates(seed):
    rng = np.random.default_rng(seed)
    x, y = rng.integers(0, 5, (2, 40))
    discs = shapely.buffer(shapely.points(rng.uniform(0, 5, (4, 2))), 0.8)
    polygons = np.concatenate([shapely.box(x, y, x + 1, y + 1), discs, [shapely.Polygon()]])
    polygons[::3] = shapely.reverse(polygons[::3])
    labels = rng.integers(0, 2, len(polygons))
    merged = dissolve(polygons, labels, 3)
    for label in (0, 1):
        expected = shapely.union_all(polygons[labels == label])
        assert merged[label].is_valid
        assert merged[label].symmetric_difference(expected).area < 1e-9
    assert merged[2].is_empty


def test_simplified_borders_leave_no_gap_or_overlap_where_the_source_has_slivers():
    rng = np.random.default_rng(0)
    land = shapely.box(0, 0, 100_000, 100_000)
    seeds = shapely.multipoints(rng.uniform(0, 100_000, (25, 2)))
    cells = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), land)
    winding = shapely.transform(
        [shapely.segmentize(cell, rng.uniform(80, 120)) for cell in cells],
        lambda xy: xy + 300 * np.sin(xy[:, ::-1] / 900) + np.sin(1e7 * xy),
    )
    shapes = gpd.GeoSeries([*winding, shapely.MultiPolygon()], crs=PLANE)
    assert shapely.get_num_interior_rings(shapely.get_parts(shapely.union_all(winding))).sum() > 0

    simple = outlines(shapes, PLANE, simulated.geography(side=5)).areas
    whole = shapely.union_all(simple)
    assert (
        shapely.get_num_coordinates(simple).sum() < shapely.get_num_coordinates(winding).sum() / 2
    )
    assert shapely.get_num_interior_rings(shapely.get_parts(whole)).tolist() == [0]
    assert shapely.area(simple).sum() == pytest.approx(whole.area, rel=1e-12)
    np.testing.assert_allclose(shapely.area(simple), shapely.area(winding), rtol=0.01)


def test_a_country_across_the_antimeridian_is_drawn_in_one_piece():
    places = simulated.geography()
    here, there = (drawn(places, simulated.boundaries(places, west)) for west in (30, 179.7))
    sizes = (found.bounds[2:] - found.bounds[:2] for found in (here, there))
    np.testing.assert_allclose(*sizes, rtol=0.01)
    assert shapely.get_num_geometries(there.areas).tolist() == [1] * 16


def test_shapes_are_matched_by_id_and_uninhabited_areas_stay_on_the_map():
    places = simulated.geography()
    subareas = simulated.boundaries(places)
    table = subareas.table.iloc[::-1].copy()
    table.loc[31, "area"] = "desert"
    borders, complete = drawn(places, replace(subareas, table=table)), drawn(places, subareas)
    assert shapely.equals(borders.areas[:10], complete.areas[:10]).all()
    assert borders.uninhabited[0].area == pytest.approx(complete.areas[15].area / 2, rel=0.01)


def test_a_label_point_is_the_centre_unless_that_is_in_a_narrow_neck():
    lobes = [shapely.box(0, 0, 10, 10), shapely.box(10, 4.9, 20, 5.1), shapely.box(20, 1, 28, 9)]
    shapes = np.array([shapely.box(0, 0, 30, 10), shapely.union_all(lobes), shapely.MultiPolygon()])
    np.testing.assert_allclose(label_points(shapes), [[15, 5], [5, 5], [np.nan] * 2], atol=0.7)


def test_kept_borders_are_reused_until_the_map_changes_or_the_file_is_damaged(tmp_path):
    def shapes(subareas, places, cache):
        exact, drawn = borders_of(subareas, places, cache)
        assert exact.crs == subareas.table.crs
        return [shapely.to_wkb(part).tolist() for part in (exact.to_numpy(), *vars(drawn).values())]

    places = simulated.geography()
    subareas = simulated.boundaries(places)
    expected = shapes(subareas, places, None)
    assert shapes(subareas, places, tmp_path) == expected
    (file,) = tmp_path.iterdir()
    inode, whole = file.stat().st_ino, file.read_bytes()
    assert shapes(subareas, places, tmp_path) == expected
    assert file.stat().st_ino == inode

    for damaged in (whole[:-50], whole[:900] + bytes(40) + whole[940:]):
        file.write_bytes(damaged)
        assert shapes(subareas, places, tmp_path) == expected
        assert file.read_bytes() == whole

    moved = simulated.boundaries(places, west=31.0)
    regrouped = replace(places, area_region=places.area_region[::-1].copy())
    for changed in (moved, places), (subareas, regrouped):
        assert shapes(*changed, tmp_path) == shapes(*changed, None) != expected


def test_class_breaks_are_round_and_tell_a_poor_tail_apart():
    assert round_breaks(np.linspace(0.003, 0.597, 200), 6) == (0.1, 0.2, 0.3, 0.4, 0.5)
    bell = np.random.default_rng(0).beta(3, 6, 200)
    assert round_breaks(bell, 6) == pytest.approx((0.2, 0.3, 0.4, 0.5, 0.6))
    skewed = np.concatenate([np.linspace(0, 0.1, 270), np.linspace(0.1, 0.7, 30)])
    assert round_breaks(skewed, 6)[-1] >= 0.25
    assert round_breaks(np.array([0.2, 0.2, np.nan]), 6) == ()


@given(st.lists(st.floats(-1e9, 1e9).map(lambda value: round(value, 9)), max_size=40))
def test_class_breaks_rise_and_leave_neither_end_class_empty(values):
    breaks = round_breaks(np.array(values), 6)
    assert list(breaks) == sorted(set(breaks))
    assert all(min(values) < value <= max(values) for value in breaks)
