"""The analytic errors of a model of areas, at every level, and its intervals."""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.area_level.engine import mse
from povertymap.estimators.area_level.engine.solution import Solution
from povertymap.estimators.area_level.links import Arcsine, BinomialLink, Link
from povertymap.estimators.area_level.place_model import PlaceModel
from povertymap.estimators.data import Floats
from povertymap.estimators.mse.intervals import ARCSINE, Z95, MseEstimate
from povertymap.estimators.places import PlaceAxis


@dataclass(frozen=True)
class AnalyticErrors:
    mse: MseEstimate  # (P,) NaN defers to the replicates
    is_imprecise: bool = False  # whether the area variance is less than its own standard error


def analytic_errors(model: PlaceModel) -> AnalyticErrors:
    """The MSE is the second-order formula's, and intervals are those of the adjusted fit.

    The formula collapses when the area variance is estimated near zero. Except for a table that
    is modelled as it stands, the MSE is then at least that of the adjusted fit too.
    """
    axis, link, x = model.axis, model.link, model.design.x[-1]
    if not model.of_areas:
        return AnalyticErrors(MseEstimate(*np.full((3, len(axis)), np.nan)))
    solution, areas, estimate = model.solution, slice(axis.areas), model.estimate[-1]
    mean, adjusted = solution.posterior(x).mean[areas], model.adjusted_fit.posterior(x)
    interval_mse = adjusted.variance[areas] + (adjusted.mean[areas] - mean) ** 2
    rmse, is_imprecise = np.full(len(axis), np.nan), False
    if model.has_formula:
        covariance = mse.parameter_covariance(solution)
        squares = mse.mean_squared_errors(solution, x, covariance)
        if is_imprecise := bool(solution.fit.parameters[0] ** 2 < covariance[0, 0]):
            # An expansion about so flat a likelihood says little, and can run to any size.
            interval_mse = np.maximum(interval_mse, np.minimum(squares, 2 * interval_mse))
            squares = squares if model.is_textbook else interval_mse
        interval_mse = interval_mse if is_imprecise else np.maximum(interval_mse, squares)
        rmse = rmse_by_place(solution, x, link, axis, squares)
    interval_se = rmse_by_place(model.adjusted_fit, x, link, axis, interval_mse)
    if model.binomial_variance.any():
        own = 4 * model.binomial_variance * estimate[areas] * (1 - estimate[areas])
        own = axis.aggregate(own * axis.area_people) / axis.people  # of a mean of independent areas
        rmse, interval_se = np.sqrt(rmse**2 + own), np.sqrt(interval_se**2 + own)
    if not model.adds_up:
        known = ~np.isnan(model.aggregate_se)
        rmse[axis.areas :][known] = interval_se[axis.areas :][known] = model.aggregate_se[known]
    if not isinstance(link, BinomialLink):
        ends = (estimate - Z95 * interval_se, estimate + Z95 * interval_se)
        return AnalyticErrors(MseEstimate(rmse, *ends), is_imprecise)
    centre = ARCSINE.forward(estimate)
    half = Z95 * interval_se / np.maximum(np.sin(2 * centre), 1e-150)
    if isinstance(link, Arcsine):
        centre[areas], half[areas] = mean, Z95 * np.sqrt(interval_mse)
    # At an end of the scale the whole interval can lie beyond it, and would have no width.
    lower = np.minimum(ARCSINE.back(centre - half), estimate - interval_se)
    upper = np.maximum(ARCSINE.back(centre + half), estimate + interval_se)
    return AnalyticErrors(MseEstimate(rmse, lower, upper), is_imprecise)


def rmse_by_place(
    solution: Solution, x: Floats, link: Link, axis: PlaceAxis, squares: Floats
) -> Floats:
    """(P,) on the indicator's scale, from the areas' (A,) MSEs on the model's.

    A region's is that of the BLUP of its areas' sum. What their MSEs have beyond their BLUPs'
    counts as independent.
    """
    posterior, areas = solution.posterior(x), np.arange(axis.areas)
    variance, slope = link.spread(posterior.mean[areas], squares)
    shares = np.zeros((len(x), axis.regions + 1))
    shares[areas, axis.area_region] = axis.share_of_region
    shares[areas, -1] = axis.area_people / axis.people[-1]
    beyond = (variance - slope**2 * posterior.variance[areas]).clip(0) @ shares[areas] ** 2
    shares[areas] *= slope[:, None]
    left = solution.marginal.times(mse.blup_error_weights(solution.marginal, shares))
    together = np.sum(shares * left, axis=0) + np.sum((posterior.gradient.T @ shares) ** 2, axis=0)
    return np.sqrt(np.append(variance, together + beyond))
