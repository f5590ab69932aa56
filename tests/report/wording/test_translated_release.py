"""All that a reader sees of a release in another language, and with names of the user's own."""

import re
from xml.etree import ElementTree

import openpyxl
import pytest

from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.files import write_release_files
from tests.report import simulated
from tests.report.test_page import MARKUP, PHONE, browser, opened  # noqa: F401

LEVELS = {"subarea": "village", "area": "commune", "region": "province"}
ENGLISH = r"\b(?:the|of|and|is|with|areas?|regions?|poverty)\b"
USUAL_NAMES = r"pauvre|\bzones?\b|\brégions?\b"
ENGLISH_NUMBER = r"\d\.\d+\s?(?:%|pts)|\d%"


@pytest.fixture(scope="module")
def publication():
    names = LEVELS | {"outcome": "faim", "welfare": MARKUP, "unit": "<i>kg</i>"}
    made = simulated.publication(
        names=[f"Lieu {at}" for at in range(16)],
        model={"indicators": ("headcount", "mean")},
        settings=ReportSettings(language="fr", names=names, thresholds=0.125),
    )
    return simulated.with_draws(made)


def strays(text):
    return re.findall(f".{{0,30}}(?:{ENGLISH}|{USUAL_NAMES}|{ENGLISH_NUMBER}).{{0,30}}", text)


def test_the_page_has_no_english_and_fits_a_phone(browser, publication, tmp_path):  # noqa: F811
    with opened(browser, publication, tmp_path, **PHONE) as page:
        page.click("[data-view=chance]")
        page.evaluate("document.querySelectorAll('code, .settings').forEach(it => it.remove())")
        assert strays(page.inner_text("body")) == []
        assert "12,5\xa0%" in page.inner_text("#legend")
        assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
        page.select_option("#indicator", "mean")
        assert f"{MARKUP} (<i>kg</i>)" in page.inner_text(".headline:visible h2")


def test_the_map_and_the_workbook_are_translated_and_the_data_are_not(publication, tmp_path):
    write_release_files(publication, tmp_path)
    svg = ElementTree.parse(tmp_path / "map.svg").iter("{http://www.w3.org/2000/svg}text")
    words = "\n".join("".join(text.itertext()) for text in svg)
    assert ("Taux de faim" in words, strays(words)) == (True, [])
    book = openpyxl.load_workbook(tmp_path / "estimates.xlsx", read_only=True)
    for sheet in ("Summary", "Diagnostics"):
        cells = [it for row in book[sheet].values for it in row if isinstance(it, str)]
        assert strays("\n".join(cells)) == []
    assert next(book["Estimates"].values) == tuple(publication.table.columns)
    header, first = (tmp_path / "targeting.csv").read_text("utf-8").splitlines()[:2]
    assert header.endswith(",p_above_0.125")
    assert first.count(",") == header.count(",")
