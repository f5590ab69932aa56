from dataclasses import replace

import numpy as np
import pytest

from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.exhibits.comparisons import comparisons
from povertymap.report.exhibits.precision import gain, gain_of, survey_error
from povertymap.report.exhibits.priorities import chance, poorest
from povertymap.report.exhibits.summary import precision_summary
from povertymap.report.margins import precision_classes
from tests.report import simulated


def with_areas(publication, key="headcount", **values):
    """Sets the first areas' figures."""
    areas = publication.result.indicators[key].levels["area"]
    for name, given in values.items():
        getattr(areas, name)[: len(given)] = given
    return publication


def test_a_rate_is_classed_by_its_margin_whatever_its_size():
    rate, margin = np.array([0.8, 0.2, 0.8, 0.04, 0.3]), np.array([0.18, 0.18, 0.04, 0.04, 0])
    publication = with_areas(
        simulated.publication(mapped=False),
        estimate=rate,
        rmse=margin / 1.96,
        lower=rate - margin,
        upper=rate + margin,
    )
    found = precision_classes(publication, publication.indicators[0])
    assert found.classes[:5].tolist() == [3, 3, 0, 0, 4]
    assert found.is_imprecise[:5].tolist() == [True, True, False, False, True]
    assert found.labels[1] == "±5 to ±10\xa0pp"
    grades = publication.rows("area", "headcount")["quality"][:4].to_list()
    assert grades == ["reliable", "unreliable", "reliable", "unreliable"]
    lenient = replace(publication, settings=ReportSettings(wide_margin=0.3))
    assert not precision_classes(lenient, lenient.indicators[0]).is_imprecise[:4].any()


def test_a_gap_has_narrower_classes_and_a_mean_keeps_its_grades():
    model = {"indicators": ("headcount", "gap", "mean")}
    publication = simulated.publication(mapped=False, model=model)
    gap, mean = (precision_classes(publication, it) for it in publication.indicators[1:])
    assert gap.labels[0] in ("Up to ±1\xa0pp", "Up to ±2\xa0pp")  # about 0.3 of 5 points
    assert mean.labels == ("Reliable", "Caution", "Unreliable")


def test_areas_with_no_estimate_are_in_no_class():
    publication = simulated.publication(mapped=False, model={"method": "direct"})
    assert sum(precision_classes(publication, publication.indicators[0]).counts) == 16 - 2


@pytest.mark.parametrize("draws", [True, False])
def test_a_noisy_area_with_the_highest_estimate_does_not_head_the_list(draws):
    rate, error = np.array([0.9, 0.8]), np.array([0.5, 0.02])
    publication = with_areas(
        simulated.publication(mapped=False),
        estimate=rate,
        rmse=error,
        lower=np.array([0.004, 0.76]),
        upper=np.array([0.994, 0.84]),
    )
    if draws:
        publication = simulated.with_draws(publication)
    exhibit = poorest(publication, publication.indicators[0])
    assert exhibit.rows[0][0] == "Area 1"
    assert exhibit.rows[0][-1].value == publication.result.sizes["area"].people[1]
    assert ("probability" in exhibit.reading) == draws
    if draws:
        chances = [row[1].value for row in exhibit.rows]
        assert chances == sorted(chances, reverse=True)


def test_no_probability_is_shown_as_certain():
    assert [str(chance(p)) for p in (0, 0.304, 0.996)] == ["<1%", "30%", ">99%"]


def test_the_gain_is_the_ratio_of_mean_squared_errors_where_both_exist():
    found = gain(np.array([0.03, 0.06, 0, np.nan]), np.array([0.01, 0.02, 0.02, 0.5]))
    assert (found.factor, found.areas) == (pytest.approx(45 / 9), 3)


def test_the_surveys_error_is_right_where_areas_have_one_or_two_clusters():
    publication, rng = simulated.publication(side=45, mapped=False), np.random.default_rng(0)
    count, sizes = 45 * 45, publication.result.sizes["area"]
    sizes.clusters[:], sizes.households[:] = 1 + np.arange(count) % 2, 20
    clusters = 0.5 + rng.normal(0, 0.1, (count, 2))
    own = np.where(sizes.clusters == 2, clusters.std(axis=1) / np.sqrt(2), np.nan)
    with_areas(publication, estimate=[0.5] * count, direct=clusters[:, 0], direct_se=own)
    error = survey_error(publication.shown, "headcount")
    # From 1,012 degrees of freedom, a standard deviation is known to 2.2%.
    np.testing.assert_allclose(error, 0.1 / np.sqrt(sizes.clusters), rtol=0.07)


@pytest.mark.parametrize(("rmse", "said"), [(0.02, "times its sample"), (0.3, "less precise")])
def test_the_first_screen_and_the_comparisons_make_one_statement_on_the_gain(rmse, said):
    publication = with_areas(
        simulated.publication(mapped=False), rmse=[rmse] * 16, direct_se_ht=[0.9] * 16
    )
    indicator = publication.indicators[0]
    (top,) = (it for it in precision_summary(publication, indicator) if said in it)
    exhibits = {it.key: it for it in comparisons(publication, indicator)}
    assert exhibits["gain"].reading.startswith(top)
    assert len(exhibits["gain"].rows) == 1
    model, survey = (row[2].value for row in exhibits["precision"].rows)
    assert (survey / model) ** 2 == pytest.approx(gain_of(publication, "headcount").factor)
