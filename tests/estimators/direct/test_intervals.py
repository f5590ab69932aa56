"""Direct intervals for means and inequality, in small samples of skewed welfare."""

import numpy as np

from povertymap.estimators.engine import estimate
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country


def test_means_and_ginis_are_covered_where_wald_intervals_fail():
    rng = np.random.default_rng(5)
    world = country(rng, subareas=30, sds=(0.2, 0.3, 0.8))
    welfare = np.sort(world.welfare.reshape(40, -1))
    ranks = (2 * np.arange(1200) + 1) / 1200 - 1
    truths = {"mean": welfare.mean(axis=1), "gini": welfare @ ranks / welfare.sum(axis=1)}
    model = ModelSettings(method="direct", indicators=list(truths))
    results = [estimate(world.survey(rng), world.population, model) for _ in range(15)]
    for name, truth in truths.items():
        found = [it.indicators[name].levels["area"] for it in results]
        has = np.isfinite([it.rmse for it in found])
        covered = np.array([(it.lower <= truth) & (truth <= it.upper) for it in found])
        wald = np.array([np.abs(it.estimate - truth) <= 1.96 * it.rmse for it in found])
        assert wald[has].mean() < 0.8
        assert 0.92 < covered[has].mean() < 0.995
