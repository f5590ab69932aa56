"""Time and memory of large simulated rasters and footprints over 15,000 polygons.

    python -m benchmarks.geodata_scale raster [--sizes 3000 6000 12000]
    python -m benchmarks.geodata_scale footprints [--sizes 1000000 10000000]
    python -m benchmarks.geodata_scale texture [--sizes 1500]

Each size is ingested cold in a fresh process, whose peak memory includes the interpreter and the
polygons. Time is linear if the seconds per million do not grow.
"""

import argparse
import json
import re
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import geopandas as gpd
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import rasterio
import shapely
from rasterio.transform import Affine

from benchmarks.measuring import alone
from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.geodata.layers.compute import compute_layer
from povertymap.geodata.layers.imagery import layer_files
from povertymap.inputs.project.boundaries import Boundaries
from povertymap.inputs.project.layers import Layer

WEST, SOUTH, DEGREES = 30.0, -10.0, 8.0
POLYGONS = 15_000
BATCH = 500_000


def write_villages(path: Path, random: np.random.Generator, count: int = POLYGONS) -> None:
    country = shapely.box(WEST, SOUTH, WEST + DEGREES, SOUTH + DEGREES)
    seeds = shapely.multipoints(random.random((count, 2)) * DEGREES + (WEST, SOUTH))
    cells = (shapely.get_parts(shapely.voronoi_polygons(seeds)) & country).tolist()
    villages = gpd.GeoDataFrame({"id": range(count)}, geometry=cells, crs=4326)
    villages.assign(geometry=villages.segmentize(0.003)).to_file(path)


def write_raster(path: Path, side: int, random: np.random.Generator) -> float:
    transform = Affine(DEGREES / side, 0, WEST, 0, -DEGREES / side, SOUTH + DEGREES)
    grid = {"height": side, "width": side, "transform": transform, "crs": "EPSG:4326"}
    storage = {"count": 1, "dtype": "float32", "compress": "deflate", "zlevel": 1, "nodata": -1}
    with rasterio.open(path, "w", driver="GTiff", tiled=True, **grid, **storage) as file:
        for top in range(0, side, 1024):
            rows = min(1024, side - top)
            values = random.integers(-1, 200, (rows, side)).astype(np.float32)
            file.write(values, 1, window=((top, top + rows), (0, side)))
    return side**2


def write_footprints(path: Path, count: int, random: np.random.Generator) -> float:
    """Rectangles around 2,000 settlements of very unequal size, as GeoParquet in no order."""
    towns, sizes = random.random((2000, 2)) * DEGREES + (WEST, SOUTH), random.pareto(1.2, 2000) + 1
    geo = {"version": "1.1.0", "primary_column": "geometry", "columns": {"geometry": {}}}
    schema = pa.schema([("geometry", pa.binary())], metadata={"geo": json.dumps(geo)})
    with pq.ParquetWriter(path, schema) as writer:
        for done in range(0, count, BATCH):
            town = random.choice(len(towns), min(BATCH, count - done), p=sizes / sizes.sum())
            spread = 0.004 * np.sqrt(sizes[town, None] * count / 1e7)
            centre = towns[town] + spread * random.normal(size=(len(town), 2))
            half = random.uniform(2e-5, 6e-5, centre.shape)
            outlines = shapely.to_wkb(shapely.box(*(centre - half).T, *(centre + half).T))
            writer.write_table(pa.table({"geometry": outlines}, schema=schema))
    return count


CASES: dict[str, tuple[Callable[..., float], str, dict[str, Any], list[int]]] = {
    "raster": (
        write_raster,
        "a.tif",
        {"stats": ["mean", "sum", "min", "max", "std"]},
        [3000, 6000, 12000],
    ),
    "footprints": (write_footprints, "a.parquet", {"kind": "footprints"}, [1_000_000, 10_000_000]),
    "texture": (write_raster, "a.tif", {"kind": "texture", "nodata": "none"}, [1500]),
}


def ingest(villages: Path, layer: Layer) -> tuple[float, float]:
    """CPU seconds and peak GB. Linux's getrusage would count the parent's peak as well."""
    subareas = load_subareas(Boundaries(path=villages, area=("id",)))
    started = time.process_time()
    compute_layer("x", layer, layer_files(layer), subareas)
    peak = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return time.process_time() - started, int(peak[0]) * 1024 / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("--sizes", type=int, nargs="+")
    arguments = parser.parse_args()
    write, name, keys, sizes = CASES[arguments.case]
    random = np.random.default_rng(2020)
    print(f"{'size':>12}{'CPU seconds':>14}{'per million':>14}{'peak GB':>10}")
    with tempfile.TemporaryDirectory() as scratch:
        villages, data = Path(scratch) / "villages.gpkg", Path(scratch) / name
        write_villages(villages, random)
        for size in arguments.sizes or sizes:
            millions = write(data, size, random) / 1e6
            seconds, peak = alone(ingest, villages, Layer(path=data, **keys))
            print(
                f"{size:>12,}{seconds:>14.1f}{seconds / millions:>14.3f}{peak:>10.2f}", flush=True
            )


if __name__ == "__main__":
    main()
