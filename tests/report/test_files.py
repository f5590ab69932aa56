import json
import re
import sqlite3
import zipfile
from contextlib import closing
from xml.etree import ElementTree

import numpy as np
import openpyxl
import polars as pl
import pyogrio
import pytest
import shapely
import xlsxwriter
from matplotlib.figure import Figure
from PIL import Image

from povertymap.inputs.errors import Note
from povertymap.inputs.project.publication import ReportSettings
from povertymap.report.exports import workbook
from povertymap.report.files import safe_names, write_release_files
from povertymap.report.html.page_data import page_data
from povertymap.report.maps.fonts import families_for
from povertymap.report.maps.labels import name_regions
from povertymap.report.maps.outlines import Outlines
from povertymap.report.maps.scale import WARM
from tests.report import simulated

NAMES = ["=1+1", "<r>&</r>", "http://example.invalid", "කොළඹ", "007", "{=A1}", "_x0041_"]
CAVEAT = "Projected to 2026 from the 2024 model."
TABLES = {"estimates.csv", "estimates.parquet", "estimates.xlsx", "report.html"}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    publication = simulated.publication(
        name="Tëst $1 & $2 <land>",
        names=NAMES,
        model={"indicators": ("mean", "headcount"), "projected": True},
        settings=ReportSettings(subareas=True),
        notes=[Note("survey", "=HYPERLINK(1) was unmatched.")],
        loadings={"radio": 0.25},
        caveat=CAVEAT,
    )
    folder = tmp_path_factory.mktemp("release")
    write_release_files(publication, folder)
    return publication, folder


def test_a_release_has_every_file(release):
    maps = {"map.png", "map.svg", "map_mean.png", "map_mean.svg", "estimates.gpkg"}
    subareas = {"subareas.csv", "subareas.parquet"}
    assert {path.name for path in release[1].iterdir()} == TABLES | maps | subareas


def test_without_boundaries_there_is_everything_but_the_maps(tmp_path):
    write_release_files(simulated.publication(mapped=False), tmp_path)
    assert {path.name for path in tmp_path.iterdir()} == TABLES


def test_every_format_holds_the_same_numbers_and_names(release):
    publication, folder = release
    table = publication.table
    assert pl.read_parquet(folder / "estimates.parquet").equals(table)
    text = pl.read_csv(folder / "estimates.csv", schema=table.schema)
    assert text.drop("name").equals(table.drop("name"))
    assert text["name"].to_list()[:7] == ["'=1+1", *NAMES[1:]]

    header, *rows = openpyxl.load_workbook(folder / "estimates.xlsx")["Estimates"].values
    assert list(header) == table.columns
    for row, expected in zip(rows, table.rows(), strict=True):
        assert list(row) == [
            pytest.approx(value, rel=1e-14) if isinstance(value, float) else value
            for value in expected
        ]

    layer = pyogrio.read_dataframe(folder / "estimates.gpkg", layer="mean")
    assert pl.from_pandas(layer.drop(columns="geometry")).equals(publication.rows("area", "mean"))


def test_the_workbook_has_its_sheets_and_no_formula_or_link(release):
    book = openpyxl.load_workbook(release[1] / "estimates.xlsx")
    assert book.sheetnames == ["Estimates", "Model", "Diagnostics", "Notes", "Summary"]
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f" or cell.hyperlink]
    assert ("lights_mean", 0.4, 0.03) in [row[:3] for row in book["Model"].values]
    assert {"=HYPERLINK(1) was unmatched.", "radio", "Marginal R²", "slope_mean"} <= {
        c.value for c in cells
    }
    explained = {word for row in book["Notes"].values for word in str(row[0]).split(", ")}
    assert set(release[0].table.columns) - explained == {"caveat"}
    formats = {(row[4].value, row[5].number_format) for row in book["Estimates"].iter_rows(2)}
    assert formats == {("mean", "#,##0"), ("headcount", "#,##0.0%")}


def test_a_table_too_long_for_a_sheet_goes_on_in_the_next(release, tmp_path, monkeypatch):
    table, path = release[0].table, tmp_path / "long.xlsx"
    assert xlsxwriter.worksheet.Worksheet().xls_rowmax == workbook.SHEET_ROWS
    monkeypatch.setattr(workbook, "SHEET_ROWS", table.height)  # one too few, with the header

    workbook.write_workbook(release[0], path)

    book = openpyxl.load_workbook(path)
    assert book.sheetnames[:3] == ["Estimates", "Estimates 2", "Model"]
    (header, *first), (again, *second) = (sheet.values for sheet in book.worksheets[:2])
    assert (header, again, len(second)) == (tuple(table.columns), header, 1)
    assert [row[5] for row in first + second] == pytest.approx(table["estimate"].to_list())


