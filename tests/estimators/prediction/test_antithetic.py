"""Antithetic pairs, and how many of them match independent draws."""

from itertools import islice

import numpy as np
import pytest

from povertymap.estimators.prediction.antithetic import paired_generators, pairs_as_precise_as


def test_a_pair_mirrors_normal_draws_about_their_means_and_the_next_is_new():
    mean, sd = np.array([1.0, -3.0]), np.array([0.5, 2.0])
    first, second, third = (
        np.concatenate([it.normal(mean, sd) - mean, it.normal(0, sd), it.standard_normal(3)])
        for it in islice(paired_generators(np.random.default_rng(0)), 3)
    )
    assert second == pytest.approx(-first)
    assert (np.abs(third) != np.abs(first)).all()


def test_the_pairs_needed_follow_the_share_of_variance_that_is_even_in_the_worst_level():
    z = np.random.default_rng(0).standard_normal((20_000, 1, 3))
    z[1::2] = -z[::2]
    even = np.array([0.0, 0.25, 1.0])
    trial = np.sqrt(1 - even) * z + np.sqrt(even / 2) * z**2
    assert pairs_as_precise_as(30, trial, [slice(1)]) == 4
    assert pairs_as_precise_as(30, trial, [slice(1), slice(1, 2)]) == 8
    assert pairs_as_precise_as(30, trial, [slice(2, 3)]) == 30
