"""Covariates that are measured with error (Ybarra and Lohr 2008).

With C a cell's covariate variances, its true value has b'Cb more variance about the prediction.
Least squares would flatten the slopes, so C is taken out of the cross-products:

    b = inverse(sum w (x x' - C)) sum w x y,    w = 1 / (variance + b'Cb + sampling variance).
"""

from dataclasses import replace

import numpy as np

from povertymap.estimators.area_level.engine.likelihood import maximise
from povertymap.estimators.area_level.engine.solution import Fit, Problem, Solution
from povertymap.estimators.data import Floats

MOST_TURNS = 500
# Past this share of error in a covariate's variation, the correction is held back to stay finite.
MOST_ERROR_SHARE = 0.8


def fit_with_errors(problem: Problem, start: Fit, tolerance: float) -> Solution:
    """Alternate between the coefficients and the variances, by moments or by likelihood."""
    if problem.how == "moments":
        fit = by_moments(problem, start.coefficients, np.ones(len(problem.y)))
        point = Solution.at(problem, fit.parameters, fit.coefficients)
        return corrected(point).with_convergence(fit.converged)
    parameters, coefficients, extra = start.parameters, start.coefficients, problem.extra
    for _ in range(MOST_TURNS):
        point = maximise(problem, parameters, tolerance, coefficients)
        xy = problem.y @ point.solved_x + extra.target @ extra.x
        xx = _corrected_cross_products(point.factor @ point.factor.T, _error_cross_products(point))
        moved = np.linalg.solve(xx, xy).astype(np.float64)
        if np.sum(((moved - coefficients) @ point.factor) ** 2) < max(tolerance, 1e-12):
            return corrected(point)
        parameters, coefficients = point.fit.parameters, moved
    return corrected(point).with_convergence(False)


def corrected(point: Solution) -> Solution:
    """With the sandwich covariance of the corrected coefficients."""
    xx = _corrected_cross_products(point.factor @ point.factor.T, _error_cross_products(point))
    return replace(point, whitening=np.linalg.solve(xx, point.factor).astype(np.float64))


def error_share(point: Solution) -> float:
    """The most that error makes up of the variation in any combination of the covariates."""
    return _share(point.factor @ point.factor.T, _error_cross_products(point))


def _seen_variances(problem: Problem) -> Floats:
    assert problem.covariate_variances is not None
    return problem.covariate_variances[problem.covariance.seen]


def _error_cross_products(point: Solution) -> Floats:
    """(p,) sum(w C), where w is the diagonal of inverse(V)."""
    noise = point.problem.sampling_variance
    posterior = point.marginal.posterior_variance[point.problem.covariance.seen]
    return ((1 - posterior / noise) / noise) @ _seen_variances(point.problem)


def _share(xx: Floats, noise: Floats) -> float:
    root = np.sqrt(np.maximum(noise, 0))
    return float(np.linalg.eigvalsh(root[:, None] * np.linalg.solve(xx, np.diag(root)))[-1])


def _corrected_cross_products(xx: Floats, noise: Floats) -> Floats:
    return xx - np.diag(noise) * MOST_ERROR_SHARE / max(_share(xx, noise), MOST_ERROR_SHARE)


def by_moments(problem: Problem, coefficients: Floats, used: Floats) -> Fit:
    """The paper's own iteration, on the direct estimates where the 0/1 `used` is 1.

    variance = sum((y - x'b)^2 - sampling variance - b'Cb) / (m - p), or else zero.
    """
    x, y, extra, errors = problem.x, problem.y, problem.extra, _seen_variances(problem)
    noise = problem.sampling_variance + problem.known[problem.covariance.seen]
    for _ in range(MOST_TURNS):
        others = noise + errors @ coefficients**2
        excess = used @ ((y - x @ coefficients) ** 2 - others)
        variance = max(float(excess / max(used.sum() - x.shape[1], 1)), 0)
        w = used / (variance + others)
        xx = _corrected_cross_products(x.T @ (w[:, None] * x) + extra.x.T @ extra.x, w @ errors)
        step = np.linalg.solve(xx, (w * y) @ x + extra.target @ extra.x) - coefficients
        if step @ xx @ step < 1e-16:
            return Fit(np.array([variance]), coefficients)
        coefficients = coefficients + step
    return Fit(np.array([variance]), coefficients, converged=False)


def jackknife(solution: Solution, x: Floats) -> Floats:
    """(C,) MSE after Jiang, Lahiri and Wan (2002), from the fits that leave out one area each."""
    problem, count = solution.problem, len(solution.problem.y)

    def predicted(fit: Fit) -> Floats:
        found = Solution.at(problem, fit.parameters, fit.coefficients).posterior(x)
        return np.array([found.mean, found.own_variance])

    mean, g1 = whole = predicted(solution.fit)
    squares, bias = np.zeros((2, len(mean)))
    for j in range(count):
        fit = by_moments(problem, solution.fit.coefficients, 1.0 * (np.arange(count) != j))
        moves = predicted(fit) - whole
        squares, bias = squares + moves[0] ** 2, bias + moves[1]
    unbiased = g1 - (count - 1) / count * bias
    return np.where(unbiased > 0, unbiased, g1) + (count - 1) / count * squares
