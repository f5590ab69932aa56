import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

from povertymap.estimators.mixed_model.reml import Equations, GroupMeans, Nesting, Within, fit_reml


def codes(column):
    ids, index = np.unique(np.asarray(column), return_inverse=True)
    return list(ids), index


def fit(x, y, area, group, reml, **effects):
    count = np.bincount(group)
    z = np.column_stack([x, y])
    means = np.array([np.bincount(group, column) for column in z.T]).T / count[:, None]
    within = (z - means[group]).T @ (z - means[group])
    group_area = np.zeros(len(count), dtype=int)
    group_area[group] = area
    sums = Within(within[:-1, :-1], within[:-1, -1], within[-1, -1], len(y))
    data = GroupMeans(means[:, :-1], means[:, -1], 1 / count, sums)
    nesting = Nesting(group_area, area.max() + 1, **effects)
    return fit_reml(data, nesting, reml=reml), nesting


def expected(path, **where):
    return dict(pl.read_csv(path).filter(**where).select("term", "value").rows())


@pytest.mark.parametrize("method", ["REML", "ML"])
def test_two_fold_fit_and_effects_agree_with_lme4(shared, method):
    folder = shared / "reference/sri_lanka"
    rows = pl.read_csv(shared / "sri_lanka/survey_small.csv").join(
        pl.read_csv(folder / "village_covariates.csv", infer_schema_length=None), on="gnd_id"
    )
    names = ["nighttime_lights", "travel_time", "km2", "hh_size"]
    x = np.column_stack([np.ones(len(rows)), rows.select(names).to_numpy()])
    areas, area = codes(rows["gnd_id"].str.slice(0, 7))
    villages, village = codes(rows["gnd_id"])
    found, nesting = fit(x, rows["asset_index"].to_numpy(), area, village, method == "REML")

    want = expected(folder / "expected_two_fold.csv", method=method)
    assert found.coefficients == pytest.approx([want[k] for k in ["(Intercept)", *names]], 1e-5)
    variances = [want[f"variance:{k}"] for k in ("dsd_id", "gnd_id", "Residual")]
    assert [found.area_variance, found.group_variance, found.residual_variance] == pytest.approx(
        variances, 1e-5
    )
    if method == "REML":
        effects = dict(pl.read_csv(folder / "expected_two_fold_effects.csv").drop("level").rows())
        of_village = found.shrinkage * (found.residual - found.area_blup[nesting.group_area])
        # Effects are centred on zero, so the tolerance is relative to their spread.
        assert found.area_blup == pytest.approx([effects[k] for k in areas], abs=5e-6)
        assert of_village == pytest.approx([effects[k] for k in villages], abs=5e-6)


@pytest.mark.parametrize("method", ["REML", "ML"])
@pytest.mark.parametrize("model", ["one_fold", "two_fold"])
def test_austrian_fits_agree_with_lme4(shared, model, method):
    folder = shared / "reference/austria"
    rows = pl.read_csv(folder / "survey.csv", infer_schema_length=None)
    rows = rows.with_columns(genderfemale=(pl.col("gender") == "female").cast(float))
    want = expected(folder / "expected_mixed_models.csv", model=model, method=method)
    names = [term for term in want if term in rows.columns]
    x = np.column_stack([np.ones(len(rows)), rows.select(names).to_numpy()])
    y, district = np.log(rows["eqIncome"].to_numpy()), codes(rows["district"])[1]
    if model == "one_fold":
        found, _ = fit(x, y, district, district, method == "REML", group_effect=False)
        of_district = found.area_variance
    else:
        found, _ = fit(x, y, codes(rows["state"])[1], district, method == "REML")
        of_district = found.group_variance
        assert found.area_variance == 0
    assert len(names) == 14
    assert found.coefficients == pytest.approx([want[k] for k in ["(Intercept)", *names]], 1e-5)
    assert of_district == pytest.approx(want["variance:district"], 1e-5)
    assert found.residual_variance == pytest.approx(want["variance:Residual"], 1e-5)


