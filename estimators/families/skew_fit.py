"""Maximum likelihood for the skew-normal model, by quasi-Newton steps from the normal fit."""

from dataclasses import astuple, dataclass, replace

import numpy as np
from scipy import linalg

from povertymap.estimators.covariates.design import Design
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.skew_normal import MOST_SKEWNESS, SkewNormal
from povertymap.estimators.families.effect_units import EffectUnits
from povertymap.estimators.families.skew_likelihood import Rules, SkewLikelihood, SkewParameters
from povertymap.estimators.mixed_model.reml import NestedFit

MOST_STEPS = 100
NEAR_ENOUGH = 0.1  # deviance left to gain, when the quadrature can no longer tell which way is up
LEAST_RATIO = 1e-5  # of an effect's variance to the households'; it stands for zero
SHAPE_TERMS = 5  # the fields of SkewParameters, which follow the coefficients


@dataclass(frozen=True)
class Accuracy:
    tolerance: float  # the search stops when a Newton step would gain less deviance than this
    one_fold: Rules
    two_fold: Rules


FULL = Accuracy(1e-4, Rules(knots=25, inner=1), Rules(knots=7, inner=11))
# A replicate needs only to come well within a standard error of its maximum.
REPLICATE = Accuracy(5e-2, Rules(knots=11, inner=1), Rules(knots=3, inner=7))


