"""A finite mixture of normals, and what a noisy measure says of a value drawn from it."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.base import NORMAL
from povertymap.estimators.distributions.quadrature import (
    QuadratureRule,
    normalised,
    standard_normal,
)
from povertymap.estimators.distributions.tabulated import Tabulated


@dataclass(frozen=True)
class Mixture:
    """The first axis runs over components. A second one, if any, holds many mixtures."""

    weights: Floats
    means: Floats
    variances: Floats

    @classmethod
    def normal(cls) -> "Mixture":
        return cls(np.ones(1), np.zeros(1), np.ones(1))

    @property
    def mean(self) -> Floats:
        return (self.weights * self.means).sum(axis=0)

    @property
    def variance(self) -> Floats:
        return (self.weights * (self.variances + (self.means - self.mean) ** 2)).sum(axis=0)

    def with_variance(self, variance: float) -> "Mixture":
        """The same shape, with mean zero and this variance."""
        ratio = variance / self.variance
        means = np.sqrt(ratio) * (self.means - self.mean)
        return Mixture(self.weights, means, ratio * self.variances)

    def log_joint(self, measured: Floats, sampling_variance: Floats | float) -> Floats:
        """(K, m) the joint log density of a component and a measure with normal noise."""
        total = self.variances[:, None] + sampling_variance
        squares = (measured - self.means[:, None]) ** 2 / total
        log_weights = np.log(np.maximum(self.weights, 1e-300))[:, None]
        return log_weights - (squares + np.log(2 * np.pi * total)) / 2

    def given(self, measured: Floats, sampling_variance: Floats) -> tuple["Mixture", Floats]:
        """The value's distribution given each measure, and the measures' log densities.

        This is the central-limit form of Elbers and van der Weide's (2014) Lemma 2.
        """
        weights, log_density = normalised(self.log_joint(measured, sampling_variance), axis=0)
        means, variances = self.means[:, None], self.variances[:, None]
        shrinkage = variances / (variances + sampling_variance)
        means = means + shrinkage * (measured - means)
        return Mixture(weights, means, shrinkage * sampling_variance), log_density

    def density(self, values: Floats) -> Floats:
        return np.exp(self.log_joint(values, 0.0)).sum(axis=0)

    def cdf(self, values: Floats) -> Floats:
        return ndtr((values[:, None] - self.means) / np.sqrt(self.variances)) @ self.weights

    def distribution(self) -> Tabulated:
        reach = np.abs(self.means) + NORMAL.reach * np.sqrt(self.variances)
        return Tabulated.of_cdf(self.cdf, float(reach.max()))

    def quadrature(self, count: int) -> QuadratureRule:
        """(mixtures, points) with `count` Gauss-Hermite points for each component."""
        weights, means, variances = (np.atleast_2d(part.T) for part in vars(self).values())
        rule = standard_normal(count)
        about_means = QuadratureRule(np.sqrt(variances)[..., None] * rule.points, rule.weights)
        return QuadratureRule(means, weights).plus(about_means)
