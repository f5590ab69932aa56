"""A nested-error fit at coefficients other than its own: least squares ones, or drawn ones."""

from dataclasses import replace

import numpy as np
from scipy import linalg

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.mixed_model.henderson import henderson
from povertymap.estimators.mixed_model.reml import GroupMeans, NestedFit, Nesting


def at_coefficients(fit: NestedFit, data: GroupMeans, nesting: Nesting, beta: Floats) -> NestedFit:
    """`fit` with the (p,) coefficients `beta`, and the residuals and area BLUPs that follow."""
    residual = data.y - data.x @ beta
    group_variance = fit.group_variance * nesting.of_areas[nesting.group_area]
    precision = 1 / (group_variance + fit.residual_variance * data.sampling_variance)
    area_blup = fit.area_posterior_variance * nesting.total(precision * residual)
    return replace(fit, coefficients=beta, residual=residual, area_blup=area_blup)


def least_squares(
    design: Design, scores: Floats, precision: Floats | None, near: NestedFit | None
) -> NestedFit:
    """Fuller and Battese's variances, and OLS coefficients with their covariance under them.

    Households with unequal variances are fitted by generalised least squares instead.
    """
    fit = henderson(design, scores, precision, near)
    if precision is not None:
        return fit
    data, nesting = design.group_means(scores), design.sample.nesting
    assert data.within is not None
    by_group = data.x / data.sampling_variance[:, None]
    by_area = nesting.by_area @ by_group
    xx = data.x.T @ by_group + data.within.xx
    beta = linalg.cho_solve(linalg.cho_factor(xx), data.y @ by_group + data.within.xy)
    middle = xx + fit.ratios[0] * by_area.T @ by_area + fit.ratios[1] * by_group.T @ by_group
    half = linalg.solve_triangular(linalg.cholesky(middle, lower=True), xx, lower=True)
    root = linalg.qr(half, mode="r")[0].T
    return at_coefficients(replace(fit, factor=root * np.sign(np.diag(root))), data, nesting, beta)
