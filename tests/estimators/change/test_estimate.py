"""Change against a known truth. `benchmarks.change` does the same at length."""

from functools import cache
from unittest.mock import patch

import numpy as np
import pytest

from benchmarks.change import trial
from benchmarks.two_round_worlds import World
from povertymap.estimators.change import joint_model, replicates

SMALL = {"areas": 80, "regions": 4, "subareas": 8, "households": 50, "clusters": 240}


@cache
@patch.object(replicates, "PAIRS", 40)
@patch.object(joint_model, "PROPOSALS", 40)
def scores(persistence, design=""):
    """Over 160 areas, so that a coverage has a standard error of about 0.02."""
    rng = np.random.default_rng(11)
    trials = [trial(World(persistence, **SMALL), design, rng) for _ in range(2)]
    errors, shares = (
        {k: np.hstack([it[i][k] for it in trials]) for k in trials[0][i]} for i in (0, 1)
    )
    return {k: np.sqrt(np.mean(it**2)) for k, it in errors.items()} | {
        k: it.mean() for k, it in shares.items()
    }


@pytest.mark.parametrize("case", [(0,), (0.95,), (0.95, "panel"), (0.95, "binary")], ids=str)
def test_intervals_cover_and_no_simpler_answer_is_clearly_better(case):
    found = scores(*case)
    assert found["areas covered"] > 0.89
    assert found["stated"] == pytest.approx(found["joint"], rel=0.3)
    assert found["joint"] < found["separate"]
    assert found["joint"] < 1.1 * found["national"]


def test_persistence_is_estimated_and_pays():
    assert scores(0)["persistence"] < 0.35
    assert scores(0.95)["persistence"] > 0.75
    assert scores(0)["joint"] < 0.85 * scores(0)["national"]
    assert scores(0.95)["joint"] < 0.7 * scores(0.95)["separate"]


def test_borrowing_helps_where_effects_persist_and_does_no_harm_where_they_do_not():
    assert scores(0.95)["level borrowed"] < 0.96 * scores(0.95)["level alone"]
    assert scores(0)["level borrowed"] < 1.03 * scores(0)["level alone"]
