"""Slope, NDVI, distance, agglomeration and ready tables."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Geod
from rasterio.transform import Affine

from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.boundaries import Boundaries
from tests.geodata.maps import METRES, block, column, ingest, places, said, write_map, write_raster

ROWS, COLUMNS = np.indices((12, 12)) + 0.5
UTM_SCALE = 0.9996  # on the central meridian, where METRES lies


@pytest.fixture(scope="module")
def square(tmp_path_factory):
    return places(tmp_path_factory.mktemp("square"), [block(0, 0, 12, 12)])


@pytest.mark.parametrize("tile", [5, 100])
def test_a_tilted_plane_has_its_slope_up_to_edges_and_gaps(square, tmp_path, tile):
    elevation = 30 * ROWS + 40 * COLUMNS
    elevation[4:6, 4:6] = np.nan
    raster = write_raster(tmp_path / "dem.tif", elevation)
    found = ingest(square, raster, kind="slope", stats=["min", "max"], how={"tile": tile})
    assert_allclose(found.frame.row(0)[1:], np.degrees(np.arctan(0.5 * UTM_SCALE)), rtol=1e-5)


def test_slope_is_horns_on_rough_ground(tmp_path):
    z = np.random.default_rng(0).normal(0, 40, (3, 3))
    weights = np.array([1, 2, 1]) / 800 * UTM_SCALE
    expected = np.arctan(np.hypot((z[2] - z[0]) @ weights, (z[:, 2] - z[:, 0]) @ weights))
    centre, raster = places(tmp_path, [block(1, 1, 2, 2)]), write_raster(tmp_path / "dem.tif", z)
    assert_allclose(column(centre, raster, kind="slope"), np.degrees(expected), rtol=1e-5)


def test_slope_on_a_grid_of_degrees_allows_for_latitude(tmp_path):
    pixel = Geod(ellps="WGS84").inv(10, 60, 10.001, 60)[2]
    degrees = Affine(0.001, 0, 10, 0, -0.001, 60.006)
    raster = write_raster(tmp_path / "dem.tif", pixel * COLUMNS, degrees, "EPSG:4326")
    subareas = places(tmp_path, [shapely.box(10, 59.994, 10.012, 60.006)], "EPSG:4326")
    assert_allclose(column(subareas, raster, kind="slope"), 45, rtol=1e-5)


def test_ndvi_is_the_mean_of_each_pixels_index(tmp_path):
    subareas = places(tmp_path, [block(0, 0, 3, 1)])
    red, nir = [[200, 10, 0]], [[100, 250, 0]]  # unsigned bytes would wrap around
    expected = (-1 / 3 + 12 / 13) / 2
    stack = write_raster(tmp_path / "a.tif", [red, nir], dtype="uint8")
    assert_allclose(column(subareas, stack, kind="ndvi", red=1, nir=2), expected)
    coarse = write_raster(tmp_path / "red.tif", red)
    fine = write_raster(
        tmp_path / "nir.tif", np.kron(nir, np.ones((3, 3))), METRES @ Affine.scale(1 / 3)
    )
    assert_allclose(column(subareas, coarse, kind="ndvi", nir_path=fine), expected)
    with pytest.raises(InputError, match="red = 3, nir = 4"):
        column(subareas, stack, kind="ndvi")


def test_agglomeration_needs_both_density_and_access(tmp_path):
    subareas = places(tmp_path, [block(at, 0, at + 1, 1) for at in range(4)])
    people = write_raster(tmp_path / "people.tif", [[1.5, 1.5, 13.5, np.nan]])  # on a hectare
    minutes = write_raster(tmp_path / "minutes.tif", [[60, 0]], METRES @ Affine.scale(2))
    found = column(subareas, people, kind="agglomeration", access=minutes)
    assert_allclose(found, [0.25, 0.25, 0.9, 0], rtol=1e-3)


def test_distances_are_metres_on_the_ellipsoid(tmp_path):
    shapes = [shapely.box(30, -10, 30.01, -9.99), shapely.box(40, -2, 40.01, -1.99)]
    subareas = places(tmp_path, shapes, "EPSG:4326")
    pl.DataFrame({"Lon": [33.0, 0, None], "Lat": [-7.0, 0, 1]}).write_csv(tmp_path / "markets.csv")
    found = ingest(
        subareas, tmp_path / "markets.csv", kind="distance", longitude="lon", latitude="lat"
    )
    expected = Geod(ellps="WGS84").inv([30.005, 40.005], [-9.995, -1.995], [33, 33], [-7, -7])[2]
    assert_allclose(found.frame["x_distance"], expected, rtol=1e-6)
    assert "2 features with no position" in said(found)


def test_roads_by_distance_length_and_a_filter(tmp_path):
    subareas = places(tmp_path, [block(0, 0, 10, 10), block(20, 0, 30, 10)])
    lines = [shapely.LineString([METRES @ (x, -50), METRES @ (x, 50)]) for x in (2, 25)]
    roads = write_map(tmp_path / "roads.gpkg", lines, highway=["primary", "track"])
    stats = ["distance", "edge_distance", "length"]
    found = ingest(subareas, roads, kind="distance", stats=stats, where="highway = 'primary'")
    expected = np.array([[300, 0, 1000], [2300, 1800, 0]]) / UTM_SCALE
    assert_allclose(found.frame.drop("subarea"), expected, rtol=1e-4, atol=1e-6)
    for where, message in ("highway = 'rail'", "no feature within"), ("no such = ", "`where`"):
        with pytest.raises(InputError, match=message):
            ingest(subareas, roads, kind="distance", where=where)


@pytest.fixture(scope="module")
def villages(tmp_path_factory):
    path = tmp_path_factory.mktemp("villages") / "map.gpkg"
    shapes = [block(at, 0, at + 1, 1) for at in range(4)]
    columns = {"v": ["01", "02", "03", "04"], "a": list("aabb"), "sector": [1, 2, 2, 3]}
    return path, load_subareas(
        Boundaries(path=write_map(path, shapes, **columns), subarea="v", area="a")
    )


def test_a_table_joins_by_id_and_spreads_its_sectors(villages, tmp_path):
    (tmp_path / "t.csv").write_text(
        "code;Maize yield;sector;name\n3;1,5;Urban;c\n1;2,5;rural;a\n2;;Rural;b\n9;1;urban;z\n"
    )
    found = ingest(villages[1], tmp_path / "t.csv", kind="table", subarea="code")
    assert found.frame.to_dict(as_series=False) == {
        "subarea": ["01", "02", "03", "04"],
        "x_maize_yield": [2.5, None, 1.5, None],
        "x_sector_rural": [1, 1, 0, None],
        "x_sector_urban": [0, 0, 1, None],
    }
    for finding in "not in the boundaries, and were left out: '9'", "no row: '04'", "'name' look":
        assert finding in said(found)


def test_labelled_codes_are_categories(villages, tmp_path):
    table = pd.DataFrame({"v": [1, 2, 3, 4], "sector": [1, 2, 2, 1]})
    labels = {"sector": {1: "urban", 2: "rural"}}
    table.to_stata(tmp_path / "t.dta", write_index=False, value_labels=labels)
    found = ingest(villages[1], tmp_path / "t.dta", kind="table", subarea="v").frame
    assert found["x_sector_urban"].to_list() == [1, 0, 0, 1]


def test_a_table_by_area_reaches_each_of_its_subareas(villages, tmp_path):
    (tmp_path / "t.csv").write_text("a,rate,other\nB,2,0\nA,1,0\n")
    found = ingest(villages[1], tmp_path / "t.csv", kind="table", area="a", columns="rate").frame
    assert found.drop("subarea").to_dict(as_series=False) == {"x_rate": [1, 1, 2, 2]}


def test_a_coded_sector_can_come_from_the_boundaries_themselves(villages):
    keys = {"subarea": "v", "columns": "sector", "categorical": "sector"}
    found = ingest(villages[1], villages[0], kind="table", **keys).frame
    assert found.columns[1:] == ["x_sector_1", "x_sector_2", "x_sector_3"]
    assert found["x_sector_2"].to_list() == [0, 1, 1, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [("v,x\n1,5\n01,6\n", "repeats"), ("v,x\n77,5\n", "no id of the boundaries")],
)
def test_tables_that_cannot_be_joined(villages, tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        ingest(villages[1], tmp_path / "t.csv", kind="table", subarea="v")
