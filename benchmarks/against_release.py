"""This version beside an older release, in one run: CPU seconds with one worker, and peak memory.

    python -m benchmarks.against_release OLDER_PYTHON [--rows footprints check] [--share 0.1]

OLDER_PYTHON is the interpreter of an environment that has the older release installed. Both get
the same simulated files, and a command's time includes its imports. The last column is the largest
difference between their results, as a share of the largest value in its column.
"""

import argparse
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks import census_loading, geodata_scale
from benchmarks.measuring import Usage, alone, print_row, usage

POLYGONS = 2_500


class Outcome(NamedTuple):
    seconds: float
    peak: float
    results: pl.DataFrame | None = None  # numbers that both versions should agree on


# A row writes its inputs in a folder, at a share of their size, and says how to measure a Python.
Measure = Callable[[str], Outcome]
Row = Callable[[Path, float], Measure]


def povertymap(python: str, *arguments: object) -> Usage:
    return usage(python, "-m", "povertymap", *arguments, "--set", "compute.workers=1")


def check(folder: Path, share: float) -> Measure:
    """`check` on a census CSV of 4 million rows"""
    alone(census_loading.write_files, folder, round(4e6 * share))
    return lambda python: Outcome(*povertymap(python, "check", folder)[:2])


def footprints(folder: Path, share: float) -> Measure:
    """3 million footprints from GeoParquet, into 2,500 polygons"""
    random = np.random.default_rng(0)
    alone(geodata_scale.write_footprints, folder / "a.parquet", round(3e6 * share), random)
    return _covariates(folder, 'path = "a.parquet", kind = "footprints"')


def texture(folder: Path, share: float) -> Measure:
    """Texture on an image of 9 million pixels"""
    random = np.random.default_rng(0)
    alone(geodata_scale.write_raster, folder / "a.tif", round(3000 * share**0.5), random)
    return _covariates(folder, 'path = "a.tif", kind = "texture", nodata = "none"')


def _covariates(folder: Path, layer: str) -> Measure:
    random = np.random.default_rng(1)
    alone(geodata_scale.write_villages, folder / "villages.gpkg", random, POLYGONS)
    (folder / "project.toml").write_text(
        f'[boundaries]\npath = "villages.gpkg"\narea = "id"\n[layers]\nx = {{ {layer} }}\n'
    )

    def measure(python: str) -> Outcome:
        with tempfile.TemporaryDirectory() as out:
            table = Path(out) / "table.parquet"
            used = povertymap(python, "covariates", folder, "--to", table, "--out", f"{out}/out")
            return Outcome(*used[:2], pl.read_parquet(table).select(pl.col("^x_.*$")))

    return measure


# Each with the ratio that it is meant to reach against 0.1.0. Its docstring is its title.
ROWS: dict[str, tuple[Row, float]] = {
    "check": (check, 3),
    "footprints": (footprints, 4),
    "texture": (texture, 5),
}


def difference(older: pl.DataFrame | None, newer: pl.DataFrame | None) -> str:
    if older is None or newer is None:
        return ""
    before, after = older.to_numpy(), newer.select(older.columns).to_numpy()
    if before.shape != after.shape or (np.isnan(before) != np.isnan(after)).any():
        return "other rows or gaps"
    return f"{np.nanmax(np.abs(after - before) / np.nanmax(np.abs(before), axis=0)):.0e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("older", help="the Python of the older release's environment")
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS))
    parser.add_argument("--share", type=float, default=1, help="of each input's size")
    options = parser.parse_args()
    header = ["Work", "Older, s", "Now, s", "Times faster", "Target", "Peak, GB", "Difference"]
    print_row(*header)
    print_row(*["---"] * len(header))
    for name in options.rows:
        row, target = ROWS[name]
        with tempfile.TemporaryDirectory() as folder:
            older, now = map(row(Path(folder), options.share), (options.older, sys.executable))
        print_row(
            row.__doc__,
            f"{older.seconds:.3g}",
            f"{now.seconds:.3g}",
            f"{older.seconds / now.seconds:.1f}",
            f"{target:g}",
            f"{older.peak:.2f} to {now.peak:.2f}",
            difference(older.results, now.results),
        )


if __name__ == "__main__":
    main()
