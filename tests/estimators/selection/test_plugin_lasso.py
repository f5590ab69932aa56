import numpy as np
import polars as pl
import pytest

from povertymap.estimators.covariates.candidates import Column
from povertymap.estimators.selection import Selection
from povertymap.estimators.selection.base import Regression, Response
from povertymap.estimators.selection.plugin_lasso import PluginLasso


def by_household(x, y, forced=()):
    n, k = x.shape
    regression = Regression(x, np.ones(n), np.arange(n), np.isin(np.arange(k), forced))
    return regression, Response(y, np.zeros(n))


def test_agrees_with_hdm(shared):
    folder = shared / "reference/sri_lanka"
    want = pl.read_csv(folder / "expected_plugin_lasso.csv")
    rows = pl.read_csv(shared / "sri_lanka/survey_small.csv").join(
        pl.read_csv(folder / "village_covariates.csv", infer_schema_length=None), on="gnd_id"
    )
    x = rows.select(want["covariate"].to_list()).to_numpy()
    regression, response = by_household(x, rows["asset_index"].to_numpy())
    found = PluginLasso(regression).fit(response)
    assert found.penalty == pytest.approx(768.7452, abs=1e-4)
    assert (found.selected != want["selected"].to_numpy()).sum() <= 1
    # A covariate more or less changes the residuals, and so every loading, a little.
    assert found.loadings == pytest.approx(want["penalty_loading"].to_numpy(), rel=0.01)


def test_groups_give_what_their_households_give():
    rng = np.random.default_rng(1)
    count = rng.integers(1, 9, 150)
    group = np.repeat(np.arange(150), count)
    x = rng.normal(size=(150, 30))
    y = x[group, :3] @ [1, 0.5, 0.2] + rng.normal(size=len(group)) * np.exp(x[group, 4] / 2)
    regression, response = by_household(x[group], y, forced=[9])
    full = PluginLasso(regression).fit(response)
    mean = np.bincount(group, y) / count
    grouped = Regression(x, count.astype(float), np.arange(150), regression.forced)
    short = PluginLasso(grouped).fit(Response(mean, np.bincount(group, (y - mean[group]) ** 2)))
    assert list(np.flatnonzero(short.selected)) == list(np.flatnonzero(full.selected))
    assert short.selected[[0, 1, 9]].all()
    assert short.loadings == pytest.approx(full.loadings)


@pytest.mark.parametrize("selector", ["plugin_lasso", "none"])
def test_constant_and_collinear_columns_are_dropped_and_listed(selector):
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(2, 300))
    x = np.column_stack([a, np.full(300, 0.1), b, 3 * a - b + 7])
    columns = [Column(name, "subarea", (name,), given=True) for name in ("a", "flat", "b", "sum")]
    regression, response = by_household(x, a + b + rng.normal(size=300))
    selected = Selection(selector, regression, columns).select(response)
    assert list(selected.columns) == [0, 2]
    assert selected.dropped.keys() == {"flat", "sum"}
    assert "constant" in selected.dropped["flat"]
    assert "collinear" in selected.dropped["sum"]
