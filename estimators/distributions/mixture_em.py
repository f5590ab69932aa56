"""Fit a normal mixture to values of variance 1 that are measured with normal noise.

The EM algorithm integrates out the noise along with the component (Elbers and van der Weide 2014,
section 3). Noise makes it slow, so its steps are extrapolated (Varadhan and Roland's SQUAREM).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from povertymap.estimators.data import Floats
from povertymap.estimators.distributions.normal_mixture import Mixture
from povertymap.estimators.distributions.quadrature import normalised

MOST_CYCLES = 333  # of three EM steps each: the 1,000 steps of the later paper
TOLERANCE = 1e-3  # the gain in log likelihood over a cycle at which the fit stops
LEAST_VARIANCE = 0.01  # of a component, which would otherwise collapse on tied values
CELL = 0.02  # measures this close together are pooled


@dataclass(frozen=True)
class NoisyValues:
    values: Floats
    sampling_variance: Floats  # the variance of each one's noise
    counts: Floats

    @classmethod
    def pooled(cls, values: Floats, sampling_variance: Floats) -> "NoisyValues":
        """Near-equal measures count as one, so that a step's cost does not grow with the sample."""
        level = np.rint(10 * np.log1p(sampling_variance)).astype(np.int64)
        key = np.rint(values / CELL).astype(np.int64) * (level.max() + 1) + level
        _, cell, counts = np.unique(key, return_inverse=True, return_counts=True)
        means = (np.bincount(cell, column) / counts for column in (values, sampling_variance))
        return cls(next(means), next(means), counts.astype(float))


@dataclass(frozen=True)
class MixtureFit:
    mixture: Mixture
    log_likelihood: float
    converged: bool


def fit_free(measures: NoisyValues, components: int) -> MixtureFit:
    """Estimate weights, means and variances, from a start for skewness and one for heavy tails.

    Behind noise a spike fits as well as a hump, but it makes predictions far too sure. So each
    component's variance is given one more observation, with a squared deviation of 1.
    """
    equal, steps = np.full(components, 1 / components), np.linspace(-1, 1, components)
    starts = [Mixture(equal, steps, np.ones(components)), Mixture(equal, 0 * steps, 3**steps)]

    def step(parameters: Floats) -> tuple[Floats, float]:
        weights, means, variances = parameters
        mixture = Mixture(weights, means, np.maximum(variances, LEAST_VARIANCE))
        posterior, log_density = mixture.given(measures.values, measures.sampling_variance)
        shares = posterior.weights * measures.counts + 1e-200
        sizes = shares.sum(axis=1)
        means = np.vecdot(shares, posterior.means) / sizes
        squares = posterior.variances + (posterior.means - means[:, None]) ** 2
        variances = np.maximum((np.vecdot(shares, squares) + 1) / (sizes + 1), LEAST_VARIANCE)
        penalty = np.sum(1 / mixture.variances + np.log(mixture.variances)) / 2
        following = np.array([sizes / sizes.sum(), means, variances])
        return following, float(log_density @ measures.counts - penalty)

    fits = (_iterate(step, start.with_variance(1)) for start in starts)
    return max(fits, key=lambda fit: fit.log_likelihood)


def fit_fixed(measures: NoisyValues, components: int) -> MixtureFit:
    """Estimate only the weights of equally spaced components, each of variance 1 / components.

    The means span the measures' range, unless that would leave troughs between the components.
    """
    standard = measures.values / np.sqrt(1 + measures.sampling_variance)
    ends = np.quantile(standard, [0.001, 0.999], weights=measures.counts, method="inverted_cdf")
    ends = np.array([min(ends[0], -1), max(ends[1], 1)])
    ends *= min(1, 2 * (components - 1) / np.sqrt(components) / np.ptp(ends))
    means = np.linspace(ends[0], ends[1], components)
    variances = np.full(components, 1 / components)
    each = Mixture(np.ones(components), means, variances)
    log_joint = each.log_joint(measures.values, measures.sampling_variance)
    densities, log_total = normalised(log_joint, axis=0)

    def step(parameters: Floats) -> tuple[Floats, float]:
        density = parameters[0] @ densities + 1e-300
        sizes = parameters[0] * (densities @ (measures.counts / density))
        log_likelihood = (np.log(density) + log_total) @ measures.counts
        return np.array([sizes / sizes.sum(), means, variances]), log_likelihood

    return _iterate(step, Mixture(normalised(-(means**2) / 2)[0], means, variances))


def fit_nearest(values: Floats, most_components: int) -> MixtureFit:
    """Of the mixtures with up to so many components, the nearest to the values' kernel density."""
    measures = NoisyValues.pooled(values, np.zeros_like(values))
    spread = min(values.std(), np.ptp(np.quantile(values, [0.25, 0.75])) / 1.34) or 1.0
    bandwidth = 0.9 * spread * len(values) ** -0.2  # Silverman's rule
    variances = np.full(len(measures.values), bandwidth**2)
    kernels = Mixture(measures.counts / len(values), measures.values, variances)
    grid = np.linspace(values.min() - 3, values.max() + 3, 400)
    target = kernels.density(grid)
    fits = (fit_free(measures, components) for components in range(1, most_components + 1))
    return min(fits, key=lambda fit: np.abs(fit.mixture.density(grid) - target).sum())


def _iterate(step: Callable[[Floats], tuple[Floats, float]], start: Mixture) -> MixtureFit:
    """`step` maps (weights, means, variances) to the next, and gives their own log likelihood."""
    current, reached = np.array([start.weights, start.means, start.variances]), -np.inf
    for _ in range(MOST_CYCLES):
        once, log_likelihood = step(current)
        if log_likelihood - reached < TOLERANCE:
            return MixtureFit(Mixture(*current), log_likelihood, converged=True)
        twice, after_once = step(once)
        first, bend = once - current, twice - 2 * once + current
        length = max(np.linalg.norm(first) / (np.linalg.norm(bend) + 1e-12), 1)
        while length > 1.01 and (current + 2 * length * first + length**2 * bend)[0].min() <= 0:
            length = (length + 1) / 2
        leap = current + 2 * length * first + length**2 * bend if length > 1.01 else twice
        landed, after_leap = step(leap)
        current, reached = landed if after_leap >= after_once else twice, log_likelihood
    return MixtureFit(Mixture(*current), reached, converged=False)
