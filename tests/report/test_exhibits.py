from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from povertymap.estimators.results import Estimates, Term
from povertymap.report.exhibits import record
from povertymap.report.exhibits.comparisons import comparisons
from povertymap.report.exhibits.definitions import definitions
from povertymap.report.exhibits.findings import findings
from povertymap.report.exhibits.model_tables import model_exhibits
from povertymap.report.exhibits.precision import share_told_apart
from povertymap.report.exhibits.priorities import poorest
from povertymap.report.exhibits.summary import headline, precision_summary
from tests.report import simulated


def summary(publication, indicator):
    return [headline(publication, indicator), *precision_summary(publication, indicator)]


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


def test_pairs_are_told_apart_as_a_z_test_would():
    # With errors of 1 a difference must pass 2.77: all but the pair (0, 2.7).
    centre = np.array([0, 2.7, 5.5, np.nan])
    values = estimates(estimate=centre, rmse=[1] * 4, lower=centre - 1.96, upper=centre + 1.96)
    assert share_told_apart(values) == pytest.approx(2 / 3)


def test_the_summary_gives_the_national_rate_the_poorest_area_and_the_gain():
    publication = simulated.publication(mapped=False, model={"indicators": ("headcount", "mean")})
    rate = summary(publication, publication.indicators[0])
    areas = publication.rows("area", "headcount").sort("estimate")
    national = np.average(areas["estimate"], weights=areas["people"])
    assert f"The national poverty rate is {national:.1%} (95% interval" in rate[0]
    direct = publication.rows("nation", "headcount")["direct"][0]
    assert f"The survey's own national figure is {direct:.1%}." in rate[0]
    assert f"±{50 * (areas['upper'] - areas['lower']).median():.1f}\xa0pp" in rate[1]
    assert "times its sample" in rate[2]
    lowest = publication.rows("area", "mean").sort("upper")["name"][0]
    assert poorest(publication, publication.indicators[1]).rows[0][0] == lowest


def test_a_projection_claims_no_gain_over_the_survey():
    publication = simulated.publication(mapped=False, model={"projected": True})
    text = " ".join(summary(publication, publication.indicators[0]))
    assert "is projected to be" in text
    assert "times its sample" not in text
    exhibits = by_key(comparisons(publication, publication.indicators[0]))
    assert not {"gain", "intervals"} & set(exhibits)


def by_key(exhibits):
    return {exhibit.key: exhibit for exhibit in exhibits}


def with_level(publication, level, **changes):
    found = publication.result.indicators["headcount"]
    levels = {**found.levels, level: replace(found.levels[level], **changes)}
    indicators = {"headcount": replace(found, levels=levels)}
    return replace(publication, result=replace(publication.result, indicators=indicators))


def test_the_benchmark_table_gives_each_regions_adjustment_largest_first(sound):
    exhibit = comparisons(sound, sound.indicators[0])[-1]
    regions = sound.rows("region", "headcount").sort("estimate", descending=True)
    assert [row[0] for row in exhibit.rows] == regions["name"].to_list()
    moves = [row[exhibit.header.index("Adjustment")].value for row in exhibit.rows]
    assert moves == pytest.approx(0.03 * regions["estimate"].to_numpy())


def test_without_benchmarking_the_table_gives_the_gap_from_the_survey(sound):
    rates = np.array([0.2, 0.3])
    plain = with_level(sound, "region", estimate=rates, unbenchmarked=rates, direct=rates[::-1] / 2)
    exhibit = comparisons(plain, plain.indicators[0])[-1]
    assert "Adjustment" not in exhibit.header
    assert [(row[0], row[-1].value) for row in exhibit.rows] == [
        ("Zone 1", pytest.approx(0.2)),
        ("Zone 0", pytest.approx(0.05)),
    ]


@pytest.mark.parametrize(
    ("true_error", "share", "warns"), [(0.02, 0.95, False), (0.08, 0.59, True)]
)
def test_intervals_agree_with_the_survey_only_when_their_errors_are_honest(
    true_error, share, warns
):
    # Ten clusters of sd 0.03 * sqrt(10) an area. With the model's stated error of 0.02 and a true
    # one of 0.08, a gap passes 1.96 * hypot(0.02, 0.03) = 0.83 sd in 41% of areas.
    publication, rng = simulated.publication(side=45, mapped=False), np.random.default_rng(0)
    sizes = publication.result.sizes["area"]
    sizes.clusters[:], sizes.households[:] = 10, 100
    clusters = 0.5 + rng.normal(0, 0.03 * np.sqrt(10), (45 * 45, 10))
    publication = with_level(
        publication,
        "area",
        estimate=0.5 + rng.normal(0, true_error, len(clusters)),
        rmse=np.full(len(clusters), 0.02),
        direct=clusters.mean(axis=1),
        direct_se=clusters.std(axis=1) / np.sqrt(10),
    )
    exhibit = by_key(comparisons(publication, publication.indicators[0]))["intervals"]
    assert exhibit.rows[0][-1].value == pytest.approx(
        share, abs=4 * np.sqrt(share * (1 - share)) / 45
    )
    assert bool(exhibit.warnings) == warns


def test_a_pool_of_shrunk_covariates_has_a_spread_but_no_coefficient_or_test(sound):
    model = sound.result.model
    pool = Term("others (9, shrunk)", "area", 1.0, np.nan)
    exhibit = by_key(model_exhibits(with_model(sound, terms=(*model.terms[:2], pool))))[
        "coefficients"
    ]
    assert exhibit.header == ("Covariate", "Coefficient", "Standard error", "Spread", "Level")
    lights, rain = model.sample.design[:, 1:].T
    assert [[str(cell) for cell in row[1:4]] for row in exhibit.rows[1:]] == [
        ["0.400", "0.0300", f"{np.std(0.4 * lights):.3f}"],
        ["–", "–", f"{np.std(rain):.3f}"],
    ]


def test_coefficients_that_are_not_shrunk_have_two_sided_tests(sound):
    *terms, last = sound.result.model.terms
    plain = with_model(sound, shrunk=(), terms=(*terms, replace(last, standard_error=0.2 / 1.96)))
    exhibit = by_key(model_exhibits(plain))["coefficients"]
    assert [str(row[exhibit.header.index("p")]) for row in exhibit.rows[1:]] == ["<0.001", "0.050"]


def test_the_definitions_cover_the_method_and_the_indicators_of_the_release():
    model = {"method": "fay_herriot", "indicators": ("gini", "headcount")}
    publication = simulated.publication(mapped=False, model=model, counts_people=False)
    with publication.wording.in_force():
        meanings = dict(definitions(publication).rows)
    assert list(meanings)[:4] == ["Fay-Herriot", "Poverty rate", "Gini index", "95% interval"]
    assert meanings["Poverty rate"].startswith("The share of households")


@pytest.mark.parametrize(("bootstrap", "said"), [(0, True), (200, False)])
def test_errors_that_leave_out_benchmarking_are_pointed_out(sound, bootstrap, said):
    other = simulated.result(sound.geography, "fay_herriot")
    other = replace(other, settings={**other.settings, "bootstrap": bootstrap})
    both = replace(sound, comparisons={"fay_herriot": other})
    reading = by_key(comparisons(both, both.indicators[0]))["precision"].reading
    assert ("Fay-Herriot's leaves out" in reading) == said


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
    shift = pl.col("id").replace_strict({"0005": 0.02, "0009": -0.3, "0011": 4e-4}, default=0.0)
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
