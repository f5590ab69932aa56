import gzip
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyogrio
import pyreadstat
import pytest
import xlsxwriter

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.table_keys import TableSource
from povertymap.inputs.tables import columns, raw
from povertymap.inputs.tables.read import Column, NamedFrame, read_table
from tests.inputs.small_country import arrays, build, frames
from tests.inputs.tables.writers import write_sas7bdat, write_xls

WRITERS = {
    "dta": pyreadstat.write_dta,
    "sav": pyreadstat.write_sav,
    "zsav": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "xpt": pyreadstat.write_xport,
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "sas7bdat": write_sas7bdat,
    "xls": write_xls,
    "ods": pyogrio.write_dataframe,
    "parquet": lambda frame, path: frame.to_parquet(path),
}


def read(path, kind="variable", **keys):
    return read_table(TableSource(path=path, **keys), {}, others=kind)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return arrays(build(tmp_path_factory.mktemp("clean")))


@pytest.mark.parametrize("suffix", [*WRITERS, "dta.gz", "parquet.gz"])
def test_every_format_gives_the_clean_arrays(tmp_path, clean, suffix, monkeypatch):
    monkeypatch.setattr(raw, "BATCH_CELLS", 320)
    survey = frames()[0].with_columns(pl.col("village").cast(pl.Float64)).to_pandas()
    path = tmp_path / f"survey.{suffix.removesuffix('.gz')}"
    WRITERS[path.suffix[1:]](survey, path)
    if suffix.endswith(".gz"):
        (tmp_path / f"survey.{suffix}").write_bytes(gzip.compress(path.read_bytes()))
    assert arrays(build(tmp_path, f"rounds.one.path=survey.{suffix}")) == clean


@pytest.mark.parametrize("suffix", WRITERS)
def test_half_a_file_is_refused(tmp_path, suffix):
    path = tmp_path / f"survey.{suffix}"
    WRITERS[suffix](frames()[2].to_pandas(), path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1])
    with pytest.raises(InputError, match=f"survey.{suffix}"):
        read(path)


def test_pandas_too_reads_the_sas_file_that_these_tests_write(tmp_path):
    survey = frames()[0].to_pandas()
    write_sas7bdat(survey, tmp_path / "t.sas7bdat")
    found = pd.read_sas(tmp_path / "t.sas7bdat", encoding="utf-8")
    assert found.to_dict("list") == survey.to_dict("list")


def test_content_outranks_the_suffix(tmp_path):
    (tmp_path / "t.xls").write_text("a\tb\n1\t2\n")
    workbook(tmp_path / "t.csv", one=[["a", "b"], [1, 2]])
    assert (
        read(tmp_path / "t.xls").frame.rows() == read(tmp_path / "t.csv").frame.rows() == [(1, 2)]
    )


def test_a_sheet_is_found_by_its_columns_or_by_name(tmp_path):
    first, second = [["Title"], [], [None, "a", "b"], [None, 1, 2]], [["a", "b"], [3, 4]]
    wanted = {"b": Column("b", "number")}
    path = workbook(tmp_path / "t.xlsx", Notes=[["Read me"]], Data=first)
    assert read_table(TableSource(path=path), wanted).frame["b"].to_list() == [2]
    workbook(path, **{"2019": first, "2024": second})
    with pytest.raises(InputError, match=r"'2019', '2024'\. Set `sheet`"):
        read_table(TableSource(path=path), wanted)
    assert read_table(TableSource(path=path, sheet=2024), wanted).frame["b"].to_list() == [4]
    with pytest.raises(InputError, match="no sheet '2020'"):
        read(path, sheet="2020")


def test_a_workbook_may_mix_numbers_with_numbers_typed_as_text(tmp_path):
    rows = [["x", "id"], [1.234, "0870"], [1e-7, 880], ["2,5", 123456789012345]]
    wanted = {"x": Column("x", "number"), "id": Column("id", "text")}
    source = TableSource(path=workbook(tmp_path / "t.xlsx", one=rows), decimal=",")
    expected = [(1.234, "0870"), (1e-7, "880"), (2.5, "123456789012345")]
    assert read_table(source, wanted).frame.rows() == expected


def test_a_visible_sheet_outranks_a_hidden_copy(tmp_path):
    book = openpyxl.load_workbook(workbook(tmp_path / "t.xlsx", old=[["a"], [1]], new=[["a"], [2]]))
    book["old"].sheet_state = "hidden"
    book.save(tmp_path / "t.xlsx")
    assert read(tmp_path / "t.xlsx").frame.rows() == [(2,)]


def test_a_merged_cell_fills_its_rows_unless_it_is_an_amount(tmp_path):
    rows = [["region", "Counts"], [None, "people"], ["North", 5], [None, 7], ["South", 9]]
    book = openpyxl.load_workbook(workbook(tmp_path / "t.xlsx", one=rows))
    wanted = {"region": Column("region", "text"), "people": Column("people", "number")}
    book["one"].merge_cells("A1:A2")
    book["one"].merge_cells("A3:A4")
    book.save(tmp_path / "t.xlsx")
    found = read_table(TableSource(path=tmp_path / "t.xlsx"), wanted).frame.rows()
    assert found == [("North", 5), ("North", 7), ("South", 9)]
    book["one"].merge_cells("B3:B4")
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="'people', has cells merged across rows"):
        read_table(TableSource(path=tmp_path / "t.xlsx"), wanted)


