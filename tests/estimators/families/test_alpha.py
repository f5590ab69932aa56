import numpy as np
import pytest
from scipy.special import ndtr

from povertymap.estimators.families.alpha import fit_alpha
from tests.estimators.methods.trials import PLAIN, areas, prepared, run, sampled

LOG = {"transform": "log", **PLAIN}


def unequal(seed):
    """The household errors' sd grows with x2, which has no bearing on their mean."""
    world, _ = sampled(seed, sds=(0.05, 0.05, 0.0), households=100)
    rng = np.random.default_rng(seed)
    sd = 0.5 * np.exp(0.25 * world.population.covariates.values[world.subarea, 2])
    location = np.log(world.welfare)
    world.welfare = np.exp(rng.normal(location, sd))
    world.line = float(np.quantile(world.welfare, 0.1))
    chance = ndtr((np.log(world.line) - location) / sd)
    return world, world.survey(rng, 300, 16), world.truth(chance)


def test_it_is_the_formula_of_elbers_lanjouw_and_lanjouw():
    world, survey, _ = unequal(0)
    _, ready = prepared(world, survey, **LOG)
    design, beta = ready.design, np.linalg.lstsq(ready.design.matrix(), ready.scores)[0]

    alpha = fit_alpha(design, ready.scores, beta, ("x2", "prediction"))

    total = (ready.scores - design.fitted(beta)).reshape(-1, 16)
    squares = (total - total.mean(axis=1, keepdims=True)).ravel() ** 2
    z = np.column_stack([design.matrix()[:, [0, 3]], design.fitted(beta)])
    bound = 1.05 * squares.max()
    response = np.log(squares / (bound - squares))
    index = z @ np.linalg.lstsq(z, response)[0]
    b = np.exp(np.clip(index, *np.quantile(index, [0.01, 0.99])))
    expected = (
        bound * b / (1 + b) + np.var(response - index) / 2 * bound * b * (1 - b) / (1 + b) ** 3
    )
    # The few squares that are all but zero are raised to a floor.
    np.testing.assert_allclose(alpha.of_sample(design), expected / expected.mean(), rtol=0.01)


def test_a_few_outlying_households_do_not_inflate_the_mean():
    world, _ = sampled(0, household_covariates=1, sds=(0.1, 0.1, 0.3))
    rng, census = np.random.default_rng(0), world.population.census
    # One household in 200 has a value far beyond where it still says anything of welfare.
    world.household_x[rng.random(len(world.welfare)) < 0.005] = 25
    assert census.covariates.values.max() == 25
    survey = world.survey(rng, 300)

    constant, alpha = (
        areas(run(world, survey, variance=how, indicators=("mean",), bootstrap=0, **LOG), "mean")
        for how in ("constant", "alpha")
    )

    assert alpha.estimate.mean() == pytest.approx(constant.estimate.mean(), rel=0.05)


def test_the_lasso_finds_the_column_that_drives_the_variance():
    world, survey, _ = unequal(1)
    result = run(world, survey, variance="alpha", include=("x2", "x3"), context=(), bootstrap=0)

    assert result.model.parameters["alpha(x2)"] == pytest.approx(0.45, abs=0.1)
    assert "alpha(x3)" not in result.model.parameters


@pytest.mark.parametrize(
    "settings",
    [{"method": "eb"}, {"method": "ell"}, {"method": "ell", "residuals": "normal", "fit": "reml"}],
)
def test_it_removes_the_bias_of_one_variance_for_all(settings):
    world, survey, truth = unequal(2)
    constant, alpha = (
        areas(run(world, survey, variance=how, bootstrap=0, **settings, **LOG)).estimate - truth
        for how in ("constant", "alpha")
    )
    assert np.mean(alpha**2) < 0.35 * np.mean(constant**2)
