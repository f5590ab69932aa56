"""Expectation propagation (Minka 2001): fit a normal model to observations that are not normal.

Each observation's likelihood is replaced by the normal one, its "site", that gives the latent
value the same posterior mean and variance. Sites and fit are updated in turn. Where they come to
rest the variances maximise the approximate likelihood, because its slope is that of the normal
model with the sites held fixed.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from povertymap.estimators.area_level import model
from povertymap.estimators.area_level.engine import solution as engine
from povertymap.estimators.data import Floats

MOST_ROUNDS = 200
# Root mean square change of the posterior, in its standard deviations, at which to stop.
SETTLED, SETTLED_IN_A_REFIT, SETTLED_MEANS = 1e-6, 2e-2, 0.1
# Keeps the variance of a site finite, and its cavity proper.
LEAST_WEIGHT, MOST_WEIGHT = 1e-6, 1e6

Moments = tuple[Floats, Floats]
Solution = TypeVar("Solution", model.Solution, engine.Solution)


@dataclass(frozen=True)
class Sites:
    value: Floats
    precision: Floats

    def taken_from(self, mean: Floats, variance: Floats) -> Moments:
        """The cavity: each posterior without its own site."""
        kept = np.maximum(1 - self.precision * variance, 1 / MOST_WEIGHT)
        return mean + self.precision * variance * (mean - self.value) / kept, variance / kept

    def towards(self, other: "Sites", step: float) -> "Sites":
        mine, theirs = (1 - step) * self.precision, step * other.precision
        return Sites((mine * self.value + theirs * other.value) / (mine + theirs), mine + theirs)


def match_moments(cavity: Moments, tilted: Moments) -> Sites:
    """The sites that turn the normal `cavity` into one with the `tilted` mean and variance."""
    (mean, variance), (new_mean, new_variance) = cavity, tilted
    weight = np.clip(variance / new_variance - 1, LEAST_WEIGHT, MOST_WEIGHT)
    return Sites(new_mean + (new_mean - mean) / weight, weight / variance)


def propagate(
    sites: Sites,
    fit_to: Callable[[Sites, Any, float], tuple[Solution, Moments]],
    tilt: Callable[[Floats, Floats], Moments],
    near: Any = None,
) -> Solution:
    """Iterate from `sites`, and from the fit `near` if there is one.

    `fit_to(sites, start, tolerance)` gives a fit and the posterior of each observation's latent
    value. `tilt` gives the moments of normal densities multiplied by the true likelihoods.
    """
    settled = SETTLED if near is None else SETTLED_IN_A_REFIT
    step, change = 1.0, 1.0
    for turn in range(MOST_ROUNDS):
        solution, (mean, variance) = fit_to(sites, near, max(change, settled) ** 2)
        near = solution.fit
        cavity = sites.taken_from(mean, variance)
        new_mean, new_variance = tilted = tilt(*cavity)
        squares = (new_mean - mean) ** 2 / variance + np.log(new_variance / variance) ** 2 / 4
        before, change = change, float(np.sqrt(squares.mean()))
        if change < settled and turn > 0:
            return solution
        # Updating all sites at once can overshoot.
        step = max(step / 2, 0.1) if change > before and turn > 0 else min(1.2 * step, 1.0)
        sites = sites.towards(match_moments(cavity, tilted), step)
    converged = solution.fit.converged and change < SETTLED_IN_A_REFIT / 10
    return replace(solution, fit=replace(solution.fit, converged=converged))


def propagate_means(
    solution: engine.Solution, tilt: Callable[[Floats, Floats], Moments]
) -> engine.Solution:
    """Match the means alone, so that the sites' precisions and the factorisation stand."""
    precision = 1 / solution.problem.sampling_variance
    for _ in range(MOST_ROUNDS):
        posterior = solution.of_seen()
        cavity = Sites(solution.problem.y, precision).taken_from(posterior.mean, posterior.variance)
        mean = tilt(*cavity)[0]
        solution = solution.for_data(mean + (mean - cavity[0]) / (precision * cavity[1]))
        if np.mean((mean - posterior.mean) ** 2 / posterior.variance) < SETTLED_MEANS**2:
            return solution
    return solution.with_convergence(False)
