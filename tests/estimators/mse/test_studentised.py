from dataclasses import replace

import numpy as np
import pytest

from povertymap.estimators.engine import benchmark_estimates, bootstrap_mse
from povertymap.estimators.mse.intervals import ARCSINE, PLAIN, Z95
from povertymap.estimators.mse.studentised import studentised_limits
from tests.estimators.designs import fitted
from tests.estimators.simulated import country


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


def test_areas_published_limits_lean_as_their_replicates_errors_do():
    rng = np.random.default_rng(3)
    world = country(rng, areas=60, subareas=4)
    fit = fitted(world.survey(rng), world, variance="constant", benchmark="none", bootstrap=60)
    drawn = bootstrap_mse(fit)
    angles = ARCSINE.forward(drawn.estimate[:, 0])
    truth = ARCSINE.back(angles + 0.01 * (rng.exponential(size=angles.shape) - 1))
    result = benchmark_estimates(fit, replace(drawn, truth=truth))
    found = result.indicators["headcount"].levels["area"]
    reach = ARCSINE.forward(np.array([found.lower, found.upper])) - ARCSINE.forward(found.estimate)
    assert reach.mean(axis=1) == pytest.approx(0.01 * (-np.log([0.975, 0.025]) - 1), rel=0.15)
