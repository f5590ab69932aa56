"""The model-based simulation of Masaki et al. (2020, section VI.a), as the paper states it.

Run as `python -m benchmarks.masaki_simulation`.
"""

import argparse

import numpy as np

from benchmarks.scoring import headcount_trials, print_scores
from povertymap.estimators.data import Floats, Line, Population, Survey
from povertymap.estimators.indicators.measures import Quantile
from tests.estimators.simulated import geography, named

AREAS, CLUSTERS, HOUSEHOLDS = 80, 3, 10
METHODS = {
    "direct": {"method": "direct"},
    "masaki2020": {"preset": "masaki2020", "benchmark": "none", "benchmark_mse": "none"},
    "default": {"benchmark": "none"},
    "the true model's form": {
        "transform": "none",
        "variance": "constant",
        "selection": "none",
        "benchmark": "none",
    },
}


def world(rng: np.random.Generator) -> tuple[Survey, Population, Floats]:
    subareas = rng.integers(15, 30, AREAS)
    area = np.repeat(np.arange(AREAS), subareas)
    sizes = rng.integers(15, 30, len(area))
    x = rng.multivariate_normal([0, 0], [[2, 0.5], [0.5, 2]], len(area))
    x[:, 1] += 0.05 * (area + 1)
    mean = 6 + x @ [0.5, -0.6] + rng.normal(0, 1, AREAS)[area] + rng.normal(0, 0.5**0.5, len(area))
    home = np.repeat(np.arange(len(area)), sizes)
    welfare = mean[home] + rng.normal(0, 2**0.5, len(home))
    poor = welfare < np.quantile(welfare, 0.25)

    chosen = np.concatenate(
        [rng.choice(np.flatnonzero(area == a), CLUSTERS, replace=False) for a in range(AREAS)]
    )
    first = np.cumsum(sizes) - sizes
    rows = np.concatenate([first[s] + rng.choice(sizes[s], HOUSEHOLDS, False) for s in chosen])
    subarea = home[rows]
    weight = subareas[area[subarea]] / CLUSTERS * sizes[subarea] / HOUSEHOLDS
    survey = Survey(
        welfare=welfare[rows],
        weight=weight,
        size=np.ones(len(rows)),
        cluster=np.unique(subarea, return_inverse=True)[1],
        stratum=area[subarea],
        subarea=subarea,
        area=area[subarea],
        region=np.zeros(len(rows), np.intp),
        lines=(Line("", np.full(AREAS, Quantile(0.25)(welfare[rows], weight))),),
    )
    people = sizes.astype(float)
    population = Population(geography(area, np.zeros(AREAS, np.intp)), people, people, named(x))
    return survey, population, np.bincount(area[home], poor) / np.bincount(area[home])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--bootstrap", type=int, default=100)
    given = parser.parse_args()
    trials = {
        name: headcount_trials(world, {**settings, "bootstrap": given.bootstrap}, given.runs)
        for name, settings in METHODS.items()
    }
    print_scores(f"{given.runs} simulated populations of {AREAS} areas", trials)


if __name__ == "__main__":
    main()
