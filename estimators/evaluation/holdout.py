"""Checks that need no census: the model against direct estimates, allowing for their noise."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import partial

import numpy as np

from povertymap.estimators.data import Flags, Floats, Population, Survey
from povertymap.estimators.direct.table import table_variances
from povertymap.estimators.engine import build_inputs, estimate
from povertymap.estimators.evaluation.repeated import stack
from povertymap.estimators.mse.intervals import Z95
from povertymap.estimators.results import Estimates, Result
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from povertymap.inputs.work import Mapper, Progress, serial_map, silent, with_progress


@dataclass(frozen=True)
class HeldOut:
    """One method and indicator; (A,) in each field, NaN for areas with no sample."""

    full: Estimates  # from the whole survey
    estimate: Floats  # from the survey without the area's fold
    rmse: Floats
    sampling_variance: Floats  # of the direct estimate, smoothed

    @property
    def standardised_miss(self) -> Floats:
        """The two are independent, so this has variance 1 if the stated errors are right."""
        return (self.estimate - self.full.direct) / np.sqrt(self.rmse**2 + self.sampling_variance)


def _refit(
    survey: Survey, population: Population, job: tuple[ModelSettings, Flags | None]
) -> Result:
    settings, left_out = job
    if left_out is None:
        return estimate(survey, population, settings)
    # What is left of a region's sample no longer estimates the region, so it is no benchmark.
    plain = settings.model_copy(update={"benchmark": "none", "benchmark_mse": None})
    kept = ~np.isin(survey.area, np.flatnonzero(left_out))
    return estimate(survey.take(np.flatnonzero(kept)), population, plain)


def smoothed_variance(full: Estimates, clusters: Floats, is_rate: bool) -> Floats:
    """dispersion * shape / clusters, pooled over the areas that have a clustered error.

    One area's own error rests on a handful of clusters, and is zero if its sample has no poor
    household. The shape of a rate is p(1 - p) at the model's estimate. The clustered error of an
    area with k clusters is about (k - 1) / k of the true variance, since it centres on their mean.
    """
    rate = np.clip(full.estimate, 1e-9, 1 - 1e-9)
    shape = rate * (1 - rate) if is_rate else np.ones_like(rate)
    known = np.isfinite(full.direct_se + shape)
    if not known.any():
        return np.full_like(shape, np.nan)
    k = clusters[known]
    dispersion = (k**2 * full.direct_se[known] ** 2).sum() / ((k - 1) * shape[known]).sum()
    return dispersion * shape / np.where(clusters > 0, clusters, np.nan)


def cross_validate(
    survey: Survey,
    population: Population,
    methods: Mapping[str, ModelSettings],
    *,
    folds: int,
    seed: int,
    mapper: Mapper = serial_map,
    progress: Progress = silent,
) -> dict[tuple[str, str], HeldOut]:
    """Leave out whole areas, a fold at a time, and rerun everything. Folds spread over regions."""
    built = [build_inputs(survey, population, settings) for settings in methods.values()]
    if any(inputs.spec.method == "direct" for inputs in built):
        raise InputError("Direct estimates cannot be cross-validated: a held-out area has none.")
    axis = built[0].axis
    clusters = built[0].direct.clusters[: axis.areas]
    sampled = np.random.default_rng(seed).permutation(np.flatnonzero(clusters))
    if not 2 <= folds <= len(sampled):
        raise InputError(f"{folds} folds cannot be made from {len(sampled)} sampled areas.")
    fold = np.full(axis.areas, -1)
    by_region = sampled[np.argsort(axis.area_region[sampled], kind="stable")]
    fold[by_region] = np.arange(len(sampled)) % folds

    splits = [None, *(fold == k for k in range(folds))]
    jobs = [(settings, split) for settings in methods.values() for split in splits]
    refit = partial(_refit, survey, population)
    results = list(with_progress(mapper, "Folds", progress)(refit, jobs))

    found = {}
    for m, method in enumerate(methods):
        full, *refits = results[m * len(splits) : (m + 1) * len(splits)]
        for name, indicator in full.indicators.items():
            each = stack([result.indicators[name].levels["area"] for result in refits])
            own = (fold, np.arange(axis.areas))
            areas = indicator.levels["area"]
            noise = smoothed_variance(areas, clusters.astype(float), indicator.is_rate)
            if survey.table:
                given, noise = table_variances(survey, axis), np.full(axis.areas, np.nan)
                noise[survey.area] = given.smoothed * given.typical_unit
            found[method, name] = HeldOut(
                areas,
                np.where(fold >= 0, each.estimate[own], np.nan),
                np.where(fold >= 0, each.rmse[own], np.nan),
                noise,
            )
    return found


def score_held_out(held: HeldOut) -> dict[str, float]:
    """docs/evaluation.md defines each figure."""
    used = np.isfinite(held.estimate + held.full.direct + held.sampling_variance)
    if used.sum() < 3:
        return {"areas": float(used.sum())}
    full = Estimates(*(getattr(held.full, field.name)[used] for field in fields(Estimates)))
    miss, sampling_variance = held.estimate[used] - full.direct, held.sampling_variance[used]
    expected = held.rmse[used] ** 2 + sampling_variance
    # Brown et al. (2001): intervals narrowed so that independent ones overlap 95% of the time.
    overlap = np.abs(full.estimate - full.direct) <= Z95 * np.sqrt(full.rmse**2 + sampling_variance)
    excess = float(np.mean(miss**2 - sampling_variance))
    has_errors = np.isfinite(expected).all()
    return {
        "areas": float(used.sum()),
        "held_out_bias": float(miss.mean()),
        "held_out_correlation": float(np.corrcoef(held.estimate[used], full.direct)[0, 1]),
        "held_out_rmse": excess**0.5 if excess > 0 else np.nan,
        "stated_rmse": float(np.sqrt(np.mean(held.rmse[used] ** 2))),
        "direct_noise": float(np.sqrt(sampling_variance.mean())),
        "variance_ratio": float(np.mean(miss**2) / np.mean(expected)),
        "held_out_coverage": float(np.mean(miss**2 <= Z95**2 * expected)) if has_errors else np.nan,
        "in_sample_agreement": float(overlap.mean()) if has_errors else np.nan,
    }
