"""The report in headless Chromium."""

import re
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect, sync_playwright

from povertymap.inputs.errors import Note
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.html.page import write_page
from povertymap.report.maps.outlines import area_shapes, outlines
from povertymap.report.publication import CheckOutcome
from tests.report import simulated

QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]
MARKUP = "</script><img src=x onerror=alert(1)>"
NAMES = [MARKUP, "<b>a</b> &amp;", "කොළඹ", "São Tomé", "القاهرة", "{{ 7 * 7 }}"]
PHONE = {"viewport": {"width": 360, "height": 760}, "has_touch": True, "is_mobile": True}


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("chrome")
    if path is None:
        pytest.skip("Chromium is not on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@contextmanager
def opened(browser, publication, folder, **device):
    """The page, which must make no request and log no problem for as long as it is open."""
    subareas, places, borders = publication.subareas, publication.geography, None
    if subareas:
        borders = outlines(area_shapes(subareas, places), subareas.zones.plane, places)
    path = folder / "report.html"
    write_page(publication, borders, path)
    page = browser.new_page(**device or {"viewport": {"width": 1280, "height": 800}})
    requests, problems = [], []
    page.on("request", lambda request: requests.append(request.url))
    for event in ("console", "pageerror", "dialog"):
        page.on(event, lambda problem: problems.append(str(problem)))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]", timeout=60_000)
    yield page
    page.close()
    assert requests == [path.as_uri()]
    assert problems == []


@pytest.fixture(scope="module")
def publication():
    made = simulated.publication(
        name=MARKUP,
        names=NAMES,
        model={"indicators": ("headcount", "mean")},
        settings=ReportSettings(publisher=MARKUP, wide_margin=0.09, thresholds=0.3),
        comparisons={"fay_herriot": simulated.result(simulated.geography(), "fay_herriot", seed=1)},
        notes=[Note("survey", f"`{MARKUP}` was unmatched.")],
        checks=[CheckOutcome("linked share", False, MARKUP)],
        provenance={"Inputs": {MARKUP: "ab" * 32}},
    )
    return simulated.with_draws(made)


@pytest.fixture(scope="module")
def page(browser, publication, tmp_path_factory):
    """Shared, so each test leaves the controls as it found them."""
    with opened(browser, publication, tmp_path_factory.mktemp("page")) as page:
        yield page


