import numpy as np
import pytest
from scipy import integrate, stats

from povertymap.estimators.families import skew_fit
from povertymap.inputs.errors import InputError
from tests.estimators.families.brute_force import (
    EFFECTS,
    LOG,
    Grid,
    coefficients,
    shaped,
    skew_normal,
)
from tests.estimators.methods.trials import areas, run, sampled

SKEW = {"errors": "skew_normal", "bootstrap": 0, **LOG}


def fitted(effects, predictor="best", seed=0, **size):
    world, survey = shaped(seed, effects, stats.skewnorm(-3), stats.skewnorm(3), **size)
    return world, survey, run(world, survey, effects=effects, predictor=predictor, **SKEW)


def estimates(model):
    """Coefficients, then variances and shapes by level."""
    shapes = {key: value for key, value in model.parameters.items() if key.endswith("_shape")}
    return {**dict(enumerate(coefficients(model))), **model.variances, **shapes}


def integrated(world, survey, effects, at):
    level = "subarea" if effects == "subarea" else "area"
    effect, error = (skew_normal(at[f"{key}_shape"], at[key]) for key in (level, "household"))
    beta = np.array([at[j] for j in range(3)])
    return Grid(world, survey, effects, beta, at, effect.pdf, error.logpdf), error


@pytest.mark.parametrize("effects", EFFECTS)
def test_the_fit_is_the_maximum_of_the_likelihood_on_a_grid(effects):
    world, survey, result = fitted(effects, clusters=50, sampled=5)
    found, model = estimates(result.model), result.model

    def at(key=0, step=0.0):
        moved = found | {key: found[key] + step}
        return integrated(world, survey, effects, moved)[0].log_likelihood

    top = at()
    assert model.converged
    assert model.parameters["log_likelihood"] == pytest.approx(top, abs=0.01)
    for key, value in found.items():
        if abs(model.parameters.get(str(key).replace("shape", "skewness"), 0)) == 0.95:
            assert at(key, -0.05 * value) < top  # held at its bound
            continue
        step = 0.005 if isinstance(key, int) else 0.05 * value
        down, up = at(key, -step), at(key, step)
        # A parabola through the three values would gain less than this.
        assert 0 <= (up - down) ** 2 / (8 * (2 * top - up - down)) < 0.005, key


@pytest.mark.parametrize("effects", EFFECTS)
@pytest.mark.parametrize("predictor", ["best", "unconditional", "conditional", "conditional_blup"])
def test_each_predictor_is_its_integral(predictor, effects):
    world, survey, result = fitted(effects, predictor)
    found = estimates(result.model)
    grid, error = integrated(world, survey, effects, found)

    known = None
    if predictor.startswith("conditional"):
        unit, known = grid.unit[survey.subarea], grid.posterior @ grid.u
        if predictor == "conditional_blup":
            covariance = found.get("area", 0.0) * (survey.area[:, None] == survey.area)
            covariance += found.get("subarea", 0) * (survey.subarea[:, None] == survey.subarea)
            covariance += found["household"] * np.eye(len(unit))
            solved = np.bincount(unit, np.linalg.solve(covariance, grid.residuals), len(known))
            known = found["subarea" if effects == "subarea" else "area"] * solved
        known[np.bincount(unit, minlength=len(known)) == 0] = np.nan

    def error_cdf(lattice):  # scipy's own takes seconds in the short tail
        return integrate.cumulative_trapezoid(error.pdf(lattice), lattice, initial=0)

    expected = grid.rates(error_cdf, predictor != "unconditional", known)
    np.testing.assert_allclose(areas(result).estimate, expected, atol=5e-4)


@pytest.mark.parametrize("effects", ["area", "two_fold"])
def test_it_recovers_the_parameters(effects):
    model = fitted(effects, areas=400, clusters=1200, sampled=8)[2].model

    # Each tolerance is about three standard errors at this size.
    assert model.variances["area"] == pytest.approx(0.09, abs=0.025)
    assert model.variances.get("subarea", 0.04) == pytest.approx(0.04, abs=0.01)
    assert model.variances["household"] == pytest.approx(0.25, abs=0.013)
    assert model.parameters["area_skewness"] == pytest.approx(-0.667, abs=0.45)
    assert model.parameters["household_shape"] == pytest.approx(3, abs=0.45)
    errors = np.array([term.standard_error for term in model.terms])
    assert (np.abs(coefficients(model) - [5, 0.2, -0.15]) < 3.3 * errors).all()
    assert (errors < 0.02).all()


def test_on_normal_data_it_is_all_but_normal_eb():
    world, survey = shaped(1, "area", stats.norm(), stats.norm(), 600, 10, areas=200)

    skew = areas(run(world, survey, effects="area", **SKEW))
    normal = areas(run(world, survey, effects="area", variance="constant", bootstrap=0, **LOG))

    assert np.mean((skew.estimate - normal.estimate) ** 2) < 0.02 * np.mean(
        (normal.estimate - world.truth()) ** 2
    )


def test_welfare_that_is_the_same_throughout_each_place_is_refused():
    with pytest.raises(InputError, match=r"skew_normal.*differ within their places"):
        run(*sampled(0, sds=(0.3, 0.3, 0)), **SKEW)


def test_a_search_that_is_cut_short_is_named(monkeypatch):
    monkeypatch.setattr(skew_fit, "MOST_STEPS", 1)

    result = fitted("area")[2]

    assert not result.model.converged
    assert any("skew_normal errors did not converge" in note.message for note in result.notes)
