"""Pseudo-EB (Guadarrama, Molina and Rao 2018): condition on survey-weighted means.

Variances come from the unweighted fit. A group's weighted mean has the variance sum(w^2) / sum(w)^2
in place of 1 / n, and the coefficients solve You and Rao's (2002) equations,
sum w x (y - x'b - predicted effects) = 0. With two effects, an area's mean weights each group by
its total weight times what shrinkage leaves of it. Equal weights give the usual fit.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import linalg

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.mixed_model.reml import NestedFit


def pseudo_eb(
    fitter: Callable[..., NestedFit],
    weight: Floats,
    design: Design,
    scores: Floats,
    precision: Floats | None,
    near: NestedFit | None,
) -> NestedFit:
    """The `fitter`'s fit, made design-consistent by the `weight` of every surveyed household."""
    fit, weight = fitter(design, scores, precision, near), weight[design.sample.rows]
    sample, nesting = design.sample, design.sample.nesting
    area, (u, v) = nesting.group_area, fit.ratios
    w = weight / weight.mean() * (1 if precision is None else precision)
    squared = w**2 if precision is None else w**2 / precision
    data, total = design.group_means(scores, w), sample.total(w)
    assert data.within is not None

    sampling_variance = v + sample.total(squared) / total**2
    shrinkage = v / sampling_variance
    left = total * (1 - shrinkage)
    area_left = np.maximum(nesting.total(left), np.finfo(float).tiny)
    share = left / area_left[area]
    area_sampling_variance = nesting.total(share**2 * sampling_variance)
    sampled = area_sampling_variance > 0
    gamma = np.divide(u, u + area_sampling_variance, out=np.zeros(len(sampled)), where=sampled)

    area_x = nesting.by_area @ (share[:, None] * data.x)
    between = left[:, None] * (data.x - (gamma[:, None] * area_x)[area])
    bread = data.within.xx + between.T @ data.x
    size = np.sqrt(np.diag(bread))
    inverse = linalg.inv(bread / np.outer(size, size)) / np.outer(size, size)
    beta = inverse @ (data.within.xy + data.y @ between)
    residual = data.y - data.x @ beta

    # The equations are linear in the scores, so their variance under the model is a sandwich.
    by_area = nesting.by_area @ between
    meat = u * by_area.T @ by_area
    if design.varies_within_groups:
        rows = design.matrix() + (between / total[:, None] - data.x)[sample.group]
        meat += v * between.T @ between + rows.T @ (squared[:, None] * rows)
    else:
        meat += between.T @ (sampling_variance[:, None] * between)
    half = linalg.solve_triangular(linalg.cholesky(meat, lower=True), bread, lower=True)
    upper = linalg.qr(half, mode="r")[0]
    return replace(
        fit,
        coefficients=beta,
        factor=upper.T * np.sign(np.diag(upper)),
        residual=residual,
        shrinkage=shrinkage,
        area_blup=gamma * nesting.total(share * residual),
        area_posterior_variance=fit.area_variance * (1 - gamma),
    )
