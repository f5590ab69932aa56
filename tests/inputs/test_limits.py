import gzip
import subprocess
import sys
import zipfile

import openpyxl
import polars as pl
import pytest

from povertymap.inputs import limits
from povertymap.inputs.errors import InputError
from povertymap.inputs.tables import raw
from povertymap.inputs.tables.read import NamedFrame, read_table
from tests.inputs.small_country import CENSUS, ROUND, build, frames

# The cap is on memory that is written to, and comes after the imports have reserved theirs.
CAPPED = """
import re, resource, sys
from pathlib import Path
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.table_keys import TableSource
from povertymap.inputs.tables.read import read_table

read_table(TableSource(path=sys.argv[1]), {}, others="number")
used = int(re.search(r"VmData:\\s*(\\d+)", Path("/proc/self/status").read_text())[1]) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (used + 400 * 2**20,) * 2)
for path in sys.argv[2:]:
    try:
        read_table(TableSource(path=path), {}, others="number")
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")
def test_oversized_files_are_refused_within_400_megabytes(tmp_path):
    (tmp_path / "small.csv").write_text("a,b\n1,2\n")
    rows = gzip.compress(b"1,2\n" * 2**22)
    (tmp_path / "rows.csv.gz").write_bytes(gzip.compress(b"a,b\n") + rows * 40)
    (tmp_path / "stata.dta.gz").write_bytes(gzip.compress(b"<stata_dta>") + rows * 40)
    (tmp_path / "wide.csv").write_text("c," * 500_000 + "c\n" + "1," * 500_000 + "1\n")
    (tmp_path / "one line.csv").write_bytes(b"x" * 3 * limits.MOST_LINE_BYTES)
    with zipfile.ZipFile(tmp_path / "declared.zip", "w") as archive:
        archive.writestr("table.csv", "a,b\n")
        archive.filelist[0].file_size = 2**40
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "x"
    book.save(tmp_path / "corner.xlsx")
    pl.select(pl.repeat(None, 2_100_000).alias(f"c{at}") for at in range(1000)).write_parquet(
        tmp_path / "cells.parquet"
    )
    expected = {
        "cells.parquet": "2,100,000 rows by 1,000 columns; the limit is 2,000,000,000",
        "rows.csv.gz": "unpacks to more than the limit",
        "stata.dta.gz": "unpacks to more than the limit",
        "declared.zip": "unpacks to more than the limit",
        "wide.csv": "500,001 columns; the limit is 32,767",
        "one line.csv": "a line longer than the limit",
        "corner.xlsx": "1,048,576 rows by 16,384 columns",
    }
    command = [sys.executable, "-c", CAPPED, "small.csv", *expected]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for line, (name, message) in zip(done.stdout.splitlines(), expected.items(), strict=True):
        assert line.startswith(name) and message in line


def test_too_many_cells(monkeypatch):
    monkeypatch.setattr(raw, "MOST_CELLS", 99)
    with pytest.raises(InputError, match="100 rows by 1 columns; the limit is 99"):
        read_table(NamedFrame("f", pl.DataFrame({"x": range(100)})), {}, others="number")


def test_too_many_categories(tmp_path):
    census = frames()[2].with_columns(roof=pl.format("kind {}", "id"))
    with pytest.raises(InputError, match="'roof', has 540 categories; the limit is 200"):
        build(tmp_path, text=CENSUS + ROUND, census=census)


def test_too_many_covariates(tmp_path):
    layers = pl.DataFrame({"subarea": ["0870"]} | {f"x{at}": [1.0] for at in range(2001)})
    with pytest.raises(InputError, match=r"2,001 covariates.*the limit is 2,000"):
        build(tmp_path, layers=layers)
