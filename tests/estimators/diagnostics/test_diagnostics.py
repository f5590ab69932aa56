"""Each diagnostic against a published value, a brute-force version or a known truth."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from povertymap.estimators.diagnostics.fit import cooks_distances, r_squared, shapley_shares
from povertymap.estimators.diagnostics.residuals import binned_residuals, moran, quantiles, shape
from povertymap.estimators.diagnostics.summary import diagnose
from tests.report import simulated

seeds = st.integers(0, 10_000)


def test_shapiro_wilk_matches_the_example_in_its_paper():
    # The weights of eleven men, from Shapiro and Wilk (1965): W = 0.79, just under the 1% point.
    found = shape(np.array([148, 154, 158, 160, 161, 162, 166, 170, 182, 195, 236.0]))
    assert found.shapiro_w == pytest.approx(0.79, abs=0.005)
    assert 0.001 < found.shapiro_p < 0.01


def test_moments_are_those_of_a_bernoulli_variable():
    found = shape(np.repeat([0.0, 1.0], [80, 20]))
    assert found.skewness == pytest.approx((0.8 - 0.2) / np.sqrt(0.16))
    assert found.kurtosis == pytest.approx(3 + (1 - 6 * 0.16) / 0.16)


def test_shapiro_wilk_on_a_large_sample_has_uniform_p_values_when_it_is_normal():
    rng = np.random.default_rng(1)
    samples = rng.normal(size=(60, 12_000))
    p_values = [shape(sample).shapiro_p for sample in samples]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_constant_or_very_few_values_have_no_shape():
    assert shape(np.zeros(50)) is None
    assert shape(np.array([1.0, 2.0, 4.0])) is None


def test_quantiles_of_an_exponential_sample_follow_its_quantile_function():
    plot = quantiles(np.random.default_rng(2).exponential(size=200_000), least=10)
    inner = np.abs(plot.normal) < 2
    expected = stats.expon.ppf(stats.norm.cdf(plot.normal[inner])) - 1
    np.testing.assert_allclose(plot.observed[inner], expected, atol=0.03)


@given(seeds, st.integers(1, 600), st.integers(1, 30))
def test_no_plotted_point_rests_on_too_few_rows(seed, count, least):
    rng = np.random.default_rng(seed)
    fitted, residuals = rng.integers(0, 20, count).astype(float), rng.standard_t(2, count)
    for plot in (quantiles(residuals, least), binned_residuals(fitted, residuals, least)):
        assert plot is None or (plot.counts.min() >= least and plot.counts.sum() == count)


def test_binned_residuals_are_the_means_and_deviations_of_each_bin():
    rng = np.random.default_rng(3)
    fitted, residuals = rng.permutation(np.repeat([1.0, 2, 3, 4], 20)), rng.normal(size=80)
    bins = binned_residuals(fitted, residuals, least=10)
    groups = [residuals[fitted == value] for value in (1, 2, 3, 4)]
    np.testing.assert_allclose(bins.fitted, [1, 2, 3, 4])
    np.testing.assert_allclose(bins.mean, [group.mean() for group in groups])
    np.testing.assert_allclose(bins.spread, [group.std(ddof=1) for group in groups])


def test_morans_i_and_its_test_match_all_permutations_of_seven_places():
    rng = np.random.default_rng(4)
    centres, values = rng.uniform(size=(7, 2)), rng.exponential(size=7)
    distances = np.linalg.norm(centres[:, None] - centres, axis=2)
    weights = np.isin(distances.argsort(axis=1).argsort(axis=1), (1, 2)) / 2
    z = np.array(list(permutations(values - values.mean())))
    every = np.einsum("pi,ij,pj->p", z, weights, z) / (z[0] @ z[0])

    found = moran(values, centres, neighbours=2)
    assert found.statistic == pytest.approx(every[0])
    assert found.expected == pytest.approx(every.mean())
    assert found.p_value == pytest.approx(stats.norm.sf(every[0], every.mean(), every.std()))


def test_a_place_is_not_its_own_neighbour_where_centres_coincide():
    centres, values = np.repeat(np.arange(6.0), 2)[:, None] * [1, 1], np.tile([1.0, -1.0], 6)
    assert moran(values, centres, neighbours=1).statistic == pytest.approx(-1)


def test_r_squared_worked_by_hand():
    fixed = np.array([-1.0, 0.0, 1.0])  # variance 1
    assert r_squared(fixed, {"area": 0.5, "subarea": 0.5, "household": 2}) == (0.25, 0.5)
    assert r_squared(fixed, {"area": 3}) == (0.25, None)


@given(seeds)
def test_shapley_shares_average_the_gains_over_every_order(seed):
    rng = np.random.default_rng(seed)
    levels = np.array(["intercept", "subarea", "subarea", "area", "region", "household"])
    design = rng.normal(size=(60, 6)) @ rng.normal(size=(6, 6))
    design[:, 0] = 1 + 1e-15 * rng.integers(0, 2, 60)  # an intercept with rounding error
    response = design @ rng.normal(size=6) + rng.normal(size=60)

    def explained(groups):
        columns = design[:, np.isin(levels, ["intercept", *groups])]
        return 1 - np.linalg.lstsq(columns, response)[1][0] / (60 * response.var())

    groups = ["subarea", "area", "region", "household"]
    gains = dict.fromkeys(groups, 0.0)
    for order in permutations(groups):
        for i, group in enumerate(order):
            gains[group] += (explained(order[: i + 1]) - explained(order[:i])) / 24
    expected = {group: gain / explained(groups) for group, gain in gains.items()}
    assert shapley_shares(response, design, levels) == pytest.approx(expected, abs=1e-6)


@given(seeds, st.floats(0, 2), st.floats(0, 2))
def test_cooks_distances_match_refitting_without_each_area(seed, of_area, of_group):
    rng = np.random.default_rng(seed)
    group = rng.permutation(np.repeat(np.arange(16), rng.integers(1, 5, 16)))
    area, rows = np.maximum(group // 2, group - 6), len(group)
    design = np.column_stack([np.ones(rows), 1000 + 50 * rng.normal(size=(rows, 3))])
    response, row_variance = rng.normal(size=rows), rng.uniform(0.5, 2, rows)
    covariance = np.diag(row_variance) + of_area * (area[:, None] == area)
    covariance += of_group * (group[:, None] == group)

    def fit(kept):
        weighted = np.linalg.solve(covariance[np.ix_(kept, kept)], design[kept]).T
        information = weighted @ design[kept]
        return np.linalg.solve(information, weighted @ response[kept]), information

    full, information = fit(area >= 0)
    shifts = [fit(area != a)[0] - full for a in range(10)]
    expected = [shift @ information @ shift / 4 for shift in shifts] + [np.nan]
    effects = [(group, of_group), (area, of_area)]
    found = cooks_distances(response, design, row_variance, effects, area, 11)
    np.testing.assert_allclose(found, expected, rtol=1e-5, atol=1e-9)


def test_an_area_alone_in_its_region_is_not_influential_through_its_dummy():
    rng = np.random.default_rng(5)
    area = np.repeat(np.arange(12), 10)
    design = np.column_stack([np.ones(120), area == 0])
    response = rng.normal(size=120) + 50 * (area == 0)
    found = cooks_distances(response, design, np.ones(120), [(area, 0.1)], area, 12)
    assert found[0] == pytest.approx(0, abs=1e-9)


def test_diagnose_recovers_the_simulated_model():
    places = simulated.geography(side=25)
    model = simulated.result(places).model
    found = diagnose(model, places)
    explained = 0.4**2 + 0.2**2
    total = explained + 0.04 + 0.0225 + 0.25
    assert found.marginal_r2 == pytest.approx(explained / total, abs=0.03)
    assert found.conditional_r2 == pytest.approx(1 - 0.25 / total, abs=0.03)
    assert found.shapley == pytest.approx({"subarea": 0.8, "area": 0.2}, abs=0.05)
    assert found.errors["residual"].shape.kurtosis == pytest.approx(3, abs=0.15)
    np.testing.assert_allclose(found.residuals.spread, 0.5, atol=0.05)
    assert found.errors["area"].shape.count == 624


def test_a_confidential_area_is_in_no_plot_of_places():
    places = simulated.geography(side=6)
    model = simulated.result(places, "fay_herriot").model
    hidden = np.arange(36) == simulated.THIN
    sample = model.sample
    moved = replace(
        sample,
        response=sample.response + 9 * hidden[sample.area],
        area_effects=sample.area_effects + 4 * hidden,
    )
    before, after = (diagnose(replace(model, sample=s), places, hidden) for s in (sample, moved))
    assert np.isnan(after.cooks[simulated.THIN])
    np.testing.assert_array_equal(after.residuals.mean, before.residuals.mean)
    for term in ("area", "residual"):
        plots = (found.errors[term].quantiles.observed for found in (before, after))
        np.testing.assert_array_equal(*plots)
