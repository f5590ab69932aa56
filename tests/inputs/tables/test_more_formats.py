"""Tables from R, SAS catalogues, vector files, HXL, Earth Engine, and files with no header."""

import ctypes
import gzip
import lzma
import shutil
import zipfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlsxwriter

from povertymap.geodata.files.locations import files_behind
from povertymap.inputs.errors import InputError
from povertymap.inputs.project.table_keys import TableSource
from povertymap.inputs.tables.read import Column, read_table
from tests.inputs.tables.r_writer import NA_INTEGER, data_frame, rds, vector, words, workspace

WANTED = {"id": Column("id", "text"), "y": Column("y", "number")}
ROWS = [("7", 1.5), ("8", 2.0)]
FRAME = data_frame(2, id=vector("integer", [7, 8]), y=vector("double", [1.5, 2]))


def read(path, content=None, wanted=WANTED, others=None, **keys):
    if content is not None:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_table(TableSource(path=path, **keys), wanted, others=others)


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lzma.compress])
def test_the_data_frame_of_an_r_file_is_found(tmp_path, pack):
    other = data_frame(1, id=vector("integer", [1]))
    assert read(tmp_path / "t.rds", pack(rds(FRAME))).frame.rows() == ROWS
    saved = workspace(note=words("a"), other=other, homes=FRAME)
    assert read(tmp_path / "t.RData", pack(saved)).frame.rows() == ROWS


def test_r_files_that_leave_a_doubt_are_refused(tmp_path):
    path = tmp_path / "t.rda"
    with pytest.raises(InputError, match="Set `sheet` to one of 'a', 'b'"):
        read(path, workspace(a=FRAME, b=FRAME))
    assert read(path, sheet="b").frame.rows() == ROWS
    with pytest.raises(InputError, match="no data frame"):
        read(path, rds(words("a")))
    with pytest.raises(InputError, match="comes from R but cannot be read"):
        read(path, rds(FRAME)[:-60])


def test_factors_labels_and_missing_values_of_r(tmp_path):
    labels = vector("double", [1, 2], names=words("urban", "rural"))
    long = np.array([2**53 + 1, 5, -(2**63)]).view(float)
    frame = data_frame(
        3,
        factor=vector(
            "integer", [2, NA_INTEGER, 1], levels=words("30", "4"), class_=words("factor")
        ),
        coded=vector("double", [1, 2, 9], labels=labels, na_values=vector("double", [9])),
        name=words("Évora", "São".encode("latin-1"), None),
        long=vector("double", long, class_=words("integer64")),
        geometry=vector("list", [words("a")] * 3),
    )
    wanted = {it: Column(it, "text") for it in ("factor", "coded", "name", "long")}
    table = read(tmp_path / "t.rds", rds(frame), wanted)
    assert table.frame.rows() == [
        ("4", "1", "Évora", str(2**53 + 1)),
        (None, "2", "São", "5"),
        ("30", None, None, None),
    ]
    assert table.labels == {"coded": {"1": "urban", "2": "rural"}}


@pytest.mark.parametrize(
    "text",
    [
        '"id" "y"\n"1" 7 1.5\n"2" 8 2\n',
        '"id","y"\n"a",7,1.5\n"b",8,2\n',
        '"id";"y"\n"1";7;1,5\n"2";8;2\n',
        '"id"\t"y"\n"1"\t7\t1.5\n \n\t\t\n"2"\t8\t2\n',
        "id\ty\n3\t7\t1.5\n1\t8\t2\n",
        '"","id","y"\n"1",7,1.5\n"2",8,2\n',
        "id\ty\n7\t1.5\t\n8\t2\t\n",
        "id,y\n#adm2+code,#population +f +age_0_4\n7,1.5\n8,2\n",
        "#adm2,#population\nid,y\n7,1.5\n8,2\n",
        "id,y\n(code),(people)\n,#population\n7,1.5\n8,2\n",
        'system:index,id,y,.geo\n000000000000000000a0,7,1.5,"{""a"":1}"\n1_0,8,2,\n',
    ],
)
def test_row_names_hashtags_and_shapes_are_no_part_of_the_data(tmp_path, text):
    wanted = {"id": WANTED["id"]}
    assert read(tmp_path / "t.txt", text, wanted, "variable").frame.rows() == ROWS


def test_decimal_commas_are_not_taken_for_row_names(tmp_path):
    with pytest.raises(InputError, match="has 3 cells but the header names 2"):
        read(tmp_path / "t.csv", "id,y\n1,1,5\n2,2,5\n")


@pytest.mark.parametrize(
    "text",
    [
        "7,1.5\n8,2\n",
        "7  1.5\n8 2\n",
        "7;1,5\n8;2",
        "sep=,\nA title\n7,1.5\n8,2",
        "y,id\n1.5,7\n2,8",
    ],
)
def test_columns_names_a_file_without_a_header(tmp_path, text):
    assert read(tmp_path / "t.dat", text, columns=["id", "y"]).frame.rows() == ROWS


