"""Fit any model of direct estimates: by REML, ML or moments."""

from dataclasses import replace

import numpy as np
from scipy import optimize

from povertymap.estimators.area_level.engine.likelihood import maximise, starting_values
from povertymap.estimators.area_level.engine.measurement_error import corrected, fit_with_errors
from povertymap.estimators.area_level.engine.solution import Fit, Problem, Solution
from povertymap.estimators.mse.intervals import Z95


def solve(problem: Problem, near: Fit | None = None, tolerance: float = 1e-14) -> Solution:
    """The parameters and coefficients. The search starts from `near`, where that is given."""
    start = starting_values(problem) if near is None else near.parameters
    if problem.covariate_variances is not None:
        return fit_with_errors(problem, near or Solution.at(problem, start).fit, tolerance)
    return _by_moments(problem) if problem.how == "moments" else maximise(problem, start, tolerance)


def _by_moments(problem: Problem) -> Solution:
    """Fay and Herriot's variance, at which the weighted squared residuals add up to m - p."""

    def excess(variance: float) -> float:
        point = Solution.at(problem, np.array([variance]))
        return float(point.residual @ point.solved) - (len(problem.y) - problem.x.shape[1])

    variance, high = 0.0, float(np.median(problem.sampling_variance))
    if excess(0.0) > 0:
        while excess(high) > 0:
            high *= 4
        variance = optimize.brentq(excess, 0, high, xtol=1e-12 * high)
    return Solution.at(problem, np.array([variance]))


def adjusted(solution: Solution, in_full: bool = False) -> Solution:
    """The fit that intervals rest on: REML, with the likelihood times variance^((1 + z^2) / 4).

    A variance estimated too low costs intervals more coverage than one too high gives back. This
    is the leading factor of the adjustment that Yoshimori and Lahiri (2014) derive to cancel that.
    It keeps variances off zero, fades as areas are added, and is weakened where they are very few.

    `in_full` takes the power 2, which is the most that their whole adjustment comes to. On real
    populations, analytic intervals and those of tables and of the spatial model need that much.
    """
    problem, fit = replace(solution.problem, how="reml"), solution.fit
    levels = np.array([len(np.unique(z.level)) for z in problem.covariance.of_seen])
    power = 2 if in_full else (1 + Z95**2) / 4
    powers = np.minimum(power, np.maximum(levels - problem.x.shape[1], 0) / 4)
    start = fit.parameters.copy()
    start[: len(levels)] += starting_values(problem)[: len(levels)] / len(problem.y) ** 0.5
    if problem.covariate_variances is None:
        return maximise(problem, start, 1e-9, powers=powers)
    return corrected(maximise(problem, start, 1e-9, fit.coefficients, powers))
