import bz2
import csv
import gzip
import io
import lzma
import tarfile
import zipfile

import pyarrow
import pytest
from hypothesis import given
from hypothesis import strategies as st

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.table_keys import TableSource
from povertymap.inputs.tables.formats import delimited
from povertymap.inputs.tables.read import Column, read_table

COLUMNS = {
    "id": Column("id", "text"),
    "name": Column("name", "text"),
    "people": Column("people", "number"),
}
CLEAN = "id,name,people\n0870,São Brás,1250.5\n0880,Évora,87\n"
ROWS = [("0870", "São Brás", 1250.5), ("0880", "Évora", 87.0)]


def read(folder, data, name="table.csv", columns=COLUMNS, **keys):
    (folder / name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_table(TableSource(path=folder / name, **keys), columns)


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("__MACOSX/._table.csv", b"\0")
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return buffer.getvalue()


FORMS = {
    **{it: CLEAN.encode(it) for it in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")},
    "one stray byte": CLEAN.encode().replace("É".encode(), b"\xc9") + "# àéîõü".encode(),
    "windows": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "spaces": 'id name people\n0870  "São Brás" 1250.5\n 0880 Évora 87 \n',
    "european": CLEAN.replace(",", ";").replace("1250.5", "1.250,5"),
    "french": CLEAN.replace(",", ";").replace("1250.5", "1\u202f250,5"),
    "quoted thousands": CLEAN.replace("1250.5", '"1,250.5"'),
    "quoted decimal comma": CLEAN.replace("1250.5", '"1250,5"'),
    "excel's hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "titles": "Census, 2012\nPeople by name, all ages, by id\n\n" + CLEAN,
    "footers": CLEAN
    + "\nTotal,,1337.5\nSource: NSO, 2012, table 4, revised\nProvisional figures\n",
    "units": CLEAN.replace("people\n", "people\n,-,(persons)\n"),
    "column numbers": CLEAN.replace("people\n", "people\n(1),(2),(3)\n"),
    "blank rows": CLEAN.replace("\n0880", "\n,,\n  \n\n0880") + ",,\n",
    "two files pasted": CLEAN.replace("\n0880", "\nid,name,people\n0880"),
    "untidy header": CLEAN.replace("id,name,people", " ID ,Name\u00a0,PEOPLE"),
    "padded": CLEAN.replace(",", ", ").replace("Évora", '"Évora"'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in rows": CLEAN.replace("5\n", "5,\n"),
    "row names": '"",id,name,people\n"1",0870,São Brás,1250.5\n"2",0880,Évora,87\n',
    "guarded zeros": CLEAN.replace("0870", '="0870"').replace("0880", "'0880"),
    "nul padding": CLEAN.replace("Évora", "Évora\0\0"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode("utf-16")),
    "zstd": pyarrow.compress(CLEAN.encode(), "zstd", asbytes=True),
    "zip": zipped(table=CLEAN),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_as_the_clean_file(tmp_path, form):
    assert read(tmp_path, FORMS[form]).frame.rows() == ROWS


def test_a_guessed_encoding_and_a_footer_are_noted_and_a_clean_file_is_not(tmp_path):
    assert read(tmp_path, CLEAN).notes == ()
    assert "cp1252" in read(tmp_path, FORMS["cp1252"]).notes[0].message
    assert read(tmp_path, FORMS["cp1252"], encoding="cp1252").notes == ()
    assert "3 rows of notes or totals" in read(tmp_path, FORMS["footers"]).notes[0].message


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1251", "Бишкек Каракол Нарын Талас Джалал-Абад Токмок Баткен Узген"),
        ("cp1256", "القاهرة الإسكندرية أسوان المنيا الفيوم الجيزة دمياط الشرقية"),
        ("cp1252", "Ségou Kédougou Thiès Côtière Bogotá Nariño Maranhão Bragança"),
    ],
)
def test_code_pages_are_told_apart(tmp_path, encoding, names):
    text = "id,name,people\n" + "".join(f"1,{name},2\n" for name in names.split())
    assert read(tmp_path, text.encode(encoding)).frame["name"].to_list() == names.split()


def test_the_encoding_key_settles_a_code_page(tmp_path):
    data = "id,name,people\n1,Kaçkar Dağı,2\n".encode("cp1254")
    assert read(tmp_path, data, encoding="cp1254").frame["name"][0] == "Kaçkar Dağı"
    with pytest.raises(InputError, match="Set `encoding`"):
        read(tmp_path, data, encoding="utf-8")


def test_a_member_of_a_zip_is_chosen_by_path(tmp_path):
    data = zipped(first=CLEAN.replace("87\n", "1\n"), second=CLEAN)
    with pytest.raises(InputError, match=r"'first.csv', 'second.csv'.*both.zip/first.csv"):
        read(tmp_path, data, "both.zip")
    source = TableSource(path=tmp_path / "both.zip" / "second.csv")
    assert read_table(source, COLUMNS).frame.rows() == ROWS


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (CLEAN.replace("1250.5", "1250,5"), "row 2, has 4 cells"),
        (CLEAN.replace("São", '"São'), "row 2, opens a quotation mark"),
        (CLEAN.replace(",87\n", ',"87\n'), "row 3, opens a quotation mark"),
        (CLEAN.replace(",87\n", ",about 87\n"), "'people'.*'about 87', first at row 3"),
        (CLEAN.replace(",87\n", ",inf\n"), "finite number"),
        (CLEAN.replace("0880", "1.01E+11"), "lost their last digits, first at row 3"),
        (CLEAN.replace("people", "peeple"), "no column 'people'. Did you mean 'peeple'"),
        ("id,name,people,People \n1,a,2,3\n".replace(",people", ",PEOPLE"), "2 columns that could"),
        ("id,name,people\n", "no rows"),
        ("\n\n", "is empty"),
        ("<html><table>\n<tr><td>id</td></tr>\n", "is a web page"),
        (b"II*\0\x08\0\0\0\x81\x8d", "is a raster, not a table"),
        (b"SQLite format 3\0\x10\0\x81\x8d", "is a map or a database"),
        (gzip.compress(CLEAN.encode())[:-12], "cannot be read"),
        (bytes(range(1, 256)) * 4, "is not|no column"),
    ],
)
def test_a_fault_is_named(tmp_path, data, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, data)


