import unicodedata

import pytest
from hypothesis import given
from hypothesis import strategies as st

from povertymap.inputs.ids import id_key, id_text, match_ids, sort_ids


@pytest.mark.parametrize(
    ("written", "known"),
    [
        ("870", "0870"),
        ("0870", "870"),
        ("870.0", "0870"),
        ("870,00", "870"),
        ("10,103", "10103"),
        ("1e+05", "100000"),
        ("٨٧٠", "870"),
        (unicodedata.normalize("NFD", "SÃO  BRÁS"), "São Brás"),
        ("N’Djamena", "N'Djamena"),
        ("İZMİR", "izmir"),
        ("01/007", "1/7"),
        ("7", "North/07"),
    ],
)
def test_spellings_of_one_id_match(written, known):
    assert match_ids([written], ["other", known]) == {written: 1}


@pytest.mark.parametrize(
    ("written", "known"),
    [
        ("8700", "870"),
        ("1.10", "1.1"),
        ("LK-011", "LK-11"),
        ("Pará", "Para"),
        ("1E5", "100000"),
        ("12345678901234567891", "12345678901234567892"),
    ],
)
def test_different_ids_do_not_match(written, known):
    assert match_ids([written], [known]) == {}


def test_an_exact_spelling_settles_what_is_otherwise_ambiguous():
    known = ["01", "001"]
    assert match_ids(["01", "001", "1"], known) == {"01": 0, "001": 1}


def test_a_code_that_repeats_across_regions_needs_its_region():
    assert match_ids(["7", "south/7"], ["North/7", "South/7"]) == {"south/7": 1}


def test_stored_values_become_text():
    values = [870.0, 870, " 0870 ", 1.5, float("nan"), "", None]
    assert [id_text(it) for it in values] == ["870", "870", "0870", "1.5", None, None, None]


@given(st.sets(st.integers(0, 10**24), min_size=1), st.sampled_from(["{:030d}", "{}.0", "{:,}"]))
def test_whole_numbers_match_and_sort_as_numbers_however_written(numbers, form):
    ordered = sorted(numbers)
    written = [form.format(number) for number in ordered]
    assert match_ids(written, [str(it) for it in ordered]) == {
        text: at for at, text in enumerate(written)
    }
    assert sort_ids(reversed(written)) == written


@given(st.lists(st.text() | st.text("0123456789.,/e+ '²"), unique=True))
def test_any_text_matches_itself_and_sorts_one_way(ids):
    assert match_ids(ids, ids) == {text: at for at, text in enumerate(ids)}
    assert sort_ids(ids) == sort_ids(reversed(ids))
    assert all(id_key(f" {text} ") == id_key(text) for text in ids if text.isascii())


def test_a_long_list_is_sorted_alike_each_time_whatever_was_done_to_the_last_answer():
    written = [f"V{n}{end}" for n in range(3000) for end in ("", "-2", "-10")]
    sort_ids(reversed(written)).reverse()
    assert sort_ids(reversed(written)) == written
