"""A result whose areas were moved after the fit, with the rest following them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from povertymap.estimators.benchmarking.coherence import Ordering
from povertymap.estimators.benchmarking.scales import RATE_SCALES, Difference, Groups, Ratio, Scale
from povertymap.estimators.change.estimate import EstimatedRound
from povertymap.estimators.data import Floats, Ints
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.mse.intervals import (
    LOG,
    Z95,
    IntervalScale,
    MseEstimate,
    choose_scale,
    symmetric,
)
from povertymap.estimators.results import Estimates, GroupEstimates, IndicatorEstimates, Result


def shifts_for(is_rate: bool, values: Floats) -> Scale:
    """The family of shifts that keeps an indicator in its range."""
    if is_rate:
        return RATE_SCALES["logit"]
    return Ratio() if (values > 0).all() else Difference()


def made_coherent(base: EstimatedRound, moved: Mapping[str, Floats]) -> dict[str, Floats]:
    """(P,) by indicator: no gap above its headcount, and averages that add up from areas."""
    axis, indicators = base.inputs.axis, base.inputs.indicators
    values = np.array([moved[it.name] for it in indicators])
    values[:, : axis.areas] = Ordering.of(indicators).clip(values[:, : axis.areas])
    return {
        it.name: axis.aggregate(own[: axis.areas]) if isinstance(it, Average) else own
        for it, own in zip(indicators, values, strict=True)
    }


def moved_draws(base: EstimatedRound, name: str, new: Floats, factor: Floats) -> Floats | None:
    """(B, P) the joint draws of true values, about `new`, with (P,) `factor` times the spread."""
    own, old = base.result.indicators[name], base.column(name)
    if own.draws is None:
        return None
    scale = choose_scale(own.is_rate, old, new, own.draws)
    errors = factor * (scale.forward(own.draws) - scale.forward(old))
    return scale.back(scale.forward(new) + errors)


@dataclass(frozen=True)
class Widening:
    """Variance that is added on the scale of an indicator's intervals."""

    scale: IntervalScale
    variance: Floats
    is_symmetric: bool

    def of(self, rows: Ints | sparse.csr_array) -> "Widening":
        """That of some places, or of weighted means of places whose drift is taken as shared."""
        if isinstance(rows, np.ndarray):
            return replace(self, variance=self.variance[rows])
        return replace(self, variance=rows @ self.variance)

    def errors(self, old: Floats, errors: MseEstimate, new: Floats) -> MseEstimate:
        """The `errors` of `old`, widened and put about `new`."""
        scale, ends = self.scale, np.array([errors.lower, errors.upper])
        ends = np.maximum(ends, old / 100) if scale is LOG else ends
        centre, sd = scale.forward(new), np.sqrt(self.variance)
        rmse = np.hypot(errors.rmse, (scale.back(centre + sd) - scale.back(centre - sd)) / 2)
        if self.is_symmetric:
            return symmetric(new, rmse)
        below, above = np.hypot(scale.forward(ends) - scale.forward(old), Z95 * sd)
        return MseEstimate(rmse, scale.back(centre - below), scale.back(centre + above))


def with_estimates(
    base: EstimatedRound,
    estimates: Mapping[str, Floats],
    errors: Mapping[str, MseEstimate],
    draws: Mapping[str, Floats | None],
    widenings: Mapping[str, Widening],
) -> Result:
    """`base` with new (P,) estimates and errors.

    Sub-areas keep their pattern within areas. They and groups take their areas' `widenings`.
    """
    axis, population, indicators = base.inputs.axis, base.inputs.population, {}
    areas = Groups(population.geography.subarea_area, population.people, axis.areas)
    for name, own in base.result.indicators.items():
        new, levels = estimates[name], {}
        for level, rows in axis.levels.items():
            theirs = MseEstimate(**{k: it[rows] for k, it in vars(errors[name]).items()})
            levels[level] = _moved(own.levels[level], new[rows], theirs, own.is_rate)
        indicators[name] = replace(
            _with_subareas(own, new[: axis.areas], areas, widenings[name]),
            levels=levels,
            draws=draws[name],
        )
    groups = {
        it.name: _following(base, it.name, it.shares(population.people), indicators, widenings)
        for it in population.groupings
    }
    return replace(base.result, indicators=indicators, groups=groups)


def _moved(old: Estimates, new: Floats, errors: MseEstimate, is_rate: bool) -> Estimates:
    before = old.unbenchmarked + new - old.estimate
    before = np.clip(before, 0, 1) if is_rate else before
    return replace(old, estimate=new, unbenchmarked=before, **vars(errors))


def _with_subareas(
    own: IndicatorEstimates, new: Floats, areas: Groups, widening: Widening
) -> IndicatorEstimates:
    if (old := own.subareas) is None:
        return own
    filled = np.where(np.isnan(old), new[areas.of], old)
    moved = np.where(
        np.isnan(old), np.nan, shifts_for(own.is_rate, filled).onto(filled, new, areas)
    )
    errors = own.subarea_errors and widening.of(areas.of).errors(old, own.subarea_errors, moved)
    return replace(own, subareas=moved, subarea_errors=errors)


def _following(
    base: EstimatedRound,
    grouping: str,
    shares: sparse.csr_array,
    moved: Mapping[str, IndicatorEstimates],
    widenings: Mapping[str, Widening],
) -> GroupEstimates:
    """One grouping's estimates, moved as the people of its (G, S) `shares` were."""
    area, groups = base.inputs.population.geography.subarea_area, base.result.groups[grouping]

    def by_subarea(own: IndicatorEstimates) -> Floats:
        of_areas = own.levels["area"].estimate[area]
        return np.nan_to_num(of_areas if own.subareas is None else own.subareas)

    indicators = {}
    for name, old in groups.indicators.items():
        step = by_subarea(moved[name]) - by_subarea(base.result.indicators[name])
        new, widening = old.estimate + shares @ step, widenings[name].of(area).of(shares)
        errors = widening.errors(old.estimate, MseEstimate(old.rmse, old.lower, old.upper), new)
        indicators[name] = _moved(old, new, errors, moved[name].is_rate)
    return replace(groups, indicators=indicators)
