import numpy as np
import pytest

from povertymap.estimators.mse.intervals import PLAIN, Z95
from povertymap.estimators.mse.studentised import studentised_limits


def test_each_tail_is_missed_as_often_as_it_should_be_whichever_way_errors_lean():
    rng = np.random.default_rng(1)
    level, spread = np.linspace(-1, 1, 4000), rng.uniform(0.01, 0.1, 4000)
    estimate = np.tile(level, (31, 1))
    truth = estimate - np.sign(level) * spread * (rng.gamma(3, size=(31, 4000)) - 3)
    lower, upper = studentised_limits(level, estimate[1:], truth[1:], PLAIN)
    for side in (level < -0.4, level > 0.4):
        missed = [np.mean((truth[0] < lower)[side]), np.mean((truth[0] > upper)[side])]
        assert missed == pytest.approx([0.025, 0.025], abs=0.014)  # three standard errors


def test_too_few_errors_give_the_normal_interval_and_no_errors_give_none():
    truth = np.random.default_rng(2).normal(size=(50, 5)) * [0, 1, 1, 2, 3]
    lower, upper = studentised_limits(np.zeros(5), 0 * truth, truth, PLAIN)
    assert upper == pytest.approx(Z95 * np.sqrt(np.mean(truth**2, axis=0)))
    assert lower == pytest.approx(-upper)
