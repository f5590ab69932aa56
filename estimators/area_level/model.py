"""The nested model of observations whose variances are known, as the probit model needs it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from povertymap.estimators.data import UNKNOWN, Floats, Ints
from povertymap.estimators.mixed_model.reml import (
    GroupMeans,
    NestedFit,
    Nesting,
    fit_reml,
)

# A row scaled by this much, with its variance to match, does not feel the random effects.
APART = 1e4


@dataclass(frozen=True)
class PseudoObservations:
    """Rows that inform the coefficients alone: target = x @ coefficients + a standard normal."""

    x: Floats
    target: Floats

    @classmethod
    def none(cls, terms: int) -> "PseudoObservations":
        return cls(np.empty((0, terms)), np.empty(0))

    @classmethod
    def prior(cls, reach: Floats, middle: float, sd: float) -> "PseudoObservations":
        """A weak prior, which keeps finite the term of a region whose sample has nobody poor.

        Moving a column by its `reach`, half its range, moves the prediction by about `sd`. The
        intercept comes first, and is within about twice `sd` of `middle`.
        """
        precision = np.concatenate([[0.5], reach[1:]]) / sd
        return cls(np.diag(precision), middle * precision * (np.arange(len(reach)) == 0))

    def __add__(self, other: "PseudoObservations") -> "PseudoObservations":
        target = np.concatenate([self.target, other.target])
        return PseudoObservations(np.vstack([self.x, other.x]), target)


@dataclass(frozen=True)
class Targets:
    """Places whose x'b + u + v is wanted."""

    x: Floats  # (M, p)
    area: Ints  # (M,)
    group: Ints  # (M,) UNKNOWN where not sampled


@dataclass(frozen=True)
class Posterior:
    mean: Floats  # (M,)
    own_variance: Floats  # (M,) were the coefficients known
    gradient: Floats  # (M, p) of the mean in the coefficients, scaled to their unit covariance

    @cached_property
    def variance(self) -> Floats:
        return self.own_variance + np.einsum("ij,ij->i", self.gradient, self.gradient)


@dataclass(frozen=True)
class Solution:
    data: GroupMeans
    nesting: Nesting
    fit: NestedFit

    @cached_property
    def whitening(self) -> Floats:
        """W with W W' the covariance of the coefficients."""
        factor = self.fit.factor
        inverse = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        return np.sqrt(self.fit.residual_variance) * inverse.T

    def posterior(self, targets: Targets) -> Posterior:
        """The M targets' BLUPs, with g1 as `own_variance`, and g2 from the `gradient`."""
        fit, area, group = self.fit, targets.area, targets.group
        shrinkage = np.where(group == UNKNOWN, 0, fit.shrinkage[group])
        left = 1 - shrinkage
        effects = left * fit.area_blup[area] + shrinkage * fit.residual[group]
        variance = left**2 * fit.area_posterior_variance[area] + left * fit.group_variance

        precision = 1 / (fit.group_variance + fit.residual_variance * self.data.sampling_variance)
        pooled = self.nesting.by_area @ (precision[:, None] * self.data.x)
        gradient = targets.x - (fit.area_posterior_variance[:, None] * pooled)[area] * left[:, None]
        if fit.group_variance > 0:
            gradient -= shrinkage[:, None] * self.data.x[group]
        mean = targets.x @ fit.coefficients + effects
        return Posterior(mean, variance, gradient @ self.whitening)


def solve(
    data: GroupMeans,
    nesting: Nesting,
    how: str = "reml",
    extra: PseudoObservations | None = None,
    near: NestedFit | None = None,
    tolerance: float = 1e-14,
) -> Solution:
    """Fit y = x'b + u + v + sampling error to G groups, by "reml" or "ml". `extra` is a prior."""
    groups, extra = len(data.y), extra or PseudoObservations.none(data.x.shape[1])
    spare = np.full(len(extra.x), nesting.areas)
    group_area = np.append(nesting.group_area, spare)
    wider = replace(nesting, group_area=group_area, areas=nesting.areas + 1)
    x, y = np.vstack([data.x, APART * extra.x]), np.append(data.y, APART * extra.target)
    longer = GroupMeans(x, y, np.append(data.sampling_variance, np.full(len(spare), APART**2)))
    start = np.full(2, np.median(data.sampling_variance)) if near is None else near.ratios
    fit = fit_reml(longer, wider, reml=how == "reml", start=start, tolerance=tolerance)
    trimmed = replace(
        fit,
        residual=fit.residual[:groups],
        shrinkage=fit.shrinkage[:groups],
        area_blup=fit.area_blup[:-1],
        area_posterior_variance=fit.area_posterior_variance[:-1],
    )
    return Solution(data, nesting, trimmed)
