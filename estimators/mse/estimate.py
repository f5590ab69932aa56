"""The MSE that is published: from the replicates or a formula, and allowing for benchmarking."""

import numpy as np

from povertymap.estimators.benchmarking.adjustment import TINY
from povertymap.estimators.data import Floats
from povertymap.estimators.method_interface import EstimationInputs, FittedMethod
from povertymap.estimators.mse import intervals
from povertymap.estimators.mse.bootstrap import Replicates
from povertymap.estimators.mse.intervals import MseEstimate


def mse_of(
    inputs: EstimationInputs,
    fitted: FittedMethod,
    replicates: Replicates | None,
    i: int,
    final: Floats,
) -> MseEstimate:
    """(P,) errors of indicator `i`, whose benchmarked estimates are `final`."""
    spec, is_rate = inputs.spec, inputs.indicators[i].is_rate
    inside = spec.benchmarks_replicates
    before = final if inside and replicates else fitted.estimate[-1, i]
    found = MseEstimate(*np.full((3, len(final)), np.nan))
    if replicates:
        drawn, truth = replicates.estimate[:, i], replicates.truth[:, i]
        scale = intervals.choose_scale(is_rate, before, drawn, truth)
        if fitted.posterior:
            found = intervals.from_posterior(before, truth, scale, moved=inside)
        else:
            found = intervals.from_bootstrap(before, drawn, truth, scale)
    if fitted.analytic_mse and not (inside and replicates):
        found = intervals.analytic_else(fitted.analytic_mse, i, found)

    scaled = spec.benchmark_mse == "scaled"
    factor = _ratios(before, final, found.rmse, is_rate) if scaled else np.ones_like(final)
    found = intervals.after_benchmarking(found, before, final, factor)
    if spec.intervals == "symmetric":
        return intervals.symmetric(final, found.rmse)
    return MseEstimate(found.rmse, *np.clip([found.lower, found.upper], 0, 1)) if is_rate else found


def _ratios(before: Floats, after: Floats, rmse: Floats, is_rate: bool) -> Floats:
    """What benchmarking multiplied each estimate by, as far as its error can follow."""
    if not is_rate:
        return np.ones_like(after) if (before <= 0).any() else after / before
    ratios = np.maximum(after, TINY) / np.maximum(before, TINY)  # it first lifts a rate to TINY
    farthest = np.maximum(after, 1 - after)  # that any true rate can be
    return np.fmin(ratios, farthest / np.maximum(rmse, TINY))
