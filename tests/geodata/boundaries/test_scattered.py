import geopandas as gpd
import pytest
from shapely import MultiPolygon, box

from povertymap.geodata.boundaries.read import read_map
from povertymap.inputs.project.boundaries import Boundaries


def square(at, side=1.0, north=0.0):
    """A unit is about 11 km."""
    return box(30 + at / 10, north / 10, 30 + (at + side) / 10, (north + side) / 10)


def warned(folder, shapes, ids, **keys):
    columns = {"id": ids, "village": range(len(ids))}
    gpd.GeoDataFrame(columns, geometry=shapes, crs=4326).to_parquet(folder / "map.parquet")
    notes = read_map(Boundaries(path=folder / "map.parquet", **(keys or {"area": "id"}))).notes
    return " ".join(note.message for note in notes if note.severity == "warning")


@pytest.mark.parametrize("keys", [{"area": "id"}, {"area": "id", "subarea": "village"}])
def test_every_namesake_is_named(tmp_path, keys):
    ids = [f"Place {letter}" for letter in "ABCDEFG"]
    said = warned(tmp_path, [square(at) for at in range(14)], ids * 2, **keys)
    assert all(f"'{it}', 67 km apart" in said for it in ids)
    assert "0.05°N 30.05°E and 0.05°N 30.75°E" in said


def test_namesakes_with_nothing_drawn_between_them(tmp_path):
    assert "'A', 545 km" in warned(tmp_path, [square(0), square(1), square(50)], ["A", "B", "A"])


def test_namesakes_that_were_dissolved_into_one_feature(tmp_path):
    shapes = [MultiPolygon([square(0), square(20)]), *map(square, range(1, 20))]
    assert "'A'" in warned(tmp_path, shapes, ["A", *map(str, range(19))])


@pytest.mark.parametrize(
    "other",
    [square(-4), square(-30, 0.2), square(2.2, 0.3), square(0, north=1), square(2, 0.05)],
    ids=["island", "remote islet", "islet off a neighbour", "adjoining", "sliver"],
)
def test_parts_of_one_district_pass(tmp_path, other):
    assert warned(tmp_path, [square(0), square(1), other], ["A", "B", "A"]) == ""


def test_areas_of_one_region_that_share_a_name_are_named(tmp_path):
    shapes, names = [square(at) for at in range(3)], ["Central", "East", "CENTRAL"]
    said = warned(tmp_path, shapes, names, area="village", area_name="id")
    assert "'Central' ('0', '2')" in said
    assert warned(tmp_path, shapes, names, area="village", area_name="id", region="village") == ""
