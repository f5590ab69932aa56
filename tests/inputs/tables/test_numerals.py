import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.table_keys import TableSource
from povertymap.inputs.tables.numerals import NumberParser
from povertymap.inputs.tables.read import Column, NamedFrame, read_table


def read(folder, cells, other="1", delimiter=";", kind="number", **keys):
    lines = [f"x{delimiter}y", *(f'"{cell}"{delimiter}"{other}"' for cell in cells)]
    (folder / "t.csv").write_text("\n".join(lines), "utf-8")
    return read_table(TableSource(path=folder / "t.csv", **keys), {"x": Column("x", kind)})


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["1.234", "0.123"], [1.234, 0.123]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["1,234", "12,5"], [1.234, 12.5]),
        (["1,234", "12.5"], [1234, 12.5]),
        (["1,23,456.5", "1'234.5", "1 234"], [123456.5, 1234.5, 1234]),
        (["1,5E+03", "−2", "(3)", "4-", "+5"], [1500, -2, -3, -4, 5]),
        (["$12.50", "-€3", "7 ₹", "１２", "٣٫٥"], [12.5, -3, 7, 12, 3.5]),
        (["－６５．３", "12.5%", "7 %"], [-65.3, 0.125, 0.07]),
        (["TRUE", "no"], [1, 0]),
    ],
)
def test_numbers_as_people_write_them(tmp_path, cells, numbers):
    assert read(tmp_path, cells).frame["x"].to_list() == numbers


def test_the_usual_spellings_of_missing(tmp_path):
    cells = ["", "NA", "n/a", "#N/A", "NaN", "NULL", ".", ".a", "..", "-", "None", "#DIV/0!", "7"]
    assert read(tmp_path, cells).frame["x"].to_list() == [None] * 12 + [7]


def test_none_is_an_answer_among_categories(tmp_path):
    table = read(tmp_path, ["None", "Flush", "NA"], kind="variable")
    assert table.frame["x"].to_list() == ["None", "Flush", None]


@pytest.mark.parametrize(
    ("cells", "delimiter"),
    [
        (["1.234", "12.345"], ";"),
        (["1,234", "12,345"], ";"),
        (["1,234"], ","),
        (["850", "990", "1.020", "1.300"], ","),
    ],
)
def test_an_ambiguous_mark_is_refused_until_the_key_settles_it(tmp_path, cells, delimiter):
    with pytest.raises(InputError, match="Set decimal = "):
        read(tmp_path, cells, delimiter=delimiter)
    point, comma = (read(tmp_path, cells, delimiter=delimiter, decimal=it) for it in ".,")
    ratio = point.frame["x"][-1] / comma.frame["x"][-1]
    assert ratio == pytest.approx(1000 if "," in cells[-1] else 0.001)


def test_other_columns_and_then_the_delimiter_settle_the_mark(tmp_path):
    assert read(tmp_path, ["1.234"], other="2,5").frame["x"][0] == 1234
    assert read(tmp_path, ["1.234"], other="2.5").frame["x"][0] == 1.234
    assert read(tmp_path, ["1.234"], delimiter=",").frame["x"][0] == 1.234


def test_two_marks_in_one_column_are_refused(tmp_path):
    with pytest.raises(InputError, match="both decimal points and decimal commas"):
        read(tmp_path, ["1.5", "2,5"])


def test_a_later_batch_is_held_to_the_mark_of_the_first():
    parser = NumberParser("t.csv", None, None, None)
    parser.parse(pl.Series(["2,5"]))
    values, is_bad = parser.parse(pl.Series(["1.234", "2.5"]))
    assert (values.to_list(), is_bad.to_list()) == ([1234, None], [False, True])


def test_a_stray_word_does_not_turn_numbers_into_categories(tmp_path):
    with pytest.raises(InputError, match=r"'3\+'.*`categorical`"):
        read(tmp_path, ["1", "2", "3+"], kind="variable")


def test_a_likely_code_is_warned_of_until_it_is_declared(tmp_path):
    cells = ["12", "40", "-9999", "refused"]
    assert "missing = [-9999]" in read(tmp_path, cells[:3]).notes[0].message
    assert read(tmp_path, ["12", "60", "99"]).notes == ()
    for missing in ([-9999, "Refused"], {"X": [-9999, "Refused"]}):
        table = read(tmp_path, cells, missing=missing)
        assert (table.frame["x"].to_list(), table.notes) == ([12, 40, None, None], ())


def test_a_listed_code_is_missing_however_it_is_spelled(tmp_path):
    cells = ["12", "-99.0", "Don’t  know", "N.R."]
    table = read(tmp_path, cells, missing=["-99", "don't know", "n.r."])
    assert table.frame["x"].to_list() == [12, None, None, None]


def test_a_number_blanks_an_id_only_if_listed_for_its_column(tmp_path):
    for missing, ids in (([99], ["7", "99"]), (["99"], ["7", "99"]), ({"x": 99}, ["7", None])):
        assert read(tmp_path, ["7", "99"], kind="text", missing=missing).frame["x"].to_list() == ids


def test_amounts_with_units_do_not_become_categories_unnoticed():
    frame = NamedFrame("f", pl.DataFrame({"x": [f"{at}.5 km" for at in range(20)]}))
    guessed, stated = (
        read_table(frame, {"x": Column("x", it, "covariates")}) for it in ("variable", "category")
    )
    assert "was taken as 20 categories" in guessed.notes[0].message
    assert stated.notes == ()


@given(
    st.lists(st.integers(-(10**12), 10**12), min_size=1),
    st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]),
)
def test_any_grouping_reads_back(cents, marks):
    cells = [f"{it / 100:,.2f}".translate(str.maketrans(",.", marks)) for it in cents]
    values, is_bad = NumberParser("t", None, None, None).parse(pl.Series(cells))
    assert values.to_list() == [it / 100 for it in cents]
    assert not is_bad.any()