def test_a_formula_that_was_never_calculated_is_not_read_as_zero(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "zero.xlsx") as book:
        book.add_worksheet("notes").write("A2", "=1+1")
        sheet = book.add_worksheet("data")
        for at, row in enumerate([["a", "b", "c"], [0, "=A2+1"], ["Total", None, "=SUM(C2)"]]):
            sheet.write_row(at, 0, row)
        sheet.write_formula("C2", "=A2+5", value=5)
    workbook(tmp_path / "blank.xlsx", one=[["a", "b"], [0, "=A2+1"]])
    sound = {it: Column(it, "number") for it in "ac"}
    assert read_table(TableSource(path=tmp_path / "zero.xlsx"), sound).frame.rows() == [(0, 5)]
    for name in ("zero.xlsx", "blank.xlsx"):
        with pytest.raises(InputError, match="'b', has formulas whose results are not stored"):
            read_table(TableSource(path=tmp_path / name), {"b": Column("b", "variable")})


def test_missing_takes_a_value_label(tmp_path):
    labels = {"x": {98: "Refused"}}
    pyreadstat.write_dta(
        pd.DataFrame({"x": [3, 98]}), tmp_path / "t.dta", variable_value_labels=labels
    )
    assert read(tmp_path / "t.dta", missing="refused").frame["x"].to_list() == [3, None]


def test_a_factor_of_digits_stays_categorical(tmp_path):
    pd.DataFrame({"x": pd.Categorical(["1", "2"])}).to_parquet(tmp_path / "t.parquet")
    assert read(tmp_path / "t.parquet").is_categorical("x")


def test_ids_that_storage_has_rounded_are_refused(tmp_path):
    workbook(tmp_path / "t.xlsx", one=[["id"], [1234567890123456789]])
    pd.DataFrame({"id": np.float32([101000010001])}).to_stata(tmp_path / "t.dta", write_index=False)
    pl.DataFrame({"id": [2.0**60]}).write_parquet(tmp_path / "t.parquet")
    for name in ("t.xlsx", "t.dta", "t.parquet"):
        with pytest.raises(InputError, match="lost their last digits"):
            read(tmp_path / name, "text")


def test_single_precision_keeps_its_written_value(tmp_path):
    pd.DataFrame({"x": np.float32([1.9])}).to_stata(tmp_path / "t.dta", write_index=False)
    assert read(tmp_path / "t.dta").frame["x"][0] == 1.9


def test_extended_and_user_defined_missing_values_are_missing(tmp_path):
    stata = pd.DataFrame({"x": [1.5, "a"]})
    pyreadstat.write_dta(stata, tmp_path / "t.dta", missing_user_values={"x": ["a"]})
    spss = pd.DataFrame({"x": [1.5, 98.0]})
    pyreadstat.write_sav(spss, tmp_path / "t.sav", missing_ranges={"x": [{"lo": 97, "hi": 99}]})
    for name in ("t.dta", "t.sav"):
        assert read(tmp_path / name).frame["x"].to_list() == [1.5, None]


@pytest.mark.parametrize(
    ("word", "encoding", "key"),
    [("Ségou", "cp1252", None), ("Ségou", "utf-8", None), ("Нарын", "cp1251", "cp1251")],
)
def test_old_stata_files_may_be_in_any_encoding(tmp_path, word, encoding, key):
    stored = word.encode(encoding)
    frame = pd.DataFrame({"name": ["Q" * len(stored)], "code": np.int8([1])})
    path = tmp_path / "t.dta"
    frame.to_stata(
        path, version=114, write_index=False, value_labels={"code": {1: frame["name"][0]}}
    )
    path.write_bytes(path.read_bytes().replace(b"Q" * len(stored), stored))
    table = read(path, encoding=key)
    assert (table.frame["name"][0], table.labels["code"]) == (word, {"1": word})


def test_an_spss_file_that_misstates_its_encoding_is_still_read(tmp_path):
    path = tmp_path / "t.sav"
    labels = {"code": {1: "SQQgou"}}
    pyreadstat.write_sav(pd.DataFrame({"code": [1.0]}), path, variable_value_labels=labels)
    path.write_bytes(path.read_bytes().replace(b"SQQgou", "Sénégl".encode("cp1252")))
    assert read(path).labels["code"] == {"1": "Sénégl"}


def test_real_spss_files(shared):
    electric = read(shared / "formats/spss/electric.sav")
    assert electric.labels["VITAL10"] == {"0": "ALIVE", "1": "DEAD"}
    assert electric.frame["DAYOFWK"].max() == 7  # 9 is declared missing
    data = read(shared / "formats/spss/testdata.sav")
    assert data.frame["factor_n_coded_miss"].to_list() == [1, 2, None, 5, None]
    assert data.frame["factor_s_duplicated"].to_list()[:3] == ["a", "ö", "ä"]
    assert len(data.frame["string_500"][0]) > 255


def test_typed_columns_become_numbers_and_ids():
    frame = pl.DataFrame({"a": [Decimal("2.50")], "b": [True], "c": [2**62 + 1], "d": [[1]]})
    wanted = {"a": Column("a", "number"), "b": Column("b", "number"), "c": Column("c", "text")}
    assert read_table(NamedFrame("f", frame), wanted).frame.row(0) == (2.5, 1, str(2**62 + 1))
    with pytest.raises(InputError, match="not numbers or text"):
        read_table(NamedFrame("f", frame), {"d": Column("d", "number")})


@pytest.mark.parametrize(("rows", "dtype"), [(20, pl.Float64), (21, pl.Float32)])
def test_only_a_long_table_is_kept_in_single_precision(monkeypatch, rows, dtype):
    monkeypatch.setattr(columns, "SINGLE_PRECISION_ROWS", 20)
    monkeypatch.setattr(raw, "BATCH_CELLS", 40)
    values = [None] * 7 + [0.5] * (rows - 7)
    table = read_table(
        NamedFrame("f", pl.DataFrame({"x": values})), {}, others="variable", compact=True
    )
    assert (table.frame["x"].dtype, table.frame["x"].to_list()) == (dtype, values)
