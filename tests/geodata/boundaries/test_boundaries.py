import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Geod

from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.geodata.files.locations import file_digest, files_behind
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.boundaries import Boundaries
from tests.geodata.maps import EAST, NORTH, UTM, block, said, write_map

LEVELS = {"subarea": "village", "area": "district", "region": "province"}


def row_of(count):
    return [block(10 * at, 0, 10 * at + 10, 10) for at in range(count)]


def load(tmp_path, shapes=None, keys=LEVELS, crs=UTM, name="map.gpkg", **columns):
    shapes = row_of(len(next(iter(columns.values())))) if shapes is None else shapes
    return load_subareas(
        Boundaries(path=write_map(tmp_path / name, shapes, crs, **columns), **keys)
    )


def test_ids_are_text_in_natural_order_and_keep_their_spelling(tmp_path):
    found = load(
        tmp_path, village=[10.0, 9.0, 1.0], district=["07", "07", "08"], province=[1, 1, 1]
    )
    assert found.table["subarea"].tolist() == ["1", "9", "10"]
    assert found.table["area"].tolist() == found.table["area_name"].tolist() == ["08", "07", "07"]
    assert_allclose(found.table["km2"], 1, rtol=1e-3)
    assert_allclose(np.diff(found.table["x_km"]), -1, rtol=1e-3)
    assert not found.notes


def test_long_ids_lose_no_digits_beside_a_blank(tmp_path):
    ids = pd.array([2**60 + 1, 2**60 + 2, None], dtype="Int64")
    found = load(tmp_path, keys={"area": "code"}, code=ids)
    assert found.table["area"].tolist() == [str(2**60 + 1), str(2**60 + 2)]
    assert "1 polygons with no 'code' were left out" in said(found)


def test_with_only_areas_each_is_its_own_subarea_in_one_region(tmp_path):
    found = load(tmp_path, keys={"area": "DISTRICT"}, district=["a", "b", "a"])
    assert found.table["subarea"].tolist() == ["a", "b"]
    assert found.table["region"].nunique() == 1
    assert_allclose(found.table["km2"], [2, 1], rtol=1e-3)


def test_areas_in_degrees_and_in_feet_are_square_kilometres(tmp_path):
    square = shapely.box(10, 60, 10.5, 60.5).segmentize(0.01)
    truth = abs(Geod(ellps="WGS84").geometry_area_perimeter(square)[0]) / 1e6
    degrees = load(tmp_path, [square], {"area": "a"}, "EPSG:4326", a=[1])
    assert_allclose(degrees.table["km2"], truth, rtol=1e-6)
    mile = shapely.box(1e6, 2e5, 1e6 + 5280, 2e5 + 5280)
    feet = load(tmp_path, [mile], {"area": "a"}, "EPSG:2263", a=[1])
    assert_allclose(feet.table["km2"], 2.59, rtol=1e-3)


def test_invalid_polygons_are_repaired_and_counted(tmp_path):
    bow_tie = shapely.Polygon(np.array([(0, 0), (2, 2), (2, 0), (0, 2)]) * 1000 + (EAST, NORTH))
    found = load(tmp_path, [bow_tie], {"area": "a"}, a=["knot"])
    assert found.table.is_valid.all()
    assert_allclose(found.table["km2"], 2, rtol=1e-3)
    assert "1 invalid polygons were repaired ('knot')" in said(found)


def test_a_place_without_a_shape_is_kept(tmp_path):
    found = load(tmp_path, [*row_of(1), None], village=[1, 2], district=[1, 1], province=[1, 1])
    assert np.isfinite(found.table[["km2", "x_km", "y_km"]]).all(axis=None)
    assert "'2' have no shape" in said(found)


def test_overlaps_are_noted(tmp_path):
    found = load(
        tmp_path, [block(0, 0, 9, 9), block(1, 1, 3, 3)], {"area": "a"}, a=["town", "ward"]
    )
    assert "'ward' overlap" in said(found)


def test_a_district_cut_by_a_provincial_border_does_not_nest(tmp_path):
    with pytest.raises(InputError, match=r"do not nest.*'d2' is in 'north', 'south'"):
        load(
            tmp_path,
            village=[1, 2, 3, 4],
            district=["d1", "d2", "d2", "d3"],
            province=["north", "north", "south", "south"],
        )


def test_a_village_in_two_districts_does_not_nest(tmp_path):
    with pytest.raises(InputError, match=r"Each sub-area must lie in one area.*'2'"):
        load(tmp_path, village=[1, 2, 2, 3], district=list("aabb"), province=[1] * 4)


def test_numbering_that_restarts_is_not_merged(tmp_path):
    found = load(
        tmp_path, village=[1, 2, 1, 1, 1], district=[1, 1, 2, 2, 1], province=list("NNNSS")
    )
    assert found.table["subarea"].tolist() == ["N/1/1", "N/1/2", "N/2/1", "S/1/1", "S/2/1"]
    assert found.table["area"].unique().tolist() == ["N/1", "N/2", "S/1", "S/2"]


def test_swapped_levels_are_refused(tmp_path):
    keys = {"area": "province", "region": "district"}
    with pytest.raises(InputError, match="`area` and `region` look swapped"):
        load(tmp_path, keys=keys, district=list("abcd"), province=list("NNSS"))


