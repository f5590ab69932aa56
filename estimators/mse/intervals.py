"""Root mean squared errors and 95% intervals from replicates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Floats

Z95 = 1.959963984540054


@dataclass(frozen=True)
class IntervalScale:
    """A scale on which errors are about as large at one level of the estimate as at another."""

    forward: Callable[[Floats], Floats]
    back: Callable[[Floats], Floats]


PLAIN = IntervalScale(lambda values: values, lambda values: values)
ARCSINE = IntervalScale(
    lambda rates: np.arcsin(np.sqrt(np.clip(rates, 0, 1))),
    lambda angles: np.sin(np.clip(angles, 0, np.pi / 2)) ** 2,
)
LOG = IntervalScale(np.log, np.exp)


@dataclass(frozen=True)
class MseEstimate:
    rmse: Floats
    lower: Floats
    upper: Floats


def _root_mean_square(errors: Floats) -> Floats:
    return np.sqrt(np.mean(errors**2, axis=0))


def from_bootstrap(
    estimate: Floats, drawn: Floats, truth: Floats, scale: IntervalScale
) -> MseEstimate:
    """`drawn` and `truth` are (B, P): each replicate's estimate, and its true value."""
    half = Z95 * _root_mean_square(scale.forward(drawn) - scale.forward(truth))
    centre = scale.forward(estimate)
    lower, upper = scale.back(centre - half), scale.back(centre + half)
    return MseEstimate(_root_mean_square(drawn - truth), lower, upper)


def from_posterior(
    estimate: Floats, truth: Floats, scale: IntervalScale, moved: bool
) -> MseEstimate:
    """Credible intervals: equal-tailed, or centred on an estimate that benchmarking has `moved`."""
    if moved:
        centre = scale.forward(estimate)
        half = np.quantile(np.abs(scale.forward(truth) - centre), 0.95, axis=0, method="weibull")
        lower, upper = scale.back(centre - half), scale.back(centre + half)
    else:
        lower, upper = np.quantile(truth, [0.025, 0.975], axis=0, method="weibull")
    rmse = _root_mean_square(estimate - truth)
    return MseEstimate(rmse, np.minimum(lower, estimate), np.maximum(upper, estimate))


def symmetric(estimate: Floats, rmse: Floats) -> MseEstimate:
    """The Wald interval, estimate ± 1.96 rmse."""
    return MseEstimate(rmse, estimate - Z95 * rmse, estimate + Z95 * rmse)


def after_benchmarking(
    errors: MseEstimate, before: Floats, after: Floats, factor: Floats
) -> MseEstimate:
    """Errors of `before`, moved to its benchmarked value `after` and stretched by `factor`."""
    lower, upper = (after + factor * (end - before) for end in (errors.lower, errors.upper))
    return MseEstimate(factor * errors.rmse, lower, upper)


def choose_scale(is_rate: bool, *values: Floats) -> IntervalScale:
    """The scale whose intervals stay inside the range that the indicator is seen to have."""
    if is_rate:
        return ARCSINE
    return LOG if all((each > 0).all() for each in values) else PLAIN


def analytic_else(stated: MseEstimate, i: int, otherwise: MseEstimate) -> MseEstimate:
    """Row `i` of `stated`, filled from `otherwise` where it has no value."""
    pairs = zip(vars(stated).values(), vars(otherwise).values(), strict=True)
    return MseEstimate(*(np.where(np.isnan(own[i]), other, own[i]) for own, other in pairs))
