import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from povertymap.estimators.area_level.model import PseudoObservations, Targets, solve
from povertymap.estimators.data import UNKNOWN
from povertymap.estimators.mixed_model.reml import GroupMeans, Nesting


@given(st.integers(0, 10**6), st.booleans())
def test_the_subarea_posterior_is_the_dense_one(seed, with_prior):
    rng = np.random.default_rng(seed)
    area = np.repeat(np.arange(9), 6)
    x = np.column_stack([np.ones(54), rng.normal(size=(54, 2))])
    seen = np.sort(rng.choice(48, 30, replace=False))
    noise = rng.uniform(0.1, 1, 30)
    y = x[seen, 1] + rng.normal(size=9)[area[seen]] + rng.normal(0, np.sqrt(1 + noise))
    group = np.full(54, UNKNOWN)
    group[seen] = np.arange(30)
    extra = (
        PseudoObservations(rng.normal(size=(2, 3)), rng.normal(size=2))
        if with_prior
        else PseudoObservations.none(3)
    )

    solution = solve(GroupMeans(x[seen], y, noise), Nesting(area[seen], 9), "reml", extra)
    found = solution.posterior(Targets(x, area, group))

    fit = solution.fit
    prior = fit.area_variance * (area[:, None] == area) + fit.group_variance * np.eye(54)
    inverse = np.linalg.inv(prior[np.ix_(seen, seen)] + np.diag(noise))
    covariance = np.linalg.inv(x[seen].T @ inverse @ x[seen] + extra.x.T @ extra.x)
    beta = covariance @ (x[seen].T @ inverse @ y + extra.x.T @ extra.target)
    gain = prior[:, seen] @ inverse
    left = x - gain @ x[seen]
    variance = np.diag(prior - gain @ prior[seen] + left @ covariance @ left.T)
    np.testing.assert_allclose(found.mean, x @ beta + gain @ (y - x[seen] @ beta), atol=1e-6)
    np.testing.assert_allclose(found.variance, variance, rtol=1e-6)
