"""The joint model's sweeps against the same model written out as one dense normal."""

import numpy as np
import pytest
from scipy import linalg, stats

from povertymap.estimators.change.joint_model import (
    FIXED,
    Conditional,
    Design,
    JointModel,
    Units,
    Variances,
)

AREA, SAMPLED = np.repeat(np.arange(4), 3), np.array([0, 1, 3, 5, 6, 7, 8])  # area 3 has no sample
POINTS = [
    Variances(np.array([-1.0, -0.7, -2, -1, -1, 0.3, -1.2])),
    Variances(np.array([-0.2, -1.5, -1, -2, -2, -2.0, 1.0])),
]


@pytest.fixture(scope="module")
def model():
    rng, count = np.random.default_rng(3), len(SAMPLED)
    level, change = rng.normal(size=(2, len(AREA), 2))
    prior = (np.array([2, 1, 0.5, 1]), np.array([FIXED, FIXED, FIXED, 0]))
    observed = np.array([[1, 1], [1, 0], [0, 1], [1, 1], [1, 1], [0, 1], [1, 0]], bool)
    sampling_covariance = rng.uniform(0.05, 0.3, (count, 1, 1)) * np.array([[1, 0.3], [0.3, 1.4]])
    rows = Design(level[SAMPLED], change[SAMPLED], AREA[SAMPLED], *prior)
    units = Units(
        rng.normal(size=(count, 2)),
        observed,
        sampling_covariance,
        np.zeros(count),
        rows,
        SAMPLED,
        True,
    )
    return JointModel(units, Design(level, change, AREA, *prior), 4)


def dense(model, variances):
    """The likelihood, and the posterior mean and covariance of each target in each round."""
    targets, units = model.targets, model.units
    x = np.hstack([np.kron(targets.level, [[1], [1]]), np.kron(targets.change, [[-0.5], [0.5]])])
    prior = x * (targets.sd * [1, 1, 1, variances.sd[2]]) ** 2 @ x.T
    for same, sd, r in zip(
        (AREA[:, None] == AREA, np.eye(len(AREA))),
        variances.sd,
        variances.persistence,
        strict=False,
    ):
        prior += np.kron(same, sd**2 * np.array([[1, r], [r, 1]]))
    kept = units.observed.ravel()
    seen, y = (2 * SAMPLED[:, None] + [0, 1]).ravel()[kept], units.response.ravel()[kept]
    total = (
        prior[np.ix_(seen, seen)]
        + linalg.block_diag(*units.sampling_covariance)[np.ix_(kept, kept)]
    )
    gain = np.linalg.solve(total, prior[seen]).T
    return stats.multivariate_normal(cov=total).logpdf(y), gain @ y, prior - gain @ prior[seen]


def test_the_likelihood_differs_between_variances_as_the_dense_one_does(model):
    ours = [Conditional(model, it).log_likelihood for it in POINTS]
    assert np.diff(ours) == pytest.approx(np.diff([dense(model, it)[0] for it in POINTS]))


@pytest.mark.parametrize("variances", POINTS)
def test_draws_have_the_dense_posteriors_mean_and_covariance(model, variances):
    conditional = Conditional(model, variances)

    def drawn(normals):
        parts = normals[:4], normals[4:12].reshape(-1, 2), normals[12:].reshape(-1, 2)
        return conditional.draw(*parts).means.T.ravel()

    mean = drawn(np.zeros(36))
    root = np.array([drawn(it) - mean for it in np.eye(36)])  # a draw is linear in its normals

    _, expected_mean, expected_covariance = dense(model, variances)
    np.testing.assert_allclose(mean, expected_mean, atol=1e-8)
    np.testing.assert_allclose(root.T @ root, expected_covariance, atol=1e-8)


def test_variances_are_drawn_from_the_posterior_that_they_are_given(model, monkeypatch):
    mean, sd = np.linspace(-2, 1, 7), np.geomspace(0.03, 1.5, 7)
    monkeypatch.setattr(model, "log_posterior", lambda it: -(((it - mean) / sd) ** 2).sum() / 2)

    drawn = model.variance_draws(250, np.random.default_rng(0))

    z = np.repeat([(it.point - mean) / sd for it, _ in drawn], [n for _, n in drawn], axis=0)
    assert np.abs(z.mean(axis=0)).max() < 0.3  # three errors of about 100 effective points
    assert z.std() == pytest.approx(1, abs=0.08)
