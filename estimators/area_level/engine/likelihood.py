"""Maximise the likelihood of any covariance, by Newton steps on the average information.

After Gilmour, Thompson and Cullis (1995). Steps stay within bounds, and reach a variance of zero.
"""

import numpy as np
from scipy import linalg, optimize

from povertymap.estimators.area_level.engine.solution import Problem, Solution
from povertymap.estimators.data import Floats

MOST_STEPS = 300
MOST_CORRELATION = 0.999
LONGEST_STEP = 0.25  # of a correlation, about which the data may say next to nothing


def starting_values(problem: Problem) -> Floats:
    """The effects share the median sampling variance. Each rho's own start follows."""
    covariance = problem.covariance
    variance = np.median(problem.sampling_variance) / len(covariance.effects)
    correlations = [precision.start for precision in covariance.correlated.values()]
    return np.array([variance] * len(covariance.effects) + correlations)


def maximise(
    problem: Problem,
    start: Floats,
    tolerance: float,
    coefficients: Floats | None = None,
    powers: Floats | None = None,
) -> Solution:
    """Search until a step would gain less than `tolerance` of deviance.

    `coefficients` are held fixed. `powers` multiply the likelihood by variance^power, by effect,
    where the variance is that of the innovations.
    """
    count = len(problem.covariance.effects)
    is_variance = np.arange(len(start)) < count
    pull = np.zeros(len(start))
    pull[:count] = 0 if powers is None else 2 * powers
    pulled, correlated = pull > 0, problem.covariance.correlated
    inward = np.array([pull[k] * it.is_stationary for k, it in correlated.items()])

    def objective(point: Solution) -> float:
        at = point.fit.parameters
        gained = pull[pulled] @ np.log(at[pulled]) + inward @ np.log1p(-(at[count:] ** 2))
        return point.deviance - gained

    point, gain = Solution.at(problem, start, coefficients), np.inf
    for _ in range(MOST_STEPS):
        at = point.fit.parameters
        slope, curvature = _slope_and_curvature(point, is_variance)
        slope[pulled] -= pull[pulled] / at[pulled]
        curvature[pulled, pulled] += pull[pulled] / at[pulled] ** 2
        rho = at[count:]
        slope[count:] += 2 * inward * rho / (1 - rho**2)
        curvature[count:, count:] += np.diag(2 * inward * (1 + rho**2) / (1 - rho**2) ** 2)
        low = np.where(is_variance, pulled * at / 10, np.fmax(at - LONGEST_STEP, -MOST_CORRELATION))
        high = np.where(is_variance, np.inf, np.fmin(at + LONGEST_STEP, MOST_CORRELATION))
        step = _bounded_step(slope, curvature, low - at, high - at)
        if (gain := float(-slope @ step)) < tolerance:
            return point
        length, before = 1.0, objective(point)
        while True:
            trial = Solution.at(problem, np.clip(at + length * step, low, high), coefficients)
            shortfall = objective(trial) - before + length * gain
            if shortfall <= 0.75 * length * gain + 1e-12 * (1 + abs(before)):
                break
            if length < 1e-8:
                return point.with_convergence(gain < 1e-4)
            length *= max(length * gain / (2 * shortfall), 0.1)  # the minimum of a parabola
        point = trial
    return point.with_convergence(gain < 1e-4)


def _slope_and_curvature(point: Solution, is_variance: np.ndarray) -> tuple[Floats, Floats]:
    traces = point.marginal.traces()
    directions = np.column_stack(point.marginal.derivatives(point.solved))
    slope = traces - point.solved @ directions
    if point.problem.how != "ml":
        slope -= point.reml_trace_correction()
    # The average information vanishes where the residuals do, or if two effects are confounded.
    least = 1e-6 * np.where(is_variance, traces**2 / len(directions), 1)
    return slope, directions.T @ point.project(directions) + np.diag(least)


def _bounded_step(slope: Floats, curvature: Floats, low: Floats, high: Floats) -> Floats:
    """The minimum of the local quadratic inside a box."""
    scale = np.sqrt(curvature.diagonal())
    if len(slope) == 1:
        return np.clip(-slope / scale**2, low, high)
    root = np.linalg.cholesky(curvature / np.outer(scale, scale) + 1e-10 * np.eye(len(scale)))
    target = -linalg.solve_triangular(root, slope / scale, lower=True, check_finite=False)
    bounds = (low * scale, high * scale)
    found = optimize.lsq_linear(root.T, target, bounds, method="bvls")
    return np.where(found.active_mask < 0, low, found.x / scale)
