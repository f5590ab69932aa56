"""The manual's ready entries, through the command line, on files named as producers name them."""

import gzip
import re
import zipfile
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from pyproj import Geod, Transformer
from rasterio.transform import Affine

from povertymap.cli import main
from tests.geodata.maps import METRES, UTM, block, write_map, write_raster

MANUAL = Path(__file__).parents[3] / "docs/layers.md"
AROUND = METRES @ Affine.translation(-10, -10)  # so that texture has its margin


def image(folder, name, value, dtype="float32", **options):
    path = folder / name.removesuffix(".gz")
    path.parent.mkdir(exist_ok=True)
    write_raster(path, np.broadcast_to(value, (32, 32)), AROUND, dtype=dtype, **options)
    if name.endswith(".gz"):
        (folder / name).write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    return path


def download(folder):
    """The village is the middle ten by ten pixels: `west` is half of it, and 1 km2 is all."""
    west = np.arange(32) < 15
    for year, radiance in (2022, 1), (2023, 8):
        name = f"VNL_v22_npp-j01_{year}_global_vcmslcfg_c202402081600.average_masked.dat.tif.gz"
        image(folder, f"viirs/{name}", radiance * west, nodata=0)
    people = np.where(west, 3, -99999)
    image(folder, "worldpop/tza_pop_2020_CN_100m_R2025A_v1.tif", people, nodata=-99999)
    tile = image(folder, "ghsl/GHS_BUILT_S_E2020_GLOBE_R2023A_54009_100_V1_0_R10_C22.tif", 40)
    with zipfile.ZipFile(tile.with_suffix(".zip"), "w") as archive:
        archive.write(tile, tile.name)
        archive.writestr("GHSL_Data_Package_2023.pdf", "")
    (folder / "ghsl" / f"{tile.stem.replace('2020', '2030')}.zip").write_text("a forecast")
    image(folder, "ghsl/GHS_BUILT_LDSMT_GLOBE_R2018A_3857_30_V2_0_1_1.tif", 2 + 3 * west, "uint8")
    for year in 2021, 2022, 2023:
        for month in 2, 5:
            image(folder, f"chirps/chirps-v3.0.{year}.{month:02}.tif", 10 * (year - 2020))
    cover = "worldcover/ESA_WorldCover_10m_2021_v200_S12E033_Map.tif"
    image(folder, cover, np.where(west, 50, 95), "uint8")
    lossless = {"driver": "JP2OpenJPEG", "quality": 100, "reversible": True}
    for band, stored in ("B04", 2000), ("B08", 4000):
        name = f"sentinel2/T36LWR_20230712T074621_{band}_10m.jp2"
        image(folder, name, stored, "uint16", **lossless)
    (folder / "open_buildings").mkdir()
    (folder / "open_buildings/191_buildings.csv.gz").write_bytes(
        gzip.compress(
            b"latitude,longitude,area_in_meters,confidence,geometry,full_plus_code\n"
            b"-9.051,33.004,60,0.9,,\n-9.0512,33.004,20,0.8,,\n-9.052,33.004,99,0.7,,\n"
        )
    )
    image(folder, "elevation.tif", 100 * np.arange(32))
    image(folder, "minutes_to_city.tif", 60)
    (folder / "markets.csv").write_text("name,longitude,latitude\nNear,33.0045,-9.06\n")
    (folder / "villages.csv").write_text("village,sector,yield\nA,urban,2.5\n")


def test_every_kind_of_covariate_from_the_manual(tmp_path):
    download(tmp_path)
    write_map(tmp_path / "map.gpkg", [block(0, 0, 10, 10)], id=["A"])
    section = MANUAL.read_text("utf-8").split("## Ready entries")[1].split("\n## ")[0]
    entries = "".join(re.findall(r"```toml\n(.*?)```", section, re.DOTALL))
    project, target = tmp_path / "project.toml", tmp_path / "covariates.csv"
    project.write_text(f'[boundaries]\npath = "map.gpkg"\narea = "id"\n{entries}', "utf-8")
    result = CliRunner().invoke(main, ["covariates", str(project), "--to", str(target)])
    assert result.exit_code == 0, result.output

    centre = Transformer.from_crs(UTM, 4326, always_xy=True).transform(*METRES @ (5, 5))
    expected = {
        "lights_mean": 4,
        "lights_min": 0,
        "people_sum": 150,
        "people_mean": 1.5,
        "built_sum": 4000,
        "age_share_from_1975": 0.5,
        "rain_mean": 20,
        "rain_z_q2": 1,
        "buildings_count": 2,
        "buildings_area_mean": 40,
        "buildings_within100m": 1,
        "cover_share_wetland": 0.5,
        "cover_share_trees": 0,
        "ndvi_mean": (0.3 - 0.1) / (0.3 + 0.1),
        "texture_sfs7_mean": 7,
        "texture_fourier7_std": 0,
        "slope_mean": 45,
        "agglomeration_max": 300 / 450 / 2,
        "market_distance": Geod(ellps="WGS84").inv(*centre, 33.0045, -9.06)[2],
        "village_sector_urban": 1,
        "village_yield": 2.5,
    }
    found = pl.read_csv(target).select(list(expected)).row(0, named=True)
    assert found == pytest.approx(expected, rel=1e-3)  # UTM's metres are 0.04% short here
