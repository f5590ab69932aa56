"""Household covariates matter more in some areas than in others.

Within a sub-area, let z be a household's x'b less the sub-area's mean. In area a its score is taken
to move by (1 + s_a) z, with s_a normal. One area's sample says too little of its s_a to predict
with, but the spread of welfare depends on it, so the replicates draw it.
"""

import numpy as np

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.mixed_model.reml import NestedFit

ROUNDS = 5
PRIOR_SD = 0.1  # of the variance about zero, which holds it down where z hardly varies


def slope_variance(design: Design, fit: NestedFit, scores: Floats) -> float:
    """Of s_a, by weighted moments of each area's least-squares slope (Fay and Herriot 1979)."""
    sample, fitted = design.sample, design.fitted(fit.coefficients)
    index, residuals = sample.deviations(fitted), sample.deviations(scores - fitted)
    information = np.bincount(sample.area, index**2) / fit.residual_variance
    score = np.bincount(sample.area, index * residuals) / fit.residual_variance
    variance = 0.0
    for _ in range(ROUNDS):
        weight = (1 + variance * information) ** -2.0
        precision = weight @ information**2 + 2 / PRIOR_SD**2
        variance = max(float(weight @ (score**2 - information) / precision), 0)
    return variance
