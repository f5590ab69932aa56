"""`derive`, `where` and joins, through `read_table`."""

import pandas as pd
import polars as pl
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.population import CensusSource
from povertymap.inputs.project.table_keys import TableFormat, TableSource
from povertymap.inputs.tables.read import Column, NamedFrame, read_table

TEXT = """province;district;total;size;result;Home type
01;02;1.200,5;2;1;flat
01;12;900;3;1;house
11;02;9999999;4;2;NA
11;03;400;0;1;house
"""


@pytest.fixture
def read(tmp_path):
    (tmp_path / "t.csv").write_text(TEXT)

    def read(name, kind="number", **keys):
        return read_table(TableSource(path=tmp_path / "t.csv", **keys), {"x": Column(name, kind)})

    return read


def told(table):
    return "\n".join(note.message for note in table.notes)


@pytest.mark.parametrize(
    ("expression", "kind", "expected"),
    [
        ("TOTAL / size", "number", [600.25, 300, None, None]),
        ("size / 2", "number", [1, 1.5, 2, 0]),
        ("concat(province, district)", "text", ["0102", "0112", "1102", "1103"]),
        ("province || '-' || district", "text", ["01-02", "01-12", "11-02", "11-03"]),
        ("province * 100 + district", "text", ["102", "112", "1102", "1103"]),
        ("province", "text", ["01", "01", "11", "11"]),
        ("substr(district, 1, 1)", "text", ["0", "1", "0", "0"]),
        ("\"Home type\" = 'flat'", "number", [1, 0, None, 0]),
        ("sum(size) over (partition by province)", "number", [5, 5, 4, 4]),
        (
            "case when size > 2 then 'big' else 'small' end",
            "text",
            ["small", "big", "big", "small"],
        ),
    ],
)
def test_expressions_see_columns_as_they_are_read(read, expression, kind, expected):
    table = read("new", kind, derive={"new": expression}, missing=[9999999])
    assert table.frame.to_dict(as_series=False) == {"x": expected}


def test_derived_columns_build_on_each_other_and_can_replace_stored_ones(read):
    derive = {"b": "size + 1", "size": "size * 10"}
    assert read("b", derive=derive).frame["x"].to_list() == [21, 31, 41, 1]
    ids = read(("province", "b"), "text", derive=derive).frame["x"]
    assert ids.to_list() == ["01/21", "01/31", "11/41", "11/1"]


def test_where_counts_what_went_and_settles_doubts_about_those_rows(read):
    assert "9999999" in told(read("pc", derive={"pc": "total / 2"}))
    table = read("pc", derive={"pc": "total / size"}, where="result = 1")
    assert table.rows.to_list() == [2, 3, 5]
    assert "left out 1 of 4 rows" in told(table)
    assert "divides by zero or has no result in 1 row (row 5)" in told(table)
    assert "9999999" not in told(table)


def test_a_misspelled_category_and_an_unknown_condition_are_warned_of(read):
    table = read("size", where="\"Home type\" <> 'hous'")
    assert "never holds. Did you mean 'house'?" in told(table)
    assert "For 1 of those left out" in told(table)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"derive": {"x": "totl / size"}},
            r"no column 'totl' \(`derive.x`\). Did you mean 'total'",
        ),
        ({"where": "reslt = 1"}, r"no column 'reslt' \(`where`\)"),
        ({"derive": {"x": "total size"}}, "`derive.x` is not an SQL expression"),
        ({"derive": {"x": '"Home type" / 2'}}, "`derive.x` cannot be .* 'Home type' holds text"),
        ({"derive": {"a": "b", "b": "a"}}, "made from each other"),
        ({"where": "size"}, "true or false"),
        ({"where": ""}, "not an SQL expression"),
        ({"where": "size > 50"}, "keeps no row"),
    ],
)
def test_a_fault_names_the_key_and_the_column(read, keys, message):
    with pytest.raises(InputError, match=message):
        read("size", **keys)


def test_an_error_shows_no_value(read):
    with pytest.raises(InputError) as caught:
        read("x", derive={"x": 'cast("Home type" as int)'})
    assert "flat" not in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "size in (select n from read_csv('FILE'))",
        "size in (FROM read_csv('FILE'))",
        "size in (sElEcT/**/n fRoM \"read_csv\"('FILE'))",
        "size = 1 or E'\\'' = '' or size in (select n from read_csv('FILE')) --'",
        "size = 1; select n from read_csv('FILE')",
    ],
)
def test_an_expression_reaches_no_file(read, tmp_path, monkeypatch, text):
    (tmp_path / "other.csv").write_text("n\n2\n")
    monkeypatch.delattr(pl, "sql_expr")  # it opens files as it parses, so it must not be called
    with pytest.raises(InputError, match="`where`"):
        read("size", where=text.replace("FILE", str(tmp_path / "other.csv")))


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(1, 9)), min_size=1, max_size=20))
def test_arithmetic_and_filters_agree_with_python(rows):
    form = TableFormat(derive={"r": "a / b"}, where=f"b >= {rows[0][1]}")
    source = NamedFrame("t", pl.DataFrame(rows, ["a", "b"], orient="row"), form)
    found = read_table(source, {"r": Column("r", "number")}).frame["r"].to_list()
    assert found == [a / b for a, b in rows if b >= rows[0][1]]


