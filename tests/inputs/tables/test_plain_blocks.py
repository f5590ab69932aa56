"""The quick way through a CSV file must give the values, notes and errors of the slow one."""

import pytest

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.table_keys import TableSource
from povertymap.inputs.tables.formats import delimited, plain_blocks
from povertymap.inputs.tables.read import Column, read_table

HEADER = "village,size,income,roof,unused"
COLUMNS = {
    "village": Column("village", "place"),
    "size": Column("size", "number"),
    "income": Column("income", "variable"),
    "roof": Column("roof", "category"),
}
ODD_LINES = [
    *(
        "",
        ",,,,",
        " , , , ,",
        "NA,NA,NA,NA,NA",
        ",NA,NA,,",
        HEADER,
        "Total,9,9.5,,",
        "Source: a,,,,",
    ),
    *("07,1,2.5", "07,1,2.5,tin,x,y", "07,1,2.5,tin,x,", "07,1,2.5,tin\n08,1,2.5,tin,x,y"),
    *(f"07,{it},2.5,tin,x" for it in ("", "NA", "na", "1.5", "1.020", "0x1F", " 2", "2 ", "1e3")),
    *(f"07,1,{it},tin,x" for it in ("NA", "nan", "inf", "-99", "n/r", '"2,5"', '"2.5"', "1" * 30)),
    *(f"07,1,2.5,{it},x" for it in ('"tin"', '"a,b"', '"a\nb"', ' "tin"', '5" tin', '""', "NA")),
    *('07,1,2.5,"a,b"', '07,1,2.5,tin,"x', "1.2E+15,1,2.5,tin,x", " 07 ,1,2.5, tin,x", ",1,2.5,,"),
]


def lines(count):
    return [f"{at % 7:02},{1 + at % 5},{at / 8},{['tin', 'mud'][at % 2]},x" for at in range(count)]


def outcome(path, monkeypatch, grid, columns=COLUMNS, **keys):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 1200)
    monkeypatch.setattr(delimited, "plain_grid", grid)
    try:
        table = read_table(TableSource(path=path, **keys), columns)
    except InputError as error:
        return str(error)
    return table.frame.schema, table.frame.rows(), table.rows.to_list(), table.notes


def assert_as_text(tmp_path, monkeypatch, text, **keys):
    (path := tmp_path / "a.csv").write_text(text + "\n")
    taken = []

    def counted(*arguments):
        taken.append(plain_blocks.plain_grid(*arguments))
        return taken[-1]

    found = outcome(path, monkeypatch, counted, **keys)
    assert found == outcome(path, monkeypatch, lambda *_: None, **keys)
    return [grid is not None for grid in taken]


@pytest.mark.parametrize("odd", ODD_LINES)
@pytest.mark.parametrize("after", [0, 90])
def test_an_odd_line_in_the_middle_or_at_the_end(tmp_path, monkeypatch, odd, after):
    text = "\n".join([HEADER, *lines(180), odd, *lines(after)])
    assert assert_as_text(tmp_path, monkeypatch, text, missing=[-99, "n/r"])[0]


def test_a_file_as_r_writes_it_goes_the_quick_way_throughout(tmp_path, monkeypatch):
    text = "\n".join([HEADER, *lines(300)]).replace("tin", '"tin"').replace(",3,", ",NA,")
    taken = assert_as_text(tmp_path, monkeypatch, text)
    assert len(taken) > 2 and all(taken)


def test_a_repeated_header_of_numbers_and_decimal_commas(tmp_path, monkeypatch):
    rows = ["village;2020;income", *(f"v{at};{at};{at},5" for at in range(200))]
    columns = {"2020": Column("2020", "number"), "village": COLUMNS["village"]}
    assert_as_text(tmp_path, monkeypatch, "\n".join(rows * 2), columns=columns)
    columns["income"] = COLUMNS["income"]
    assert_as_text(tmp_path, monkeypatch, "\n".join([*rows, "v;1;1.250"]), columns=columns)