def test_a_tar_archive_is_not_taken_for_text(tmp_path):
    (tmp_path / "table.csv").write_text(f"first,{CLEAN}", "utf-8")
    with tarfile.open(tmp_path / "table.tgz", "w:gz") as archive:
        archive.add(tmp_path / "table.csv", "table.csv")
    with pytest.raises(InputError, match="is a tar archive"):
        read_table(TableSource(path=tmp_path / "table.tgz"), COLUMNS)


def test_a_row_that_numbers_the_columns_is_left_out_and_noted(tmp_path):
    table = read(tmp_path, "id,name,people,a,b\n1,2,3,4,5\n1,2,3,4,6\n")
    assert table.rows.to_list() == [3]
    assert "row 2, holds units or column numbers" in table.notes[0].message


def test_a_file_with_no_header_does_not_show_its_first_household(tmp_path):
    with pytest.raises(InputError, match="No row of column names") as caught:
        read(tmp_path, "100001,x,2370.53\n100002,y,1.5\n")
    assert "2370" not in str(caught.value)


def test_a_short_row_is_kept_and_noted(tmp_path):
    table = read(tmp_path, CLEAN + "0890,Nisa")
    assert table.frame.row(2) == ("0890", "Nisa", None)
    assert "fewer cells than the header, first at row 4" in table.notes[0].message


def test_header_row_overrides_the_search(tmp_path):
    assert read(tmp_path, "id,name,people\n9,old,9\n" + CLEAN, header_row=3).frame.rows() == ROWS


def test_long_ids_lose_no_digits(tmp_path):
    long = "123456789012345678901234567"
    assert read(tmp_path, CLEAN.replace("0870", long)).frame["id"][0] == long


names = st.text("ab ,;\"\n\té'", min_size=1).map(lambda text: f"x{text}x")
records = st.tuples(st.integers(0, 10**20).map(str), names, st.floats(-1e9, 1e9))


@given(
    st.lists(records, min_size=1, max_size=70),
    st.sampled_from(",;\t|"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    st.sampled_from([400, 10**6]),
)
def test_what_the_csv_module_writes_is_read_back_in_blocks_of_any_size(
    tmp_path_factory, rows, delimiter, encoding, quoting, block
):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([list(COLUMNS), *rows])
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(delimited, "BLOCK_CHARACTERS", block)
        folder = tmp_path_factory.mktemp("csv")
        table = read(folder, text.getvalue().encode(encoding), decimal=".")
    assert table.frame.rows() == rows


def test_a_table_pasted_inside_a_markdown_fence_has_no_further_row(tmp_path):
    table = read(tmp_path, "```csv\nid,people\na,1\nb,2\n```\n", columns={"id": COLUMNS["id"]})
    assert table.frame["id"].to_list() == ["a", "b"]
