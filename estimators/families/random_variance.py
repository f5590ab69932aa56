"""Normal errors whose variance differs from place to place.

The share of a village under a low line depends as much on its spread as on its mean, so one
household variance makes areas look more alike, and more certain, than they are. Here

    log(variance) = a0 + a1 t + a2 t^2 + area effect + sub-area effect,

where t is the sub-area's mean score, effects included. Under normality a group's sample variance
is independent of its mean, and its log has a known bias and the variance trigamma(df / 2), so this
second model is a two-fold fit with known sampling variances.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import digamma, gammaincinv, polygamma

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import Component
from povertymap.estimators.families.base import HouseholdModel
from povertymap.estimators.families.normal import FixedPart, NormalModel
from povertymap.estimators.mixed_model.blup import Effects
from povertymap.estimators.mixed_model.fitters import Fitter
from povertymap.estimators.mixed_model.reml import GroupMeans, fit_reml, solve_at

# Three Gauss-Hermite nodes for a standard normal variable.
NODES = ((-np.sqrt(3), 1 / 6), (0.0, 2 / 3), (np.sqrt(3), 1 / 6))
GROUPS_PER_TERM = 15
NO_INFORMATION = 1e8  # the sampling variance given to a group of one household


@dataclass(frozen=True)
class Trend:
    """A polynomial in the mean score, held flat beyond the range of the sample."""

    low: float
    high: float
    terms: int

    def basis(self, mean: Floats) -> Floats:
        return np.vander(self._position(mean), self.terms, increasing=True).astype(float)

    def _position(self, mean: Floats) -> Floats:
        return np.clip((2 * mean - self.low - self.high) / max(self.high - self.low, 1e-300), -1, 1)

    def at(self, mean: Floats, coefficients: Floats) -> Floats:
        return np.asarray(np.polyval(coefficients[::-1], self._position(mean)), float)


@dataclass(frozen=True)
class LogVariances:
    """What turns each group's sum of squares into an unbiased log variance. All (G,)."""

    degrees: Floats
    bias: Floats
    sampling_variance: Floats
    floor: Floats  # the 0.1% point of a sum of squares over its variance: ties would give log 0

    @classmethod
    def of(cls, degrees: Floats) -> "LogVariances":
        half = np.maximum(degrees, 1) / 2
        sampling_variance = np.where(degrees > 0, polygamma(1, half), NO_INFORMATION)
        floor = 2 * gammaincinv(half, 1e-3)
        return cls(degrees, digamma(half) + np.log(2), sampling_variance, floor)

    def estimate(self, squares: Floats, pooled: float) -> Floats:
        return np.log(np.maximum(squares / pooled, self.floor)) - self.bias


class RandomVarianceModel(NormalModel):
    def __init__(
        self,
        design: Design,
        scores: Floats,
        fitter: Fitter,
        near: "RandomVarianceModel | None" = None,
    ) -> None:
        super().__init__(design, scores, fitter, near.nested if near else None)
        sample = design.sample
        self._logs: LogVariances = near._logs if near else LogVariances.of(sample.degrees)
        fitted = design.fitted(self.nested.coefficients)
        squares = sample.total(sample.deviations(scores - fitted) ** 2)
        mean = sample.means(fitted) + self.effects.for_groups()[0]

        self._trend = _trend_for(mean)
        logs = self._logs.estimate(squares, self.nested.residual_variance)
        data = GroupMeans(self._trend.basis(mean), logs, self._logs.sampling_variance)
        if near:  # as in the model of the mean, the bootstrap varies the true variances instead
            spread = solve_at(data, sample.nesting, near._spread.fit.ratios)
        else:
            spread = fit_reml(data, sample.nesting, tolerance=1e-8, adjusted=True)
        self._spread: Effects = Effects(
            spread, replace(sample, clusters=None), design.population.geography
        )

        # The level comes from the pooled variance, which does not rest on normality as logs do.
        own, posterior_variance = self._spread.for_groups()
        relative = np.exp(data.x @ spread.coefficients + own + posterior_variance / 2)
        pooled = np.average(relative, weights=self._logs.degrees)
        self._level = self.nested.residual_variance / pooled

    def _log_variance(self, mean: Floats) -> Floats:
        return np.log(self._level) + self._trend.at(mean, self._spread.fit.coefficients)

    def predictive(self, epoch: int = 0) -> Iterable[Component]:
        """Quadrature over the log variance; given that, the mean's effect is again normal.

        The two are correlated through the trend, which is taken as linear over the mean's
        uncertainty.
        """
        fixed = self._fixed[epoch]
        effect, posterior_variance = self.effects.for_subareas()
        own, own_variance = self._spread.for_subareas()
        sd = np.sqrt(posterior_variance)
        above, under = (self._log_variance(fixed.by_subarea + effect + s * sd) for s in (1, -1))
        slope = (above - under) / 2
        log_sd = np.sqrt(own_variance + self._spread.unshared_variance + slope**2)
        shared = sd * slope / np.maximum(log_sd, 1e-300)
        for node, weight in NODES:
            household = np.exp((above + under) / 2 + own + node * log_sd)
            variance = household + posterior_variance - shared**2
            yield self._component(fixed, effect + node * shared, variance, weight)

    def _variances(self, fixed: FixedPart, effect: Floats, spread: Floats) -> Floats:
        logs = self._log_variance(fixed.by_subarea + effect) + spread
        return np.exp(logs + self._spread.unshared_variance / 2)

    def given_effects(self, effect: Floats, rng: np.random.Generator, epoch: int) -> Component:
        fixed = self._fixed[epoch]
        variances = self._variances(fixed, effect, self._spread.draw_given_sample(rng))
        return self._component(fixed, effect, variances)

    def _draw_variances(
        self, rng: np.random.Generator, fixed: FixedPart, effect: Floats, sample_mean: Floats
    ) -> tuple[Floats, Floats]:
        sample, (spread, of_group) = self.design.sample, self._spread.draw(rng)
        logs = self._log_variance(sample.means(sample_mean)) + of_group
        return self._variances(fixed, effect, spread), np.exp(logs)[sample.group]

    def refit(self, design: Design, scores: Floats) -> HouseholdModel:
        return RandomVarianceModel(design, scores, self.fitter, near=self)

    @property
    def converged(self) -> bool:
        return self.nested.converged and self._spread.fit.converged

    @property
    def parameters(self) -> dict[str, float]:
        fit, found = self._spread.fit, dict(super().parameters)
        if (unequal_effects := self.nested.variance_multiplier) is not None:
            found["effect_sd_smallest_factor"] = float(np.sqrt(unequal_effects.min()))
            found["effect_sd_largest_factor"] = float(np.sqrt(unequal_effects.max()))
        return found | {
            "log_variance_area_sd": float(np.sqrt(fit.area_variance)),
            "log_variance_subarea_sd": float(np.sqrt(fit.group_variance)),
        }


def _trend_for(means: Floats) -> Trend:
    """Up to a quadratic, as far as the number and the spread of the groups' means allow."""
    low, high = np.quantile(means, [0.002, 0.998])
    distinct = len(np.unique(np.round((means - low) / max(high - low, 1e-9), 3)))
    return Trend(float(low), float(high), int(np.clip(distinct // GROUPS_PER_TERM, 1, 3)))
