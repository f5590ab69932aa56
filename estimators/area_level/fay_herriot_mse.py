"""The analytic mean squared error of the area-level Fay-Herriot model."""

import numpy as np

from povertymap.estimators.area_level.links import Arcsine, Link
from povertymap.estimators.area_level.model import Solution, Targets
from povertymap.estimators.data import UNKNOWN, Floats
from povertymap.estimators.mse.intervals import Z95, MseEstimate, symmetric
from povertymap.estimators.places import PlaceAxis


def variance_is_imprecise(solution: Solution) -> bool:
    """Whether the area variance is less than its own standard error."""
    return bool(solution.fit.area_variance < solution.fit.variance_errors[0])


def mean_squared_errors(solution: Solution, targets: Targets, how: str) -> Floats:
    """g1 + g2 + 2 g3, less the share of the variance estimate's bias, on the model's scale.

    After Prasad and Rao (1990), Datta and Lahiri (2000) for the likelihoods, and Datta, Rao and
    Smith (2005) for moments. An unsampled area has the area variance plus g2. The formula
    collapses when that variance is estimated near zero, so in g1 it is at least its standard error.
    """
    fit, sampling_variance = solution.fit, solution.data.sampling_variance
    w = 1 / (fit.area_variance + sampling_variance)
    m, uncertainty, bias = len(w), 2 / (w @ w), 0.0
    if how == "ml":
        bias = -float(np.sum((w[:, None] * solution.data.x @ solution.whitening) ** 2) / (w @ w))
    elif how == "moments":
        uncertainty, bias = 2 * m / w.sum() ** 2, 2 * (m * (w @ w) - w.sum() ** 2) / w.sum() ** 3

    sampled, variance = targets.group != UNKNOWN, max(fit.area_variance, fit.variance_errors[0])
    synthetic = np.where(sampled, (sampling_variance * w)[targets.group], 1)
    shrunk = variance * sampling_variance / (variance + sampling_variance)
    g1 = np.where(sampled, shrunk[targets.group], variance)
    g2 = np.sum(solution.posterior(targets).gradient ** 2, axis=1)
    g3 = np.where(sampled, synthetic**2 * w[targets.group] * uncertainty, 0)
    return np.maximum(g1 - bias * synthetic**2, g1 / 2) + g2 + 2 * g3


def analytic_mse(
    solution: Solution, targets: Targets, how: str, link: Link, axis: PlaceAxis, estimate: Floats
) -> MseEstimate:
    """(P,) errors. Areas' errors are independent but for the coefficients, which they share."""
    posterior, squares = solution.posterior(targets), mean_squared_errors(solution, targets, how)
    variance, slope = link.spread(posterior.mean, squares)
    shared = slope[:, None] * posterior.gradient
    own = np.maximum(variance - np.sum(shared**2, axis=1), 0)
    together = np.sum([axis.aggregate(column) ** 2 for column in shared.T], axis=0)
    apart = axis.aggregate(own * axis.area_people) / np.maximum(axis.people, 1e-300)
    rmse = np.sqrt(together + apart)
    rmse[: axis.areas] = np.sqrt(variance)

    if not isinstance(link, Arcsine):
        return symmetric(estimate, rmse)
    centre = link.response(estimate)
    half = Z95 * rmse / np.maximum(np.sin(2 * centre), 1e-150)
    centre[: axis.areas], half[: axis.areas] = posterior.mean, Z95 * np.sqrt(squares)
    # At an end of the scale the whole interval can lie beyond it, and would have no width.
    lower = np.minimum(link.back(centre - half), estimate - rmse)
    return MseEstimate(rmse, lower, np.maximum(link.back(centre + half), estimate + rmse))
