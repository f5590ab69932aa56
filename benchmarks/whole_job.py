"""CPU time and peak memory of `povertymap run`, from files to release, as the country grows.

    python -m benchmarks.whole_job [--scales 1 10] [--keep FOLDER]

Scale 1 is a simulated country of Sri Lanka's size: 14,000 sub-areas in 330 areas, 20,000 surveyed
households and twelve rasters. Everything grows with the scale, but regions only with its square
root. The run is cold, in one process, and its time includes Prefect's temporary server.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import geopandas as gpd
import numpy as np
import polars as pl
import rasterio
import shapely
from rasterio.transform import Affine
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from benchmarks.measuring import alone, usage

SUBAREAS, AREAS, REGIONS, CLUSTERS, CLUSTER_SIZE = 14_000, 330, 25, 2_500, 8
METRES, PIXELS = 256_000, (256, 512)  # along a side at scale 1; layers alternate between two grids
LAYERS, CRS = 12, "EPSG:6933"

PROJECT = """
[boundaries]
path = "villages.gpkg"
subarea = "village"
area = "district"
region = "province"

[population]
path = "population.csv"
subarea = "village"
people = "people"

[rounds.survey]
path = "survey.csv"
welfare = "welfare"
weight = "weight"
household_size = "size"
cluster = "village"
subarea = "village"
poverty_line = { percentile = 20 }

[layers]
"""


def write_layer(path: Path, pixels: int, side: float, rng: np.random.Generator) -> np.ndarray:
    values = gaussian_filter(rng.standard_normal((pixels, pixels)), 4)
    values /= values.std()
    transform = Affine(side / pixels, 0, 0, 0, -side / pixels, side)
    grid = {"height": pixels, "width": pixels, "transform": transform, "crs": CRS}
    with rasterio.open(path, "w", driver="GTiff", count=1, dtype="float32", **grid) as file:
        file.write(np.exp(values).astype(np.float32), 1)
    return values


def write_country(folder: Path, scale: int) -> None:
    rng, count, side = np.random.default_rng(0), SUBAREAS * scale, METRES * scale**0.5
    seeds = rng.uniform(0, side, (count, 2))
    area = KDTree(seeds[: AREAS * scale]).query(seeds)[1]
    region = KDTree(seeds[: round(REGIONS * scale**0.5)]).query(seeds[area])[1]
    cells = shapely.get_parts(shapely.voronoi_polygons(shapely.multipoints(seeds), ordered=True))
    cells = shapely.segmentize(shapely.clip_by_rect(cells, 0, 0, side, side), 300)
    places = {"village": np.arange(count), "district": area, "province": region}
    gpd.GeoDataFrame(places, geometry=cells, crs=CRS).to_file(folder / "villages.gpkg")

    mean = 7 + rng.normal(0, 0.15, AREAS * scale)[area] + rng.normal(0, 0.2, count)
    for k in range(LAYERS):
        pixels = round(PIXELS[k % 2] * scale**0.5)
        values = write_layer(folder / f"{k}.tif", pixels, side, rng)
        column, row = (seeds * pixels / side).astype(int).T
        mean += 0.2 * 0.7**k * values[pixels - 1 - row, column]
    layers = "".join(f'layer{k} = {{ path = "{k}.tif" }}\n' for k in range(LAYERS))
    (folder / "project.toml").write_text(PROJECT + layers)

    people = rng.integers(300, 2700, count)
    pl.DataFrame({"village": places["village"], "people": people}).write_csv(
        folder / "population.csv"
    )
    village = np.repeat(rng.choice(count, CLUSTERS * scale, replace=False), CLUSTER_SIZE)
    survey = {
        "village": village,
        "welfare": rng.lognormal(mean[village], 0.5),
        "weight": people[village] / 4 / CLUSTER_SIZE * SUBAREAS / CLUSTERS,
        "size": rng.integers(1, 8, len(village)),
    }
    pl.DataFrame(survey).write_csv(folder / "survey.csv")


def run(folder: Path) -> tuple[float, float]:
    """CPU seconds of all the run's processes, and the peak GB of the largest."""
    command = [sys.executable, "-m", "povertymap", "run", folder, "--set", "compute.workers=1"]
    with tempfile.TemporaryDirectory() as out:
        return usage(*command, "--out", out)[:2]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scales", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--keep", type=Path, help="a folder that keeps the inputs for another run")
    options = parser.parse_args()
    print(
        f"{'sub-areas':>10}{'CPU seconds':>13}{'peak GB':>9}   over the first: data, time, memory"
    )
    first = None
    with tempfile.TemporaryDirectory() as scratch:
        for scale in options.scales:
            folder = (options.keep or Path(scratch)) / f"times{scale}"
            if not folder.exists():
                folder.mkdir(parents=True)
                alone(write_country, folder, scale)
            found = np.array([scale, *run(folder)])
            first = found if first is None else first
            ratios = ", ".join(f"{ratio:.1f}" for ratio in found / first)
            print(
                f"{SUBAREAS * scale:>10,}{found[1]:>13.1f}{found[2]:>9.2f}   {ratios}", flush=True
            )


if __name__ == "__main__":
    main()
