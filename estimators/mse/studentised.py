"""Bootstrap-t intervals for areas (Hall and Maiti 2006), with the quantiles pooled over areas.

Errors are not symmetric on any one scale: under a small estimate the truth can be far higher, but
not far lower. One area's replicates are too few to show a 2.5% tail. So each error is divided by
its area's root mean square in the other replicates, and the quantiles are taken over all areas and
replicates whose estimate is at a like level.
"""

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.mse.intervals import Z95, IntervalScale

TAILS = (0.025, 0.975)
ERRORS_PER_LEVEL, MOST_LEVELS = 1000, 5
FEWEST_REPLICATES = 20


def studentised_limits(
    estimate: Floats, drawn: Floats, truth: Floats, scale: IntervalScale
) -> tuple[Floats, Floats]:
    """(A,) lower and upper limits, from (B, A) replicates' estimates and true values."""
    level, centre = scale.forward(drawn), scale.forward(estimate)
    errors = scale.forward(truth) - level
    squares = (errors**2).sum(axis=0)
    others = (squares - errors**2) / max(len(errors) - 1, 1)
    varies = others > 1e-18 * level**2
    low, high = np.full_like(centre, -Z95), np.full_like(centre, Z95)
    if len(errors) >= FEWEST_REPLICATES and varies.sum() >= ERRORS_PER_LEVEL:
        low, high = _quantiles(errors[varies] / np.sqrt(others[varies]), level[varies], centre)
    spread = np.sqrt(squares / len(errors))
    ends = centre + spread * np.array([np.minimum(low, 0), np.maximum(high, 0)])
    return scale.back(ends[0]), scale.back(ends[1])


def _quantiles(ratios: Floats, level: Floats, at: Floats) -> list[Floats]:
    """The tails of `ratios` near a few levels, interpolated to the levels `at`."""
    count = min(len(ratios) // ERRORS_PER_LEVEL, MOST_LEVELS)
    knots = np.unique(np.quantile(level, (np.arange(count) + 0.5) / count, method="nearest"))
    order = np.argsort(ratios)
    reached = [np.interp(level[order], knots, hat).cumsum() for hat in np.eye(len(knots))]
    found = np.array([np.interp(TAILS, each / each[-1], ratios[order]) for each in reached])
    return [np.interp(at, knots, tail) for tail in found.T]
