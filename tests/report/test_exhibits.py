from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from povertymap.estimators.results import Estimates
from povertymap.report import record
from povertymap.report.comparisons import comparisons
from povertymap.report.findings import findings
from povertymap.report.model_tables import model_exhibits
from povertymap.report.precision import gain, share_told_apart
from povertymap.report.summary import summary
from tests.report import simulated


def estimates(**given):
    size = len(next(iter(given.values())))
    names = Estimates.__dataclass_fields__
    return Estimates(**{name: np.array(given.get(name, [np.nan] * size), float) for name in names})


def with_model(publication, **changes):
    model = replace(publication.result.model, **changes)
    return replace(publication, result=replace(publication.result, model=model))


def with_sample(publication, **changes):
    return with_model(publication, sample=replace(publication.result.model.sample, **changes))


def warnings(publication):
    exhibits = [*findings(publication), *model_exhibits(publication)]
    return {exhibit.key: " ".join(exhibit.warnings) for exhibit in exhibits if exhibit.warnings}


@pytest.fixture(scope="module")
def sound():
    return simulated.publication(side=10, mapped=False)


def test_the_gain_is_the_ratio_of_mean_squared_errors_where_both_exist():
    values = estimates(
        rmse=[0.01, 0.02, 0.02, 0.5],
        direct_se=[0.03, 0.06, 0, np.nan],
        direct_se_ht=[0.03, np.nan, np.nan, np.nan],
    )
    assert (gain(values, True).factor, gain(values, True).areas) == (pytest.approx(45 / 9), 3)
    assert gain(values, False).factor == pytest.approx(9)


def test_pairs_are_told_apart_as_a_z_test_would():
    # With errors of 1 a difference must pass 2.77: all but the pair (0, 2.7).
    centre = np.array([0, 2.7, 5.5, np.nan])
    values = estimates(estimate=centre, rmse=[1] * 4, lower=centre - 1.96, upper=centre + 1.96)
    assert share_told_apart(values) == pytest.approx(2 / 3)


def test_the_summary_gives_the_national_rate_the_poorest_area_and_the_gain():
    publication = simulated.publication(mapped=False, model={"indicators": ("headcount", "mean")})
    rate, mean = (summary(publication, indicator) for indicator in publication.indicators)
    areas = publication.rows("area", "headcount").sort("estimate")
    national = np.average(areas["estimate"], weights=areas["people"])
    assert f"The national poverty rate is {national:.1%} (95% interval" in rate[0]
    assert rate[1].startswith(f"The poorest areas are {areas['name'][-1]} (")
    assert "times as many households" in rate[2]
    # The simulated mean rises with the rate, so the least poor by rate has the lowest mean.
    assert mean[1].startswith(f"The poorest areas are {areas['name'][0]} (")


def test_a_projection_claims_no_gain_over_the_survey():
    publication = simulated.publication(mapped=False, model={"projected": True})
    text = " ".join(summary(publication, publication.indicators[0]))
    assert "is projected to be" in text
    assert "times as many" not in text


def test_the_benchmark_table_gives_each_regions_adjustment(sound):
    exhibit = comparisons(sound, sound.indicators[0])[-1]
    published = sound.rows("region", "headcount")["estimate"]
    assert [row[0] for row in exhibit.rows] == ["Zone 0", "Zone 1"]
    assert [row[-1].value for row in exhibit.rows] == pytest.approx(0.03 * published.to_numpy())


def test_a_sound_model_draws_no_warning(sound):
    assert warnings(sound) == {}
    assert all(exhibit.reading or exhibit.caption for exhibit in findings(sound))


def test_skewed_household_errors_draw_a_warning_that_says_what_to_try(sound):
    response = sound.result.model.sample.response
    noise = np.random.default_rng(0).exponential(1, len(response)) - 1
    found = warnings(with_sample(sound, response=response + noise))
    assert "Household errors are skewed" in found["normality"]
    assert 'transform = "ordered_quantile"' in found["normality"]


def test_a_missed_curve_and_an_uneven_spread_draw_warnings(sound):
    sample = sound.result.model.sample
    lights, noise = sample.design[:, 1], np.random.default_rng(0).normal(size=len(sample.area))
    curved = with_sample(sound, response=sample.response + 0.3 * lights**2)
    uneven = with_sample(sound, response=sample.response + 1.5 * noise * (lights > 0))
    assert "off centre" in warnings(curved)["residuals"]
    assert 'variance = "random"' in warnings(uneven)["residuals"]


def test_an_area_that_pulls_the_fit_is_named(sound):
    design = sound.result.model.sample.design.copy()
    design[sound.result.model.sample.area == 7, 2] = 40
    assert "Area 7." in warnings(with_sample(sound, design=design))["influence"]


def test_a_gradient_in_the_area_effects_draws_a_warning(sound):
    assert "moran" in warnings(with_sample(sound, area_effects=np.arange(100) / 200))


def test_faults_in_the_fit_draw_warnings(sound):
    *terms, last = sound.result.model.terms
    faulty = with_model(
        sound,
        converged=False,
        variances={"area": 0.0, "household": 9.0},
        terms=(*terms, replace(last, share_outside_sample=0.3)),
    )
    assert {"coefficients", "variances", "explained", "outside"} <= set(warnings(faulty))


def test_changes_are_matched_by_id_and_listed_largest_first(sound):
    shift = pl.col("id").replace_strict({"0005": 0.02, "0009": -0.3}, default=0.0)
    previous = sound.table.with_columns(pl.col("estimate", "lower", "upper") + shift)
    previous = previous.filter(pl.col("id") != "0050").reverse()
    later = replace(sound, previous=previous, previous_release="r0")
    exhibit = record.changes(later, later.indicators[0])
    assert [(row[0], str(row[3])) for row in exhibit.rows] == [
        ("Area 9", "+30.0\xa0pp"),
        ("Area 5", "−2.0\xa0pp"),
    ]
    for fact in ("release r0, 2 of 99 areas changed", "and 1 left their", "Areas added: 1."):
        assert fact in exhibit.reading
