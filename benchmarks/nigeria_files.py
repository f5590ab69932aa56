"""The raw files of a simulated country of Nigeria's size, or of a share of that size.

774 areas in 37 regions, cut by a 1 km grid; twelve compressed rasters at 100 m, one of which is the
population; 50 million footprints as GeoParquet; and 20,000 households in clusters with coordinates.
"""

import json
from pathlib import Path

import geopandas as gpd
import numpy as np
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import rasterio
import shapely
from rasterio.transform import Affine
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

AREAS, REGIONS, KILOMETRES = 774, 37, 930
FOOTPRINTS, PEOPLE, CLUSTERS, CLUSTER_SIZE = 50_000_000, 220e6, 2_000, 10
WEST, NORTH, KILOMETRE = 3.0, 13.0, 0.009  # degrees
STRIP = 64  # kilometres written at once
MEASURES = 10  # rasters besides the population and the land cover

RECTANGLE = np.dtype([("order", "u1"), ("header", "<u4", 3), ("ring", "<f8", (5, 2))])
CORNERS = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])

PROJECT = """name = "A large country (simulated)"

[boundaries]
path = "areas.gpkg"
area = "district"
region = "state"
grid_km = 1

[population]
path = "people.tif"

[rounds.survey]
path = "survey.csv"
welfare = "welfare"
weight = "weight"
household_size = "size"
cluster = "cluster"
longitude = "longitude"
latitude = "latitude"
poverty_line = { percentile = 40 }

[layers]
buildings = { path = "buildings.parquet", kind = "footprints" }
people = { path = "people.tif" }
cover = { path = "cover.tif", kind = "classes" }
""" + "".join(f'measure{k} = {{ path = "measure{k}.tif" }}\n' for k in range(MEASURES))


def write_country(folder: Path, share: float) -> None:
    random, side = np.random.default_rng(0), round(KILOMETRES * share**0.5)

    def field(smoothness: float) -> np.ndarray:
        values = gaussian_filter(random.standard_normal((side, side)), smoothness)
        return (values / values.std()).astype(np.float32)

    urban = (field(2) + field(12)) / 2**0.5
    settled = np.exp(1.4 * urban) / np.exp(1.4 * urban).sum()
    measures = [field(3 + k) for k in range(MEASURES)]
    wealth = 0.2 * urban + 0.15 * field(20) + sum(0.2 * 0.6**k * x for k, x in enumerate(measures))

    write_areas(folder / "areas.gpkg", side, share, random)
    write_raster(folder / "people.tif", settled * PEOPLE * share / 100, "float32", random)
    write_raster(folder / "cover.tif", np.clip(4 + 1.5 * urban, 1, 8), "uint8", random)
    for k, values in enumerate(measures):
        kind = "int16" if k % 2 else "float32"
        write_raster(folder / f"measure{k}.tif", 50 * np.exp(values / 2), kind, random)
    buildings = random.multinomial(round(FOOTPRINTS * share), _shares(settled))
    write_footprints(folder / "buildings.parquet", buildings.reshape(side, side), wealth, random)
    write_survey(folder / "survey.csv", settled, wealth, share, random)
    (folder / "project.toml").write_text(PROJECT)


def _shares(weights: np.ndarray) -> np.ndarray:
    return weights.ravel().astype(float) / weights.sum(dtype=float)


def _lonlat(kilometres: np.ndarray) -> np.ndarray:
    """From kilometres east and south of the north-west corner, along the last axis."""
    return kilometres * [KILOMETRE, -KILOMETRE] + [WEST, NORTH]


def _points_in(cell: np.ndarray, side: int, random: np.random.Generator) -> np.ndarray:
    return np.column_stack(np.divmod(cell, side)[::-1]) + random.random((len(cell), 2))


