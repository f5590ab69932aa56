"""Damaged input may be read or refused, but never ends in anything except an InputError."""

import os
import tomllib

import polars as pl
from hypothesis import given, settings
from hypothesis import strategies as st

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.file import load_project
from povertymap.inputs.project.table_keys import TableSource
from povertymap.inputs.project.text import read_settings
from povertymap.inputs.tables.numerals import NumberParser
from povertymap.inputs.tables.read import Column, read_table
from tests.inputs.small_country import CENSUS, POPULATION, ROUND

fuzz = settings(max_examples=int(os.environ.get("FUZZ_EXAMPLES", "60")))

PIECES = [
    *(bytes([it]) for it in b"\"',;\t\n\r\0\xff\xe9 .-=[]{}#\\/0e"),
    *(b"\xff\xfe", b"\xef\xbb\xbf", b"Total", b"NA", b"sep=", b"1E+400", b"true", b"\\u0000", b""),
]
edits = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 6), st.sampled_from(PIECES)), max_size=5)


def damaged(text, changes):
    data = text.encode()
    for where, removed, piece in changes:
        at = int(where * len(data))
        data = data[:at] + piece + data[at + removed :]
    return data


@fuzz
@given(edits)
def test_a_damaged_table(tmp_path_factory, changes):
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_bytes(
        damaged('id,roof,x\n01,"tile, red",1.5\n02,iron,2\n03,iron,"1,200"\n', changes)
    )
    wanted = {"id": Column("id", "text"), "x": Column("x", "number")}
    try:
        table = read_table(TableSource(path=path), wanted, others="variable")
    except InputError as error:
        assert "fuzzed.csv" in str(error)
    else:
        assert table.frame["x"].drop_nulls().is_finite().all()
        assert table.frame.height == len(table.rows) > 0


@fuzz
@given(edits, st.lists(st.text("model.rundsah=[]{}\"'1, \\"), max_size=2))
def test_a_damaged_project_file(tmp_path_factory, changes, overrides):
    path = tmp_path_factory.getbasetemp() / "fuzzed.toml"
    path.write_bytes(damaged(POPULATION + CENSUS + ROUND, changes))
    try:
        assert load_project(path, overrides).path == path
    except InputError as error:
        assert "fuzzed.toml" in str(error) or "--set" in str(error)


@fuzz
@given(st.text("ab\\\"'#\nnu0 =", max_size=12), st.sampled_from(['"', "'", '"""', "'''"]))
def test_mending_windows_paths_never_changes_valid_toml(tmp_path_factory, inside, quote):
    path, text = tmp_path_factory.getbasetemp() / "valid.toml", f"key = {quote}{inside}{quote}\n"
    path.write_text(text)
    try:
        expected = tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return
    assert read_settings(path, (), []) == expected


@fuzz
@given(st.lists(st.text("0123456789.,-+e '()$", max_size=9), min_size=1, max_size=5))
def test_with_a_stated_point_whatever_python_reads_is_read_alike(cells):
    values, is_bad = NumberParser("t", ".", None, None).parse(pl.Series(cells))
    for cell, value, bad in zip(cells, values, is_bad, strict=True):
        try:
            expected = float(cell)
        except ValueError:
            continue
        assert bad if abs(expected) == float("inf") else value == expected
