"""A result whose areas were moved after the fit, with the rest following them."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from povertymap.estimators.benchmarking.coherence import Ordering
from povertymap.estimators.benchmarking.scales import RATE_SCALES, Difference, Groups, Ratio, Scale
from povertymap.estimators.change.estimate import EstimatedRound
from povertymap.estimators.data import Floats
from povertymap.estimators.indicators.definitions import Average
from povertymap.estimators.mse.intervals import MseEstimate, choose_scale
from povertymap.estimators.results import Result


def shifts_for(is_rate: bool, values: Floats) -> Scale:
    """The family of shifts that keeps an indicator in its range."""
    if is_rate:
        return RATE_SCALES["logit"]
    return Ratio() if (values > 0).all() else Difference()


def in_order(base: EstimatedRound, moved: Mapping[str, Floats]) -> dict[str, Floats]:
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


def with_estimates(
    base: EstimatedRound,
    estimates: Mapping[str, Floats],
    errors: Mapping[str, MseEstimate],
    draws: Mapping[str, Floats | None],
) -> Result:
    """`base` with new (P,) estimates and errors. Sub-areas keep their pattern within areas."""
    axis, population, indicators = base.inputs.axis, base.inputs.population, {}
    areas = Groups(population.geography.subarea_area, population.people, axis.areas)
    for name, own in base.result.indicators.items():
        new, before = estimates[name], base.column(name, "unbenchmarked")
        columns = {"estimate": new, **vars(errors[name])}
        before = before + new - base.column(name)
        columns["unbenchmarked"] = np.clip(before, 0, 1) if own.is_rate else before
        levels = {
            level: replace(own.levels[level], **{k: it[rows] for k, it in columns.items()})
            for level, rows in axis.levels.items()
        }
        subareas = own.subareas
        if subareas is not None:
            filled = np.where(np.isnan(subareas), new[areas.of], subareas)
            filled = shifts_for(own.is_rate, filled).onto(filled, new[: axis.areas], areas)
            subareas = np.where(np.isnan(subareas), np.nan, filled)
        indicators[name] = replace(own, levels=levels, subareas=subareas, draws=draws[name])
    return replace(base.result, indicators=indicators)