def write_areas(path: Path, side: int, share: float, random: np.random.Generator) -> None:
    """Winding borders, with a vertex every 200 m."""
    seeds = random.uniform(0, side, (round(AREAS * share), 2))
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), ordered=True))
    cells = shapely.segmentize(shapely.clip_by_rect(cells, 0.5, 0.5, side - 0.5, side - 0.5), 0.2)
    cells = shapely.transform(cells, lambda xy: _lonlat(xy + 0.4 * np.sin(xy[:, ::-1])).round(7))
    state = KDTree(seeds[: max(2, round(REGIONS * share))]).query(seeds)[1]
    places = {"district": np.arange(len(seeds)), "state": state}
    gpd.GeoDataFrame(places, geometry=cells, crs=4326).to_file(path)


def write_raster(path: Path, coarse: np.ndarray, kind: str, random: np.random.Generator) -> None:
    """Each kilometre's value in its hundred pixels, with noise."""
    pixels, size = 10 * len(coarse), KILOMETRE / 10
    grid = {"height": pixels, "width": pixels, "transform": Affine(size, 0, WEST, 0, -size, NORTH)}
    storage = {"count": 1, "dtype": kind, "compress": "deflate", "zlevel": 1, "tiled": True}
    noise = np.exp(0.1 * random.standard_normal((10 * STRIP, pixels), np.float32))
    with rasterio.open(path, "w", driver="GTiff", crs=4326, **grid, **storage) as file:
        for top in range(0, len(coarse), STRIP):
            values = coarse[top : top + STRIP].astype(np.float32).repeat(10, 0).repeat(10, 1)
            values *= noise[: len(values)]
            window = (10 * top, 10 * top + len(values)), (0, pixels)
            file.write(values.astype(kind), 1, window=window)


def write_footprints(
    path: Path, counts: np.ndarray, wealth: np.ndarray, random: np.random.Generator
) -> None:
    """Rectangles at any angle, larger where people are richer, in no order within a strip."""
    side = len(counts)
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": {}}}
    schema = pa.schema([("geometry", pa.binary())], metadata={"geo": json.dumps(geo)})
    with pq.ParquetWriter(path, schema, use_dictionary=False) as writer:
        for cells in np.array_split(np.arange(side**2), 1 + counts.sum() // 500_000):
            cell = random.permutation(np.repeat(cells, counts.ravel()[cells]))
            half = random.uniform(0.002, 0.006, (2, len(cell), 1)) * np.exp(
                wealth.ravel()[cell, None] / 2
            )
            ring = CORNERS[:, 0] * half[0] + 1j * CORNERS[:, 1] * half[1]
            ring *= np.exp(1j * random.uniform(0, np.pi, (len(cell), 1)))
            ring += _points_in(cell, side, random).view(complex)
            stored = np.empty(len(cell), RECTANGLE)
            stored["order"], stored["header"] = 1, (3, 1, 5)
            stored["ring"] = _lonlat(ring.view(float).reshape(-1, 5, 2))
            offsets = np.arange(len(cell) + 1, dtype=np.int32) * RECTANGLE.itemsize
            buffers = [None, pa.py_buffer(offsets), pa.py_buffer(stored.view(np.uint8))]
            outlines = pa.Array.from_buffers(pa.binary(), len(cell), buffers)
            writer.write_table(pa.table([outlines], schema=schema))


def write_survey(
    path: Path, settled: np.ndarray, wealth: np.ndarray, share: float, random: np.random.Generator
) -> None:
    """Clusters are drawn in proportion to their people, so every household has one weight."""
    cell = random.choice(settled.size, round(CLUSTERS * share), p=_shares(settled))
    where = _lonlat(_points_in(cell, len(settled), random))
    mean = 7 + wealth.ravel()[cell] + random.normal(0, 0.15, len(cell))
    cluster = np.repeat(np.arange(len(cell)), CLUSTER_SIZE)
    size = random.integers(1, 10, len(cluster))
    survey = {
        "cluster": cluster,
        "longitude": where[cluster, 0],
        "latitude": where[cluster, 1],
        "welfare": random.lognormal(mean[cluster], 0.5),
        "weight": np.full(len(cluster), PEOPLE * share / size.sum()),
        "size": size,
    }
    pl.DataFrame(survey).write_csv(path)
