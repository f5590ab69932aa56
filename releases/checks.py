"""The checks that stand between an estimate and its publication."""

import math
from collections.abc import Mapping
from statistics import median_high

import numpy as np
import polars as pl

from povertymap.estimators.results import Result
from povertymap.inputs.project.operations import Checks
from povertymap.releases.manifest import CheckRecord, ColumnScale, LayerRecord
from povertymap.sql.comparison import moves

# No move is judged against a smaller error than this, or a precise national figure could never
# change: 2 points for a rate, and 5% of the areas' mean size for any other indicator.
LEAST_ERROR_OF_RATE = 0.02
LEAST_RELATIVE_ERROR = 0.05
# Where a release has no errors, this many of the least stand in for them.
UNKNOWN_ERROR = 2.5


def linked(share: float, limits: Checks, is_table: bool = False) -> CheckRecord:
    """Fails if too small a share of households was placed on the map."""
    rows = "the table's figures" if is_table else "households"
    detail = (
        f"{share:.1%} of {rows} are linked to the map; the least allowed is "
        f"{limits.min_linked_share:.1%} (checks.min_linked_share)."
    )
    return CheckRecord(name="linked", passed=share >= limits.min_linked_share, detail=detail)


def coverage(layers: Mapping[str, LayerRecord], limits: Checks) -> CheckRecord:
    """Fails if any layer has values for too little of the country."""
    if not layers:
        return not_applicable("coverage", "There are no layers.")
    shares = dict(sorted(((k, it.coverage) for k, it in layers.items()), key=lambda it: it[1]))
    low = [name for name, share in shares.items() if share < limits.min_coverage]
    worst = ", ".join(f"{name!r} covers {shares[name]:.1%}" for name in low or list(shares)[:1])
    detail = (
        f"{'Layer' if low else 'At the thinnest, layer'} {worst} of the country; the least allowed "
        f"is {limits.min_coverage:.1%} (checks.min_coverage)."
    )
    return CheckRecord(name="coverage", passed=not low, detail=detail)


def drift(
    layers: Mapping[str, LayerRecord], before: Mapping[str, LayerRecord], limits: Checks
) -> CheckRecord:
    """A new sensor or unit rescales most of a layer's columns; weather and growth move a few."""
    factors = {}
    for name, layer in layers.items():
        earlier = before.get(name)
        if earlier is None or earlier.settings != layer.settings:
            continue
        pairs = [
            (it, earlier.columns[k]) for k, it in layer.columns.items() if k in earlier.columns
        ]
        if pairs:
            factors[name] = median_high(_rescaling(*pair) for pair in pairs)
    if not factors:
        return not_applicable("drift", "There is no earlier imagery to compare with.")
    ranked = sorted(factors, key=lambda name: -factors[name])
    high = [name for name in ranked if factors[name] > limits.max_drift]
    worst = ", ".join(
        f"{name!r} by a factor of {factors[name]:,.2f}" for name in high or ranked[:1]
    )
    detail = (
        f"The values changed in size or spread most in layer {worst}; the most allowed is "
        f"{limits.max_drift:g} (checks.max_drift)."
    )
    advice = " Has the sensor or the unit changed?" if high else ""
    return CheckRecord(name="drift", passed=not high, detail=detail + advice)


def convergence(result: Result, limits: Checks) -> CheckRecord:
    """Fails if the fit did not converge, unless the project allows that."""
    if result.model is None:
        return not_applicable("convergence", "Direct estimates fit no model.")
    if result.model.converged:
        return CheckRecord(name="convergence", passed=True, detail="The fit converged.")
    detail = "The fit did not converge (checks.require_convergence)."
    return CheckRecord(name="convergence", passed=not limits.require_convergence, detail=detail)


def benchmark(result: Result, limits: Checks) -> CheckRecord:
    """How far the model's regions were from the survey's, on average over people."""
    if result.settings.get("benchmark") == "none":
        return not_applicable("benchmark", "The estimates are not benchmarked.")
    rates = {name: it for name, it in result.indicators.items() if it.is_rate}
    sizes = {}
    for name, indicator in (rates or result.indicators).items():
        regions = indicator.levels["region"]
        moved = np.nan_to_num(np.abs(regions.estimate - regions.unbenchmarked))
        mean = float(np.average(moved, weights=result.sizes["region"].people))
        sizes[name] = mean if rates or not mean else mean / _typical(result, name)
    worst = max(sizes, key=lambda name: sizes[name])
    detail = (
        f"Benchmarking moved the regions' {worst} by {sizes[worst]:.3f}"
        f"{'' if rates else ' of its size'} on average; the most allowed is "
        f"{limits.max_benchmark_adjustment:g} (checks.max_benchmark_adjustment)."
    )
    passed = sizes[worst] <= limits.max_benchmark_adjustment
    return CheckRecord(name="benchmark", passed=passed, detail=detail)


def jump(earlier: pl.DataFrame, later: pl.DataFrame, result: Result, limits: Checks) -> CheckRecord:
    """The largest move of any place and indicator, in errors of the difference."""
    floors = {
        name: LEAST_ERROR_OF_RATE if it.is_rate else LEAST_RELATIVE_ERROR * _typical(result, name)
        for name, it in result.indicators.items()
    }
    floor = pl.col("indicator").replace_strict(floors, return_dtype=pl.Float64)
    error = pl.max_horizontal(pl.col("error").fill_null(UNKNOWN_ERROR * floor), floor)
    both = moves(earlier, later).drop_nulls("change")
    if both.is_empty():
        return not_applicable("jump", "No place and indicator is in both releases.")
    sized = both.with_columns(size=(pl.col("change").abs() / error).fill_nan(0))
    worst = sized.sort("size", descending=True, maintain_order=True).row(0, named=True)
    detail = (
        f"The largest move is {worst['size']:.1f} errors: the {worst['indicator']} of "
        f"{worst['level']} {worst['name']!r}, from {worst['before']:,.3f} to "
        f"{worst['after']:,.3f}; the most allowed is {limits.max_jump:g} (checks.max_jump)."
    )
    if worst["size"] == 0:
        detail = "No estimate moved."
    return CheckRecord(name="jump", passed=worst["size"] <= limits.max_jump, detail=detail)


def not_applicable(name: str, reason: str) -> CheckRecord:
    """A check that counts as passed, with the reason that it was not made."""
    return CheckRecord(name=name, passed=True, detail=f"Does not apply. {reason}")


def _rescaling(now: ColumnScale, before: ColumnScale) -> float:
    """The larger of the factors by which the root mean square and the spread changed."""
    sizes = [math.hypot(scale.mean, scale.sd) for scale in (now, before)]
    rounding = 1e-6 * max(sizes)  # the spread of a constant column
    pairs = (sizes, [now.sd + rounding, before.sd + rounding])
    return max(max(it) / min(it) if min(it) else math.inf if max(it) else 1.0 for it in pairs)


def _typical(result: Result, indicator: str) -> float:
    sizes = np.abs(result.indicators[indicator].levels["area"].estimate)
    known = sizes[np.isfinite(sizes)]
    return float(known.mean()) if known.any() else 1.0
