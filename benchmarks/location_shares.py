"""Non-normal EB against normal EB and ELL, as the area effect's share of the error grows.

Run as `python -m benchmarks.location_shares`. The paper on non-normal EB takes its covariates from
Brazil's census and its errors from 142 surveys. Here both are simulated, within the ranges that
it reports.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.measuring import print_table
from benchmarks.paper_worlds import Country, standardised
from povertymap.estimators.data import Floats

AREAS, HOUSEHOLDS, SAMPLED = 128, 2700, 20
SHARES = (0.0, 0.025, 0.05, 0.075, 0.1)
POOR = 0.125
# Skewness and kurtosis of household errors. Area effects have half the skewness, and kurtosis 4.
SHAPES = ((-1.0, 7.0), (0.0, 5.0), (1.0, 7.0))
EFFECT_KURTOSIS = 4.0

METHODS: dict[str, dict[str, Any]] = {
    "ELL": {"method": "ell", "fit": "henderson"},
    "normal EB": {"errors": "normal", "fit": "henderson"},
    "non-normal EB": {"errors": "mixture", "fit": "henderson"},
}


def with_moments(skewness: float, kurtosis: float) -> Any:
    """The normal inverse Gaussian distribution of that skewness and kurtosis."""
    steepness = 3 / (kurtosis - 3 - 4 * skewness**2 / 3)
    tilt = skewness * np.sqrt(steepness) / 3
    tail = steepness / np.sqrt(1 - tilt**2)
    return stats.norminvgauss(tail, tilt * tail)


def country(
    rng: np.random.Generator, share: float, shape: tuple[float, float], households: int
) -> Country:
    """The covariate explains half the variance, and its moments by area are in Minas Gerais's."""
    size = (AREAS, households)
    x = rng.normal(rng.uniform(5.7, 6.67, (AREAS, 1)), rng.uniform(0.54, 0.87, (AREAS, 1)), size)
    effects = standardised(with_moments(shape[0] / 2, EFFECT_KURTOSIS), rng, (AREAS, 1))
    errors = standardised(with_moments(*shape), rng, size)
    total = np.sqrt(share) * effects + np.sqrt(1 - share) * errors
    return Country(x[..., None], np.exp(x + x.std() * total))


def root_mean_squares(
    rng: np.random.Generator,
    share: float,
    shape: tuple[float, float],
    censuses: int,
    methods: Sequence[str] = tuple(METHODS),
    households: int = HOUSEHOLDS,
) -> Floats:
    """(methods,) of the headcount, in points."""
    errors = []
    for _ in range(censuses):
        world = country(rng, share, shape, households)
        line = float(np.quantile(world.welfare, POOR))
        found = [world.estimates(SAMPLED, {"": line}, METHODS[name]) for name in methods]
        errors.append([each["headcount"] - (world.welfare < line).mean(axis=1) for each in found])
    return 100 * np.sqrt(np.mean(np.square(errors), axis=(0, 2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--censuses", type=int, default=12)
    censuses, rng = parser.parse_args().censuses, np.random.default_rng(2025)
    rows = []
    for shape in SHAPES:
        for share in SHARES:
            ell, normal, mixture = rmse = root_mean_squares(rng, share, shape, censuses)
            cuts = (f"{1 - mixture / other:.0%}" for other in (ell, normal))
            rows.append([f"{shape[0]:g}, {shape[1]:g}", share, *(f"{x:.2f}" for x in rmse), *cuts])
    header = ["Skewness, kurtosis", "Share", *METHODS, "Cut against ELL", "Cut against normal EB"]
    print_table("RMSE of the headcount, in points", header, rows)


if __name__ == "__main__":
    main()
