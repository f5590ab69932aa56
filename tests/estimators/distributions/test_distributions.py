import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from povertymap.estimators.distributions.base import NORMAL
from povertymap.estimators.distributions.mills import log_cdf_derivatives
from povertymap.estimators.distributions.normal_mixture import Mixture
from povertymap.estimators.distributions.quadrature import QuadratureRule
from povertymap.estimators.distributions.skew_normal import MOST_SKEWNESS, DensityTable, SkewNormal
from povertymap.estimators.distributions.tabulated import STEP, Tabulated, blend

Z = np.linspace(-4, 4, 57)
seeds = st.integers(0, 10**6)
skewnesses = st.floats(-MOST_SKEWNESS, MOST_SKEWNESS)


@given(seeds, st.integers(1, 6), st.integers(1, 30))
def test_a_gauss_rule_keeps_the_moments_even_of_too_few_points(seed, count, points):
    rng = np.random.default_rng(seed)
    atoms = QuadratureRule(rng.exponential(size=(3, points)), rng.dirichlet(np.ones(points), 3))

    rule = atoms.condensed(count)

    for power in range(2 * count):
        found, expected = (np.vecdot(each.weights, each.points**power) for each in (rule, atoms))
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@given(skewnesses)
def test_the_skew_normal_is_scipys_with_the_stated_moments(skewness):
    law = SkewNormal(skewness)
    scipys = stats.skewnorm(law.shape, law.location, law.scale)

    np.testing.assert_allclose(scipys.stats("mvs"), [0, 1, skewness], atol=1e-9)
    np.testing.assert_allclose(law.log_density(Z), scipys.logpdf(Z), atol=1e-9)
    np.testing.assert_allclose(law.distribution().cdf(Z[20:]), scipys.cdf(Z[20:]), atol=1e-5)


@pytest.mark.filterwarnings("error")
def test_the_mills_ratio_holds_in_both_far_tails():
    ratio, bend = log_cdf_derivatives(np.array([-1e12, -1e4, 0, 50, 1e12]))

    np.testing.assert_allclose(ratio, [1e12, 1e4 + 1e-4, np.sqrt(2 / np.pi), 0, 0], rtol=1e-12)
    np.testing.assert_allclose(bend, [1, 1 - 1e-8, 2 / np.pi, 0, 0], rtol=1e-12)


@given(skewnesses)
def test_the_density_table_has_the_exact_values_and_slopes(skewness):
    law = SkewNormal(skewness)

    value, slope, _ = DensityTable(law, 5).at(Z.copy())

    difference = (law.log_density(Z + 1e-5) - law.log_density(Z - 1e-5)) / 2e-5
    np.testing.assert_allclose(value, law.log_density(Z), atol=1e-6)
    np.testing.assert_allclose(slope, difference, atol=2e-4)


@given(seeds)
def test_a_mixtures_posterior_is_bayes_rule_on_a_grid(seed):
    rng = np.random.default_rng(seed)
    mixture = Mixture(rng.dirichlet(np.ones(3)), rng.normal(size=3), rng.uniform(0.05, 2, 3))
    measured, noise = rng.normal(0, 2, 4), rng.uniform(0.05, 3, 4)

    posterior, log_density = mixture.given(measured, noise)

    grid, step = np.linspace(-14, 14, 2001, retstep=True)
    prior = stats.norm.pdf(grid[:, None], mixture.means, mixture.variances**0.5) @ mixture.weights
    joint = step * prior * stats.norm.pdf(measured[:, None], grid, noise[:, None] ** 0.5)
    np.testing.assert_allclose(log_density, np.log(joint.sum(axis=1)), atol=1e-9)
    atoms = posterior.quadrature(3)
    for power in range(1, 5):
        expected = joint @ grid**power / joint.sum(axis=1)
        np.testing.assert_allclose(np.vecdot(atoms.weights, atoms.points**power), expected, 1e-7)


def test_an_empirical_law_is_the_values_own_to_within_a_cell():
    rng = np.random.default_rng(0)
    values = rng.lognormal(size=500)
    standard = np.sort(stats.zscore(values))

    law = Tabulated.of_values(values)

    below, above = (np.searchsorted(standard, Z + shift) / 500 for shift in (-STEP, STEP))
    assert ((below - 1e-9 <= law.cdf(Z)) & (law.cdf(Z) <= above + 1e-9)).all()
    assert stats.kstest(law.draw(rng, 20_000), law.cdf).pvalue > 0.001


@pytest.mark.parametrize("share", [0.05, 0.5, 0.95])
def test_an_exponential_blended_with_a_normal_is_the_known_convolution(share):
    exponential = Tabulated.of_cdf(stats.expon(-1).cdf, 20)
    own, other = np.sqrt([1 - share, share])

    found = blend(exponential, NORMAL, share).cdf(Z)

    np.testing.assert_allclose(found, stats.exponnorm.cdf(Z, own / other, -own, other), atol=2e-4)