@given(
    seed=st.integers(0, 10**6),
    sds=st.tuples(*[st.sampled_from([0, 0.3, 3])] * 2),
    reml=st.booleans(),
)
def test_fit_reaches_the_maximum_of_the_dense_likelihood(seed, sds, reml):
    rng = np.random.default_rng(seed)
    group = np.repeat(np.arange(24), rng.integers(1, 5, 24))
    area = group // 3
    x = np.column_stack([np.ones(len(group)), rng.normal(size=len(group))])
    y = rng.normal(0, sds[0], 8)[area] + rng.normal(0, sds[1], 24)[group] + rng.normal(x[:, 1])
    same = [area[:, None] == area, group[:, None] == group, np.eye(len(y))]

    def dense(variances):
        covariance = sum(v * block for v, block in zip(variances, same, strict=True))
        inverse = np.linalg.inv(covariance)
        information = x.T @ inverse @ x
        residual = y - x @ np.linalg.solve(information, x.T @ inverse @ y)
        logs = np.linalg.slogdet(covariance)[1] + reml * np.linalg.slogdet(information)[1]
        return logs + residual @ inverse @ residual, inverse @ residual, inverse

    found, _ = fit(x, y, area, group, reml)
    ours = [found.area_variance, found.group_variance, found.residual_variance]
    best = minimize(lambda v: dense(v)[0], np.ones(3), bounds=[(0, None), (0, None), (0.01, None)])
    deviance, solved, inverse = dense(ours)
    assert found.converged
    assert deviance <= best.fun + 1e-6
    assert found.area_blup == pytest.approx(ours[0] * np.bincount(area, solved), abs=1e-9)
    left = [ours[0] - ours[0] ** 2 * inverse[np.ix_(area == a, area == a)].sum() for a in range(8)]
    assert found.area_posterior_variance == pytest.approx(left, abs=1e-9)


@pytest.mark.parametrize("area_sd", [0.0, 0.05])
def test_the_adjusted_fit_of_thousands_of_areas_stays_off_zero(area_sd):
    rng, area = np.random.default_rng(0), np.repeat(np.arange(3000), 8)
    y = rng.normal(0, area_sd, 3000)[area] + rng.normal(0, np.sqrt(0.2**2 + 0.25 / 8), len(area))
    within = Within(np.zeros((1, 1)), np.zeros(1), 0.25 * 7 * len(y), 8 * len(y))
    data = GroupMeans(np.ones((len(y), 1)), y, np.full(len(y), 1 / 8), within)
    found = fit_reml(data, Nesting(area, 3000, True, True), adjusted=True, start=np.ones(2))
    assert found.converged and found.area_variance > 0
    assert found.area_variance == pytest.approx(area_sd**2, abs=1e-3)


def test_equations_match_dense_algebra_whatever_was_solved_on_the_same_data_before():
    rng = np.random.default_rng(0)
    data = GroupMeans(rng.normal(size=(12, 3)), rng.normal(size=12), rng.uniform(0.5, 2, 12))
    one, other = Nesting(np.arange(12) // 3, 4), Nesting(np.arange(12) % 4, 4)
    for nesting, u, v in (one, 1, 0.5), (one, 2, 0.5), (other, 2, 0.5), (other, 2, 0.500001):
        together = nesting.group_area[:, None] == nesting.group_area
        solved = np.linalg.solve(u * together + np.diag(v + data.sampling_variance), data.x)
        found = Equations(data, nesting, np.array([u, v]))
        np.testing.assert_allclose(found.xx, data.x.T @ solved, rtol=1e-10)
        by_group = np.diag(solved @ np.linalg.solve(found.xx, solved.T))
        np.testing.assert_allclose(found.leverages()[1], by_group, rtol=1e-10)
