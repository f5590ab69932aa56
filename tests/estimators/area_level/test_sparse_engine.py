"""The sparse engine, against dense algebra and repeated samples."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, sparse

from povertymap.estimators.area_level.engine import mse
from povertymap.estimators.area_level.engine.covariance import Covariance
from povertymap.estimators.area_level.engine.effects import Autoregressive, Effect, Spatial
from povertymap.estimators.area_level.engine.fitting import adjusted, solve
from povertymap.estimators.area_level.engine.mse import mean_squared_errors, parameter_covariance
from povertymap.estimators.area_level.engine.solution import Problem, Solution
from povertymap.estimators.area_level.errors import rmse_by_place
from povertymap.estimators.area_level.links import RATE_LINKS, Identity
from povertymap.estimators.places import PlaceAxis
from tests.estimators.area_level.problems import independent

TIMES = np.array([0, 1, 4])
KINDS = ["nested", "spatial", "space_time"]


def model(kind, rng, areas=60):
    """Effects, their parameters, and their dense covariance. The last area is an island."""
    near = np.triu(np.tril(rng.random((areas, areas)) < 0.4, 7), 1)
    near[:, -1] = False
    w = (near + near.T) / np.maximum((near + near.T).sum(axis=1), 1)[:, None]
    space, area = Spatial(sparse.csr_array(w)), np.repeat(np.arange(areas), 3)

    def sar(rho):
        return np.linalg.inv((np.eye(areas) - rho * w).T @ (np.eye(areas) - rho * w))

    def space_time(p):
        ar1 = p[3] ** np.abs(TIMES[:, None] - TIMES)
        return p[0] * sar(p[2])[np.ix_(area, area)] + p[1] * np.kron(np.eye(areas), ar1)

    if kind == "spatial":
        return (Effect("area", None, space),), [0.8, 0.6], lambda p: p[0] * sar(p[1])
    if kind == "nested":
        effects, same = (Effect("area", area), Effect("subarea")), area[:, None] == area
        return effects, [0.8, 0.5], lambda p: p[0] * same + p[1] * np.eye(len(area))
    in_time = Effect("period", None, Autoregressive(areas, TIMES))
    return (Effect("area", area, space), in_time), [0.8, 0.5, 0.6, -0.4], space_time


def sampled(kind, seed, how="reml"):
    rng = np.random.default_rng(seed)
    effects, parameters, dense = model(kind, rng)
    cells = len(dense(parameters))
    seen = np.flatnonzero(rng.random(cells) < 0.8)
    x = np.column_stack([np.ones(cells), rng.normal(size=cells)])
    noise, known = rng.uniform(0.1, 1, len(seen)), rng.uniform(0, 0.1, cells)
    truth = x @ [1, 2] + np.linalg.cholesky(dense(parameters)) @ rng.normal(size=cells)
    y = rng.normal(truth[seen], np.sqrt(noise))
    problem = Problem(Covariance(effects, cells, seen), x[seen], y, noise, known, how)
    return problem, x, np.array(parameters), lambda p: dense(p) + np.diag(known)


def by_brute_force(problem, x, prior):
    """The deviance, and the mean and variance of every cell."""
    seen = problem.covariance.seen
    inverse = np.linalg.inv(prior[np.ix_(seen, seen)] + np.diag(problem.sampling_variance))
    spread = np.linalg.inv(x[seen].T @ inverse @ x[seen])
    beta = spread @ x[seen].T @ inverse @ problem.y
    residual, gain = problem.y - x[seen] @ beta, prior[:, seen] @ inverse
    deviance = residual @ inverse @ residual - np.linalg.slogdet(inverse)[1]
    deviance -= (problem.how == "reml") * np.linalg.slogdet(spread)[1]
    left = x - gain @ x[seen]
    variance = np.diag(prior - gain @ prior[seen] + left @ spread @ left.T)
    return deviance, x @ beta + gain @ residual, variance


@settings(max_examples=12)
@given(st.sampled_from(KINDS), st.integers(0, 10**6))
def test_with_gaps_and_an_island_the_posterior_is_the_dense_one(kind, seed):
    problem, x, parameters, dense = sampled(kind, seed)

    solution = Solution.at(problem, parameters)

    deviance, mean, variance = by_brute_force(problem, x, dense(parameters))
    assert solution.deviance == pytest.approx(deviance)
    np.testing.assert_allclose(solution.posterior(x).mean, mean, atol=1e-8)
    np.testing.assert_allclose(solution.posterior(x).variance, variance)


@pytest.mark.parametrize("how", ["reml", "ml"])
@pytest.mark.parametrize("kind", KINDS)
def test_no_search_of_the_dense_likelihood_improves_on_the_fit(kind, how):
    problem, x, parameters, dense = sampled(kind, 1, how)
    count = len(problem.covariance.effects)

    solution = solve(problem)

    bounds = [(0, None)] * count + [(-0.99, 0.99)] * (len(parameters) - count)
    best = optimize.minimize(
        lambda p: by_brute_force(problem, x, dense(p))[0], solution.fit.parameters, bounds=bounds
    )
    assert solution.fit.converged
    assert solution.deviance == pytest.approx(best.fun, abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_drawn_effects_have_the_models_covariance(kind):
    problem, _, parameters, dense = sampled(kind, 2)
    marginal, rng = Solution.at(problem, parameters).marginal, np.random.default_rng(0)

    draws = np.array([sum(marginal.draw(rng)) for _ in range(100)])

    covariance = dense(parameters) - np.diag(problem.known)
    values, vectors = np.linalg.eigh(covariance)
    squares = (draws @ vectors) ** 2 / values
    for half in np.array_split(squares, 2, axis=1):
        assert half.mean() == pytest.approx(1, abs=4 * np.sqrt(2 / half.size))


def test_the_traces_that_a_large_map_estimates_hardly_move_the_mse(monkeypatch):
    problem, x, *_ = sampled("space_time", 3)
    solution = solve(problem)
    exact = mean_squared_errors(solution, x, parameter_covariance(solution))

    monkeypatch.setattr(mse, "MOST_EXACT", 0)
    found = mean_squared_errors(solution, x, parameter_covariance(solution))

    np.testing.assert_allclose(found, exact, rtol=0.005)
    assert not np.array_equal(found, exact)


@pytest.mark.parametrize("link", RATE_LINKS.values(), ids=RATE_LINKS)
def test_a_replicate_that_keeps_the_variances_is_near_the_one_that_refits_them(link):
    problem, *_ = sampled("space_time", 4)
    rates, rng = 1 / (1 + np.exp(1.5 - 0.3 * problem.y)), np.random.default_rng(0)
    noise = np.full(len(rates), 1 / 120)
    first, second = (
        replace(problem, y=it, sampling_variance=noise, known=0 * problem.known)
        for it in rng.binomial(30, rates, (2, len(rates))) / 30
    )
    fitted = link.fit(first)

    kept, full = link.predict(second, fitted).of_seen(), link.fit(second).of_seen()

    def distance(other):
        return np.mean((other.mean - full.mean) ** 2 / full.variance)

    assert distance(kept) < 0.25 < distance(fitted.of_seen())


def test_analytic_errors_match_repeated_samples_at_every_level():
    rng = np.random.default_rng(0)
    x = np.column_stack([np.ones(60), rng.normal(size=60)])
    noise = rng.uniform(0.3, 2, 50)
    axis = PlaceAxis(np.arange(60) % 3, rng.uniform(1, 5, 60), 3)
    actual, stated = [], []
    for _ in range(400):
        truth = x @ [1, 2] + rng.normal(size=60)
        solution = solve(independent(x, rng.normal(truth[:50], noise**0.5), noise), tolerance=1e-4)
        actual.append(axis.aggregate(solution.posterior(x).mean - truth) ** 2)
        squares = mean_squared_errors(solution, x, parameter_covariance(solution))
        stated.append(rmse_by_place(solution, x, Identity(), axis, squares) ** 2)

    # Three standard errors of a mean of that many squared normals.
    for places, count in ((slice(50), 50), (slice(50, 60), 10), (slice(60, 63), 3), ([63], 1)):
        ratio = np.mean(np.array(actual)[:, places]) / np.mean(np.array(stated)[:, places])
        assert ratio == pytest.approx(1, abs=0.02 + 3 * np.sqrt(2 / (400 * count)))


@pytest.mark.parametrize("how", ["reml", "ml", "moments"])
def test_an_area_variance_of_zero_leaves_room_for_one_too_small_to_see(how):
    x, y = np.ones((50, 1)), np.tile([-0.1, 0.1], 25)
    solution = solve(independent(x, y, np.ones(50), how))

    # The adjusted likelihood's equation, for equal sampling variances of 1.
    power = (1 + 1.959964**2) / 4
    root = optimize.brentq(lambda a: 49 / (1 + a) - 0.5 / (1 + a) ** 2 - 2 * power / a, 1e-6, 1)
    assert solution.fit.parameters[0] == 0
    assert adjusted(solution).fit.parameters[0] == pytest.approx(root, rel=1e-3)
