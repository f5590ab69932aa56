"""Diallo and Rao (2014), section 4: skew-normal EB against direct, normal EB and the forms of ELL.

Run as `python -m benchmarks.diallo_rao`. The paper does not print its poverty line; 12 is that of
Molina and Rao (2010), whose design it follows.
"""

import argparse
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import stats

from benchmarks.measuring import print_table
from benchmarks.paper_worlds import Country, standardised
from povertymap.estimators.data import Floats

AREAS, HOUSEHOLDS, SAMPLED = 80, 250, 50
LINE = 12.0
MEASURES = ("headcount", "gap", "severity")

METHODS: dict[str, dict[str, Any]] = {
    "skew-normal, best": {"errors": "skew_normal"},
    "skew-normal, conditional": {"errors": "skew_normal", "predictor": "conditional"},
    "skew-normal, conditional BLUP": {"errors": "skew_normal", "predictor": "conditional_blup"},
    "mixture": {"errors": "mixture"},
    "normal EB": {"errors": "normal"},
    "ELL, moments": {"method": "ell_moments"},
    "ELL, modified": {"method": "ell_modified"},
    "ELL, traditional": {"method": "ell", "fit": "moments"},
}


def covariates(rng: np.random.Generator) -> Floats:
    first = 0.3 + 0.5 * np.arange(1, AREAS + 1) / AREAS
    chances = np.stack([first, np.full(AREAS, 0.2)], axis=1)[:, None]
    return (rng.random((AREAS, HOUSEHOLDS, 2)) < chances).astype(float)


def country(rng: np.random.Generator, x: Floats) -> Country:
    effects = 0.15 * standardised(stats.skewnorm(1), rng, (AREAS, 1))
    errors = 0.5 * standardised(stats.skewnorm(3), rng, (AREAS, HOUSEHOLDS))
    return Country(x, np.exp(3 + x @ [0.03, -0.04] + effects + errors))


def poverty(welfare: Floats) -> Floats:
    """(measures, areas)."""
    gap = np.maximum(1 - welfare / LINE, 0)
    return np.array([gap > 0, gap, gap**2]).mean(axis=2)


def errors_of(populations: int, methods: Sequence[str], seed: int = 2014) -> dict[str, Floats]:
    """(populations, measures, areas) for the direct estimator and each method."""
    rng = np.random.default_rng(seed)
    x = covariates(rng)
    errors: dict[str, list[Floats]] = {name: [] for name in ("direct", *methods)}
    for _ in range(populations):
        world = country(rng, x)
        truth = poverty(world.welfare)
        errors["direct"].append(poverty(world.welfare[:, :SAMPLED]) - truth)
        for name in methods:
            # The paper's ELL redraws whole censuses; its EB keeps the sampled households' welfare.
            settings, linked = METHODS[name] | {"indicators": MEASURES}, "errors" in METHODS[name]
            found = world.estimates(SAMPLED, {"": LINE}, settings, linked)
            errors[name].append(np.array([found[measure] for measure in MEASURES]) - truth)
    return {name: np.array(each) for name, each in errors.items()}


def mean_squares(errors: dict[str, Floats]) -> dict[str, Floats]:
    """(measures,) over populations and areas."""
    return {name: np.mean(each**2, axis=(0, 2)) for name, each in errors.items()}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--populations", type=int, default=250)
    errors = errors_of(parser.parse_args().populations, list(METHODS))
    mse = mean_squares(errors)
    print_table(
        "MSE over the direct estimator's",
        ["Method", *MEASURES, "bias of the gap x 100"],
        (
            [
                name,
                *(f"{ratio:.3f}" for ratio in mse[name] / mse["direct"]),
                f"{100 * errors[name][:, 1].mean():.2f}",
            ]
            for name in METHODS
        ),
    )

    def cut(name: str, against: str) -> str:
        """With its Monte Carlo standard error."""
        own, other = (np.mean(errors[each][:, 1] ** 2, axis=1) for each in (name, against))
        ratio = own.mean() / other.mean()
        error = np.std(own - ratio * other) / other.mean() / np.sqrt(len(own))
        return f"{1 - ratio:.1%} ± {error:.1%}"

    over_normal = ", ".join(f"{x:.1f}" for x in mse["ELL, traditional"] / mse["normal EB"])
    print_table(
        "The paper's statements",
        ["Cut in the gap's MSE", "Paper", "Here"],
        [
            ["skew-normal EB against direct", "25% to 33%", cut("skew-normal, best", "direct")],
            ["its conditional form", "the same", cut("skew-normal, conditional", "direct")],
            ["normal EB against direct", "far below 0", cut("normal EB", "direct")],
            ["ELL moments against direct", "about 0", cut("ELL, moments", "direct")],
            ["ELL moments against traditional", "80%", cut("ELL, moments", "ELL, traditional")],
        ],
    )
    print(f"\nTraditional ELL's MSE over normal EB's: {over_normal} (paper: 5.2, 3, 1.4)")


if __name__ == "__main__":
    main()
