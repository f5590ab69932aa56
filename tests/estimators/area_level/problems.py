"""Small problems for the area-level engine."""

import numpy as np

from povertymap.estimators.area_level.engine.covariance import Covariance
from povertymap.estimators.area_level.engine.effects import Effect
from povertymap.estimators.area_level.engine.solution import Problem


def independent(x, y, noise, how="reml"):
    """Fay and Herriot's model. Rows of `x` beyond those of `y` are unsampled areas."""
    covariance = Covariance((Effect("area"),), len(x), np.arange(len(y)))
    return Problem(covariance, x[: len(y)], y, noise, np.zeros(len(x)), how)
