import numpy as np
import pytest
from scipy import linalg, stats

from povertymap.estimators.methods.hierarchical_bayes import HierarchicalBayes
from tests.estimators.methods.trials import PLAIN, areas, prepared, run, sampled, score

LOG = {"method": "hb", "transform": "log", **PLAIN}


def dense_posterior(world, survey, two_fold):
    """Weights, shares of variance and each area's rate, on a grid over the shares themselves.

    Given the shares, a new household's score has a t distribution. All is done in dense matrices.
    """
    x_all = np.insert(world.population.covariates.values, 0, 1, axis=1)
    area = world.population.geography.subarea_area
    x, y = x_all[survey.subarea], np.log(survey.welfare)
    degrees = len(y) - x.shape[1]
    same_area = area[:, None] == survey.area
    same_subarea = np.arange(len(area))[:, None] == survey.subarea
    steps = (np.arange(40) + 0.5) / 40
    shares = [(u, v) for u in steps for v in steps if u + v < 0.999] if two_fold else []
    shares = shares or [((k + 0.5) / 300, 0) for k in range(300)]
    logs, rates = [], []
    for u, v in shares:
        across = u * same_area + v * same_subarea
        factor = linalg.cho_factor(across[survey.subarea] + (1 - u - v) * np.eye(len(y)))
        gain, solved = linalg.cho_solve(factor, across.T).T, linalg.cho_solve(factor, x)
        covariance = np.linalg.inv(x.T @ solved)
        beta = covariance @ (y @ solved)
        squares = (y - x @ beta) @ linalg.cho_solve(factor, y - x @ beta)
        determinants = 2 * np.log(np.diag(factor[0])).sum() - np.linalg.slogdet(covariance)[1]
        logs.append(-(determinants + degrees * np.log(squares)) / 2)
        left = x_all - gain @ x
        variance = 1 - np.sum(gain * across, axis=1) + np.sum(left @ covariance * left, axis=1)
        z = np.log(world.line) - x_all @ beta - gain @ (y - x @ beta)
        rates.append(z / np.sqrt(variance * squares / degrees))
    weights = np.exp(np.array(logs) - max(logs))
    weights /= weights.sum()
    by_subarea = weights @ stats.t.cdf(rates, degrees)
    return weights, np.array(shares), np.bincount(area, by_subarea) / np.bincount(area)


@pytest.mark.parametrize("effects", ["area", "two_fold"])
def test_the_posterior_is_that_of_dense_integration(effects):
    world, _ = sampled(0, areas=8, subareas=4, covariates=2, clusters=8, sds=(0.3, 0.3, 0.5))
    survey = world.survey(np.random.default_rng(0), 16, 5, skip_areas=(2,))
    weights, shares, rates = dense_posterior(world, survey, effects == "two_fold")

    result = run(world, survey, effects=effects, bootstrap=0, **LOG)

    mean = weights @ shares
    assert result.model.parameters["area_share"] == pytest.approx(mean[0], abs=0.004)
    assert result.model.parameters.get("subarea_share", 0) == pytest.approx(mean[1], abs=0.004)
    sd = np.sqrt(weights @ (shares[:, 0] - mean[0]) ** 2)
    assert result.model.parameters["area_share_sd"] == pytest.approx(sd, abs=0.004)
    # The posterior mean rests on 64 draws of the parameters; rates' posterior sd is about 0.1.
    np.testing.assert_allclose(areas(result).estimate, rates, atol=0.012)


def test_draws_have_the_textbook_conditional_distributions():
    world, survey = sampled(1, clusters=30, household_covariates=1)
    inputs, ready = prepared(world, survey, effects="area", **LOG)
    model, rng = HierarchicalBayes(inputs, ready.design, ready.scores), np.random.default_rng(0)
    x, y, area = ready.design.matrix(), ready.scores, ready.design.sample.area
    values, vectors = np.linalg.eigh(1.0 * (area[:, None] == area))
    x, y, chi_squares, normals = vectors.T @ x, vectors.T @ y, [], []
    for _ in range(400):
        fit = model.draw(rng)
        root = np.sqrt(1 + fit.ratios[0] * values)
        beta, squares = np.linalg.lstsq(x / root[:, None], y / root)[:2]
        chi_squares.append(squares[0] / fit.residual_variance)
        normals.append(np.sum((x @ (fit.coefficients - beta) / root) ** 2) / fit.residual_variance)

    assert stats.kstest(chi_squares, stats.chi2(len(y) - len(beta)).cdf).pvalue > 0.001
    assert stats.kstest(normals, stats.chi2(len(beta)).cdf).pvalue > 0.001


@pytest.mark.parametrize("sds", [(0.0, 0.0, 0.5), (2.0, 1.0, 0.1)])
def test_the_grid_finds_a_posterior_at_either_end(sds):
    world, survey = sampled(2, sds=sds)
    found = run(world, survey, bootstrap=0, **LOG).model.parameters

    shares = np.square(sds) / np.sum(np.square(sds))
    for name, share in zip(("area", "subarea"), shares, strict=False):
        assert abs(found[f"{name}_share"] - share) < 3 * found[f"{name}_share_sd"] < 0.25


def test_credible_intervals_cover_and_the_default_has_both_effects():
    found = score(4, {"bootstrap": 150, **LOG}, areas=200, clusters=600, skip_areas=(5,))

    assert 0.91 < found["coverage"] < 0.99
    assert 0.85 < found["of_stated"] < 1.15
    assert found["of_direct"] < 0.7
