"""The MSE that is published: from the replicates or a formula, and allowing for benchmarking."""

from dataclasses import dataclass, replace

import numpy as np

from povertymap.estimators.benchmarking.adjustment import Benchmark
from povertymap.estimators.benchmarking.scales import TINY
from povertymap.estimators.data import Floats
from povertymap.estimators.method_interface import FittedMethod
from povertymap.estimators.mse import intervals
from povertymap.estimators.mse.bootstrap import Replicates
from povertymap.estimators.mse.intervals import MseEstimate
from povertymap.estimators.mse.matched import with_target_errors
from povertymap.estimators.mse.studentised import studentised_limits


@dataclass(frozen=True)
class Draws:
    """The replicates as they would be published, beside their true values."""

    estimate: Floats  # (B, I, P) benchmarked, if the specification repeats that step
    truth: Floats  # (B, I, P)

    @classmethod
    def of(
        cls, replicates: Replicates, fitted: FittedMethod, benchmark: Benchmark, final: Floats
    ) -> "Draws":
        """`final` (I, P) is the real estimate, and that of every draw from a posterior too."""
        if not benchmark.inputs.spec.benchmarks_replicates:
            return cls(replicates.estimate[:, -1], replicates.truth)
        if fitted.posterior:
            return cls(np.broadcast_to(final, replicates.truth.shape), replicates.truth)
        return cls(benchmark.repeated(replicates), replicates.truth)


def published_errors(
    fitted: FittedMethod, benchmark: Benchmark, draws: Draws | None, final: Floats
) -> MseEstimate:
    """(I, P) errors of the benchmarked estimates `final`, with bounded intervals kept in order."""
    each = [_mse_of(fitted, benchmark, draws, i, values) for i, values in enumerate(final)]
    rmse, lower, upper = np.stack([(it.rmse, it.lower, it.upper) for it in each], axis=1)
    if benchmark.inputs.spec.intervals == "symmetric":
        return intervals.symmetric(final, rmse)
    return MseEstimate(rmse, benchmark.by_place.clip(lower), benchmark.by_place.clip(upper))


def blend_beside(fitted: FittedMethod, benchmark: Benchmark) -> Benchmark | None:
    """The blend, where replicates are matched exactly to several figures that have errors."""
    is_exact = benchmark.to == "region" and len(benchmark.targets.names) > 1
    if is_exact and benchmark.inputs.spec.benchmarks_replicates and not fitted.posterior:
        return replace(benchmark, to="blend")
    return None


def blend_rmse_ratios(
    benchmark: Benchmark, draws: Draws | None, blended: Draws | None
) -> list[float | None]:
    """(I,) the areas' RMSE with a blend over that with exact benchmarks, in the same replicates."""
    inputs = benchmark.inputs
    if not (draws and blended):
        return [None] * len(inputs.indicators)
    blend, exact = (
        np.mean((each.estimate - each.truth)[..., : inputs.axis.areas] ** 2, axis=(0, 2))
        for each in (blended, draws)
    )
    return [
        float(np.sqrt(blend[i] / exact[i])) if scale and exact[i] > 0 else None
        for i, scale in enumerate(benchmark.scales)
    ]


def _mse_of(
    fitted: FittedMethod, benchmark: Benchmark, replicates: Draws | None, i: int, final: Floats
) -> MseEstimate:
    spec, is_rate = benchmark.inputs.spec, benchmark.inputs.indicators[i].is_rate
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
            areas = benchmark.inputs.axis.levels["area"]
            limits = studentised_limits(before[areas], drawn[:, areas], truth[:, areas], scale)
            found.lower[areas], found.upper[areas] = limits
    if fitted.analytic_mse and not (inside and replicates):
        found = intervals.analytic_else(fitted.analytic_mse, i, found)

    scaled = spec.benchmark_mse == "scaled"
    factor = _ratios(before, final, found.rmse, is_rate) if scaled else np.ones_like(final)
    found = intervals.after_benchmarking(found, before, final, factor)
    if inside and replicates:
        found = with_target_errors(found, benchmark, i, final)
    return MseEstimate(found.rmse, *np.clip([found.lower, found.upper], 0, 1)) if is_rate else found


def _ratios(before: Floats, after: Floats, rmse: Floats, is_rate: bool) -> Floats:
    """What benchmarking multiplied each estimate by, as far as its error can follow."""
    if not is_rate:
        return np.ones_like(after) if (before <= 0).any() else after / before
    ratios = np.maximum(after, TINY) / np.maximum(before, TINY)  # it first lifts a rate to TINY
    farthest = np.maximum(after, 1 - after)  # that any true rate can be
    return np.fmin(ratios, farthest / np.maximum(rmse, TINY))
