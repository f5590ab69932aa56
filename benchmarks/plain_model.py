"""The default's coverage where the plain two-fold normal model is true, so that any padding shows.

Run as `python -m benchmarks.plain_model`.
"""

import argparse
from functools import partial
from typing import Any

import numpy as np

from benchmarks.scoring import headcount_trials, print_scores
from povertymap.estimators.data import Floats, Population, Survey
from tests.estimators.simulated import country

# `sds` are those of the area effect, the sub-area effect and the household error.
DESIGNS: dict[str, dict[str, Any]] = {
    "40 areas, 120 clusters": {"clusters": 120},
    "100 areas, 200 clusters, 5% poor": {"clusters": 200, "areas": 100, "regions": 8, "poor": 0.05},
    "100 areas, 400 clusters, weak area effect": {
        "clusters": 400,
        "areas": 100,
        "regions": 8,
        "sds": (0.08, 0.2, 0.6),
    },
    "300 areas, 800 clusters": {"clusters": 800, "areas": 300, "regions": 25, "covariates": 20},
}


def world(
    rng: np.random.Generator, clusters: int, **shape: Any
) -> tuple[Survey, Population, Floats]:
    drawn = country(rng, subareas=20, households=60, **shape)
    return drawn.survey(rng, clusters), drawn.population, drawn.truth()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=40)
    parser.add_argument("--bootstrap", type=int, default=200)
    given = parser.parse_args()
    trials = {
        name: headcount_trials(partial(world, **design), {"bootstrap": given.bootstrap}, given.runs)
        for name, design in DESIGNS.items()
    }
    print_scores(f"The default, on {given.runs} simulated populations of each kind", trials)


if __name__ == "__main__":
    main()