def test_a_common_name_far_apart_is_two_places(tmp_path):
    keys = {"area": "district", "region": "province"}
    found = load(tmp_path, keys=keys, district=["Hill", "b", "c", "Hill"], province=list("NNSS"))
    assert sorted(found.table["area"]) == ["N/Hill", "S/Hill", "b", "c"]
    assert sorted(found.table["area_name"]) == ["N/Hill", "S/Hill", "b", "c"]
    assert "kept apart" in said(found)


def test_ids_can_be_made_of_several_columns(tmp_path):
    keys = {"area": ["province", "district"], "region": "province"}
    found = load(tmp_path, keys=keys, district=[1, 1], province=[1, 2])
    assert found.table["area"].tolist() == ["1/1", "2/1"]


def test_row_order_changes_nothing_but_a_shape_does(tmp_path):
    shapes, keys = row_of(3), {"area": "a"}
    first = load(tmp_path, shapes, keys, a=[1, 2, 2]).fingerprint
    assert load(tmp_path, shapes[::-1], keys, a=[2, 2, 1]).fingerprint == first
    assert load(tmp_path, shapes, keys, a=[1, 1, 2]).fingerprint != first


@pytest.mark.parametrize(
    ("shapes", "crs", "columns", "message"),
    [
        (None, UTM, {"ward": [1]}, "no column 'a'. Its columns are 'ward'"),
        (None, "EPSG:4326", {"a": [1]}, "do not fit its coordinate system"),
        ([shapely.Point(EAST, NORTH)], UTM, {"a": [1]}, "holds no polygons"),
        (None, UTM, {"a": [" "]}, "no polygon with an id"),
    ],
)
def test_unusable_maps_are_explained(tmp_path, shapes, crs, columns, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, shapes, {"area": "a"}, crs, **columns)


def test_a_village_needs_its_district(tmp_path):
    with pytest.raises(InputError, match="'district' is blank for '2'"):
        load(tmp_path, village=[1, 2], district=["a", None], province=[1, 1])


def test_a_shapefile_without_its_prj_needs_a_crs(tmp_path):
    path = write_map(tmp_path / "map.shp", row_of(1), a=[1])
    path.with_suffix(".prj").unlink()
    with pytest.raises(InputError, match=r"map.shp does not say what coordinate"):
        load_subareas(Boundaries(path=path, area="a"))
    assert len(load_subareas(Boundaries(path=path, area="a", crs=UTM))) == 1


@pytest.mark.parametrize(
    ("encoding", "name", "given"),
    [("utf-8", "São Tomé", None), ("latin1", "São Tomé", None), ("cp1251", "Ош", "cp1251")],
)
def test_accents_survive_a_shapefile_with_no_cpg(tmp_path, encoding, name, given):
    path = tmp_path / "map.shp"
    gpd.GeoDataFrame({"a": [name]}, geometry=row_of(1), crs=UTM).to_file(path, encoding=encoding)
    path.with_suffix(".cpg").unlink()
    assert load_subareas(Boundaries(path=path, area="a", encoding=given)).table["area"][0] == name


def test_the_layer_that_has_the_columns_is_found_in_a_zip(tmp_path):
    folder = tmp_path / "levels"
    folder.mkdir()
    write_map(folder / "adm1.shp", row_of(1), province=[1])
    write_map(folder / "adm2.shp", row_of(2), province=[1, 1], district=[1, 2])
    with zipfile.ZipFile(tmp_path / "map.zip", "w") as archive:
        for path in folder.iterdir():
            archive.write(path, f"levels/{path.name}")
    assert len(load_subareas(Boundaries(path=tmp_path / "map.zip", area="district"))) == 2
    with pytest.raises(InputError, match="Set `layer` to one of 'adm1', 'adm2'"):
        load_subareas(Boundaries(path=tmp_path / "map.zip", area="province"))
    assert (
        len(load_subareas(Boundaries(path=tmp_path / "map.zip", area="province", layer="adm1")))
        == 1
    )


def test_geoparquet_with_heights(tmp_path):
    shapes = shapely.force_3d(row_of(2), 5)
    gpd.GeoDataFrame({"a": [1, 2]}, geometry=shapes, crs=UTM).to_parquet(tmp_path / "map.parquet")
    found = load_subareas(Boundaries(path=tmp_path / "map.parquet", area="a"))
    assert_allclose(found.table["km2"], 1, rtol=1e-3)


@pytest.mark.parametrize("name", ["map.gpkg", "map.geojson", "map.shp"])
def test_a_truncated_map_is_an_input_error(tmp_path, name):
    path = write_map(tmp_path / name, row_of(40), a=range(40))
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=name):
        load_subareas(Boundaries(path=path, area="a"))


@pytest.mark.parametrize("sidecar", [".dbf", ".prj", ".shx", ".cpg"])
def test_sidecars_count_in_a_digest(tmp_path, sidecar):
    path = write_map(tmp_path / "map.shp", row_of(1), a=[1])
    before = file_digest(path)
    with path.with_suffix(sidecar).open("ab") as file:
        file.write(b" ")
    assert file_digest(path) != before


def test_a_vrt_depends_on_its_sources_and_theirs(tmp_path):
    for name in "a.tif", "a.tif.aux.xml", "a.dat", "b.tif":
        (tmp_path / name).touch()
    sources = '<SourceFilename relativeToVRT="1">a.tif</SourceFilename>'
    (tmp_path / "mosaic.vrt").write_text(f"<VRTDataset>{sources}</VRTDataset>")
    expected = [str(tmp_path / name) for name in ("mosaic.vrt", "a.tif", "a.tif.aux.xml")]
    assert files_behind(tmp_path / "mosaic.vrt") == expected
