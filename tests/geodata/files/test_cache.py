import pytest
from geopandas.testing import assert_geodataframe_equal

from povertymap.geodata.boundaries import subareas
from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.boundaries import Boundaries
from tests.geodata.maps import block, write_map


def draw(folder, width=30):
    shapes = [block(0, 0, width, 20), block(width, 0, 50, 20), None]
    return write_map(folder / "map.gpkg", shapes, id=["01", "02", "03"], name=["Ávila", "B", "C"])


def assert_same(first, second):
    assert_geodataframe_equal(first.table, second.table)
    assert (first.fingerprint, first.notes) == (second.fingerprint, second.notes)
    assert first.zones.middle == second.zones.middle


@pytest.mark.parametrize("grid_km", [None, 1])
def test_a_map_is_read_once_and_comes_back_the_same(tmp_path, monkeypatch, grid_km):
    boundaries = Boundaries(path=draw(tmp_path), area="id", area_name="name", grid_km=grid_km)
    fresh = load_subareas(boundaries, cache=tmp_path / "cache")
    assert fresh.notes
    for step in "read_map", "cut_into_cells":
        monkeypatch.setattr(subareas, step, lambda *_: pytest.fail("The map was built again."))
    assert_same(load_subareas(boundaries, cache=tmp_path / "cache"), fresh)


def test_a_changed_file_or_setting_is_not_served_from_the_cache(tmp_path):
    for width, keys in (30, {}), (20, {}), (20, {"area_name": "name"}), (20, {"grid_km": 1}):
        if not keys:
            path = draw(tmp_path, width)
        boundaries = Boundaries(path=path, area="id", **keys)
        assert_same(load_subareas(boundaries, cache=tmp_path / "cache"), load_subareas(boundaries))


@pytest.mark.parametrize(
    "damage", [lambda data: data[:100], lambda data: data.replace(b"vil", b"vol")]
)
def test_a_damaged_copy_is_rebuilt(tmp_path, damage):
    boundaries = Boundaries(path=draw(tmp_path), area="id", area_name="name")
    fresh = load_subareas(boundaries, cache=tmp_path / "cache")
    [kept] = (tmp_path / "cache").iterdir()
    kept.write_bytes(damage(kept.read_bytes()))
    assert_same(load_subareas(boundaries, cache=tmp_path / "cache"), fresh)


@pytest.mark.parametrize("name", ["a.shp", "a.geojson", "a.fgb", "a.kml", "a.gdb"])
def test_each_format_of_map_is_read_and_kept(tmp_path, name):
    shapes = [block(0, 0, 30, 20), block(30, 0, 50, 20)]
    boundaries = Boundaries(path=write_map(tmp_path / name, shapes, code=["01", "02"]), area="code")
    for _ in range(2):
        table = load_subareas(boundaries, cache=tmp_path / "cache").table
        assert dict(table[["area", "km2"]].to_numpy()) == pytest.approx({"01": 6, "02": 4}, 1e-3)


def test_a_missing_map_is_still_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.gpkg does not exist"):
        load_subareas(Boundaries(path=tmp_path / "absent.gpkg", area="id"), cache=tmp_path)