def position_of(page, area, side=4):
    """Where the simulated grid of nearly square areas puts one, on a map that is not zoomed."""
    box = page.locator("#map").bounding_box()
    cell = min(box["width"], box["height"]) / side
    return {
        "x": box["width"] / 2 + (area % side + 0.5 - side / 2) * cell,
        "y": box["height"] / 2 - (area // side + 0.5 - side / 2) * cell,
    }


def column(page, number):
    return page.locator(f"#estimates td:nth-child({number})").all_text_contents()


def fills(page):
    return page.locator("#map .js-fill").evaluate_all("paths => paths.map(p => p.style.fill)")


def test_the_first_screen_has_the_map_and_the_national_rate(page, publication):
    page.evaluate("scrollTo(0, 0)")
    national = publication.rows("nation", "headcount")["estimate"][0]
    expect(page.locator(".lead:visible")).to_contain_text(f"{national:.1%}")
    expect(page.locator("#map")).to_be_in_viewport(ratio=0.8)


@pytest.mark.parametrize("area", [0, 1, 6, 15])
def test_hovering_gives_an_areas_name_estimate_and_interval(page, publication, area):
    page.hover("#map", position=position_of(page, area))
    row = publication.rows("area", "headcount").row(area, named=True)
    expect(page.locator("#tooltip strong")).to_have_text(row["name"])
    text = page.inner_text("#tooltip")
    assert f"Poverty rate: {row['estimate']:.1%}" in text
    assert f"{row['lower']:.1%} to {row['upper']:.1%}" in text
    assert ("Not surveyed" in text) == (area == simulated.UNSAMPLED)


def test_unsampled_areas_and_those_with_a_wide_margin_are_marked(page, publication):
    assert page.locator("#map .point").count() == 1
    hatched = page.evaluate(
        """document.getElementById("map").data.filter(trace => trace.fillpattern)
           .flatMap(trace => trace.x).filter(x => x === null).length"""
    )
    rows = publication.rows("area", "headcount")
    assert hatched == ((rows["upper"] - rows["lower"]) / 2 > 0.09).sum() > 0
    assert any(fill.startswith("url(") for fill in fills(page))
    assert "Margin over ±9\xa0pp" in page.inner_text("#legend")


def targeting(publication):
    return publication.further_tables["targeting"].frame.filter(indicator="headcount")


def test_the_list_the_table_and_the_plot_of_ranks_go_by_the_probability(page, publication):
    rows = targeting(publication).sort("p_poorest_fifth", "rank", descending=[True, False])
    listed = page.locator("table.poorest:visible td:first-child").all_text_contents()
    assert listed == column(page, 1)[:5] == rows["name"][:5].to_list()
    traces = page.evaluate("document.getElementById('ranks').data.filter(t => t.line)")
    drawn = {t["y"][i]: t["x"][i : i + 2] for t in traces for i in range(0, len(t["x"]), 3)}
    assert [tuple(drawn[row]) for row in range(16)] == rows["rank_lower", "rank_upper"].rows()


def test_the_map_of_probabilities_follows_the_chosen_threshold(page, publication):
    page.get_by_role("button", name="Probability").click()
    rows = targeting(publication)
    for limit, name in [("30%", "p_above_0.3"), ("the national figure", "p_above_nation")]:
        title = f"Probability of exceeding {limit}"
        page.select_option("#chance", label=title)
        expect(page.locator("#legend strong")).to_have_text(title)
        darkest = page.evaluate(
            """document.getElementById("map").data.filter(trace => trace.fillcolor === "#8c3d04")
               .flatMap(trace => trace.x).filter(x => x === null).length"""
        )
        assert darkest == (rows[name] >= 0.95).sum() > 0
    page.get_by_role("button", name="Estimate", exact=True).click()


def test_a_circles_area_is_in_proportion_to_the_number_of_poor(page, publication):
    page.get_by_role("button", name="Number").click()
    sizes = page.evaluate("document.getElementById('map').data.at(-1).marker.size")
    poor = targeting(publication)["poor"].sort(descending=True)
    assert [(size / sizes[0]) ** 2 for size in sizes] == pytest.approx(list(poor / poor[0]))
    page.select_option("#indicator", "mean")
    expect(page.get_by_role("button", name="Number")).to_be_hidden()
    page.select_option("#indicator", "headcount")
    expect(page.locator("#legend strong")).to_have_text("Poverty rate")


def test_the_uncertainty_switch_recolours_the_map(page):
    before = fills(page)
    page.get_by_role("button", name="Margin", exact=True).click()
    expect(page.locator("#legend strong")).to_have_text("Margin of error (95%)")
    assert "rgb(241, 238, 246)" in set(fills(page)) - set(before)
    page.get_by_role("button", name="Estimate", exact=True).click()
    expect(page.locator("#legend strong")).to_have_text("Poverty rate")


def test_the_indicator_switch_changes_the_text_the_map_and_the_table(page, publication):
    page.select_option("#indicator", "mean")
    poorest = publication.rows("area", "mean").sort("estimate")["estimate"][:3]
    expect(page.locator(".lead:visible")).to_contain_text("mean welfare")
    expect(page.locator("#legend strong")).to_have_text("Mean welfare")
    assert column(page, 2)[0] in [f"{value:,.0f}" for value in poorest]
    assert "Poor people" not in page.inner_text("#estimates")
    page.select_option("#indicator", "headcount")


def test_zooming_and_dragging_bring_another_area_under_the_pointer(page):
    corner = position_of(page, 0)
    page.click("#zoom-in")
    page.hover("#map", position=corner)
    expect(page.locator("#tooltip strong")).to_have_text(NAMES[5])
    box = page.locator("#map").bounding_box()
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2, steps=2)
    page.mouse.up()
    page.hover("#map", position=corner)
    expect(page.locator("#tooltip strong")).to_have_text(MARKUP)
    page.click("#zoom-reset")


def test_search_ignores_case_and_accents_and_takes_any_script(page):
    for typed, found in [("sao TOME", ["São Tomé"]), ("කොළ", ["කොළඹ"]), ("(.*", [])]:
        page.fill("#search", typed)
        assert column(page, 1) == found
    page.fill("#search", "")


def test_sorting_by_the_number_of_poor_goes_both_ways(page, publication):
    rows = publication.rows("area", "headcount")
    poor = [f"{count:,.0f}" for count in (rows["estimate"] * rows["people"]).sort()]
    page.get_by_role("button", name="Poor people").click()
    assert column(page, 6) == poor[::-1][:15]
    page.get_by_role("button", name="Poor people").click()
    assert column(page, 6) == poor[:15]


