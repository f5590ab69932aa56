import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import xlogy

from povertymap.estimators.area_level.links import Arcsine, tilted_by_binomial
from povertymap.estimators.area_level.model import Targets, solve
from povertymap.estimators.mixed_model.reml import GroupMeans, Nesting

LINK = Arcsine()


def rate_at(angle):
    return np.sin(np.clip(angle, 0, np.pi / 2)) ** 2


@given(st.floats(-0.5, 2.1), st.floats(0.002, 0.8))
def test_the_back_transformation_is_the_integral(mean, sd):
    z = np.linspace(-9, 9, 20001)
    weights, rates = stats.norm.pdf(z) / stats.norm.pdf(z).sum(), rate_at(mean + sd * z)
    moments = np.array([mean]), np.array([sd**2])

    variance, slope = LINK.spread(*moments)

    assert LINK.mean(*moments)[0] == pytest.approx(weights @ rates, abs=1e-8)
    assert variance[0] == pytest.approx(weights @ (rates - weights @ rates) ** 2, abs=1e-8)
    assert slope[0] == pytest.approx(weights @ (rates * z) / sd, abs=1e-6)


@given(
    st.sampled_from([0, 0.02, 0.3, 0.9, 1]),
    st.sampled_from([1, 7.5, 60, 4000]),
    st.floats(-0.1, 1.7),
    st.floats(0.03, 0.4),
)
def test_tilted_moments_are_the_integrals(rate, size, mean, sd):
    angle = np.linspace(-3, 4.6, 400001)
    density = size * (xlogy(rate, rate_at(angle)) + xlogy(1 - rate, 1 - rate_at(angle)))
    density -= (angle - mean) ** 2 / (2 * sd**2)
    weights = np.exp(density - density.max())
    first = np.average(angle, weights=weights)
    second = np.average((angle - first) ** 2, weights=weights)

    found = tilted_by_binomial(*np.array([[rate], [size], [mean], [sd**2]]))

    assert found[0][0] == pytest.approx(first, abs=0.01 * np.sqrt(second))
    assert found[1][0] == pytest.approx(second, rel=0.01)


def binomial_areas(count, size, middle, sd, seed=0):
    rng = np.random.default_rng(seed)
    truth, each = rate_at(rng.normal(middle, sd, count)), np.arange(count)
    direct = rng.binomial(size, truth) / size
    data = GroupMeans(np.ones((count, 1)), direct, np.full(count, 1 / (4 * size)))
    return truth, data, Nesting(each, count, group_effect=False), Targets(data.x, each, each)


def rates(solution, targets):
    posterior = solution.posterior(targets)
    return LINK.mean(posterior.mean, posterior.variance)


def usual_fit(data, nesting):
    return solve(GroupMeans(data.x, np.arcsin(np.sqrt(data.y)), data.sampling_variance), nesting)


def test_with_large_counts_it_is_the_usual_arcsine_fit():
    _, data, nesting, targets = binomial_areas(60, 2000, 0.6, 0.05)

    found = rates(LINK.fit(data, nesting, "reml"), targets)

    np.testing.assert_allclose(found, rates(usual_fit(data, nesting), targets), atol=3e-4)


@pytest.mark.parametrize("how", ["reml", "ml", "moments"])
def test_with_few_poor_households_it_lacks_the_usual_fits_bias(how):
    truth, data, nesting, targets = binomial_areas(3000, 15, 0.22, 0.08)

    solution = LINK.fit(data, nesting, how)

    assert solution.fit.converged
    assert rates(solution, targets).mean() == pytest.approx(truth.mean(), abs=0.003)
    assert rates(usual_fit(data, nesting), targets).mean() < truth.mean() - 0.015


def test_it_finds_the_maximum_of_the_exact_binomial_likelihood():
    _, data, nesting, _ = binomial_areas(2000, 15, 0.25, 0.12)
    counts, z = np.bincount(np.rint(15 * data.y).astype(int)), np.linspace(-7, 7, 1001)

    def deviance(point):
        chances = stats.binom.pmf(np.arange(len(counts))[:, None], 15, rate_at(point @ [z**0, z]))
        return -counts @ np.log(chances @ stats.norm.pdf(z))

    exact = optimize.minimize(deviance, [0.2, 0.1], method="Nelder-Mead").x
    fit = LINK.fit(data, nesting, "ml").fit

    np.testing.assert_allclose([fit.coefficients[0], fit.area_variance**0.5], exact, atol=0.002)
