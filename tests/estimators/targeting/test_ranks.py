"""Ranks and joint draws, against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import norm

from povertymap.estimators.indicators.definitions import Average, itself
from povertymap.estimators.mse.estimate import Draws
from povertymap.estimators.places import PlaceAxis
from povertymap.estimators.targeting.draws import true_value_draws
from povertymap.estimators.targeting.ranks import Ranks, rank_of


def two_areas(shared, own, rmse=None):
    """Draws about means of -1 and 0, whose errors have a shared part and a part of their own."""
    rng, axis = np.random.default_rng(1), PlaceAxis(np.zeros(2, int), np.array([1.0, 3.0]), 1)
    errors = rng.normal(0, shared, (1000, 1, 1)) + rng.normal(0, own, (1000, 1, 4))
    inputs = SimpleNamespace(axis=axis, indicators=[Average("mean", itself, np.zeros(2), False)])
    centre = axis.aggregate(np.array([-1.0, 0.0]))[None]
    return true_value_draws(inputs, centre, Draws(errors, 0 * errors), rmse)[0]


def test_an_error_that_areas_share_does_not_blur_their_order():
    draws = two_areas(shared=10, own=0.5)
    top = Ranks.of(draws[:, :2]).probability_in_top(0.5)
    assert top[1] == pytest.approx(norm.cdf(1 / np.sqrt(0.5)), abs=0.025)
    assert draws[:, -1] == pytest.approx(draws[:, :2] @ [0.25, 0.75])


def test_draws_take_the_published_error():
    draws = two_areas(shared=0, own=1, rmse=np.array([[2.0, 0.5, np.nan, np.nan]]))
    assert draws[:, :2].std(axis=0) == pytest.approx([2, 0.5], rel=0.01)


def test_draws_average_to_the_estimate_and_count_a_bias_as_spread():
    rng, axis = np.random.default_rng(1), PlaceAxis(np.zeros(2, int), np.ones(2), 1)
    inputs = SimpleNamespace(axis=axis, indicators=[Average("rate", itself, np.zeros(2), True)])
    truth = np.full((1000, 1, 4), 0.5)
    replicates = Draws(np.sin(np.pi / 4 + rng.normal(0.03, 0.04, truth.shape)) ** 2, truth)
    centre = axis.aggregate(np.array([0.03, 0.5]))[None]
    (draws,) = true_value_draws(inputs, centre, replicates)
    assert draws.mean(axis=0) == pytest.approx(centre[0], rel=0.01)
    assert np.arcsin(np.sqrt(draws[:, 1])).std() == pytest.approx(np.hypot(0.03, 0.04), rel=0.06)
    (kept,) = true_value_draws(inputs, centre, replicates, posterior=True)
    assert kept[:, 1] == pytest.approx(1 - replicates.estimate[:, 0, 1])


def test_intervals_and_probabilities_hold_under_a_known_posterior():
    rng = np.random.default_rng(2)
    estimate = rng.normal(size=3000)
    truth, *draws = estimate + rng.normal(0, 0.6, (201, 3000))
    ranks, true_rank = Ranks.of(np.array(draws)), rank_of(truth)
    lower, upper = ranks.interval(rank_of(estimate))
    assert np.mean((lower <= true_rank) & (true_rank <= upper)) == pytest.approx(0.95, abs=0.012)
    exact = norm.sf(norm.isf(0.2) * np.sqrt(1.36), estimate, 0.6)
    assert np.abs(ranks.probability_in_top(0.2) - exact).mean() < 0.015


@settings(max_examples=40, deadline=None, derandomize=True)
@given(arrays(float, (5, 15), elements=st.sampled_from([0.0, 0.1, 0.5, 1.0])))
def test_the_poorest_fifth_has_a_fifth_of_the_areas_whatever_the_ties(draws):
    ranks, rank = Ranks.of(draws), rank_of(draws[0])
    lower, upper = ranks.interval(rank)
    assert ranks.probability_in_top(0.2).sum() == pytest.approx(3)
    assert ((lower >= 1) & (lower <= rank) & (rank <= upper) & (upper <= 15)).all()
