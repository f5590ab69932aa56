"""The cross-validated lasso, stepwise selection, and covariates forced in or out."""

import numpy as np
import pytest
from sklearn.linear_model import Lasso

from povertymap.estimators.engine import estimate
from povertymap.estimators.selection import SELECTORS
from povertymap.estimators.selection.base import Regression, Response
from povertymap.estimators.selection.cv_lasso import PENALTIES, CrossValidatedLasso
from povertymap.estimators.selection.stepwise import stepwise
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.model import ModelSettings
from tests.estimators.simulated import country

SELECTIONS = ["plugin_lasso", "cv_lasso", "stepwise", "none"]


def rows(x, y, cluster=None, forced=()):
    cluster = np.arange(len(y)) if cluster is None else cluster
    regression = Regression(x, np.ones(len(y)), cluster, np.isin(np.arange(x.shape[1]), forced))
    return regression, Response(y, np.zeros(len(y)))


def test_held_out_errors_are_scikit_learns():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(200, 8)) + rng.normal(size=(200, 1))
    regression, response = rows(x, x[:, 0] - x[:, 3] + rng.normal(size=200), np.arange(200) // 5)
    selector, y, x = CrossValidatedLasso(regression), response.mean, regression.standard
    errors, _ = selector.errors(response)
    for k in (3, 20):
        alpha = PENALTIES[k] * np.abs(y @ x).max() / 200
        for fold in (0, 9):
            held = regression.cluster % 10 == fold
            fit = Lasso(alpha, tol=1e-10).fit(x[~held], y[~held])
            want = ((y[held] - fit.predict(x[held])) ** 2).sum()
            assert errors[fold, k] == pytest.approx(want, rel=1e-3)


def test_folds_by_cluster_do_not_reward_memorising_clusters():
    rng, cluster = np.random.default_rng(1), np.arange(1200) // 20
    x = rng.normal(size=(60, 40))[cluster]
    y = 2 * x[:, 0] + rng.normal(size=60)[cluster] + rng.normal(size=1200)
    by_cluster, by_row = (
        CrossValidatedLasso(regression)(response)
        for regression, response in (rows(x, y, cluster), rows(x, y))
    )
    assert by_cluster[0] and by_cluster.sum() < 10 < 25 < by_row.sum()


def test_cross_validation_needs_clusters_to_hold_out():
    regression, _ = rows(np.eye(6), np.arange(6.0), np.arange(6) // 3)
    with pytest.raises(InputError, match="three clusters"):
        CrossValidatedLasso(regression)


@pytest.mark.parametrize("seed", range(3))
def test_stepwise_stops_where_no_single_change_improves_bic(seed):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(150, 12))
    x[:, 2] = x[:, 0] + x[:, 1] + 0.5 * rng.normal(size=150)  # enters first, and must then leave
    y = x[:, 0] + x[:, 1] + 0.2 * x[:, 5] + 0.5 * rng.normal(size=150)
    regression, response = rows(x, y, forced=[11])
    selected = stepwise(regression, response)

    def bic(columns):
        squares = np.linalg.lstsq(np.column_stack([np.ones(150), x[:, columns]]), y)[1][0]
        return 150 * np.log(squares) + columns.sum() * np.log(150)

    assert selected[[0, 1, 11]].all() and not selected[2]
    assert all(bic(selected ^ change) > bic(selected) for change in np.eye(12, dtype=bool)[:11])


@pytest.mark.parametrize("selector", [SELECTORS["cv_lasso"], SELECTORS["stepwise"]])
def test_more_candidates_than_rows_and_copies_of_a_forced_column(selector):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(40, 90))
    x[:, 1] = 3 * x[:, 0]
    regression, response = rows(x, x[:, 0] + 3 * x[:, 7] + rng.normal(size=40), forced=[0])
    selected = selector(regression)(response)
    assert selected[[0, 7]].all() and not selected[1] and selected.sum() < 20


@pytest.fixture(scope="module")
def fit():
    rng = np.random.default_rng(3)
    land = country(rng, 30, 8, 12, household_covariates=2)
    survey = land.survey(rng)
    return lambda **model: estimate(survey, land.population, ModelSettings(bootstrap=0, **model))


@pytest.mark.parametrize("selection", SELECTIONS)
def test_include_forces_in_and_exclude_reaches_every_derived_column(fit, selection):
    model = fit(selection=selection, include=("x4",), exclude=("x0", "h1")).model
    names = [term.name for term in model.terms]
    assert {"x4", "h0"} <= set(names)
    names += [term.name for term in model.shrunk]
    assert not [name for name in names if "x0" in name or "h1" in name]


@pytest.mark.parametrize("selection", SELECTIONS[:3])
def test_left_alone_a_selector_keeps_what_matters_and_not_the_rest(fit, selection):
    names = {term.name for term in fit(selection=selection, context=()).model.terms}
    assert {"x0", "x1", "h0", "h1"} <= names
    assert not {"x2", "x3", "x4"} <= names


def test_a_wrong_name_to_include_or_exclude_is_explained(fit):
    with pytest.raises(InputError, match=r"model\.include names 'x11'.*Did you mean 'x1'"):
        fit(include=("x11",))
    with pytest.raises(InputError, match="'h0' is in both"):
        fit(include=("h0",), exclude=("h0",))
