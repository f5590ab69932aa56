from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from povertymap.estimators.data import Line
from povertymap.estimators.engine import build_inputs, estimate
from povertymap.estimators.mixed_model.preparation import prepare
from povertymap.estimators.transforms.power import BoxCox
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country

PLAIN = {"variance": "constant", "selection": "none", "context": (), "bootstrap": 0}
LAND = country(np.random.default_rng(0), covariates=2)
SURVEY = LAND.survey(np.random.default_rng(1), 400, 20)


def chosen(welfare, **model):
    settings = ModelSettings(**PLAIN, **model)
    return prepare(
        build_inputs(replace(SURVEY, welfare=welfare), LAND.population, settings)
    ).transform


@pytest.mark.parametrize("by", ["reml", "skewness"])
@pytest.mark.parametrize("power", [-0.2, 0.0, 0.3])
def test_box_cox_finds_the_power_that_makes_errors_normal(power, by):
    normal = np.log(SURVEY.welfare) - 5
    welfare = 1e6 * ((1 + power * normal) ** (1 / power) if power else np.exp(normal))
    transform = chosen(welfare, transform="box_cox", transform_by=by)
    assert transform.power == pytest.approx(power, abs=0.05)
    assert transform.notes == ()


@pytest.mark.parametrize("by", ["reml", "skewness"])
@pytest.mark.parametrize("shift", [-500.0, 100.0])  # the second leaves a quarter below zero
def test_log_shift_finds_the_shift_that_makes_errors_normal(shift, by):
    transform = chosen(SURVEY.welfare - shift, transform="log_shift", transform_by=by)
    assert transform.shift == pytest.approx(shift, abs=6)


@pytest.mark.parametrize("transform", ["box_cox", "log_shift"])
def test_zero_and_negative_welfare_is_kept_in_any_currency(transform):
    def rates(unit):
        welfare = unit * np.round(SURVEY.welfare - 40, -1)
        survey = replace(SURVEY, welfare=welfare, lines=(Line("", np.full(40, 65.0 * unit)),))
        assert (welfare == 0).any() and (welfare < 0).any()
        settings = ModelSettings(transform=transform, benchmark="none", **PLAIN)
        return estimate(survey, LAND.population, settings).indicators["headcount"].levels["area"]

    in_units = rates(1).estimate
    assert in_units == pytest.approx(rates(1e7).estimate, abs=1e-4)
    assert np.abs(in_units - LAND.truth(LAND.welfare < 105)).mean() < 0.03


@pytest.mark.parametrize("transform", ["box_cox", "log_shift"])
def test_a_parameter_at_the_end_of_its_range_is_reported(transform):
    left_skewed = SURVEY.welfare.max() + 1 - SURVEY.welfare
    assert "end of its range" in chosen(left_skewed, transform=transform).notes[0].message


@given(st.floats(-1, 2), st.floats(0, 50))
def test_box_cox_inverts_and_stays_finite(power, shift):
    transform, welfare = BoxCox(power, shift, 80.0, 100.0), np.geomspace(1, 5000, 20)
    assert transform.inverse(transform.forward(welfare)) == pytest.approx(welfare)
    extremes = transform.inverse(np.array([-1e9, -3, 0, 3, 1e9]))
    assert np.isfinite(extremes).all() and (np.diff(extremes) >= 0).all()
    assert transform.threshold(np.array([-shift - 1]))[0] == -np.inf


def test_skewness_alone_picks_a_transform_that_has_a_parameter():
    plan = build_inputs(SURVEY, LAND.population, ModelSettings(transform_by="skewness")).spec
    assert plan.transform == "log_shift"
    with pytest.raises(InputError, match="parameter to choose"):
        build_inputs(
            SURVEY, LAND.population, ModelSettings(transform_by="skewness", transform="log")
        )
