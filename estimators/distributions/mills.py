"""The slope and curvature of log Phi, sound however far out in either tail."""

import numpy as np
from scipy.special import erfcx

from povertymap.estimators.data import Floats


def log_cdf_derivatives(z: Floats) -> tuple[Floats, Floats]:
    """The inverse Mills ratio phi / Phi, and minus its derivative, which lies from 0 to 1."""
    ratio = np.sqrt(2 / np.pi) / erfcx(-z / np.sqrt(2))
    # Far below zero the sum cancels, and its series takes over.
    far = 1 - 1 / np.maximum(z**2, 1)
    return ratio, np.where(z < -1e3, far, ratio * (z + ratio))
