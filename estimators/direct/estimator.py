"""`method = "direct"`: the survey's own estimates, and none for places that it missed."""

import numpy as np

from povertymap.estimators.direct.intervals import smoothed_interval, wilson
from povertymap.estimators.method_interface import EstimationInputs, FittedMethod, Replicate
from povertymap.estimators.mse.intervals import Z95, MseEstimate
from povertymap.inputs.errors import InputError


class DirectEstimator(FittedMethod):
    replicates = False

    def __init__(self, inputs: EstimationInputs) -> None:
        if inputs.later is not None:
            raise InputError('model.method = "direct" uses no imagery, so it cannot project.')
        direct = inputs.direct
        self.estimate = direct.estimate[None]
        rmse = direct.se.copy()
        lower, upper = direct.estimate - Z95 * rmse, direct.estimate + Z95 * rmse
        for i, indicator in enumerate(inputs.indicators):
            if not indicator.is_rate:
                lower[i], upper[i] = smoothed_interval(inputs, i)
            elif inputs.spec.intervals == "bounded":
                rate, usable = direct.estimate[i], rmse[i] > 0
                size = np.where(usable, rate * (1 - rate) / np.where(usable, rmse[i], 1) ** 2, 0)
                if getattr(indicator, "is_headcount", False):
                    size = np.minimum(size, direct.effective_households)
                size = np.where(usable, size, direct.effective_households)
                lower[i], upper[i] = wilson(rate, np.where(direct.clusters > 1, size, np.nan))
                rmse[i] = np.where(usable, rmse[i], (upper[i] - lower[i]) / (2 * Z95))
        self.analytic_mse = MseEstimate(rmse, lower, upper)

    def replicate(self, rng: np.random.Generator) -> Replicate:
        raise TypeError("Direct estimates have design-based errors, and no model to draw from.")
