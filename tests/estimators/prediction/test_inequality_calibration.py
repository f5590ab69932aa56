from dataclasses import replace

import numpy as np
import pytest

from povertymap.estimators.engine import bootstrap_mse
from povertymap.estimators.indicators.measures import Gini
from tests.estimators.designs import fitted
from tests.estimators.simulated import country


def test_a_gini_that_the_model_gets_wrong_is_put_right_and_a_right_one_is_left():
    rng = np.random.default_rng(1)
    right = country(rng, areas=30, sds=(0.1, 0.1, 0.5), covariates=2)
    # Log welfare with a long lower tail, which a normal model turns into a long upper one.
    wrong = replace(right, welfare=right.welfare * np.exp(-rng.exponential(1, 30 * 480)))
    for world, least, most in ((right, -0.03, 0.03), (wrong, 0.1, 1)):
        truth = np.mean([Gini()(each, np.ones(480)) for each in world.welfare.reshape(30, -1)])
        survey = world.survey(rng, clusters=300, households=10)
        model = {"transform": "log", "indicators": ["gini"], "draws": 20}
        calibrated, plain = (
            fitted(survey, world, shrinkage=shrinkage, **model).method.estimate[0, 0, :30].mean()
            for shrinkage in ("ridge", "none")
        )
        assert least < plain / truth - 1 < most
        assert calibrated == pytest.approx(truth, rel=0.04)


def test_the_calibrations_own_error_reaches_the_replicates():
    """Calibrated, the nation's Gini is no surer than the survey's, though a right model is."""
    rng = np.random.default_rng(2)
    world = country(rng, areas=20, subareas=4, households=100, sds=(0.05, 0.05, 1.0), covariates=2)
    surveys = [world.survey(rng, clusters=80, households=5) for _ in range(100)]
    direct = np.std([Gini()(each.welfare, each.weight) for each in surveys])
    model = {"transform": "log", "variance": "constant", "indicators": ["gini"], "draws": 2}
    drawn = bootstrap_mse(fitted(surveys[0], world, bootstrap=60, **model))
    assert np.std(drawn.estimate[:, 0, 0, -1] - drawn.truth[:, 0, -1]) > direct
