"""This version beside an older release, in one run: CPU seconds with one worker, and peak memory.

    python -m benchmarks.against_release OLDER_PYTHON [--rows footprints check] [--share 0.1]

OLDER_PYTHON is the interpreter of an environment that has the older release installed. Both get
the same files, which are simulated but for Sri Lanka's, in ../shared/sri_lanka. A command's time
includes its imports and its child processes. The last column is the largest difference between the
results, as a share of the largest value in its column.
"""

import argparse
import json
import os
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import geopandas as gpd
import numpy as np
import polars as pl

from benchmarks import census_loading, geodata_scale, large_country
from benchmarks.measuring import Usage, alone, print_row, usage

POLYGONS = 2_500
SRI_LANKA = Path(__file__).parents[2] / "shared" / "sri_lanka"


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


def run(folder: Path, share: float) -> Measure:
    """A first `run` of Sri Lanka, round `small`"""
    return lambda python: _two_runs(python)[0]


def rerun(folder: Path, share: float) -> Measure:
    """The same again with another seed"""
    return lambda python: _two_runs(python)[1]


@cache
def _two_runs(python: str) -> list[Outcome]:
    """Measured once for both rows. The first also has Prefect's database to create."""
    with tempfile.TemporaryDirectory() as out, patch.dict(os.environ, PREFECT_HOME=f"{out}/home"):
        os.environ.pop("PREFECT_API_URL", None)
        command = "run", SRI_LANKA, "--round", "small", "--out", f"{out}/out", "--set"
        return [Outcome(*povertymap(python, *command, f"model.seed={n}")[:2]) for n in (1, 2)]


def gini(folder: Path, share: float) -> Measure:
    """A Gini replicate at Tanzania's size"""
    data = large_country.country(8_900_000, 19, census=False)
    survey, population = data.survey, data.population
    places, covariates = population.geography, population.covariates
    households = {key: getattr(survey, key) for key in ("welfare", "weight", "cluster", "subarea")}
    pl.DataFrame(households).write_parquet(folder / "survey.parquet")
    pl.DataFrame(covariates.values, list(covariates.names)).with_row_index("subarea").with_columns(
        area=places.subarea_area, region=places.subarea_region, people=population.people
    ).write_parquet(folder / "population.parquet")
    columns = {key: key for key in (*households, "area", "region", "people")}
    model = {"indicators": ["gini"], "bootstrap": 25, "draws": 50}
    return _estimate(folder, "replicate", **columns, covariates=covariates.names, **model)


def point(folder: Path, share: float) -> Measure:
    """The point estimate alone, Sri Lanka, area effects"""
    alone(_write_sri_lanka, folder)
    return _estimate(folder, "statistics", **_SMALL_ROUND, effects="area", bootstrap=0)


_SMALL_ROUND = {
    "welfare": "asset_index",
    "poverty_line": -1.2445,
    "household_size": "hh_size",
    "subarea": "gnd_id",
    "area": "dsd_id",
    "region": "dist_id",
} | {key: key for key in ("weight", "cluster", "stratum", "people", "households")}


def _write_sri_lanka(folder: Path) -> None:
    for name, file in ("survey", "survey_small"), ("population", "village_population"):
        pl.read_csv(SRI_LANKA / f"{file}.csv").write_parquet(folder / f"{name}.parquet")
    gpd.read_file(SRI_LANKA / "villages.zip").to_parquet(folder / "boundaries.parquet")
    where = "--to", folder / "layers.parquet", "--out", folder / "out"
    povertymap(sys.executable, "covariates", SRI_LANKA, "--round", "small", *where)


def _estimate(folder: Path, part: str, **arguments: object) -> Measure:
    (folder / "arguments.json").write_text(json.dumps(arguments))

    def measure(python: str) -> Outcome:
        used = usage(python, "-P", Path(__file__).with_name("timed_estimate.py"), folder)
        seconds = json.loads(used.output.splitlines()[-1])[part]
        return Outcome(seconds, used.peak, pl.read_parquet(folder / "estimates.parquet"))

    return measure


# Each with the ratio that it is meant to reach against 0.1.0. Its docstring is its title.
ROWS: dict[str, tuple[Row, float]] = {
    "run": (run, 1.5),
    "rerun": (rerun, 2),
    "check": (check, 3),
    "footprints": (footprints, 4),
    "texture": (texture, 5),
    "gini": (gini, 3),
    "point": (point, 3),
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
    parser.add_argument("--repeats", type=int, default=1, help="in turn; the least time counts")
    options = parser.parse_args()
    header = ["Work", "Older, s", "Now, s", "Times faster", "Target", "Peak, GB", "Difference"]
    print_row(*header)
    print_row(*["---"] * len(header))
    for name in options.rows:
        row, target = ROWS[name]
        with tempfile.TemporaryDirectory() as folder:
            measure = row(Path(folder), options.share)
            pairs = [
                (measure(sys.executable), measure(options.older)) for _ in range(options.repeats)
            ]
        now, older = (min(each, key=lambda it: it.seconds) for each in zip(*pairs, strict=True))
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
