"""The draws of the non-normal families, which their bootstrap and Gini rest on."""

import numpy as np
import pytest
from scipy import stats

from povertymap.estimators.families import FAMILIES
from tests.estimators.families.brute_force import EFFECTS, LOG, shaped
from tests.estimators.methods.trials import areas, prepared, run

each_family = pytest.mark.parametrize("errors", ["mixture", "skew_normal"])


def skewed(seed, effects, **size):
    return shaped(seed, effects, stats.skewnorm(-4), stats.skewnorm(4), **size)


def fitted(errors, effects, **size):
    world, survey = skewed(0, effects, **size)
    inputs, ready = prepared(world, survey, errors=errors, effects=effects, **LOG)
    return FAMILIES[errors, "constant"](inputs, ready.design, ready.scores)


@each_family
@pytest.mark.parametrize("effects", EFFECTS)
def test_worlds_given_the_sample_have_the_predictive_mean_and_variance(errors, effects):
    model, rng = fitted(errors, effects), np.random.default_rng(0)
    parts = list(model.predictive())
    mean = sum(part.weight * part.location for part in parts)
    sd = np.sqrt(sum(part.weight * (part.location - mean) ** 2 for part in parts))

    drawn = (np.array([model.given_sample(rng).location for _ in range(1000)]) - mean) / sd

    assert np.abs(drawn.mean(axis=0)).max() < 4.5 / np.sqrt(1000)
    np.testing.assert_allclose(drawn.std(axis=0), 1, atol=0.13)


@each_family
def test_a_replicates_sample_has_the_shapes_of_the_real_one(errors):
    model = fitted(errors, "area", areas=500, clusters=1900)
    design, area = model.design, model.design.sample.area

    def skewnesses(residuals):
        means = np.bincount(area, residuals) / np.maximum(np.bincount(area), 1)
        return stats.skew(means[1:]), stats.skew(residuals - means[area])

    rng, linear = np.random.default_rng(0), design.fitted(model.nested.coefficients)
    drawn = np.mean([skewnesses(model.simulate(rng).scores - linear) for _ in range(10)], axis=0)

    # Those of mean residuals, and of deviations from them, where both errors' skewness is 0.784.
    assert drawn[0] == pytest.approx(-0.66, abs=0.3)
    assert drawn[1] == pytest.approx(0.73, abs=0.08)


@each_family
def test_intervals_cover_where_errors_are_skewed(errors):
    columns = []
    for seed in range(4):
        world, survey = skewed(seed, "two_fold", areas=100, clusters=200)
        found = areas(run(world, survey, errors=errors, bootstrap=30, seed=seed, **LOG))
        truth = world.truth()
        covered = (found.lower <= truth) & (truth <= found.upper)
        columns.append([(found.estimate - truth) ** 2, found.rmse**2, covered])
    actual, stated, coverage = np.hstack(columns).mean(axis=1)

    assert 0.9 < coverage < 0.985
    assert 0.85 < np.sqrt(actual / stated) < 1.15
