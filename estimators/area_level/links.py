"""The scales on which Fay-Herriot models are linear.

On the two scales for rates, a sampling variance is given as 1 / (4 * effective sample size), which
is the arcsine's. On the plain scale it is that of the direct estimate.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, logit, ndtr, softmax, wofz

from povertymap.estimators.area_level.engine.fitting import solve
from povertymap.estimators.area_level.engine.solution import Fit, Problem, Solution
from povertymap.estimators.area_level.expectation_propagation import (
    Moments,
    Sites,
    propagate,
    propagate_means,
)
from povertymap.estimators.area_level.model import PseudoObservations
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.mills import log_cdf_derivatives
from povertymap.estimators.mse.intervals import ARCSINE

RIGHT_ANGLE = np.pi / 2
REFIT_TOLERANCE = 1e-3  # of deviance
NODES, WEIGHTS = np.polynomial.legendre.leggauss(32)
NORMAL_NODES = np.linspace(-7, 7, 57)
NORMAL_WEIGHTS = softmax(-(NORMAL_NODES**2) / 2)


class Link(ABC):
    @abstractmethod
    def sites(self, direct: Floats, sampling_variance: Floats) -> Sites:
        """The direct estimates as normal observations on this scale."""

    @abstractmethod
    def back(self, linear: Floats) -> Floats:
        """The inverse link."""

    @abstractmethod
    def mean(self, mean: Floats, variance: Floats) -> Floats:
        """The mean of `back` of a normal variable, which corrects the bias of `back(mean)`."""

    @abstractmethod
    def spread(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The variance of `back` of a normal variable, and its mean slope."""

    @abstractmethod
    def observe(
        self, linear: Floats, sampling_variance: Floats, rng: np.random.Generator
    ) -> Floats:
        """Direct estimates drawn about the true values `back(linear)`."""

    @abstractmethod
    def fit(self, direct: Problem, near: Fit | None = None) -> Solution:
        """Fit on this scale to direct estimates on their own. A refit starts from `near`."""

    @abstractmethod
    def predict(self, direct: Problem, fitted: Solution) -> Solution:
        """As `fit`, but keeping the variances that `fitted` has for the same cells."""


