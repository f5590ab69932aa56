import numpy as np
import pytest
from scipy import optimize, stats
from scipy.special import expit

from povertymap.estimators.distributions import mixture_em
from povertymap.estimators.distributions.mixture_em import (
    NoisyValues,
    fit_fixed,
    fit_free,
    fit_nearest,
)
from povertymap.inputs.errors import InputError
from tests.estimators.families.brute_force import EFFECTS, LOG, Grid, coefficients, shaped
from tests.estimators.methods.trials import areas, run

MIXTURE = {"errors": "mixture", "bootstrap": 0, **LOG}
WEIGHTS, MEANS, SDS = np.array([[0.25, 0.75], [-1.2, 0.4], [1.0, 0.6]])  # of variance 1
Z = np.linspace(-4, 4, 81)


def noisy(count, seed=0):
    """Values from the mixture above, behind noise of three sizes."""
    rng = np.random.default_rng(seed)
    component, noise = rng.choice(2, count, p=WEIGHTS), rng.choice([0.1, 0.3, 0.8], count)
    return rng.normal(rng.normal(MEANS[component], SDS[component]), np.sqrt(noise)), noise


def true_cdf(values):
    return stats.norm.cdf(values[:, None], MEANS, SDS) @ WEIGHTS


def skewed(effects, seed=0, **size):
    return shaped(seed, effects, stats.gamma(4), stats.genlogistic(0.25), **size)


def reported(model, level):
    """The density and the distribution function of the mixture that the summary gives."""
    numbers = range(1, int(model.parameters[f"{level}_components"]) + 1)
    weights, means, sds = (
        np.array([model.parameters[f"{level}_{part}_{k}"] for k in numbers])
        for part in ("weight", "mean", "sd")
    )
    law = stats.norm(means, sds)
    return lambda x: law.pdf(x[:, None]) @ weights, lambda x: law.cdf(x[:, None]) @ weights


def test_em_finds_the_maximum_of_the_penalised_likelihood():
    values, noise = noisy(1500)

    def loss(point):
        weight, means, variances = expit(point[0]), point[1:3], np.exp(point[3:])
        each = stats.norm.pdf(values[:, None], means, np.sqrt(variances + noise[:, None]))
        penalty = np.sum(1 / variances + np.log(variances)) / 2
        return penalty - np.log(each @ [weight, 1 - weight]).sum()

    fit = fit_free(NoisyValues(values, noise, np.ones(1500)), 2)

    assert fit.converged
    assert fit.log_likelihood == pytest.approx(
        -optimize.minimize(loss, [-1, -1, 0.5, 0, -1]).fun, abs=0.02
    )


@pytest.mark.parametrize(("fit", "components"), [(fit_free, 2), (fit_free, 3), (fit_fixed, 20)])
def test_em_recovers_the_distribution_behind_the_noise(fit, components):
    found = fit(NoisyValues.pooled(*noisy(40_000)), components)

    assert found.converged
    assert np.abs(found.mixture.cdf(Z) - true_cdf(Z)).max() < 0.015
    assert np.abs(stats.norm.cdf(Z) - true_cdf(Z)).max() > 0.05


@pytest.mark.parametrize("humps", [2, 3])
def test_the_automatic_choice_finds_every_hump(humps):
    rng = np.random.default_rng(0)
    values = stats.zscore(rng.normal(5 * rng.integers(humps, size=600)))

    mixture = fit_nearest(values, 3).mixture

    assert len(mixture.weights) >= humps
    assert stats.kstest(values, mixture.cdf).statistic < 0.03


@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize("predictor", ["best", "unconditional"])
@pytest.mark.parametrize("form", ["both", "area"])
def test_each_predictor_is_its_integral(form, predictor, effects):
    world, survey = skewed(effects)
    result = run(world, survey, effects=effects, mixture=form, predictor=predictor, **MIXTURE)

    model = result.model
    # Conditioning on mean residuals with normal noise is Bayes' rule with normal errors.
    noise = stats.norm(0, model.variances["household"] ** 0.5)
    effect = reported(model, "subarea" if effects == "subarea" else "area")[0]
    grid = Grid(world, survey, effects, coefficients(model), model.variances, effect, noise.logpdf)
    if form == "both":
        error_cdf = reported(model, "household")[1]
    else:
        covariance = model.variances["household"] * np.eye(len(survey.area))
        for level, place in (("area", survey.area), ("subarea", survey.subarea)):
            covariance += model.variances.get(level, 0) * (place[:, None] == place)
        inverse = np.linalg.inv(covariance)
        errors = noise.std() * stats.zscore(inverse @ grid.residuals / np.diag(inverse) ** 0.5)
        error_cdf = stats.ecdf(errors).cdf.evaluate
    expected = grid.rates(error_cdf, predictor == "best")
    # A Gauss rule integrates the steps of 420 residuals less well than a smooth function.
    tolerance = 5e-4 if form == "both" else 5e-3
    np.testing.assert_allclose(areas(result).estimate, expected, atol=tolerance)


@pytest.mark.parametrize("predictor", ["best", "unconditional"])
def test_one_component_is_the_normal_model(predictor):
    world, survey = skewed("two_fold")

    one = run(world, survey, mixture="both", components=1, predictor=predictor, **MIXTURE)
    normal = run(world, survey, variance="constant", predictor=predictor, bootstrap=0, **LOG)

    np.testing.assert_allclose(areas(one).estimate, areas(normal).estimate, atol=1e-4)


# Two normals cannot follow an exponential tail, and reach only four fifths of its skewness.
@pytest.mark.parametrize("form", [{"mixture": "both", "components": 3}, {"mixture": "fixed"}])
def test_it_recovers_the_skewness_of_both_errors(form):
    world, survey = skewed("area", areas=800, clusters=2800, sampled=8)

    found = run(world, survey, effects="area", **form, **MIXTURE).model.parameters

    assert found["area_skewness"] == pytest.approx(1, abs=0.4)
    assert found["household_skewness"] == pytest.approx(stats.genlogistic(0.25).stats("s"), abs=0.3)


def test_more_components_than_the_places_can_bear_are_refused():
    with pytest.raises(InputError, match=r"components = 4 .* 7 sampled places.* most 2"):
        run(*skewed("area", areas=8, clusters=28), components=4, **MIXTURE)


def test_an_em_that_is_cut_short_is_named(monkeypatch):
    monkeypatch.setattr(mixture_em, "MOST_CYCLES", 1)

    result = run(*skewed("area"), **MIXTURE)

    assert not result.model.converged
    assert any("mixture errors did not converge" in note.message for note in result.notes)
