"""The second-order MSE of the EBLUP, g1 + g2 + 2 g3 - g4, for any covariance.

After Prasad and Rao (1990), Datta and Lahiri (2000) for the likelihoods, Datta, Rao and Smith
(2005) for moments, and Singh, Shukla and Kundu (2005) for g4. With T the covariance of the true
values and r a cell's unit vector less its BLUP's weights, the derivatives of g1 are r' dT r and

    g3 = sum c_kl (dT_k r)' inverse(V) (dT_l r),    g4 = sum c_kl r' d2T_kl r / 2,

where c is the covariance of the estimated parameters. Cells are taken a block at a time, so that
memory grows only as their number does.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from povertymap.estimators.area_level.engine.covariance import Marginal
from povertymap.estimators.area_level.engine.measurement_error import jackknife
from povertymap.estimators.area_level.engine.solution import Solution
from povertymap.estimators.data import Floats

BLOCK, MOST_EXACT = 256, 1500


def _unit_vectors(size: int, is_diagonal: bool) -> Iterator[Floats]:
    """(size, k) blocks of the identity. Cells that are independent can share one column."""
    if is_diagonal:
        yield np.ones((size, 1))
    else:
        yield from (np.eye(size, min(BLOCK, size - at), -at) for at in range(0, size, BLOCK))


def _probes(size: int, is_diagonal: bool) -> Iterable[Floats]:
    """Columns u with sum(u'Au) = trace(A): exactly, or for a large A by Hutchinson's estimator.

    That errs by under 1% of terms which are themselves under 1% of the MSE there.
    """
    if is_diagonal or size <= MOST_EXACT:
        return _unit_vectors(size, is_diagonal)
    return [np.random.default_rng(0).choice([-1, 1], (size, BLOCK)) / BLOCK**0.5]


def parameter_covariance(solution: Solution) -> Floats:
    """(k, k) of the variance parameters: the inverse of trace(P dV P dV) / 2, their information.

    As the papers have it, that is the restricted likelihood's only for correlated effects.
    """
    marginal, problem = solution.marginal, solution.problem
    is_diagonal, count = problem.covariance.is_diagonal, len(solution.fit.parameters)
    if problem.how == "moments":
        return np.array([[2 * len(problem.y) / marginal.traces()[0] ** 2]])
    solve = marginal.solve if is_diagonal else solution.project
    information = np.zeros((count, count))
    for unit in _probes(len(problem.y), is_diagonal):
        left = marginal.derivatives(solve(unit))
        right = [solve(each) for each in marginal.derivatives(unit)]
        information += [[np.vdot(one, other) / 2 for other in right] for one in left]
    scale = np.sqrt(np.where(information.diagonal() > 0, information.diagonal(), np.inf))
    return np.linalg.pinv(information / np.outer(scale, scale)) / np.outer(scale, scale)


def _bias(solution: Solution, parameters_cov: Floats) -> Floats:
    """Of the estimated parameters, to the first order."""
    if solution.problem.how == "ml":
        return -parameters_cov @ solution.reml_trace_correction() / 2
    if solution.problem.how == "moments":
        w = solution.marginal.solve(np.ones(len(solution.problem.y)))
        return np.array([2 * (len(w) * (w @ w) - w.sum() ** 2) / w.sum() ** 3])
    return np.zeros(len(parameters_cov))


def blup_error_weights(marginal: Marginal, weights: Floats) -> Floats:
    """r: (C, k) weights of sums of true values, less the weights that their BLUPs give the data."""
    seen, left = marginal.covariance.seen, weights.copy()
    left[seen] -= marginal.solve(marginal.times(weights)[seen])
    return left


def mean_squared_errors(solution: Solution, x: Floats, parameters_cov: Floats) -> Floats:
    """(C,) for cells with covariates `x`. `parameters_cov` is the `parameter_covariance`."""
    marginal, problem = solution.marginal, solution.problem
    if problem.covariate_variances is not None and problem.how == "moments":
        return jackknife(solution, x)
    covariance, bias, corrections = problem.covariance, _bias(solution, parameters_cov), []
    for unit in _unit_vectors(covariance.cells, covariance.is_diagonal):
        r = blup_error_weights(marginal, unit)
        moves = marginal.derivatives(r, of_seen=False)
        terms = -r * np.tensordot(bias, moves, 1)
        seen = np.array(moves)[:, covariance.seen]
        for move, others in zip(seen, np.tensordot(parameters_cov, seen, 1), strict=True):
            terms[covariance.seen] += 2 * marginal.solve(move) * others
        total = terms.sum(axis=1 if covariance.is_diagonal else 0)
        corrections.append(total - _g4(marginal, r, parameters_cov))
    posterior = solution.posterior(x)
    least = posterior.variance - posterior.own_variance / 2
    return np.maximum(posterior.variance + np.concatenate(corrections), least)


def _g4(marginal: Marginal, r: Floats, parameters_cov: Floats) -> Floats:
    covariance, g4 = marginal.covariance, np.zeros(r.shape[1])
    for j, (k, precision) in enumerate(covariance.correlated.items(), len(covariance.effects)):
        w = marginal.correlate(k, covariance.of_cells[k].total(r))
        second = precision.matrix(precision.second_derivative(marginal.rho[k]))
        a = marginal.slopes[k] @ w
        twice = marginal.variances[k] * (2 * a * marginal.correlate(k, a) - w * (second @ w))
        g4 += np.sum(parameters_cov[j, j] * twice / 2 - parameters_cov[k, j] * w * a, axis=0)
    return g4