class SkewFit:
    """Parameters are the coefficients and then the fields of SkewParameters.

    This likelihood knows neither random coefficients nor a cluster level. With either, the
    slopes and variances are held at the `normal` fit's, which needs no normality to be consistent,
    and only the intercept and the two shapes are estimated.
    """

    def __init__(
        self,
        design: Design,
        scores: Floats,
        normal: NestedFit,
        near: SkewParameters | None = None,
    ) -> None:
        self.units, self.held = (
            EffectUnits(design.sample),
            bool(design.priors or design.sample.clusters),
        )
        self._offset = normal.coefficients * self.held
        if self.held:
            scores, normal = scores - design.fitted(self._offset), _of_residuals(normal, design)
        self._x, self._y = np.ones((len(scores), 1)) if self.held else design.matrix(), scores
        effort = REPLICATE if near else FULL
        self._rules = effort.two_fold if self.units.two_fold else effort.one_fold
        self._least = LEAST_RATIO * normal.residual_variance
        inner = (self._least, np.inf) if self.units.two_fold else (0, 0)
        skewness = (-MOST_SKEWNESS, MOST_SKEWNESS)
        bounds = [(-np.inf, np.inf)] * len(normal.coefficients)
        bounds += [(self._least, np.inf), inner, (normal.residual_variance / 100, np.inf)]
        bounds += [skewness, skewness]
        self._lower, self._upper = np.array(bounds).T

        start = np.clip(self._start(normal, near), self._lower, self._upper)
        if self.held:
            self._lower[1:-2] = self._upper[1:-2] = start[1:-2]
        self._information = self._rough_information(normal, start[-1])
        self.converged = self._climb(start, effort.tolerance)
        if not self.converged:  # very steep densities are the usual cause, and need more points
            self._rules = Rules(3 * self._rules.knots, 2 * self._rules.inner - 1)
            self.converged = self._climb(self._point, effort.tolerance)

    @property
    def coefficients(self) -> Floats:
        found = self._point[:-SHAPE_TERMS]
        return self._offset + np.pad(found, (0, len(self._offset) - len(found)))

    def reported(self, variance: float) -> float:
        return variance if variance > self._least else 0.0

    def _start(self, normal: NestedFit, near: SkewParameters | None) -> Floats:
        if near:
            skewness = [near.effect_skewness, near.error_skewness]
        else:
            residuals = self._y - self._x @ normal.coefficients
            errors = residuals - (normal.shrinkage * normal.residual)[self.units.sample.group]
            errors -= errors.mean()
            skewness = [0, np.clip(np.mean(errors**3) / errors.std() ** 3, -0.8, 0.8)]
        variances = *self.units.variances(normal), normal.residual_variance
        return np.array([*normal.coefficients, *variances, *skewness])

    def _rough_information(self, normal: NestedFit, error_skewness: float) -> Floats:
        """The normal model's for coefficients and effects, and a plain sample's for the errors."""
        variance = self.units.variances(normal)[0]
        reliability = variance / (variance + self.units.mean_residuals(normal)[1])
        errors = normal.variance_errors[:: 1 if self.units.are_areas else -1]
        information = linalg.block_diag(
            normal.factor @ normal.factor.T / normal.residual_variance,
            np.diag([*np.where(errors > 0, errors, 1) ** -2.0, 0, 1 + sum(reliability**3) / 6, 0]),
        )
        per_unit = np.array([1 / normal.residual_variance, 1])
        household = SkewNormal(error_skewness).information()[1:, 1:] * np.outer(per_unit, per_unit)
        degrees = max(len(self._y) - normal.shrinkage.sum(), 1)
        information[np.ix_([-3, -1], [-3, -1])] = degrees * household
        return information

    def _at(self, point: Floats) -> tuple[SkewLikelihood, Floats]:
        residuals = self._y - self._x @ point[:-SHAPE_TERMS]
        at = SkewParameters(*point[-SHAPE_TERMS:].tolist())
        found = SkewLikelihood(self.units, residuals, at, self._rules)
        return found, np.concatenate([-found.residual_scores @ self._x, astuple(found.scores)])

    def _climb(self, start: Floats, tolerance: float) -> bool:
        """Find where the scores vanish, learning the information on the way (BFGS)."""
        self._point, (self.likelihood, self._slope) = start, self._at(start)
        information, highest = self._information, self.likelihood.value
        for _ in range(MOST_STEPS):
            point, slope, step = self._point, self._slope, self._newton_step(information)
            if slope @ step < tolerance:
                return True
            if self._move(step, highest):
                highest = max(highest, self.likelihood.value)
                information = _updated(information, self._point - point, slope - self._slope)
                if _is_sound(information):
                    continue
            elif information is self._information:
                return bool(slope @ step < NEAR_ENOUGH)
            information = self._information
        return False

    def _move(self, step: Floats, highest: float) -> bool:
        """Go along `step`, as far as is uphill.

        Near the top the scores are a finer guide than the value, with its error of quadrature.
        """
        for length in 3.0 ** -np.arange(7):
            point = np.clip(self._point + length * step, self._lower, self._upper)
            likelihood, slope = self._at(point)
            near_top = likelihood.value > highest - 1 and (slope + self._slope) @ step > 0
            if near_top or likelihood.value > self.likelihood.value:
                self._point, self.likelihood, self._slope = point, likelihood, slope
                return True
        return False

    def _newton_step(self, information: Floats) -> Floats:
        """The top of the local quadratic, holding at its bound whatever would pass one."""
        low, high = self._lower - self._point, self._upper - self._point
        free = ~(((low >= 0) & (self._slope <= 0)) | ((high <= 0) & (self._slope >= 0)))
        step = np.zeros_like(low)
        while True:
            pull = (self._slope - information @ np.where(free, 0, step))[free]
            step[free] = np.linalg.solve(information[np.ix_(free, free)], pull)
            beyond = np.flatnonzero((step < low) | (step > high))
            if not len(beyond):
                return step
            allowed = np.clip(step, low, high)
            first = beyond[np.argmin(allowed[beyond] / step[beyond])]
            step[first], free[first] = allowed[first], False

    def coefficient_information(self) -> Floats:
        """The inverse of the coefficients' covariance, from differences of the scores.

        Parameters at a bound count as known. If the likelihood is not curved downwards in every
        other direction, this is the normal model's information.
        """
        p = len(self.coefficients)
        steps = 0.05 / np.sqrt(np.diag(self._information))
        free = (self._point - steps > self._lower) & (self._point + steps < self._upper)
        rows = [self._slope - self._at(self._point + step)[1] for step in np.diag(steps)[free]]
        observed = np.array(rows)[:, free] / steps[free, None]
        try:
            factor = np.linalg.cholesky((observed + observed.T)[::-1, ::-1] / 2)[-p:, -p:]
        except np.linalg.LinAlgError:
            return self._information[:p, :p]
        return (factor @ factor.T)[::-1, ::-1]


def _of_residuals(normal: NestedFit, design: Design) -> NestedFit:
    """`normal` as the fit of an intercept to its own residuals, with clusters among the errors."""
    clusters = design.sample.clusters
    errors = 1 + (clusters.ratio if clusters else 0)
    return replace(
        normal,
        coefficients=np.zeros(1),
        factor=normal.factor[:1, :1] * np.sqrt(errors),
        residual_variance=normal.residual_variance * errors,
    )


def _is_sound(information: Floats) -> bool:
    scale = np.sqrt(np.abs(np.diag(information)))
    return bool(np.linalg.eigvalsh(information / np.outer(scale, scale))[0] > 1e-12)


def _updated(information: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite."""
    expected = information @ step
    foreseen, seen = step @ expected, step @ change
    if seen < 0.2 * foreseen:
        share = 0.8 * foreseen / (foreseen - seen)
        change = share * change + (1 - share) * expected
    learnt = np.outer(change, change) / (step @ change)
    return information + learnt - np.outer(expected, expected) / foreseen
