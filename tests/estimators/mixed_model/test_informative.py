from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from povertymap.estimators.engine import bootstrap_mse
from tests.estimators.designs import fitted, two_stage, wards

QUICK = {"variance": "constant", "context": (), "benchmark": "none"}
TILTS = [{"tilt_households": 3}, {"tilt_households": 1 / 3}, {"tilt_clusters": 4}]


@cache
def world(census=False):
    rng = np.random.default_rng(1)
    return wards(rng, cluster_sd=0.45, regions=1, household_covariates=int(census))


def warnings(fit):
    return [note.message for note in fit.notes if note.topic == "weights"]


@pytest.mark.parametrize(
    ("tilt", "census"), [*((tilt, False) for tilt in TILTS), (TILTS[0], True)], ids=str
)
def test_the_correction_removes_the_bias_of_selecting_on_welfare(tilt, census):
    known, errors = world(census), {"tested": [], "none": []}
    for rng in np.random.default_rng(2).spawn(4):
        survey = two_stage(known, rng, 400, **tilt)
        for weighting, found in errors.items():
            fit = fitted(survey, known, weighting=weighting, **QUICK)
            found.append(fit.method.estimate[0, 0, -1] - known.truth().mean())
            (message,) = warnings(fit)
            assert ("poorer" if max(tilt.values()) > 1 else "richer") in message
            assert ("are corrected" in message) == (weighting == "tested")
    assert abs(np.mean(errors["none"])) > 0.06
    assert abs(np.mean(errors["tested"])) < 0.02  # its standard error is 0.007


@pytest.mark.parametrize("method", ["eb", "hb"])
def test_selection_in_some_areas_only_is_corrected_there_and_not_elsewhere(method):
    known = world()
    plain, tilted = (
        two_stage(known, np.random.default_rng(8), 900, tilt_households=tilt) for tilt in (1, 3)
    )
    there = tilted.area % 2 == 1  # the same seed draws the same clusters
    mixed = {
        name: np.where(there, getattr(tilted, name), getattr(plain, name))
        for name in ("welfare", "weight")
    }

    def gap(survey, weighting):
        found = fitted(survey, known, method=method, weighting=weighting, **QUICK).method.estimate
        return found[0, 0, 1:30:2].mean() - found[0, 0, :30:2].mean()

    due, survey = gap(plain, "none"), replace(plain, **mixed)
    assert abs(gap(survey, "tested") - due) < (gap(survey, "none") - due) / 2


def test_weights_that_follow_covariates_or_chance_give_uniform_p_values():
    known, found = world(), []
    for rng in np.random.default_rng(3).spawn(30):
        survey = two_stage(known, rng, 150)
        logs = 0.3 * known.population.covariates.values[survey.subarea, 0]
        logs += rng.normal(0, 0.3, 150)[survey.cluster] + rng.normal(0, 0.3, len(logs))
        fit = fitted(replace(survey, weight=np.exp(logs)), known, selection="none", **QUICK)
        found.append(fit.method.model.parameters["informative_weights_p_value"])
    assert np.mean(found) == pytest.approx(0.5, abs=0.16)
    assert np.sum(np.array(found) < 0.01) <= 2


@pytest.mark.parametrize("tilt", TILTS, ids=str)
def test_a_replicates_direct_estimate_errs_as_the_designs_does(tilt):
    known = world()
    surveys = [two_stage(known, rng, **tilt) for rng in np.random.default_rng(4).spawn(150)]
    real = np.std([np.average(s.welfare < known.line, weights=s.weight) for s in surveys])
    # Replicates keep their survey's places, so part of the error shows only across surveys.
    fits = [fitted(s, known, bootstrap=15, seed=k, **QUICK) for k, s in enumerate(surveys[:10])]
    drawn = [bootstrap_mse(fit) for fit in fits]
    errors = np.array([each.direct[:, 0, 0] - each.truth[:, 0, -1] for each in drawn])
    assert abs(errors.mean()) < real / 2
    # Redrawn weights have longer tails than a design with two rates of sampling.
    assert 0.85 < errors.std() / real < 1.4


def test_a_replicates_estimate_errs_by_the_corrections_own_noise_too():
    """Weights that select on welfare and are noisy too leave the correction most of the error."""
    known, errors, stated = world(), [], []
    for seed, rng in enumerate(np.random.default_rng(7).spawn(20)):
        survey = two_stage(known, rng, 400, tilt_households=3)
        survey = replace(survey, weight=survey.weight * rng.lognormal(0, 1, 400)[survey.cluster])
        fit = fitted(survey, known, bootstrap=8, seed=seed, **QUICK)
        drawn = bootstrap_mse(fit)
        errors.append(fit.method.estimate[0, 0, -1] - known.truth().mean())
        stated.append(drawn.estimate[:, 0, 0, -1] - drawn.truth[:, 0, -1])
    # Twenty errors give their sd a relative standard error of 0.16.
    assert np.std(stated) / np.std(errors) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize(
    "model", [{"method": "hb"}, {"errors": "mixture"}, {"errors": "skew_normal"}], ids=str
)
def test_the_other_household_models_are_corrected_too(model):
    survey = two_stage(world(), np.random.default_rng(5), tilt_households=3)
    direct = np.average(survey.welfare < world().line, weights=survey.weight)
    corrected, plain = (
        fitted(survey, world(), weighting=weighting, **QUICK, **model).method.estimate[0, 0, -1]
        for weighting in ("tested", "none")
    )
    assert corrected == pytest.approx(direct, abs=0.04)
    assert plain > direct + 0.06


def test_a_model_that_cannot_be_corrected_still_warns():
    survey = two_stage(world(), np.random.default_rng(6), tilt_households=3)
    poor = replace(survey, welfare=1.0 * (survey.welfare < world().line), lines=(), binary=True)
    for fit in (fitted(poor, world()), fitted(survey, world(), preset="masaki2020")):
        (message,) = warnings(fit)
        assert "poorer" in message
        assert "ignores the weights" in message
