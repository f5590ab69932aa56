"""Population in tiles or as a density, values at points, composites, and buffers by household."""

from datetime import date

import numpy as np
import polars as pl
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Geod
from rasterio.transform import Affine

import povertymap
from povertymap.geodata.boundaries.linking import locate
from povertymap.geodata.files.locations import files_behind
from povertymap.geodata.layers.imagery import layer_files
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.layers import Layer
from povertymap.inputs.project.population import PopulationSource
from tests.geodata.maps import METRES, UTM, block, ingest, places, said, write_map, write_raster

HALVES = [block(0, 0, 2, 2), block(2, 0, 4, 2)]


def tile(path, people, column):
    return write_raster(path, np.full((2, 2), people), METRES @ Affine.translation(column, 0))


def test_tiles_of_people_are_one_raster_and_each_is_watched(tmp_path):
    tiles = [tile(tmp_path / "p0.tif", 10.0, 0), tile(tmp_path / "p2.tif", 30.0, 2)]
    source = {"path": tmp_path / "p*.tif"}
    found = places(tmp_path, HALVES, population=source)
    assert (found.table["people"].tolist(), found.notes) == ([40, 120], ())
    assert files_behind(PopulationSource(**source).path) == list(map(str, tiles))
    tile(tiles[1], 31.0, 2)
    assert places(tmp_path, HALVES, population=source).fingerprint != found.fingerprint


def test_a_missing_tile_between_two_others_is_not_taken_for_empty_land(tmp_path):
    tile(tmp_path / "p0.tif", 10.0, 0), tile(tmp_path / "p4.tif", 30.0, 4)
    found = places(tmp_path, [*HALVES, block(4, 0, 6, 2)], population={"path": tmp_path / "p*.tif"})
    assert "misses the middle of 1 sub-area" in said(found)


def test_of_several_years_of_people_the_newest_is_counted(tmp_path):
    tile(tmp_path / "p2019.tif", 10.0, 0), tile(tmp_path / "p2020.tif", 30.0, 0)
    found = places(tmp_path, HALVES[:1], population={"path": tmp_path / "p{year}.tif"})
    assert found.table["people"].tolist() == [120] and "newest, 2020" in said(found)


def test_points_of_people_in_several_files_add_up(tmp_path):
    for at in 1, 3:
        x, y = METRES @ (at, 1)
        pl.DataFrame({"x": [x], "y": [y], "n": [at]}).write_csv(tmp_path / f"p{at}.csv")
    source = {"path": tmp_path / "p?.csv", "longitude": "x", "latitude": "y", "people": "n"}
    found = places(tmp_path, HALVES, population=source | {"crs": UTM})
    assert found.table["people"].tolist() == [1, 3]


@pytest.mark.parametrize("latitude", [-10, 60])
def test_a_density_is_multiplied_by_the_ground_under_each_pixel(tmp_path, latitude):
    land = shapely.box(30, latitude - 0.2, 30.2, latitude)
    grid = Affine(0.1, 0, 30, 0, -0.1, latitude)
    path = write_raster(tmp_path / "mwi_pd_2020.tif", np.full((2, 2), 100.0), grid, "EPSG:4326")
    km2 = abs(Geod(ellps="WGS84").geometry_area_perimeter(land)[0]) / 1e6
    for density, people, warns in (True, 100 * km2, False), (False, 400, False), (None, 400, True):
        found = places(tmp_path, [land], "EPSG:4326", {"path": path, "density": density})
        assert_allclose(found.table["people"], people, rtol=1e-4)
        assert ("density = true" in said(found)) == warns


def write_points(path, pixels, names=("longitude", "latitude"), **values):
    x, y = METRES @ np.array(pixels, dtype=float).T
    pl.DataFrame({names[0]: x, names[1]: y, **values}).write_csv(path)
    return path


def test_a_table_of_points_is_averaged_without_its_ids_and_errors(tmp_path):
    table = "quadkey,Lat,Lon,rwi,error\n0331,-10.02,30.02,-0.5,0.4\n0332,-10.08,30.08,0.1,0.4\n"
    (tmp_path / "rwi.csv").write_text(table + "0333,-10.05,30.15,0.7,0.4\n0334,0,0,9,1\n")
    shapes = [shapely.box(30, -10.1, 30.1, -10), shapely.box(30.1, -10.1, 30.2, -10)]
    found = ingest(places(tmp_path, shapes, "EPSG:4326"), tmp_path / "rwi.csv")
    assert found.frame.columns == ["subarea", "x_mean"]
    assert_allclose(found.frame["x_mean"], [-0.2, 0.7])
    assert "1 points with no position" in said(found)


def test_a_village_between_points_takes_the_nearest_but_a_far_one_stays_empty(tmp_path):
    path = write_points(tmp_path / "v.csv", [(0.5, 1), (1.5, 1)], x=[1, 5], b=[2, None])
    villages = places(tmp_path, [*HALVES, block(20, 0, 22, 2)])
    found = ingest(villages, path, kind="points", crs=UTM, stats=["mean", "std", "count"]).frame
    assert found["x_x_mean"].to_list() == [3, 5, None]
    assert found["x_x_std"].to_list() == [2, 0, None]
    assert found["x_b_count"].to_list() == [1, 0, 0]


