import gzip
import zipfile

import numpy as np
import pytest
import rasterio.shutil
import shapely
from numpy.testing import assert_allclose
from rasterio.transform import Affine
from scipy.io import netcdf_file

from povertymap.geodata.layers.compute import inspect_layer
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.layers import Layer
from tests.geodata.maps import METRES, NORTH, block, column, ingest, places, said, write_raster

VALUES = np.random.default_rng(0).random((64, 64))
HALVES = [VALUES[:, :20].mean(), VALUES[:, 20:].mean()]


@pytest.fixture(scope="module")
def strip(tmp_path_factory):
    return places(tmp_path_factory.mktemp("strip"), [block(0, 0, 4, 1)])


@pytest.fixture(scope="module")
def halves(tmp_path_factory):
    return places(tmp_path_factory.mktemp("halves"), [block(0, 0, 20, 64), block(20, 0, 64, 64)])


def gzipped(path):
    packed = path.with_name(f"{path.name}.gz")
    packed.write_bytes(gzip.compress(path.read_bytes()))
    return packed


def zipped(*paths):
    with zipfile.ZipFile(paths[0].with_suffix(".zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        for path in paths:
            archive.write(path, f"data/{path.name}")
            archive.writestr(f"__MACOSX/data/._{path.name}", "litter")
    return paths[0].with_suffix(".zip")


def converted(path, suffix, driver):
    rasterio.shutil.copy(path, path.with_suffix(suffix), driver=driver)
    return path.with_suffix(suffix)


def quarters(folder):
    corners = [(row, col) for row in (32, 0) for col in (30, 0)]
    return [
        write_raster(
            folder / f"tile_{row}_{col}.tif",
            VALUES[row : row + 32, col : col + 34],
            METRES @ Affine.translation(col, row),
        )
        for row, col in corners
    ]


FORMS = {
    "COG": lambda path: converted(path, ".tiff", "COG"),
    "VRT": lambda path: converted(path, ".vrt", "VRT"),
    "NetCDF": lambda path: converted(path, ".nc", "netCDF"),
    "gzip": gzipped,
    "zip": zipped,
    "member of a zip": lambda path: f"{zipped(path)}/data/{path.name}",
    "gzipped NetCDF": lambda path: gzipped(converted(path, ".nc", "netCDF")),
    "zipped NetCDF": lambda path: zipped(converted(path, ".nc", "netCDF")),
    "list of overlapping tiles": lambda path: quarters(path.parent),
    "glob of tiles": lambda path: quarters(path.parent)[0].with_name("tile_*"),
    "zip of tiles": lambda path: zipped(*quarters(path.parent)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_raster_gives_the_same_means(halves, tmp_path, form):
    folder = tmp_path / "São Tomé [2020]"
    folder.mkdir()
    path = FORMS[form](write_raster(folder / "a.tif", VALUES))
    before = sorted(folder.iterdir())
    assert_allclose(column(halves, path), HALVES)
    assert inspect_layer("x", Layer(path=path), halves) == ()
    assert sorted(folder.iterdir()) == before


def test_a_tile_in_another_coordinate_system_joins_the_mosaic(halves, tmp_path):
    north_of_equator = Affine.translation(0, -10_000_000) @ METRES @ Affine.translation(20, 0)
    assert north_of_equator.f == NORTH - 10_000_000
    left = write_raster(tmp_path / "a.tif", VALUES[:, :20])
    right = write_raster(tmp_path / "b.tif", VALUES[:, 20:], north_of_equator, "EPSG:32636")
    found = ingest(halves, [left, right])
    assert_allclose(found.frame["x_mean"], HALVES)
    assert "resampled" in said(found)


def test_dates_mistaken_for_tiles_are_pointed_out(strip, tmp_path):
    for year in 2019, 2020:
        write_raster(tmp_path / f"a_{year}.tif", [[year] * 4])
    assert "{year}" in said(ingest(strip, tmp_path / "a_*.tif"))


def test_scale_and_offset_come_from_the_file_unless_given(strip, tmp_path):
    def pack(file):
        file.scales, file.offsets = [0.5], [100]

    raster = write_raster(tmp_path / "a.tif", [[2, 4, 6, 9]], dtype="int16", nodata=9, set_up=pack)
    assert column(strip, raster) == 102
    assert column(strip, raster, scale=10, offset=0) == 40


def test_masks_alpha_bands_and_non_finite_pixels_are_gaps(strip, tmp_path):
    def mask(file):
        file.write_mask(np.array([[True, True, False, False]]))

    assert column(strip, write_raster(tmp_path / "a.tif", [[1, 3, 50, 50]], set_up=mask)) == 2
    assert column(strip, write_raster(tmp_path / "b.tif", [[1, 3, np.inf, np.nan]])) == 2
    bands = [[[1, 3, 50, 50]], [[255, 255, 0, 0]]]
    assert column(strip, write_raster(tmp_path / "c.tif", bands, dtype="uint8", alpha="YES")) == 2


@pytest.mark.parametrize(
    ("fill", "dtype", "named"),
    [
        (-9999, "int16", "-9999"),
        (-999.9, "float32", "-999.9"),
        (255, "uint8", "255"),
        (65535, "uint16", "65535"),
        (-3.4e38, "float32", "e+38"),
        (9.969209968386869e36, "float64", "e+36"),
    ],
)
def test_an_undeclared_fill_value_is_named_and_left_out(strip, tmp_path, fill, dtype, named):
    raster = write_raster(tmp_path / "rain.tif", [[1, 3, fill, fill]], dtype=dtype)
    found = ingest(strip, raster, how={"tile": 1})
    assert found.frame["x_mean"][0] == 2
    assert "rain.tif" in said(found) and named in said(found)
    as_told = float(said(found).split("nodata = ")[1].split(",")[0])
    assert not ingest(strip, raster, nodata=as_told).notes


def test_a_suspect_among_similar_values_is_real_whatever_the_tiles(strip, tmp_path):
    raster = write_raster(tmp_path / "ndvi.tif", [[-999, -1500, 9999, 8000]])
    for tile in 1, 4:
        found = ingest(strip, raster, how={"tile": tile})
        assert (found.frame["x_mean"][0], found.notes) == (3875, ())


@pytest.mark.parametrize("values", [[0, 0, 0, 255], [10, 200, 255, 255]], ids=["mask", "bright"])
def test_a_full_byte_can_be_real(strip, tmp_path, values):
    found = ingest(
        strip, write_raster(tmp_path / "a.tif", [values], dtype="uint8"), how={"tile": 1}
    )
    assert (found.frame["x_mean"][0], found.notes) == (np.mean(values), ())


def test_nodata_none_makes_every_value_real_and_fill_replaces_gaps(strip, tmp_path):
    raster = write_raster(tmp_path / "a.tif", [[-9999, 1, 5, 5]], nodata=5)
    assert column(strip, raster, nodata="none") == -2497
    assert column(strip, raster, fill=0) == 0.25


def test_dark_pixels_in_night_lights_are_zeros(strip, tmp_path):
    raster = write_raster(tmp_path / "a.tif", [[0, 0, 0, 8]], nodata=0)
    assert ingest(strip, raster, name="lights").frame["lights_mean"][0] == 2
    assert ingest(strip, raster, name="lights", nodata=0).frame["lights_mean"][0] == 8
    other = ingest(strip, raster, name="temperature")
    assert other.frame["temperature_mean"][0] == 8
    assert 'nodata = "none"' in said(other)


@pytest.mark.parametrize(
    ("name", "mean"), [("nl_2019", 2), ("VNP46A4", 2), ("nightlights", 2), ("flights", 8)]
)
def test_night_lights_are_known_by_name(strip, tmp_path, name, mean):
    assert column(strip, write_raster(tmp_path / f"{name}.tif", [[0, 0, 0, 8]], nodata=0)) == mean


@pytest.mark.parametrize("pack", [gzipped, zipped])
def test_a_replaced_archive_gives_its_new_values(halves, tmp_path, pack):
    for values in np.zeros_like(VALUES), VALUES:
        found = column(halves, pack(write_raster(tmp_path / "a.tif", values)))
    assert_allclose(found, HALVES)


def test_a_raster_of_gaps_is_refused(strip, tmp_path):
    with pytest.raises(InputError, match=r"a.tif has only gaps"):
        ingest(strip, write_raster(tmp_path / "a.tif", [[-9999] * 4]))


def test_a_missing_crs_is_an_error_unless_the_project_gives_one(strip, tmp_path):
    raster = write_raster(tmp_path / "a.tif", [[1, 2, 3, 6]], crs=None)
    with pytest.raises(InputError, match=r"a.tif does not say what coordinate.*crs = "):
        ingest(strip, raster)
    assert column(strip, raster, crs=32736) == 3


@pytest.mark.parametrize("form", ["GeoTIFF", "COG", "NetCDF", "gzip", "zip", "gzipped NetCDF"])
@pytest.mark.parametrize("kept", [0, 0.6, 0.9])
def test_a_truncated_raster_is_an_input_error(halves, tmp_path, form, kept):
    path = FORMS.get(form, lambda path: path)(write_raster(tmp_path / "rain.tif", VALUES))
    whole = path.read_bytes()
    path.write_bytes(whole[: int(kept * len(whole))])
    with pytest.raises(InputError, match=r"rain\.\S+ is (cut short|empty)"):
        ingest(halves, path)


@pytest.mark.parametrize("dtype", ["int16", "float32"])
def test_a_netcdf_series_that_lacks_its_last_few_bytes_is_refused(tmp_path, dtype):
    with netcdf_file(tmp_path / "rain.nc", "w") as file:
        axes = {
            "time": ("days since 2020-01-01", [0, 31]),
            "lat": ("degrees_north", [0.5, 1.5, 2.5]),
            "lon": ("degrees_east", [0.5, 1.5, 2.5]),
        }
        for axis, (units, values) in axes.items():
            file.createDimension(axis, None if axis == "time" else 3)
            variable = file.createVariable(axis, "d", [axis])
            variable[:], variable.units = np.array(values), units
        file.createVariable("rain", np.dtype(dtype), list(axes))[:] = np.full((2, 3, 3), 7)
    square, keys = (
        places(tmp_path, [shapely.box(0, 0, 3, 3)], 4326),
        {"kind": "series", "crs": 4326},
    )
    assert column(square, tmp_path / "rain.nc", **keys) == pytest.approx(7)
    (tmp_path / "short.nc").write_bytes((tmp_path / "rain.nc").read_bytes()[:-4])
    with pytest.raises(InputError, match=r"short\.nc is cut short"):
        ingest(square, tmp_path / "short.nc", **keys)


def test_a_vrt_whose_source_is_gone_is_an_input_error(halves, tmp_path):
    source = write_raster(tmp_path / "a.tif", VALUES)
    mosaic = converted(source, ".vrt", "VRT")
    source.unlink()
    with pytest.raises(InputError, match=r"a.vrt.*a.tif"):
        ingest(halves, mosaic)
