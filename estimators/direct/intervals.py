"""95% intervals for direct estimates."""

import numpy as np
from scipy.special import stdtrit

from povertymap.estimators.data import Floats
from povertymap.estimators.mse.intervals import Z95


def student(degrees: Floats) -> Floats:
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
    half = student(degrees) * se
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if is_rate:
            return wilson(estimate, estimate * (1 - estimate) * (Z95 / half) ** 2)
        factor = np.exp(half / estimate)
        logged = half < estimate
        lower = np.where(logged, estimate / factor, estimate - half)
        return lower, np.where(logged, estimate * factor, estimate + half)
