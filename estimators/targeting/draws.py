"""Joint draws of every place's true value, given the survey.

A draw is the estimate less one replicate's errors, on the scale of the intervals. It takes all
places' errors from the same replicate, so what they share, through the coefficients or a
benchmark, is kept.
"""

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.indicators.definitions import Average, Indicator
from povertymap.estimators.method_interface import EstimationInputs
from povertymap.estimators.mse.estimate import Draws
from povertymap.estimators.mse.intervals import choose_scale
from povertymap.estimators.places import PlaceAxis

MOST_DRAWS = 1000


def true_value_draws(
    inputs: EstimationInputs, centre: Floats, draws: Draws, rmse: Floats | None = None
) -> list[Floats]:
    """(B, P) for each indicator, about the (I, P) `centre` whose replicates are `draws`.

    Where the published (I, P) `rmse` is not the replicates' own, their errors are scaled to it.
    """
    rmse = np.full_like(centre, np.nan) if rmse is None else rmse
    return [
        _of_one(each, inputs.axis, centre[i], draws.estimate[:, i], draws.truth[:, i], rmse[i])
        for i, each in enumerate(inputs.indicators)
    ]


def _of_one(
    indicator: Indicator,
    axis: PlaceAxis,
    centre: Floats,
    estimate: Floats,
    truth: Floats,
    rmse: Floats,
) -> Floats:
    scale = choose_scale(indicator.is_rate, centre, estimate, truth)
    errors = scale.forward(estimate[:MOST_DRAWS]) - scale.forward(truth[:MOST_DRAWS])
    own = np.sqrt(np.mean((estimate - truth) ** 2, axis=0))
    errors *= np.divide(rmse, own, out=np.ones_like(own), where=(own > 0) & np.isfinite(rmse))
    draws = scale.back(scale.forward(centre) - errors)
    if isinstance(indicator, Average):
        return np.array([axis.aggregate(areas) for areas in draws[:, : axis.areas]])
    return draws
