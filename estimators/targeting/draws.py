"""Joint draws of every place's true value, given the survey.

A draw is the estimate less one replicate's errors, on the scale of the intervals. It takes all
places' errors from the same replicate, so what they share, through the coefficients or a
benchmark, is kept.
"""

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mse.estimate import Draws
from povertymap.estimators.mse.intervals import IntervalScale, choose_scale

MOST_DRAWS = 1000


def true_value_draws(
    inputs: EstimationInputs,
    centre: Floats,
    draws: Draws,
    rmse: Floats | None = None,
    *,
    posterior: bool = False,
) -> list[Floats]:
    """(B, P) for each indicator, about the (I, P) `centre` whose replicates are `draws`.

    Where the published (I, P) `rmse` is not the replicates' own, their errors are scaled to it.
    Draws from a `posterior` keep their own mean.
    """
    found, axis = [], inputs.axis
    for i, indicator in enumerate(inputs.indicators):
        estimate, truth = draws.estimate[:, i], draws.truth[:, i]
        scale = choose_scale(indicator.is_rate, centre[i], estimate, truth)
        errors = scale.forward(estimate[:MOST_DRAWS]) - scale.forward(truth[:MOST_DRAWS])
        if rmse is not None:
            errors *= _ratio(rmse[i], _root_mean_square(estimate - truth))
        values = (_minus_errors if posterior else _centred_draws)(centre[i], errors, scale)
        if isinstance(indicator, Average):
            values = np.array([axis.aggregate(areas) for areas in values[:, : axis.areas]])
        found.append(values)
    return found


def _minus_errors(centre: Floats, errors: Floats, scale: IntervalScale) -> Floats:
    return scale.back(scale.forward(centre) - errors)


def _centred_draws(centre: Floats, errors: Floats, scale: IntervalScale) -> Floats:
    """Draws whose mean is the estimate, as a best predictor's must be, with all of its MSE.

    A place's mean error over the replicates tells how large a bias may be, but not its direction.
    """
    errors = (errors - errors.mean(axis=0)) * _ratio(_root_mean_square(errors), errors.std(axis=0))
    mean = _minus_errors(centre, errors, scale).mean(axis=0)
    curvature = scale.forward(mean) - scale.forward(centre)
    return _minus_errors(centre, errors + curvature, scale)


def _root_mean_square(errors: Floats) -> Floats:
    return np.sqrt(np.mean(errors**2, axis=0))


def _ratio(wanted: Floats, own: Floats) -> Floats:
    """1 where nothing is wanted, or where there is only rounding error to scale."""
    return np.divide(wanted, own, out=np.ones_like(own), where=own > 1e-9 * wanted)
