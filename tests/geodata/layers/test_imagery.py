"""Dates, and which images a round uses."""

import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from povertymap.geodata.layers.imagery import layer_files, pick_files
from povertymap.geodata.rasters.dates import axis_periods
from povertymap.inputs.errors import InputError
from povertymap.inputs.period import Period
from povertymap.inputs.project.layers import Layer
from tests.geodata.maps import block, column, ingest, places, said, write_raster


def layer_of(folder, pattern, names, **keys):
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).touch()
    return Layer(path=folder / pattern, **keys)


def picked(layer, period, role="data", **options):
    files = pick_files(layer, layer_files(layer), period and Period.of(period), **options)
    return [str(file.period) for file in files if file.role == role]


def months(first, count):
    return [f"{first + at // 12}-{at % 12 + 1:02}" for at in range(count)]


@pytest.mark.parametrize(
    ("written", "start", "end"),
    [
        (2019, "2019-01-01", "2019-12-31"),
        ("2020-2", "2020-02-01", "2020-02-29"),
        ("2019-04/2020-03", "2019-04-01", "2020-03-31"),
        ([date(2019, 4, 15), 2020], "2019-04-15", "2020-12-31"),
        ({"start": "2019-04", "end": "2019-05-02"}, "2019-04-01", "2019-05-02"),
    ],
)
def test_the_forms_of_a_period(written, start, end):
    period = Period.of(written)
    assert (str(period.start), str(period.end)) == (start, end)


@pytest.mark.parametrize("written", ["spring", "2019-13", "2020/2019", [], {"start": 2019}, 19.5])
def test_what_is_not_a_period(written):
    with pytest.raises(ValidationError):
        Period.of(written)


@given(st.lists(st.dates(date(1900, 1, 1), date(2100, 1, 1)), min_size=2, max_size=2))
def test_a_period_reads_back_from_its_text(days):
    period = Period.of(sorted(days))
    assert Period.of(str(period)) == period


@pytest.mark.parametrize(
    ("pattern", "name", "period"),
    [
        ("l_{year}.tif", "l_2019.tif", "2019"),
        ("chirps-v2.0.{year}.{month}.tif.gz", "chirps-v2.0.2019.04.tif.gz", "2019-04"),
        ("c.{year}.{month}.{dekad}.tif", "c.2019.02.3.tif", "2019-02-21/2019-02-28"),
        ("{year}/r_{month}_{year}.tif", "2019/r_April_2019.tif", "2019-04"),
        ("r{year}{month}.tif", "r201911.tif", "2019-11"),
        ("SVDNB_{date}-*.tif", "SVDNB_20190401-20190430_75N.tif", "2019-04-01"),
        ("r_{date}.tif", "r_2019-04.tif", "2019-04"),
        ("MOD13.A{year}{doy}.*", "MOD13.A2020060.h21.tif", "2020-02-29"),
        ("**/l_{year}.tif", "deep/l_2019.tif", "2019"),
    ],
)
def test_names_give_dates(tmp_path, pattern, name, period):
    [file] = layer_files(layer_of(tmp_path, pattern, [name, f"{name}.aux.xml", f"{name}.part"]))
    assert (Path(file.location), str(file.period)) == (tmp_path / name, period)


def test_months_without_a_year_are_in_order_and_suit_any_period(tmp_path):
    layer = layer_of(tmp_path, "n{month}.tif", [f"n{m}.tif" for m in range(1, 13)], kind="series")
    files = pick_files(layer, layer_files(layer), Period.of(2019))
    assert [Path(file.location).stem for file in files] == [f"n{m}" for m in range(1, 13)]
    assert {file.date for file in files} == {None}


@pytest.mark.parametrize(
    ("pattern", "message"),
    [
        ("b_{year}.tif", "No file matches"),
        ("b.tif", "does not exist"),
        ("{date}.tif", "not a date"),
    ],
)
def test_patterns_that_fail_say_why(tmp_path, pattern, message):
    with pytest.raises(InputError, match=message):
        layer_files(layer_of(tmp_path, pattern, ["31122019.tif"]))