class Identity(Link):
    def sites(self, direct: Floats, sampling_variance: Floats) -> Sites:
        return Sites(direct, 1 / sampling_variance)

    def back(self, linear: Floats) -> Floats:
        return linear

    def mean(self, mean: Floats, variance: Floats) -> Floats:
        return mean

    def spread(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        return variance, np.ones_like(variance)

    def observe(
        self, linear: Floats, sampling_variance: Floats, rng: np.random.Generator
    ) -> Floats:
        return rng.normal(linear, np.sqrt(sampling_variance))

    def fit(self, direct: Problem, near: Fit | None = None) -> Solution:
        return solve(direct, near, 1e-14 if near is None else REFIT_TOLERANCE)

    def predict(self, direct: Problem, fitted: Solution) -> Solution:
        return fitted.for_data(direct.y)


class BinomialLink(Link):
    """A rate's direct estimate is binomial, at its effective sample size.

    The usual fit takes the transformed rate as normal. With few poor households in a sample it is
    not, and at 0 or 1 it may not exist. So that fit is only the start: expectation propagation then
    matches each value and variance to the binomial likelihood, which changes nothing where the
    counts are large.
    """

    middle: float  # a rate of a half
    prior_sd: float  # of the weak prior on coefficients

    @abstractmethod
    def tilted(self, rate: Floats, size: Floats, mean: Floats, variance: Floats) -> Moments:
        """Mean and variance of a normal variable, given that a sample of `size` showed `rate`."""

    def observe(
        self, linear: Floats, sampling_variance: Floats, rng: np.random.Generator
    ) -> Floats:
        size = 1 / (4 * sampling_variance)
        trials = np.maximum(size + rng.random(len(size)), 1).astype(np.int64)
        return rng.binomial(trials, self.back(linear)) / trials

    def fit(self, direct: Problem, near: Fit | None = None) -> Solution:
        prior = PseudoObservations.prior(np.ptp(direct.x, axis=0) / 2, self.middle, self.prior_sd)

        def fit_to(sites: Sites, start: Fit | None, tolerance: float) -> tuple[Solution, Moments]:
            normal = replace(
                direct, y=sites.value, sampling_variance=1 / sites.precision, prior=prior
            )
            solution = solve(normal, start, tolerance)
            posterior = solution.of_seen()
            return solution, (posterior.mean, posterior.variance)

        sites = self.sites(direct.y, direct.sampling_variance)
        return propagate(sites, fit_to, self._tilt(direct), near)

    def predict(self, direct: Problem, fitted: Solution) -> Solution:
        start = fitted.for_data(self.sites(direct.y, direct.sampling_variance).value)
        return propagate_means(start, self._tilt(direct))

    def _tilt(self, direct: Problem) -> Callable[[Floats, Floats], Moments]:
        return partial(self.tilted, np.clip(direct.y, 0, 1), 1 / (4 * direct.sampling_variance))


class Arcsine(BinomialLink):
    """rate = sin(angle)^2."""

    middle, prior_sd = RIGHT_ANGLE / 2, 0.5

    def sites(self, direct: Floats, sampling_variance: Floats) -> Sites:
        return Sites(ARCSINE.forward(direct), 1 / sampling_variance)

    def back(self, linear: Floats) -> Floats:
        return ARCSINE.back(linear)

    def mean(self, mean: Floats, variance: Floats) -> Floats:
        return np.clip((1 - _characteristic_function(2, mean, variance).real) / 2, 0, 1)

    def spread(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        double = _characteristic_function(2, mean, variance)
        squares = (1 + _characteristic_function(4, mean, variance).real) / 2
        return np.maximum(squares - double.real**2, 0) / 4, double.imag

    def tilted(self, rate: Floats, size: Floats, mean: Floats, variance: Floats) -> Moments:
        return tilted_by_binomial(rate, size, mean, variance)


class Logit(BinomialLink):
    """rate = 1 / (1 + exp(-x)). Its integrals are by the trapezoid rule."""

    middle, prior_sd = 0.0, 3.0

    def sites(self, direct: Floats, sampling_variance: Floats) -> Sites:
        size = 1 / (4 * sampling_variance)
        rate = (size * np.clip(direct, 0, 1) + 0.5) / (size + 1)
        return Sites(logit(rate), (size + 1) * rate * (1 - rate))

    def back(self, linear: Floats) -> Floats:
        return expit(linear)

    def _rates(self, mean: Floats, variance: Floats) -> Floats:
        return expit(mean[:, None] + np.sqrt(variance)[:, None] * NORMAL_NODES)

    def mean(self, mean: Floats, variance: Floats) -> Floats:
        return self._rates(mean, variance) @ NORMAL_WEIGHTS

    def spread(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        rates = self._rates(mean, variance)
        squares = (rates - (rates @ NORMAL_WEIGHTS)[:, None]) ** 2
        return squares @ NORMAL_WEIGHTS, (rates * (1 - rates)) @ NORMAL_WEIGHTS

    def tilted(self, rate: Floats, size: Floats, mean: Floats, variance: Floats) -> Moments:
        low, high = mean - size * (1 - rate) * variance, mean + size * rate * variance
        low, high = np.maximum(low, np.minimum(mean, -30)), np.minimum(high, np.maximum(mean, 30))
        for _ in range(20):
            mode = (low + high) / 2
            rising = size * (rate - expit(mode)) > (mode - mean) / variance
            low, high = np.where(rising, mode, low), np.where(rising, high, mode)
        sd = 1 / np.sqrt(1 / variance + size * expit(mode) * expit(-mode))
        # The nodes spread out, since with nobody poor one tail is the prior's.
        x = mode[:, None] + 2 * sd[:, None] * np.sinh(NORMAL_NODES / 2)
        density = size[:, None] * (log_expit(x) - (1 - rate)[:, None] * x)
        density -= (x - mean[:, None]) ** 2 / (2 * variance[:, None])
        weights = softmax(density + np.log(np.cosh(NORMAL_NODES / 2)), axis=1)
        first = np.einsum("ij,ij->i", weights, x)
        return first, np.einsum("ij,ij->i", weights, (x - first[:, None]) ** 2)


RATE_LINKS: dict[str, Link] = {"arcsine": Arcsine(), "logit": Logit(), "none": Identity()}


def _characteristic_function(k: int, mean: Floats, variance: Floats) -> np.ndarray:
    """E exp(ik * angle) for a normal angle held between 0 and a right angle."""
    sd = np.sqrt(np.maximum(variance, 1e-30))
    whole = np.exp(1j * k * mean - k**2 * variance / 2)

    def below(edge: float) -> np.ndarray:
        """The part of `whole` from under `edge`, by Faddeeva's function of the smaller tail."""
        z = (edge - mean) / sd
        side = np.where(z < 0, 1, -1)
        faddeeva = wofz((1j * np.abs(z) - side * k * sd) / 2**0.5)
        tail = np.exp(1j * k * edge - z**2 / 2) * faddeeva / 2
        return np.where(z < 0, tail, whole - tail)

    ends = ndtr(-mean / sd) + ndtr((mean - RIGHT_ANGLE) / sd) * np.exp(1j * k * RIGHT_ANGLE)
    return below(RIGHT_ANGLE) - below(0.0) + ends


def tilted_by_binomial(rate: Floats, size: Floats, mean: Floats, variance: Floats) -> Moments:
    """Mean and variance of a normal angle, given that a sample of `size` showed `rate`."""
    # By symmetry only rates up to a half are needed, and so only the lower end of the scale.
    high = rate > 0.5
    rate, mean = np.where(high, 1 - rate, rate), np.where(high, RIGHT_ANGLE - mean, mean)
    poor, other = 2 * size * rate, 2 * size * (1 - rate)
    left, right = np.zeros_like(mean), np.full_like(mean, RIGHT_ANGLE)
    for _ in range(14):
        mode = (left + right) / 2
        tangent = np.tan(mode)
        rising = poor / tangent - other * tangent > (mode - mean) / variance
        left, right = np.where(rising, mode, left), np.where(rising, right, mode)
    # The log density is at least this curved everywhere, so no mass lies beyond the window.
    reach = 6.5 / np.sqrt(1 / variance + 2 * size)
    left, right = np.maximum(left - reach, 0), np.minimum(right + reach, RIGHT_ANGLE)
    half = (right - left)[:, None] / 2
    angle = left[:, None] + half * (1 + NODES)
    tangent = np.tan(angle) ** 2
    density = (size * rate)[:, None] * np.log(tangent) - size[:, None] * np.log1p(tangent)
    density -= (angle - mean[:, None]) ** 2 / (2 * variance[:, None])

    # Every angle under zero is a rate of zero, which a sample with nobody poor allows.
    sd = np.sqrt(variance)
    z = -mean / sd
    log_under = np.where(rate == 0, log_ndtr(z) + np.log(sd * np.sqrt(2 * np.pi)), -np.inf)
    mills, curvature = log_cdf_derivatives(z)
    under_mean, under_variance = mean - sd * mills, variance * (1 - curvature)

    peak = np.maximum(density.max(axis=1), log_under)
    inside, under = np.exp(density - peak[:, None]) * half * WEIGHTS, np.exp(log_under - peak)
    total = inside.sum(axis=1) + under
    first = (np.einsum("ij,ij->i", inside, angle) + under * under_mean) / total
    second = np.einsum("ij,ij->i", inside, (angle - first[:, None]) ** 2)
    second += under * (under_variance + (under_mean - first) ** 2)
    return np.where(high, RIGHT_ANGLE - first, first), np.maximum(second / total, 1e-9 * variance)
