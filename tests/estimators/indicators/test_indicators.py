"""Quantiles, inequality and users' functions: definitions, direct estimates and refusals."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from povertymap.estimators.data import Line
from povertymap.estimators.engine import build_inputs, estimate
from povertymap.estimators.indicators import measures
from povertymap.estimators.indicators.definitions import INEQUALITY, build_indicators
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.monte_carlo import FORMULAS
from tests.estimators.simulated import country

HOUSEHOLDS = st.lists(st.tuples(st.integers(1, 30), st.integers(1, 6)), min_size=1, max_size=25)
PLAIN = {"variance": "constant", "selection": "none", "context": (), "transform": "log"}


@pytest.fixture(scope="module")
def land():
    return country(np.random.default_rng(1), areas=12, subareas=40, households=30, regions=2)


@pytest.fixture(scope="module")
def survey(land):
    return land.survey(np.random.default_rng(2), clusters=90)


@given(HOUSEHOLDS)
def test_a_weight_is_so_many_people(households):
    welfare, weights = np.array(households, dtype=float).T
    people = np.repeat(welfare, weights.astype(int))
    ones = np.ones(len(people))
    for name, kind in INEQUALITY.items():
        assert kind.measure(welfare, weights) == pytest.approx(FORMULAS[name](people, ones, 0))
    gini = np.abs(people[:, None] - people).mean() / (2 * people.mean())
    assert measures.Gini()(welfare, weights) == pytest.approx(gini)
    for share in (0.25, 0.5, 0.75):
        plain = np.quantile(people, share, method="averaged_inverted_cdf")
        assert measures.Quantile(share)(welfare, weights) == plain


@pytest.mark.parametrize("name", INEQUALITY)
def test_influence_is_the_derivative_in_each_weight(name):
    rng, measure = np.random.default_rng(0), INEQUALITY[name].measure
    welfare, weights = np.sort(rng.lognormal(size=40)), rng.dirichlet(np.ones(40))
    nudged = [measure(welfare, weights + 1e-7 * one) for one in np.eye(40)]
    influence = measure.influence(welfare, weights)
    slopes = (np.array(nudged) - measure(welfare, weights)) / 1e-7
    assert influence - weights @ influence == pytest.approx(slopes, rel=1e-3, abs=1e-4)


def spread_of_logs(welfare, weights, line):
    return np.sqrt(np.cov(np.log(welfare), aweights=weights, ddof=0))


def test_direct_errors_match_the_spread_over_repeated_surveys(land):
    rng = np.random.default_rng(3)
    settings = ModelSettings(method="direct", indicators=("median", "p10", *INEQUALITY))
    found = [
        build_inputs(land.survey(rng, 60, 6), land.population, settings).direct for _ in range(120)
    ]
    estimates = np.array([direct.estimate[:, -3:] for direct in found])
    errors = np.array([direct.se[:, -3:] for direct in found])
    ratio = np.sqrt((errors**2).mean(axis=0)) / estimates.std(axis=0)
    assert ratio.mean(axis=1) == pytest.approx(1, abs=0.15)


def test_a_users_function_gets_the_direct_estimates_of_its_built_in_twin(land, survey):
    settings = ModelSettings(indicators=("theil", lambda *place: FORMULAS["theil"](*place)))
    inputs = build_inputs(survey, land.population, settings)
    assert [each.name for each in inputs.indicators] == ["theil", "custom"]
    assert inputs.direct.estimate[1] == pytest.approx(inputs.direct.estimate[0])
    assert inputs.direct.se[1, -3:] == pytest.approx(inputs.direct.se[0, -3:], rel=0.25)


def test_places_with_no_sample_or_one_cluster_have_no_direct_error(land):
    survey = land.survey(np.random.default_rng(4), clusters=12, skip_areas=[0])
    settings = ModelSettings(indicators=("gini", "median", spread_of_logs))
    direct = build_inputs(survey, land.population, settings).direct
    assert (direct.clusters == 1).any()
    assert (np.isnan(direct.estimate) == (direct.clusters == 0)).all()
    assert (np.isnan(direct.se) == (direct.clusters <= 1)).all()


def test_intervals_for_quantiles_and_inequality_cover_the_truth():
    hits, names = [], ("median", "p10", "gini", "mld")
    for seed in range(4):
        rng = np.random.default_rng(seed)
        land = country(rng, areas=30, subareas=8, households=30, covariates=2)
        settings = ModelSettings(indicators=names, bootstrap=25, draws=20, **PLAIN)
        result = estimate(land.survey(rng, 80, skip_areas=[0]), land.population, settings)
        for name in names:
            found, ones = result.indicators[name].levels["area"], np.ones(240)
            truth = [FORMULAS[name](area, ones, 0) for area in land.welfare.reshape(30, -1)]
            hits.append((found.lower < truth) & (truth < found.upper))
    assert np.mean(hits) == pytest.approx(0.94, abs=0.04)


@pytest.mark.parametrize(
    "model",
    [
        {},
        {"errors": "mixture"},
        {"errors": "skew_normal"},
        {"method": "hb"},
        {"method": "ell"},
        {"method": "ell_moments"},
        {"transform": "box_cox"},
    ],
    ids=str,
)
def test_every_household_method_finds_the_true_inequality(land, survey, model):
    settings = ModelSettings(indicators=("gini", spread_of_logs), bootstrap=2, draws=8, **model)
    result, ones = estimate(survey, land.population, settings), np.ones(len(land.welfare))
    for name, formula in (("gini", FORMULAS["gini"]), ("spread_of_logs", spread_of_logs)):
        levels = result.indicators[name].levels
        assert levels["nation"].estimate == pytest.approx(formula(land.welfare, ones, 0), rel=0.12)
        assert all((level.rmse > 0).all() for level in levels.values())


def test_logs_survive_a_transform_that_reaches_below_zero(land, survey):
    settings = ModelSettings(indicators=tuple(INEQUALITY), bootstrap=2, draws=5, transform="none")
    result = estimate(survey, land.population, settings)
    assert all(np.isfinite(each.levels["area"].rmse).all() for each in result.indicators.values())
    assert any("'mld'" in note.message and "held" in note.message for note in result.notes)


def with_welfare(survey, count, value):
    welfare = survey.welfare.copy()
    welfare[:count] = value
    return replace(survey, welfare=welfare)


@pytest.mark.parametrize(
    ("name", "count", "value"),
    [
        ("mld", 1, 0),
        ("theil", 1, -1),
        ("gini", 100, -1),
        ("quintile_share", 100, 0),
        ("gap", 1, -1),
    ],
)
def test_an_indicator_without_meaning_is_refused_by_name(survey, name, count, value):
    with pytest.raises(InputError, match=rf"'{name}'.*no meaning.* {count} "):
        build_indicators((name,), with_welfare(survey, count, value), 12)


@pytest.mark.parametrize(
    ("name", "count", "value"),
    [("theil", 200, 0), ("gini", 200, 0), ("gini", 3, -50), ("quintile_share", 3, -50)],
)
def test_zeros_and_a_few_losses_are_kept_where_they_have_meaning(land, survey, name, count, value):
    order = np.random.default_rng(0).permutation(len(survey.welfare))
    survey = with_welfare(survey.take(order), count, value)
    settings = ModelSettings(indicators=(name,), bootstrap=2, draws=10)
    found = estimate(survey, land.population, settings).indicators[name].levels
    assert found["nation"].estimate == pytest.approx(found["nation"].direct, rel=0.2)
    assert np.isfinite(found["area"].rmse).all()


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (("ginni",), "Did you mean 'gini'"),
        (("q10",), "such as p10"),
        (("p100",), "p0.01 to p99.99"),
        ((7,), "Unknown indicator '7'"),
        ((lambda *place: 0, lambda *place: 1), "2 of model.indicators are called 'custom'"),
    ],
)
def test_a_wrong_name_is_explained(survey, asked, message):
    with pytest.raises(InputError, match=message):
        build_indicators(asked, survey, 12)


def test_names_follow_lines_and_functions(survey):
    survey = replace(survey, lines=(*survey.lines, Line("food", np.full(12, 50.0))))
    built = build_indicators(("gap", "p2.5", "gap", partial(spread_of_logs)), survey, 12)
    assert [each.name for each in built] == ["gap", "gap_food", "p2.5", "spread_of_logs"]


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda welfare: 0, "raised TypeError"),
        (lambda welfare, weights, line: welfare, "return one number"),
        (lambda welfare, weights, line: np.nan, "no finite number"),
    ],
)
def test_a_faulty_function_is_named(land, survey, function, message):
    with pytest.raises(InputError, match=rf"'custom'.*{message}"):
        estimate(survey, land.population, ModelSettings(indicators=(function,), **PLAIN))
