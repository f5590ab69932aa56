"""The likelihood of the skew-normal nested-error model, by adaptive quadrature.

Diallo and Rao (2014) write it with a normal probability in as many dimensions as an area has
households. But given the effects the households are independent, so it is an integral over the
unit's standardised effect a, of integrals over its groups' standardised normal effects b:

    L = integral of p(a) * product over groups of
            integral of phi(b) * product over households of f((r - sd_u * a - sd_v * b) / sd_e).

A normal approximation to the posterior places the points. The inner rule is Gauss-Hermite. The
log likelihood of a is smooth, so a few knots carry it to a lattice fine enough for a steep p(a).

Scores are posterior means (Fisher's identity), either of the households' slopes or of the slope of
the effect's own density. Quadrature does the first well for an effect that the sample says little
of, and the second for one that it pins down, so the two are blended by the effect's shrinkage.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline

from povertymap.estimators.by_group import sum_matrix
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.quadrature import (
    QuadratureRule,
    normalised,
    standard_normal,
)
from povertymap.estimators.distributions.skew_normal import DensityTable, SkewNormal
from povertymap.estimators.families.effect_units import EffectUnits

LATTICE = np.linspace(-7, 7, 57)  # in standard deviations of a, given the sample
ADAPTATIONS = 3
BLOCK = 20_000  # values of the density at a time, to stay in the processor's cache


@dataclass(frozen=True)
class Rules:
    """How many points the two integrals take."""

    knots: int
    inner: int


@dataclass(frozen=True)
class SkewParameters:
    """All but the coefficients."""

    effect_variance: float
    inner_variance: float
    error_variance: float
    effect_skewness: float
    error_skewness: float


@cache
def _knots(count: int) -> tuple[Floats, Floats]:
    """Knots, and the (lattice, knots) matrix of a spline that goes on as a parabola at each end."""
    knots = np.linspace(-1, 1, count) * min(standard_normal(count).points[-1], 4.5)
    basis = np.eye(count)
    matrix = CubicSpline(knots, basis)(LATTICE)
    for beyond, end in ((knots[0] > LATTICE, slice(3)), (knots[-1] < LATTICE, slice(-3, None))):
        matrix[beyond] = CubicSpline(knots[end], basis[end])(LATTICE[beyond])
    return knots, matrix


class SkewLikelihood:
    """The model at one set of parameters. Inside, everything is in units of sd_e."""

    def __init__(
        self, units: EffectUnits, residuals: Floats, at: SkewParameters, rules: Rules
    ) -> None:
        self.units, self.at, self.rules = units, at, rules
        self.sd = float(np.sqrt(at.error_variance))
        self.sd_u, self.sd_v = np.sqrt([at.effect_variance, at.inner_variance]) / self.sd
        self.z = residuals / self.sd
        reach = np.abs(self.z).max() + 3 * (self.sd_u + self.sd_v) + 2
        self._error = DensityTable(SkewNormal(at.error_skewness), reach)
        self._effect = DensityTable(SkewNormal(at.effect_skewness), 10)
        self._adapt()
        self._integrate()

    def _adapt(self) -> None:
        """Replace each group's log likelihood of w = u + v by shift * w - precision * w^2 / 2.

        The parabola matches the slopes one posterior standard deviation either side of the mean.
        """
        sample, unit = self.units.sample, self.units.of_group
        self.precision, self.shift = sample.count, sample.total(self.z)
        self._locate(first=True)
        for _ in range(ADAPTATIONS):
            spread = np.hypot(self.left * self.sd_u * self.spread[unit], self.sd_v * self.left**0.5)
            spread = np.maximum(spread, 0.01)
            mean = self.left * (self.sd_u * self.centre[unit] + self.sd_v**2 * self.shift)
            under, above = (
                -sample.total(self._error.at(self.z - w[sample.group])[1])
                for w in (mean - spread, mean + spread)
            )
            self.precision = (under - above) / (2 * spread)
            self.shift = (under + above) / 2 + self.precision * mean
            self._locate()

    def _locate(self, first: bool = False) -> None:
        """The posterior mean and spread of a, under the parabolas and at `first` a normal p(a)."""
        self.left = 1 / (1 + self.sd_v**2 * self.precision)
        precision = self.sd_u**2 * self.units.total(self.left * self.precision)
        shift = self.sd_u * self.units.total(self.left * self.shift)
        if first:
            self.centre, self.spread = shift / (1 + precision), (1 + precision) ** -0.5
            return
        a = self.centre[:, None] + self.spread[:, None] * LATTICE[::2]
        logs = a * (shift[:, None] - precision[:, None] * a / 2) + self._effect.at(a.copy())[0]
        posterior = QuadratureRule(a, normalised(logs)[0])
        self.centre = posterior.mean
        # A posterior that lies off the lattice looks narrower than it is.
        self.spread = np.maximum(np.sqrt(posterior.variance), self.spread / 2)

    def _inner(self, a: Floats) -> tuple[QuadratureRule, Floats, Floats, Floats]:
        """For (G, J) values of a: b's posterior, the log likelihood, and households' scores."""
        sample, rule = self.units.sample, standard_normal(self.rules.inner)
        pull = self.shift[:, None] - self.precision[:, None] * self.sd_u * a
        spread = np.sqrt(self.left)[:, None, None]
        b = (self.sd_v * self.left[:, None] * pull)[..., None] + spread * rule.points
        effects = (self.sd_u * a[..., None] + self.sd_v * b).reshape(len(a), -1)
        values, slopes, scores = np.empty((3, len(self.z), effects.shape[1]))
        size = max(BLOCK // effects.shape[1], 1)
        for first in range(0, len(self.z), size):
            rows = slice(first, first + size)
            errors = self.z[rows, None] - effects[sample.group[rows]]
            values[rows], slopes[rows], scores[rows] = self._error.at(errors)
        log_weights = np.log(rule.weights * spread) + (rule.points**2 - b**2) / 2
        weights, logs = normalised(log_weights + (sample.by_group @ values).reshape(b.shape))
        return QuadratureRule(b, weights), logs, slopes, scores

    def _integrate(self) -> None:
        units, sample, unit = self.units, self.units.sample, self.units.of_group
        knots, spline = _knots(self.rules.knots)
        a = (self.centre[:, None] + self.spread[:, None] * knots)[unit]
        inner, logs, slopes, scores = self._inner(a)

        lattice = self.centre[:, None] + self.spread[:, None] * LATTICE
        log_prior, prior_slopes, prior_scores = self._effect.at(lattice.copy())
        by_unit = sum_matrix(unit, units.sampled + 1) @ logs
        posterior, log_totals = normalised(log_prior + by_unit @ spline.T)
        log_totals += np.log(self.spread * (LATTICE[1] - LATTICE[0]))
        self.value = float(log_totals[:-1].sum() - len(self.z) * np.log(self.sd))
        self.effect = QuadratureRule(self.sd * self.sd_u * lattice, posterior)

        at_knots = (posterior @ spline)[unit]
        weights = (at_knots[..., None] * inner.weights).reshape(len(a), -1)
        by_household = np.vecdot(weights[sample.group], slopes)
        pulls = -(sample.by_group @ slopes).reshape(inner.points.shape)
        by_knot, along_v = self._through_groups(inner, pulls)
        by_group, along_u = self._through_units(at_knots * by_knot, a, posterior * prior_slopes)
        by_household -= ((by_group + sample.total(by_household)) / sample.count)[sample.group]

        along_v_total = float(np.vdot(at_knots, along_v))
        along_z = by_household @ self.z + self.sd_u * along_u + self.sd_v * along_v_total
        twice_variance = 2 * self.at.error_variance
        self.residual_scores = by_household / self.sd
        self.scores = SkewParameters(
            effect_variance=along_u / (twice_variance * self.sd_u),
            inner_variance=along_v_total / (twice_variance * self.sd_v) if self.sd_v else 0.0,
            error_variance=-(len(self.z) + along_z) / twice_variance,
            effect_skewness=float(np.vdot(posterior[:-1], prior_scores[:-1])),
            error_skewness=float(np.vdot(weights, sample.by_group @ scores)),
        )

    def _through_groups(self, b: QuadratureRule, pulls: Floats) -> tuple[Floats, Floats]:
        """(G, J) the derivatives of each group's log likelihood in u and in sd_v.

        `pulls` are its households' summed slopes in w at b's points.
        """
        left, of_prior = self.left[:, None], (self.sd_v * self.precision * self.left)[:, None]
        weighted = b.weights * pulls
        in_u = left * weighted.sum(axis=2) + of_prior * b.mean
        in_sd = left * np.vecdot(weighted, b.points)
        return in_u, in_sd + of_prior * (np.vecdot(b.weights, b.points**2) - 1)

    def _through_units(self, pulls: Floats, a: Floats, prior: Floats) -> tuple[Floats, float]:
        """The log likelihood's derivatives in a shift of each group's fitted values, and in sd_u.

        `pulls` at the knots `a`, and log p(a)'s slopes on the lattice, carry posterior weights.
        """
        units, unit, share = self.units, self.units.of_group, self.left * self.precision
        left = 1 / (1 + self.sd_u**2 * units.total(share))
        by_group, prior_mean = pulls.sum(axis=1), prior.sum(axis=1)
        imbalance = self.sd_u * units.total(by_group) + prior_mean
        by_group -= share * (self.sd_u * left * imbalance)[unit]
        of_prior = 1 + self.centre * prior_mean + self.spread * (prior @ LATTICE)
        in_sd = left @ units.total(np.vecdot(pulls, a)) - (1 - left) @ of_prior / self.sd_u
        return by_group, float(in_sd)

    def group_posterior(self, effect: Floats) -> QuadratureRule:
        """(G, J, points) v given the sample, at (G, J) values of u; both in the scores' units."""
        return self._inner(effect / (self.sd * self.sd_u))[0].scaled(self.sd * self.sd_v)
