import numpy as np
import polars as pl
import pytest
import shapely
from pyproj import Transformer

from povertymap.geodata.boundaries.linking import locate
from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.population import PopulationSource
from tests.geodata.maps import METRES, UTM, block, places, said, write_map


@pytest.fixture(scope="module")
def villages(tmp_path_factory):
    """Four villages, 11 km wide, from west to east. The second is by far the largest."""
    folder = tmp_path_factory.mktemp("villages")
    west = 34 + np.arange(4) / 10
    shapes = shapely.box(west, -12.1, west + 0.1, -12)
    path = write_map(folder / "map.gpkg", shapes, "EPSG:4326", v=range(4), a=list("wwee"))
    people = pl.DataFrame({"x": west + 0.05, "y": -12.05, "n": [10, 5000, 10, 10]})
    people.write_csv(folder / "people.csv")
    source = PopulationSource(path=folder / "people.csv", longitude="x", latitude="y", people="n")
    return load_subareas(Boundaries(path=path, subarea="v", area="a"), source)


def test_points_find_the_village_that_holds_them(villages):
    found = locate(villages, [34.35, 34.05, 34.35], [-12.05] * 3)
    assert (found.subarea.tolist(), found.notes) == ([3, 0, 3], ())


def test_the_stated_area_wins_over_a_point_just_outside_it(villages):
    found = locate(villages, [34.21, 34.21, 34.39], [-12.05] * 3, ["w", None, "w"])
    assert found.subarea.tolist() == [1, 2, -1]
    assert "1 of 3 households fall just outside their stated area" in said(found)
    assert "1 of 3 households are too far" in said(found)


def test_a_point_just_offshore_goes_to_the_nearest_village(villages):
    assert locate(villages, [34.45, 35], [-12.05] * 2).subarea.tolist() == [3, -1]


def test_missing_zero_and_swapped_coordinates_are_reported_without_their_values(villages):
    found = locate(villages, [np.nan, 0, -12.05, 34.05, 999], [-12.05, 0, 34.15, -12.05, 999])
    assert found.subarea.tolist() == [-1, -1, 1, 0, -1]
    for finding in "have no coordinates", "are at (0, 0)", "have longitude and latitude swapped":
        assert f"1 of 5 households {finding}" in said(found)
    assert "12.05" not in said(found)


def test_a_buffer_picks_the_likeliest_origin_within_the_stated_area(villages):
    longitude, latitude = [34.09, 34.21, 34.02], [-12.05] * 3
    assert locate(villages, longitude, latitude, list("wew")).subarea.tolist() == [0, 2, 0]
    assert locate(villages, longitude, latitude, list("wew"), 5).subarea.tolist() == [1, 2, 0]


@pytest.mark.parametrize(("people", "origin"), [(300, 0), (3000, 1)])
def test_a_farther_village_must_be_larger_in_proportion_to_win(tmp_path, people, origin):
    """The hamlet's 100 people are about 500 m from the point, and the other village 4,000 m."""
    x, y = METRES @ np.array([[5, 50], [1, 1]])
    pl.DataFrame({"x": x, "y": y, "n": [100, people]}).write_csv(tmp_path / "people.csv")
    source = {"path": tmp_path / "people.csv", "longitude": "x", "latitude": "y", "people": "n"}
    shapes = [block(4, 0, 6, 2), block(49, 0, 51, 2)]
    villages = places(tmp_path, shapes, population=source | {"crs": UTM})
    assert locate(villages, x[:1] + 500, y[:1], buffer_km=5, crs=UTM).subarea.tolist() == [origin]


def test_coordinates_that_are_all_elsewhere_are_an_error_and_none_at_all_is_not(villages):
    with pytest.raises(InputError, match="negative in the west and the south"):
        locate(villages, [34.05], [12.05])
    assert locate(villages, [np.nan], [np.nan], buffer_km=2).subarea.tolist() == [-1]


def test_coordinates_in_metres(villages):
    x, y = Transformer.from_crs(4326, 32736, always_xy=True).transform([34.15, 34.35], [-12.05] * 2)
    assert locate(villages, [x[0], y[1]], [y[0], x[1]], crs="EPSG:32736").subarea.tolist() == [1, 3]


def test_points_on_both_sides_of_the_antimeridian(tmp_path):
    shapes = [shapely.box(179, -17, 180, -16), shapely.box(-180, -17, -179, -16)]
    found = locate(places(tmp_path, shapes, "EPSG:4326"), [179.5, -179.5, 180.5], [-16.5] * 3)
    assert (found.subarea.tolist(), found.notes) == ([0, 1, 1], ())