def test_the_geopackage_has_exact_borders_and_a_style_for_every_area(release):
    publication, folder = release
    layer = pyogrio.read_dataframe(folder / "estimates.gpkg", layer="headcount")
    expected = publication.subareas.table.dissolve("area")
    assert layer.crs == expected.crs
    assert layer.geometry.geom_equals(expected.geometry, align=False).all()
    assert len(pyogrio.read_dataframe(folder / "estimates.gpkg", layer="subareas")) == 32
    with closing(sqlite3.connect(folder / "estimates.gpkg")) as database:
        styles = dict(database.execute("SELECT f_table_name, styleQML FROM layer_styles"))
    assert 'attr="headcount"' in styles["subareas"]
    ranges = ElementTree.fromstring(styles["headcount"]).iter("range")
    bounds = np.array([[float(found.get("lower")), float(found.get("upper"))] for found in ranges])
    values = layer["estimate"].to_numpy()[:, None]
    inside = (bounds[:, 0] <= values) & (values <= bounds[:, 1])
    on_the_page = page_data(publication, None)["indicators"][0]["views"]["estimate"]["classes"]
    assert np.nonzero(inside)[1].tolist() == on_the_page


def test_the_maps_are_fit_for_print_and_keep_their_title_as_text(release):
    with Image.open(release[1] / "map.png") as image:
        assert image.info["dpi"] == pytest.approx((300, 300), abs=0.1)
        colours = {bytes(c).hex(): n for n, c in image.convert("RGB").getcolors(100_000)}
    assert all(colours[colour[1:]] > 100_000 for colour in WARM)
    texts = list(ElementTree.parse(release[1] / "map.svg").getroot().itertext())
    assert "Tëst $1 & $2 <land>: projected poverty by area" in texts
    assert {"Not surveyed", "Zone 0", "Zone 1"} <= set(texts)
    assert "Poverty rate · Projection from round 2024" in texts


def test_a_regions_name_is_left_out_if_it_is_a_code_or_would_hide_an_area_or_a_mark():
    regions = shapely.box(np.arange(5) * 10, 0, np.arange(1, 6) * 10, 1)
    town = regions[3].centroid.buffer(0.01)
    axes = Figure().add_axes((0, 0, 1, 1), xlim=(0, 50), ylim=(-25, 25))
    borders = Outlines(np.append(regions.copy(), town), regions, regions[:0])
    name_regions(axes, borders, ["A", "101", "B", "C", "D"], np.array([[25, 0.5]]))
    assert [text.get_text() for text in axes.texts] == ["A", "D"]


def test_a_title_in_another_script_finds_an_installed_font():
    assert families_for("Tëst") == ("DejaVu Sans",)
    # Matplotlib ships STIX, so this holds on any machine.
    assert len(families_for("Tëst \N{MATHEMATICAL BOLD FRAKTUR CAPITAL A}")) == 2


def test_a_projection_states_its_caveat_in_every_file(release):
    for path in release[1].iterdir():
        if path.suffix == ".parquet":
            assert set(pl.read_parquet(path)["caveat"]) == {CAVEAT}
        elif path.suffix == ".xlsx":
            for sheet in openpyxl.load_workbook(path):
                assert any(CAVEAT in row for row in sheet.values)
                assert sheet.oddFooter.left.text.startswith("Projection")
        else:
            assert CAVEAT.encode() in path.read_bytes(), path.name


def numbers_in(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    text = re.sub(r'<script type="application/gzip".*?</script>', "", page)
    text += (folder / "estimates.csv").read_text(encoding="utf-8")
    with zipfile.ZipFile(folder / "estimates.xlsx") as book:
        text += "".join(book.read(name).decode() for name in book.namelist())
    return np.array(re.findall(r"\d+\.\d{4,}", text), float), page


@pytest.mark.parametrize("method", ["eb", "fay_herriot", "direct"])
@pytest.mark.parametrize(("least", "published"), [(5, False), (0, True)])
def test_a_withheld_estimate_is_in_no_file(tmp_path, method, least, published):
    other = simulated.result(simulated.geography(), "direct")
    publication = simulated.publication(
        mapped=False,
        model={"method": method},
        settings=ReportSettings(min_households=least),
        comparisons={"fay_herriot": other, "direct": other},
    )
    write_release_files(publication, tmp_path)
    numbers, page = numbers_in(tmp_path)
    assert np.isclose(numbers, simulated.SECRET, rtol=1e-5).any() == published
    assert published or "98.8%" not in page


def test_the_pages_data_do_not_grow_with_the_survey():
    publication = simulated.publication(side=30, mapped=False)
    plots = json.dumps(page_data(publication, None)["diagnostics"])
    assert publication.diagnostics.errors["residual"].shape.count > 30_000
    assert len(re.findall(r"\d\.\d+", plots)) < 600


def test_indicator_keys_become_distinct_safe_names():
    keys = ["headcount_2.15", "headcount_2/15", "../up", "Gap", "gap", "subareas", "gpkg_x"]
    names = list(safe_names(keys).values())
    assert all(re.fullmatch(r"[A-Za-z]\w*", name) for name in names)
    assert len({name.lower() for name in names} - {"subareas", "gpkg_x"}) == len(keys)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
def test_a_result_with_nothing_to_show_is_still_written(tmp_path, value):
    publication = simulated.publication(side=2, settings=ReportSettings(min_households=10_000))
    for estimates in publication.result.indicators["headcount"].levels.values():
        for column in vars(estimates).values():
            column[:] = value
    write_release_files(publication, tmp_path)
    table = pl.read_parquet(tmp_path / "estimates.parquet")
    assert set(table["quality"]) == {"unreliable"}
    assert table["direct"].filter(table["sample_households"] > 0).is_null().all()
