"""A further table reaches every format of a release."""

from dataclasses import replace

import openpyxl
import polars as pl

from povertymap.report.files import write_release_files
from povertymap.report.tables.further import FurtherTable
from tests.report.simulated import publication


def test_a_further_table_is_written_in_each_format_with_the_caveat(tmp_path):
    frame = pl.DataFrame({"id": ["=1+1"], "indicator": ["headcount"], "p": [0.25], "lower": [0.1]})
    extra = FurtherTable("extra", "Extra", "More", frame, {"p": "A chance."}, {"p": "0%"})
    made = replace(publication(), subareas=None, given_tables=[extra], caveat="Projected")
    write_release_files(made, tmp_path)

    assert pl.read_csv(tmp_path / "extra.csv").row(0) == (
        "'=1+1",
        "headcount",
        0.25,
        0.1,
        "Projected",
    )
    assert pl.read_parquet(tmp_path / "extra.parquet")["id"].to_list() == ["=1+1"]
    book = openpyxl.load_workbook(tmp_path / "estimates.xlsx")
    cells = book["Extra"][2]
    assert (cells[0].value, cells[0].data_type) == ("=1+1", "s")
    assert [cell.number_format for cell in cells[2:4]] == ["0%", "#,##0.0%"]
    assert "A chance." in [cell.value for row in book["Notes"] for cell in row]
