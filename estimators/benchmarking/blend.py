"""How far to go from the model's figure for a region towards the survey's.

On a scale with stable variances, a region's departure is d = survey - model, and

    d ~ N(c, t + s)

with s its sampling variance, and t the variance of what the model misses about regions. As in Fay
and Herriot (1979), the survey gets the weight t / (t + s). A few regions say little about t, so the
weight is its posterior mean under the uniform shrinkage prior (Daniels 1999), and c has a flat one.
"""

import numpy as np
from scipy.special import softmax

from povertymap.estimators.data import Floats

NODES = 40
PRIOR_DEGREES = 10  # what the pooled sampling variance counts for, beside a region's own


def _posterior(departures: Floats, sampling_variance: Floats) -> tuple[Floats, Floats]:
    """(..., NODES) the posterior probabilities of (NODES, 1) values of t."""
    shrinkage = (np.arange(NODES)[:, None] + 0.5) / NODES
    model_error = np.median(sampling_variance[sampling_variance > 0]) * (1 - shrinkage) / shrinkage
    precision = 1 / (model_error + sampling_variance)
    total = precision.sum(axis=1)
    centred = departures - departures.mean(axis=-1, keepdims=True)
    squares = centred**2 @ precision.T - (centred @ precision.T) ** 2 / total
    likelihood = (np.log(precision).sum(axis=1) - np.log(total) - squares) / 2
    return softmax(likelihood, axis=-1), model_error


def survey_weights(departures: Floats, sampling_variance: Floats) -> Floats:
    """(..., D) weights from (..., D) departures and their (D,) sampling variances."""
    if not sampling_variance.any():
        return np.ones_like(departures)
    probability, model_error = _posterior(departures, sampling_variance)
    return probability @ (model_error / (model_error + sampling_variance))


def model_error_variance(departures: Floats, sampling_variance: Floats) -> float:
    """The t that gives a region of median sampling variance its weight, from (D,) arrays."""
    if not sampling_variance.any():
        return float(departures.var())
    probability, model_error = _posterior(departures, sampling_variance)
    typical = np.median(sampling_variance[sampling_variance > 0])
    weight = probability @ (model_error / (model_error + typical))[:, 0]
    return float(typical * weight / (1 - weight))


def smoothed_variances(own: Floats, clusters: Floats, households: Floats) -> Floats:
    """(D,) each sampling variance, pulled towards what the others imply at its sample size.

    A region of one cluster, or with no poor household, has none of its own. One with no sample
    gets the median. `households` are effective ones.
    """
    degrees = np.where(own > 0, clusters - 1, 0)
    if not degrees.any():
        return np.full_like(own, np.nan)
    own, sampled = np.where(degrees > 0, own, 0), clusters > 0
    pooled = np.maximum(
        *(
            np.average(own * size, weights=degrees) / np.where(sampled, size, 1)
            for size in (clusters, households)
        )
    )
    smoothed = (degrees * own + PRIOR_DEGREES * pooled) / (degrees + PRIOR_DEGREES)
    return np.where(sampled, smoothed, np.median(smoothed[sampled]))
