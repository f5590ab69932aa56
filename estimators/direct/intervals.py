"""95% intervals for direct estimates."""

import numpy as np
from scipy.special import stdtrit

from povertymap.estimators.data import Floats, Ints
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.indicators.measures import Gini, Measure, Quantile
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mse.intervals import Z95

WIDEST = 20  # half an interval on the log scale


def t_quantile(degrees: Floats | Ints) -> Floats:
    """The 97.5% point of Student's t, with at least one degree of freedom."""
    return stdtrit(np.maximum(degrees, 1), 0.975)


def wilson(rate: Floats, size: Floats) -> tuple[Floats, Floats]:
    """Wilson's interval at an effective sample size. It has width even at a rate of 0 or 1."""
    pull = Z95**2 / size
    half = np.sqrt(pull * rate * (1 - rate) + pull**2 / 4)
    lower, upper = (rate + pull / 2 - half) / (1 + pull), (rate + pull / 2 + half) / (1 + pull)
    return np.clip(lower, 0, rate), np.clip(upper, rate, 1)


def design_interval(
    is_rate: bool, estimate: Floats, se: Floats, degrees: Floats
) -> tuple[Floats, Floats]:
    """Student's interval: Wilson's form for a rate, and on the log scale for what is positive."""
    half = t_quantile(degrees) * se
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if is_rate:
            return wilson(estimate, estimate * (1 - estimate) * (Z95 / half) ** 2)
        factor = np.exp(half / estimate)
        logged = half < estimate
        lower = np.where(logged, estimate / factor, estimate - half)
        return lower, np.where(logged, estimate * factor, estimate + half)


def smoothed_interval(inputs: EstimationInputs, i: int) -> tuple[Floats, Floats]:
    """(P,) limits for an indicator that is no rate, on the log scale where it is positive.

    A small sample usually misses the few rich households, and then both its estimate and its
    error are too low. So a place's variance is at least what wider samples imply at its size:
    those of its level for a mean, and the nation's for a measure of spread, whose linearised
    variance is too small in every small sample.
    """
    direct, indicator = inputs.direct, inputs.indicators[i]
    estimate, se, size = direct.estimate[i], direct.se[i], direct.effective_households
    if inputs.survey.table:
        return estimate - Z95 * se, estimate + Z95 * se
    if not isinstance(indicator, Average) and not isinstance(indicator.of, Measure):
        half = t_quantile(direct.degrees) * se  # nothing is known of how a user's function behaves
        return estimate - half, estimate + half
    known, others = np.isfinite(se), np.maximum(direct.clusters - 1, 1)
    is_inequality = isinstance(indicator.of, Measure) and not isinstance(indicator.of, Quantile)
    logged = (estimate > 0) & (is_inequality or inputs.survey.welfare.min() >= 0)
    unit = np.where(logged, estimate, estimate[-1] if logged[-1] else 1)
    # An error that is centred on the mean of k clusters has (k - 1) / k of the variance.
    dispersion = (se / unit) ** 2 * size * (others + 1) / others
    least = np.full_like(se, dispersion[-1])
    for rows in inputs.axis.levels.values() if isinstance(indicator, Average) else ():
        if (has := known[rows]).any():
            least[rows] = np.average(dispersion[rows][has], weights=others[rows][has])
    half = Z95 * np.sqrt(np.fmax(dispersion, least) / np.where(known, size, np.nan))
    growth = np.exp(np.where(logged, np.minimum(half, WIDEST), 0))
    lower = np.where(logged, estimate / growth, estimate - unit * half)
    upper = np.where(logged, estimate * growth, estimate + unit * half)
    if is_inequality:
        upper *= size / np.maximum(size - 1, 1)  # n households show (n - 1) / n of it
    if isinstance(indicator.of, Gini):
        upper = np.minimum(upper, np.maximum(estimate, 1))
    return (np.maximum(lower, 0) if logged[-1] else lower), upper
