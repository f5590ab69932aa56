"""The map of change and each place's series, in headless Chromium."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from povertymap.estimators.change.results import Change, IndicatorChange
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.html.change_data import change_data
from povertymap.report.maps.scale import CHANGE, change_view
from povertymap.report.tables.changes import Changes, Step
from tests.report import simulated
from tests.report.test_page import MARKUP, NAMES, PHONE, browser, opened  # noqa: F401

FALLS = np.array([-0.14, -0.07, -0.02, 0.01, 0.07, 0.12, *[0.0] * 10, -0.02, 0.0, -0.04])


def with_change(**given):
    """Only the headcount has a change, with a margin of 0.03. There are two earlier rounds."""
    made = simulated.publication(names=NAMES, model={"indicators": ("headcount", "mean")}, **given)
    rmse = np.full(len(FALLS), 0.015)
    found = IndicatorChange(FALLS, rmse, FALLS - 0.03, FALLS + 0.03, 0.5 - 3 * FALLS, rmse, rmse)
    change = Change({"headcount": found}, np.full(len(FALLS), 30), years=4)
    older = pl.DataFrame(
        {"level": ["area"], "id": "0000", "indicator": "headcount", "change": -0.1}
    )
    earlier = simulated.result(made.geography, seed=3)
    steps = (Step("first", "2010", older),)
    return replace(
        made, changes=Changes(change, MARKUP, "2020", "2024", earlier, made.result, steps)
    )


def test_classes_diverge_from_a_grey_for_what_is_not_clear():
    rate, mean = with_change().indicators
    change, is_clear = np.append(FALLS[:6], np.nan), np.append(np.abs(FALLS[:6]) > 0.03, False)

    view = change_view(change, is_clear, rate)

    assert view["classes"] == [0, 1, 3, 3, 5, 6, -1]
    assert [it.replace("\xa0", " ") for it in view["labels"][1:6:2]] == [
        "−10 to −5 pp",
        "No clear change",
        "+5 to +10 pp",
    ]
    assert change_view(change, is_clear, mean)["colours"] == view["colours"][::-1]
    assert change_view(change, is_clear & False, rate)["colours"] == (CHANGE[3],)


def test_a_series_runs_back_through_every_published_change():
    publication = with_change()
    found = change_data(publication)
    now = publication.rows("area", "headcount")["estimate"][0]

    series = np.array(found["indicators"]["headcount"]["series"], float)
    assert found["rounds"] == ["first", MARKUP, "2024"]
    np.testing.assert_allclose(series[:, 0], [now + 0.24, now + 0.14, now], atol=1e-4)
    assert np.isnan(series[0, 1])


def test_the_map_is_clicked_for_an_areas_series(browser, tmp_path):  # noqa: F811
    with opened(browser, with_change(), tmp_path) as page:
        expect(page.locator("#change h2")).to_contain_text(f"Change since round {MARKUP}")
        summary = page.locator("#change-summary")
        expect(summary).to_contain_text("−4.0 pp (95% interval −7.0 pp to −1.0 pp)")
        expect(summary).to_contain_text("clear fall: 2. With a clear rise: 2. With neither: 12.")
        fills = page.evaluate("document.getElementById('change-map').data.map(it => it.fillcolor)")
        assert set(filter(None, fills)) == {CHANGE[at] for at in (0, 1, 3, 5, 6)}

        box = page.locator("#change-map").bounding_box()
        corner = 0.375 * min(box["width"], box["height"])
        page.click(
            "#change-map",
            position={"x": box["width"] / 2 - corner, "y": box["height"] / 2 + corner},
        )
        expect(page.locator("#tooltip")).to_contain_text("Change: −14.0 pp")
        expect(page.locator("#change-figures")).to_contain_text("Probability of a fall: 92%")
        drawn = page.evaluate("document.getElementById('series').data.at(-2).y")
        np.testing.assert_allclose(np.diff(drawn), [-0.1, -0.14], atol=2e-4)

        page.click("[data-view=change]")
        expect(page.locator("#legend")).to_contain_text("No clear change")
        page.select_option("#indicator", "mean")
        expect(summary).to_contain_text("No change is published for this indicator")
        expect(page.locator("#series")).to_be_hidden()
        expect(page.locator("[data-view=change]")).to_be_hidden()


@pytest.mark.parametrize("mapped", [True, False])
def test_it_fits_a_phone_in_french(browser, tmp_path, mapped):  # noqa: F811
    publication = with_change(mapped=mapped, settings=ReportSettings(language="fr"))
    with opened(browser, simulated.with_draws(publication), tmp_path, **PHONE) as page:
        page.select_option("#change-place", label="Zone 0")
        expect(page.locator("#change-figures")).to_contain_text("Variation : −2,0 pts")
        assert page.evaluate("document.documentElement.scrollWidth") == 360