def test_the_ranking_counts_the_areas_that_differ_from_the_chosen_one(page, publication):
    rows = publication.rows("area", "headcount")
    z = (rows["estimate"] - rows["estimate"][0]) / (rows["rmse"] ** 2 + rows["rmse"][0] ** 2).sqrt()
    page.select_option("#reference", "0")
    higher, lower = (z > 1.96).sum(), (z < -1.96).sum()
    counts = page.locator("#ranking-key b").all_text_contents()
    assert counts == [str(higher), str(15 - higher - lower), str(lower)]
    page.select_option("#reference", "")


def test_names_that_look_like_markup_stay_text(page):
    page.click("#more")
    assert set(NAMES) <= set(column(page, 1))
    page.click("#more")
    assert set(NAMES[1:]) <= set(page.locator("#ranking .ytick text").all_text_contents())
    assert page.inner_text("h1").startswith(MARKUP)
    assert page.locator("img").count() == 0


def test_every_chart_is_drawn(page):
    charts = page.locator("[data-chart]:visible")
    traces = charts.evaluate_all("charts => charts.map(c => c.querySelectorAll('.trace').length)")
    assert charts.evaluate_all("charts => charts.map(c => c.dataset.chart)") == [
        *("map", "ranks", "ranking", "agreement", "agreement", "precision", "benchmark"),
        *("quantiles", "quantiles", "quantiles", "residuals"),
    ]
    assert min(traces) > 0


def test_printing_lists_every_area_and_fits_the_charts_to_the_paper(page):
    page.evaluate(
        """addEventListener("beforeprint", () => window.printed = {
            rows: document.querySelectorAll("#estimates tbody tr").length,
            maps: document.querySelectorAll("#printed-maps .scatterlayer").length,
            width: document.querySelector("#ranking svg").getBoundingClientRect().width})"""
    )
    assert page.pdf(format="A4").startswith(b"%PDF")
    assert page.evaluate("printed") == {
        "rows": 16,
        "maps": 2,
        "width": pytest.approx(180 / 25.4 * 96, abs=1),
    }
    assert len(column(page, 1)) == 15


def test_a_few_very_poor_areas_put_the_ranking_on_a_square_root_scale(browser, tmp_path):
    publication = simulated.publication(side=8, mapped=False)
    areas = publication.result.indicators["headcount"].levels["area"]
    areas.estimate[:] = [0.64] + [0.01] * 63
    areas.lower[:], areas.upper[:] = areas.estimate / 2, areas.estimate * 1.2
    with opened(browser, publication, tmp_path) as page:
        ticks = page.evaluate("document.getElementById('ranking').layout.yaxis")
        dots = page.evaluate("document.getElementById('ranking').data.filter(t => t.marker)")
        at = dict(zip(ticks["ticktext"], ticks["tickvals"], strict=True))
        assert (at["1%"], at["40%"]) == pytest.approx((0.1, 0.4**0.5))
        assert sorted({y for trace in dots for y in trace["y"]}) == pytest.approx([0.1, 0.8])


def test_on_a_phone_nothing_overflows_and_a_tap_gives_the_tooltip(browser, publication, tmp_path):
    with opened(browser, publication, tmp_path, **PHONE) as page:
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.locator("#map").scroll_into_view_if_needed()
        page.tap("#map", position=position_of(page, 10))
        expect(page.locator("#tooltip strong")).to_have_text("Area 10")
        expect(page.locator("#tooltip")).to_be_in_viewport(ratio=1)


@pytest.mark.parametrize(
    ("case", "said"),
    [
        ({"model": {"method": "direct"}, "west": 179.7}, "survey alone, with no model"),
        ({"model": {"method": "fay_herriot"}, "mapped": False, "regions": 1}, "Sampling errors"),
        ({"model": {"bootstrap": 0, "indicators": ("gini",)}, "side": 2}, "No errors were"),
        ({"model": {"projected": True}, "side": 45, "regions": 9}, "15 of 2,025 areas"),
    ],
)
def test_other_methods_and_countries_load_cleanly(browser, tmp_path, case, said):
    with opened(browser, simulated.publication(**case), tmp_path) as page:
        text = page.inner_text("main")
        assert said in text
        assert page.locator("#caveat").is_visible() == ("projected" in case["model"])
        assert not re.search(r"\b(NaN|nan|None|null|undefined|inf)\b", text)
