"""Inputs past a limit are refused by name, in a process that has too little memory to try."""

import gzip
import json
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine

from povertymap.geodata.files import archives
from povertymap.geodata.layers.kinds import footprints
from povertymap.geodata.zonal import summaries
from povertymap.inputs.errors import InputError
from tests.geodata.maps import METRES, UTM, block, ingest, places, write_map, write_raster

CAPPED = """
import json, resource, sys
from pathlib import Path
from povertymap.geodata.layers.kinds import footprints
from tests.geodata.maps import *
from povertymap.inputs.errors import InputError

folder = Path(sys.argv[1])
country = places(folder, [block(0, 0, 1000, 1000)])
ingest(country, folder / "ordinary.tif")
used = int(Path("/proc/self/statm").read_text().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + 400 * 2**20,) * 2)
attempts = {
    "cells": lambda: places(folder, [block(0, 0, 1000, 1000)], grid_km=0.001),
    "pixels": lambda: ingest(country, folder / "endless.vrt"),
    "block": lambda: ingest(country, folder / "one_strip.tif"),
    "bands": lambda: ingest(country, folder / "bands.tif"),
    "zip": lambda: load_subareas(Boundaries(path=folder / "huge.zip", area="id")),
    "line": lambda: ingest(country, folder / "one_line.csv.gz", kind="footprints"),
    "large": lambda: column(country, folder / "large.tif", "sum", nodata="none", offset=1)[0],
}
for name, attempt in attempts.items():
    try:
        print(json.dumps([name, str(attempt())]))
    except InputError as error:
        print(json.dumps([name, str(error)]))
"""


def sparse_raster(path, side, **options):
    grid = {"height": side, "width": side, "transform": METRES @ Affine.scale(1000 / side)}
    storage = {"count": 1, "dtype": "float32", "compress": "deflate", "sparse_ok": True}
    rasterio.open(path, "w", driver="GTiff", crs=UTM, **grid, **storage, **options).close()


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    if sys.platform != "linux":
        pytest.skip("the memory cap is set through Linux's /proc")
    folder = tmp_path_factory.mktemp("limits")
    write_raster(folder / "ordinary.tif", [[1]])
    write_raster(folder / "bands.tif", np.ones((300, 1, 1)))
    sparse_raster(folder / "one_strip.tif", 20_000, blockysize=20_000)
    sparse_raster(folder / "large.tif", 8000, tiled=True)
    (folder / "endless.vrt").write_text(
        f'<VRTDataset rasterXSize="100000000" rasterYSize="100000000"><SRS>{UTM}</SRS>'
        f"<GeoTransform>{METRES.c},0.001,0,{METRES.f},0,-0.001</GeoTransform>"
        '<VRTRasterBand dataType="Byte" band="1"/></VRTDataset>'
    )
    with zipfile.ZipFile(folder / "huge.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("map.geojson", "{}")
        archive.infolist()[0].file_size = 50 * 10**9
    (folder / "one_line.csv.gz").write_bytes(gzip.compress(b"x" * 10**7) * 100)
    root = Path(__file__).parents[2]
    lines = subprocess.check_output([sys.executable, "-c", CAPPED, folder], cwd=root, timeout=300)
    return dict(json.loads(line) for line in lines.splitlines())


def test_limits_are_refused_and_a_raster_larger_than_the_cap_is_read(outcomes):
    assert "the limit is 2,000,000" in outcomes["cells"]
    assert "Resample it to a coarser grid" in outcomes["pixels"]
    assert "blocks of 400,000,000 pixels" in outcomes["block"]
    assert "has 300 bands" in outcomes["bands"]
    assert "unpacks to more than 4 GB" in outcomes["zip"]
    assert "a line of more than 16 MB" in outcomes["line"]
    assert float(outcomes["large"]) == 8000**2


def test_a_gzip_is_measured_by_unpacking_since_its_stated_size_wraps(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MOST_DECOMPRESSED_BYTES", 10**6)
    (tmp_path / "a.nc.gz").write_bytes(gzip.compress(bytes(2 * 10**6)) + gzip.compress(b"x"))
    with pytest.raises(InputError, match=r"a.nc.gz unpacks to more than"):
        ingest(places(tmp_path, [block(0, 0, 1, 1)]), tmp_path / "a.nc.gz")


def test_quantiles_hold_only_the_subareas_that_are_still_being_read(tmp_path, monkeypatch):
    monkeypatch.setattr(summaries, "MOST_VALUES_FOR_QUANTILES", 100)
    raster = write_raster(tmp_path / "a.tif", np.arange(400).reshape(100, 4))
    keys = {"stats": "median", "how": {"tile": 4}}
    small = places(tmp_path, [block(0, top, 4, top + 10) for top in range(0, 100, 10)])
    assert ingest(small, raster, **keys).frame["x_median"].to_list() == [*np.arange(19.5, 400, 40)]
    with pytest.raises(InputError, match="more than 100 pixels at once"):
        ingest(places(tmp_path, [block(0, 0, 4, 100)]), raster, **keys)


def test_too_many_buildings(tmp_path, monkeypatch):
    monkeypatch.setattr(footprints, "MOST_BUILDINGS", 2)
    houses = write_map(tmp_path / "a.gpkg", [block(x, 0, x + 0.1, 0.1) for x in range(3)])
    with pytest.raises(InputError, match="more than 2 buildings"):
        ingest(places(tmp_path, [block(0, 0, 4, 4)]), houses, kind="footprints")
