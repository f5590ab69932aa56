"""Elbers and van der Weide (2014), Tables 2 and 5: the bias from taking skewed errors as normal.

Run as `python -m benchmarks.elbers_van_der_weide`. The paper has one census of 3,000 households
an area and knows the coefficient. Here it is estimated, and the bias is a mean over censuses.
"""

import argparse
from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.measuring import print_table
from benchmarks.paper_worlds import Country, standardised
from povertymap.estimators.data import Floats

AREAS, SAMPLED = 500, 15
ERROR_VARIANCE, COVARIATE_VARIANCE = 0.3, 0.2
EFFECT_SHAPE = 0.5
LOG_LINES = (-0.75, -0.5, -0.25, 0.0)
CELLS = tuple(product((0.05, 0.25), (0.5, 0.25, 0.1)))  # location share, household errors' shape

METHODS: dict[str, dict[str, Any]] = {
    "normal": {"errors": "normal"},
    "both": {"errors": "mixture", "mixture": "both"},
    "fixed": {"errors": "mixture", "mixture": "fixed"},
    "area": {"errors": "mixture", "mixture": "area"},
}

# A row for each line and then the mean log deviation; a column for each cell. The paper prints
# 19.7 for 1.97.
PAPER = {
    "normal": (
        (0.98, 1.07, 1.45, 0.79, 0.97, 0.85),
        (1.95, 2.73, 3.47, 1.63, 2.31, 2.48),
        (2.40, 3.83, 4.82, 2.03, 3.13, 3.60),
        (1.97, 3.60, 4.51, 1.66, 2.86, 3.47),
        (1.67, 2.59, 3.71, 1.26, 2.18, 2.25),
    ),
    "both": (
        (0.19, 0.12, 0.91, 0.23, 0.22, -0.08),
        (0.25, 0.22, 0.82, 0.36, 0.41, 0.16),
        (0.30, 0.44, 0.62, 0.41, 0.57, 0.53),
        (0.23, 0.58, 0.35, 0.28, 0.57, 0.79),
        (0.36, 0.52, 1.12, 0.37, 0.61, 0.47),
    ),
}


def country(rng: np.random.Generator, share: float, shape: float, households: int) -> Country:
    """The log of a Dagum variable is scipy's generalised logistic."""
    size = (AREAS, households)
    x = rng.normal(0, np.sqrt(COVARIATE_VARIANCE), size)
    errors = np.sqrt(share) * standardised(stats.genlogistic(EFFECT_SHAPE), rng, (AREAS, 1))
    errors = errors + np.sqrt(1 - share) * standardised(stats.genlogistic(shape), rng, size)
    return Country(x[..., None], np.exp(x + np.sqrt(ERROR_VARIANCE) * errors))


def biases(world: Country, methods: Sequence[str]) -> Floats:
    """(methods, 5) in points: the headcount at each line, then the mean log deviation."""
    lines = {str(k): float(np.exp(line)) for k, line in enumerate(LOG_LINES)}
    truth = {f"headcount_{k}": np.mean(world.welfare < line) for k, line in lines.items()}
    truth["mld"] = np.mean(np.log(world.welfare.mean(axis=1, keepdims=True) / world.welfare))
    common = {"predictor": "unconditional", "indicators": ("headcount", "mld"), "draws": 2}
    found = [world.estimates(SAMPLED, lines, METHODS[method] | common) for method in methods]
    return 100 * np.array([[each[k].mean() - true for k, true in truth.items()] for each in found])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--censuses", type=int, default=12)
    parser.add_argument("--households", type=int, default=300, help="in each area")
    given = parser.parse_args()
    rng, methods = np.random.default_rng(2014), list(METHODS)
    runs = np.array(
        [
            [biases(country(rng, *cell, given.households), methods) for cell in CELLS]
            for _ in range(given.censuses)
        ]
    )
    mean = runs.mean(axis=0)

    def entry(cell: int, method: int, row: int) -> str:
        paper = PAPER.get(methods[method])
        return f"{mean[cell, method, row]:.2f}" + (f" ({paper[row][cell]:.2f})" if paper else "")

    measures = [f"line {line:g}" for line in LOG_LINES] + ["MLD"]
    print_table(
        "Bias in points, with the paper's in brackets",
        ["Measure", "Errors", *(f"share {share}, shape {shape}" for share, shape in CELLS)],
        (
            [measure, method, *(entry(cell, m, row) for cell in range(len(CELLS)))]
            for row, measure in enumerate(measures)
            for m, method in enumerate(methods)
        ),
    )
    print(f"\nLargest Monte Carlo error: {runs.std(axis=0).max() / np.sqrt(len(runs)):.2f}")


if __name__ == "__main__":
    main()