def test_columns_in_a_workbook_over_a_header_and_too_few(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet = book.add_worksheet()
        for at, row in enumerate(ROWS):
            sheet.write_row(at, 0, row)
    assert read(tmp_path / "t.xlsx", columns=["id", "y"]).frame.rows() == ROWS
    table = read(tmp_path / "t.csv", "a,b\n7,1.5\n8,2\n", columns=["id", "y"], header_row=1)
    assert table.frame.rows() == ROWS
    with pytest.raises(InputError, match="name every column"):
        read(tmp_path / "t.csv", "0,7,1.5\n1,8,2\n", columns=["id", "y"])


def test_attributes_of_vector_files(tmp_path):
    points = gpd.points_from_xy([33, 34], [-13, -14], crs=4326)
    frame = gpd.GeoDataFrame(
        {"ID": [7.0, 8.0], "y": [1.5, 2], "name": ["Évora", "Ж"]}, geometry=points
    )
    (tmp_path / "gps").mkdir()
    frame.to_file(tmp_path / "gps/t.shp")
    frame.to_file(tmp_path / "t.geojson")
    frame[["name", "geometry"]].to_file(tmp_path / "t.gpkg", layer="other")
    frame.to_crs(32736).to_file(tmp_path / "t.gpkg", layer="clusters")
    (tmp_path / "gps/t.cpg").unlink()
    (tmp_path / "gps/README.txt").write_text("About these files")
    shutil.make_archive(tmp_path / "t", "zip", tmp_path / "gps")
    shutil.copy(tmp_path / "gps/t.dbf", tmp_path / "alone.DBF")
    for name in ("gps/t.shp", "alone.DBF", "t.gpkg", "t.geojson", "t.zip", "t.zip/t.dbf"):
        table = read(tmp_path / name, wanted=WANTED | {"name": Column("name", "text")})
        assert table.frame.rows() == [("7", 1.5, "Évora"), ("8", 2, "Ж")], name
    wanted = {it: Column(it, "number") for it in ("longitude", "latitude", "y")}
    found = read(tmp_path / "t.gpkg", wanted=wanted).frame.to_numpy()
    np.testing.assert_allclose(found, [[33, -13, 1.5], [34, -14, 2]])
    with pytest.raises(InputError, match=r"alone\.DBF"):
        read(tmp_path / "alone.DBF", (tmp_path / "gps/t.dbf").read_bytes()[:-150])


def write_catalogue(path, name, labels):
    """With ReadStat's own writer, which pyreadstat holds but does not wrap."""
    library, pointer = ctypes.CDLL(pyreadstat._readstat_writer.__file__), ctypes.c_void_p
    if not hasattr(library, "readstat_begin_writing_sas7bcat"):
        pytest.skip("This build of pyreadstat hides ReadStat's functions.")
    library.readstat_writer_init.restype = library.readstat_add_label_set.restype = pointer
    with path.open("wb") as file:
        callback = ctypes.CFUNCTYPE(ctypes.c_ssize_t, pointer, ctypes.c_size_t, pointer)
        write = callback(lambda data, size, _: file.write(ctypes.string_at(data, size)))
        writer = pointer(library.readstat_writer_init())
        library.readstat_set_data_writer(writer, write)
        label_set = pointer(library.readstat_add_label_set(writer, 5, name.encode()))
        for code, label in labels.items():
            library.readstat_label_double_value(label_set, ctypes.c_double(code), label.encode())
        library.readstat_begin_writing_sas7bcat(writer, None)
        assert library.readstat_end_writing(writer) == 0


def test_a_sas_table_takes_its_labels_from_the_catalogues_beside_it(tmp_path):
    path, frame = tmp_path / "t.xpt", pd.DataFrame({"id": [1.0, 2.0], "y": [5.0, 6.0]})
    pyreadstat.write_xport(frame, path, variable_format={"id": "ROOF"})
    write_catalogue(tmp_path / "formats.sas7bcat", "ROOF", {1: "tile", 2: "iron"})
    with zipfile.ZipFile(tmp_path / "t.zip", "w") as archive:
        for name in ("t.xpt", "formats.sas7bcat"):
            archive.write(tmp_path / name, f"data/{name}")
    assert (
        read(path).labels == read(tmp_path / "t.zip").labels == {"id": {"1": "tile", "2": "iron"}}
    )
    assert str(tmp_path / "formats.sas7bcat") in files_behind(path)
    write_catalogue(tmp_path / "old.sas7bcat", "ROOF", {1: "iron", 2: "tile"})
    with pytest.raises(InputError, match="differently"):
        read(path)
    (tmp_path / "old.sas7bcat").rename(tmp_path / "t.sas7bcat")
    assert read(path).labels["id"]["1"] == "iron"
