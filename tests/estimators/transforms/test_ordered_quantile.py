import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, rankdata

from povertymap.estimators.transforms.ordered_quantile import OrderedQuantile

samples = st.lists(st.integers(-5, 40), min_size=5, max_size=60).filter(lambda v: len(set(v)) > 1)


@given(samples)
def test_scores_are_normal_quantiles_of_mid_ranks_and_invert(values):
    welfare = np.array(values, dtype=float)
    transform = OrderedQuantile(welfare)
    scores = transform.forward(welfare)
    assert scores == pytest.approx(norm.ppf((rankdata(welfare) - 0.5) / len(welfare)))
    assert transform.inverse(scores) == pytest.approx(welfare)


@given(samples)
def test_inverse_never_falls_and_is_finite(values):
    welfare = OrderedQuantile(np.array(values, dtype=float)).inverse(
        np.concatenate([[-np.inf, -1e9], np.linspace(-9, 9, 400), [1e9, np.inf]])
    )
    assert np.isfinite(welfare).all()
    assert (np.diff(welfare) >= -1e-9).all()
    assert min(values) < 0 or welfare.min() >= 0


@given(samples, st.integers(-8, 45), st.sampled_from([0, 0.5]))
def test_the_normal_mass_under_a_line_is_the_share_strictly_below_it(values, whole, half):
    welfare, line = np.array(values, dtype=float), whole + half
    mass = norm.cdf(OrderedQuantile(welfare).threshold(np.array([line])))
    assert mass == pytest.approx([np.mean(welfare < line)], abs=0.5 / len(welfare) + 1e-12)


@given(samples, st.integers(-4, 40))
def test_with_weights_the_mass_under_a_line_is_the_weighted_share(values, line):
    welfare = np.array(values, dtype=float)
    weight = 1.0 + np.arange(len(welfare)) % 4
    transform = OrderedQuantile(welfare, weight)
    mass = norm.cdf(transform.threshold(np.array([float(line)])))[0]
    assert mass == pytest.approx(
        np.average(welfare < line, weights=weight), abs=2.01 / weight.sum()
    )
    assert transform.inverse(transform.forward(welfare)) == pytest.approx(welfare)


def test_scores_beyond_the_sample_are_richer_than_anyone_in_it():
    welfare = np.random.default_rng(0).lognormal(size=500)
    assert OrderedQuantile(welfare).inverse(np.array([5.0, 50.0])).min() > welfare.max()
