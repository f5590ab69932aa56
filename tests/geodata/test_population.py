"""Grid cells, and people from rasters and points."""

import numpy as np
import polars as pl
import pytest
import shapely
from numpy.testing import assert_allclose

from povertymap.inputs.errors import InputError
from tests.geodata.maps import (
    EAST,
    METRES,
    NORTH,
    UTM,
    block,
    places,
    said,
    write_map,
    write_raster,
)

DISC = shapely.Point(METRES @ (30, 30)).buffer(2500, quad_segs=64)
DISC_AND_REST = [DISC, block(0, 0, 60, 60) - DISC]


def points(tmp_path, pixels, people, **keys):
    x, y = METRES @ np.array(pixels, dtype=float).T
    pl.DataFrame({"x": x, "y": y, "n": people}).write_csv(tmp_path / "people.csv")
    roles = {"longitude": "x", "latitude": "y", "people": "n", "crs": UTM}
    return {"path": tmp_path / "people.csv", **roles, **keys}


def test_cells_have_equal_areas_and_tile_each_area_exactly(tmp_path):
    areas = places(tmp_path, DISC_AND_REST).table
    gridded = places(tmp_path, DISC_AND_REST, grid_km=0.5)
    cells = gridded.table
    assert_allclose(cells.groupby("area")["km2"].sum(), areas["km2"])
    assert_allclose(cells["km2"][cells.within(gridded.uncut.to_crs(cells.crs).buffer(-1)[0])], 0.25)
    assert_allclose(cells["km2"].max(), 0.25)
    assert cells["subarea"].is_unique and cells.is_valid.all()
    outlines = areas.to_crs(cells.crs).set_index("area").buffer(1e-3)
    assert shapely.contains(outlines[cells["area"]].to_numpy(), cells.geometry.to_numpy()).all()
    assert gridded.uncut["area"].tolist() == ["0", "1"]


def test_a_raster_of_people_is_conserved_and_empty_cells_are_dropped(tmp_path):
    counts = np.random.default_rng(0).gamma(1, 5, (60, 60))
    counts[:20], counts[20:25] = 0, np.nan
    population = {"path": write_raster(tmp_path / "people.tif", counts)}
    areas = places(tmp_path, DISC_AND_REST, population=population).table
    cells = places(tmp_path, DISC_AND_REST, population=population, grid_km=0.5).table
    assert_allclose(areas["people"].sum(), np.nansum(counts))
    assert_allclose(cells.groupby("area")["people"].sum(), areas["people"], rtol=1e-5)
    assert (cells["people"] > 0).all() and cells["km2"].sum() < 26


def test_negative_counts_name_their_remedy(tmp_path):
    population = {"path": write_raster(tmp_path / "people.tif", [[5, -1]])}
    with pytest.raises(InputError, match="set nodata = -1"):
        places(tmp_path, [block(0, 0, 2, 1)], population=population)
    found = places(tmp_path, [block(0, 0, 2, 1)], population=population | {"nodata": -1})
    assert found.table["people"][0] == 5


def test_each_point_counts_once_even_on_a_border_or_just_offshore(tmp_path):
    source = points(tmp_path, [(5, 5), (10, 5), (21, 5), (900, 5)], [1, 10, 100, 1000])
    found = places(tmp_path, [block(0, 0, 10, 10), block(10, 0, 20, 10)], population=source)
    assert found.table["people"].tolist() == [11, 100]
    assert "1 points (100 people) just outside" in said(found)
    assert "1 points (1,000 people of 1,111)" in said(found)


def test_points_can_come_from_a_vector_file(tmp_path):
    dwellings = shapely.points([(EAST + 50, NORTH - 50), (EAST + 70, NORTH - 50)])
    source = {"path": write_map(tmp_path / "dwellings.gpkg", dwellings, n=[3, 4]), "people": "n"}
    assert places(tmp_path, [block(0, 0, 1, 1)], population=source).table["people"][0] == 7


def test_an_area_with_no_people_stays_on_the_map(tmp_path):
    found = places(tmp_path, DISC_AND_REST, population=points(tmp_path, [(30, 30)], [9]), grid_km=1)
    assert found.table.groupby("area")["people"].sum().tolist() == [9, 0]
    assert "No one lives in '1'" in said(found)


@pytest.mark.parametrize(
    ("people", "keys", "message"),
    [
        (-4, {}, "'n' is negative or missing in 1 rows"),
        (4, {"longitude": "y", "latitude": "x"}, "look swapped"),
        (4, {"crs": None}, "are not degrees"),
    ],
)
def test_faulty_points_are_explained(tmp_path, people, keys, message):
    with pytest.raises(InputError, match=message):
        places(tmp_path, DISC_AND_REST, population=points(tmp_path, [(5, 5)], [people], **keys))


def test_the_fingerprint_follows_the_population(tmp_path):
    def fingerprint(counts):
        population = {"path": write_raster(tmp_path / "people.tif", [counts])}
        return places(tmp_path, [block(0, 0, 2, 1)], population=population).fingerprint

    assert fingerprint([1, 2]) == fingerprint([1, 2]) != fingerprint([2, 1])