def test_points_in_a_vector_file(tmp_path):
    shapes = [shapely.Point(METRES @ at) for at in [(0.5, 1), (1.5, 1), (3, 1)]]
    path = write_map(tmp_path / "v.gpkg", shapes, id=[1, 2, 3], name=list("abc"), price=[1, 2, 7])
    found = ingest(places(tmp_path, HALVES), path, kind="points")
    assert found.frame["x_mean"].to_list() == [1.5, 7]


def test_a_table_with_no_coordinates_says_what_to_give(tmp_path):
    path = write_points(tmp_path / "v.csv", [(1, 1)], ("a", "b"), value=[1])
    with pytest.raises(InputError, match=r"is a table.*`longitude`.*`subarea`"):
        ingest(places(tmp_path, HALVES), path)


@pytest.mark.parametrize(
    ("pattern", "names", "step", "periods"),
    [
        ("{year}{doy}", ["2019001", "2020001"], None, ["2019", "2020"]),
        ("{date}", ["20190101", "20200101"], None, ["2019", "2020"]),
        ("{year}{doy}", ["2020032", "2020061"], None, ["2020-02", "2020-03"]),
        ("{year}{doy}", ["2019001", "2019002"], None, ["2019-01-01", "2019-01-02"]),
        ("{year}{doy}", ["2019001", "2020001"], "day", ["2019-01-01", "2020-01-01"]),
        (
            "{year}{doy}",
            ["2019337", "2019353"],
            None,
            ["2019-12-03/2019-12-18", "2019-12-19/2019-12-31"],
        ),
    ],
)
def test_a_composite_stands_for_more_than_its_first_day(tmp_path, pattern, names, step, periods):
    for name in names:
        tile(tmp_path / f"A{name}.tif", 1.0, 0)
    files = layer_files(Layer(path=tmp_path / f"A{pattern}.tif", step=step))
    assert [str(file.period) for file in files] == periods


def test_a_survey_across_two_annual_composites_gets_their_mean(tmp_path):
    tile(tmp_path / "A2019001.tif", 5.0, 0), tile(tmp_path / "A2020001.tif", 15.0, 0)
    found = ingest(places(tmp_path, HALVES[:1]), tmp_path / "A{year}{doy}.tif", "2019-04/2020-03")
    assert (found.frame["x_mean"].to_list(), found.notes) == ([10], ())
    assert layer_files(Layer(path=tmp_path / "A{year}{doy}.tif"))[0].date == date(2019, 1, 1)


@pytest.fixture
def hamlet_and_town(tmp_path):
    """The point is 500 m from the hamlet, and 4 km from a town that is thirty times its size."""
    path = write_points(tmp_path / "people.csv", [(5, 1), (50, 1)], ("x", "y"), n=[100, 3000])
    source = {"path": path, "longitude": "x", "latitude": "y", "people": "n", "crs": UTM}
    return places(tmp_path, [block(4, 0, 6, 2), block(49, 0, 51, 2)], population=source)


def test_each_household_has_its_own_buffer(hamlet_and_town):
    x, y = METRES @ np.array([[10] * 4, [1] * 4])
    found = locate(hamlet_and_town, x, y, buffer_km=[2, 5, 0, np.nan], crs=UTM)
    assert found.subarea.tolist() == [0, 1, 0, 0]
    assert "1 of 4 households have no `buffer_km`" in said(found)
    with pytest.raises(InputError, match="kilometres"):
        locate(hamlet_and_town, x, y, buffer_km=[2000] * 4, crs=UTM)


def test_a_household_stays_in_its_stated_region_if_that_is_within_reach(hamlet_and_town):
    x, y = METRES @ np.array([[5, 5, 5, -80], [1, 1, 1, 1]])
    regions = np.array([0, 1]), np.array([0, 1, -1, 1])
    found = locate(hamlet_and_town, x, y, crs=UTM, regions=regions)
    assert found.subarea.tolist() == [0, 1, 0, 0]
    assert "1 of 4 households are far from their stated region" in said(found)


def test_the_buffer_is_read_from_a_column(tmp_path):
    """The points are in the large district, 1 km from a small one that a wide buffer prefers."""
    shapes = [shapely.box(30, -11, 31, -10), shapely.box(31, -10.51, 31.02, -10.49)]
    districts = places(tmp_path, shapes, "EPSG:4326").table[["area", "geometry"]]
    survey = pl.DataFrame({"y": [1] * 6 + [3] * 6, "moved": [0.5] * 6 + [5] * 6})
    found = povertymap.estimate(
        survey.with_columns(lon=30.99, lat=-10.5),
        boundaries=districts,
        population=pl.DataFrame({"area": ["0", "1"], "n": [10, 10]}),
        **{"area": "area", "people": "n", "welfare": "y", "poverty_line": 2, "method": "direct"},
        **{"longitude": "lon", "latitude": "lat", "buffer_km": "moved"},
    )
    assert found.table.filter(level="area")["estimate"].to_list() == [1, 0]
