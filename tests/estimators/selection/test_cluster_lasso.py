import numpy as np
import pytest

from povertymap.estimators.selection.base import Regression, Response
from povertymap.estimators.selection.cluster_lasso import ClusterLasso
from povertymap.estimators.selection.plugin_lasso import PluginLasso

CLUSTERS, TAKE = 300, 12
CLUSTER = np.repeat(np.arange(CLUSTERS), TAKE)
AREA = np.arange(CLUSTERS) // 5


def clustered(rng):
    """Two columns that matter, then forty of noise by cluster and forty by area."""
    x = np.hstack([rng.normal(size=(CLUSTERS, 42)), rng.normal(size=(60, 40))[AREA]])
    shared = x[:, :2] @ [0.5, -0.5] + rng.normal(0, 0.5, CLUSTERS) + rng.normal(0, 0.4, 60)[AREA]
    y = shared[CLUSTER] + rng.normal(size=len(CLUSTER))
    mean, forced = y.reshape(-1, TAKE).mean(axis=1), np.zeros(82, dtype=bool)
    rows = Regression(x, np.full(CLUSTERS, float(TAKE)), np.arange(CLUSTERS), forced, (AREA,))
    households = Regression(x[CLUSTER], np.ones(len(y)), CLUSTER, forced, (CLUSTER, AREA[CLUSTER]))
    within = np.bincount(CLUSTER, (y - mean[CLUSTER]) ** 2)
    return (rows, Response(mean, within)), (households, Response(y, 0 * y))


def test_it_keeps_what_matters_and_leaves_the_noise_that_the_plug_in_lasso_takes():
    samples = [clustered(rng)[0] for rng in np.random.default_rng(1).spawn(10)]
    ours = np.array([ClusterLasso(rows)(response) for rows, response in samples])
    plain = np.array([PluginLasso(rows)(response) for rows, response in samples])
    assert ours[:, :2].all()
    assert ours[:, 2:].sum() <= 1
    assert plain[:, 2:].sum() > 40


def test_clusters_as_rows_give_what_their_households_give():
    short, full = (ClusterLasso(x).fit(y) for x, y in clustered(np.random.default_rng(2)))
    assert short.loadings == pytest.approx(full.loadings)


def test_without_clusters_it_is_the_plug_in_lasso():
    rng = np.random.default_rng(3)
    x, own = rng.normal(size=(400, 30)), np.arange(400)
    regression = Regression(x, np.ones(400), own, np.zeros(30, dtype=bool), (own,))
    response = Response(x[:, 0] + rng.normal(size=400) * np.exp(x[:, 1] / 2), np.zeros(400))
    ours, plain = (lasso(regression).fit(response) for lasso in (ClusterLasso, PluginLasso))
    assert ours.loadings == pytest.approx(plain.loadings)
    assert list(ours.selected) == list(plain.selected)
