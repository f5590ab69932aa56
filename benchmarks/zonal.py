"""Zonal statistics on the twelve Sri Lankan rasters, beside exactextract and rasterstats.

    python -m benchmarks.zonal [--case ../shared/sri_lanka]

Every tool gets the same repaired polygons, already in memory, and is timed in CPU seconds. The
peers are called once for each raster. rasterstats takes whole pixels by their centres, so it has
no value for many villages, and it reads only the first of a raster's bands.
"""

import argparse
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import rasterio
from exactextract import exact_extract
from rasterstats import zonal_stats

from povertymap.geodata.boundaries.subareas import load_subareas
from povertymap.geodata.layers.compute import compute_layer
from povertymap.geodata.layers.imagery import layer_files
from povertymap.inputs.project.file import load_project

NEW_IMAGE = "travel_time"


def timed(function: Callable[[str], Any], names: list[str]) -> tuple[dict, dict[str, float]]:
    results, seconds = {}, {}
    for name in names:
        started = time.process_time()
        results[name] = function(name)
        seconds[name] = time.process_time() - started
    return results, seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", type=Path, default=Path("../shared/sri_lanka"))
    project = load_project(parser.parse_args().case / "project.toml")
    assert project.boundaries is not None
    subareas, layers = load_subareas(project.boundaries), project.layers
    outlines = subareas.table[["geometry"]]
    shapes = [shape.__geo_interface__ for shape in outlines.geometry]

    def ours(name: str) -> Any:
        files = layer_files(layers[name])
        return compute_layer(name, layers[name], files, subareas, cache=Path(cache)).frame

    def exact(name: str) -> Any:
        stats = ["unique", "frac"] if layers[name].kind == "classes" else ["mean"]
        with rasterio.open(layers[name].path[0]) as raster:
            return exact_extract(raster, outlines, stats, output="pandas")

    def by_centres(name: str) -> Any:
        classes = layers[name].kind == "classes"
        with rasterio.open(layers[name].path[0]) as raster:
            # Its fastest form: given a path, it would read the file again for each polygon.
            band = raster.read(1, out_dtype="float64")  # its default gap, -999, overflows a byte
            grid = {"affine": raster.transform, "nodata": raster.nodata}
        with warnings.catch_warnings(action="ignore"):
            return zonal_stats(shapes, band, stats="mean", categorical=classes, **grid)

    with tempfile.TemporaryDirectory() as cache:
        found, cold = timed(ours, list(layers))
        warm = timed(ours, [NEW_IMAGE])[1]
    print(f"{'CPU seconds':<14}{'12 rasters, cold':>22}{'a new image':>22}")
    print(f"{'povertymap':<14}{sum(cold.values()):>12.2f}{warm[NEW_IMAGE]:>22.3f}", flush=True)

    def compared(peer: str, function: Callable[[str], Any]) -> dict:
        results, seconds = timed(function, list(layers))
        total, one = sum(seconds.values()), seconds[NEW_IMAGE]
        ratios = total / sum(cold.values()), one / warm[NEW_IMAGE]
        figures = f"{total:>12.2f} ({ratios[0]:>5.1f} x){one:>12.3f} ({ratios[1]:>5.0f} x)"
        print(f"{peer:<14}{figures}", flush=True)
        return results

    expected, rough = compared("exactextract", exact), compared("rasterstats", by_centres)
    means, reference = found[NEW_IMAGE][f"{NEW_IMAGE}_mean"].to_numpy(), expected[NEW_IMAGE]["mean"]
    print(
        f"Largest difference from exactextract: {np.nanmax(np.abs(means - reference)):.1e} minutes"
    )
    blank = sum(row["mean"] is None for row in rough[NEW_IMAGE])
    print(f"Villages with no value: {np.isnan(means).sum():,} here, {blank:,} in rasterstats")


if __name__ == "__main__":
    main()
