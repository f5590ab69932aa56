from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize
from scipy.special import log_ndtr, logsumexp

from povertymap.estimators.methods.probit import fit_probit
from povertymap.inputs.errors import InputError
from tests.estimators.methods.trials import PLAIN, areas, as_binary, prepared, run, sampled, score


def test_the_fit_is_the_maximum_of_the_likelihood_by_quadrature():
    shape = {"covariates": 2, "household_covariates": 1, "sds": (0.3, 0.3, 0.5)}
    world, survey = sampled(0, clusters=150, **shape)
    design = (ready := prepared(world, survey, transform="log", **PLAIN)[1]).design
    sign, sample = np.sign(ready.scores - np.log(world.line)), design.sample
    nodes, weights = np.polynomial.hermite_e.hermegauss(11)

    def deviance(point):
        effects = point[0] * nodes[:, None] + point[1] * nodes
        each = log_ndtr(sign[:, None] * (design.fitted(point[2:])[:, None] + effects.ravel()))
        groups = logsumexp((sample.by_group @ each).reshape(-1, 11, 11), axis=2, b=weights)
        return -logsumexp(sample.nesting.by_area @ groups, axis=1, b=weights).sum()

    fit = fit_probit("ml", design, sign, None, None)

    found = np.array([fit.area_variance**0.5, fit.group_variance**0.5, *fit.coefficients])
    exact = optimize.minimize(deviance, found + 0.05, options={"gtol": 0.05}).x
    assert fit.converged
    np.testing.assert_allclose(found, exact, atol=0.02)


@pytest.mark.parametrize("shape", [{"poor": 0.08}, {"household_covariates": 1}])
def test_eb_alone_beats_direct_estimates_and_its_intervals_cover(shape):
    found = score(
        3, {"bootstrap": 30}, binary=True, areas=150, clusters=600, skip_areas=(3,), **shape
    )

    assert abs(found["bias"]) < 0.015
    assert found["of_direct"] < 0.8
    assert 0.9 < found["coverage"] < 0.995


def test_people_are_counted_where_large_households_are_poorer():
    world, survey = sampled(1, areas=200, clusters=1500)
    usual = np.log(world.welfare).reshape(-1, 40).mean(axis=1)
    rng, relative = np.random.default_rng(0), np.log(survey.welfare) - usual[survey.subarea]
    survey = replace(as_binary(world, survey), size=1.0 + rng.poisson(3 * np.exp(-0.6 * relative)))

    households, people = (
        run(world, survey, size_adjustment=adjusted, bootstrap=0, **PLAIN)
        .indicators["headcount"]
        .levels["nation"]
        for adjusted in (False, True)
    )

    gap = people.direct - survey.welfare.mean()
    assert gap > 0.04
    assert people.estimate - households.estimate == pytest.approx(gap, rel=0.15)


def test_a_region_with_nobody_poor_keeps_a_small_rate():
    world, survey = sampled(1)
    survey = as_binary(world, survey)
    survey = replace(survey, welfare=survey.welfare * (survey.region != 0))

    result = run(world, survey, bootstrap=10)

    assert result.model.converged
    assert 1e-5 < areas(result).estimate[:10].mean() < 0.02


@pytest.mark.parametrize("method", ["fay_herriot", "subarea_fay_herriot", "direct"])
def test_methods_of_rates_give_what_they_give_on_welfare(method):
    world, survey = sampled(2)
    of_welfare, of_outcome = (
        areas(run(world, each, method=method, bootstrap=0)).estimate
        for each in (survey, as_binary(world, survey))
    )
    np.testing.assert_allclose(of_outcome, of_welfare, atol=1e-6)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        *(("method", name) for name in ("hb", "ell", "ell_modified", "ell_moments")),
        ("transform", "log"),
        ("errors", "mixture"),
        ("variance", "random"),
        ("fit", "henderson"),
        ("weighting", "pseudo_eb"),
    ],
)
def test_what_needs_welfare_is_refused_by_name(key, value):
    world, survey = sampled(3)
    with pytest.raises(InputError, match=rf'model\.{key} = "{value}".*0 or 1'):
        run(world, as_binary(world, survey), **{key: value})
