"""Time and memory of the spatial Fay-Herriot model: on 5,000 simulated areas, and beside R.

    python -m benchmarks.area_level_speed [--areas 5000] [--rscript PATH]

The comparison needs Rscript and ../shared. It includes R's sae where that is installed.
"""

import argparse
import logging
import resource
import shutil
import time
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from scipy import sparse
from scipy.sparse.linalg import spsolve
from scipy.spatial import Delaunay

import povertymap
from benchmarks.measuring import alone, print_table, usage

GRAPES = Path("../shared/reference/grapes")
AS_IN_R = {"selection": "none", "transform": "none", "bootstrap": 0}
MODELS = {
    "Linear, with the analytic MSE": AS_IN_R,
    "The default for rates, with 200 benchmarked replicates": {"people": "people"},
}


def country(areas: int) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Areas are the Voronoi cells of random points, and their effects have a rho of 0.7."""
    rng = np.random.default_rng(0)
    points = rng.random((areas, 2))
    starts, neighbour = Delaunay(points).vertex_neighbor_vertices
    area = np.repeat(np.arange(areas), np.diff(starts))
    # The hull's long edges join cells that would meet only far outside the map.
    near = np.linalg.norm(points[area] - points[neighbour], axis=1) < 4 / areas**0.5
    area, neighbour = area[near], neighbour[near]
    w = sparse.csc_array((1 / np.bincount(area)[area], (area, neighbour)), (areas, areas))
    effects = spsolve(sparse.identity(areas, format="csc") - 0.7 * w, rng.normal(0, 0.04, areas))
    x, n = rng.normal(size=(3, areas)), rng.integers(20, 200, areas)
    truth = np.sin(0.55 + 0.04 * x.sum(axis=0) + effects) ** 2
    rate = rng.binomial(n, truth) / n
    columns = {"area": range(areas), "rate": rate, "se": np.sqrt(rate * (1 - rate) / n), "n": n}
    table = pl.DataFrame(columns | dict(zip("abc", x, strict=True)) | {"truth": truth})
    return table.with_columns(people=50_000), pl.DataFrame({"area": area, "neighbour": neighbour})


def timed(table: pl.DataFrame, **keys: Any) -> tuple[float, pl.DataFrame]:
    logging.getLogger("povertymap").setLevel(logging.ERROR)
    start = time.process_time()
    found = povertymap.estimate(table, area="area", **keys)
    return time.process_time() - start, found.table.filter(level="area")


def large(areas: int, name: str) -> tuple[str, ...]:
    table, pairs = country(areas)
    keys = {"direct": "rate", "direct_se": "se", "sample_households": "n", "covariates": [*"abc"]}
    seconds, found = timed(table, neighbours=pairs, **keys | MODELS[name])
    covered = table["truth"].is_between(found["lower"], found["upper"]).mean()
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return name, f"{seconds:.1f}", f"{peak:.2f}", f"{covered:.1%}"


def beside_r(rscript: str) -> list[tuple[str, ...]]:
    table, pairs, expected = (
        pl.read_csv(GRAPES / f"{name}.csv") for name in ("areas", "proximity", "expected_spatial")
    )
    keys = {"direct": "grapehect", "direct_variance": "var", "covariates": ["surface", "workdays"]}
    runs = [timed(table, neighbours=pairs, intercept=False, **keys | AS_IN_R) for _ in range(6)]
    ours = float(np.median([seconds for seconds, _ in runs[1:]]))
    difference = np.abs(runs[0][1]["rmse"] ** 2 / expected["mse_reml"] - 1).max()
    lines = usage(rscript, Path(__file__).with_name("grapes.R"), GRAPES).output.splitlines()
    rows = [("povertymap", ours, difference), *(line.split(",") for line in lines)]
    return [(n, f"{float(s):.3f}", f"{float(s) / ours:.1f}", f"{float(d):.0e}") for n, s, d in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--areas", type=int, default=5000)
    parser.add_argument("--rscript", default=shutil.which("Rscript"))
    options = parser.parse_args()
    if options.rscript:
        header = ("", "CPU seconds", "Times ours", "MSE's difference from sae's")
        print_table("grapes", header, beside_r(options.rscript))
    rows = (alone(large, options.areas, name) for name in MODELS)
    print_table(f"{options.areas:,} areas", ("", "CPU seconds", "Peak, GB", "Coverage"), list(rows))


if __name__ == "__main__":
    main()
