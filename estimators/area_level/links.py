"""The scales on which Fay-Herriot models are linear, with sampling variances on those scales."""

from abc import ABC, abstractmethod
from functools import partial

import numpy as np
from scipy.special import log_ndtr, ndtr, wofz

from povertymap.estimators.area_level.expectation_propagation import Moments, Sites, propagate
from povertymap.estimators.area_level.model import PseudoObservations, Solution, Targets, solve
from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.mills import log_cdf_derivatives
from povertymap.estimators.mixed_model.fitters import REFIT_TOLERANCE
from povertymap.estimators.mixed_model.reml import GroupMeans, NestedFit, Nesting
from povertymap.estimators.mse.intervals import ARCSINE

RIGHT_ANGLE = np.pi / 2
PRIOR_SD = 0.5  # radians, a third of the whole scale
NODES, WEIGHTS = np.polynomial.legendre.leggauss(32)


class Link(ABC):
    @abstractmethod
    def response(self, direct: Floats) -> Floats: ...

    @abstractmethod
    def back(self, linear: Floats) -> Floats: ...

    @abstractmethod
    def mean(self, mean: Floats, variance: Floats) -> Floats:
        """The mean of `back` of a normal variable."""

    @abstractmethod
    def spread(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        """The variance of `back` of a normal variable, and its mean slope."""

    @abstractmethod
    def observe(
        self, linear: Floats, sampling_variance: Floats, rng: np.random.Generator
    ) -> Floats:
        """Direct estimates drawn about the true values `back(linear)`."""

    @abstractmethod
    def fit(
        self, direct: GroupMeans, nesting: Nesting, how: str, near: NestedFit | None = None
    ) -> Solution: ...


class Plain(Link):
    def response(self, direct: Floats) -> Floats:
        return direct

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

    def fit(
        self, direct: GroupMeans, nesting: Nesting, how: str, near: NestedFit | None = None
    ) -> Solution:
        return solve(direct, nesting, how, None, near, 1e-14 if near is None else REFIT_TOLERANCE)


class Arcsine(Link):
    """rate = sin(angle)^2, with the sampling variance 1 / (4 * effective sample size).

    The usual fit takes arcsin(sqrt(direct)) as normal about the angle with variance
    `sampling_variance`. With few poor households in a sample it is neither, and rates come out too
    low. So that fit is only the start: expectation propagation then matches each value and variance
    to the binomial likelihood, which changes nothing where the counts are large.
    """

    def response(self, direct: Floats) -> Floats:
        return ARCSINE.forward(direct)

    def back(self, linear: Floats) -> Floats:
        return ARCSINE.back(linear)

    def mean(self, mean: Floats, variance: Floats) -> Floats:
        return np.clip((1 - _wave(2, mean, variance).real) / 2, 0, 1)

    def spread(self, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
        double = _wave(2, mean, variance)
        squares = (1 + _wave(4, mean, variance).real) / 2
        return np.maximum(squares - double.real**2, 0) / 4, double.imag

    def observe(
        self, linear: Floats, sampling_variance: Floats, rng: np.random.Generator
    ) -> Floats:
        size = 1 / (4 * sampling_variance)
        trials = np.maximum(size + rng.random(len(size)), 1).astype(np.int64)
        return rng.binomial(trials, self.back(linear)) / trials

    def fit(
        self, direct: GroupMeans, nesting: Nesting, how: str, near: NestedFit | None = None
    ) -> Solution:
        own = Targets(direct.x, nesting.group_area, np.arange(len(direct.y)))
        prior = PseudoObservations.prior(np.ptp(direct.x, axis=0) / 2, RIGHT_ANGLE / 2, PRIOR_SD)

        def fit_to(
            sites: Sites, start: NestedFit | None, tolerance: float
        ) -> tuple[Solution, Moments]:
            data = GroupMeans(direct.x, sites.value, 1 / sites.precision)
            solution = solve(data, nesting, how, prior, start, tolerance)
            posterior = solution.posterior(own)
            return solution, (posterior.mean, posterior.variance)

        usual = Sites(self.response(direct.y), 1 / direct.sampling_variance)
        size = 1 / (4 * direct.sampling_variance)
        tilt = partial(tilted_by_binomial, np.clip(direct.y, 0, 1), size)
        return propagate(usual, fit_to, tilt, near)


def _wave(k: int, mean: Floats, variance: Floats) -> np.ndarray:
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
    mills, bend = log_cdf_derivatives(z)
    under_mean, under_variance = mean - sd * mills, variance * (1 - bend)

    peak = np.maximum(density.max(axis=1), log_under)
    inside, under = np.exp(density - peak[:, None]) * half * WEIGHTS, np.exp(log_under - peak)
    total = inside.sum(axis=1) + under
    first = (np.einsum("ij,ij->i", inside, angle) + under * under_mean) / total
    second = np.einsum("ij,ij->i", inside, (angle - first[:, None]) ** 2)
    second += under * (under_variance + (under_mean - first) ** 2)
    return np.where(high, RIGHT_ANGLE - first, first), np.maximum(second / total, 1e-9 * variance)
