from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, optimize

from povertymap.estimators.engine import build_inputs, estimate
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.designs import two_stage, wards
from tests.estimators.simulated import country

PLAIN = {"selection": "none", "context": (), "variance": "constant", "transform": "log"}


def dense_fit(survey, x, reml):
    """The three-fold likelihood from the whole covariance matrix."""
    y = np.log(survey.welfare)
    same = [1.0 * (of[:, None] == of) for of in (survey.area, survey.subarea, survey.cluster)]
    parts = np.array([*same, np.eye(len(y))])

    def solved(sds):
        factor = linalg.cho_factor(np.tensordot(sds**2, parts, 1))
        xx = x.T @ linalg.cho_solve(factor, x)
        beta = np.linalg.solve(xx, x.T @ linalg.cho_solve(factor, y))
        left = linalg.cho_solve(factor, y - x @ beta)
        logs = 2 * np.log(np.diag(factor[0])).sum() + reml * np.linalg.slogdet(xx)[1]
        return logs + left @ (y - x @ beta), beta, left

    sds = optimize.minimize(lambda sds: solved(sds)[0], np.full(4, 0.3)).x
    return sds**2, *solved(sds)[1:]


@pytest.mark.parametrize("fit", ["reml", "ml"])
def test_the_three_fold_fit_and_its_means_are_those_of_the_whole_covariance_matrix(fit):
    rng = np.random.default_rng(1)
    world = wards(rng, areas=8, covariates=2, household_covariates=1, sds=(0.4, 0.3, 0.4))
    survey = two_stage(world, rng, clusters=60, take=4)
    survey = survey.take(np.flatnonzero(rng.random(240) < 0.8))
    settings = ModelSettings(**PLAIN, fit=fit, indicators=["mean"], benchmark="none", bootstrap=0)
    result = estimate(survey, world.population, settings)

    local = world.population.covariates.values
    x = np.column_stack([survey.size, local[survey.subarea], survey.covariates.values])
    variances, beta, left = dense_fit(survey, x, fit == "reml")
    assert list(result.model.variances) == ["area", "subarea", "cluster", "household"]
    assert list(result.model.variances.values()) == pytest.approx(variances, rel=2e-3)
    assert [term.coefficient for term in result.model.terms] == pytest.approx(beta, rel=1e-3)

    area = world.population.geography.subarea_area
    across = variances[0] * (area[:, None] == survey.area)
    across += variances[1] * (np.arange(len(area))[:, None] == survey.subarea)
    places = (survey.area, survey.subarea, survey.cluster, np.arange(len(x)))
    covariance = sum(v * (of[:, None] == of) for v, of in zip(variances, places, strict=True))
    spread = variances.sum() - np.einsum("ij,ji->i", across, np.linalg.solve(covariance, across.T))
    shared = beta[0] + local @ beta[1:3] + across @ left + spread / 2
    means = world.truth(np.exp(shared[world.subarea] + world.household_x @ beta[3:]))
    assert result.indicators["mean"].levels["area"].estimate == pytest.approx(means, rel=2e-3)


def test_clusters_are_a_level_only_where_the_sample_can_show_them():
    rng = np.random.default_rng(2)
    large, small = wards(rng), country(rng)
    survey = two_stage(large, rng)

    def effects(survey, world, **model):
        return build_inputs(survey, world.population, ModelSettings(**model)).spec.effects

    assert effects(survey, large) == effects(survey, large, method="hb") == "three_fold"
    assert effects(small.survey(rng), small) == "two_fold"
    assert effects(replace(survey, cluster=np.arange(len(survey.area))), large) == "two_fold"
    assert effects(survey, large, weighting="pseudo_eb") == "two_fold"
    assert effects(survey, large, preset="masaki2020") == "area"
    with pytest.raises(InputError, match='"three_fold" needs sub-areas with several'):
        estimate(small.survey(rng), small.population, ModelSettings(effects="three_fold"))


def test_stated_errors_are_the_real_ones_where_sub_areas_hold_many_clusters():
    errors, stated = [], []
    for seed, rng in enumerate(np.random.default_rng(3).spawn(8)):
        world = wards(rng, cluster_sd=0.5, sds=(0.2, 0.1, 0.4))
        settings = ModelSettings(bootstrap=30, seed=seed)
        result = estimate(two_stage(world, rng, take=10), world.population, settings)
        found = result.indicators["headcount"].levels["area"]
        errors.append(found.estimate - world.truth())
        stated.append(found.rmse)
    # 240 errors give their mean square a relative standard error of about 0.11.
    assert np.mean(np.square(errors)) / np.mean(np.square(stated)) == pytest.approx(1, abs=0.33)
