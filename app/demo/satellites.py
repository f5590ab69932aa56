"""What satellites would see of the simulated country, written as the usual files."""

import gzip
from pathlib import Path

import numpy as np
import polars as pl
import rasterio
import shapely
from rasterio.transform import Affine
from scipy import ndimage

from povertymap.demo.land import DEGREES_WIDE, NORTH, WEST, Land, noise
from povertymap.demo.people import Households
from povertymap.geodata.vectors.projection import Floats

FOREST, GRASS, CROPS, BUILT, WATER = 10, 30, 40, 50, 80  # WorldCover's codes

_METRES_IN_A_DEGREE = 111_000


def _write(path: Path, values: np.ndarray, nodata: float | None = None) -> None:
    path.parent.mkdir(exist_ok=True)
    height, width = values.shape
    step = DEGREES_WIDE / width
    transform = Affine(step, 0, WEST, 0, -step, NORTH)
    grid = {"height": height, "width": width, "transform": transform, "crs": "EPSG:4326"}
    storage = {"count": 1, "dtype": values.dtype, "nodata": nodata, "compress": "deflate"}
    with rasterio.open(path, "w", driver="GTiff", **grid, **storage) as file:
        file.write(values, 1)


def _coarsen(values: Floats, factor: int) -> Floats:
    height, width = values.shape
    return values.reshape(height // factor, factor, width // factor, factor).mean(axis=(1, 3))


def write_lights(
    path: Path, land: Land, households: Households, growth: float, random: np.random.Generator
) -> None:
    """Radiance that rises with density, prosperity and `growth`, and is 0 where it is dim."""
    crowding = land.settled / land.settled[land.village >= 0].mean()
    glow = _coarsen(ndimage.gaussian_filter(crowding * np.exp(2 * households.prosperity), 1), 2)
    radiance = 0.4 * np.exp(2 * growth) * glow * random.lognormal(0, 0.3, glow.shape)
    _write(path, np.where(radiance < 0.25, 0, radiance.round(2)).astype(np.float32))


def write_rainfall(
    folder: Path, land: Land, households: Households, years: range, random: np.random.Generator
) -> None:
    """Millimetres a month, with a wet season in the southern summer."""
    factor = 12 if land.village.shape[0] % 12 == land.village.shape[1] % 12 == 0 else 4
    climate = 110 * np.exp(0.25 * _coarsen(households.wetness, factor))
    at_sea = _coarsen(1.0 * (land.village >= 0), factor) == 0
    for year in years:
        weather = 0.15 * noise(climate.shape, 2, random)
        for month in range(1, 13):
            season = 0.7 * np.cos(2 * np.pi * (month - 1) / 12)
            rain = climate * np.exp(season + weather + 0.2 * noise(climate.shape, 3, random))
            rain = np.where(at_sea, -9999, rain.round()).astype(np.int16)
            _write(folder / f"rain_{year}-{month:02}.tif", rain, -9999)


def write_land_cover(
    path: Path, land: Land, households: Households, random: np.random.Generator
) -> None:
    patches = noise(land.village.shape, 30, random)
    rules = {
        WATER: land.village < 0,
        BUILT: land.urban + 0.1 * patches > 0.6,
        CROPS: households.prosperity + 0.15 * patches > 0.1,
        FOREST: households.wetness - patches > 0.6,
    }
    _write(path, np.select(list(rules.values()), list(rules), GRASS).astype(np.uint8))


def write_buildings(
    path: Path, land: Land, households: Households, random: np.random.Generator
) -> None:
    """A house for each household, larger where people are better off, in Open Buildings' layout."""
    count = len(households.pixel)
    row, column = np.divmod(households.pixel, land.village.shape[1]) + random.random((2, count))
    longitude = land.transform.c + column * land.transform.a
    latitude = land.transform.f + row * land.transform.e
    wealth = 0.5 * households.prosperity.ravel()[households.pixel] + 0.2 * households.random_part
    m2 = 45 * np.exp(wealth + random.normal(0, 0.45, count))
    dy = np.sqrt(m2) / 2 / _METRES_IN_A_DEGREE
    dx = dy / np.cos(np.radians(latitude))
    outlines = shapely.box(longitude - dx, latitude - dy, longitude + dx, latitude + dy)
    table = pl.DataFrame(
        {
            "latitude": latitude.round(6),
            "longitude": longitude.round(6),
            "area_in_meters": m2.round(1),
            "confidence": random.uniform(0.68, 0.98, count).round(2),
            "geometry": shapely.to_wkt(outlines, rounding_precision=6).tolist(),
        }
    )
    path.write_bytes(gzip.compress(table.write_csv().encode(), compresslevel=1, mtime=0))
