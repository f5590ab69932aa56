import gzip
import os
import subprocess
import sys
import zipfile
from base64 import b64encode
from pathlib import Path
from types import SimpleNamespace

import geopandas as gpd
import numpy as np
import pytest
import rasterio.shutil
from numpy.testing import assert_allclose

from povertymap.geodata.files.client import NetworkFault, shown
from povertymap.geodata.files.remote import gdal_options, remote_version, without_secrets
from povertymap.geodata.layers.compute import inspect_layer
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.layers import Layer
from tests.geodata.maps import UTM, block, column, ingest, places, write_map, write_raster

VALUES = np.random.default_rng(0).random((512, 512))
EXPECTED = VALUES[300:310, 300:310].mean()


@pytest.fixture(scope="module")
def corner(tmp_path_factory):
    return places(tmp_path_factory.mktemp("corner"), [block(300, 300, 310, 310)])


@pytest.fixture
def server(tmp_path, monkeypatch):
    write_raster(tmp_path / "a.tif", VALUES, tiled=True, blockxsize=64, blockysize=64)
    command = [sys.executable, Path(__file__).parents[1] / "file_server.py", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        host = f"127.0.0.1:{int(process.stdout.readline())}"
        for key in [key for key in os.environ if key.lower().endswith("_proxy") or "AWS_" in key]:
            monkeypatch.delenv(key)
        settings = {
            "NO_PROXY": "127.0.0.1",
            "GDAL_HTTP_RETRY_DELAY": "0.01",
            "AWS_S3_ENDPOINT": host,
            "AWS_HTTPS": "NO",
            "AWS_VIRTUAL_HOSTING": "FALSE",
            # Neither GDAL nor an AWS client may ever ask the cloud's own address for credentials.
            "CPL_AWS_EC2_API_ROOT_URL": f"http://{host}",
            "AWS_EC2_METADATA_DISABLED": "true",
            "HOME": str(tmp_path),
        }
        for key, value in settings.items():
            monkeypatch.setenv(key, value)
        yield SimpleNamespace(url=f"http://{host}", folder=tmp_path)
        process.terminate()


@pytest.mark.parametrize("scheme", ["http", "s3"])
def test_only_the_window_is_fetched(corner, server, scheme):
    address = f"{server.url}/a.tif" if scheme == "http" else "s3://bucket/a.tif"
    assert_allclose(column(corner, address), EXPECTED)
    assert sum(map(int, (server.folder / "sent").read_text().split())) < VALUES.nbytes / 10


@pytest.mark.parametrize("scheme", ["http", "s3"])
def test_a_corrected_file_has_a_new_version_and_new_values(corner, server, scheme):
    address = f"{server.url}/a.tif" if scheme == "http" else "s3://bucket/a.tif"
    before = remote_version(address), column(corner, address)
    write_raster(server.folder / "a.tif", VALUES + 1, compress="deflate")
    assert remote_version(address) != before[0]
    assert_allclose(column(corner, address), before[1] + 1)


def test_a_brief_fault_is_retried(corner, server):
    (server.folder / "faults").write_text("503 429")
    assert_allclose(column(corner, f"{server.url}/a.tif"), EXPECTED)
    assert not (server.folder / "faults").read_text()


@pytest.mark.parametrize("fault", ["503", "drop", "hang"])
def test_a_lasting_fault_is_retryable_and_then_forgotten(corner, server, fault, monkeypatch):
    monkeypatch.setenv("GDAL_HTTP_MAX_RETRY", "0")
    if fault == "hang":
        monkeypatch.setenv("GDAL_HTTP_TIMEOUT", "1")
    (server.folder / "faults").write_text(f"{fault} " * 20)
    with pytest.raises(NetworkFault, match=r"a\.tif"):
        ingest(corner, f"{server.url}/a.tif")
    (server.folder / "faults").unlink()
    assert_allclose(column(corner, f"{server.url}/a.tif"), EXPECTED)


def test_an_outage_at_the_first_request_is_retryable_and_then_forgotten(corner, server):
    (server.folder / "down").touch()
    with pytest.raises(NetworkFault, match="503"):
        ingest(corner, f"{server.url}/a.tif")
    (server.folder / "down").unlink()
    assert_allclose(column(corner, f"{server.url}/a.tif"), EXPECTED)


def test_a_wrong_address_is_an_input_error_that_hides_its_token(corner, server):
    with pytest.raises(InputError, match=r"absent\.tif: the server answered 404") as raised:
        ingest(corner, f"{server.url}/absent.tif?token=secret")
    assert "secret" not in str(raised.value)


def test_a_truncated_file_on_a_sound_server_is_an_input_error(corner, server):
    whole = (server.folder / "a.tif").read_bytes()
    (server.folder / "short.tif").write_bytes(whole[: len(whole) // 3])
    with pytest.raises(InputError, match=r"short\.tif is cut short") as raised:
        ingest(corner, f"{server.url}/short.tif?token=secret")
    assert "secret" not in str(raised.value)


def test_a_pattern_of_addresses_is_listed_from_its_dates(corner, server):
    for month in 1, 2, 3:
        write_raster(server.folder / f"r_2020.{month:02}.tif", np.full((320, 320), month, "uint8"))
    pattern = server.url + "/r_{year}.{month}.tif"
    assert column(corner, pattern, kind="series", dates="2020-01/2020-03") == 2
    with pytest.raises(InputError, match="cannot be listed"):
        ingest(corner, pattern, kind="series")


def test_a_local_vrt_of_remote_tiles_has_retryable_faults(corner, server, tmp_path):
    mosaic = tmp_path / "mosaic.vrt"
    rasterio.shutil.copy(server.folder / "a.tif", mosaic, driver="VRT")
    mosaic.write_text(mosaic.read_text().replace('"1">a.tif', f'"0">/vsicurl/{server.url}/a.tif'))
    (server.folder / "down").touch()
    with pytest.raises(NetworkFault):
        ingest(corner, mosaic)
    (server.folder / "down").unlink()
    assert_allclose(column(corner, mosaic), EXPECTED)


def test_a_gzipped_raster_is_read_from_an_address(corner, server):
    (server.folder / "a.tif.gz").write_bytes(
        gzip.compress((server.folder / "a.tif").read_bytes(), 1)
    )
    assert_allclose(column(corner, f"{server.url}/a.tif.gz"), EXPECTED)


def test_vectors_are_read_from_an_address_too(corner, server):
    write_map(server.folder / "houses.fgb", [block(301, 301, 301.1, 301.1)])
    assert column(corner, f"{server.url}/houses.fgb", "count", kind="footprints") == 1


def test_a_server_without_ranges_is_downloaded_from_once_for_each_version(corner, server):
    (server.folder / "whole").touch()
    (server.folder / "faults").write_text("drop 503")
    assert_allclose(column(corner, f"{server.url}/a.tif"), EXPECTED)
    assert not (server.folder / "faults").read_text()
    (server.folder / "faults").write_text("404")
    assert_allclose(column(corner, f"{server.url}/a.tif"), EXPECTED)
    (server.folder / "faults").unlink()
    write_raster(server.folder / "a.tif", VALUES + 1)
    assert_allclose(column(corner, f"{server.url}/a.tif"), EXPECTED + 1)


@pytest.mark.parametrize("name", ["a.nc", "a.zip", "a.zip/a.tif", "São Tomé.tif", "a.gz?key=1"])
def test_other_forms_of_raster_are_read_from_an_address(corner, server, name):
    source = server.folder / "a.tif"
    rasterio.shutil.copy(source, server.folder / "a.nc", driver="netCDF")
    (server.folder / "São Tomé.tif").write_bytes(source.read_bytes())
    (server.folder / "a.gz").write_bytes(gzip.compress(source.read_bytes(), 0))
    with zipfile.ZipFile(server.folder / "a.zip", "w") as archive:
        archive.write(source, "a.tif")
        archive.writestr("licence.pdf", "")
    assert_allclose(column(corner, f"{server.url}/{name}"), EXPECTED)


def test_footprints_and_tables_that_gdal_cannot_read_are_downloaded(corner, server):
    house = gpd.GeoDataFrame(geometry=[block(301, 301, 301.1, 301.1)], crs=UTM).to_crs(4326)
    house.to_parquet(server.folder / "a.parquet")
    house.to_csv(server.folder / "a.csv.gz", index=False)
    for name in "a.parquet", "a.csv.gz":
        assert column(corner, f"s3://bucket/{name}", "count", kind="footprints") == 1
    (server.folder / "a.csv").write_text("id,rain\n0,7\n")
    assert ingest(corner, f"{server.url}/a.csv", kind="table", area="id").frame["x_rain"][0] == 7


def test_inspection_downloads_nothing(corner, server):
    layer = Layer(path=f"{server.url}/a.csv.gz", kind="footprints")
    with pytest.raises(InputError, match="404"):
        inspect_layer("x", layer, corner)
    (server.folder / "a.csv.gz").write_bytes(bytes(1000))
    assert "must be downloaded" in inspect_layer("x", layer, corner)[0].message
    assert sum(map(int, (server.folder / "sent").read_text().split())) < 10


def test_a_password_in_an_address_is_sent_and_never_shown(corner, server):
    (server.folder / "login").write_text(f"Basic {b64encode(b'office:open sesame').decode()}")
    address = server.url.replace("//", "//office:open%20sesame@") + "/a.tif"
    assert remote_version(address)
    with pytest.raises(InputError, match="401") as raised:
        ingest(corner, address.replace("open", "shut"))
    assert "sesame" not in str(raised.value)
    assert_allclose(column(corner, address), EXPECTED)


def test_an_s3_endpoint_can_be_written_with_its_scheme(corner, server, monkeypatch):
    monkeypatch.delenv("AWS_HTTPS")
    monkeypatch.setenv("AWS_S3_ENDPOINT", f"{server.url}/")
    assert_allclose(column(corner, "s3://bucket/a.tif"), EXPECTED)


def test_requests_are_unsigned_unless_there_are_credentials(monkeypatch, tmp_path):
    for key in [key for key in os.environ if key.startswith("AWS_")]:
        monkeypatch.delenv(key)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert gdal_options()["AWS_NO_SIGN_REQUEST"] == "YES"
    monkeypatch.setenv("AWS_PROFILE", "office")
    assert gdal_options()["AWS_NO_SIGN_REQUEST"] == "NO"


@pytest.mark.parametrize("prefix", ["", "/vsicurl/"])
def test_secrets_are_kept_out_of_names_and_of_gdals_messages(server, prefix):
    bare = f"{prefix}{server.url}/a.tif"
    address = bare.replace("//", "//office:sesame@") + "?token=secret"
    assert shown(address) == bare
    assert without_secrets(f"'{address}' failed", "mosaic.vrt") == f"'{bare}' failed"
