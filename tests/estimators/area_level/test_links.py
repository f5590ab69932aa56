from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats
from scipy.special import expit, xlogy

from povertymap.estimators.area_level.engine.fitting import solve
from povertymap.estimators.area_level.links import Arcsine, Logit, tilted_by_binomial
from tests.estimators.area_level.problems import independent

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


@given(st.floats(-7, 7), st.floats(0.01, 2.5))
def test_the_way_back_from_the_logit_is_the_integral(mean, sd):
    z = np.linspace(-9, 9, 20001)
    weights, rates = stats.norm.pdf(z) / stats.norm.pdf(z).sum(), expit(mean + sd * z)
    moments = np.array([mean]), np.array([sd**2])

    assert Logit().mean(*moments)[0] == pytest.approx(weights @ rates, rel=1e-6)
    variance = weights @ (rates - weights @ rates) ** 2
    assert Logit().spread(*moments)[0][0] == pytest.approx(variance, rel=1e-4)


def binomial_areas(count, size, middle, sd, how="reml", back=rate_at):
    rng = np.random.default_rng(0)
    truth = back(rng.normal(middle, sd, count))
    direct = rng.binomial(size, truth) / size
    return truth, independent(np.ones((count, 1)), direct, np.full(count, 1 / (4 * size)), how)


def rates(solution, link=LINK):
    posterior = solution.of_seen()
    return link.mean(posterior.mean, posterior.variance)


def usual_fit(problem):
    return solve(replace(problem, y=np.arcsin(np.sqrt(problem.y))))


def test_with_large_counts_it_is_the_usual_arcsine_fit():
    _, problem = binomial_areas(60, 2000, 0.6, 0.05)

    np.testing.assert_allclose(rates(LINK.fit(problem)), rates(usual_fit(problem)), atol=3e-4)


@pytest.mark.parametrize("how", ["reml", "ml", "moments"])
def test_with_few_poor_households_it_lacks_the_usual_fits_bias(how):
    truth, problem = binomial_areas(3000, 15, 0.22, 0.08, how)

    solution = LINK.fit(problem)

    assert solution.fit.converged
    assert rates(solution).mean() == pytest.approx(truth.mean(), abs=0.003)
    assert rates(usual_fit(problem)).mean() < truth.mean() - 0.015


@pytest.mark.parametrize(
    ("link", "back", "middle", "sd"), [(LINK, rate_at, 0.25, 0.12), (Logit(), expit, -2.5, 0.9)]
)
def test_it_finds_the_maximum_of_the_exact_binomial_likelihood(link, back, middle, sd):
    truth, problem = binomial_areas(2000, 15, middle, sd, "ml", back)
    counts, z = np.bincount(np.rint(15 * problem.y).astype(int)), np.linspace(-7, 7, 1001)

    def deviance(point):
        chances = stats.binom.pmf(np.arange(len(counts))[:, None], 15, back(point @ [z**0, z]))
        return -counts @ np.log(chances @ stats.norm.pdf(z))

    exact = optimize.minimize(deviance, [0.8 * middle, 0.8 * sd], method="Nelder-Mead").x
    solution = link.fit(problem)

    found = [solution.fit.coefficients[0], solution.fit.parameters[0] ** 0.5]
    np.testing.assert_allclose(found, exact, atol=sd / 60)
    assert (problem.y == 0).mean() > 0.2
    assert rates(solution, link).mean() == pytest.approx(truth.mean(), abs=0.004)