def test_labelled_codes_are_compared_by_code_or_by_label(tmp_path):
    frame, labels = pd.DataFrame({"u": [1, 2, 1], "y": [5, 6, 7]}), {1: "urban", 2: "rural"}
    pyreadstat.write_dta(frame, tmp_path / "t.dta", variable_value_labels={"u": labels})
    for where in (
        "u = 1",
        "u = 'urban'",
        "u not in ('rural')",
        "u like 'urb%'",
        "u = '1'",
        "kind = 'URBAN'",
    ):
        source = TableSource(path=tmp_path / "t.dta", where=where, derive={"kind": "u"})
        table = read_table(source, {"y": Column("y", "number"), "k": Column("kind", "place")})
        assert table.frame["y"].to_list() == [5, 7], where
        assert table.labels["k"]["1"] == "urban"


def test_other_columns_include_the_derived_but_not_those_of_where(tmp_path):
    (tmp_path / "t.csv").write_text("id,year,a,b\n1,2019,1,2\n1,2020,3,4\n")
    source = TableSource(
        path=tmp_path / "t.csv", where="year = 2020", derive={"c": "a+b", "b": "-b"}
    )
    table = read_table(source, {"id": Column("id", "text")}, others="variable")
    assert table.frame.to_dicts() == [{"id": "1", "a": 3, "b": -4, "c": -1}]


def joined(folder, path, wanted, **keys):
    files = {
        "homes.csv": "hh,psu,total\n1,20,100\n2,10,300\n3,10,60\n",
        "roster.csv": "case,age\n2,30\n2,31\n2,4\n1,50\n3,20\n3,21\n",
        "gps.csv": "CLUST,lon,zone\n10,33.5,3\n20,34.5,1\n",
        "zones.csv": "zone,deflator\n1,1\n2,9\n3,2\n",
    }
    for name, text in files.items():
        (folder / name).write_text(text)
    source = CensusSource.model_validate(
        {"path": path, "area": "psu", **keys}, context={"folder": folder}
    )
    return read_table(source, {"x": Column(wanted, "number")}).frame["x"].to_list()


def test_keys_of_other_names_pair_with_the_sections_or_with_an_earlier_files(tmp_path):
    gps, zones = {"path": "gps.csv", "join_on": "CLUST"}, {"path": "zones.csv", "join_on": "zone"}
    assert joined(tmp_path, ["homes.csv", gps], "lon", join_on="psu") == [34.5, 33.5, 33.5]
    assert joined(tmp_path, ["homes.csv", gps, zones], "deflator", join_on="psu") == [1, 2, 2]
    with pytest.raises(InputError, match="no column 'CLUST'"):
        joined(tmp_path, ["homes.csv", gps], "lon")
    with pytest.raises(InputError, match="another number of columns"):
        joined(tmp_path, ["homes.csv", gps], "lon", join_on=["psu", "hh"])


def test_a_files_expressions_come_before_the_join_and_the_sections_after(tmp_path):
    size = {"size": 'count(*) over (partition by "case")'}
    path = ["homes.csv", {"path": "roster.csv", "join_on": "case", "derive": size}]
    keys = {"join_on": "hh", "derive": {"pc": "total / size"}, "where": "size > 1"}
    assert joined(tmp_path, path, "pc", **keys) == [100, 30]


def test_the_key_can_be_derived(tmp_path):
    path = ["homes.csv", {"path": "gps.csv", "join_on": "CLUST"}]
    keys = {"join_on": "psu", "derive": {"psu": "30 - psu"}}
    assert joined(tmp_path, path, "lon", **keys) == [33.5, 34.5, 34.5]


def test_names_can_have_dots_and_texts_any_case():
    frame = pl.DataFrame({"hh.size": [1, 2, 3], "kind": ["Rural", "rural.", "urban"]})
    source = NamedFrame("t", frame, TableFormat(derive={"n": "hh.size*.5"}, where="kind='rural'"))
    assert read_table(source, {"n": Column("n", "number")}).frame["n"].to_list() == [0.5, 1]
