"""The criteria of Masaki et al. (2020, section III.H), and a few more. Areas weigh equally."""

from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Flags, Floats
from povertymap.estimators.mse.intervals import Z95
from povertymap.estimators.results import Estimates

FIFTHS = 5


@dataclass(frozen=True)
class Trials:
    """One method's estimates of one indicator: (surveys, A) in each field."""

    estimates: Estimates
    sampled: Flags
    truth: Floats

    @property
    def scored(self) -> Flags:
        return np.isfinite(self.estimates.estimate + self.truth)

    @property
    def has_interval(self) -> Flags:
        return self.scored & np.isfinite(self.estimates.upper - self.estimates.lower)

    @property
    def covered(self) -> Flags:
        return (self.estimates.lower <= self.truth) & (self.truth <= self.estimates.upper)

    @property
    def fifth(self) -> Floats:
        """0 to 4 by each survey's own ranking of the estimates; NaN where there is no interval."""
        has = self.has_interval
        ranks = np.where(has, self.estimates.estimate, np.inf).argsort(1, stable=True).argsort(1)
        return np.where(has, ranks * FIFTHS // np.maximum(has.sum(1, keepdims=True), 1), np.nan)


def _mean(values: Floats | Flags, where: Flags) -> float:
    return float(values[where].mean()) if where.any() else np.nan


def _correlation(estimate: Floats, truth: Floats, scored: Flags) -> float:
    varies = scored.sum() > 2 and np.ptp(estimate[scored]) > 0 and np.ptp(truth[scored]) > 0
    return float(np.corrcoef(estimate[scored], truth[scored])[0, 1]) if varies else np.nan


def score(trials: Trials) -> dict[str, float]:
    """Each criterion over all surveys and areas; docs/evaluation.md defines them."""
    found, truth = trials.estimates, trials.truth
    scored, has, covered = trials.scored, trials.has_interval, trials.covered
    error = found.estimate - truth
    with np.errstate(divide="ignore", invalid="ignore"):
        relative, cv = error / np.abs(truth), found.rmse / np.abs(found.estimate)
        standardised = np.where(error == 0, 0, np.abs(error) / found.rmse)[has]
        both = scored & np.isfinite(found.direct)
        gain = np.float64(_mean((found.direct - truth) ** 2, both)) / _mean(error**2, both)
    reach = np.quantile(standardised, 0.95, method="inverted_cdf") if has.any() else np.nan
    correlations = np.array(list(map(_correlation, found.estimate, truth, scored)))
    by_survey = np.array(list(map(_mean, covered, has)))
    by_survey = by_survey[np.isfinite(by_survey)]
    return {
        "share_estimated": float(scored.mean()),
        "share_with_interval": float(has.mean()),
        "true_mean": _mean(truth, scored),
        "mean_before_benchmark": _mean(found.unbenchmarked, scored),
        "mean": _mean(found.estimate, scored),
        "relative_bias": _mean(relative, scored & (truth != 0)),
        "mean_mse": _mean(found.rmse**2, has),
        "mean_cv": _mean(cv, has & (found.estimate != 0)),
        "correlation": _mean(correlations, np.isfinite(correlations)),
        "rmse": float(np.sqrt(_mean(error**2, scored))),
        "sample_size_gain": float(gain),
        "width": _mean(found.upper - found.lower, has),
        "mse_factor_for_95": float((reach / Z95) ** 2),
        "coverage": _mean(covered, has),
        "coverage_se": (
            float(by_survey.std(ddof=1) / np.sqrt(len(by_survey))) if len(by_survey) > 1 else np.nan
        ),
        "coverage_sampled": _mean(covered, has & trials.sampled),
        "coverage_unsampled": _mean(covered, has & ~trials.sampled),
        **{f"coverage_fifth_{k + 1}": _mean(covered, trials.fifth == k) for k in range(FIFTHS)},
    }