def test_a_period_picks_its_year_and_a_projection_the_newest(tmp_path):
    layer = layer_of(tmp_path, "{year}.tif", ["2015.tif", "2019.tif", "2022.tif"])
    assert picked(layer, 2019) == ["2019"]
    assert picked(layer, 2019, latest=True) == picked(layer, None) == ["2022"]
    assert picked(layer, 2016, role="stand_in") == ["2015"]


def test_a_series_has_history_and_projects_the_same_months(tmp_path):
    layer = layer_of(tmp_path, "{date}.tif", [f"{m}.tif" for m in months(2017, 40)], kind="series")
    assert picked(layer, 2018) == months(2018, 12)
    assert picked(layer, 2018, role="history") == months(2017, 12)
    assert picked(layer, 2018, latest=True) == months(2019, 16)[4:]
    assert picked(layer, "2018-03/2018-06", latest=True) == [
        "2019-05",
        "2019-06",
        "2020-03",
        "2020-04",
    ]
    assert picked(layer, None) == months(2017, 40)


@given(st.integers(0, 30), st.integers(0, 30))
def test_with_no_newer_imagery_the_latest_is_the_periods_own(tmp_path_factory, first, more):
    names = months(2015, first + more + 1)
    for kind in "raster", "series":
        layer = layer_of(
            tmp_path_factory.mktemp("m"), "{date}.tif", [f"{m}.tif" for m in names], kind=kind
        )
        period = f"{names[first]}/{names[-1]}"
        assert picked(layer, period, latest=True) == picked(layer, period) == names[first:]


def test_dates_in_a_period_are_averaged_and_a_stand_in_is_noted(tmp_path):
    subareas, pattern = places(tmp_path, [block(0, 0, 1, 1)]), tmp_path / "l_{year}.tif"
    for year, value in (2018, 1), (2019, 2), (2020, 9):
        write_raster(tmp_path / f"l_{year}.tif", [[value]])
    assert column(subareas, pattern, period="2018-07/2019-06") == 1.5
    assert "no imagery, so 2020 is used" in said(ingest(subareas, pattern, period=2023))


def test_a_class_that_vanishes_keeps_its_column_in_a_projection(tmp_path):
    subareas, pattern = places(tmp_path, [block(0, 0, 2, 1)]), tmp_path / "c_{year}.tif"
    write_raster(tmp_path / "c_2018.tif", [[1, 2]])
    write_raster(tmp_path / "c_2021.tif", [[2, 2]])
    then, now = (ingest(subareas, pattern, 2018, latest, kind="classes").frame for latest in (0, 1))
    assert then.columns == now.columns
    assert (then.row(0), now.row(0)) == (("0", 0.5, 0.5), ("0", 0, 1))


@pytest.mark.parametrize(
    ("values", "units", "calendar", "periods"),
    [
        ([17927, 17955], "days since 1950-01-01 00:00:00", "standard", ["1999-01", "1999-02"]),
        ([0, 24], "hours since 2019-12-31T12:00", "standard", ["2019-12-31", "2020-01-01"]),
        ([0.5, 1.5], "months since 1960-1-1", "360", ["1960-01", "1960-02"]),
        ([36500, 36865], "days since 1900-01-01", "noleap", ["2000", "2001"]),
        ([36045, 36075], "days since 1900-01-01", "360_day", ["2000-02", "2000-03"]),
        ([59], "days since 2001-01-01", "360_day", ["2001-02-28"]),
        ([3660, 3661], "days since 2000-01-01", "all_leap", ["2010-01-01", "2010-01-02"]),
        ([12], "hours since 2019-12-31T12:00:00Z", "gregorian", ["2020-01-01"]),
        # The NCEP reanalysis, whose first value is documented as 1 January 1948.
        ([17067072], "hours since 1-1-1 00:00:0.0", "standard", ["1948-01-01"]),
    ],
)
def test_time_axes(values, units, calendar, periods):
    assert [str(period) for period in axis_periods(values, units, calendar)] == periods


def test_listing_files_loads_no_heavy_library():
    code = "import sys, povertymap.geodata.layers.imagery\n"
    code += "print({'numpy', 'rasterio'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
