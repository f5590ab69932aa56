"""A fitted model's diagnostics. They hold only aggregates, so they can be published."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.by_group import area_centres
from povertymap.estimators.data import Flags, Floats, Geography
from povertymap.estimators.diagnostics.fit import cooks_distances, r_squared, shapley_shares
from povertymap.estimators.diagnostics.residuals import (
    BinnedResiduals,
    Moran,
    Quantiles,
    Shape,
    binned_residuals,
    moran,
    quantiles,
    shape,
)
from povertymap.estimators.results import FittedSample, ModelSummary

LEAST_HOUSEHOLDS = 10  # behind a plotted point
LEAST_PLACES = 3


@dataclass(frozen=True)
class ErrorTerm:
    shape: Shape
    quantiles: Quantiles | None


@dataclass(frozen=True)
class Diagnostics:
    of_households: bool  # otherwise the rows are places
    marginal_r2: float
    conditional_r2: float | None
    shapley: Mapping[str, float]  # shares that sum to one, by the covariates' level
    spreads: Floats  # (terms,) the standard deviation of each term's part of the fitted values
    errors: Mapping[str, ErrorTerm]  # some of "area", "subarea" and "residual"
    residuals: BinnedResiduals | None  # against the fixed part
    cooks: Floats  # (A,) NaN where an area is unsampled or confidential
    moran: Moran | None  # of the area effects


def diagnose(
    model: ModelSummary | None,
    geography: Geography,
    confidential: Flags | None = None,
    least_households: int = LEAST_HOUSEHOLDS,
) -> Diagnostics | None:
    """None without a fitted sample.

    `confidential` marks areas with so few households that nothing may be shown of them alone.
    They count in every statistic, but are in no plot of places and get no Cook's distance.
    """
    if model is None or model.sample is None or not model.terms:
        return None
    sample, areas = model.sample, len(geography.areas)
    hidden = np.zeros(areas, bool) if confidential is None else confidential
    of_households = "household" in model.variances
    least = max(least_households, LEAST_HOUSEHOLDS)

    coefficients = np.array([term.coefficient for term in model.terms])
    fixed = sample.design @ coefficients
    residuals = sample.response - fixed
    residuals -= np.nan_to_num(sample.area_effects)[sample.area]
    residuals -= np.nan_to_num(sample.group_effects)[sample.group]
    row_variance = _row_variance(model, sample, residuals[~hidden[sample.area]])
    if not of_households:
        residuals /= np.sqrt(row_variance)

    sampled = np.isin(np.arange(areas), sample.area) & np.isfinite(sample.area_effects)
    sampled &= model.variances.get("area", 0.0) > 0  # or the effects are only rounding error
    plotted = np.full(len(fixed), True) if of_households else ~hidden[sample.area]
    per_point = least if of_households else LEAST_PLACES
    groups = np.unique(sample.group)
    open_groups, sizes = np.unique(sample.group[~hidden[sample.area]], return_counts=True)
    run = math.ceil(per_point / sizes.min(initial=per_point))
    errors = {
        "area": _term(sample.area_effects[sampled], sample.area_effects[sampled & ~hidden], 1),
        "subarea": _term(sample.group_effects[groups], sample.group_effects[open_groups], run),
        "residual": _term(residuals, residuals[plotted], per_point),
    }
    labels = {"subarea": sample.group, "area": sample.area}
    effects = [(label, model.variances.get(level, 0.0)) for level, label in labels.items()]
    cooks = cooks_distances(
        sample.response, sample.design, row_variance, effects, sample.area, areas
    )
    centres = area_centres(geography)
    marginal, conditional = r_squared(fixed, model.variances)
    return Diagnostics(
        of_households=of_households,
        marginal_r2=marginal,
        conditional_r2=conditional,
        shapley=shapley_shares(sample.response, sample.design, [t.level for t in model.terms]),
        spreads=np.abs(coefficients) * sample.design.std(axis=0),
        errors={name: term for name, term in errors.items() if term is not None},
        residuals=binned_residuals(fixed[plotted], residuals[plotted], per_point),
        cooks=np.where(hidden, np.nan, cooks),
        moran=None if centres is None else moran(sample.area_effects[sampled], centres[sampled]),
    )


def _term(values: Floats, plotted: Floats, least: int) -> ErrorTerm | None:
    found = shape(values[np.isfinite(values)])
    if found is None:
        return None
    return ErrorTerm(found, quantiles(plotted[np.isfinite(plotted)], least))


def _row_variance(model: ModelSummary, sample: FittedSample, residuals: Floats) -> Floats:
    known = sample.sampling_variance
    if known is None:
        pooled = residuals.var() if len(residuals) else 1.0
        known = np.full(len(sample.area), model.variances.get("household", pooled))
        known += model.variances.get("cluster", 0.0)
    return np.maximum(known, 1e-12 * (sample.response.var() or 1.0))
