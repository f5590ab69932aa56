import pytest

from povertymap.inputs.errors import InputError
from povertymap.inputs.project.rounds import Benchmarks
from povertymap.inputs.tables.official_figures import Expected, read_benchmarks


def read(folder, text):
    (folder / "official.csv").write_text(text)
    expected = Expected(["headcount", "gap"], [("province",)], [])
    return read_benchmarks(Benchmarks(path=folder / "official.csv"), expected)


@pytest.mark.parametrize(
    "headers",
    [
        "headcount,headcount_se",
        "Headcount,Headcount SE",
        "headcount,se.headcount",
        "Poverty rate,Standard error",
        "Poverty rate,Poverty rate SE",
        "Estimate,Std. Error",
    ],
)
def test_figures_and_errors_are_found_however_their_words_are_joined(tmp_path, headers):
    table, figures = read(tmp_path, f"province,{headers}\nNorth,0.3,0.02\nSouth,0.5,0.04\n")

    assert figures.rows() == [(0, "headcount", 0.3, 0.02), (1, "headcount", 0.5, 0.04)]
    assert not table.notes


def test_a_column_that_is_not_used_is_named(tmp_path):
    table, figures = read(tmp_path, "province,headcount,erreur\nNorth,0.3,0.02\nSouth,0.5,0.04\n")

    assert figures["se"].is_null().all()
    assert "erreur" in table.notes[0].message


def test_percentages_are_refused_with_the_way_to_convert_them(tmp_path):
    with pytest.raises(InputError, match="headcount / 100"):
        read(tmp_path, "province,headcount\nNorth,30\nSouth,50\n")
